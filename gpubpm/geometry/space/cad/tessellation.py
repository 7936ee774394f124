"""Fine triangles on a model's faces, joined along its edges."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, edge_keys, sides_of
from ....errors import InputError, place
from ..holes import caps_for, loops_of, net_sides
from ..repair import has_repeated_node, leaders
from ..triangles import EdgeAdjacency
from .model import Model, Shape, compound, each_use, embedded_faces, listed, occ, parts_of

DEVIATION = 3e-4  # of the shape's diagonal
FINEST_DEVIATION = 3e-6
LEAST_DEVIATION = 2e-7  # in the shape's own lengths: Open CASCADE refuses less than half of it
# Times the edges' deviation, where that is asked for: nodes leave a face along its normal, which distorts less.
FACE_DEVIATION = 8
TURN = 0.25  # radians; Open CASCADE keeps to half of it
OUTSIDE = -1


class ModelMesh(NamedTuple):
    points: Array  # (n, 3)
    triangles: Array  # (m, 3)
    face: Array  # (m)
    uv: Array  # (m, 2): the parameters of the triangles' centres
    segments: Array  # (k, 2) nodes
    edge: Array  # (k)
    deviation: float
    sides: Array  # (faces, 2): the regions behind each face and before it


class FaceMesh(NamedTuple):
    points: Array  # (n, 3)
    triangles: Array  # (m, 3)
    uv: Array  # (m, 2): the parameters of the triangles' centres
    paths: list[tuple[Shape, Array]]  # each edge, with the nodes along it


def diagonal(shape: Shape) -> float:
    box = occ("Bnd").Bnd_Box()
    occ("BRepBndLib").BRepBndLib.AddOptimal_s(shape, box, False, False)
    return float(np.sqrt(box.SquareExtent()))


def tessellated(model: Model, deviation: float = np.inf) -> ModelMesh:
    """Faces with one region on both sides are left out, unless they were embedded."""
    shape = model.shape()
    deviation = _triangulate(shape, deviation)
    faces = [_with_a_front(face) for face in listed(shape, "FACE")]
    edges = parts_of(shape, "EDGE")
    sides = _sides(shape, model.regions)
    embedded = parts_of(compound(embedded_faces(shape)), "FACE")
    is_shown = (sides[:, 0] != sides[:, 1]) | np.array([embedded.Contains(face) for face in faces])
    meshes = {number: _face_mesh(faces[number]) for number in np.flatnonzero(is_shown).tolist()}
    points, numbers, paths = _joined_nodes(shape, meshes)
    points = model.origin + model.scale * points

    triangles = []
    uv = []
    imprinted = []
    for number, mesh in meshes.items():
        rim, inner_edges = _rim_of(faces[number], edges, paths)
        own = numbers[number][mesh.triangles]
        sound = ~has_repeated_node(own)  # at a pole
        missing = _missing_triangles(points, own[sound], rim)
        if not sound.any() and len(rim) and not len(missing):
            raise InputError(f"the face at {place(points[rim[0, 0]])} is malformed")
        triangles.append(np.r_[own[sound], missing])
        uv.append(np.r_[mesh.uv[sound], np.tile(_middle_parameters(faces[number]), (len(missing), 1))])
        imprinted += inner_edges
    face = np.repeat(list(meshes), [len(each) for each in triangles])
    joined = np.concatenate(triangles)

    segments = np.concatenate([np.c_[path[:-1], path[1:]] for path in paths.values()])
    edge = np.repeat(list(paths), [len(path) - 1 for path in paths.values()])
    adjacency = EdgeAdjacency.of(joined)
    borders = adjacency.nodes[(adjacency.sharing != 2) | (face[adjacency.first // 3] != face[adjacency.last // 3])]
    is_imprinted = np.isin(edge, imprinted) & np.isin(edge_keys(segments), edge_keys(adjacency.nodes))
    real = np.isin(edge_keys(segments), edge_keys(borders)) | is_imprinted  # a seam is no crease
    return ModelMesh(points, joined, face, np.concatenate(uv), segments[real], edge[real], deviation, sides)


def _with_a_front(face: Shape) -> Shape:
    """A face that ends inside a solid has none, and its edges would all pass for imprinted ones."""
    kinds = occ("TopAbs")
    if face.Orientation() != kinds.TopAbs_INTERNAL:
        return face
    return occ("TopoDS").TopoDS.Face(face.Oriented(kinds.TopAbs_FORWARD))


def _triangulate(shape: Shape, deviation: float) -> float:
    """Returns the chordal deviation that was used."""
    settings = occ("IMeshTools").IMeshTools_Parameters()
    size = diagonal(shape)
    coarsest = max(DEVIATION * size, LEAST_DEVIATION)
    deviation = float(np.clip(deviation, max(FINEST_DEVIATION * size, LEAST_DEVIATION), coarsest))
    settings.Deflection = deviation
    settings.DeflectionInterior = min(FACE_DEVIATION * deviation, coarsest)
    settings.Angle = TURN
    occ("BRepMesh").BRepMesh_IncrementalMesh(shape, settings)
    return deviation


def _sides(shape: Shape, regions: Array) -> Array:
    """A face is met first in the solid that it faces out of. One that is in no solid has region 0 behind it."""
    faces = parts_of(shape, "FACE")
    sides = np.full((faces.Extent(), 2), OUTSIDE)
    for solid, region in zip(listed(shape, "SOLID"), regions, strict=True):
        for face in listed(solid, "FACE"):
            found = sides[faces.FindIndex(face) - 1]
            found[int(found[0] != OUTSIDE)] = region
            if face.Orientation() == occ("TopAbs").TopAbs_INTERNAL:
                found[:] = region
    sides[sides[:, 0] == OUTSIDE, 0] = 0
    return sides


def _face_mesh(face: Shape) -> FaceMesh:
    """Empty if Open CASCADE could not mesh the face."""
    tool = occ("BRep").BRep_Tool
    location = occ("TopLoc").TopLoc_Location()
    mesh = tool.Triangulation_s(face, location)
    if mesh is None or not mesh.NbTriangles():
        return FaceMesh(np.zeros((0, 3)), np.zeros((0, 3), int), np.zeros((0, 2)), [])
    nodes = range(1, mesh.NbNodes() + 1)
    motion = location.Transformation()
    points = np.array([mesh.Node(k).Transformed(motion).Coord() for k in nodes])
    triangles = np.array([mesh.Triangle(k).Get() for k in range(1, mesh.NbTriangles() + 1)]) - 1
    if face.Orientation() == occ("TopAbs").TopAbs_REVERSED:
        triangles = triangles[:, ::-1]
    paths = []
    for edge in listed(face, "EDGE"):
        for way in (edge, occ("TopoDS").TopoDS.Edge(edge.Reversed())):  # a seam has two paths
            path = tool.PolygonOnTriangulation_s(way, mesh, location)
            if path is not None:
                paths.append((edge, np.array([path.Node(k) for k in range(1, path.NbNodes() + 1)]) - 1))
    return FaceMesh(points, triangles, np.array([mesh.UVNode(k).Coord() for k in nodes])[triangles].mean(axis=1), paths)


def _joined_nodes(shape: Shape, meshes: dict[int, FaceMesh]) -> tuple[Array, dict[int, Array], dict[int, Array]]:
    """The points of all faces, each once; the new numbers of each face's nodes; and the nodes along each edge."""
    edges = parts_of(shape, "EDGE")
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes.values())])
    paths: dict[int, list[Array]] = {}
    for start, mesh in zip(starts, meshes.values(), strict=False):
        for edge, nodes in mesh.paths:
            paths.setdefault(edges.FindIndex(edge) - 1, []).append(nodes + start)
    if not paths:
        raise InputError("Open CASCADE cannot cover any face with triangles; they may be malformed")
    count = starts[-1]
    leader = leaders(count + parts_of(shape, "VERTEX").Extent(), _same_nodes(shape, paths, count))[:count]
    used, number = np.unique(leader, return_inverse=True)
    points = np.concatenate([mesh.points for mesh in meshes.values()])[used]
    numbers = dict(zip(meshes, np.split(number, starts[1:-1]), strict=True))
    return points, numbers, {edge: number[found[0]] for edge, found in paths.items()}


def _same_nodes(shape: Shape, paths: dict[int, list[Array]], count: int) -> Array:
    """Pairs of nodes that are one. The shape's vertices are numbered from `count`."""
    edges = listed(shape, "EDGE")
    vertices = parts_of(shape, "VERTEX")
    ends = occ("TopExp").TopExp
    pairs = []
    for number, found in paths.items():
        edge = edges[number]
        path = found[0]
        first, last = (count + vertices.FindIndex(end(edge)) - 1 for end in (ends.FirstVertex_s, ends.LastVertex_s))
        if occ("BRep").BRep_Tool.Degenerated_s(edge):
            pairs += [np.c_[nodes, np.full(len(nodes), first)] for nodes in found]
        else:
            pairs += [np.array([[path[0], first], [path[-1], last]]), *(np.c_[path, other] for other in found[1:])]
    return np.concatenate(pairs)


def _rim_of(face: Shape, edges: Shape, paths: dict[int, Array]) -> tuple[Array, list[int]]:
    """(k, 2) directed sides that the face's triangles must have on their border; and the edges imprinted inside it."""
    kinds = occ("TopAbs")
    sides = [np.zeros((0, 2), int)]
    imprinted = []
    for edge in each_use(face, "EDGE"):
        number = edges.FindIndex(edge) - 1
        if number not in paths:
            continue
        if edge.Orientation() == kinds.TopAbs_INTERNAL:
            imprinted.append(number)
        elif edge.Orientation() != kinds.TopAbs_EXTERNAL:
            path = paths[number] if edge.Orientation() == kinds.TopAbs_FORWARD else paths[number][::-1]
            sides.append(np.c_[path[:-1], path[1:]])
    return net_sides(np.concatenate(sides)), imprinted


def _missing_triangles(points: Array, triangles: Array, rim: Array) -> Array:
    """Open CASCADE leaves out the tip of a cusp whose chords cross, and sometimes the whole of a sliver."""
    border = net_sides(sides_of(triangles))
    if np.array_equal(edge_keys(border), edge_keys(rim)):
        return triangles[:0]
    holes = loops_of(net_sides(np.r_[rim, border[:, ::-1]]))
    return np.concatenate([triangles[:0], *caps_for(points, holes, np.unique(edge_keys(sides_of(triangles))))])


def _middle_parameters(face: Shape) -> Array:
    return np.reshape(occ("BRepTools").BRepTools.UVBounds_s(face), (2, 2)).mean(axis=1)
