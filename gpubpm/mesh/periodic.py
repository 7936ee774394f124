"""The nodes that periodic sides make one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, components, edge_keys, sides_of
from ..geometry.motion import Motion
from .mesh import Mesh

MOST_COPIES = 16  # of one node, through several pairs of sides; a square's corner has three


class Ties(NamedTuple):
    leader: Array  # (n): the node that each is a copy of, or itself
    rotations: Array  # (k, d, d): the different ones. The first is no rotation
    turn: Array  # (n): which of those leads from the leader to each node
    pivots: Array  # the nodes that a rotation leaves in place


def ties(points: Array, periods: Iterable[Array]) -> Ties:
    """Each period is (k, 2) source and copy nodes."""
    periods = list(periods)
    pairs = np.concatenate([np.zeros((0, 2), int), *periods])
    group = components(len(points), *pairs.T)
    is_copy = np.isin(np.arange(len(points)), pairs[:, 1])
    order = np.argsort(is_copy, kind="stable")
    leader = order[np.unique(group[order], return_index=True)[1]][group]
    steps = [(rows, Motion.fitted(*points[rows.T]).rotation) for rows in periods]
    steps += [(rows[:, ::-1], rotation.T) for rows, rotation in steps]
    rotations = [np.eye(points.shape[1])]
    turn = np.where(leader == np.arange(len(points)), 0, -1)
    for _ in range(MOST_COPIES):
        for rows, rotation in steps:
            start, end = rows[(turn[rows[:, 0]] >= 0) & (turn[rows[:, 1]] < 0)].T
            for known in np.unique(turn[start]):
                turn[end[turn[start] == known]] = len(rotations)
                rotations.append(rotation @ rotations[known])
    return Ties(leader, np.array(rotations), turn, np.unique(pairs[pairs[:, 0] == pairs[:, 1], 0]))


def axis_of(rotations: Array) -> Array:
    """The direction that all of some (k, 3, 3) rotations leave alone."""
    return np.linalg.svd((rotations - np.eye(3)).reshape(-1, 3))[2][-1]


def edges_of(facets: Array) -> Array:
    """(k, 2): those of a tag's edges or triangles, each once."""
    if facets.shape[1] == 2:
        return facets
    sides = sides_of(facets)
    return sides[np.unique(edge_keys(sides), return_index=True)[1]]


def twin_edges(mesh: Mesh, source: str, copy: str) -> tuple[Array, Array]:
    """The numbers of a periodic side's edges, and of their copies."""
    pairs = mesh.periodic[source, copy]
    twin = np.zeros(len(mesh.points), int)
    twin[pairs[:, 0]] = pairs[:, 1]
    edges = edges_of(mesh.tags[source])
    return mesh.topology.index(edges), mesh.topology.index(twin[edges])


def with_midnodes(mesh: Mesh) -> dict[tuple[str, str], Array]:
    """The pairs of nodes, and then of midnodes, which follow the nodes in the order of their edges."""
    return {
        tags: np.r_[pairs, len(mesh.points) + np.column_stack(twin_edges(mesh, *tags))]
        for tags, pairs in mesh.periodic.items()
    }
