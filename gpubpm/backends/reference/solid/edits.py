"""Flips, and cavity operations that add a bubble or take one away."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ....arrays import Array
from ...constants import (
    DESPERATE_LONGEST,
    DESPERATE_MOVES,
    DESPERATE_SHORTEST,
    FIXED,
    FREE,
    INVALID,
    LARGEST_CAVITY,
    LARGEST_RING,
    LEAST_SHARE,
    MOST_ADDED,
    MOST_FACES,
    MOST_GROWTH,
    OPERATION_KINDS,
    OPERATION_MOVES,
    PLAN_COUNT,
    RESISTANT,
    SPLIT_FROM,
    SPLIT_SCATTER,
)  # fmt: skip
from ...hashing import scramble
from ..rows import Arguments, uniform
from .energy import Apex, cone_energies, corners_of, lowered, snapped
from .frames import Gauge
from .plans import Cavity, constrained_neighbours, is_constrained, is_on_curve, may_be_crease, nodes_of, opposite

_EDGES = ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3))
_ANY_WAY = np.zeros(3)


def ring_of(a: Arguments, v: int, u: int, most: int) -> tuple[Cavity, list[int]] | None:
    """The cells around an edge and their constraints at it, unless they are too many or border the implicit nodes."""
    plan = Cavity(a, [c // 4 for c in corners_of(a, v) if u in a.cells[c // 4]], edge=(v, u))
    at_edge = [face for face in plan.surface() if {v, u} <= set(nodes_of(a, face))]
    return (plan, at_edge) if len(plan.cells) <= most and all(is_constrained(a, face) for face in at_edge) else None


def _wings(a: Arguments, constraints: list[int], v: int, u: int) -> list[int]:
    return list(dict.fromkeys(node for face in constraints for node in nodes_of(a, face) if node not in (v, u)))


def _is_own_ring(a: Arguments, t: int, v: int, u: int) -> bool:
    """Each ring is left to its worst cell, as far as a turn from t gets before it closes or meets a constraint."""
    face = next(c for c in range(4 * t, 4 * t + 4) if a.cells.flat[c] not in (v, u))
    for _ in range(LARGEST_RING - 1):
        entered = opposite(a, face)
        if entered < 0 or entered // 4 == t:
            return entered >= 0 or is_constrained(a, face)
        if a.energy[entered // 4] > a.energy[t]:
            return False
        face = next(entered ^ k for k in (1, 2, 3) if a.cells.flat[entered ^ k] not in (v, u))
    return False


def _flips(a: Arguments, t: int) -> Iterator[Cavity]:
    for face in range(4 * t, 4 * t + 4):
        if not is_constrained(a, face) and (other := opposite(a, face)) >= 0 and a.energy[other // 4] <= a.energy[t]:
            yield Cavity(a, [t, other // 4], int(a.cells.flat[face]))
    for v, u in combinations(nodes := a.cells[t].tolist(), 2):
        if not _is_own_ring(a, t, v, u) or (found := ring_of(a, v, u, LARGEST_RING)) is None:
            continue
        plan, constraints = found
        apexes = _wings(a, constraints, v, u) if constraints else [node for node in nodes if node not in (v, u)]
        if constraints and (
            may_be_crease(a, v, u) or len(apexes) != 2 or apexes[1] in constrained_neighbours(a, apexes[0])
        ):
            continue
        for apex in apexes[: 1 + (len(plan.cells) > 3 - bool(constraints))]:
            yield Cavity(a, plan.cells, apex, (v, u) if constraints else (-1, -1))


def _gain(plan: Cavity, made: Array) -> float:
    """What the cells of these energies gain on the plan's, or 0 if that is too little."""
    old = plan.a.energy[plan.cells].sum()
    gain = old - made.sum() + plan.a.worth * (len(made) - len(plan.cells))
    return float(gain) if gain > LEAST_SHARE * old and (made < INVALID).all() else 0.0


def _makes_long_edge(plan: Cavity, apex: Apex) -> bool:
    """Among ellipsoids, unless the cells are desperate."""
    a = plan.a
    if not a.stretched or a.energy[plan.cells].mean() >= a.desperate:
        return False
    cells = a.cells[plan.cells]
    newly_joined = np.setdiff1d(cells, cells[(cells == plan.apex).any(axis=1)])
    return bool((apex.gauge.stretches(a, apex.at, newly_joined) > a.longest).any())


def plan_flips(i: Array, a: Arguments) -> None:
    a.plans[:, PLAN_COUNT] = a.flags[:] = 0
    for row in i:
        best = 0.0
        for plan in _flips(a, int(a.rows[row])):
            apex = Apex.of(a, plan.apex)
            gain = _gain(plan, cone_energies(a, plan.bases(), apex))
            if gain > best and plan.has_sound_constraints(apex) and not _makes_long_edge(plan, apex):
                best = gain
                plan.write(row, apex, best)


def classification_of_edge(a: Arguments, constraints: list[int], v: int, u: int) -> int:
    patches = a.constraints.ravel()[constraints]
    return int(
        patches[-1] if not may_be_crease(a, v, u) else a.classification[[v, u]].max() if np.ptp(patches) else FIXED
    )


def _split(a: Arguments, v: int, u: int, share: float) -> tuple[Cavity, Apex] | None:
    found = ring_of(a, v, u, LARGEST_CAVITY // 4)
    if found is None or (found[1] and not a.sliding):
        return None
    classification = classification_of_edge(a, found[1], v, u) if found[1] else FREE
    apex = snapped(
        a,
        Apex(a.xyz[v] + share * (a.xyz[u] - a.xyz[v]), classification, -1, Gauge.of(a, v, u)),
        _ANY_WAY,
        a.size[v] / 2,
    )
    return (found[0], apex) if classification == FREE or apex.hint >= 0 else None


def may_leave_constraints(a: Arguments, v: int, u: int) -> bool:
    found = ring_of(a, v, u, LARGEST_CAVITY)
    if found is None or not found[1] or classification_of_edge(a, found[1], v, u) != a.classification[v]:
        return False
    wings = set(_wings(a, found[1], v, u))
    return (
        not any(may_be_crease(a, v, w) for w in wings)
        and constrained_neighbours(a, v) & constrained_neighbours(a, u) <= wings
    )


def _collapse(a: Arguments, v: int, u: int) -> tuple[Cavity, Apex] | None:
    if a.classification[v] < FREE or (a.classification[v] >= 0 and not may_leave_constraints(a, v, u)):
        return None
    apex = Apex.of(a, u) if a.stretched else Apex.of(a, u)._replace(gauge=Gauge.of(a, v, u))
    cells = list(dict.fromkeys(c // 4 for end in (v, u)[: 1 + apex.is_mobile(a)] for c in corners_of(a, end)))
    if apex.is_mobile(a) and a.classification[u] == a.classification[v]:
        apex = snapped(a, apex._replace(at=a.xyz[[v, u]].mean(axis=0)), _ANY_WAY, a.size[v] / 2)
    return (
        (Cavity(a, cells, u, (v, v)), apex)
        if len(cells) <= LARGEST_CAVITY and (apex.classification < 0 or apex.hint >= 0)
        else None
    )


def _take_cell_beyond(plan: Cavity, bases: list[int], base: int, apex: Apex) -> bool:
    """Into the cavity, if that lowers the energy."""
    a = plan.a
    is_full = len(plan.cells) == LARGEST_CAVITY or len(bases) + 2 > MOST_FACES
    if (
        is_full
        or is_constrained(a, base)
        or (t := opposite(a, base) // 4) < 0
        or t in plan.cells
        or plan.apex in a.cells[t]
    ):
        return False
    beyond = {face: -1 if is_constrained(a, face) else opposite(a, face) for face in range(4 * t, 4 * t + 4)}
    covered = [other for other in beyond.values() if other in bases]
    new = [face for face, other in beyond.items() if other not in bases]
    gone = np.r_[a.energy[t], cone_energies(a, covered, apex)]
    made = cone_energies(a, new, apex)
    if len(covered) > 2 or (made >= INVALID).any() or (gone - a.worth).sum() <= (made - a.worth).sum():
        return False
    for place in sorted(map(bases.index, covered), reverse=True):
        bases[place] = bases[-1]
        bases.pop()
    bases += new
    plan.cells.append(t)
    return True


def _grow(plan: Cavity, bases: list[int], apex: Apex, bad: float) -> None:
    place = grown = 0
    while place < len(bases) and grown < MOST_GROWTH:
        is_bad = cone_energies(plan.a, [bases[place]], apex)[0] > bad
        taken = bool(is_bad and _take_cell_beyond(plan, bases, bases[place], apex))
        place = place + (not taken)
        grown = grown + taken


def _tried(plan: Cavity, apex: Apex, worst: float) -> tuple[float, Apex]:
    """The gain, once the cavity has grown and the apex has moved."""
    a = plan.a
    bases = plan.bases()
    moves = apex.is_mobile(plan.a)
    if not 0 < len(bases) < MOST_FACES:
        return 0.0, apex
    turns = 1 if not moves else DESPERATE_MOVES if worst > RESISTANT * a.desperate else OPERATION_MOVES
    for turn in range(turns):
        if turn < max(turns - 1, 1):
            _grow(plan, bases, apex, worst / 2)
        if cone_energies(a, bases, apex).sum() >= INVALID:
            return 0.0, apex
        apex = lowered(a, bases, apex) if moves else apex
    around = np.ravel([nodes_of(a, base) for base in bases])
    stretch = apex.gauge.stretches(a, apex.at, around)
    shortest, longest = (DESPERATE_SHORTEST, DESPERATE_LONGEST) if worst > a.desperate else (a.shortest, a.longest)
    keeps_size = stretch.min() >= shortest if plan.apex < 0 else stretch.max() <= longest
    is_sound = keeps_size and len(bases) - len(plan.cells) <= MOST_ADDED and plan.has_sound_constraints(apex)
    return _gain(plan, cone_energies(a, bases, apex)) * is_sound, apex


def _start(a: Arguments, t: int, kind: int) -> tuple[Cavity, Apex] | None:
    """The cavity operation's first plan and apex, if it can be made."""
    v, u = a.cells[t, list(_EDGES[kind % 6])].tolist()
    if (
        a.classification[u] == FREE
        or (a.classification[v] != FREE and not is_on_curve(a, u))
        or a.classification[v] < FREE
    ):
        v, u = u, v
    gauge = Gauge.of(a, v, u)
    if kind == OPERATION_KINDS - 1:
        return Cavity(a, [t]), Apex(a.xyz[a.cells[t]].mean(axis=0), FREE, -1, gauge)
    is_long = gauge.measure(a.xyz[u] - a.xyz[v]) > SPLIT_FROM
    is_turned = bool(a.energy[t] > a.desperate and scramble(np.array([t]), a.salt + 1)[0] % 2)
    share = 0.5 + SPLIT_SCATTER * (float(uniform(np.array([t]), a.salt + 1)[0]) - 0.5)
    return _split(a, v, u, share) if is_long != is_turned else _collapse(a, v, u)


def plan_operations(i: Array, a: Arguments) -> None:
    a.plans[:, PLAN_COUNT] = a.flags[:] = 0
    cells = a.rows[i // a.tries]
    kinds = (scramble(cells, a.salt) % OPERATION_KINDS + i % a.tries) % OPERATION_KINDS
    for row, (t, kind) in enumerate(zip(cells.tolist(), kinds.tolist(), strict=True)):
        start = _start(a, t, kind)
        if start is not None:
            gain, apex = _tried(*start, float(a.energy[t]))
            if gain > 0:
                start[0].write(row, apex, gain)
