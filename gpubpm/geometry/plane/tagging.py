"""Which chains a tag holds. Tags map names to chains, and `sides` has the regions left and right of each chain."""

from collections.abc import Mapping

import numpy as np
import shapely

from ...arrays import Array, cross
from ...formula import as_function, values_at
from ...hints import FunctionLike, ShapelyLike
from ..legend import AUTOMATIC, Legend
from .chains import Chains
from .delaunay import OUTSIDE
from .sketch import tolerance_of

Tags = Mapping[str, Array]
UNTAGGED = ("boundary", "interface")  # the tags of the outer and the inner sides that have no other
FACING = {"bottom": (0, -1), "right": (1, 0), "top": (0, 1), "left": (-1, 0)}  # a rectangle's outward normals
HIDDEN = "\0"  # starts a name that no user's can be
SAMPLES = 5  # points of a chain at which a condition is tried


def chains_where(chains: Chains, where: FunctionLike | ShapelyLike) -> Array:
    """Whether a condition holds all along each chain, or a geometry covers it."""
    points = chains.spread(np.arange(len(chains)), SAMPLES)
    points[:, :: SAMPLES - 1] = chains.vertices[chains.ends]
    if isinstance(where, shapely.Geometry):
        holds = shapely.dwithin(where, shapely.points(points), 10 * tolerance_of(points.reshape(-1, 2)))
    else:
        holds = np.abs(values_at(as_function(where, "where"), points, "where")) > 0
    return holds.all(axis=1)


def with_untagged(tags: Tags, sides: Array, cracks: Array) -> Tags:
    """As a mesh has them: with the chains that have no tag under the automatic names."""
    untagged, outer = np.ones(len(sides), bool), (sides == OUTSIDE).any(axis=1)
    for chains in tags.values():
        untagged[chains] = False
    outer[cracks] = True
    rest = zip(UNTAGGED, map(np.flatnonzero, (untagged & outer, untagged & ~outer)), strict=True)
    return {**tags, **{name: np.r_[tags.get(name, chains[:0]), chains] for name, chains in rest if len(chains)}}


def set_aside(tags: Tags, legend: Legend, names: list[str]) -> Tags:
    """With those of a rectangle's tags hidden that are automatic."""
    return {HIDDEN * (name in names and legend.rank(name) == AUTOMATIC) + name: tags[name] for name in tags}


def taken_back(tags: Tags, chains: Chains, sides: Array, names: list[str]) -> Tags:
    """Where two shapes both have a `left`, only their sides that still face the outside on the left keep it."""
    tags = dict(tags)
    for name in names:
        own = tags.pop(HIDDEN + name, np.zeros(0, int))
        start, end = chains.vertices[chains.ends[own].T]
        outside = (sides[own] == OUTSIDE) @ np.array([1, -1])  # 1 on the left, -1 on the right
        if len(own := own[outside * cross(end - start, np.array(FACING[name])) > 0]):
            tags[name] = np.union1d(tags.get(name, own), own)
    return dict(sorted(tags.items()))
