"""STEP, IGES and BREP. Another process reads them, as Open CASCADE prints freely, and crashes on some faults."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError, one_of, warn
from ...geometry.space.body import Body
from ..shapes.request import Request
from ..shapes.units import METRES, scale_to

MAX_BYTES = 2 << 30
MOST_SECONDS = 3600
ORDER, RESULT = "order", "result"  # the files through which the two processes speak


class Order(NamedTuple):
    path: Path
    select: Mapping[str, object] | None
    tolerance: float  # in the file's lengths: solids this near each other touch


class Result(NamedTuple):
    body: Body
    units: str  # the file's, if they are not millimetres
    warnings: list[str]


def read_cad(path: Path, request: Request) -> Body:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"a CAD file may have at most {MAX_BYTES >> 30} GB")
    units = request.take("units")
    one_of(units, "units", (None, *METRES))
    has_units = path.suffix.lower() not in (".brep", ".brp")
    factor = METRES["mm"] / METRES[units or "mm"] if has_units else scale_to(units, None)
    result = _read_apart(Order(path.resolve(), request.take("select"), (request.tolerance or 0.0) / factor))
    if units is None and result.units:
        warn(f"the file is in {result.units}, and lengths are given in millimetres; --units sets others")
    for message in result.warnings:
        warn(message)
    return scaled(result.body, factor)


def _read_apart(order: Order) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, ORDER).write_bytes(pickle.dumps(order))
        command = [sys.executable, "-P", "-m", f"{__package__}.cad_worker", folder]
        try:
            done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=MOST_SECONDS)
        except subprocess.TimeoutExpired:
            raise InputError(f"Open CASCADE did not finish reading it in {MOST_SECONDS} seconds") from None
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or f"status {done.returncode}"
            raise InputError(f"Open CASCADE failed on it, so it may be damaged or cut off ({cause[:300]})")
        found: Result | InputError = pickle.loads(Path(folder, RESULT).read_bytes())
    if isinstance(found, InputError):
        raise found
    return found


def scaled(body: Body, factor: float) -> Body:
    exact = body.exact
    if exact is not None:
        exact = replace(
            exact, model=replace(exact.model, origin=exact.model.origin * factor, scale=exact.model.scale * factor)
        )
    return replace(body, sheet=replace(body.sheet, points=body.sheet.points * factor), exact=exact)
