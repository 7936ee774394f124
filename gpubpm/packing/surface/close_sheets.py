"""Find the patches of a body that lie close and parallel to another, across a thin layer or a narrow gap."""

import numpy as np

from ...arrays import Array, dot, norm
from ...backends import Backend
from ...geometry.frame import Frame
from ...geometry.space.sheet import Sheet
from ...geometry.space.triangles import area_vectors
from ..balls.probes import Probes

PARALLEL = 0.98  # the least cosine between the two
SHARE = 0.2  # of a patch's area: where less of either lies close, they only touch


def close_patches(backend: Backend, sheet: Sheet, reach: Array) -> Array:
    """A flag for each patch. `reach`: the distance that counts as close, at each node."""
    frame = Frame.of(sheet.points)
    xyz = frame.unit(sheet.points)
    probes = Probes(backend, xyz, sheet.triangles, np.zeros((len(sheet.triangles), 2), int))
    centres = xyz[sheet.triangles].mean(axis=1)
    reach = reach[sheet.triangles].min(axis=1) / frame.scale
    other = np.full(len(centres), -1)
    for ways in (probes.normals, -probes.normals):  # the triangles of a curved layer cross, so it lies on either side
        hit, distance = probes.hits(centres, ways, 1e-9, float(reach.max()))
        is_close = (hit >= 0) & (distance < reach) & (np.abs(dot(probes.normals[hit], ways)) > PARALLEL)
        other = np.where(is_close & (sheet.patch[hit] != sheet.patch), sheet.patch[hit], other)

    areas = norm(area_vectors(xyz, sheet.triangles))
    is_close = np.bincount(sheet.patch, areas * (other >= 0)) > SHARE * np.bincount(sheet.patch, areas)
    is_close[other[is_close[sheet.patch] & (other >= 0)]] = True
    return is_close
