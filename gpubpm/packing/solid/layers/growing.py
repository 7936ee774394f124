"""Grow the stacks: aim them, smooth their directions, and lower them until all their cells are sound and clear."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....arrays import Array, dot, norm
from ....backends import Backend
from ....backends.constants import FIXED, FOLDED_STACK, POOR_STACK
from ....errors import MeshingError, place, warn
from ....geometry.space.body import Body
from ....geometry.space.triangles import area_vectors, unit
from ....hints import Json
from ....limits import check_node_count
from ....sizing.layers import Layers, levels_within
from ...bvh import closest_points, crossing, crossing_triangles
from ...probes import Probes
from ..boundary_mesh import BoundaryMesh, in_world
from ..fixed_points import inner_fixed_points
from ..held_faces import holding, mean_edge_lengths, stitched
from .counts import counts_for, rises
from .sides import core_boundary
from .stacks import Stacks, WallLayers
from .wall import Wall

LEAST_VISIBILITY = 0.03  # a node that its triangles see worse gets no stack
MOST_LIFT = 1.5  # at a sharp edge, a stack is at most so many times as long as it is high
FIRST_SWEEPS = 24
SWEEPS = 8
MOST_ROUNDS = 60
CAREFUL_ROUNDS = 12  # in which poor cells are lowered too, and not only unsound ones
LOWERING = 0.72
GAP_SHARE = 0.33  # of the distance to the face opposite
TOP_GAP = 0.5  # of the lesser of a stack's height and width: the least room over it
SHARPEST_WEDGE = np.radians(110)  # the most that the tops may bend towards each other
POOR_FROM = 0.25  # widths: a lower stack is as poor as its wall makes it
LEAST_HEIGHT = 1e-3  # of the lesser of the wanted height and the width: a lower stack goes
CROSSING_REACH = 2.0  # sizes
THIN_FIRST = 0.9  # of the first height: a thinner one gets a warning


def with_layers(
    backend: Backend, body: Body, boundary: BoundaryMesh, layers: Sequence[Layers]
) -> tuple[BoundaryMesh, WallLayers]:
    """The boundary of the core, in which the layers' tops are held; and the layers."""
    wall = Wall(body, boundary, layers)
    growth = _Growth(backend, wall)
    for done in range(MOST_ROUNDS):
        stacks = growth.stacks()
        core, tangled = core_boundary(wall, stacks.tops)
        is_unsound, is_poor = growth.faults(stacks, core, tangled)
        is_lowered = is_unsound | (is_poor & (stacks.heights > POOR_FROM * wall.widths) & (done < CAREFUL_ROUNDS))
        is_lowered &= stacks.counts > 0
        if not is_lowered.any():
            check_node_count(stacks.counts.sum(), advice="ask for fewer layers, or a larger size")
            return _held(backend, wall, core), _layers_in_world(wall, stacks)
        growth.lower(is_lowered, LOWERING if done < 2 * CAREFUL_ROUNDS else LOWERING**4)
    where = place(wall.normalisation.world(boundary.xyz[is_lowered.argmax()]))
    raise MeshingError(f"the wall layers cannot be fitted near {where}; a smaller size there may help")


class _Growth:
    def __init__(self, backend: Backend, wall: Wall) -> None:
        self.backend = backend
        self.wall = wall
        self.bundle = wall.on(backend)
        count = len(wall.is_on)
        aims = backend.empty((count, 3), np.float64)
        self.seen = backend.empty((count, 3), np.float64)
        backend.kernels.aim_stacks(count, self.bundle, aims=aims, seen=self.seen)
        self.aims = self._tied(backend.download(aims))
        least, mean, hollowness = backend.download(self.seen).T
        self.lengths = self._least_of_ties(np.minimum(1 / np.maximum(mean, 1e-9), MOST_LIFT))
        # In a hollow the tops must meet; round a ridge they are rounded off.
        self.top_lengths = self._least_of_ties(np.where(hollowness > 0, self.lengths, 1))
        self.directions = self.aims
        self.heights = np.where(wall.is_pinned | (least < LEAST_VISIBILITY), 0, wall.wanted_heights)
        self.heights = np.minimum(self.heights, GAP_SHARE * self._room())
        self.heights[self._near_crossings()] = 0
        self._smooth(FIRST_SWEEPS)

    def _least_of_ties(self, values: Array) -> Array:
        leader = self.wall.ties.leader
        least = values.copy()
        np.minimum.at(least, leader, values)
        return least[leader]

    def _tied(self, directions: Array) -> Array:
        """Periodic copies get their mean."""
        leader, rotations, turn, _ = self.wall.ties
        if len(rotations) == 1:
            return directions
        sums = np.zeros(directions.shape)
        np.add.at(sums, leader, (directions[:, None] @ rotations[turn])[:, 0])
        return (rotations[turn] @ unit(sums)[leader, :, None])[..., 0]

    def _room(self) -> Array:
        """(n): how far each stack could go, to the face opposite or to a point that must be a node."""
        from scipy.spatial import cKDTree

        wall = self.wall
        boundary = wall.boundary
        probes = Probes(self.backend, boundary.xyz, boundary.triangles, wall.body.sides[boundary.patch])
        centres = boundary.xyz[wall.triangles].mean(axis=1)
        directions = unit(self.aims[wall.triangles].mean(axis=1))
        hit, distances = probes.hits(centres, directions, 1e-9, 4.0)
        is_side = np.isin(boundary.patch[hit], wall.guide[wall.guide >= 0])
        distances = np.where((hit < 0) | (is_side & (dot(probes.normals[hit], directions) < 0.7)), np.inf, distances)
        points = np.r_[inner_fixed_points(wall.body), boundary.xyz[wall.is_corner & ~wall.is_on]]
        room = 2 * cKDTree(points).query(boundary.xyz)[0] / self.top_lengths
        np.minimum.at(room, wall.triangles, distances[:, None])
        return room

    def _near_crossings(self) -> Array:
        """Flags of the nodes round triangles that cross, which the core's cells sort out in their own way."""
        from scipy.spatial import cKDTree

        boundary = self.wall.boundary
        is_near = np.zeros(len(boundary.xyz), bool)
        is_near[boundary.triangles[crossing_triangles(self.backend, boundary.xyz, boundary.triangles)]] = True
        if is_near.any():
            distances = cKDTree(boundary.xyz[is_near]).query(boundary.xyz)[0]
            is_near = distances < CROSSING_REACH * boundary.size
        return is_near

    def _smooth(self, sweeps: int) -> None:
        backend = self.backend
        aims = backend.share(self.aims, np.float64)
        stacks = backend.upload(np.c_[self.directions, self._least_of_ties(self.heights)], np.float64)
        following = stacks.copy()
        for _ in range(sweeps):
            backend.kernels.smooth_stacks(
                len(self.aims), self.bundle, aims=aims, seen=self.seen, stacks=stacks, next=following
            )
            stacks, following = following, stacks
        found = backend.download(stacks)
        self.directions = self._tied(found[:, :3])
        self.heights = self._least_of_ties(found[:, 3])

    def lower(self, is_lowered: Array, factor: float) -> None:
        wall = self.wall
        self.heights = np.where(is_lowered, factor * self.heights, self.heights)
        self.heights[self.heights < LEAST_HEIGHT * np.minimum(wall.wanted_heights, wall.widths)] = 0
        self._smooth(SWEEPS)

    def stacks(self) -> Stacks:
        wall = self.wall
        bases = wall.boundary.xyz
        tops = self._on_guides(bases + (self.heights * self.top_lengths)[:, None] * self.directions)
        lifts = self.lengths[:, None] * self.aims
        return Stacks(
            bases,
            lifts,
            tops,
            self.heights,
            wall.firsts,
            wall.growths,
            self._least_of_ties(counts_for(wall, self.heights)),
        )

    def _on_guides(self, tops: Array) -> Array:
        """A top that has slid off a curved face or curve goes back onto it."""
        wall = self.wall
        rows = np.flatnonzero((wall.guide >= 0) & (self.heights > 0))
        if len(rows):
            bvh = wall.boundary.reference(wall.body, wall.normalisation).bvh(self.backend)
            reach = self.heights[rows] + wall.widths[rows]
            snapped = closest_points(self.backend, bvh, tops[rows], wall.guide[rows], reach)[0]
            is_off = norm(snapped - tops[rows]) > 1e-4 * wall.widths[rows]
            tops[rows[is_off]] = snapped[is_off]
        return tops

    def faults(self, stacks: Stacks, core: BoundaryMesh, tangled: Array) -> tuple[Array, Array]:
        """Flags of the nodes whose stacks are unsound, and of those that are poor."""
        wall = self.wall
        is_unsound = np.zeros(len(wall.is_on), bool)
        is_poor = np.zeros(len(wall.is_on), bool)
        faults = stacks.faults(self.backend, wall.triangles)
        is_unsound[wall.triangles[faults == FOLDED_STACK]] = True
        is_poor[wall.triangles[faults == POOR_STACK]] = True
        is_unsound[tangled] = True
        if len(tangled):
            return is_unsound, is_poor
        probes = Probes(self.backend, core.xyz, core.triangles, wall.body.sides[core.patch])
        is_unsound[self._near(core, crossing(self.backend, probes.bvh), stacks)] = True
        normals = unit(area_vectors(core.xyz, wall.triangles))
        hit, distances = probes.hits(core.xyz[wall.triangles].mean(axis=1), normals, 1e-9, 4.0)
        is_buried = (hit >= 0) & (dot(probes.normals[hit], normals) < 0) & (probes.sides[hit, 1] < 0)
        is_unsound[wall.triangles[is_buried]] = True
        is_unsound[core.triangles[hit[is_buried]]] = True
        wanted = TOP_GAP * np.minimum(stacks.heights, wall.widths)[wall.triangles].mean(axis=1)
        is_poor[wall.triangles[(hit >= 0) & (distances < wanted)]] = True
        is_poor[wall.edges.nodes[wall.edges.bends(core.xyz, wall.triangles) < -SHARPEST_WEDGE]] = True
        return is_unsound, is_poor

    def _near(self, core: BoundaryMesh, crossed: Array, stacks: Stacks) -> Array:
        """The stacks to lower for some triangles that cross others: their own, and those whose tops lie on them."""
        from scipy.spatial import cKDTree

        if not len(crossed):
            return crossed
        corners = core.xyz[core.triangles[crossed]]
        raised = np.flatnonzero(stacks.counts > 0)
        radii = norm(corners - corners.mean(axis=1, keepdims=True)).max(axis=1)
        found = cKDTree(stacks.tops[raised]).query_ball_point(corners.mean(axis=1), 1.5 * radii)
        return raised[np.concatenate(found).astype(int)]


def _held(backend: Backend, wall: Wall, core: BoundaryMesh) -> BoundaryMesh:
    sizes = np.where(wall.is_on, mean_edge_lengths(core.xyz, wall.triangles), core.size)
    core = replace(core, size=sizes)
    body = wall.body
    if body.extras.periods:  # the faces that were triangulated anew must be copies again
        periodic = replace(body, extras=replace(body.extras, kept=()))
        core = replace(stitched(backend, periodic, core), column=core.column)
    return holding(body, core, np.r_[wall.patches, body.patches_of(*body.extras.held_tags)])


def _layers_in_world(wall: Wall, stacks: Stacks) -> WallLayers:
    boundary = wall.boundary
    normalisation = wall.normalisation
    nodes = np.flatnonzero(wall.is_on)
    nodes = nodes[np.argsort(wall.ties.leader[nodes], kind="stable")]
    row = np.zeros(len(wall.is_on), int)
    row[nodes] = np.arange(len(nodes))
    report = {each.tag: _report(wall, stacks, each) for each in wall.layers}
    stacks = stacks._replace(
        bases=in_world(wall.body, stacks.bases, boundary.classification),
        tops=normalisation.world(stacks.tops),
        heights=normalisation.scale * stacks.heights,
        firsts=normalisation.scale * stacks.firsts,
    )
    classification = np.c_[boundary.classification, np.where(wall.guide < 0, FIXED, wall.guide)]
    return WallLayers(stacks.taken(nodes), row[wall.triangles], wall.patches, classification[nodes], report)


def _report(wall: Wall, stacks: Stacks, layers: Layers) -> Json:
    """With a warning if some of them did not fit."""
    triangles = wall.triangles_of(layers.tag)
    areas = norm(area_vectors(stacks.bases, triangles))
    if not len(areas):
        return {"least": 0, "most": 0, "coverage": 0.0, "complete": 0.0}
    counts = stacks.counts[triangles].min(axis=1)
    asked = layers.count or levels_within(wall.firsts, wall.growths, wall.wanted_heights)[triangles].min(axis=1)
    is_thin = ~(rises(wall, stacks.heights, stacks.counts, 1) >= THIN_FIRST * wall.firsts)[triangles].all(axis=1)
    is_short = is_thin | (counts < (layers.count or 1))
    if is_short.any():
        worst = np.where(is_short, counts, np.inf).argmin()
        where = place(wall.normalisation.world(stacks.bases[triangles[worst]].mean(axis=0)))
        warn(
            f"the layers on {layers.tag!r} do not fit on {areas @ is_short / areas.sum():.2%} of its area, "
            f"as at {where}; there they are thinner or fewer than asked"
        )
    return {
        "least": int(counts.min()),
        "most": int(counts.max()),
        "coverage": float(areas @ (counts > 0) / areas.sum()),
        "complete": float(areas @ (counts >= asked) / areas.sum()),
    }
