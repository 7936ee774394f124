"""Remesh the places where the triangles stray from the input or pass through each other, until there are none.

Most stray by cutting off a ridge or a tip. A nudge towards it is enough for those; elsewhere the size shrinks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, norm
from ...backends.bundles import Bvh
from ...backends.bvh import bvh_over
from ...errors import place, warn
from ...geometry.space.triangles import points_along
from ...sizing.surface.cones import Cones
from ...sizing.surface.reference_surface import shrunk
from ..bvh import bvh_of, closest_points, crossing
from . import steps
from .surface_mesh import SurfaceMesh

FARTHEST = 0.185  # of the target size: a little under what is promised, as probes miss the very worst
PROMISED = 0.2  # by the docs
NEAR_ENOUGH = 0.08  # of the size that features left: where that is far smaller, the target one is not known well
KINK = np.radians(20)  # an edge of the input that bends by more is probed along its length
PROBES_PER_SIZE = 16
WATCHED = 0.6  # of the distance allowed: probes that are nearer are looked at again only when the rest pass
NEARBY = 5.0  # times the distance allowed: the reach of a first search
ANYWHERE = 4.0  # more than the diagonal, in normalised coordinates
MILD = 1.3  # times the distance allowed: a nudge serves up to this,
OVERSHOOT = 1.15  # and aims this far below it
SPOILT_ANGLE = 36
SHRINKING = 0.72
GRADE = 0.5
STRAY_PATIENCE = 5  # rounds with no new low
CROSSING_PATIENCE = 3  # fewer, as sheets that touch would take ever more nodes
LAST_STRAYS = 0.05  # of the first count: on a surface so few come and go, and are worth all the rounds
MOST_ROUNDS = 40
NUDGES = 3  # rounds of them, after which what is left shrinks


class Strays(NamedTuple):
    """Points of the input that lie too far from the mesh."""

    points: Array
    excess: Array  # the distance over the one allowed
    cells: Array  # the nodes of the nearest triangle


Snapping = Callable[[SurfaceMesh], Array]  # where the bubbles will snap, in normalised coordinates


def bring_near(
    surface_mesh: SurfaceMesh,
    finish: bool,
    may_cross: Array | None = None,
    snapping: Snapping | None = None,
    slack: float = 0.0,
) -> Array:
    """Returns the centres of the triangles that still cross, in the user's lengths.

    may_cross: for a solid, flags of the patches whose crossings do not count.
    snapping: given if the step onto the true faces could make triangles cross.
    slack: a distance from the input that is always allowed, in the user's lengths.
    """
    probes = _Probes(surface_mesh)
    probes.allowed = np.maximum(probes.allowed, slack / surface_mesh.normalisation.scale)
    _follow_the_input(surface_mesh, probes, finish, LAST_STRAYS if may_cross is None else 0.0)
    exempt = np.zeros(len(surface_mesh.surface.group), bool) if may_cross is None else may_cross
    crossed, has_changed = _uncross(surface_mesh, finish, lambda: _crossed(surface_mesh, exempt, snapping))
    strays = probes.strays(surface_mesh, _bvh(surface_mesh)) if has_changed or probes.last is None else probes.last
    farthest = FARTHEST * strays.excess.max(initial=0)
    if farthest > PROMISED and not slack:
        where = place(surface_mesh.normalisation.world(strays.points[strays.excess.argmax()]))
        warn(f"the mesh lies {farthest:.2f} sizes from the surface near {where}")
    return surface_mesh.normalisation.world(surface_mesh.fetched("xyz")[crossed].mean(axis=1))


def _follow_the_input(surface_mesh: SurfaceMesh, probes: "_Probes", finish: bool, remeshed_share: float) -> None:
    nudged = np.zeros(0, int)
    nudges = 0
    progress = _Progress(STRAY_PATIENCE, remeshed_share)
    for left in reversed(range(MOST_ROUNDS + 1)):
        strays = probes.strays(surface_mesh, _bvh(surface_mesh))
        is_late = left < MOST_ROUNDS / 2  # polishing after a shrink undoes the nudges near it, so they come last
        spoilt = strays.cells[:0] if len(strays.points) or is_late else _too_sharp(surface_mesh, nudged)
        progress.note(len(strays.points))
        if not left or progress.has_stalled or not len(spoilt) + len(strays.points):
            break
        severe = strays.excess > (2 * MILD - 1 if is_late else MILD if nudges < NUDGES else 1)
        if len(spoilt) or severe.any():
            centres = surface_mesh.fetched("xyz")[spoilt].mean(axis=1)
            _shrink(surface_mesh, np.r_[strays.points[severe], centres], np.r_[strays.cells[severe], spoilt], finish)
            nudged = nudged[:0]
            nudges = 0
        else:
            nudged = _nudge(surface_mesh, strays, nudged)
            nudges = nudges + 1


def _uncross(surface_mesh: SurfaceMesh, finish: bool, find_crossed: Callable[[], Array]) -> tuple[Array, bool]:
    """Shrink the size where triangles cross. Returns the nodes of those that still do, and whether any did.

    Where the mesh has folded, or the input crosses, shrinking makes it worse; so the best state is kept.
    """
    crossed = find_crossed()
    if not len(crossed):
        return crossed, False
    best = crossed, surface_mesh.download(), surface_mesh.reference
    progress = _Progress(CROSSING_PATIENCE)
    for _ in range(MOST_ROUNDS):
        progress.note(len(crossed))
        if not len(crossed) or progress.has_stalled:
            break
        _shrink(surface_mesh, surface_mesh.fetched("xyz")[crossed].mean(axis=1), crossed, finish)
        crossed = find_crossed()
        if len(crossed) < len(best[0]):
            best = crossed, surface_mesh.download(), surface_mesh.reference
    if len(crossed) >= len(best[0]) > 0:
        crossed, arrays, reference = best
        surface_mesh.restore(arrays)
        surface_mesh.follow(reference)
    return crossed, True


class _Progress:
    """Whether a count of faults still falls."""

    def __init__(self, patience: int, remeshed_share: float = 0.0) -> None:
        self.patience = patience
        self.remeshed_share = remeshed_share
        self.first = 0
        self.fewest = np.inf
        self.idle = 0

    def note(self, count: int) -> None:
        self.first = self.first or count
        if count > self.remeshed_share * self.first:
            self.idle = 0 if count <= steps.GAINING * self.fewest else self.idle + 1
            if count > 2 * self.fewest + steps.FEW:
                self.idle = self.patience
            self.fewest = min(self.fewest, count)

    @property
    def has_stalled(self) -> bool:
        return self.idle >= self.patience


class _Probes:
    def __init__(self, surface_mesh: SurfaceMesh) -> None:
        self.points, self.allowed = _probes(surface_mesh)
        self.watched = np.zeros(0, int)
        self.last: Strays | None = None

    def strays(self, surface_mesh: SurfaceMesh, bvh: Bvh) -> Strays:
        found = _strays(surface_mesh, bvh, self.points[self.watched], self.allowed[self.watched])
        if not len(found.points):
            self.watched = np.flatnonzero(_is_far(surface_mesh, bvh, self.points, WATCHED * self.allowed))
            found = _strays(surface_mesh, bvh, self.points[self.watched], self.allowed[self.watched])
        self.last = found
        return found


def _crossed(surface_mesh: SurfaceMesh, may_cross: Array, snapping: Snapping | None) -> Array:
    if snapping is None:
        bvh = _bvh(surface_mesh)
    else:
        surface_mesh.compact()
        bvh = bvh_of(
            surface_mesh.backend, snapping(surface_mesh), surface_mesh.fetched("cells"), np.zeros(surface_mesh.cells)
        )
    found = crossing(surface_mesh.backend, bvh)
    if not len(found):
        return np.zeros((0, 3), int)
    return surface_mesh.fetched("cells")[found[~may_cross[surface_mesh.fetched("patch")[found]]]]


def _too_sharp(surface_mesh: SurfaceMesh, nudged: Array) -> Array:
    """Each bubble of a triangle that nudges have spoilt, three times, as if it were a triangle."""
    rows = surface_mesh.sharp(surface_mesh.around(surface_mesh.backend.upload(nudged, np.int32), 1), SPOILT_ANGLE)
    return np.repeat(surface_mesh.backend.download(rows)[:, None], 3, axis=1)


def _is_far(surface_mesh: SurfaceMesh, bvh: Bvh, points: Array, allowed: Array) -> Array:
    return closest_points(surface_mesh.backend, bvh, points, np.zeros(len(points)), allowed)[1] < 0


def _probes(surface_mesh: SurfaceMesh) -> tuple[Array, Array]:
    """Points of the input, in normalised coordinates, and how far each may lie from the mesh."""
    surface = surface_mesh.surface
    target = surface_mesh.reference.target
    adjacency = surface_mesh.surface.adjacency
    kinks = adjacency.nodes[
        (np.abs(adjacency.bends(surface.points, surface.triangles)) > KINK) & ~surface.is_crease(adjacency.nodes)
    ]
    size = target[kinks].min(axis=1)
    along, kink = points_along(surface.points[kinks[:, 0]], surface.points[kinks[:, 1]], size / PROBES_PER_SIZE)
    nodes = np.unique(surface.triangles)
    allowed = FARTHEST * np.r_[target[nodes], size[kink]] / surface_mesh.normalisation.scale
    return surface_mesh.normalisation.unit(np.r_[surface.points[nodes], along]), allowed


def _bvh(surface_mesh: SurfaceMesh) -> Bvh:
    surface_mesh.compact()
    owner = surface_mesh.backend.full(surface_mesh.cells, 0, np.int32)
    return bvh_over(surface_mesh.backend, surface_mesh.arrays["xyz"], surface_mesh.arrays["cells"], owner)


def _strays(surface_mesh: SurfaceMesh, bvh: Bvh, probes: Array, allowed: Array) -> Strays:
    is_far = _is_far(surface_mesh, bvh, probes, allowed)
    points = probes[is_far]
    allowed = allowed[is_far]
    if not len(points):
        return Strays(points, allowed, np.zeros((0, 3), int))
    nearby = NEARBY * allowed
    reach = np.where(_is_far(surface_mesh, bvh, points, nearby), ANYWHERE, nearby)  # a long reach makes a search slow
    nearest, under = closest_points(surface_mesh.backend, bvh, points, np.zeros(len(points)), reach)
    cells = surface_mesh.fetched("cells")[under]
    excess = norm(points - nearest) / np.maximum(
        allowed, NEAR_ENOUGH * surface_mesh.fetched("size")[cells].mean(axis=1)
    )
    return Strays(points[excess > 1], excess[excess > 1], cells[excess > 1])


def _nudge(surface_mesh: SurfaceMesh, strays: Strays, earlier: Array) -> Array:
    """Move the bubble nearest to each point towards it, and relax those around. Returns all that were so moved."""
    order = np.argsort(-strays.excess, kind="stable")
    upload = surface_mesh.backend.upload
    points, excess, cells = (values[order] for values in strays)
    offsets = points[:, None] - surface_mesh.fetched("xyz")[cells]
    nearest = np.arange(len(cells)), norm(offsets).argmin(axis=1)
    rows, first = np.unique(cells[nearest], return_index=True)
    displacements = (offsets[nearest] * (1 - 1 / (OVERSHOOT * excess))[:, None])[first]
    surface_mesh.push(upload(rows, np.int32), upload(displacements, np.float32))
    held = np.union1d(earlier, rows)
    around = surface_mesh.backend.download(surface_mesh.around(upload(rows, np.int32), 3))
    surface_mesh.move(upload(np.setdiff1d(around, held), np.int32), steps.SWEEPS, steps.FIRM)
    return held


def _shrink(surface_mesh: SurfaceMesh, points: Array, cells: Array, finish: bool) -> None:
    before = surface_mesh.fetched("size").copy()
    sizes = SHRINKING * before[cells].mean(axis=1, dtype=float) * surface_mesh.normalisation.scale
    surface_mesh.follow(
        shrunk(
            surface_mesh.backend, surface_mesh.reference, Cones(surface_mesh.normalisation.world(points), sizes, GRADE)
        )
    )
    surface_mesh.look_up_sizes()
    changed = np.flatnonzero(surface_mesh.fetched("size") < np.sqrt(np.sqrt(SHRINKING)) * before)
    rows = steps.refill(
        surface_mesh, surface_mesh.around(surface_mesh.backend.upload(np.union1d(changed, cells), np.int32), 1)
    )
    if finish:
        steps.finish(surface_mesh, rows)
