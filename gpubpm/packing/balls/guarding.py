"""Keep a solid's faces from crossing while their bubbles slide, where two of them lie close across a gap."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array, dot
from ...backends import Backend
from ...backends.constants import FIXED
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ..surface.trees import crossing, tree_of
from .assemble import wall_triangles
from .bulk import Bulk
from .probes import Probes

NARROW = 0.03  # in the frame, which is 2 wide: only at a very coarse size could faces cross a wider gap
REACHES = (1.5, 4.0)  # sizes round a crossing, within which bubbles are pinned for the second try, and the third


def has_narrow_gaps(backend: Backend, body: Body) -> bool:
    """This goes by the input alone, so that a resumed run finds the same."""
    sheet = body.sheet
    xyz = Frame.of(sheet.points).unit(sheet.points)
    outer = sheet.triangles[body.sides[sheet.patch, 1] < 0]
    probes = Probes(backend, xyz, outer, np.zeros((len(outer), 2), int))
    centres = xyz[outer].mean(axis=1)
    for ways in (probes.normals, -probes.normals):  # the triangles of a hairline gap may cross already
        hit = probes.hits(centres, ways, 1e-9, NARROW)[0]
        if ((hit >= 0) & (dot(probes.normals[hit], ways) < 0)).any():
            return True
    return False


def guarded(bulk: Bulk, body: Body, change: Callable[[Bulk], None]) -> None:
    """Make a change to a compact bulk. If faces then cross, undo it, pin the bubbles there, and try again."""
    before = bulk.download()
    for reach in (*REACHES, np.inf):
        change(bulk)
        bulk.compact()
        crossed = crossed_faces(bulk, body)
        if not len(crossed):
            break
        _pin(before, crossed, reach)
        bulk.restore(before)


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
