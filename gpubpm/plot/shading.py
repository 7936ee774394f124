"""Shaded pictures of triangles in space. Matplotlib sorts whole triangles, slowly and often wrongly, so each pixel's
nearest one is found here."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Array, cross, edge_keys, norm, ragged, sides_of
from ..geometry.space.tetrahedra import face_nodes
from ..geometry.space.triangles import area_vectors, unit
from ..mesh import Mesh
from ..mesh.hybrid import Quadrilaterals, parents_of
from ..mesh.solid_topology import FaceAdjacency

PIXELS = 1300  # along the longer side
MARGIN = 40  # pixels round the shape, which would look cut off at the edge of the picture
EYE = (1.0, -1.3, 0.9)
UP = (0.0, 0.0, 1.0)
LIGHT, AMBIENT = (-0.35, 0.45, 0.82), 0.45  # as the viewer sees it
MOST_SAMPLES = 2_000_000  # at a time
LINE_DARKNESS, THINNEST_LINED = 0.6, 3.0  # the width in pixels at which a triangle's sides begin to show


class View(NamedTuple):
    """What each pixel shows."""

    cell: Array  # or -1
    light: Array


def cut_open(mesh: Mesh) -> tuple[Array, Array, Array]:
    """The triangles that show once the cells nearest the eye are gone; the cell of each; and which sides are edges."""
    points = mesh.points
    axis = np.ptp(points, axis=0).argsort(kind="stable")[1]
    depth = np.concatenate([points[cells, axis].mean(axis=1) for _, cells, _ in mesh.blocks]) * np.sign(EYE[axis])
    middle = (points[:, axis].min() + points[:, axis].max()) / 2 * np.sign(EYE[axis])
    parents = parents_of(mesh.blocks)
    kept = np.flatnonzero((depth <= max(middle, depth.min()))[parents])
    cells = mesh.to_tetrahedra().cells[kept]
    faces = np.flatnonzero(FaceAdjacency(cells).opposite < 0)
    triangles = face_nodes(cells, faces)
    quads = Quadrilaterals(mesh.blocks, triangles, len(points)).joined(triangles)[1]
    diagonals = np.r_[quads[:, ::2], quads[:, 1::2]]
    is_edge = ~np.isin(edge_keys(sides_of(triangles)), edge_keys(diagonals))
    return triangles, parents[kept[faces // 4]], is_edge.reshape(-1, 3)


def view_of(points: Array, cells: Array, lined: Array | None = None, meshed: Array | None = None) -> View:
    """`lined`: (m, 3), the sides to draw. By default all those that are `meshed` are, where there is room."""
    towards = unit(np.array(EYE))
    right = unit(np.cross(UP, towards))
    used, cells = np.unique(cells, return_inverse=True)
    points = points[used]
    cells = cells.reshape(-1, 3)
    seen = (points - points.mean(axis=0)) @ np.c_[right, np.cross(towards, right), towards]
    seen = (seen - seen.min(axis=0)) * (PIXELS / np.ptp(seen[:, :2], axis=0).max())
    cell = _nearest_cells(seen, cells)
    row, column = np.nonzero(cell >= 0)
    shown = cell[row, column]
    corners = seen[cells[cell[row, column]]][..., :2]
    sides = corners[:, [1, 2, 0]] - corners
    distances = np.abs(cross(sides, np.c_[column, row][:, None] - corners)) / np.maximum(norm(sides), 1e-9)
    if lined is None:
        room = np.clip(np.abs(cross(sides[:, 0], sides[:, 1])) / norm(sides).max(axis=1) / THINNEST_LINED - 0.7, 0, 1)
        distances = distances if meshed is None else np.where(meshed[shown], distances, 1)
    else:
        room = np.ones(len(shown))
        distances = np.where(lined[shown], distances / 2, 1)
    light = np.ones(cell.shape)
    light[row, column] = AMBIENT + (1 - AMBIENT) * np.abs(unit(area_vectors(seen, cells[shown])) @ LIGHT)
    light[row, column] *= 1 - LINE_DARKNESS * room * np.clip(1 - distances.min(axis=1) / 0.8, 0, 1)
    return View(cell, light)


def _nearest_cells(seen: Array, cells: Array) -> Array:
    width, height = seen[:, :2].max(axis=0).astype(int) + 1
    cell = np.full(height * width, -1)
    depth = np.full(height * width, -np.inf)
    a, b, c = (seen[nodes, :2] for nodes in cells.T)
    low = np.ceil(np.minimum(np.minimum(a, b), c)).astype(int)
    span = np.maximum(np.maximum(a, b), c).astype(int) - low + 1
    counts = span.prod(axis=1) * (np.abs(cross(b - a, c - a)) > 1e-9)
    for rows in np.split(np.arange(len(cells)), np.flatnonzero(np.diff(np.cumsum(counts) // MOST_SAMPLES)) + 1):
        which, k = ragged(counts[rows])
        which = rows[which]
        at = low[which] + np.c_[k % span[which, 0], k // span[which, 0]]
        arms = [corner[which] - at for corner in (a, b, c)]
        weights = np.stack([cross(arms[j - 2], arms[j - 1]) for j in range(3)], axis=1)
        weights /= weights.sum(axis=1, keepdims=True)
        inside = (weights >= -1e-9).all(axis=1)
        which = which[inside]
        pixel = at[inside] @ (1, width)
        near = (weights[inside] * seen[cells[which], 2]).sum(axis=1)
        np.maximum.at(depth, pixel, near)
        cell[pixel[near == depth[pixel]]] = which[near == depth[pixel]]
    return cell.reshape(height, width)


def draw_view(axes: Axes, view: View, colours: Array) -> None:
    """`colours`: red, green and blue for each cell."""
    image = np.where(view.cell[..., None] >= 0, colours[view.cell, :3] * view.light[..., None], 1.0)
    framed = np.pad(np.clip(image, 0, 1), ((MARGIN, MARGIN), (MARGIN, MARGIN), (0, 0)), constant_values=1.0)
    axes.imshow(framed, origin="lower")
    axes.set_axis_off()
