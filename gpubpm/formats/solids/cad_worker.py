"""The process that reads a CAD file: `python -m ... FILE RESULT`. Lengths come in millimetres."""

import pickle
import re
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.legend import Legend
from ...geometry.space.body import DEFAULT_REGION, Body, body_of_model
from ...geometry.space.cad.booleans import model_of
from ...geometry.space.cad.model import Shape, compound, listed, occ, parts_of
from ...geometry.space.cad.tessellation import diagonal

MAX_FACES = 200_000
SEWING = 2e-5  # of the diagonal: loose faces this near are joined
_NO_NAME = re.compile(r"|none|solid|compound|shell|open cascade.*|=>.*", re.IGNORECASE)


class Contents(NamedTuple):
    shape: Shape
    names: list[str]  # of its solids
    tags: dict[str, list[Shape]]
    units: str  # the file's, if they are not millimetres


def _meant(name: str) -> str:
    return "" if _NO_NAME.fullmatch(name.strip()) else name.strip()


def _step(path: Path) -> Contents:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - (1 << 16), 0))
        if b"END-ISO-10303-21" not in file.read():
            raise InputError("the file is cut off, or is not STEP: it does not end with END-ISO-10303-21")
    reader = occ("STEPCAFControl").STEPCAFControl_Reader()
    _load(reader, path, "STEP")
    checks = reader.Reader().WS().ModelCheckList()
    if not checks.IsEmpty(True):
        raise InputError(f"not a valid STEP file: {_first_failure(checks)}")
    document = occ("TDocStd").TDocStd_Document(occ("TCollection").TCollection_ExtendedString("XmlXCAF"))
    reader.Transfer(document)
    results = reader.Reader().WS().TransferReader()
    parts = _parts(document)
    shape = compound([part for part, _ in parts])
    names = [_solid_name(results, solid) or product for part, product in parts for solid in listed(part, "SOLID")]
    tags: dict[str, list[Shape]] = {}
    for face in listed(shape, "FACE")[:MAX_FACES]:
        tags.setdefault(_name_of(results.EntityFromShapeResult(face, -1)), []).append(face)
    tags.pop("", None)
    lengths, *others = (occ("collections").Sequence_TCollection_AsciiString() for _ in range(3))
    reader.ChangeReader().FileUnits(lengths, *others)
    units = sorted({name.ToCString().lower() for name in lengths} - {"millimetre", "millimeter", "mm"})
    return Contents(shape, names, tags, " and ".join(units))


def _solid_name(results: Shape, solid: Shape) -> str:
    """In an assembly, a solid is found as it was drawn, or else its instance is."""
    for shape in (solid.Located(occ("TopLoc").TopLoc_Location()), solid):
        for mode in (1, -1):
            entity = results.EntityFromShapeResult(shape, mode)
            if isinstance(entity, occ("StepShape").StepShape_ManifoldSolidBrep):
                return _name_of(entity)
    return ""


def _name_of(entity: Shape) -> str:
    name = entity.Name() if hasattr(entity, "Name") else None
    return "" if name is None else _meant(name.ToCString())


def _first_failure(checks: Shape) -> str:
    checks.Start()
    while checks.More() and not checks.Value().HasFailed():
        checks.Next()
    return f"entity {checks.Number()}: {checks.Value().CFail(1)}"[:300]


def _parts(document: Shape) -> list[tuple[Shape, str]]:
    """The leaves of the assembly, in place, with their products' names."""
    module, parts = occ("XCAFPrs"), list[tuple[Shape, str]]()
    leaves = module.XCAFPrs_DocumentExplorer(document, module.XCAFPrs_DocumentExplorerFlags_OnlyLeafNodes)
    while leaves.More() and len(parts) <= MAX_FACES:
        leaf, name = leaves.Current(), occ("TDataStd").TDataStd_Name()
        has_name = leaf.RefLabel.FindAttribute(name.GetID_s(), name)
        shape = occ("XCAFDoc").XCAFDoc_ShapeTool.GetShape_s(leaf.RefLabel).Moved(leaf.Location)
        parts.append((shape, _meant(name.Get().ToExtString()) if has_name else ""))
        leaves.Next()
    return parts


def _load(reader: Shape, path: Path, kind: str) -> None:
    """Transferring after a failed read would crash."""
    if reader.ReadFile(str(path)) != occ("IFSelect").IFSelect_RetDone:
        raise InputError(f"not a valid {kind} file; it may be cut off")


def _iges(path: Path) -> Contents:
    if not re.search(rb"T[ 0]*1\s*$", path.read_bytes()[-200:].rstrip(b"\x1a\0")):
        raise InputError("the file is cut off, or is not IGES: it has no terminate section")
    reader = occ("IGESControl").IGESControl_Reader()
    _load(reader, path, "IGES")
    reader.TransferRoots()
    units = reader.IGESModel().GlobalSection().UnitName().ToCString().lower()
    return Contents(reader.OneShape(), [], {}, "" if units == "mm" else units)


def _brep(path: Path) -> Contents:
    if not re.search(rb"\n[-+ie]\d+ \d+\s*\d*\s*$", path.read_bytes()[-200:]):
        raise InputError("the file is cut off, or is not BREP as text: it does not end with its shape")
    shape = occ("TopoDS").TopoDS_Shape()
    if not occ("BRepTools").BRepTools.Read_s(shape, str(path), occ("BRep").BRep_Builder()):
        raise InputError("not a valid BREP file")
    return Contents(shape, [], {}, "")


def _sewn(faces: list[Shape], tags: dict[str, list[Shape]]) -> tuple[list[Shape], list[Shape]]:
    """Solids and open shells of loose faces. The tags are changed to name the sewn faces."""
    sewing = occ("BRepBuilderAPI").BRepBuilderAPI_Sewing(SEWING * diagonal(compound(faces)))
    for face in faces:
        sewing.Add(face)
    sewing.Perform()
    for members in tags.values():
        members[:] = [sewing.Modified(face) if sewing.IsModified(face) else face for face in members]
    shells = listed(sewing.SewedShape(), "SHELL")
    closed = [shell for shell in shells if occ("BRep").BRep_Tool.IsClosed_s(shell)]
    solids = []
    if closed:  # the fix turns the shells, and finds which are voids
        maker = occ("BRepBuilderAPI").BRepBuilderAPI_MakeSolid()
        for shell in closed:
            maker.Add(shell)
        fix = occ("ShapeFix").ShapeFix_Solid(maker.Solid())
        fix.Perform()
        solids = listed(fix.Shape(), "SOLID")
    rest = _beside(sewing.SewedShape(), closed)
    return solids, [compound(rest)] if rest else []


def _beside(shape: Shape, parts: list[Shape]) -> list[Shape]:
    """The shape's faces that are in none of the parts."""
    taken = parts_of(compound(parts), "FACE")
    return [face for face in listed(shape, "FACE") if not taken.Contains(face)]


def _distinct(names: list[str]) -> list[str]:
    """Each solid is a region of its own, so copies of a part are numbered."""
    if len(names) <= 1:
        return [names[0] if names and names[0] else DEFAULT_REGION]
    names = [name or "solid" for name in names]
    copies, seen, found = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        new = name if copies[name] == 1 else f"{name}-{seen[name]}"
        found.append(new + "-copy" * (new != name and new in copies))
    return found


def read(path: Path) -> tuple[Body, str]:
    reader = {".st": _step, ".ig": _iges, ".br": _brep}[path.suffix.lower()[:3]]
    shape, names, tags, units = reader(path)
    if not 0 < (count := 0 if shape.IsNull() else parts_of(shape, "FACE").Extent()) <= MAX_FACES:
        raise InputError(f"it must hold from 1 to {MAX_FACES:,} faces, not {count:,}")
    solids, shells = listed(shape, "SOLID"), list[Shape]()
    if loose := _beside(shape, solids):
        closed, shells = _sewn(loose, tags)
        solids += closed
    model, numbers = model_of(solids, tags, lambda holders: holders[-1], (np.zeros(3), 1.0), shells)
    regions = _distinct((names + [""] * len(solids))[: len(solids)])
    return body_of_model(model, numbers, regions, Legend()), units


if __name__ == "__main__":
    result: object
    try:
        result = read(Path(sys.argv[1]))
    except InputError as error:
        result = error
    Path(sys.argv[2]).write_bytes(pickle.dumps(result))
