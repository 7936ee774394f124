"""Triangulate the bubbles once, recover the hull's triangles among the cells, and keep the cells inside."""

import numpy as np

from ...arrays import Array, edge_keys, find, norm
from ...backends.delaunay import triangulator
from ...backends.recovery import Recovered, RecoveryError, can_recover, recover_boundary
from ...errors import MeshingError, place
from ...geometry.frame import Frame
from .conforming import Joined, faces_behind, filled, join_conforming
from .hull import Hull
from .sowing import Inner


def join(inner: Inner, hull: Hull, sides: Array, frame: Frame) -> Joined:
    """`sides`: the regions behind and before each patch."""
    if not can_recover():
        return join_conforming(inner, hull, sides, frame)
    first = len(inner.xyz)
    points = np.r_[inner.xyz, hull.xyz]
    delaunay = triangulator()
    delaunay.insert(points)
    cells, beyond = delaunay.cells()
    del delaunay
    behind = faces_behind(cells - first, hull.triangles)
    if (behind >= 0).all():
        return filled(inner, hull, cells, beyond, behind, sides, frame)
    del beyond

    try:
        recovered = recover_boundary(points, cells, hull.triangles + first, sides[hull.patch], inner.asleep)
    except RecoveryError as error:
        where = place(frame.world(hull.xyz[hull.triangles[error.triangle]].mean(axis=0)))
        raise MeshingError(
            f"the faces near {where} touch or overlap, and do not part inside from outside; --tolerance may help"
        ) from None
    hull = _with_steiner_points(hull, recovered, first)

    kept = np.flatnonzero(recovered.cells.max(axis=1) >= inner.asleep)  # the crystal writes the sleepers' cells
    kept = kept[np.argsort(recovered.cells[kept, 0], kind="stable")]  # neighbours then lie near in memory
    cells = recovered.cells[kept]
    walls = np.full(cells.shape, -1, np.int32)
    for triangles in (hull.triangles, hull.triangles[:, ::-1]):
        faces = faces_behind(cells - first, triangles)
        walls.ravel()[faces[faces >= 0]] = hull.patch[faces >= 0]
    return Joined(hull, cells, walls, recovered.regions[kept])


def _with_steiner_points(hull: Hull, recovered: Recovered, first: int) -> Hull:
    """`first`: the number of the hull's first bubble among the cells' nodes. The creases are left as they were."""
    count = len(hull.xyz)
    facets = recovered.facets.astype(np.int64) - first
    facet, corner = np.nonzero(facets >= count)
    parent = np.zeros(len(recovered.steiner_points), int)
    parent[facets[facet, corner] - count] = recovered.parents[facet]

    crease = find(edge_keys(hull.creases), edge_keys(np.maximum(recovered.steiner_edges - first, 0)))
    track = np.where(crease >= 0, np.r_[hull.curve, 0][crease], hull.patch[parent])
    corners = hull.triangles[parent]
    weights = 1 / np.maximum(norm(hull.xyz[corners] - recovered.steiner_points[:, None]), 1e-30)
    size = (weights * hull.size[corners]).sum(axis=1) / weights.sum(axis=1)
    return Hull(
        np.r_[hull.xyz, recovered.steiner_points],
        np.r_[hull.size, size],
        np.r_[hull.track, track],
        facets,
        hull.patch[recovered.parents],
        hull.creases,
        hull.curve,
    )
