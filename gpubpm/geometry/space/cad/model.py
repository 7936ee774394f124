"""An Open CASCADE shape as plain data, which can be pickled and stored."""

import functools
import importlib
import io
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from ....arrays import Array
from ....errors import InputError, optional_module

Shape = Any  # one of Open CASCADE's objects


@functools.cache
def occ(name: str) -> ModuleType:
    try:
        return importlib.import_module(f"OCP.{name}")
    except ImportError as error:
        if ".so" in str(error):
            raise InputError(
                f"Open CASCADE needs the system's libGL and libX11 ({error}); install the packages libgl1 and "
                "libx11-6 on Debian or Ubuntu, or run gpubpm through ./bootstrap, which does without them"
            ) from error
        return optional_module("OCP", "step")


def parts_of(shape: Shape, kind: str) -> Shape:
    """An indexed map, from 1, of the shape's parts of one kind, such as "FACE"."""
    found = occ("collections").IndexedMap_TopoDS_Shape_TopTools_ShapeMapHasher()
    occ("TopExp").TopExp.MapShapes_s(shape, getattr(occ("TopAbs"), f"TopAbs_{kind}"), found)
    return found


def listed(shape: Shape, kind: str) -> list[Shape]:
    found = parts_of(shape, kind)
    cast = getattr(occ("TopoDS").TopoDS, kind.capitalize())
    return [cast(found.FindKey(k)) for k in range(1, found.Extent() + 1)]


def each_use(shape: Shape, kind: str) -> Iterator[Shape]:
    """Unlike `listed`, this gives a part as often as it is used, each time with the orientation that it has there."""
    explorer = occ("TopExp").TopExp_Explorer(shape, getattr(occ("TopAbs"), f"TopAbs_{kind}"))
    while explorer.More():
        yield explorer.Value().Oriented(explorer.Value().Orientation())  # a copy, as the explorer reuses its own
        explorer.Next()


def compound(shapes: list[Shape]) -> Shape:
    whole = occ("TopoDS").TopoDS_Compound()
    builder = occ("BRep").BRep_Builder()
    builder.MakeCompound(whole)
    for shape in shapes:
        builder.Add(whole, shape)
    return whole


def faces_beside(shape: Shape, parts: list[Shape]) -> list[Shape]:
    """The shape's faces that are in none of the parts."""
    taken = parts_of(compound(parts), "FACE")
    return [face for face in listed(shape, "FACE") if not taken.Contains(face)]


def embedded_faces(shape: Shape) -> list[Shape]:
    """A model lists them in a compound of their own, beside the solids that they lie in."""
    children = occ("TopoDS").TopoDS_Iterator(shape)
    faces = []
    while children.More():
        if children.Value().ShapeType() == occ("TopAbs").TopAbs_COMPOUND:
            faces += listed(children.Value(), "FACE")
        children.Next()
    return faces


def volume_of(shape: Shape) -> float:
    """Negative if it is inside out."""
    properties = occ("GProp").GProp_GProps()
    occ("BRepGProp").BRepGProp.VolumeProperties_s(shape, properties)
    return float(properties.Mass())


def as_bytes(shape: Shape) -> bytes:
    stream = io.BytesIO()
    version = occ("TopTools").TopTools_FormatVersion_VERSION_3
    occ("BRepTools").BRepTools.Write_s(shape, stream, False, False, version)
    return stream.getvalue()


@dataclass(frozen=True)
class Model:
    """Faces and edges are numbered as `listed` gives them, from 0. A point p of the shape lies at origin + scale p."""

    brep: bytes
    origin: Array
    scale: float
    regions: Array  # of each solid

    def shape(self) -> Shape:
        return _shape_of(self.brep)

    def faces_and_edges(self) -> tuple[list[Shape], list[Shape]]:
        """They are shared, and must not be changed."""
        return _faces_and_edges(self.brep)


def _shape_of(brep: bytes) -> Shape:
    shape = occ("TopoDS").TopoDS_Shape()
    occ("BRepTools").BRepTools.Read_s(shape, io.BytesIO(brep), occ("BRep").BRep_Builder())
    return shape


@functools.lru_cache(maxsize=1)  # a run projects onto one model several times
def _faces_and_edges(brep: bytes) -> tuple[list[Shape], list[Shape]]:
    shape = _shape_of(brep)
    return listed(shape, "FACE"), listed(shape, "EDGE")
