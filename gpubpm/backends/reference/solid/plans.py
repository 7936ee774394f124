"""Every edit of tetrahedra empties a cavity, and fills it with the cone from one bubble."""

from dataclasses import dataclass

import numpy as np

from ....arrays import Array, norm
from ....geometry.space.triangles import unit
from ...constants import (
    ACROSS_WALL,
    CONSTRAINT_COSINE,
    CONSTRAINT_DISTANCE,
    DEAD,
    FIXED,
    PLAN_CELLS,
    PLAN_COUNT,
    PLAN_RANK,
)
from ...hashing import scramble
from ..corners import link_all
from ..rows import Arguments
from .corner_table import link_faces
from .energy import Apex, cell_energies, closest_point_of, corners_of


def nodes_of(a: Arguments, face: int) -> list[int]:
    return [int(a.cells.flat[face ^ k]) for k in (1, 2, 3)]


def is_constrained(a: Arguments, face: int) -> bool:
    return bool(a.constraints.flat[face] >= 0)


def opposite(a: Arguments, face: int) -> int:
    """The same face in the cell beyond; or -1, as at a constraint."""
    return max(-2 - int(a.constraints.flat[face]), -1)


def constrained_neighbours(a: Arguments, v: int) -> set[int]:
    faces = [c ^ k for c in corners_of(a, v) for k in (1, 2, 3)]
    return {node for face in faces if is_constrained(a, face) for node in nodes_of(a, face)} - {v}


def is_on_curve(a: Arguments, v: int) -> bool:
    return bool(a.classification[v] == FIXED or a.classification[v] >= a.patches)


def may_be_crease(a: Arguments, v: int, u: int) -> bool:
    return (
        is_on_curve(a, v)
        and is_on_curve(a, u)
        and (a.classification[v] == a.classification[u] or FIXED in (a.classification[v], a.classification[u]))
    )


@dataclass
class Cavity:
    a: Arguments
    cells: list[int]
    apex: int = -1  # for a new bubble
    edge: tuple[int, int] = (-1, -1)  # whose constraints are made anew; or twice a bubble that goes

    def surface(self) -> list[int]:
        """The cavity's faces, without those between two of its cells. Constraints count from both sides."""
        faces = [4 * t + k for t in self.cells for k in range(4)]
        nodes = [frozenset(nodes_of(self.a, face)) for face in faces]
        return [
            face
            for face, own in zip(faces, nodes, strict=True)
            if is_constrained(self.a, face) or nodes.count(own) == 1
        ]

    def is_remade(self, face: int) -> bool:
        return is_constrained(self.a, face) and set(self.edge) <= set(nodes_of(self.a, face))

    def has_apex(self, face: int) -> bool:
        return self.apex in nodes_of(self.a, face)

    def bases(self) -> list[int]:
        return [face for face in self.surface() if not self.has_apex(face) and not self.is_remade(face)]

    def beside(self) -> dict[int, list[int]]:
        """For each face of the surface: those in its region that meet it at the edges opposite its nodes, or -1."""
        sides = {
            (face, k): (self.a.region[face // 4], nodes[k - 2], nodes[k - 1])
            for face in self.surface()
            for nodes in [nodes_of(self.a, face)]
            for k in range(3)
        }
        backwards = {(region, end, start): face for (face, _), (region, start, end) in sides.items()}
        return {face: [backwards.get(sides[face, k], -1) for k in range(3)] for face, _ in sides}

    def has_sound_constraints(self, apex: Apex) -> bool:
        a = self.a
        size, frame = apex.gauge
        for face, others in self.beside().items():
            for k, other in enumerate(others) if self.is_remade(face) and not self.has_apex(face) else ():
                if other >= 0 and self.is_remade(other):
                    continue
                if other < 0 or (self.has_apex(other) and (is_constrained(a, other) or opposite(a, other) < 0)):
                    return False
                gone, p, q = a.xyz[np.roll(nodes_of(a, face), -k)]
                normal = unit(np.cross(p - apex.at, q - apex.at))
                reach = CONSTRAINT_DISTANCE * size * min(1, ACROSS_WALL / float(norm(frame @ normal)))
                closest = closest_point_of(a, (apex.at + p + q) / 3, a.constraints.flat[face], np.zeros(3), reach)
                if (
                    closest is None
                    or abs(closest.facing @ normal) <= CONSTRAINT_COSINE
                    or normal @ np.cross(p - gone, q - gone) <= 0
                ):
                    return False
        return True

    def write(self, row: int, apex: Apex, gain: float) -> None:
        rank = int(np.float32(gain).view(np.int32)) >> 22
        values = [len(self.cells), self.apex, *self.edge, apex.classification, apex.hint, rank, *self.cells]
        self.a.plans[row, : len(values)] = values
        self.a.spots[row] = apex.at
        self.a.flags[row] = 1


def _claims(a: Arguments) -> tuple[Array, Array, Array]:
    """For each corner of each chosen plan: its place among those, the bubble, and the claim."""
    plans = a.plans[a.chosen]
    row, k = np.nonzero(np.arange(a.width - PLAN_CELLS) < plans[:, PLAN_COUNT, None])
    claims = a.turn << 41 | plans[row, PLAN_RANK].astype(np.int64) << 32 | scramble(row, a.turn)
    return np.repeat(row, 4), a.cells[plans[row, PLAN_CELLS + k]].ravel(), np.repeat(claims, 4).astype(np.uint64)


def claim_cavities(i: Array, a: Arguments) -> None:
    row, bubble, claim = _claims(a)
    a.plans[a.chosen[row[(bubble < 0) | (a.dirty[bubble] >= a.tick)]], PLAN_COUNT] = 0
    is_fresh = a.plans[a.chosen[row], PLAN_COUNT] > 0
    np.maximum.at(a.claims, bubble[is_fresh], claim[is_fresh])


def flag_winning_plans(i: Array, a: Arguments) -> None:
    row, bubble, claim = _claims(a)
    a.flags[i] = a.plans[a.chosen, PLAN_COUNT] > 0
    a.flags[row[a.claims[bubble] != claim]] = 0


def carry_out_plans(i: Array, a: Arguments) -> None:
    for k in np.flatnonzero(a.flags[i]).tolist():
        row = a.chosen[k]
        added = a.bubbles + k
        count, apex, v, u, classification, hint, _, *cells = a.plans[row].tolist()
        plan = Cavity(a, cells[:count], apex, (v, u))
        old = a.cells[plan.cells]
        apex = added if apex < 0 else apex
        made = _fill(plan, apex, a.count + a.capacity * k)
        a.first_corner[old], a.dirty[old], a.dirty[apex] = -1, a.tick, a.tick
        if apex == added and a.stretched:
            parents = [v, u] if v >= 0 else old[0, :2]
            a.size[apex] = a.size[parents].mean()
            a.frames[apex] = a.frames[parents].mean(axis=0)
        elif apex == added:
            a.size[apex] = a.size[old].mean()
        if v == u >= 0:
            a.classification[v] = DEAD
        a.xyz[apex] = a.spots[row]
        a.classification[apex] = classification
        a.hint[apex] = hint
        a.plans[row, PLAN_COUNT] = 0
        a.energy[plan.cells] = 0
        a.energy[made] = cell_energies(a, a.cells[made])
    link_all(a)
    link_faces(i, a)


def _fill(plan: Cavity, apex: int, spare: int) -> list[int]:
    """Returns the new cells."""
    a = plan.a
    bases = plan.bases()
    beside = plan.beside()
    made = []
    for base in bases:
        sides = [a.constraints.flat[other] if other >= 0 and other not in bases else -1 for other in beside[base]]
        made.append(([apex, *nodes_of(a, base)], [a.constraints.flat[base], *sides], a.region[base // 4]))
    for face, others in beside.items():
        for other in others if plan.is_remade(face) and not plan.has_apex(face) else ():
            if plan.has_apex(other) and not plan.is_remade(other):  # left bare, so the cell beyond takes the constraint
                a.constraints.flat[opposite(a, other)] = a.constraints.flat[face]
    a.cells[plan.cells] = -1
    numbers = [*plan.cells, *range(spare, spare + len(made))][: len(made)]
    for t, values in zip(numbers, made, strict=True):
        a.cells[t], a.constraints[t], a.region[t] = values
    return numbers
