"""The layers' triangles, and the core that they leave to the bubbles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....arrays import Array, dot, find, pair_keys, ragged
from ....errors import place, warn
from ....geometry import OUTSIDE, Domain
from ....geometry.plane import curves
from ....geometry.plane.chains import ChainEdges, Chains, Outline
from ....geometry.plane.domain import changed
from ....limits import check_node_count
from ....sizing import Layers
from ....sizing.field import SizeField
from ..boundary import spaced_outline
from .counts import layer_counts
from .rays import NO_CARRIER, Rays, cast_rays
from .wall import NO_LAYERS, Wall

FRONT = -1  # in place of a chain of the whole domain
BARE_SHARE = 0.05  # of a wall's edges: with more that have no layer, the user is told


@dataclass(frozen=True)
class Stacks:
    """In the user's coordinates. The core's corners are among `points`, to the last bit."""

    domain: Domain  # the whole
    points: Array
    cells: Array
    regions: Array  # of the cells
    outline: ChainEdges  # on the walls, and on the sides that carry layers
    curved: Array  # (k, 2): the other edges that follow a wall's bend
    middles: Array  # and where their midnodes go
    sources: Array  # for each of the core's chains, the whole's that it is part of, or FRONT
    report: dict[str, dict[str, int]]  # by tag: the least and most layers


def stack_layers(field: SizeField, layers: Sequence[Layers]) -> tuple[Stacks, Domain]:
    """On the nodes that the field puts on the outline, which has all its tips. Also returns the core."""
    domain = field.domain
    spaced = spaced_outline(field)
    wall = Wall(domain, Outline(domain.chains, spaced.chain, spaced.along), layers)
    rays = cast_rays(wall)
    expected = np.zeros(len(wall.edges))
    expected[rays.wedge] = rays.height(np.arange(len(rays.node)), layer_counts(rays))
    rays = cast_rays(wall, expected)
    nodes = _Nodes(rays, layer_counts(rays))
    check_node_count(nodes.counts.sum() + field.node_estimate(), ", most of them in layers")
    points = np.r_[wall.points, rays.at(nodes.ray, nodes.level)]

    cells, strip, rungs = _triangles(rays, nodes)
    first_of_wedge = wall.region[rays.wedge[rays.strips[len(rays.edge) :, 0]]]
    regions = np.r_[wall.region[rays.edge], first_of_wedge]
    curved, middles = _bent_rungs(rays, points, rungs, strip)
    core, sources = _core(rays, nodes, points, regions)
    outline = _outline(rays, nodes)
    return Stacks(domain, points, cells, regions[strip], outline, curved, middles, sources, _report(rays, nodes)), core


class _Nodes:
    """The outline's points come first, and then each ray's nodes from the wall outwards."""

    def __init__(self, rays: Rays, counts: Array) -> None:
        self.counts = counts
        self._base = rays.node
        self.ray, k = ragged(counts)
        self.level = k + 1
        self._before = len(rays.wall.points) + np.cumsum(counts) - counts - 1

    def __call__(self, ray: Array, level: Array) -> Array:
        return np.where(level > 0, self._before[ray] + level, self._base[ray])


def _triangles(rays: Rays, nodes: _Nodes) -> tuple[Array, Array, Array]:
    """Climb each strip's two rays, always by the lower next node. Returns the cells, their strips and upper sides."""
    counts = nodes.counts[rays.strips]
    base = rays.wall.points[rays.node[rays.strips]]
    row, k = ragged(counts.ravel())
    strip = row // 2
    side = row % 2
    leans_ahead = (
        dot(rays.reach[rays.strips].sum(axis=1), base[:, 1] - base[:, 0]) > -1e-6 * rays.width[rays.strips[:, 0]]
    )
    second = side == leans_ahead[strip]  # of two at one height: this gives the shorter diagonal
    order = np.lexsort((second, rays.height(rays.strips[strip, side], k + 1), strip))
    side = side[order]
    climbed = np.cumsum(np.c_[1 - side, side], axis=0) - (np.cumsum(counts, axis=0) - counts)[strip]
    after = nodes(rays.strips[strip], climbed)
    before = nodes(rays.strips[strip], climbed - np.c_[1 - side, side])
    real = before[:, 0] != before[:, 1]  # a fan's rays start at one node
    return np.c_[before, np.where(side, after[:, 1], after[:, 0])][real], strip[real], after[real]


def _bent_rungs(rays: Rays, points: Array, rungs: Array, strip: Array) -> tuple[Array, Array]:
    """Every edge across a strip bulges as the wall under it does, so that thin cells stay as thick throughout."""
    outline = rays.wall.outline
    segment = rays.edge % len(rays.wall.outline.segments)
    bulges = rays.wall.middles[segment] - points[outline.segments[segment]].mean(axis=1)
    bent = np.r_[~outline.chains.straight[outline.owner[segment]], np.zeros(len(rays.strips) - len(segment), bool)]
    rungs = rungs[bent[strip]]
    strip = strip[bent[strip]]
    return rungs, (points[rungs[:, 0]] + points[rungs[:, 1]]) / 2 + bulges[strip]


def _outline(rays: Rays, nodes: _Nodes) -> ChainEdges:
    wall = rays.wall
    outline = rays.wall.outline
    lined = wall.of_chain[outline.owner] != NO_LAYERS
    carried = rays.carrier[nodes.ray] != NO_CARRIER
    ray = nodes.ray[carried]
    level = nodes.level[carried]
    edges = np.c_[nodes(ray, level - 1), nodes(ray, level)]
    chain = wall.chain[rays.carrier[ray]]
    edges = np.where(rays.carrier[ray, None] < len(outline.segments), edges, edges[:, ::-1])
    middles = outline.chains.at(chain, (rays.along(ray, level - 1) + rays.along(ray, level)) / 2)
    return ChainEdges(
        np.r_[outline.segments[lined], edges],
        np.r_[outline.owner[lined], chain],
        np.r_[wall.middles[lined], middles],
    )


def _core(rays: Rays, nodes: _Nodes, points: Array, regions: Array) -> tuple[Domain, Array]:
    """The sides with no layers, less what they carry, and then the strips' tops as sides that are kept."""
    wall = rays.wall
    domain = rays.wall.domain
    old = rays.wall.domain.chains
    ends = old.ends.copy()
    span = np.c_[old.start[:-1], old.start[1:]].astype(float)
    ray = np.flatnonzero((rays.carrier != NO_CARRIER) & (nodes.counts > 0))
    chain = wall.chain[rays.carrier[ray]]
    end = rays.carrier[ray] // len(wall.outline.segments)
    ends[chain, end] = nodes(ray, nodes.counts[ray])
    span[chain, end] = rays.along(ray, nodes.counts[ray])
    bare = np.flatnonzero(wall.of_chain == NO_LAYERS)
    pieces, lengths = old.pieces_within(span[bare])

    front = nodes(rays.strips, nodes.counts[rays.strips])
    regions = regions[front[:, 0] != front[:, 1]]
    front = front[front[:, 0] != front[:, 1]]
    facing = find(pair_keys(front), pair_keys(front[:, ::-1]))  # a line with no layer on either side
    once = (facing < 0) | (front[:, 0] < front[:, 1])
    front = front[once]
    sides = np.c_[regions, np.where(facing < 0, OUTSIDE, regions[facing])][once]

    loose = np.setdiff1d(np.arange(len(old.vertices)), old.ends)
    used = np.union1d(np.r_[ends[bare], front], loose)
    chains = Chains(
        points[used],
        np.r_[pieces, curves.lines(*points[front.T])],
        np.r_[0, np.cumsum(np.r_[lengths, np.ones(len(front), int)])],
        np.asarray(np.searchsorted(used, np.r_[ends[bare], front])),
        np.r_[old.straight[bare], np.ones(len(front), bool)],
    )

    def among_bare(chosen: Array) -> Array:
        return np.flatnonzero(np.isin(bare, chosen))

    core = changed(
        domain,
        chains=chains,
        sides=np.r_[domain.sides[bare], sides],
        tags={name: among_bare(domain.tags[name]) for pair in domain.periods for name in pair},
        kept=np.r_[among_bare(domain.kept), len(bare) + np.arange(len(front))],
        fixed=points[loose],
        cracks=among_bare(domain.cracks),
    )
    return core, np.r_[bare, np.full(len(front), FRONT)]


def _report(rays: Rays, nodes: _Nodes) -> dict[str, dict[str, int]]:
    wall = rays.wall
    report = {}
    counts = nodes.counts[rays.strips[: len(rays.edge)]].max(axis=1)
    for k, layers in enumerate(wall.layers):
        own = wall.of_edge[rays.edge] == k
        if not own.any():
            continue
        report[layers.tag] = {"least": int(counts[own].min()), "most": int(counts[own].max())}
        bare = rays.edge[own & (counts == 0)]
        if len(bare) > BARE_SHARE * own.sum():
            warn(
                f"{len(bare) / own.sum():.0%} of the edges of {layers.tag!r} have no layer, as near "
                f"{place(wall.points[wall.edges[bare[0], 0]])}: a first height of {layers.first:g} is too much for "
                "the size or the room there"
            )
    return report
