"""Bodies, and what a mesh in space remembers of its own, in HDF5. Every index is checked before a kernel can see it."""

from dataclasses import fields

import numpy as np

from ..arrays import Array, edge_keys, find, sides_of
from ..geometry.space.body import Body
from ..geometry.space.cad.model import Exact, Model
from ..geometry.space.mending import has_repeated_node
from ..geometry.space.sheet import Sheet
from ..hints import Json
from ..mesh import Mesh
from ..packing.surface.true_surface import TrueFaces, TrueSurface
from .domain import legend_names, load_legend
from .hdf5 import Reader, Tree, corrupt

ANY_NUMBER = (0, 2**31)


def body_tree(body: Body) -> Tree:
    names: Json = {"regions": body.regions, "tags": list(body.tags), "region_sizes": dict(body.region_sizes)}
    names |= {"tolerance": body.tolerance, **legend_names(body.legend)}
    members = [np.c_[np.full(len(groups), k), groups] for k, groups in enumerate(body.tags.values())]
    tree: Tree = {each.name: getattr(body.sheet, each.name) for each in fields(Sheet)}
    tree |= {"names": names, "region_of": body.region_of}
    tree |= {} if body.beyond is None else {"beyond": body.beyond}
    tree["tags"] = np.concatenate([np.zeros((0, 2), int), *members])
    if (exact := body.exact) is not None:
        model = exact.model
        tree |= {f"exact/{name}": getattr(exact, name) for name in ("face", "uv", "segments", "edge")}
        tree |= {"exact/brep": np.frombuffer(model.brep, np.uint8), "exact/regions": model.regions}
        tree["exact/frame"] = np.r_[model.origin, model.scale, exact.sag]
    return {f"body/{name}": value for name, value in tree.items()}


def load_body(reader: Reader) -> Body:
    names, members = reader.json("body/names"), reader.array("body/tags", "i", (None, 2), ANY_NUMBER)
    region_of = reader.array("body/region_of", "i", within=(-1, len(names["regions"])))
    sheet = _load_sheet(reader, len(region_of))
    return Body(
        sheet,
        {str(name): members[members[:, 0] == k, 1] for k, name in enumerate(names["tags"])},
        region_of,
        tuple(map(str, names["regions"])),
        _load_exact(reader, sheet, len(region_of)) if "body/exact" in reader else None,
        load_legend(names),
        {str(name): float(size) for name, size in names["region_sizes"].items()},
        reader.array("body/beyond", "i", region_of.shape, (-1, len(names["regions"])))
        if "body/beyond" in reader
        else None,
        float(names["tolerance"]),
    )


def _load_sheet(reader: Reader, groups: int) -> Sheet:
    points, group = reader.array("body/points", "f", (None, 3)), reader.array("body/group", "i", within=(0, groups))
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
    return Sheet(
        points, triangles, patch, group, creases, curve, reader.array("body/corners", "i", within=(0, len(points)))
    )


def _load_exact(reader: Reader, sheet: Sheet, faces: int) -> Exact:
    def array(name: str, kind: str, shape: tuple[int | None, ...], within: tuple[int, int] | None = None) -> Array:
        return reader.array(f"body/exact/{name}", kind, shape, within)

    frame, count = array("frame", "f", (5,)), len(sheet.triangles)
    if not frame[3:].min() > 0:
        raise corrupt("body/exact/frame has no scale")
    model = Model(
        array("brep", "i", (None,)).tobytes(), frame[:3], float(frame[3]), array("regions", "i", (None,), ANY_NUMBER)
    )
    segments = array("segments", "i", (None, 2), (0, len(sheet.points)))
    face, edge = array("face", "i", (count,), (0, faces)), array("edge", "i", (len(segments),), ANY_NUMBER)
    return Exact(model, face, array("uv", "f", (count, 2)), segments, edge, float(frame[4]))


def surface_tree(surface: TrueSurface | TrueFaces) -> Tree:
    return body_tree(surface.body) | {f"mesh/{name}": array for name, array in vars(surface).items() if name != "body"}


def load_surface(reader: Reader, mesh: Mesh, body: Body) -> TrueSurface | TrueFaces:
    nodes = (0, len(mesh.points))
    triangles = reader.array("mesh/triangles", "i", (None, 3), nodes) if mesh.is_solid else mesh.cells
    patch = reader.array("mesh/patch", "i", (len(triangles),), (0, len(body.sheet.group)))
    if mesh.is_solid:
        return TrueFaces(body, patch, triangles, reader.array("mesh/track", "i", np.unique(triangles).shape))
    creases = reader.array("mesh/creases", "i", (None, 2), nodes)
    return TrueSurface(
        body, patch, creases, reader.array("mesh/curve", "i", (len(creases),), (0, len(body.sheet.curve)))
    )
