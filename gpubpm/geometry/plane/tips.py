"""Cut the tips off sharp corners. Each tip becomes one thin triangle, and the rest of its wedge gets good ones."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, cross, norm
from . import curves
from .chains import Chains
from .delaunay import OUTSIDE
from .domain import Domain
from .periodic import twin_chains

SHARP = np.radians(35)  # a wider wedge takes good triangles all the way to its tip


@dataclass(frozen=True)
class Blunted:
    """What is packed. Its first chains are the domain's, some shortened; then comes one base for each tip."""

    chains: Chains
    sides: Array  # (c, 2)
    frozen: Array  # (c): its nodes may not change while packing
    twins: Array  # (k, 4), as `twin_chains` gives them
    tips: Array  # (t, 2): the place of each tip
    flanks: Array  # (t, 2): the chains from the tip to its base's first and second vertex
    flank_middles: Array  # (t, 2, 2): the points of those curves halfway to the base


def blunt(domain: Domain, size_at: Callable[[Array], Array] | None) -> Blunted:
    """Cut each tip about one size from its end; with no size, cut none."""
    chains, twins = domain.chains, twin_chains(domain)
    frozen = np.zeros(len(chains), bool)
    frozen[np.r_[domain.kept, twins[:, :2].ravel()]] = True
    flanks = _sharp_wedges(domain, frozen) if size_at else np.zeros((0, 2), int)
    if not size_at or not len(flanks):
        return Blunted(chains, domain.sides, frozen, twins, np.zeros((0, 2)), flanks, np.zeros((0, 2, 2)))

    from scipy.spatial import cKDTree

    tips = chains.vertices[chains.ends.ravel()[flanks[:, 0]]]
    chain, end = flanks.ravel() // 2, flanks.ravel() % 2
    piece = np.where(end, chains.start[chain + 1] - 1, chains.start[chain])
    reach = norm(chains.pieces[piece, 3, :2] - chains.pieces[piece, 0, :2]).reshape(-1, 2).min(axis=1)
    # Nothing else may lie inside the tip.
    outline = chains.flatten(0.2)
    distance, near = cKDTree(outline.points).query(tips, k=min(8, len(outline.points)))
    owner = np.r_[np.full(len(chains.vertices), -1), outline.chain][near]
    foreign = (distance > 0) & (owner != chain[::2, None]) & (owner != chain[1::2, None])
    foreign[:, -1] = True
    radius = np.repeat(
        np.minimum(size_at(tips), 0.48 * np.minimum(reach, np.where(foreign, distance, np.inf).min(axis=1))), 2
    )

    low, high = np.zeros(len(piece)), np.ones(len(piece))
    for _ in range(45):
        middle = (low + high) / 2
        short = norm(chains.at(chain, piece + np.abs(end - middle)) - np.repeat(tips, 2, axis=0)) < radius
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    u = np.abs(end - low)
    cuts = chains.at(chain, piece + u)
    middles = chains.at(chain, piece + (u + end) / 2).reshape(-1, 2, 2)

    span = np.tile([0.0, 1.0], (len(chains.pieces), 1))
    span[piece, end] = u
    pieces, ends = chains.pieces.copy(), chains.ends.copy()
    pieces[piece] = curves.portions(chains.pieces[piece], *span[piece].T)
    bases = len(chains.vertices) + np.arange(len(cuts))
    ends[chain, end] = bases
    ends = np.r_[ends, bases.reshape(-1, 2)]
    gone = np.setdiff1d(chains.ends, ends)
    kept = np.delete(np.arange(len(chains.vertices) + len(cuts)), gone)
    count = len(tips)
    cut = Chains(
        np.r_[chains.vertices, cuts][kept],
        np.r_[pieces, curves.lines(cuts[::2], cuts[1::2])],
        np.r_[chains.start, chains.start[-1] + 1 + np.arange(count)],
        np.asarray(np.searchsorted(kept, ends)),
        np.r_[chains.straight, np.ones(count, bool)],
    )
    sides = np.r_[domain.sides, np.c_[np.full(count, OUTSIDE), domain.sides.ravel()[flanks[:, 0]]]]
    return Blunted(cut, sides, np.r_[frozen, np.ones(count, bool)], twins, tips, flanks // 2, middles)


def _sharp_wedges(domain: Domain, frozen: Array) -> Array:
    """(t, 2): the two chain ends, as 2 * chain + end and counter-clockwise, that bound each sharp one-sided wedge."""
    chains = domain.chains
    vertex = chains.ends.ravel()
    # A short step along each curve tells apart those that leave in the same direction.
    chain, end = np.repeat(np.arange(len(chains)), 2), np.c_[chains.start[:-1], chains.start[1:]].ravel()
    step = np.where(chains.straight[chain], 0.5, 0.01) * np.tile([1, -1], len(chains))
    reach = norm(chains.at(chain, end + step) - chains.vertices[vertex])
    shortest = np.full(len(chains.vertices), np.inf)
    np.minimum.at(shortest, vertex, reach)
    # The steps along the curves at one vertex are equally long.
    step *= np.where(chains.straight[chain], 1, shortest[vertex] / np.maximum(reach, 1e-300))
    directions = chains.at(chain, end + step) - chains.vertices[vertex]
    angle = np.arctan2(directions[:, 1], directions[:, 0])
    order = np.lexsort((angle, vertex))
    following = np.r_[order[1:], order[:1]]
    last = np.r_[np.diff(vertex[order]) != 0, True]
    following[last] = order[np.r_[True, last[:-1]]]
    left, right = domain.sides.ravel(), domain.sides[:, ::-1].ravel()
    sharp = (
        ((angle[following] - angle[order]) % (2 * np.pi) < SHARP)
        & (cross(directions[order], directions[following]) > 0)
        & (left[order] != OUTSIDE) & (right[order] == OUTSIDE) & (left[following] == OUTSIDE)
        & ~frozen[order // 2] & ~frozen[following // 2]
    )  # fmt: skip
    return np.c_[order[sharp], following[sharp]]
