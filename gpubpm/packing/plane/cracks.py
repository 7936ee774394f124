"""Open cracks. Each was packed as a line; now every fan of cells beside it gets a node of its own."""

import numpy as np
import shapely

from ...arrays import Array, components, dot, edge_keys, find, norm, pair_keys, sides_of
from ...errors import InputError, place
from ...geometry import Domain
from ...mesh import Mesh

PARTING = 2  # rounding steps between a node and its copy, so that programs which merge equal points keep the crack


def open_cracks(mesh: Mesh, domain: Domain, cracks: Array) -> None:
    """`cracks`: (k, 2) edges."""
    near = np.flatnonzero(np.isin(mesh.cells, cracks).any(axis=1))
    before = sides_of(mesh.cells[near])
    count = len(mesh.points)
    twin = find(pair_keys(before), pair_keys(before[:, ::-1]))
    cut = np.isin(edge_keys(before), edge_keys(cracks))
    nodes, originals = _parted(before, np.where(cut, -1, twin), np.isin(before[:, 0], cracks), count)
    mesh.cells[near] = nodes.reshape(-1, 3)
    after = sides_of(mesh.cells[near])
    closed = (after[cut] == after[twin[cut], ::-1]).all(axis=1)
    if closed.any():
        where = place(mesh.points[before[cut][closed.argmax()]].mean(axis=0))
        raise InputError(f"the crack near {where} is one edge long, so it cannot open; ask for a smaller size there")

    def moved(edges: Array) -> Array:
        side = find(pair_keys(np.r_[before, before[:, ::-1]]), pair_keys(edges))
        ahead = find(pair_keys(before), pair_keys(edges))
        return np.where(side[:, None] < 0, edges, np.r_[after, after[:, ::-1]][np.where(ahead < 0, side, ahead)])

    tags = _by_face(mesh, domain, before[cut])
    mesh.tags = {name: moved(edges) for name, edges in tags.items() if len(edges)}
    mesh.origin.curved = moved(mesh.origin.curved)
    mesh.origin.outline = None
    mesh.point_tags = {
        name: np.r_[own, count + np.flatnonzero(np.isin(originals, own))] for name, own in mesh.point_tags.items()
    }
    mesh.points = np.r_[mesh.points, mesh.points[originals]]
    if mesh.origin.sizes is not None:
        mesh.origin.sizes = np.r_[mesh.origin.sizes, mesh.origin.sizes[originals]]
    _nudge(mesh.points, count, after[cut], after[twin < 0])


def _parted(sides: Array, twin: Array, on_crack: Array, count: int) -> tuple[Array, Array]:
    """The node at the start of each side, and what each new node is a copy of."""
    joined = np.flatnonzero(twin >= 0)
    fan = components(len(sides), joined, twin[joined] // 3 * 3 + (twin[joined] + 1) % 3)[on_crack]
    _, first, fan = np.unique(fan, return_index=True, return_inverse=True)
    node = sides[on_crack, 0][first]
    copies = np.delete(np.arange(len(node)), np.unique(node, return_index=True)[1])
    originals = node[copies]
    node[copies] = count + np.arange(len(copies))
    nodes = sides[:, 0].copy()
    nodes[on_crack] = node[fan]
    return nodes, originals


def _by_face(mesh: Mesh, domain: Domain, faces: Array) -> dict[str, Array]:
    """A tag on a crack holds both faces, unless it belongs to one."""
    tags = {}
    bare = np.ones(len(faces), bool)
    for name, edges in mesh.tags.items():
        held = np.isin(edge_keys(faces), edge_keys(edges))
        if name in domain.extras.faces:
            held[held] = _runs_along(mesh.points[faces[held]], domain.extras.faces[name])
        tags[name] = np.r_[edges[~np.isin(edge_keys(edges), edge_keys(faces))], faces[held]]
        bare = bare & ~held
    return tags | {"boundary": np.r_[tags.get("boundary", faces[:0]), faces[bare]]}


def _runs_along(edges: Array, segments: Array) -> Array:
    """Whether each edge has the direction of one of the nearest segments."""
    tree = shapely.STRtree(shapely.linestrings(segments))
    middles = shapely.points(edges.mean(axis=1))
    spans = edges[:, 1] - edges[:, 0]
    nearest = tree.query_nearest(middles, return_distance=True, all_matches=False)[1]
    edge, segment = tree.query(middles, "dwithin", nearest + 1e-3 * norm(spans))
    return np.isin(np.arange(len(edges)), edge[dot(spans[edge], segments[segment, 1] - segments[segment, 0]) > 0])


def _nudge(points: Array, first_copy: int, faces: Array, rim: Array) -> None:
    """Each copy goes to its own side of the crack: along the boundary, if it lies on that too."""
    spans = points[faces[:, 1]] - points[faces[:, 0]]
    displacements = np.zeros((len(points) - first_copy + 1, 2))
    for end in faces.T:
        displacements[np.maximum(end - first_copy, -1)] = spans[:, ::-1] * (-1, 1)
    for own, other in (rim.T, rim.T[::-1]):
        displacements[np.maximum(own - first_copy, -1)] = points[other] - points[own]
    points[first_copy:] += (
        PARTING * np.spacing(np.abs(points).max()) * displacements[:-1] / norm(displacements[:-1])[:, None]
    )
