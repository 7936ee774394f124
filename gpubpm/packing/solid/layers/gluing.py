"""Put the layers under a meshed core."""

from dataclasses import replace

import numpy as np

from ....arrays import Array, edge_keys, ragged, sides_of
from ....backends import Backend
from ....backends.constants import FOLDED_STACK
from ....geometry.space.repair import has_repeated_node
from ....geometry.space.triangles import barycentric, nearest_triangles
from ....mesh import Mesh
from ....mesh.hybrid import triangles_of
from ....mesh.mesh import unchecked_mesh
from ...checking import refuse
from ...surface.true_surface import TrueFaces
from .stacks import Stacks, WallLayers

SAME_PLACE = 1e-11  # of the extent
ON_SIDE = 1e-4  # a weight under this is rounding


class _Numbering:
    """The core's nodes keep their order, but for the stacks' tops. The stacks follow, each from base to top."""

    def __init__(self, core_nodes: int, tops: Array, counts: Array) -> None:
        """tops, counts: of the stacks that have height, in their order."""
        self.stays = np.ones(core_nodes, bool)
        self.stays[tops] = False
        self.counts = np.zeros(core_nodes, int)
        self.counts[tops] = counts
        self.bases = np.cumsum(self.stays) - 1
        self.bases[tops] = self.stays.sum() + np.cumsum(counts + 1) - counts - 1
        self.of_core = self.bases + self.counts

    def at(self, nodes: Array, levels: Array) -> Array:
        """In the stacks under (k, w) nodes of the core, at (k) levels."""
        return self.bases[nodes] + np.minimum(levels[:, None], self.counts[nodes])


def with_layers_glued(backend: Backend, core: Mesh, layers: WallLayers) -> Mesh:
    """The core is used up. The mesh has no tags yet."""
    faces = core.origin.surface
    assert isinstance(faces, TrueFaces) and core.origin.sizes is not None
    is_wall = np.isin(faces.patch, layers.patches)
    tops = faces.triangles[is_wall, ::-1]
    nodes, stacks, classification = _stacks_under(core.points, np.unique(tops), layers)
    row = np.zeros(len(core.points), int)
    row[nodes] = np.arange(len(nodes))
    is_folded = stacks.faults(backend, row[tops]) == FOLDED_STACK
    if is_folded.any():
        refuse("a cell of the wall layers is folded", core.points[tops[is_folded.argmax()]].mean(axis=0))
    raised = np.flatnonzero(stacks.counts > 0)
    numbering = _Numbering(len(core.points), nodes[raised], stacks.counts[raised])
    points = np.r_[core.points[numbering.stays], stacks.taken(raised).nodes(backend)]
    top_of = np.r_[np.flatnonzero(numbering.stays), np.repeat(nodes[raised], stacks.counts[raised] + 1)]
    blocks, under = _cells_over(numbering, tops)
    regions = np.r_[core.labels.region_of, faces.body.sides[faces.patch[is_wall], 0].astype(np.int32)[under]]

    strips, strip_patch = _strips(numbering, faces, is_wall)
    triangles = np.r_[
        np.where(is_wall[:, None], numbering.bases[faces.triangles], numbering.of_core[faces.triangles]), strips
    ]
    of_nodes = np.zeros(len(core.points), int)
    of_nodes[np.unique(faces.triangles)] = faces.classification
    of_nodes[nodes] = classification[:, 1]
    of_nodes = of_nodes[top_of]
    of_nodes[numbering.bases[nodes]] = classification[:, 0]
    true_faces = TrueFaces(faces.body, np.r_[faces.patch, strip_patch], triangles, of_nodes[np.unique(triangles)])
    origin = replace(core.origin, sizes=core.origin.sizes[top_of], surface=true_faces, feet=numbering.bases[top_of])
    cells = np.r_[numbering.of_core[core.cells], blocks[0]]
    mesh = unchecked_mesh(points, cells, replace(core.labels, region_of=regions), origin)
    mesh.prisms, mesh.pyramids = blocks[1:]
    mesh.report["layers"] = layers.report
    return mesh


def _stacks_under(points: Array, nodes: Array, layers: WallLayers) -> tuple[Array, Stacks, Array]:
    """Some nodes of the core, in the order of their stacks; those; and their classification.

    A Steiner point, which recovering the boundary put on a top, gets a stack between its neighbours'.
    """
    from scipy.spatial import cKDTree

    given = layers.stacks
    distances, rows = cKDTree(given.tops).query(points[nodes])
    order = np.argsort(rows, kind="stable")
    nodes = nodes[order]
    stacks = given.taken(rows[order])._replace(tops=points[nodes])
    classification = layers.classification[rows[order]]
    added = np.flatnonzero(distances[order] > SAME_PLACE * np.ptp(points, axis=0).max())
    if len(added):
        corners = given.tops[layers.triangles]
        under = nearest_triangles(corners, stacks.tops[added])[0]
        weights = barycentric(corners[under], stacks.tops[added])
        beside = given.taken(layers.triangles[under])
        for name in ("bases", "lifts", "heights", "firsts", "growths"):
            getattr(stacks, name)[added] = np.einsum("nk,nk...->n...", weights, getattr(beside, name))
        stacks.counts[added] = (beside.counts * (weights > ON_SIDE)).max(axis=1)
    is_flat = stacks.counts == 0
    stacks.bases[is_flat] = stacks.tops[is_flat]
    return nodes, stacks, classification


def _cells_over(numbering: _Numbering, triangles: Array) -> tuple[list[Array], Array]:
    """The tetrahedra, prisms and pyramids over triangles that face them; and the triangle under each."""
    lowest = numbering.counts[triangles].argmin(axis=1)
    triangles = np.take_along_axis(triangles, (lowest[:, None] + np.arange(3)) % 3, axis=1)
    least, middle, most = np.sort(numbering.counts[triangles]).T

    def layers_between(low: Array, high: Array) -> tuple[Array, Array]:
        """The triangle under each cell, and its (k, 6) nodes, of which some may be the same."""
        under, levels = ragged(high - low)
        levels += low[under]
        nodes = np.empty((len(under), 6), np.int64)
        for k in range(6):  # a column at a time, to spare memory
            nodes[:, k] = numbering.at(triangles[under, k % 3, None], levels + k // 3)[:, 0]
        return under, nodes

    under_prisms, prisms = layers_between(0 * least, least)
    under_pyramids, pyramids = layers_between(least, middle)
    under_tetrahedra, rest = layers_between(middle, most)
    apexes = np.where(rest[:, 4] != rest[:, 1], rest[:, 4], rest[:, 5])
    blocks = [np.c_[rest[:, :3], apexes], prisms, pyramids[:, [1, 4, 5, 2, 0]]]
    return blocks, np.r_[under_tetrahedra, under_prisms, under_pyramids]


def _strips(numbering: _Numbering, faces: TrueFaces, is_wall: Array) -> tuple[Array, Array]:
    """The triangles where layers lie on the faces beside the wall, and their patches."""
    sides = sides_of(faces.triangles[~is_wall])
    on_rim = np.flatnonzero(np.isin(edge_keys(sides), edge_keys(sides_of(faces.triangles[is_wall]))))
    side, levels = ragged(numbering.counts[sides[on_rim]].max(axis=1))
    ends = sides[on_rim[side]]
    triangles = triangles_of(np.c_[numbering.at(ends, levels), numbering.at(ends[:, ::-1], levels + 1)])
    patch = np.repeat(faces.patch[~is_wall][on_rim[side] // 3], 2)
    has_area = ~has_repeated_node(triangles)
    return triangles[has_area], patch[has_area]
