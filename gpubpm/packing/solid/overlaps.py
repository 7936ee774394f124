"""Where the boundary mesh crosses itself, the winding number gives each cell's region, and new faces part them."""

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, components, pair_keys
from ...backends import Backend
from ...backends.constants import FIXED, FREE, FROZEN
from ...errors import MeshingError, place, warn
from ...geometry.normalisation import Normalisation
from ...geometry.space.tetrahedra import face_nodes
from ...geometry.space.triangles import EdgeAdjacency
from ...mesh.solid_topology import FaceAdjacency
from ..bvh import bvh_of, windings
from ..probes import ANY_DIRECTION, OUTSIDE
from .boundary_mesh import BoundaryMesh

if TYPE_CHECKING:
    from .recovery import Cells

MOST_PASSES = 20


def regions_by_winding(backend: Backend, xyz: Array, triangles: Array, sides: Array, points: Array) -> Array:
    """For (n, 3) points, the last region whose faces wind about each, or -1. `sides`: (t, 2), of each triangle."""
    regions = np.full(len(points), OUTSIDE)
    for region in np.unique(sides[sides >= 0]):
        own = np.r_[triangles[sides[:, 0] == region], triangles[sides[:, 1] == region, ::-1]]
        corners = xyz[own.ravel()]
        rows = np.flatnonzero(((points > corners.min(axis=0)) & (points < corners.max(axis=0))).all(axis=1))
        if len(rows):
            bvh = bvh_of(backend, xyz, own, np.zeros(len(own)))
            regions[rows[windings(backend, bvh, points[rows], ANY_DIRECTION[0]) > 0]] = region
    return regions


def with_new_constraints(made: "Cells", boundary: BoundaryMesh, sides: Array, normalisation: Normalisation) -> "Cells":
    """Each face between two regions becomes a constraint of the nearest patch that parts those two."""
    made, opposite = _with_known_contacts(made, sides, normalisation)
    pairs = _regions_beside(made.region, opposite)
    is_embedded = (sides[made.constraints.ravel()] == pairs).all(axis=1)
    constraints = np.where((pairs[:, 0] != pairs[:, 1]) | is_embedded, made.constraints.ravel(), -1)
    is_known = (np.sort(sides[constraints], axis=1) == np.sort(pairs, axis=1)).all(axis=1) & (constraints >= 0)
    faces = np.flatnonzero((pairs[:, 0] != pairs[:, 1]) & ~is_known)
    triangles = face_nodes(made.cells, faces)
    centres = made.xyz[np.sort(triangles, axis=1)].mean(axis=1)  # the same bits from both sides
    constraints[faces] = _nearest_patches(boundary, sides, centres, pairs[faces])
    constraints = constraints.reshape(-1, 4)
    if len(faces):
        warn(
            f"faces of the surface touch or cross near {place(normalisation.world(centres[0]))}, "
            f"so {len(faces):,} triangles were drawn anew, round all that the surface encloses"
        )
    return made._replace(
        constraints=constraints, classification=_classifications(made, constraints, sides, np.unique(triangles))
    )


def _regions_beside(region: Array, opposite: Array) -> Array:
    """(4 m, 2): each face's own region, and the one beyond it."""
    return np.c_[np.repeat(region, 4), np.where(opposite < 0, OUTSIDE, region[opposite // 4])]


def _unordered(pairs: Array) -> Array:
    return pair_keys(np.sort(pairs, axis=1) + 1)


def _with_known_contacts(made: "Cells", sides: Array, normalisation: Normalisation) -> tuple["Cells", Array]:
    """Cells go where they would bring regions together that no patch parts, and where they hang by no face.

    Returns the face opposite each face too.
    """
    for _ in range(MOST_PASSES):
        opposite = FaceAdjacency(made.cells).opposite
        pairs = _regions_beside(made.region, opposite)
        is_new = (pairs[:, 0] > pairs[:, 1]) & ~np.isin(_unordered(pairs), _unordered(sides))
        goes = is_new.reshape(-1, 4).any(axis=1) | _crumbs(made, opposite)
        if not goes.any():
            return made, opposite
        where = place(normalisation.world(made.xyz[made.cells[goes.argmax()]].mean(axis=0)))
        if goes.all() or (made.classification[made.cells[goes]] == FROZEN).any():
            break
        made = made._replace(cells=made.cells[~goes], constraints=made.constraints[~goes], region=made.region[~goes])
    raise MeshingError(f"the faces near {where} overlap, and do not part inside from outside; --tolerance may help")


def _crumbs(made: "Cells", opposite: Array) -> Array:
    """The cells of pieces that have fewer of the boundary mesh's faces than new ones, and no inner bubble."""
    faces = np.flatnonzero(opposite >= 0)
    piece = components(len(made.cells), faces // 4, opposite[faces] // 4)
    is_bare = (opposite < 0).reshape(-1, 4)
    old = np.bincount(piece, (is_bare & (made.constraints >= 0)).sum(axis=1))
    new = np.bincount(piece, (is_bare & (made.constraints < 0)).sum(axis=1))
    has_inner = np.bincount(piece, np.isin(made.classification[made.cells], (FREE, FROZEN)).any(axis=1)) > 0
    return ((old <= new) & ~has_inner)[piece]


def _nearest_patches(boundary: BoundaryMesh, sides: Array, points: Array, pairs: Array) -> Array:
    from scipy.spatial import cKDTree

    patches = np.zeros(len(points), int)
    wanted = _unordered(pairs)
    offered = _unordered(sides[boundary.patch])
    for key in np.unique(wanted):
        rows = np.flatnonzero(offered == key)
        centres = boundary.xyz[boundary.triangles[rows]].mean(axis=1)
        patches[wanted == key] = boundary.patch[rows[cKDTree(centres).query(points[wanted == key])[1]]]
    return patches


def _classifications(made: "Cells", constraints: Array, sides: Array, redrawn: Array) -> Array:
    """(n). A bubble with no constraint left is free. One on a new face slides if it lies on one sheet of one patch."""
    faces = np.flatnonzero(constraints.ravel() >= 0)
    faces = faces[made.region[faces // 4] == sides[constraints.ravel()[faces], 0]]
    triangles = face_nodes(made.cells, faces)
    patch = constraints.ravel()[faces]
    if (made.classification[redrawn] == FROZEN).any():
        raise MeshingError("the faces overlap deep inside the solid, and do not part inside from outside")
    classification = np.where(
        np.isin(np.arange(len(made.classification)), triangles) | (made.classification == FROZEN),
        made.classification,
        FREE,
    )

    adjacency = EdgeAdjacency.of(triangles)
    is_smooth = (adjacency.sharing == 2) & (patch[adjacency.first // 3] == patch[adjacency.last // 3])
    fans = adjacency.fans(is_smooth)
    fan_counts = np.bincount(triangles.ravel()[np.unique(fans, return_index=True)[1]], minlength=len(classification))
    is_plain = (fan_counts == 1) & ~np.isin(np.arange(len(classification)), adjacency.nodes[~is_smooth])
    own_patch = np.zeros(len(classification), int)
    own_patch[triangles] = patch[:, None]
    classification[redrawn] = np.where(is_plain, own_patch, FIXED)[redrawn]
    classification[adjacency.nodes[(adjacency.sharing > 2) & np.isin(adjacency.nodes, redrawn).any(axis=1)]] = FIXED
    return classification
