"""Where the hull crosses itself, the winding number says which region a cell is in, and new walls part the regions."""

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, components, pair_keys
from ...backends import Backend
from ...backends.constants import ASLEEP, FIXED, FREE
from ...errors import MeshingError, place, warn
from ...geometry.frame import Frame
from ...geometry.space.tetrahedra import face_nodes
from ...geometry.space.triangles import Joints
from ...mesh.solid_topology import Faces
from ..surface.trees import tree_of, windings
from .hull import Hull
from .probes import ANY_WAY, OUTSIDE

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
            tree = tree_of(backend, xyz, own, np.zeros(len(own)))
            regions[rows[windings(backend, tree, points[rows], ANY_WAY[0]) > 0]] = region
    return regions


def with_new_walls(made: "Cells", hull: Hull, sides: Array, frame: Frame) -> "Cells":
    """Each face between two regions becomes a wall of the nearest patch that parts those two."""
    made, opposite = _with_known_contacts(made, sides, frame)
    pairs = _regions_beside(made.region, opposite)
    walls = np.where(pairs[:, 0] != pairs[:, 1], made.walls.ravel(), -1)
    is_known = (np.sort(sides[walls], axis=1) == np.sort(pairs, axis=1)).all(axis=1) & (walls >= 0)
    faces = np.flatnonzero((pairs[:, 0] != pairs[:, 1]) & ~is_known)
    triangles = face_nodes(made.cells, faces)
    centres = made.xyz[np.sort(triangles, axis=1)].mean(axis=1)  # the same bits from both sides
    walls[faces] = _nearest_patches(hull, sides, centres, pairs[faces])
    walls = walls.reshape(-1, 4)
    if len(faces):
        warn(
            f"faces of the surface touch or cross near {place(frame.world(centres[0]))}, so {len(faces):,} triangles "
            "were drawn anew, round all that the surface encloses"
        )
    return made._replace(walls=walls, track=_tracks(made, walls, sides, np.unique(triangles)))


def _regions_beside(region: Array, opposite: Array) -> Array:
    """(4 m, 2): each face's own region, and the one beyond it."""
    return np.c_[np.repeat(region, 4), np.where(opposite < 0, OUTSIDE, region[opposite // 4])]


def _unordered(pairs: Array) -> Array:
    return pair_keys(np.sort(pairs, axis=1) + 1)


def _with_known_contacts(made: "Cells", sides: Array, frame: Frame) -> tuple["Cells", Array]:
    """Cells go where they would bring regions together that no patch parts, and where they hang by no face.

    Returns the face opposite each face too.
    """
    for _ in range(MOST_PASSES):
        opposite = Faces(made.cells).opposite
        pairs = _regions_beside(made.region, opposite)
        is_new = (pairs[:, 0] > pairs[:, 1]) & ~np.isin(_unordered(pairs), _unordered(sides))
        goes = is_new.reshape(-1, 4).any(axis=1) | _crumbs(made, opposite)
        if not goes.any():
            return made, opposite
        where = place(frame.world(made.xyz[made.cells[goes.argmax()]].mean(axis=0)))
        if goes.all() or (made.track[made.cells[goes]] == ASLEEP).any():
            break
        made = made._replace(cells=made.cells[~goes], walls=made.walls[~goes], region=made.region[~goes])
    raise MeshingError(f"the faces near {where} overlap, and do not part inside from outside; --tolerance may help")


def _crumbs(made: "Cells", opposite: Array) -> Array:
    """The cells of pieces that have fewer of the hull's faces than new ones, and no inner bubble."""
    faces = np.flatnonzero(opposite >= 0)
    piece = components(len(made.cells), faces // 4, opposite[faces] // 4)
    is_bare = (opposite < 0).reshape(-1, 4)
    old = np.bincount(piece, (is_bare & (made.walls >= 0)).sum(axis=1))
    new = np.bincount(piece, (is_bare & (made.walls < 0)).sum(axis=1))
    has_inner = np.bincount(piece, np.isin(made.track[made.cells], (FREE, ASLEEP)).any(axis=1)) > 0
    return ((old <= new) & ~has_inner)[piece]


def _nearest_patches(hull: Hull, sides: Array, points: Array, pairs: Array) -> Array:
    from scipy.spatial import cKDTree

    patches = np.zeros(len(points), int)
    wanted, offered = _unordered(pairs), _unordered(sides[hull.patch])
    for key in np.unique(wanted):
        rows = np.flatnonzero(offered == key)
        centres = hull.xyz[hull.triangles[rows]].mean(axis=1)
        patches[wanted == key] = hull.patch[rows[cKDTree(centres).query(points[wanted == key])[1]]]
    return patches


def _tracks(made: "Cells", walls: Array, sides: Array, redrawn: Array) -> Array:
    """A bubble that has lost its walls is free. One on a new wall slides if it lies on one sheet of one patch."""
    faces = np.flatnonzero(walls.ravel() >= 0)
    faces = faces[made.region[faces // 4] == sides[walls.ravel()[faces], 0]]
    triangles, patch = face_nodes(made.cells, faces), walls.ravel()[faces]
    if (made.track[redrawn] == ASLEEP).any():
        raise MeshingError("the faces overlap deep inside the solid, and do not part inside from outside")
    track = np.where(np.isin(np.arange(len(made.track)), triangles) | (made.track == ASLEEP), made.track, FREE)

    joints = Joints.of(triangles)
    is_smooth = (joints.sharing == 2) & (patch[joints.first // 3] == patch[joints.last // 3])
    fans = joints.fans(is_smooth)
    fan_counts = np.bincount(triangles.ravel()[np.unique(fans, return_index=True)[1]], minlength=len(track))
    is_plain = (fan_counts == 1) & ~np.isin(np.arange(len(track)), joints.nodes[~is_smooth])
    own_patch = np.zeros(len(track), int)
    own_patch[triangles] = patch[:, None]
    track[redrawn] = np.where(is_plain, own_patch, FIXED)[redrawn]
    track[joints.nodes[(joints.sharing > 2) & np.isin(joints.nodes, redrawn).any(axis=1)]] = FIXED
    return track
