"""Writing the mesh's arrays, and measuring it."""

import numpy as np

from ...arrays import Array
from ...mesh.quality import brief_quality
from .rows import Arguments


def number_hem(i: Array, a: Arguments) -> None:
    a.number[i] = a.number[a.first_sleeper + a.along[i].astype(int)]


def number_cells(c: Array, a: Arguments) -> None:
    a.mesh_cells.ravel()[c] = a.number[a.cells.ravel()[c]]


def write_nodes(i: Array, a: Arguments) -> None:
    a.points[i] = a.xy[a.rows[i]] * a.scale + (a.left, a.bottom)
    a.sizes[i] = a.size[a.rows[i]].astype(float) * a.scale


def find_regions(t: Array, a: Arguments) -> None:
    a.regions[t] = a.field_regions[a.home[a.rows[a.mesh_cells[t, 0]]]]


def measure_cells(i: Array, a: Arguments) -> None:
    a.q[:], found = brief_quality(a.points, a.mesh_cells, a.sizes)
    cosines = np.cos(np.radians([found.angle_max, found.angle_min]))
    a.tallies[i] = found.q_mean * a.count / a.lanes, found.q_min, *cosines, found.size_error_max
