"""The reference surface, on which bubbles lie: the input's triangles and creases, cut small to carry the size."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, edge_keys, norm, sides_of
from ...backends import Backend
from ...errors import InputError, place
from ...geometry.space.input_surface import InputSurface
from ...geometry.space.triangles import area_vectors, extent_of, side_lengths
from ...limits import check_node_count
from ..gradation import graded
from ..target_size import TargetSize
from .cones import Cones
from .curvature import COARSEST
from .features import Features
from .refinement import Refinement

ERRORS = (0.05, 0.2)  # of the size, and of the coarse size, that interpolation may make
PROBES = 48  # across the shape, for a function that may dip anywhere
IN_SOLIDS = 2.2  # times those errors, and the least items, for a solid's faces: finishing moves their nodes further
MOST_CUTS = 200  # rounds of bisection
MOST_ITEMS = 30_000_000
SMALLEST = 1e-6  # of the extent: kernels measure in float32

Sampler = Callable[[Array, Array], Array]  # points, and the sizes interpolated there: the true ones


@dataclass(frozen=True)
class ReferenceSurface:
    """Items need not meet side to side. The first nodes are the input surface's."""

    points: Array
    items: Array  # (m, 3); a piece of a crease repeats its last node
    parent: Array  # the input surface's triangle, or its crease, numbered after the triangles
    sizes: Array  # (n, 2): the size, and the most that a coarse mesh may have
    target: Array  # at the input surface's nodes, before features shrank it

    def sizes_at_level(self, level: int) -> Array:
        return np.clip(self.sizes[:, 1], self.sizes[:, 0], 2**level * self.sizes[:, 0])

    def at_level(self, level: int) -> "ReferenceSurface":
        return replace(self, sizes=np.c_[self.sizes_at_level(level), self.sizes[:, 1]])

    def node_estimate(self, level: int = 0) -> float:
        sizes = self.sizes_at_level(level)[self.items]
        density = np.mean(((sizes + sizes[:, [1, 2, 0]]) / 2) ** -2.0, axis=1)
        return float((norm(area_vectors(self.points, self.items)) * density).sum() * 2 / np.sqrt(3))

    def steep_slope(self, share: float) -> float:
        """The size's slope that only this share of the nodes have exceeded."""
        sizes = self.sizes[self.items, 0]
        slopes = np.abs(sizes - sizes[:, [1, 2, 0]]) / np.maximum(side_lengths(self.points, self.items), 1e-300)
        nodes = norm(area_vectors(self.points, self.items)) / sizes.mean(axis=1) ** 2
        return float(np.quantile(slopes.max(axis=1), 1 - share, weights=nodes, method="inverted_cdf"))

    def crease_estimate(self, level: int) -> float:
        """The nodes on creases."""
        ends = self.items[self.items[:, 1] == self.items[:, 2], :2]
        return float(
            (norm(np.diff(self.points[ends], axis=1)[:, 0]) / self.sizes_at_level(level)[ends].mean(axis=1)).sum()
        )


def sizes_at_nodes(surface: InputSurface, target: TargetSize) -> Array:
    sizes = np.minimum(target.at(surface.points), surface.extent)
    _check_not_too_small(surface.points, sizes, surface.extent)
    return sizes


def reference_surface_for(
    backend: Backend, surface: InputSurface, target: TargetSize, features: Features, rules: Refinement
) -> ReferenceSurface:
    def sample(points: Array, _: Array) -> Array:
        size = features.fine.at(backend, points, np.minimum(target.at(points), surface.extent))
        return np.c_[size, np.maximum(features.coarse.at(backend, points, COARSEST * size), size)]

    at_nodes = sizes_at_nodes(surface, target)
    probe = np.inf if target.constant is not None else surface.extent / PROBES
    reference = ReferenceSurface(
        surface.points, surface.items, np.arange(len(surface.items)), sample(surface.points, at_nodes), at_nodes
    )
    reference = _refined(
        reference,
        sample,
        np.r_[features.fine.points, target.hints.reshape(-1, 3)],
        probe,
        IN_SOLIDS if rules.fills else 1,
    )
    reference = _graded(reference, target, rules)
    check_node_count(reference.node_estimate())
    return reference


def shrunk(backend: Backend, reference: ReferenceSurface, cones: Cones) -> ReferenceSurface:
    """Items keep their numbers, and nodes theirs."""

    def sample(points: Array, sizes: Array) -> Array:
        return np.c_[cones.at(backend, points, sizes[:, 0]), sizes[:, 1]]

    return _refined(replace(reference, sizes=sample(reference.points, reference.sizes)), sample, cones.points, np.inf)


def _check_not_too_small(points: Array, sizes: Array, extent: float) -> None:
    if sizes.min() < SMALLEST * extent:
        where = place(points[sizes.argmin()])
        raise InputError(f"the size falls to {sizes.min():.3g} at {where}, too small for this surface; see --tolerance")


def _graded(reference: ReferenceSurface, target: TargetSize, rules: Refinement) -> ReferenceSurface:
    edges = sides_of(reference.items)
    sizes = graded(reference.sizes[:, 0], reference.points, edges, max(rules.grade, rules.feature_grade))
    if target.constant is None and rules.grade < rules.feature_grade:
        sizes = np.minimum(sizes, graded(target.at(reference.points), reference.points, edges, rules.grade))
    return replace(reference, sizes=np.c_[sizes, reference.sizes[:, 1]])


def _refined(
    reference: ReferenceSurface, sample: Sampler, dips: Array, probe: float, slack: float = 1
) -> ReferenceSurface:
    """Bisect items where the size is not linear, those longer than `probe`, and long ones near `dips`."""
    from scipy.spatial import cKDTree

    points = reference.points
    items = reference.items.copy()
    parent = reference.parent
    sizes = reference.sizes
    rows = np.arange(len(items))
    near = cKDTree(dips)
    extent = extent_of(points)
    for _ in range(MOST_CUTS):
        _check_not_too_small(points, sizes[:, 0], extent)
        if len(items) > MOST_ITEMS:
            raise InputError(f"the size varies too finely: following it would take over {MOST_ITEMS:,} triangles")
        lengths = side_lengths(points, items[rows])
        longest = lengths.max(axis=1)
        smallest = sizes[items[rows], 0].min(axis=1)
        worth = longest > np.minimum(slack * smallest, probe)
        rows, turn, longest, smallest = (values[worth] for values in (rows, lengths.argmax(axis=1), longest, smallest))
        if not len(rows):
            break
        ends = np.take_along_axis(items[rows], (turn[:, None] + np.arange(2)) % 3, axis=1)
        _, first, edge = np.unique(edge_keys(ends), return_index=True, return_inverse=True)
        middles = points[ends[first]].mean(axis=1)
        centres = points[items[rows]].mean(axis=1)
        guesses = np.r_[sizes[ends[first]].mean(axis=1), sizes[items[rows]].mean(axis=1)]
        found = sample(np.r_[middles, centres], guesses)
        wrong = np.abs(guesses / found - 1) > slack * np.array(ERRORS)
        wrong = wrong[edge] | wrong[len(middles) :]
        cut = wrong[:, 0] | (wrong[:, 1] & (longest > 2 * sizes[items[rows], 1].min(axis=1))) | (longest > probe)
        long = np.flatnonzero(~cut & (longest > 4 * slack * smallest))
        cut[long] = near.query(centres[long])[0] < 0.5 * longest[long]

        used, number = np.unique(edge[cut], return_inverse=True)
        rows = rows[cut]
        ends = ends[cut]
        added = len(points) + number[:, None]
        points = np.r_[points, middles[used]]
        sizes = np.r_[sizes, found[used]]
        halves = [np.where(items[rows] == end[:, None], added, items[rows]) for end in ends.T]
        items[rows] = halves[0]
        items, parent, rows = (
            np.r_[items, halves[1]],
            np.r_[parent, parent[rows]],
            np.r_[rows, len(items) + np.arange(len(rows))],
        )
    return ReferenceSurface(points, items, parent, sizes, reference.target)
