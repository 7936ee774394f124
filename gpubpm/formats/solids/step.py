"""STEP, through Open CASCADE, with the names of its solids and faces. Only the reading process imports this."""

import codecs
import re
from pathlib import Path

from ...errors import InputError, warn
from ...geometry.space.cad.model import Shape, compound, listed, occ, parts_of
from ..text import read_text, wide_encoding
from .cad_contents import MAX_FACES, Contents, load
from .step_flaws import check_geometry

_NO_NAME = re.compile(r"|none|solid|compound|shell|open cascade.*|=>.*", re.IGNORECASE)


def read(path: Path, scratch: Path, colours: bool = False) -> Contents:
    """`scratch`: a folder for a copy in UTF-8."""
    path = _in_utf8(path, scratch)
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - (1 << 16), 0))
        if b"END-ISO-10303-21" not in file.read():
            raise InputError("the file is cut off, or is not STEP: it does not end with END-ISO-10303-21")
    reader = occ("STEPCAFControl").STEPCAFControl_Reader()
    for extra in ("Layer", "Props", "GDT", "Mat", "View", "SHUO"):  # flaws in these must not matter
        getattr(reader, f"Set{extra}Mode")(False)
    reader.SetColorMode(colours)
    load(reader, path, "STEP")
    check_geometry(reader.Reader().WS(), path)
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
    if colours:
        tags |= _faces_by_colour(document)
    return Contents(shape, names, tags, _units(reader))


def _in_utf8(path: Path, scratch: Path) -> Path:
    """The standard asks for escapes or UTF-8, but exporters write names in the system's code page."""
    data = path.read_bytes()
    is_utf8 = data.isascii() or data.decode(errors="ignore").encode() == data
    if is_utf8 and not wide_encoding(data) and not data.startswith(codecs.BOM_UTF8):
        return path
    copy = scratch / "part.step"
    copy.write_bytes(read_text(path).encode())
    return copy


def _units(reader: Shape) -> str:
    lengths, *others = (occ("collections").Sequence_TCollection_AsciiString() for _ in range(3))
    reader.ChangeReader().FileUnits(lengths, *others)
    return " and ".join(sorted({name.ToCString().lower() for name in lengths} - {"millimetre", "millimeter", "mm"}))


def _meant(name: str) -> str:
    return "" if _NO_NAME.fullmatch(name.strip()) else name.strip()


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


def _parts(document: Shape) -> list[tuple[Shape, str]]:
    """The leaves of the assembly, in place, with their products' names."""
    module, parts = occ("XCAFPrs"), list[tuple[Shape, str]]()
    leaves = module.XCAFPrs_DocumentExplorer(document, module.XCAFPrs_DocumentExplorerFlags_OnlyLeafNodes)
    while leaves.More() and len(parts) <= MAX_FACES:
        leaf, name = leaves.Current(), occ("TDataStd").TDataStd_Name()
        has_name = leaf.RefLabel.FindAttribute(name.GetID_s(), name)
        shape = occ("XCAFDoc").XCAFDoc_ShapeTool.GetShape_s(leaf.RefLabel).Moved(leaf.Location, False)
        parts.append((shape, _meant(name.Get().ToExtString()) if has_name else ""))
        leaves.Next()
    return parts


def _faces_by_colour(document: Shape) -> dict[str, list[Shape]]:
    """As colour-rrggbb, in sRGB. A face's own colour goes before its solid's, and that before its part's."""
    module = occ("XCAFPrs")
    tool = occ("XCAFDoc").XCAFDoc_ShapeTool
    leaves = module.XCAFPrs_DocumentExplorer(document, module.XCAFPrs_DocumentExplorerFlags_OnlyLeafNodes)
    tags: dict[str, list[Shape]] = {}
    for _ in range(MAX_FACES):
        if not leaves.More():
            break
        leaf = leaves.Current()
        faces = parts_of(tool.GetShape_s(leaf.RefLabel), "FACE")
        inherited = _tag_of(leaf.Style.GetColorSurf()) if leaf.Style.IsSetColorSurf() else ""
        names = [inherited] * faces.Extent()
        labels = occ("collections").Sequence_TDF_Label()
        tool.GetSubShapes_s(leaf.RefLabel, labels)
        for label in sorted(labels, key=lambda label: tool.GetShape_s(label).ShapeType().value):
            for face in listed(tool.GetShape_s(label), "FACE") if (name := _colour_of(label)) else ():
                if faces.Contains(face):
                    names[faces.FindIndex(face) - 1] = name
        for index, name in enumerate(names, 1):
            tags.setdefault(name, []).append(faces.FindKey(index).Moved(leaf.Location, False))
        leaves.Next()
    tags.pop("", None)
    if not tags:
        warn("the file gives its faces no colours")
    return tags


def _colour_of(label: Shape) -> str:
    module = occ("XCAFDoc")
    colour = occ("Quantity").Quantity_Color()
    kinds = (module.XCAFDoc_ColorSurf, module.XCAFDoc_ColorGen)
    return _tag_of(colour) if any(module.XCAFDoc_ColorTool.GetColor_s(label, kind, colour) for kind in kinds) else ""


def _tag_of(colour: Shape) -> str:
    return "colour-" + colour.ColorToHex_s(colour, False).ToCString().lower()
