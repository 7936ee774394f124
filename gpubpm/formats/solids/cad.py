"""STEP, IGES and BREP. Another process reads them, as Open CASCADE prints freely, and crashes on some faults."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError, one_of, warn
from ...geometry.space.body import Body
from ...geometry.space.cad.model import occ
from ..shapes.request import ReadRequest
from ..shapes.units import METRES, scale_to
from .apart import CrashError, called_apart, can_fork

MAX_BYTES = 2 << 30
MOST_SECONDS = 3600


class Order(NamedTuple):
    path: Path
    select: Mapping[str, object] | None
    tolerance: float  # in the file's lengths: solids this near each other touch
    colours: bool = False


class Result(NamedTuple):
    body: Body
    units: str  # the file's, if they are not millimetres
    warnings: list[str]


def read_cad(path: Path, request: ReadRequest) -> Body:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"a CAD file may have at most {MAX_BYTES >> 30} GB")
    units = request.take("units")
    one_of(units, "units", (None, *METRES))
    has_units = path.suffix.lower() not in (".brep", ".brp")
    factor = METRES["mm"] / METRES[units or "mm"] if has_units else scale_to(units, None)
    colours = path.suffix.lower().startswith(".st") and bool(request.take("colours"))
    result = _read_apart(Order(path.resolve(), request.take("select"), (request.tolerance or 0.0) / factor, colours))
    if units is None and result.units:
        warn(f"the file is in {result.units}, and lengths are given in millimetres; --units sets others")
    for message in result.warnings:
        warn(message)
    return scaled(result.body, factor)


def _read_apart(order: Order) -> Result:
    from .cad_worker import result_of

    if can_fork():
        occ("gp")  # meshing needs it too, and a copy of this process then has it already
    try:
        found = called_apart(partial(result_of, order), MOST_SECONDS)
    except TimeoutError:
        raise InputError(f"Open CASCADE did not finish reading it in {MOST_SECONDS} seconds") from None
    except CrashError as error:
        raise InputError(f"Open CASCADE failed on it, so it may be damaged or cut off ({str(error)[:300]})") from None
    if isinstance(found, InputError):
        raise found
    return found


def scaled(body: Body, factor: float) -> Body:
    surface = replace(body.surface, points=body.surface.points * factor)
    return replace(body, surface=surface, geometry=body.geometry.scaled(factor))
