"""The size inside a solid, in normalised coordinates: the user's, lowered near small triangles and steep changes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends.programs import Code, code_for_least
from ...errors import InputError, place
from ...geometry.normalisation import Normalisation
from ...geometry.space.triangles import cone_volumes
from ...limits import check_divisible
from ...sizing.surface.cones import Cones
from ...sizing.surface.reference_surface import SMALLEST
from ...sizing.surface.refinement import Refinement
from ...sizing.target_size import TargetSize
from ..probes import Probes
from .boundary_mesh import BoundaryMesh
from .dips import dips_of

OCTANTS = 2.0 * np.argwhere(np.ones((2, 2, 2))) - 1
CUBE_STEPS = np.array([1 << 42, 1 << 21, 1])  # from a cube's place in its level to one number
LEAF_WIDTH = 5.0  # sizes: the survey's cubes are halved down to this
SURE_DEPTH = 3  # halvings that are always made
OPAQUE_DEPTH = 5  # the same for a user's function, which may dip anywhere
MOST_DEPTH = 22  # a cube's key has 21 bits for each axis
AMPLE_CUBES = 250_000  # of more, only those are halved
UNEVEN = 0.05  # over which the size changes by this share
SURVEY_DOUBT = 8.0  # a coarse level may be this far out in its count
STEEP = 1.2  # times the grade
DIP_REACHES = (1, 4, 16, 64)  # sizes from the bottom of a dip, at which its slope is probed
SHRUNK = 0.95  # of the target size: a smaller bubble on a face shrinks those near it
LARGEST = 2.0  # the unit box's width
IDENTITY = Normalisation(np.zeros(3), 1.0)  # for what lies in it already
BCC_DENSITY = 1.575
HEAVIEST = 3.0  # the memory of a bubble that is triangulated, over that of an implicit node
ACTIVE_RINGS = 4  # of bubbles under the faces, which are triangulated
ACTIVE_SLOPE = 0.07  # on this slope, bands are too thin for any bubble to stay implicit


class Leaves(NamedTuple):
    """The cubes of an octree whose centres lie inside."""

    centres: Array  # (n, 3)
    widths: Array  # (n), as are the rest
    sizes: Array
    slopes: Array
    asked_slopes: Array  # those of the user's size, where that is the one that counts

    @property
    def nodes(self) -> Array:
        return BCC_DENSITY * (self.widths / self.sizes) ** 3


@dataclass
class SolidSizeField:
    normalisation: Normalisation
    target: TargetSize
    caps: Array  # the most in each region, in the user's lengths
    probes: Probes
    boundary: BoundaryMesh
    grade: float
    cones: list[Cones] = field(default_factory=list)
    slope: float = 0.0  # a bound on the size's
    asked_slope: float = 0.0  # and on that of the user's alone
    span: tuple[float, float] = (0.0, 0.0)  # the least and greatest size
    leaves: Leaves = field(default_factory=lambda: Leaves(np.zeros((0, 3)), *np.zeros((4, 0))))

    @cached_property
    def node_estimate(self) -> float:
        """Once the leaves are set."""
        boundary = self.boundary
        is_outer = self.probes.sides[:, 1] < 0
        volume = cone_volumes(boundary.xyz, boundary.triangles, np.zeros(3)) @ is_outer
        missed = max(volume - (self.leaves.widths**3).sum(), 0)  # walls may pass between the leaves' centres
        return float(self.leaves.nodes.sum() + BCC_DENSITY * missed / boundary.size.max() ** 3) + len(boundary.xyz) / 2

    def weight(self) -> float:
        """The memory of a node, over that of one in the plane. Those near faces and changes of size weigh most."""
        active = ACTIVE_RINGS * len(self.boundary.xyz) + self.leaves.nodes @ np.minimum(
            self.leaves.slopes / ACTIVE_SLOPE, 1
        )
        return 1 + (HEAVIEST - 1) * min(float(active) / self.node_estimate, 1)

    def load(self) -> float:
        """The number of nodes in the plane that would take as much memory."""
        return self.weight() * self.node_estimate

    def asked(self, points: Array, regions: Array) -> Array:
        """The user's size, at points in these regions."""
        if not len(points):
            return np.zeros(0)
        sizes = (
            np.minimum(self.target.at(self.normalisation.world(points)), self.caps[regions]) / self.normalisation.scale
        )
        return np.minimum(sizes, LARGEST)

    def asked_at(self, points: Array) -> Array:
        """The user's size, and infinity outside."""
        regions = self.probes.regions(points)
        sizes = np.full(len(points), np.inf)
        sizes[regions >= 0] = self.asked(points[regions >= 0], regions[regions >= 0])
        return sizes

    def inside(self, points: Array, regions: Array) -> Array:
        return self.under_cones(points, self.asked(points, regions))

    @property
    def least_asked(self) -> float:
        """A bound on the user's size."""
        return min(min(self.target.constant or 0.0, float(self.caps.min())) / self.normalisation.scale, LARGEST)

    @cached_property
    def code(self) -> Code | None:
        """The user's size for kernels, if it is a formula that they can evaluate."""
        if self.target.constant is not None or not self.target.formulas:
            return None
        return code_for_least(self.target.formulas, self.normalisation)

    @property
    def is_known_outside(self) -> bool:
        return self.target.constant is not None and self.target.constant <= self.caps.min()

    def under_cones(self, points: Array, sizes: Array) -> Array:
        for cones in self.cones:
            sizes = cones.at(self.probes.backend, points, sizes)
        return sizes

    def around(self, points: Array, regions: Array) -> Array:
        """A user's size may mean nothing outside, so a point there has that of the nearest bubble on a face."""
        if self.is_known_outside:
            return self.inside(points, np.maximum(regions, 0))
        sizes = np.empty(len(points))
        out = regions < 0
        sizes[~out] = self.inside(points[~out], regions[~out])
        sizes[out] = self.boundary.size[self.boundary.nearest(points[out])]
        return sizes


def surveyed(
    normalisation: Normalisation,
    target: TargetSize,
    caps: Array,
    probes: Probes,
    boundary: BoundaryMesh,
    features: Cones,
    rules: Refinement,
) -> SolidSizeField:
    found = SolidSizeField(normalisation, target, caps, probes, boundary, rules.grade)
    on_faces = _cones_on_faces(found, features)
    if len(on_faces.sizes):
        found.cones.append(on_faces)
    hints = normalisation.unit(target.hints.reshape(-1, 3))
    hints = np.r_[hints, dips_of(found.asked_at)] if target.opaque else hints
    regions = probes.regions(hints)
    hints = hints[regions >= 0]
    sizes = found.inside(hints, regions[regions >= 0])
    is_steep = _rises_steeply(found, hints, sizes)
    if is_steep.any():
        found.cones.append(Cones(hints[is_steep], sizes[is_steep], rules.grade, normalisation=IDENTITY))

    found.leaves, steepest = _survey(found)
    samples = found.leaves.sizes
    every = np.r_[samples, boundary.size, sizes]
    found.span = float(every.min()), float(every.max())
    found.asked_slope = np.sqrt(3) * steepest
    found.slope = max([min(found.asked_slope, 2 * STEEP * rules.grade), *(cones.grade for cones in found.cones)])
    check_divisible(found.node_estimate, weight=found.weight())
    return found


def _rises_steeply(found: SolidSizeField, points: Array, sizes: Array) -> Array:
    """Whether the size rises faster than the grade from each point. Round a gentler dip, a cone would cut under it."""
    is_steep = np.zeros(len(points), bool)
    for reach in DIP_REACHES:
        for direction in np.r_[np.eye(3), -np.eye(3)]:
            beside = found.asked_at(points + reach * sizes[:, None] * direction)
            is_steep |= np.isfinite(beside) & (beside > sizes * (1 + STEEP * found.grade * reach))
    return is_steep


def _cones_on_faces(found: SolidSizeField, features: Cones) -> Cones:
    """At the bubbles that are smaller than the user's size, and at features that may reach under it further off."""
    normalisation = found.normalisation
    boundary = found.boundary
    is_shrunk = boundary.size < SHRUNK * found.inside(boundary.xyz, np.full(len(boundary.xyz), found.caps.argmax()))
    is_hidden = np.zeros(len(features.sizes), bool)
    if found.target.constant is None:
        is_hidden = features.sizes >= SHRUNK * found.target.at(features.points)
    points = np.r_[boundary.xyz[is_shrunk], normalisation.unit(features.points[is_hidden])]
    sizes = np.r_[boundary.size[is_shrunk], features.sizes[is_hidden] / normalisation.scale]
    return Cones(points, sizes, features.grade, normalisation=IDENTITY)


def check_rough_count(nodes: float, doubt: float = 1.0) -> None:
    """Before the weight is known: only what cannot fit is refused, and the parts that are advised surely do."""
    check_divisible(nodes, doubt=doubt * HEAVIEST, weight=HEAVIEST)


def _survey(found: SolidSizeField) -> tuple[Leaves, float]:
    """The leaves, and the steepest slope of the user's size. Cones grade what is too steep."""
    centres = np.zeros((1, 3))
    half = 1.0
    steepest = 0.0
    leaves = list[Leaves]()
    steep = [np.zeros((0, 4))]
    for depth in range(MOST_DEPTH):
        regions = found.probes.regions(centres)
        kept = regions >= 0
        kept[~kept] = found.probes.is_within(centres[~kept], half * np.sqrt(3))
        centres = centres[kept]
        regions = regions[kept]
        sizes = found.around(centres, regions)
        inside = regions >= 0
        if sizes.min(initial=1) < SMALLEST:
            where = place(found.normalisation.world(centres[sizes.argmin()]))
            raise InputError(
                f"the size falls to {sizes.min() * found.normalisation.scale:.3g} at {where}, too small for this solid"
            )
        check_rough_count(BCC_DENSITY * ((2 * half / sizes[inside]) ** 3).sum(), SURVEY_DOUBT)
        slopes = _rises(centres, sizes, inside, 2 * half)
        asked_slopes = slopes
        if found.cones:  # only the user's own size is held to the user's grade
            asked = np.ones(len(sizes))
            asked[inside] = found.asked(centres[inside], regions[inside])
            asked_slopes = _rises(centres, asked, inside, 2 * half)
        steepest = max(steepest, float(asked_slopes.max(initial=0)))
        steep.append(np.c_[centres, sizes][asked_slopes > STEEP * found.grade])
        split = (2 * half > LEAF_WIDTH * sizes) | (depth < (OPAQUE_DEPTH if found.target.opaque else SURE_DEPTH))
        if split.sum() > AMPLE_CUBES:
            split &= 2 * half * slopes > UNEVEN * sizes
        leaf = inside & ~split
        leaves.append(
            Leaves(
                centres[leaf],
                np.full(leaf.sum(), 2 * half),
                sizes[leaf],
                slopes[leaf],
                np.minimum(slopes, asked_slopes)[leaf],
            )
        )
        if not split.any():
            break
        half /= 2
        centres = (centres[split, None] + half * OCTANTS).reshape(-1, 3)
    rows = np.concatenate(steep)
    if len(rows):
        found.cones.append(Cones(rows[:, :3], rows[:, 3], found.grade, normalisation=IDENTITY))
    return Leaves(*map(np.concatenate, zip(*leaves, strict=True))), steepest


def _rises(centres: Array, sizes: Array, inside: Array, width: float) -> Array:
    """For cubes of one width: the steepest slope up to a neighbour, among those inside."""
    rows = np.flatnonzero(inside)
    rises = np.zeros(len(sizes))
    if not len(rows) or np.ptp(sizes[rows]) == 0:
        return rises
    keys = np.floor((centres[rows] + 1) / width).astype(np.int64) @ CUBE_STEPS
    order = np.argsort(keys)
    rows = rows[order]
    keys = keys[order]
    for step in CUBE_STEPS:
        beside = np.minimum(np.searchsorted(keys, keys + step), len(keys) - 1)
        is_there = keys[beside] == keys + step
        one = rows[is_there]
        other = rows[beside[is_there]]
        np.maximum.at(rises, np.where(sizes[one] < sizes[other], one, other), np.abs(sizes[one] - sizes[other]) / width)
    return rises
