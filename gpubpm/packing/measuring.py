"""The brief quality of a mesh that was just made, from its backend: NumPy would take a fifth as long as the meshing."""

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..mesh import Mesh
from ..mesh.mesh import brief_quality_of
from ..mesh.quality import Quality, brief_figures

CELLS_PER_LANE = 256


def measured(backend: Backend, mesh: Mesh) -> tuple[Array, Quality]:
    """As `brief_quality`, but each q is a float32."""
    if mesh.origin.sizes is None or mesh.origin.sizes.ndim == 2 or mesh.is_surface or mesh.is_hybrid:
        return brief_quality_of(mesh)
    count = len(mesh.cells)
    lanes = 1 + count // CELLS_PER_LANE
    kernel = backend.kernels.measure_tetrahedra if mesh.is_solid else backend.kernels.measure_cells
    q = backend.empty(count, np.float32)
    tallies = backend.empty((lanes, 8 if mesh.is_solid else 5), np.float64)
    kernel(
        lanes, points=backend.share(mesh.points, np.float64), sizes=backend.share(mesh.origin.sizes, np.float64),
        mesh_cells=backend.share(mesh.cells, np.int64), count=count, lanes=lanes, q=q, tallies=tallies,
    )  # fmt: skip
    figures = _of_tetrahedra if mesh.is_solid else _of_triangles
    return backend.download(q, copy=False), figures(len(mesh.points), count, backend.download(tallies))


def _of_triangles(nodes: int, cells: int, tallies: Array) -> Quality:
    q_sums, least_q, least_cosines, most_cosines, errors = tallies.T
    cosines = least_cosines.min(), most_cosines.max()
    return brief_figures(nodes, cells, (q_sums.sum() / cells, least_q.min()), cosines, errors.max())


def _of_tetrahedra(nodes: int, cells: int, tallies: Array) -> Quality:
    """`tallies`: (lanes, 8), as kernels/solid/measure.cuh has them."""
    q_mean, poor_share, edge_errors = (tallies[:, :3].sum(axis=0) / cells).tolist()
    least_q, least_cosine = tallies[:, 3:5].min(axis=0).tolist()
    most_cosine, most_error, most_fusion = tallies[:, 5:].max(axis=0).tolist()
    least_angle, most_angle = np.degrees(np.arccos(np.clip([most_cosine, least_cosine], -1, 1))).tolist()
    return Quality(
        nodes=nodes,
        tetrahedra=cells,
        q_mean=q_mean,
        q_min=least_q,
        angle_min=least_angle,
        angle_max=most_angle,
        under_30=poor_share,
        size_error_mean=edge_errors / 6,
        size_error_max=most_error,
        fusion_degree=most_fusion,
    )
