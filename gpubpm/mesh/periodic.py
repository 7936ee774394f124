"""The nodes that periodic sides make one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, components
from ..geometry.plane.periodic import Motion
from .mesh import Mesh

MOST_COPIES = 16  # of one node, through several pairs of sides; a square's corner has three


class Ties(NamedTuple):
    leader: Array  # (n): the node that each is a copy of, or itself
    turn: Array  # (n) complex: the rotation from the leader to each node
    pivots: Array  # the nodes that a rotation leaves in place


def ties(points: Array, periods: Iterable[Array]) -> Ties:
    """Each period is (k, 2) source and copy nodes."""
    periods = list(periods)
    pairs = np.concatenate([np.zeros((0, 2), int), *periods])
    turns = np.repeat([Motion.fitted(*points[rows.T]).turn for rows in periods], [len(rows) for rows in periods])
    group = components(len(points), *pairs.T)
    is_copy = np.isin(np.arange(len(points)), pairs[:, 1])
    order = np.argsort(is_copy, kind="stable")
    leader = order[np.unique(group[order], return_index=True)[1]][group]
    turn = np.ones(len(points), complex)
    known = leader == np.arange(len(points))
    for _ in range(MOST_COPIES):
        for (start, end), steps in ((pairs.T, turns), (pairs.T[::-1], turns.conj())):
            new = known[start] & ~known[end]
            turn[end[new]] = turn[start[new]] * steps[new]
            known[end[new]] = True
    return Ties(leader, turn, np.unique(pairs[pairs[:, 0] == pairs[:, 1], 0]))


def with_midnodes(mesh: Mesh) -> dict[tuple[str, str], Array]:
    """The pairs of nodes, and then of midnodes, which follow the nodes in the order of their edges."""
    found = {}
    count = len(mesh.points)
    for (source, copy), pairs in mesh.periodic.items():
        twin = np.zeros(count, int)
        lines = mesh.tags[source]
        twin[pairs[:, 0]] = pairs[:, 1]
        found[source, copy] = np.r_[pairs, count + np.c_[mesh.topology.index(lines), mesh.topology.index(twin[lines])]]
    return found
