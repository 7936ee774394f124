"""The domain of an existing mesh."""

import numpy as np

from ..arrays import Array
from . import curves
from .arrangement import Arrangement
from .delaunay import OUTSIDE
from .domain import Domain, fill
from .simplify import thinned
from .sketch import Label, Mark, Sketch, tolerance_of


def from_edges(points: Array, edges: Array, sides: Array, tags: dict[str, Array], regions: tuple[str, ...]) -> Domain:
    """`sides` holds the regions left and right of each edge, and each tag the rows of its edges.

    Nodes in the middle of a straight side are dropped, so that the new mesh may be coarser.
    """
    labels: list[frozenset[Label]] = [frozenset([Mark.EMBEDDED])] * len(edges)
    for name, rows in tags.items():
        for row in rows.tolist():
            labels[row] |= {name}
    ends = points[edges]
    plan = Arrangement(Sketch([curves.lines(ends[:, 0], ends[:, 1])], labels))
    known = {pair.tobytes(): side for pair, side in zip(ends, sides, strict=True)}
    region = np.full(len(plan.polygons) + 1, OUTSIDE)
    for pair, beside in zip(plan.chains.vertices[plan.chains.ends], plan.beside, strict=True):
        if (side := known.get(pair.tobytes())) is not None:
            region[beside] = side
    return thinned(fill(plan, region[:-1], regions), 2 * tolerance_of(ends.reshape(-1, 2)))
