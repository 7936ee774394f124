"""A surface in patches, with the curves that part them and the corners where those end."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, components, edge_keys, find, norm, pair_keys, sides_of
from .triangles import EdgeAdjacency, angle_between, area_vectors, extent_of, following, side_lengths

CREASE_ANGLE = 40.0  # degrees
STANDS_OUT = 5.0  # times the mean bend beside it, for a crease; times its neighbours' angle defects, for a tip
SCAN_STANDS_OUT = 8.0  # if all sharp edges together stand out by less, the surface is a scan
STANDS_OUT_ON_SCAN = 15.0
STRIP, LONG_STRIP = 1.5, 10.0  # a strip's end is within this factor of its width, and its length over this many
RIDGE = np.radians(75)  # triangles that lie across a sharper edge fold over it
TIP_DEFECT = np.radians(45)


@dataclass(frozen=True)
class InputSurface:
    points: Array  # (n, 3)
    triangles: Array  # (m, 3)
    patch: Array  # (m)
    group: Array  # for each patch: the input's face or group of triangles
    creases: Array  # (k, 2): those of one curve run the same way
    curve: Array  # (k)
    corners: Array  # nodes

    @property
    def area(self) -> float:
        return float(norm(area_vectors(self.points, self.triangles)).sum())

    @property
    def extent(self) -> float:
        return extent_of(self.points)

    @property
    def items(self) -> Array:
        """The triangles, and then the creases, each with its last node twice."""
        return np.r_[self.triangles, self.creases[:, [0, 1, 1]]]

    @property
    def owners(self) -> Array:
        """Of the items: curves are numbered after patches."""
        return np.r_[self.patch, len(self.group) + self.curve]

    def is_crease(self, edges: Array) -> Array:
        return np.isin(edge_keys(edges), edge_keys(self.creases))

    @cached_property
    def adjacency(self) -> EdgeAdjacency:
        return EdgeAdjacency.of(self.triangles)

    @cached_property
    def constraints(self) -> Array:
        """For each side of a triangle: -1, or twice its curve, plus 1 if it runs against that."""
        ends = sides_of(self.triangles)
        crease = find(edge_keys(self.creases), edge_keys(ends))
        constraints = np.full(len(ends), -1)
        on = crease >= 0
        constraints[on] = 2 * self.curve[crease[on]] + (self.creases[crease[on], 0] != ends[on, 0])
        return constraints

    def crease_of_sides(self, sides: Array) -> Array:
        return find(edge_keys(self.creases), edge_keys(sides_of(self.triangles)[sides]))

    def creases_round(self, patches: Array) -> Array:
        """Those that are sides of these patches' triangles."""
        sides = np.flatnonzero((self.constraints >= 0) & np.repeat(np.isin(self.patch, patches), 3))
        return np.unique(self.crease_of_sides(sides))

    def patch_widths(self) -> Array:
        """Twice the area over the perimeter: a strip's width, or a disk's radius."""
        lengths = side_lengths(self.points, self.triangles).ravel() * (self.constraints >= 0)
        areas = np.bincount(self.patch, norm(area_vectors(self.points, self.triangles)))
        return 2 * areas / np.maximum(np.bincount(np.repeat(self.patch, 3), lengths), 1e-12 * self.extent)

    def curve_lengths(self) -> Array:
        return np.bincount(self.curve, norm(np.diff(self.points[self.creases], axis=1)[:, 0]))

    def ends_a_strip(self) -> Array:
        """For each curve: whether it spans a face that is about as narrow as the curve is long."""
        sides = np.flatnonzero(self.constraints >= 0)
        curve = self.constraints[sides] // 2
        patch = self.patch[sides // 3]
        lengths = self.curve_lengths()
        areas = np.bincount(self.patch, norm(area_vectors(self.points, self.triangles)))
        widths = self.patch_widths()
        spans = (widths[patch] < STRIP * lengths[curve]) & (lengths[curve] < STRIP * widths[patch])
        return np.bincount(curve, spans & (areas > LONG_STRIP * widths**2)[patch], len(lengths)) > 0

    def curves_face_each_other(self, first: Array, second: Array) -> Array:
        """For pairs of curves: whether they border one patch, and do not meet."""
        from scipy.sparse import csr_array

        pairs, which = np.unique(pair_keys(np.c_[first, second]), return_inverse=True)

        def share(curves: Array, things: Array) -> Array:
            has = csr_array((np.ones(len(curves)), (curves, things)))
            return has[pairs >> 32].multiply(has[pairs & 0xFFFFFFFF]).sum(axis=1) > 0

        sides = np.flatnonzero(self.constraints >= 0)
        meet = share(np.repeat(self.curve, 2), self.creases.ravel())
        return (share(self.constraints[sides] // 2, self.patch[sides // 3]) & ~meet)[which]


def sharp_edges(points: Array, triangles: Array, angle: float) -> Array:
    """(k, 2): edges that bend by over the angle, in networks that stand out. On a coarse scan, every edge bends."""
    adjacency = EdgeAdjacency.of(triangles)
    bends = np.abs(adjacency.bends(points, triangles))
    sharp = bends > np.radians(angle) + 1e-9
    edges = np.flatnonzero(sharp)
    nodes = adjacency.nodes[sharp]
    network = components(len(points), *nodes.T)[nodes[:, 0]]
    sides = np.c_[adjacency.first[edges], adjacency.last[edges]]
    beside = adjacency.edge[np.c_[following(sides), following(following(sides))]]
    own, around = (np.bincount(network, values) for values in (bends[edges], (bends * ~sharp)[beside].mean(axis=1)))
    is_scan = own.sum() < SCAN_STANDS_OUT * around.sum()
    return nodes[(own > (STANDS_OUT_ON_SCAN if is_scan else STANDS_OUT) * around)[network]]


def with_ridges(surface: InputSurface, sizes: Array) -> InputSurface:
    """Also with the creases that do not stand out on a scan, but are too sharp and long for `sizes`, at its nodes."""
    adjacency = surface.adjacency
    is_sharp = np.abs(adjacency.bends(surface.points, surface.triangles)) > RIDGE
    edges = adjacency.nodes[is_sharp & ~surface.is_crease(adjacency.nodes)]
    lengths = norm(np.diff(surface.points[edges], axis=1)[:, 0])
    ridges = edges[lengths > sizes[edges].min(axis=1)]
    if not len(ridges):
        return surface
    marks = np.r_[surface.curve, np.full(len(ridges), len(surface.creases))]
    marked = np.r_[surface.creases, ridges]
    return input_surface_of(
        surface.points, surface.triangles, surface.group[surface.patch], marked, marks, CREASE_ANGLE
    )


def input_surface_of(
    points: Array, triangles: Array, group: Array, marked: Array, marks: Array, angle: float, fixed: Array | None = None
) -> InputSurface:
    """Creases are the `marked` edges, the groups' borders, and edges that have other than two triangles.

    A curve ends where creases meet, where it turns by over the angle, where its edges' `marks` change, and at
    the `fixed` nodes, which are corners wherever they lie.
    """
    adjacency = EdgeAdjacency.of(triangles)
    mark = np.r_[marks, -1][find(edge_keys(marked), edge_keys(adjacency.nodes))]
    one_group = group[adjacency.first // 3] == group[adjacency.last // 3]
    is_crease = (adjacency.sharing != 2) | ~one_group | (mark >= 0)
    patch = adjacency.parts(~is_crease)
    is_fixed = np.isin(np.arange(len(points)), [] if fixed is None else fixed)
    creases, curve, corners = _curves(points, adjacency.nodes[is_crease], mark[is_crease], np.radians(angle), is_fixed)
    lone = _tips(points, triangles, adjacency) | _pinched(len(points), adjacency) | is_fixed
    on_crease = np.isin(np.arange(len(points)), creases)
    corners = np.union1d(corners, np.flatnonzero(lone & ~on_crease))
    return InputSurface(
        points, triangles, patch, group[np.unique(patch, return_index=True)[1]], creases, curve, corners
    )


def _curves(points: Array, creases: Array, mark: Array, angle: float, is_fixed: Array) -> tuple[Array, Array, Array]:
    """The creases turned along their curves, the curve of each, and the corners."""
    ends = creases.ravel()
    count = len(creases)
    order = np.argsort(ends, kind="stable")
    one, other = order[np.bincount(ends)[ends[order]] == 2].reshape(-1, 2).T  # end 2 k + j is node j of crease k
    node = ends[one]
    turn = angle_between(points[node] - points[ends[one ^ 1]], points[ends[other ^ 1]] - points[node])
    smooth = (turn <= angle + 1e-9) & (mark[one // 2] == mark[other // 2]) & ~is_fixed[node]
    one = one[smooth]
    other = other[smooth]
    # Crease k, run towards its end e, goes on with the next crease, run towards its far end.
    directed = components(2 * count, np.r_[one, other], np.r_[other ^ 1, one ^ 1]).reshape(-1, 2)
    turned = np.where((directed[:, 0] < directed[:, 1])[:, None], creases[:, ::-1], creases)
    return turned, components(count, one // 2, other // 2), np.setdiff1d(ends, node[smooth])


def _tips(points: Array, triangles: Array, adjacency: EdgeAdjacency) -> Array:
    """Nodes such as the apex of a cone."""
    at = points[triangles]
    angles = angle_between(at[:, [1, 2, 0]] - at, at[:, [2, 0, 1]] - at)
    defect = np.abs(2 * np.pi - np.bincount(triangles.ravel(), angles.ravel(), len(points)))
    node, neighbour = adjacency.ends.T
    around = np.bincount(node, defect[neighbour], len(points)) / np.maximum(np.bincount(node, None, len(points)), 1)
    return (defect > TIP_DEFECT) & (defect > STANDS_OUT * around) & np.isin(np.arange(len(points)), triangles)


def _pinched(count: int, adjacency: EdgeAdjacency) -> Array:
    """Nodes where sheets touch without sharing an edge."""
    fans = adjacency.fans(adjacency.sharing == 2)
    return np.bincount(adjacency.ends[np.unique(fans, return_index=True)[1], 0], minlength=count) > 1
