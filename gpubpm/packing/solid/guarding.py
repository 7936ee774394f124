"""Keep a solid's faces from crossing while their bubbles slide, where two of them lie close across a gap."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array, dot
from ...backends.constants import FIXED, FREE
from ...errors import place, warn
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ..bvh import crossing_centres
from ..probes import Probes
from .assemble import constrained_triangles
from .volume_mesh import VolumeMesh

NARROW = 0.03  # in normalised coordinates: rays look no further
NARROW_SIZES = 1.5  # no faces could cross a wider gap
REACHES = (1.5, 4.0)  # sizes round a crossing, within which bubbles are pinned for the second try, and the third


def has_narrow_gaps(volume_mesh: VolumeMesh, body: Body) -> bool:
    """This goes by the input and the sizes, so that a resumed run finds the same."""
    from scipy.spatial import cKDTree

    surface = body.surface
    xyz = Normalisation.of(surface.points).unit(surface.points)
    outer = surface.triangles[body.sides[surface.patch, 1] < 0]
    probes = Probes(volume_mesh.backend.for_small_work, xyz, outer, np.zeros((len(outer), 2), int))
    centres = np.tile(xyz[outer].mean(axis=1), (2, 1))
    directions = np.r_[probes.normals, -probes.normals]  # the triangles of a hairline gap may cross already
    hit, distance = probes.hits(centres, directions, 1e-9, NARROW)
    rows = np.flatnonzero((hit >= 0) & (dot(probes.normals[hit], directions) < 0))
    if not len(rows):
        return False
    on_faces = np.flatnonzero(volume_mesh.fetched("classification") != FREE)
    nearest = cKDTree(volume_mesh.fetched("xyz")[on_faces], balanced_tree=False).query(centres[rows])[1]
    return bool((distance[rows] < NARROW_SIZES * volume_mesh.fetched("size")[on_faces[nearest]]).any())


def guarded(volume_mesh: VolumeMesh, body: Body, change: Callable[[VolumeMesh], None]) -> None:
    """Make a change to a compact volume mesh. If faces then cross, undo it, pin the bubbles there, and try again."""
    before = volume_mesh.download()
    for reach in (*REACHES, np.inf):
        change(volume_mesh)
        volume_mesh.compact()
        crossed = crossed_faces(volume_mesh, body)
        if not len(crossed):
            return
        _pin(before, crossed, reach)
        volume_mesh.restore(before)
    where = place(Normalisation.of(body.surface.points).world(crossed[0]))
    warn(f"a step of finishing was left out, as it made the faces near {where} cross; nodes may lie a little off them")


def crossed_faces(volume_mesh: VolumeMesh, body: Body) -> Array:
    """(k, 3): the centres of the faces that cross others."""
    cells, constraints, region = (volume_mesh.fetched(name) for name in ("cells", "constraints", "region"))
    triangles = constrained_triangles(body, cells, constraints, region)[0]
    return crossing_centres(volume_mesh.backend, volume_mesh.fetched("xyz"), triangles)


def _pin(arrays: dict[str, Array], centres: Array, reach: float) -> None:
    from scipy.spatial import cKDTree

    is_pinned = (cKDTree(centres).query(arrays["xyz"])[0] < reach * arrays["size"]) & (arrays["classification"] >= 0)
    arrays["classification"] = np.where(is_pinned, FIXED, arrays["classification"])
    arrays["hint"] = np.where(is_pinned, -1, arrays["hint"])
