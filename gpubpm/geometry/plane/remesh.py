"""The domain of an existing mesh."""

import numpy as np

from ...arrays import Array, find, pair_keys
from . import curves
from .arrangement import Arrangement
from .delaunay import OUTSIDE
from .domain import Domain, changed, fill
from .extras import Extras
from .simplify import thinned
from .sketch import Label, Mark, Sketch, tolerance_of


def from_edges(
    points: Array, edges: Array, sides: Array, tags: dict[str, Array], regions: tuple[str, ...], extras: Extras
) -> Domain:
    """`sides` holds the regions left and right of each edge, and each tag the rows of its edges.

    A boundary edge has the mesh on its left; where two lie on each other, there is a crack. Nodes in the middle of a
    straight side are dropped, so that the new mesh may be coarser.
    """
    ends, outer = points[edges], sides[:, 1] == OUTSIDE
    marks = frozenset([Mark.EMBEDDED]), frozenset([Mark.EMBEDDED, Mark.CRACK])
    labels: list[frozenset[Label]] = [marks[is_outer] for is_outer in outer.tolist()]
    for name, rows in tags.items():
        for row in rows.tolist():
            labels[row] |= {name}
    fixed = np.concatenate([np.zeros((0, 2)), *extras.points.values()])
    plan = Arrangement(Sketch([curves.lines(ends[:, 0], ends[:, 1])], labels, fixed))
    domain = fill(plan, _regions_of_faces(plan, ends, sides), regions)
    faces = {
        name: ends[rows[outer[rows]]]
        for name, rows in tags.items()
        if outer[rows].any() and np.isin(domain.tags.get(name, []), domain.cracks).any()
    }
    domain = changed(domain, extras=extras.followed_by(Extras(faces=faces)))
    return thinned(domain, 2 * tolerance_of(ends.reshape(-1, 2)))


def _regions_of_faces(plan: Arrangement, ends: Array, sides: Array) -> Array:
    from scipy.spatial import cKDTree

    edges = cKDTree(plan.chains.vertices).query(ends)[1]
    pieces = np.r_[plan.chains.ends, plan.chains.ends[:, ::-1]]
    found = find(pair_keys(pieces), pair_keys(edges))
    beside = np.r_[plan.beside, plan.beside[:, ::-1]][found[found >= 0]]
    region = np.full(len(plan.polygons) + 1, OUTSIDE)
    np.maximum.at(region, beside, sides[found >= 0])
    return region[:-1]
