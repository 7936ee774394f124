"""Free a body's input surface of the curves that would force tiny or flat cells, and that no tag or region needs.

The faces stay where they are. A narrow one joins its neighbour's patch, so that triangles may lie across both.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array, classes, components, edge_keys, find, norm, pair_keys
from .body import Body
from .edges import held_creases
from .input_surface import CREASE_ANGLE, InputSurface, input_surface_of
from .repair import has_repeated_node
from .triangles import angle_between, area_vectors

MOST_PASSES = 8  # slivers may lie side by side
STEP = 0.5  # of a sliver's greatest width: the highest step that triangles may lie across
RIM = np.radians(120)  # a sliver across which the surface turns further is the rim of a wall, or the floor of a slot
SMOOTH = np.radians(25)  # faces that meet at less are tangent
CUSP = np.radians(20)  # a face's corner that is sharper goes, if one of its sides is tangent
TAG_SHARE = 0.005  # of a tag's area: a smaller face may join it or leave it
SHORT = 0.25  # of a sliver's greatest width: a shorter curve shrinks to a point


def defeatured(body: Body, widths: Array) -> Body:
    """`widths`: for each triangle, the width under which its face is a sliver."""
    surface = body.surface
    if not len(surface.creases):
        return body
    held = surface.creases[held_creases(body)]
    borders = _Borders(body, widths, held)
    for _ in range(MOST_PASSES):
        if not borders.merge(borders.at_slivers()):
            break
    for _ in range(MOST_PASSES):
        if not borders.merge(borders.at_cusps()):
            break
    surface = borders.surface()
    is_held = np.isin(surface.triangles, held).any(axis=1)
    surface, rows = _without_short_curves(surface, np.where(is_held, 0, SHORT * widths))
    if surface is body.surface:
        return body
    return replace(body, surface=surface, geometry=body.geometry.for_triangles(rows))


class _Borders:
    """The creases between patches, while those merge. A merged patch has the number of one of its parts."""

    def __init__(self, body: Body, widths: Array, held: Array) -> None:
        """`held`: the (k, 2) creases that must stay."""
        surface = self.given = body.surface
        adjacency = self.adjacency = surface.adjacency
        self.patch = surface.patch
        self.widths = widths
        self.areas = norm(area_vectors(surface.points, surface.triangles))
        self.lengths = norm(np.diff(surface.points[adjacency.nodes], axis=1)[:, 0])
        self.bends = adjacency.bends(surface.points, surface.triangles)
        self.is_crease = surface.is_crease(adjacency.nodes)
        self.is_held = np.isin(edge_keys(adjacency.nodes), edge_keys(held))
        self.sides = body.sides

        tags = [np.flatnonzero(np.isin(surface.group, groups)) for groups in body.tags.values()]
        self.tagging = classes(len(surface.group), tags)
        self.spare_area = np.full(len(surface.group), np.inf)  # that each patch's tags may gain or lose
        patch_areas = self._sum(self.areas)
        for patches in tags:
            self.spare_area[patches] = np.minimum(self.spare_area[patches], TAG_SHARE * patch_areas[patches].sum())

    def _sum(self, of_triangles: Array) -> Array:
        return np.bincount(self.patch, of_triangles, len(self.given.group))

    def _sum_over_sides(self, of_edges: Array) -> Array:
        return self._sum(of_edges[self.adjacency.edge].reshape(-1, 3).sum(axis=1))

    def _neighbours(self) -> tuple[Array, Array, Array]:
        """(k, 2) ordered pairs of patches that may merge; the length of their border; and its mean bend."""
        adjacency = self.adjacency
        pairs = self.patch[np.c_[adjacency.first, adjacency.last] // 3]
        edges = np.flatnonzero((pairs[:, 0] != pairs[:, 1]) & (adjacency.sharing == 2))
        edges = edges[adjacency.ends[adjacency.first[edges], 0] == adjacency.ends[adjacency.last[edges], 1]]
        keys, which = np.unique(pair_keys(np.r_[pairs[edges], pairs[edges, ::-1]]), return_inverse=True)
        lengths = np.bincount(which, np.tile(self.lengths[edges], 2), len(keys))
        bends = np.bincount(which, np.tile((self.lengths * np.abs(self.bends))[edges], 2), len(keys))
        one = keys >> 32
        other = keys & 0xFFFFFFFF
        is_spare = self._sum(self.areas)[one] < np.minimum(self.spare_area[one], self.spare_area[other])
        may = (self.sides[one] == self.sides[other]).all(axis=1) & (
            (self.tagging[one] == self.tagging[other]) | is_spare
        )
        may &= np.bincount(which, np.tile(self.is_held[edges], 2), len(keys)) == 0
        return np.c_[one, other][may], lengths[may], (bends / np.maximum(lengths, 1e-300))[may]

    def at_slivers(self) -> Array:
        """Pairs of a sliver and a wider neighbour, the best first."""
        areas = self._sum(self.areas)
        perimeters = self._sum_over_sides(self.lengths * self.is_crease)
        width = 2 * areas / np.maximum(perimeters, 1e-12 * self.given.extent)
        allowed = self._sum(self.areas * self.widths) / np.maximum(areas, 1e-300)
        turn = 2 * self._sum_over_sides(self.lengths * self.bends * np.where(self.is_crease, 1, 0.5))
        is_sliver = (width < allowed) & (np.abs(turn) < RIM * perimeters)

        pairs, lengths, bends = self._neighbours()
        narrow, wide = pairs.T
        step = width[narrow] * np.sin(np.minimum(bends, np.pi / 2))
        may = is_sliver[narrow] & (step < STEP * allowed[narrow]) & (bends < RIM)
        may &= (width[wide] > width[narrow]) | ((width[wide] == width[narrow]) & (wide > narrow))
        may &= lengths > perimeters[narrow] / 8  # not across a strip's end
        return pairs[may][np.argsort(((1 + 2 * bends) / np.maximum(lengths, 1e-300))[may], kind="stable")]

    def at_cusps(self) -> Array:
        """Pairs of a patch with a sharp corner, and the neighbour that it is tangent to there."""
        adjacency = self.adjacency
        points = self.given.points
        at = points[self.given.triangles]
        angles = angle_between(at[:, [1, 2, 0]] - at, at[:, [2, 0, 1]] - at).ravel()
        fan = adjacency.fans(~self.is_crease)
        is_cusp = (np.bincount(fan, angles) < CUSP)[fan]  # of each corner, which is also the side that leaves it
        touches_cusp = is_cusp | is_cusp.reshape(-1, 3)[:, [1, 2, 0]].ravel()
        sides = np.flatnonzero(touches_cusp & self.is_crease[adjacency.edge])
        across = (adjacency.first + adjacency.last)[adjacency.edge[sides]] - sides
        is_paired = adjacency.sharing[adjacency.edge[sides]] == 2
        found = self.patch[np.c_[sides, across][is_paired] // 3]

        pairs, _, bends = self._neighbours()
        may = np.isin(pair_keys(pairs), pair_keys(found)) & (bends < SMOOTH)
        return pairs[may][np.argsort(bends[may], kind="stable")]

    def merge(self, pairs: Array) -> bool:
        """Each patch joins the first that it is paired with, unless that one joins another now. False if none did."""
        target = np.arange(len(self.given.group))
        is_target = np.zeros(len(target), bool)
        for patch, other in pairs[np.sort(np.unique(pairs[:, 0], return_index=True)[1])].tolist():
            if not is_target[patch] and target[other] == other:
                target[patch] = other
                is_target[other] = True
        one = self.patch[self.adjacency.first // 3]
        other = self.patch[self.adjacency.last // 3]
        is_dissolved = (one != other) & (
            (target[one] == other) | (target[other] == one) | (target[one] == target[other])
        )
        is_ridge = np.abs(self.bends) > RIM
        self.is_crease = self.is_crease & ~(is_dissolved & (self.adjacency.sharing == 2) & ~is_ridge & ~self.is_held)
        self.patch = target[self.patch]
        return bool(is_target.any())

    def surface(self) -> InputSurface:
        """Corners stay, but for those where a curve that has gone met another."""
        given = self.given
        kept = self.adjacency.nodes[self.is_crease]
        if len(kept) == len(given.creases):
            return given
        curve = given.curve[find(edge_keys(given.creases), edge_keys(kept))]
        is_touched = np.isin(kept, self.adjacency.nodes[given.is_crease(self.adjacency.nodes) & ~self.is_crease])
        count = given.curve.max() + 1
        crease, end = np.nonzero(is_touched)
        marks = components(count + len(given.points), curve[crease], count + kept[crease, end])[curve]
        return input_surface_of(given.points, given.triangles, given.group[self.patch], kept, marks, CREASE_ANGLE)


def _without_short_curves(surface: InputSurface, shortest: Array) -> tuple[InputSurface, Array]:
    """Collapse the edges of short curves, where that keeps the topology. Returns the old row of each triangle too."""
    rows = np.arange(len(surface.triangles))
    limit = np.full(len(surface.points), np.inf)
    np.minimum.at(limit, surface.triangles, shortest[:, None])
    for _ in range(MOST_PASSES):
        lengths = np.where(surface.ends_a_strip(), np.inf, surface.curve_lengths())  # a layer keeps its thickness
        is_open = np.bincount(surface.curve, np.isin(surface.creases, surface.corners).sum(axis=1)) == 2
        short = surface.creases[is_open[surface.curve] & (lengths[surface.curve] < limit[surface.creases].min(axis=1))]
        leader = _collapses(surface, short)
        triangles = leader[surface.triangles]
        sound = ~has_repeated_node(triangles)
        if sound.all():
            break
        rows = rows[sound]
        group = surface.group[surface.patch[sound]]
        surface = input_surface_of(surface.points, triangles[sound], group, leader[surface.creases], surface.curve, 180)
    return surface, rows


def _collapses(surface: InputSurface, edges: Array) -> Array:
    """For each node, the one that it goes into. No two of the edges that are taken touch one triangle."""
    leader = np.arange(len(surface.points))
    near = surface.triangles[np.isin(surface.triangles, edges).any(axis=1)]
    stars: dict[int, list[set[int]]] = {node: [] for node in np.unique(edges).tolist()}
    for triangle in near.tolist():
        for node in set(triangle) & stars.keys():
            stars[node].append(set(triangle) - {node})
    valence = np.bincount(surface.creases.ravel(), minlength=len(leader))
    is_busy = np.zeros(len(leader), bool)
    for ends in edges.tolist():
        gone, kept = sorted(ends, key=lambda node: valence[node])
        rings = [set.union(*stars[node]) for node in (gone, kept)]
        wings = {node for pair in stars[gone] if kept in pair for node in pair} - {kept}
        is_pillow = any(pair in stars[kept] for pair in stars[gone])
        pinches_a_curve = any(surface.is_crease(np.array([(wing, gone), (wing, kept)])).all() for wing in wings)
        if is_busy[ends].any() or rings[0] & rings[1] != wings or is_pillow or pinches_a_curve:
            continue
        leader[gone] = kept
        is_busy[list(rings[0] | rings[1])] = True
    return leader
