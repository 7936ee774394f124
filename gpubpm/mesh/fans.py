"""The triangles round each node, in order. Corner and side 3 t + k both start at node k of triangle t."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..geometry.space.triangles import preceding
from .mesh import Mesh


class Fans(NamedTuple):
    nodes: Array  # (n), rising; a node has several fans where borders part them
    corners: Array  # counter-clockwise, laid end to end
    starts: Array  # (n + 1) places among those
    is_open: Array  # (n): whether it starts and ends at a border


def opposite_sides(mesh: Mesh) -> Array:
    """(3 m): the same edge in the triangle beyond; -1 on the boundary, between regions, and where sheets branch."""
    edges = mesh.topology
    one, other = edges.sides[np.bincount(edges.of_cell.ravel()) == 2].T
    nodes = mesh.cells.ravel()
    regions = mesh.labels.region_of
    is_joined = (regions[one // 3] == regions[other // 3]) & (nodes[one] != nodes[other])
    opposite = np.full(len(nodes), -1)
    opposite[one[is_joined]] = other[is_joined]
    opposite[other[is_joined]] = one[is_joined]
    return opposite


def fans_of(cells: Array, opposite: Array, left_out: Array | None = None) -> Fans:
    """`left_out`: nodes that get none."""
    nodes = cells.ravel()
    next_round_node = opposite[preceding(np.arange(len(nodes)))]
    is_waiting = np.ones(len(nodes), bool) if left_out is None else ~np.isin(nodes, left_out)
    head = np.zeros(len(nodes), int)
    rank = np.zeros(len(nodes), int)
    firsts = np.flatnonzero(is_waiting & (opposite < 0))
    heads = []
    for _ in range(len(nodes)):  # open fans, and then closed ones; a node has a second of those where sheets touch
        heads.append(firsts)
        corners = firsts
        for step in range(len(nodes)):
            if not len(corners):
                break
            is_waiting[corners] = False
            head[corners] = firsts
            rank[corners] = step
            corners = next_round_node[corners]
            goes_on = (corners >= 0) & is_waiting[corners]
            corners = corners[goes_on]
            firsts = firsts[goes_on]
        waiting = np.flatnonzero(is_waiting)
        if not len(waiting):
            break
        lowest = np.full(nodes.max() + 1, len(nodes))
        np.minimum.at(lowest, nodes[waiting], waiting)
        firsts = lowest[lowest < len(nodes)]

    firsts = np.concatenate(heads)
    firsts = firsts[np.argsort(nodes[firsts], kind="stable")]
    fan = np.full(len(nodes), -1)
    fan[firsts] = np.arange(len(firsts))
    members = np.arange(len(nodes)) if left_out is None else np.flatnonzero(~np.isin(nodes, left_out))
    starts = np.r_[0, np.cumsum(np.bincount(fan[head[members]]))]
    corners = np.empty(len(members), int)
    corners[starts[fan[head[members]]] + rank[members]] = members
    return Fans(nodes[firsts], corners, starts, opposite[firsts] < 0)
