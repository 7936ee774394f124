"""Mend the places where the triangles stray from the input or pass through each other, until there are none.

Most stray by cutting off a ridge or a tip. A nudge towards it is enough for those; elsewhere the size shrinks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, norm
from ...backends.boxes import tree_over
from ...backends.bundles import Tree
from ...errors import place, warn
from ...geometry.space.triangles import points_along
from ...sizing.surface.cones import Cones
from ...sizing.surface.guide import shrunk
from . import steps
from .skin import Skin
from .trees import crossing, feet, tree_of

FARTHEST, PROMISED = 0.185, 0.2  # of the wanted size
NEAR_ENOUGH = 0.08  # of the size that features left: where that is far smaller, the wanted one is not known well
KINK = np.radians(20)  # an edge of the input that bends by more is probed along its length
PROBES_PER_SIZE = 16
WATCHED = 0.6  # of the distance allowed: probes that are nearer are looked at again only when the rest pass
NEARBY, ANYWHERE = 5.0, 4.0  # times the distance allowed; more than the frame's diagonal
MILD, OVERSHOOT = 1.3, 1.15  # a nudge serves for this many times the distance allowed, and aims this far below it
SPOILT_ANGLE = 36
SHRINKING, GRADE = 0.72, 0.5
STRAY_PATIENCE, CROSSING_PATIENCE = 5, 3  # rounds with no new low: sheets that touch would take ever more nodes
LAST_STRAYS = 0.05  # of the first count: on a surface so few come and go, and are worth all the rounds
MOST_ROUNDS, NUDGES = 40, 3  # after this many rounds of nudges, what is left shrinks


class Strays(NamedTuple):
    """Points of the input that lie too far from the mesh."""

    points: Array
    excess: Array  # the distance over the one allowed
    cells: Array  # the nodes of the nearest triangle


Landing = Callable[[Skin], Array]  # where the bubbles will land, in the frame


def bring_near(skin: Skin, finish: bool, may_cross: Array | None = None, landing: Landing | None = None) -> Array:
    """Returns the centres of the triangles that still cross, in the user's lengths.

    may_cross: for a solid, flags of the patches whose crossings do not count.
    landing: given if the step onto the true faces could make triangles cross.
    """
    probes = _Probes(skin)
    _follow_the_input(skin, probes, finish, LAST_STRAYS if may_cross is None else 0.0)
    exempt = np.zeros(len(skin.sheet.group), bool) if may_cross is None else may_cross
    crossed, has_changed = _uncross(skin, finish, lambda: _crossed(skin, exempt, landing))
    strays = probes.strays(skin, _tree(skin)) if has_changed or probes.last is None else probes.last
    if (farthest := FARTHEST * strays.excess.max(initial=0)) > PROMISED:
        where = place(skin.frame.world(strays.points[strays.excess.argmax()]))
        warn(f"the mesh lies {farthest:.2f} sizes from the surface near {where}")
    return skin.frame.world(skin.fetched("xyz")[crossed].mean(axis=1))


def _follow_the_input(skin: Skin, probes: "_Probes", finish: bool, mended_share: float) -> None:
    nudged, nudges = np.zeros(0, int), 0
    progress = _Progress(STRAY_PATIENCE, mended_share)
    for left in reversed(range(MOST_ROUNDS + 1)):
        strays = probes.strays(skin, _tree(skin))
        is_late = left < MOST_ROUNDS / 2  # polishing after a shrink undoes the nudges near it, so they come last
        spoilt = strays.cells[:0] if len(strays.points) or is_late else _too_sharp(skin, nudged)
        progress.note(len(strays.points))
        if not left or progress.has_stalled or not len(spoilt) + len(strays.points):
            break
        severe = strays.excess > (2 * MILD - 1 if is_late else MILD if nudges < NUDGES else 1)
        if len(spoilt) or severe.any():
            centres = skin.fetched("xyz")[spoilt].mean(axis=1)
            _shrink(skin, np.r_[strays.points[severe], centres], np.r_[strays.cells[severe], spoilt], finish)
            nudged, nudges = nudged[:0], 0
        else:
            nudged, nudges = _nudge(skin, strays, nudged), nudges + 1


def _uncross(skin: Skin, finish: bool, find_crossed: Callable[[], Array]) -> tuple[Array, bool]:
    """Shrink the size where triangles cross. Returns the nodes of those that still do, and whether any did.

    Where the mesh has folded, or the input crosses, shrinking makes it worse; so the best state is kept.
    """
    crossed = find_crossed()
    if not len(crossed):
        return crossed, False
    best = crossed, skin.download(), skin.guide
    progress = _Progress(CROSSING_PATIENCE)
    for _ in range(MOST_ROUNDS):
        progress.note(len(crossed))
        if not len(crossed) or progress.has_stalled:
            break
        _shrink(skin, skin.fetched("xyz")[crossed].mean(axis=1), crossed, finish)
        crossed = find_crossed()
        if len(crossed) < len(best[0]):
            best = crossed, skin.download(), skin.guide
    if len(crossed) >= len(best[0]) > 0:
        crossed, arrays, guide = best
        skin.restore(arrays)
        skin.follow(guide)
    return crossed, True


class _Progress:
    """Whether a count of faults still falls."""

    def __init__(self, patience: int, mended_share: float = 0.0) -> None:
        self.patience = patience
        self.mended_share = mended_share
        self.first = 0
        self.fewest = np.inf
        self.idle = 0

    def note(self, count: int) -> None:
        self.first = self.first or count
        if count > self.mended_share * self.first:
            self.idle = 0 if count <= steps.GAINING * self.fewest else self.idle + 1
            if count > 2 * self.fewest + steps.FEW:
                self.idle = self.patience
            self.fewest = min(self.fewest, count)

    @property
    def has_stalled(self) -> bool:
        return self.idle >= self.patience


class _Probes:
    def __init__(self, skin: Skin) -> None:
        self.points, self.allowed = _probes(skin)
        self.watched = np.zeros(0, int)
        self.last: Strays | None = None

    def strays(self, skin: Skin, tree: Tree) -> Strays:
        if not len((found := _strays(skin, tree, self.points[self.watched], self.allowed[self.watched])).points):
            self.watched = np.flatnonzero(_is_far(skin, tree, self.points, WATCHED * self.allowed))
            found = _strays(skin, tree, self.points[self.watched], self.allowed[self.watched])
        self.last = found
        return found


def _crossed(skin: Skin, may_cross: Array, landing: Landing | None) -> Array:
    tree = _tree(skin)
    if landing is not None:
        tree = tree_of(skin.backend, landing(skin), skin.fetched("cells"), np.zeros(skin.cells))
    found = crossing(skin.backend, tree)
    if not len(found):
        return np.zeros((0, 3), int)
    return skin.fetched("cells")[found[~may_cross[skin.fetched("patch")[found]]]]


def _too_sharp(skin: Skin, nudged: Array) -> Array:
    """Each bubble of a triangle that nudges have spoilt, three times, as if it were a triangle."""
    rows = skin.sharp(skin.around(skin.backend.upload(nudged, np.int32), 1), SPOILT_ANGLE)
    return np.repeat(skin.backend.download(rows)[:, None], 3, axis=1)


def _is_far(skin: Skin, tree: Tree, points: Array, allowed: Array) -> Array:
    return feet(skin.backend, tree, points, np.zeros(len(points)), allowed)[1] < 0


def _probes(skin: Skin) -> tuple[Array, Array]:
    """Points of the input, in the frame, and how far each may lie from the mesh."""
    sheet, wanted, joints = skin.sheet, skin.guide.wanted, skin.sheet.joints
    kinks = joints.nodes[(np.abs(joints.bends(sheet.points, sheet.triangles)) > KINK) & ~sheet.is_crease(joints.nodes)]
    size = wanted[kinks].min(axis=1)
    along, kink = points_along(sheet.points[kinks[:, 0]], sheet.points[kinks[:, 1]], size / PROBES_PER_SIZE)
    nodes = np.unique(sheet.triangles)
    allowed = FARTHEST * np.r_[wanted[nodes], size[kink]] / skin.frame.scale
    return skin.frame.unit(np.r_[sheet.points[nodes], along]), allowed


def _tree(skin: Skin) -> Tree:
    skin.compact()
    owner = skin.backend.full(skin.cells, 0, np.int32)
    return tree_over(skin.backend, skin.arrays["xyz"], skin.arrays["cells"], owner)


def _strays(skin: Skin, tree: Tree, probes: Array, allowed: Array) -> Strays:
    is_far = _is_far(skin, tree, probes, allowed)
    points, allowed = probes[is_far], allowed[is_far]
    if not len(points):
        return Strays(points, allowed, np.zeros((0, 3), int))
    nearby = NEARBY * allowed
    reach = np.where(_is_far(skin, tree, points, nearby), ANYWHERE, nearby)  # a long reach makes a search slow
    nearest, under = feet(skin.backend, tree, points, np.zeros(len(points)), reach)
    cells = skin.fetched("cells")[under]
    excess = norm(points - nearest) / np.maximum(allowed, NEAR_ENOUGH * skin.fetched("size")[cells].mean(axis=1))
    return Strays(points[excess > 1], excess[excess > 1], cells[excess > 1])


def _nudge(skin: Skin, strays: Strays, earlier: Array) -> Array:
    """Move the bubble nearest to each point towards it, and relax those around. Returns all that were so moved."""
    order, upload = np.argsort(-strays.excess, kind="stable"), skin.backend.upload
    points, excess, cells = (values[order] for values in strays)
    offsets = points[:, None] - skin.fetched("xyz")[cells]
    nearest = np.arange(len(cells)), norm(offsets).argmin(axis=1)
    rows, first = np.unique(cells[nearest], return_index=True)
    ways = (offsets[nearest] * (1 - 1 / (OVERSHOOT * excess))[:, None])[first]
    skin.push(upload(rows, np.int32), upload(ways, np.float32))
    held, around = np.union1d(earlier, rows), skin.backend.download(skin.around(upload(rows, np.int32), 3))
    skin.move(upload(np.setdiff1d(around, held), np.int32), steps.SWEEPS, steps.FIRM)
    return held


def _shrink(skin: Skin, points: Array, cells: Array, finish: bool) -> None:
    before = skin.fetched("size").copy()
    sizes = SHRINKING * before[cells].mean(axis=1, dtype=float) * skin.frame.scale
    skin.follow(shrunk(skin.backend, skin.guide, Cones(skin.frame.world(points), sizes, GRADE)))
    skin.look_up_sizes()
    changed = np.flatnonzero(skin.fetched("size") < np.sqrt(np.sqrt(SHRINKING)) * before)
    rows = steps.refill(skin, skin.around(skin.backend.upload(np.union1d(changed, cells), np.int32), 1))
    if finish:
        steps.finish(skin, rows)
