"""The quality of a mesh in parts, from one part at a time."""

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from ..arrays import Array, edge_keys, sides_of
from .mesh import Mesh
from .quality import Quality, edge_stretch, mesh_parameters
from .topology import Edges

_LEAST = ("q_min", "angle_min")
_MOST = ("angle_max", "size_error_max", "fusion_degree", "radius_ratio_max")


def combined(parts: Sequence[Quality], nodes: int) -> Quality:
    """The figures that follow from those of the parts' cells."""
    kind = "tetrahedra" if "tetrahedra" in parts[0] else "triangles"
    found = Quality(parts[0])
    cells = [part[kind] for part in parts]
    found |= {"nodes": nodes, kind: sum(cells)}
    for name in (name for name, value in parts[0].items() if value is not None):
        values = [part[name] for part in parts]
        if name in ("q_mean", "under_30", "size_error_mean"):
            found[name] = float(np.average(values, weights=cells))
        elif name in _LEAST or name in _MOST:
            found[name] = min(values) if name in _LEAST else max(values)
    return found


def measured_in_parts(parts: Iterable[tuple[Mesh, Array]], nodes: int) -> Quality:
    """What `Mesh.quality` gives for the whole. Each part comes with its facets on the cuts."""
    figures = list[Quality]()
    strips = list[tuple[Array, Array]]()
    errors = 0.0
    edges = 0.0
    for mesh, cut in parts:
        figures.append(mesh.quality())
        if not mesh.is_solid:  # both sides of a cut count its edges
            twice = np.abs(1 - edge_stretch(mesh.points, cut, cast(Array, mesh.origin.sizes)))
            errors += figures[-1].size_error_mean * len(mesh.topology.nodes) - twice.sum() / 2
            edges += len(mesh.topology.nodes) - len(cut) / 2
            strips.append(_strip(mesh, cut))
    found = combined(figures, nodes)
    if strips:
        whole = tuple(map(np.concatenate, zip(*strips, strict=True)))
        across = _jumps(*whole) - sum(_jumps(*strip) for strip in strips)
        found["G_e"] = float(np.sqrt(sum(each.G_e**2 for each in figures) + max(across, 0)))
        found |= {"G_v": float(np.sqrt(sum(each.G_v**2 for each in figures))), "size_error_mean": float(errors / edges)}
    return found


def _strip(mesh: Mesh, cut: Array) -> tuple[Array, Array]:
    """The triangles on the cuts: their corners' places and global numbers."""
    cells = mesh.cells[np.isin(mesh.cells, cut).any(axis=1)]
    cells = cells[np.isin(edge_keys(sides_of(cells)), edge_keys(cut)).reshape(-1, 3).any(axis=1)]
    return mesh.points[cells], cast(Array, mesh.global_nodes)[cells]


def _jumps(corners: Array, numbers: Array) -> float:
    """The square of G_e, which is a sum over inner edges."""
    if not len(numbers):
        return 0.0
    _, first, cells = np.unique(numbers, return_index=True, return_inverse=True)
    cells = cells.reshape(-1, 3)
    return mesh_parameters(corners.reshape(-1, 2)[first], cells, Edges.of(cells))[0] ** 2
