"""Fine triangles on a model's faces, joined along its edges."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, edge_keys
from ....errors import InputError, place
from ..mending import has_repeated_node, leaders
from ..triangles import Joints
from .model import Exact, Model, Shape, listed, occ, parts_of

SAG = 3e-4  # of the shape's diagonal
FINEST_SAG = 3e-6
LEAST_SAG = 2e-7  # in the shape's own lengths: Open CASCADE refuses less than half of it
FACE_SAG = 8  # times the edges' sag, where that is asked for: nodes leave a face along its normal, which distorts less
TURN = 0.25  # radians; Open CASCADE keeps to half of it
OUTSIDE = -1


class Tessellation(NamedTuple):
    points: Array
    triangles: Array
    exact: Exact
    sides: Array  # (faces, 2): the regions behind each face and before it


def diagonal(shape: Shape) -> float:
    box = occ("Bnd").Bnd_Box()
    occ("BRepBndLib").BRepBndLib.AddOptimal_s(shape, box, False, False)
    return float(np.sqrt(box.SquareExtent()))


def tessellated(model: Model, sag: float = np.inf) -> Tessellation:
    """Faces with one region on both sides are left out."""
    shape, settings = model.shape(), occ("IMeshTools").IMeshTools_Parameters()
    size = diagonal(shape)
    coarsest = max(SAG * size, LEAST_SAG)
    settings.Deflection = sag = float(np.clip(sag, max(FINEST_SAG * size, LEAST_SAG), coarsest))
    settings.DeflectionInterior, settings.Angle = min(FACE_SAG * sag, coarsest), TURN
    occ("BRepMesh").BRepMesh_IncrementalMesh(shape, settings)
    faces, sides = listed(shape, "FACE"), _sides(shape, model.regions)
    edges, vertices = parts_of(shape, "EDGE"), parts_of(shape, "VERTEX")
    points, triangles, face_of, uv, count = [], [], [], [], 0
    paths: dict[int, list[Array]] = {}
    for number in np.flatnonzero(sides[:, 0] != sides[:, 1]):
        xyz, cells, centres, rims = _face_mesh(faces[number], model)
        for edge, nodes in rims:
            paths.setdefault(edges.FindIndex(edge) - 1, []).append(nodes + count)
        points.append(xyz)
        triangles.append(cells + count)
        uv.append(centres)
        face_of.append(np.full(len(cells), number))
        count += len(xyz)
    leader = leaders(count + vertices.Extent(), _same_nodes(shape, paths, count))[:count]
    used, leader = np.unique(leader, return_inverse=True)
    joined = leader[np.concatenate(triangles)]
    sound = ~has_repeated_node(joined)  # at a pole
    joined, face = joined[sound], np.concatenate(face_of)[sound]
    segments = np.concatenate([leader[np.c_[found[0][:-1], found[0][1:]]] for found in paths.values()])
    edge = np.repeat(list(paths), [len(found[0]) - 1 for found in paths.values()])
    joints = Joints.of(joined)
    borders = joints.nodes[(joints.sharing != 2) | (face[joints.first // 3] != face[joints.last // 3])]
    real = np.isin(edge_keys(segments), edge_keys(borders))  # a seam is no crease
    exact = Exact(model, face, np.concatenate(uv)[sound], segments[real], edge[real], sag)
    return Tessellation(model.origin + model.scale * np.concatenate(points)[used], joined, exact, sides)


def _sides(shape: Shape, regions: Array) -> Array:
    """A face is met first in the solid that it faces out of. One that is in no solid has region 0 behind it."""
    faces = parts_of(shape, "FACE")
    sides = np.full((faces.Extent(), 2), OUTSIDE)
    for solid, region in zip(listed(shape, "SOLID"), regions, strict=True):
        for face in listed(solid, "FACE"):
            found = sides[faces.FindIndex(face) - 1]
            found[int(found[0] != OUTSIDE)] = region
    sides[sides[:, 0] == OUTSIDE, 0] = 0
    return sides


def _face_mesh(face: Shape, model: Model) -> tuple[Array, Array, Array, list[tuple[Shape, Array]]]:
    """Points, triangles, the parameters of their centres, and the nodes along each edge."""
    tool, location = occ("BRep").BRep_Tool, occ("TopLoc").TopLoc_Location()
    mesh = tool.Triangulation_s(face, location)
    if mesh is None:
        corners = [tool.Pnt_s(vertex).Coord() for vertex in listed(face, "VERTEX")] or [(0, 0, 0)]
        raise InputError(f"the face at {place(model.origin + model.scale * np.array(corners[0]))} is malformed")
    nodes, motion = range(1, mesh.NbNodes() + 1), location.Transformation()
    points = np.array([mesh.Node(k).Transformed(motion).Coord() for k in nodes])
    triangles = np.array([mesh.Triangle(k).Get() for k in range(1, mesh.NbTriangles() + 1)]) - 1
    if face.Orientation() == occ("TopAbs").TopAbs_REVERSED:
        triangles = triangles[:, ::-1]
    rims = []
    for edge in listed(face, "EDGE"):
        for way in (edge, occ("TopoDS").TopoDS.Edge(edge.Reversed())):  # a seam has two paths
            if (path := tool.PolygonOnTriangulation_s(way, mesh, location)) is not None:
                rims.append((edge, np.array([path.Node(k) for k in range(1, path.NbNodes() + 1)]) - 1))
    return points, triangles, np.array([mesh.UVNode(k).Coord() for k in nodes])[triangles].mean(axis=1), rims


def _same_nodes(shape: Shape, paths: dict[int, list[Array]], count: int) -> Array:
    """Pairs of nodes that are one. The shape's vertices are numbered from `count`."""
    edges, vertices, ends = listed(shape, "EDGE"), parts_of(shape, "VERTEX"), occ("TopExp").TopExp
    pairs = []
    for number, found in paths.items():
        edge, path = edges[number], found[0]
        first, last = (count + vertices.FindIndex(end(edge)) - 1 for end in (ends.FirstVertex_s, ends.LastVertex_s))
        if occ("BRep").BRep_Tool.Degenerated_s(edge):
            pairs += [np.c_[nodes, np.full(len(nodes), first)] for nodes in found]
        else:
            pairs += [np.array([[path[0], first], [path[-1], last]]), *(np.c_[path, other] for other in found[1:])]
    return np.concatenate(pairs)
