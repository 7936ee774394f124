"""Writing the mesh's arrays, checking it, and measuring it."""

import numpy as np

from ...arrays import Array, sides_of, signed_areas
from ...mesh.quality import brief_quality
from ..hashing import side_marks
from .rows import Arguments


def number_hem(i: Array, a: Arguments) -> None:
    a.number[i] = a.number[a.first_implicit_node + a.along[i].astype(int)]


def number_cells(c: Array, a: Arguments) -> None:
    a.mesh_cells.ravel()[c] = a.number[a.cells.ravel()[c]]


def write_nodes(i: Array, a: Arguments) -> None:
    a.points[i] = a.xy[a.rows[i]] * a.scale + (a.left, a.bottom)
    a.sizes[i] = a.size[a.rows[i]].astype(float) * a.scale


def find_regions(t: Array, a: Arguments) -> None:
    a.regions[t] = a.field_regions[a.hint[a.rows[a.mesh_cells[t, 0]]]]


def put_points(k: Array, a: Arguments) -> None:
    a.points[a.rows[k]] = a.values[k]


def check_cells(i: Array, a: Arguments) -> None:
    areas = signed_areas(a.points, a.mesh_cells)
    weights = a.weights[a.regions if a.several else 0]
    a.findings[:] = 0
    a.findings[0] = (~(areas > 0)).sum(), side_marks(sides_of(a.mesh_cells)), (areas * weights).sum()


def measure_cells(i: Array, a: Arguments) -> None:
    a.q[:], found = brief_quality(a.points, a.mesh_cells, a.sizes)
    cosines = np.cos(np.radians([found.angle_max, found.angle_min]))
    a.tallies[i] = found.q_mean * a.count / a.lanes, found.q_min, *cosines, found.size_error_max
