"""The crystals of space, for a mean edge of 1."""

import functools
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...backends.delaunay import triangulator
from ...geometry.space.tetrahedra import EDGES

_Z_BASIS = [(0, 0, 3), (0, 0, 9), (4, 8, 6), (8, 4, 6), (6, 0, 0), (0, 6, 0), (6, 6, 0)]  # in twelfths
_UNIT_CELLS = {
    "bcc": (1.083 * np.eye(3), np.array([(0, 0, 0), (0.5, 0.5, 0.5)])),
    "z": (1.725 * np.array([(1, 0, 0), (-0.5, 0.75**0.5, 0), (0, 0, 1)]), np.array(_Z_BASIS) / 12),
}
_REACH = 2  # unit cells around the one whose tetrahedra are listed
_OFF_CENTRE = np.array([0.0137, 0.0171, 0.0113])  # so that no centroid lies on a unit cell's side


@dataclass(frozen=True)
class Lattice:
    """A step is three counts of unit cells, and a number in the basis."""

    axes: Array  # (3, 3), as rows
    basis: Array  # (s, 3), in axes
    cells: Array  # (t, 4, 4): the steps to the nodes of a unit cell's tetrahedra
    neighbours: Array  # (s, k, 4): the steps from each site, of which some come twice

    @property
    def density(self) -> float:
        return len(self.basis) / abs(float(np.linalg.det(self.axes)))


@functools.cache
def lattice_named(name: str) -> Lattice:
    axes, basis = _UNIT_CELLS[name]
    steps = np.argwhere(np.ones((2 * _REACH + 1,) * 3 + (len(basis),))) - (_REACH, _REACH, _REACH, 0)
    places = steps[:, :3] + basis[steps[:, 3]]
    delaunay = triangulator()
    delaunay.insert(places @ axes / 8)
    cells = delaunay.cells()[0]
    cells = cells[(cells >= 0).all(axis=1)]
    cells = steps[cells[(np.floor(places[cells].mean(axis=1) + _OFF_CENTRE) == 0).all(axis=1)]]
    start, end = cells[:, np.r_[EDGES, EDGES[:, ::-1]]].reshape(-1, 2, 4).transpose(1, 0, 2)
    around = [np.unique((end - start * (1, 1, 1, 0))[start[:, 3] == k], axis=0) for k in range(len(basis))]
    width = max(map(len, around))
    return Lattice(axes, basis, cells, np.array([np.resize(rows, (width, 4)) for rows in around]))
