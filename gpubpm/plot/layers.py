"""Draw any number of triangles or bubbles in seconds: those smaller than a few pixels are binned into an image."""

from typing import Any, TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import Colormap, Normalize

from .. import tensors
from ..arrays import Array, norm
from ..mesh import Mesh
from .shading import cut_open, draw_view, view_of


class Colours(TypedDict):
    cmap: Colormap
    norm: Normalize


PIXELS = 1100  # across a picture
MOST_SHAPES = 70_000


def frame(axes: Axes, points: Array) -> float:
    """Fit the axes to the points. Returns the width of a pixel."""
    low, high = points.min(axis=0), points.max(axis=0)
    extent = float((high - low).max())
    axes.set(
        xlim=(low[0] - extent / 50, high[0] + extent / 50),
        ylim=(low[1] - extent / 50, high[1] + extent / 50),
        aspect="equal",
    )
    axes.tick_params(labelsize=8)
    return extent / PIXELS


def _bin_smallest(
    axes: Axes, centres: Array, widths: Array, values: Array, rank: Array, pixel: float, colours: Colours
) -> Array:
    """Paint the smallest shapes as an image, each bin in the value that ranks highest. Returns which are left."""
    if len(widths) <= MOST_SHAPES:
        return np.ones(len(widths), bool)
    limit = max(float(np.partition(widths, -MOST_SHAPES)[-MOST_SHAPES]), 2 * pixel)
    small = np.flatnonzero(widths <= limit)
    small = small[np.argsort(rank[small].astype(np.float16), kind="stable")]
    low, step = centres.min(axis=0), max(min(limit, 1.1 * float(widths[small].max())), 2 * pixel)
    column, row = ((centres[small] - low) / step).astype(int).T
    image = np.full((row.max() + 1, column.max() + 1), np.nan)
    image[row, column] = values[small]
    bounds = axes.axis()
    axes.imshow(
        image,
        origin="lower",
        extent=(low[0], low[0] + step * image.shape[1], low[1], low[1] + step * len(image)),
        interpolation="nearest",
        **colours,
    )
    axes.axis(bounds)
    return widths > limit


def draw_cells(axes: Axes, mesh: Mesh, values: Array, colours: Colours, zoom: float = 1) -> None:
    """Where triangles are binned, the lowest value shows."""
    if mesh.dimension == 3:
        triangles, cell, lined = cut_open(mesh) if mesh.is_solid else (mesh.cells, np.arange(len(values)), None)
        draw_view(axes, view_of(mesh.points, triangles, meshed=lined), colours["cmap"](colours["norm"](values[cell])))
        return
    pixel = frame(axes, mesh.points) * zoom
    a, b, c = (np.take(mesh.points, mesh.cells[:, k], axis=0) for k in range(3))
    widths = np.maximum(norm(b - a), norm(c - a))
    shown = _bin_smallest(axes, (a + b + c) / 3, widths, values, -values, pixel, colours)
    corners: Any = np.stack([a[shown], b[shown], c[shown]], axis=1)
    thickness = np.minimum(np.minimum(norm(b - a), norm(c - a)), norm(c - b))[shown] / pixel
    faces = colours["cmap"](colours["norm"](values[shown]))
    edges = faces * np.c_[np.tile(1 - 0.75 * np.clip(thickness / 6 - 0.2, 0, 1)[:, None], 3), np.ones(len(faces))]
    axes.add_collection(
        PolyCollection(corners, facecolors=faces, edgecolors=edges, linewidths=0.25, rasterized=len(corners) > 20_000),
        autolim=False,
    )
    lines = mesh.points[
        np.concatenate(list(mesh.tags.values())) if mesh.origin.domain is not None else mesh.topology.boundary
    ]
    axes.add_collection(LineCollection(lines, colors="black", linewidths=0.6), autolim=False)


def draw_bubbles(axes: Axes, centres: Array, sizes: Array, values: Array, colours: Colours, zoom: float = 1) -> None:
    """Where bubbles are binned, the value of largest magnitude shows."""
    major, minor, angle = (sizes, sizes, 0 * sizes) if sizes.ndim == 1 else tensors.eigen(sizes)
    shown = _bin_smallest(axes, centres, major, values, np.abs(values), frame(axes, centres) * zoom, colours)
    shapes: dict[str, Any] = {
        "widths": major[shown],
        "heights": minor[shown],
        "angles": np.degrees(angle[shown]),
        "units": "xy",
        "offsets": centres[shown],
    }
    style: dict[str, Any] = {
        "array": values[shown],
        "edgecolors": "0.3",
        "linewidths": 0.15 * (len(centres) < 8000),
        "rasterized": True,
    }
    axes.add_collection(EllipseCollection(**shapes, offset_transform=axes.transData, **style, **colours), autolim=False)
