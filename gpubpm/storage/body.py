"""Bodies, and what a mesh in space remembers of its own, in HDF5. Every index is checked before a kernel can see it."""

from dataclasses import fields

import numpy as np
import shapely

from ..arrays import Array, edge_keys, find, sides_of
from ..geometry.globe.coast import Coast
from ..geometry.globe.sphere import Sphere
from ..geometry.space.body import Body
from ..geometry.space.cad.geometry import CadGeometry
from ..geometry.space.cad.model import Model
from ..geometry.space.geometry import Faceted
from ..geometry.space.input_surface import InputSurface
from ..geometry.space.repair import has_repeated_node
from ..hints import Json
from ..mesh import Mesh
from ..packing.surface.true_surface import TrueFaces, TrueSurface
from .domain import legend_names, load_legend
from .extras import extras_tree, load_extras
from .hdf5 import Datasets, Reader, corrupt
from .names import datasets_in

ANY_NUMBER = (0, 2**31)


def body_tree(body: Body) -> Datasets:
    names: Json = {"regions": body.regions, "tags": list(body.tags), "region_sizes": dict(body.region_sizes)}
    names |= {"tolerance": body.tolerance, **legend_names(body.legend)}
    members = [np.c_[np.full(len(groups), k), groups] for k, groups in enumerate(body.tags.values())]
    tree: Datasets = {each.name: getattr(body.surface, each.name) for each in fields(InputSurface)}
    tree |= {"names": names, "region_of": body.region_of}
    tree |= {} if body.beyond is None else {"beyond": body.beyond}
    tree["tags"] = np.concatenate([np.zeros((0, 2), int), *members])
    sphere = body.sphere
    if sphere is not None:
        names["sphere"] = {"radius": sphere.radius, "is_land": sphere.is_land, "culls": sphere.culls}
    if sphere is not None and sphere.coast is not None:
        tree |= {"coast/axes": sphere.coast.axes, "coast/land": np.frombuffer(sphere.coast.land.wkb, np.uint8)}
    exact = body.cad
    if exact is not None:
        model = exact.model
        tree |= {f"exact/{name}": getattr(exact, name) for name in ("face", "uv", "segments", "edge")}
        tree |= {"exact/brep": np.frombuffer(model.brep, np.uint8), "exact/regions": model.regions}
        tree["exact/frame"] = np.r_[model.origin, model.scale, exact.deviation]
    return {f"body/{name}": value for name, value in tree.items()} | extras_tree(body.extras)


def load_body(reader: Reader) -> Body:
    names = reader.json("body/names")
    members = reader.array("body/tags", "i", (None, 2), ANY_NUMBER)
    region_of = reader.array("body/region_of", "i", within=(-1, len(names["regions"])))
    surface = _load_surface(reader, len(region_of))
    return Body(
        surface,
        {str(name): members[members[:, 0] == k, 1] for k, name in enumerate(names["tags"])},
        region_of,
        tuple(map(str, names["regions"])),
        _load_exact(reader, surface, len(region_of)) if "body/exact" in reader else _load_plain(reader, names),
        load_legend(names),
        {str(name): float(size) for name, size in names["region_sizes"].items()},
        reader.array("body/beyond", "i", region_of.shape, (-1, len(names["regions"])))
        if "body/beyond" in reader
        else None,
        float(names["tolerance"]),
        extras=load_extras(reader),
    )


def _load_surface(reader: Reader, groups: int) -> InputSurface:
    points = reader.array("body/points", "f", (None, 3))
    group = reader.array("body/group", "i", within=(0, groups))
    triangles, creases = (
        reader.array(f"body/{name}", "i", (None, width), (0, len(points)))
        for name, width in (("triangles", 3), ("creases", 2))
    )
    if not len(triangles) or has_repeated_node(triangles).any() or not np.ptp(points, axis=0).any():
        raise corrupt("body/triangles is not a surface")
    if (find(edge_keys(sides_of(triangles)), edge_keys(creases)) < 0).any():
        raise corrupt("body/creases holds an edge of no triangle")
    patch = reader.array("body/patch", "i", (len(triangles),), (0, len(group)))
    curve = reader.array("body/curve", "i", (len(creases),), (0, len(creases)))
    return InputSurface(
        points, triangles, patch, group, creases, curve, reader.array("body/corners", "i", within=(0, len(points)))
    )


def _load_plain(reader: Reader, names: Json) -> Faceted | Sphere:
    if "sphere" not in names:
        return Faceted()
    coast = None
    if "body/coast" in reader:
        land = shapely.from_wkb(reader.array("body/coast/land", "i", (None,)).tobytes(), on_invalid="ignore")
        if land is None:
            raise corrupt("body/coast/land is no geometry")
        coast = Coast(reader.array("body/coast/axes", "f", (3, 3)), land)
    sphere = names["sphere"]
    return Sphere(float(sphere["radius"]), coast, bool(sphere["is_land"]), bool(sphere["culls"]))


def _load_exact(reader: Reader, surface: InputSurface, faces: int) -> CadGeometry:
    def array(name: str, kind: str, shape: tuple[int | None, ...], within: tuple[int, int] | None = None) -> Array:
        return reader.array(f"body/exact/{name}", kind, shape, within)

    frame = array("frame", "f", (5,))
    count = len(surface.triangles)
    if not frame[3:].min() > 0:
        raise corrupt("body/exact/frame has no scale")
    model = Model(
        array("brep", "i", (None,)).tobytes(),
        frame[:3],
        float(frame[3]),
        array("regions", "i", (None,), ANY_NUMBER),
    )
    segments = array("segments", "i", (None, 2), (0, len(surface.points)))
    face = array("face", "i", (count,), (0, faces))
    edge = array("edge", "i", (len(segments),), ANY_NUMBER)
    return CadGeometry(model, face, array("uv", "f", (count, 2)), segments, edge, float(frame[4]))


def surface_tree(surface: TrueSurface | TrueFaces) -> Datasets:
    arrays = {name: array for name, array in vars(surface).items() if name != "body"}
    return body_tree(surface.body) | datasets_in("mesh", arrays)


def load_surface(reader: Reader, mesh: Mesh, body: Body) -> TrueSurface | TrueFaces:
    nodes = (0, len(mesh.points))
    triangles = reader.array("mesh/triangles", "i", (None, 3), nodes) if mesh.is_solid else mesh.cells
    patch = reader.array("mesh/patch", "i", (len(triangles),), (0, len(body.surface.group)))
    if mesh.is_solid:
        return TrueFaces(body, patch, triangles, reader.array("mesh/track", "i", np.unique(triangles).shape))
    creases = reader.array("mesh/creases", "i", (None, 2), nodes)
    return TrueSurface(
        body, patch, creases, reader.array("mesh/curve", "i", (len(creases),), (0, len(body.surface.curve)))
    )
