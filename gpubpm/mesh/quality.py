"""Measures of a mesh. With a metric, shapes and lengths are measured in it."""

from collections.abc import Iterator

import numpy as np

from .. import tensors
from ..arrays import Array, cross, dot, norm
from ..hints import Json
from .cell_types import TETRAHEDRON, simplex_of
from .solid_quality import dihedral_angles, in_finest_frames, solid_figures, tetrahedron_quality
from .topology import Edges

BLOCK = 1 << 13  # cells at a time: temporaries stay in the cache


class Quality(Json):
    """Figures by name, also readable as attributes. Angles are in degrees."""

    def __getattr__(self, name: str) -> float:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __str__(self) -> str:
        is_solid = "tetrahedra" in self
        kinds = [kind for kind in ("triangles", "tetrahedra", "prisms", "pyramids") if self.get(kind)]
        rows = [("mesh", ", ".join(f"{{{kind}:,}} {kind}" for kind in ("nodes", *kinds)))]
        if "q_mean" in self:
            dihedral = ", dihedral; {under_30:.2%} under 30" if is_solid else ""
            rows += [
                ("q", "mean {q_mean:.4f}, min {q_min:.3f}"),
                ("angles", "{angle_min:.1f} to {angle_max:.1f} degrees" + dihedral),
            ]
        if "prisms" in self:
            rows.append(("prisms", "scaled Jacobian: mean {scaled_jacobian_mean:.3f}, min {scaled_jacobian_min:.3f}"))
        if self.get("size_error_mean") is not None:
            rows += [
                ("size error", "mean {size_error_mean:.3f}, max {size_error_max:.3f}"),
                ("fusion", "degree up to {fusion_degree:.3f}"),
            ]
        elif self.get("size_error_max") is not None:
            rows.append(("size error", "max {size_error_max:.3f}"))
        if self.get("in_metric"):
            rows.append(("metric", "shapes are measured in it; R/r is up to {radius_ratio_max:.4g} outside it"))
        if "unit_edges" in self:
            rows.append(
                ("mean ratio", "mean {mean_ratio_mean:.3f}, min {mean_ratio_min:.3f}; {unit_edges:.1%} unit edges")
            )
        if "jacobian_ratio_min" in self:
            rows.append(("Jacobian", "least ratio {jacobian_ratio_min:.3f}"))
        if "G_e" in self:
            rows.append(("G_e, G_v", "{G_e:.3g}, {G_v:.3g}"))
        return "\n".join(f"{label:<11} {text.format(**self)}" for label, text in rows)


def in_unit_frame(offsets: Array, size: Array) -> Array:
    """Offsets in the frame where the target length is 1. `size` holds the entries of metric^(-1/2)."""
    if tensors.is_in_space(size):
        return (np.linalg.inv(tensors.as_matrices(size)) @ offsets[..., None])[..., 0]
    xx, xy, yy = np.moveaxis(size, -1, 0)
    x = offsets[..., 0]
    y = offsets[..., 1]
    return np.stack([yy * x - xy * y, xx * y - xy * x], axis=-1) / (xx * yy - xy * xy)[..., None]


def _side_vectors(points: Array, cells: Array, sizes: Array | None = None) -> Iterator[Array]:
    """Block by block, (3, b, dimension)."""
    for start in range(0, len(cells), BLOCK):
        nodes = cells[start : start + BLOCK].T
        corners = np.take(points, nodes, axis=0)
        sides = corners[[1, 2, 0]] - corners
        yield (
            sides if sizes is None or sizes.ndim == 1 else in_unit_frame(sides, sizes[nodes].mean(axis=0, dtype=float))
        )


def _twice_areas(sides: Array) -> Array:
    return np.abs(cross(sides[0], sides[1])) if sides.shape[-1] == 2 else norm(np.cross(sides[0], sides[1]))


def _q(sides: Array, lengths: Array) -> Array:
    a, b, c = lengths
    twice_area = _twice_areas(sides)
    return 4 * (twice_area / np.maximum(a * b, 1e-300)) * (twice_area / np.maximum(c * (a + b + c), 1e-300))


def _angles(sides: Array) -> Array:
    """(3, b): the angle at the start of each side, in radians."""
    return np.arctan2(_twice_areas(sides), -dot(sides, sides[[2, 0, 1]]))


def _as_measured(points: Array, cells: Array, sizes: Array | None) -> tuple[Array, Array]:
    return (points, cells) if sizes is None or sizes.ndim == 1 else in_finest_frames(points, cells, sizes)


def cell_quality(points: Array, cells: Array, sizes: Array | None = None) -> Array:
    """q = 2 inradius / circumradius, and for tetrahedra 3."""
    if simplex_of(cells) is TETRAHEDRON:
        return tetrahedron_quality(*_as_measured(points, cells, sizes))
    return np.concatenate([_q(sides, norm(sides)) for sides in _side_vectors(points, cells, sizes)])


def brief_quality(points: Array, cells: Array, sizes: Array | None) -> tuple[Array, Quality]:
    """Each cell's q, and the figures that one pass over the cells gives."""
    if simplex_of(cells) is TETRAHEDRON:
        q, figures = solid_figures(points, cells, sizes)
        return q, Quality(figures)
    q = np.empty(len(cells))
    sharpest = -1.0
    bluntest = 1.0
    error = 0.0
    for start, sides in zip(range(0, len(cells), BLOCK), _side_vectors(points, cells, sizes), strict=True):
        lengths = norm(sides)
        q[start : start + BLOCK] = _q(sides, lengths)
        for k in range(3):
            cosines = -dot(sides[k], sides[k - 1]) / np.maximum(lengths[k] * lengths[k - 1], 1e-300)
            sharpest = max(sharpest, cosines.max())
            bluntest = min(bluntest, cosines.min())
        if sizes is not None and sizes.ndim == 1:
            target = sizes[cells[start : start + BLOCK].T]
            error = max(error, np.abs(2 * lengths / (target + target[[1, 2, 0]]) - 1).max())
    size_error = error if sizes is not None and sizes.ndim == 1 else None
    return q, brief_figures(len(points), len(cells), (q.mean(), q.min()), (bluntest, sharpest), size_error)


def brief_figures(
    nodes: int, triangles: int, q: tuple[float, float], cosines: tuple[float, float], size_error: float | None
) -> Quality:
    """From the mean and least q, and the least and greatest cosine of an angle."""
    most, least = np.degrees(np.arccos(np.clip(cosines, -1, 1))).tolist()
    return Quality(
        nodes=nodes,
        triangles=triangles,
        q_mean=float(q[0]),
        q_min=float(q[1]),
        angle_min=least,
        angle_max=most,
        size_error_max=None if size_error is None else float(size_error),
    )


def cell_angles(points: Array, cells: Array, sizes: Array | None = None) -> Array:
    if simplex_of(cells) is TETRAHEDRON:
        return dihedral_angles(*_as_measured(points, cells, sizes))
    return np.degrees(np.concatenate([_angles(sides).T for sides in _side_vectors(points, cells, sizes)]))


def edge_stretch(points: Array, edges: Array, sizes: Array) -> Array:
    """w: each edge's length over the target length."""
    offsets = points[edges[:, 1]] - points[edges[:, 0]]
    size = (sizes[edges[:, 0]].astype(float) + sizes[edges[:, 1]]) / 2
    return norm(offsets) / size if sizes.ndim == 1 else norm(in_unit_frame(offsets, size))


def node_fusion(points: Array, edges: Array, sizes: Array) -> Array:
    """Each bubble's fusion degree 1 - w: the one of largest magnitude over its edges. Positive means overlap."""
    fusion = 1 - edge_stretch(points, edges, sizes)
    low = np.zeros(len(points))
    high = np.zeros(len(points))
    for end in edges.T:
        np.minimum.at(low, end, fusion)
        np.maximum.at(high, end, fusion)
    return np.where(high > -low, high, low)


def mesh_parameters(points: Array, cells: Array, edges: Edges) -> tuple[float, float]:
    """G_e and G_v of Huang, Wang and Yi, as docs/fem.md reads them."""
    blocks = [(norm(s).T, _angles(s).T, _twice_areas(s) / 2) for s in _side_vectors(points, cells)]
    length, angle, area = (np.concatenate(column) for column in zip(*blocks, strict=True))
    del blocks
    squares = np.einsum("ij,ij->i", length, length)
    defect = np.maximum(1 - 4 * np.sqrt(3) * area / np.maximum(squares, 1e-300), 0)
    length = length.ravel()
    angle = angle.ravel()
    total = 0.0
    for start in range(0, len(edges.sides), BLOCK):
        pairs = edges.sides[start : start + BLOCK]
        pairs = pairs[pairs[:, 1] >= 0].T
        cell = pairs // 3
        jumps = 0.0
        for step in (1, 2):
            a, b = 3 * cell + (pairs + step) % 3
            # The angles beside the edge are those at the start of the edge and of the next side.
            at_a, at_b = 3 * cell + (pairs + step - 1) % 3
            jumps = jumps + (length[a] - length[b]) ** 2 + (length[pairs[0]] * (angle[at_a] - angle[at_b])) ** 2
        total += float(np.sum(area[cell].sum(axis=0) * jumps * defect[cell].mean(axis=0)))
    return float(np.sqrt(total)), float(np.sqrt(np.sum(area * squares**2 * defect)))


def measure(points: Array, cells: Array, edges: Edges, sizes: Array | None) -> Quality:
    q, figures = brief_quality(points, cells, sizes)
    in_metric = sizes is not None and sizes.ndim == 2
    plain = cell_quality(points, cells) if in_metric else q
    figures["radius_ratio_max"] = 2 / max(float(plain.min()), 1e-300)
    figures.update(size_error_mean=None, size_error_max=None, fusion_degree=None, in_metric=in_metric)
    if sizes is not None:
        fusion = 1 - edge_stretch(points, edges.nodes, sizes)
        error = np.abs(fusion)
        figures.update(
            size_error_mean=float(error.mean()), size_error_max=float(error.max()), fusion_degree=float(fusion.max())
        )
    figures["G_e"], figures["G_v"] = mesh_parameters(points, cells, edges)
    return figures
