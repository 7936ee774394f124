"""STEP, IGES and BREP. Another process reads them, as Open CASCADE prints freely, and crashes on some faults."""

import pickle
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, one_of, warn
from ...geometry.space.body import Body
from ..shapes.units import METRES, scale_to

MAX_BYTES = 2 << 30
MOST_SECONDS = 3600


def read_cad(path: Path, units: str | None) -> Body:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"a CAD file may have at most {MAX_BYTES >> 30} GB")
    one_of(units, "units", (None, *METRES))
    body, stated = _read_apart(path)
    if path.suffix.lower() in (".brep", ".brp"):
        return scaled(body, scale_to(units, None))
    if units is None and stated:
        warn(f"the file is in {stated}, and lengths are given in millimetres; --units sets others")
    return scaled(body, METRES["mm"] / METRES[units or "mm"])


def _read_apart(path: Path) -> tuple[Body, str]:
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "body")
        command = [sys.executable, "-P", "-m", f"{__package__}.cad_worker", str(path.resolve()), str(result)]
        try:
            done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=MOST_SECONDS)
        except subprocess.TimeoutExpired:
            raise InputError(f"Open CASCADE did not finish reading it in {MOST_SECONDS} seconds") from None
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or f"status {done.returncode}"
            raise InputError(f"Open CASCADE failed on it, so it may be damaged or cut off ({cause[:300]})")
        found: tuple[Body, str] | InputError = pickle.loads(result.read_bytes())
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
