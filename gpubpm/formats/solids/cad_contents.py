"""What a CAD file holds, and the readers of IGES and BREP. Only the reading process calls them."""

import re
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...geometry.space.cad.model import Shape, occ

MAX_FACES = 200_000
# By the units flag of an IGES file's global section. Flag 3 leaves them to the name.
_IGES_UNITS = {1: "inch", 2: "mm", 4: "ft", 5: "mi", 6: "m", 7: "km", 8: "mil", 9: "um", 10: "cm", 11: "uin"}


class Contents(NamedTuple):
    shape: Shape
    names: list[str]  # of its solids
    tags: dict[str, list[Shape]]
    units: str  # the file's, if they are not millimetres


def load(reader: Shape, path: Path, kind: str) -> None:
    """Transferring after a failed read would crash."""
    if reader.ReadFile(str(path)) != occ("IFSelect").IFSelect_RetDone:
        raise InputError(f"not a valid {kind} file; it may be cut off")


def read_iges(path: Path) -> Contents:
    if not re.search(rb"T[ 0]*1\s*$", path.read_bytes()[-200:].rstrip(b"\x1a\0")):
        raise InputError("the file is cut off, or is not IGES: it has no terminate section")
    reader = occ("IGESControl").IGESControl_Reader()
    load(reader, path, "IGES")
    reader.TransferRoots()
    section = reader.IGESModel().GlobalSection()
    name = section.UnitName()
    units = _IGES_UNITS.get(section.UnitFlag(), "") if name is None else name.ToCString().lower()
    return Contents(reader.OneShape(), [], {}, "" if units == "mm" else units)


def read_brep(path: Path) -> Contents:
    if not re.search(rb"\n[-+ie]\d+ \d+\s*\d*\s*$", path.read_bytes()[-200:]):
        raise InputError("the file is cut off, or is not BREP as text: it does not end with its shape")
    shape = occ("TopoDS").TopoDS_Shape()
    if not occ("BRepTools").BRepTools.Read_s(shape, str(path), occ("BRep").BRep_Builder()):
        raise InputError("not a valid BREP file")
    return Contents(shape, [], {}, "")
