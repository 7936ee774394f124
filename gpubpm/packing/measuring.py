"""The brief quality of a mesh that was just made, from its backend: NumPy would take a fifth as long as the meshing."""

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..mesh import Mesh
from ..mesh.quality import Quality, brief_figures, brief_quality

CELLS_PER_LANE = 256


def measured(backend: Backend, mesh: Mesh) -> tuple[Array, Quality]:
    """As `brief_quality`, but each q is a float32."""
    if mesh.origin.sizes is None or mesh.origin.sizes.ndim == 2 or mesh.dimension == 3:
        return brief_quality(mesh.points, mesh.cells, mesh.origin.sizes)
    count = len(mesh.cells)
    lanes = 1 + count // CELLS_PER_LANE
    points, sizes = backend.share(mesh.points, np.float64), backend.share(mesh.origin.sizes, np.float64)
    cells, q, tallies = (
        backend.share(mesh.cells, np.int64),
        backend.empty(count, np.float32),
        backend.empty((lanes, 5), np.float64),
    )
    backend.kernels.measure_cells(
        lanes, points=points, sizes=sizes, mesh_cells=cells, count=count, lanes=lanes, q=q, tallies=tallies
    )
    q_sums, least_q, least_cosines, most_cosines, errors = backend.download(tallies).T
    q_figures, cosines = (q_sums.sum() / count, least_q.min()), (least_cosines.min(), most_cosines.max())
    return backend.download(q, copy=False), brief_figures(len(mesh.points), count, q_figures, cosines, errors.max())
