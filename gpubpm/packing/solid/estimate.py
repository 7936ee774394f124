"""How many nodes a solid will get, and for which rules, before any is placed."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, norm
from ...backends import Backend
from ...geometry.normalisation import Normalisation
from ...geometry.space.triangles import area_vectors
from ...sizing.field import CELL_AREA
from ...sizing.surface.refinement import Rule
from ..probes import Probes
from .field import BCC_DENSITY, OCTANTS
from .planning import Sizing

LEAF_WIDTH = 2.0  # sizes: cubes are halved down to this
FIRST_DEPTH = 4  # halvings that are always made, so that a plain solid has enough samples
MOST_DEPTH = 20  # halvings: a millionth of the extent
SAMPLES = 10_000  # on the faces
AMPLE_CUBES = 10_000  # of more, only a share is halved, and those count for the rest
ON_SLOPES = 0.85  # of the nodes that features add: crystals leave gaps between their bands
ON_FACES = 0.55  # of a face's nodes: the others stand for the inner nodes that it displaces


class Estimate(NamedTuple):
    nodes: dict[Rule, float]  # those that the size asks for, and those that each rule adds

    @property
    def total(self) -> float:
        return sum(self.nodes.values())

    def __str__(self) -> str:
        rule = max(self.nodes, key=lambda rule: self.nodes[rule])
        share = self.nodes[rule] / self.total
        rounded = float(f"{self.total:.2g}")
        return f"about {rounded:,.0f} nodes, {share:.0%} of them for {rule.words} (see {rule.remedy})"


def estimate_of(backend: Backend, sizing: Sizing) -> Estimate:
    backend = backend.for_small_work
    nodes = _on_faces(backend, sizing) + _inside(backend, sizing)
    nodes[Rule.SIZE + 1 :] *= ON_SLOPES
    return Estimate({rule: float(nodes[rule]) for rule in Rule})


def _on_faces(backend: Backend, sizing: Sizing) -> Array:
    """By the sizes at points that are spread evenly over the area."""
    surface = sizing.body.surface
    ends = np.cumsum(norm(area_vectors(surface.points, surface.triangles)))
    rows = np.searchsorted(ends, (np.arange(SAMPLES) + 0.5) / SAMPLES * ends[-1])
    weights = np.random.default_rng(0).dirichlet(np.ones(3), SAMPLES)
    points = np.einsum("nk,nkd->nd", weights, surface.points[surface.triangles[rows]])
    target = np.minimum(sizing.target.at(points), surface.extent)
    sizes, rules = sizing.features.fine.with_rules_at(backend, points, target)
    at_size_one = ON_FACES * ends[-1] / SAMPLES / (2 * CELL_AREA)
    return _by_rule(at_size_one / target**2, at_size_one / sizes**2, rules)


def _by_rule(asked: Array, needed: Array, rules: Array) -> Array:
    nodes = np.bincount(rules, needed - asked, len(Rule)).astype(float)
    nodes[Rule.SIZE] += asked.sum()
    return nodes


def _inside(backend: Backend, sizing: Sizing) -> Array:
    """By the sizes at random points in the leaves of an octree."""
    body = sizing.body
    normalisation = Normalisation.of(sizing.body.surface.points)
    probes = Probes(
        backend, normalisation.unit(body.surface.points), body.surface.triangles, body.sides[body.surface.patch]
    )
    random = np.random.default_rng(0)
    largest = min(float(sizing.target.at(body.surface.points).max()), body.surface.extent)
    cones = sizing.features.fine
    nodes = np.zeros(len(Rule))
    centres = np.zeros((1, 3))
    half = 1.0
    weight = 1.0
    for depth in range(MOST_DEPTH):
        points = centres + half * random.uniform(-1, 1, centres.shape)
        is_inside = probes.regions(points) >= 0
        is_touched = is_inside.copy()
        is_touched[~is_inside] = probes.is_within(centres[~is_inside], half * np.sqrt(3))
        target = np.full(len(points), largest)  # the user's size may mean nothing outside
        target[is_inside] = np.minimum(sizing.target.at(normalisation.world(points[is_inside])), body.surface.extent)
        width = 2 * half * normalisation.scale
        at_centres = cones.at(backend, normalisation.world(centres), target)
        is_split = is_touched & ((width > LEAF_WIDTH * at_centres) | (depth < FIRST_DEPTH))

        leaves = np.flatnonzero(is_inside & ~is_split)
        sizes, rules = cones.with_rules_at(backend, normalisation.world(points[leaves]), target[leaves])
        at_size_one = weight * BCC_DENSITY * width**3
        nodes += _by_rule(at_size_one / target[leaves] ** 3, at_size_one / sizes**3, rules)
        if not is_split.any():
            break
        half /= 2
        centres = (centres[is_split, None] + half * OCTANTS).reshape(-1, 3)
        if len(centres) > AMPLE_CUBES:
            weight *= len(centres) / AMPLE_CUBES
            centres = centres[np.sort(random.choice(len(centres), AMPLE_CUBES, replace=False))]
    return nodes
