"""Keep a solid's faces from crossing while their bubbles slide, where two of them lie close across a gap."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array, dot
from ...backends.constants import FIXED, FREE
from ...errors import place, warn
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ..surface.trees import crossing, tree_of
from .assemble import wall_triangles
from .bulk import Bulk
from .probes import Probes

NARROW, NARROW_SIZES = 0.03, 1.5  # in the frame, which is 2 wide, and in sizes: no faces could cross a wider gap
REACHES = (1.5, 4.0)  # sizes round a crossing, within which bubbles are pinned for the second try, and the third


def has_narrow_gaps(bulk: Bulk, body: Body) -> bool:
    """This goes by the input and the sizes, so that a resumed run finds the same."""
    from scipy.spatial import cKDTree

    sheet = body.sheet
    xyz = Frame.of(sheet.points).unit(sheet.points)
    outer = sheet.triangles[body.sides[sheet.patch, 1] < 0]
    probes = Probes(bulk.backend.for_small_work, xyz, outer, np.zeros((len(outer), 2), int))
    centres = np.tile(xyz[outer].mean(axis=1), (2, 1))
    ways = np.r_[probes.normals, -probes.normals]  # the triangles of a hairline gap may cross already
    hit, distance = probes.hits(centres, ways, 1e-9, NARROW)
    rows = np.flatnonzero((hit >= 0) & (dot(probes.normals[hit], ways) < 0))
    if not len(rows):
        return False
    on_faces = np.flatnonzero(bulk.fetched("track") != FREE)
    nearest = cKDTree(bulk.fetched("xyz")[on_faces], balanced_tree=False).query(centres[rows])[1]
    return bool((distance[rows] < NARROW_SIZES * bulk.fetched("size")[on_faces[nearest]]).any())


def guarded(bulk: Bulk, body: Body, change: Callable[[Bulk], None]) -> None:
    """Make a change to a compact bulk. If faces then cross, undo it, pin the bubbles there, and try again."""
    before = bulk.download()
    for reach in (*REACHES, np.inf):
        change(bulk)
        bulk.compact()
        crossed = crossed_faces(bulk, body)
        if not len(crossed):
            return
        _pin(before, crossed, reach)
        bulk.restore(before)
    where = place(Frame.of(body.sheet.points).world(crossed[0]))
    warn(f"a step of finishing was left out, as it made the faces near {where} cross; nodes may lie a little off them")


def crossed_faces(bulk: Bulk, body: Body) -> Array:
    """The centres of the faces that cross others."""
    xyz = bulk.fetched("xyz")
    triangles = wall_triangles(body, *(bulk.fetched(name) for name in ("cells", "walls", "region")))[0]
    found = crossing(bulk.backend, tree_of(bulk.backend, xyz, triangles, np.zeros(len(triangles))))
    return xyz[triangles[found]].mean(axis=1)


def _pin(arrays: dict[str, Array], centres: Array, reach: float) -> None:
    from scipy.spatial import cKDTree

    is_pinned = (cKDTree(centres).query(arrays["xyz"])[0] < reach * arrays["size"]) & (arrays["track"] >= 0)
    arrays["track"] = np.where(is_pinned, FIXED, arrays["track"])
    arrays["home"] = np.where(is_pinned, -1, arrays["home"])
