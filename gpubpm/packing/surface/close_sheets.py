"""Find the patches of a body that lie close and parallel to another, across a thin layer or a narrow gap."""

import numpy as np

from ...arrays import Array, dot, norm
from ...backends import Backend
from ...geometry.normalisation import Normalisation
from ...geometry.space.input_surface import InputSurface
from ...geometry.space.triangles import area_vectors
from ..probes import Probes

PARALLEL = 0.98  # the least cosine between the two
SHARE = 0.2  # of a patch's area: where less of either lies close, they only touch


def close_patches(backend: Backend, surface: InputSurface, reach: Array) -> Array:
    """A flag for each patch. `reach`: the distance that counts as close, at each node."""
    normalisation = Normalisation.of(surface.points)
    xyz = normalisation.unit(surface.points)
    probes = Probes(backend, xyz, surface.triangles, np.zeros((len(surface.triangles), 2), int))
    centres = xyz[surface.triangles].mean(axis=1)
    reach = reach[surface.triangles].min(axis=1) / normalisation.scale
    other = np.full(len(centres), -1)
    for directions in (
        probes.normals,
        -probes.normals,
    ):  # the triangles of a curved layer cross, so it lies on either side
        hit, distance = probes.hits(centres, directions, 1e-9, float(reach.max()))
        is_close = (hit >= 0) & (distance < reach) & (np.abs(dot(probes.normals[hit], directions)) > PARALLEL)
        other = np.where(is_close & (surface.patch[hit] != surface.patch), surface.patch[hit], other)

    areas = norm(area_vectors(xyz, surface.triangles))
    is_close = np.bincount(surface.patch, areas * (other >= 0)) > SHARE * np.bincount(surface.patch, areas)
    is_close[other[is_close[surface.patch] & (other >= 0)]] = True
    return is_close
