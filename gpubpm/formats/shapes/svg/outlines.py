"""The exact curves of SVG's shapes: for each, a list of subpaths, each an array of pieces."""

from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ....arrays import Array
from ....errors import optional_module
from ....geometry.plane import curves
from .styles import local_name
from .values import Viewport, numbers_in

SHAPES = {"circle", "ellipse", "line", "path", "polygon", "polyline", "rect"}


def subpaths(element: Element, viewport: Viewport) -> list[Array]:
    kind = local_name(element)

    def lengths(*names: str) -> Array:
        return np.array([viewport.of(element, name) for name in names])

    if kind == "path":
        return _path(element.get("d", ""))
    if kind == "rect":
        return rectangle(lengths("x", "y"), lengths("width", "height"), _radii(element, viewport))
    if kind in ("circle", "ellipse"):
        radii = lengths("r", "r") if kind == "circle" else _radii(element, viewport)
        across, down = np.diag(radii)
        return [curves.arc(lengths("cx", "cy"), across, down, 0, 2 * np.pi)] if (radii > 0).all() else []
    listed = lengths("x1", "y1", "x2", "y2") if kind == "line" else np.array(numbers_in(element.get("points", "")))
    return _long_enough(curves.polyline(listed[: len(listed) // 2 * 2].reshape(-1, 2), closed=kind == "polygon"))


def _long_enough(pieces: Array) -> list[Array]:
    pieces = pieces[np.ptp(pieces[..., :2], axis=1).any(axis=1)]
    return [pieces] if len(pieces) else []


def _radii(element: Element, viewport: Viewport) -> Array:
    """A radius that is missing or negative is the other."""
    x, y = (viewport.of(element, name, "-1") for name in ("rx", "ry"))
    return np.maximum([y if x < 0 else x, x if y < 0 else y], 0)


def rectangle(corner: Array, extent: Array, radii: Array | None = None) -> list[Array]:
    if (extent <= 0).any():
        return []
    shares = np.array([(1, 1), (0, 1), (0, 0), (1, 0)])
    if radii is None or not radii.all():
        return [curves.polyline(np.roll(corner + shares * extent, 2, axis=0), closed=True)]
    radii = np.minimum(radii, extent / 2)
    across, down = np.diag(radii)
    centres = corner + radii + shares * (extent - 2 * radii)
    arcs = np.concatenate([curves.arc(at, across, down, k * np.pi / 2, np.pi / 2) for k, at in enumerate(centres)])
    sides = curves.lines(arcs[:, 3, :2], np.roll(arcs[:, 0, :2], -1, axis=0))
    return _long_enough(np.stack([arcs, sides], axis=1).reshape(-1, 4, 3))


def _path(data: str) -> list[Array]:
    svg = optional_module("svgelements", "cad")
    paths: list[list[Array]] = [[]]
    for segment in svg.Path(data).segments(transformed=False):
        if not isinstance(segment, svg.Move):
            paths[-1] += _long_enough(_segment(svg, segment))
        if isinstance(segment, svg.Move | svg.Close):
            paths.append([])
    return [np.concatenate(path) for path in paths if path]


def _segment(svg: Any, segment: Any) -> Array:
    names = [name for name in ("start", "control", "control1", "control2", "end") if hasattr(segment, name)]
    points = np.array([(getattr(segment, name).x, getattr(segment, name).y) for name in names], float)
    if not (isinstance(segment, svg.Arc) and segment.sweep and segment.rx and segment.ry):
        return curves.beziers(points[None])
    centre, axis = np.array([segment.center.x, segment.center.y]), segment.get_rotation()
    along, across = np.array([[np.cos(axis), np.sin(axis)], [-np.sin(axis), np.cos(axis)]])
    start = np.arctan2((points[0] - centre) @ across / segment.ry, (points[0] - centre) @ along / segment.rx)
    pieces = curves.arc(centre, segment.rx * along, segment.ry * across, start, segment.sweep)
    pieces[0, 0, :2], pieces[-1, 3, :2] = points
    return pieces
