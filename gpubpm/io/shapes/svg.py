"""SVG drawings, in their own user units, with y turned upwards. An element's id becomes a tag."""

import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array, cross
from ...errors import InputError, optional_module, warn
from ...geometry import OUTSIDE, Domain, curves
from ...geometry.arrangement import FACE_TURN, Arrangement, Mark, Sketch
from ...geometry.chains import containing
from ...geometry.domain import fill
from ...geometry.drawing import chained, check_closed, from_loops
from ..files import parsing
from ..text import read_text
from ..xml import parse_xml
from .request import Request

MAX_ELEMENTS = 1_000_000  # once <use> is expanded
MAX_DEPTH = 200


@dataclass
class _Shape:
    paths: list[Array]
    name: str | None
    filled: bool
    white: bool
    even_odd: bool

    def closed(self) -> Array:
        return np.concatenate([np.r_[path, curves.lines(path[-1:, 3, :2], path[:1, 0, :2])] for path in self.paths])

    def covers(self, points: Array) -> Array:
        pieces = self.closed()
        piece, start, stop = curves.divide(pieces, curves.is_straight(pieces), FACE_TURN)
        a, b = (curves.evaluate(pieces[piece], u)[0] for u in (start, stop))
        a[start == 0], b[stop == 1] = pieces[:, 0, :2], pieces[:, 3, :2]
        winding = np.zeros(len(points), int)
        for k in np.flatnonzero(((points > a.min(axis=0)) & (points < a.max(axis=0))).all(axis=1)):
            way = (b[:, 1] > points[k, 1]).astype(int) - (a[:, 1] > points[k, 1])
            winding[k] = way[way * cross(b - a, points[k] - a) > 0].sum()
        return winding % 2 == 1 if self.even_odd else winding != 0


def read(path: Path, request: Request) -> Domain:
    shapes = _shapes(parse_xml(read_text(path)))
    shapes = [shapes[row] for row in request.chosen([{"id": shape.name} for shape in shapes])]
    strokes, fills = Sketch(), Sketch()
    for shape in shapes:
        tags = [shape.name] if shape.name else []
        fills.add(shape.closed(), tags) if shape.filled else strokes.add(np.concatenate(shape.paths), tags)
    painted = [shape for shape in shapes if shape.filled]
    if not painted:
        return from_loops(strokes, request.repair)
    if all(shape.white for shape in painted) and not strokes.labels:
        painted = [_Shape(shape.paths, shape.name, True, False, shape.even_odd) for shape in painted]

    strokes = chained(strokes, request.repair)
    strokes.labels = [labels | {Mark.EMBEDDED} for labels in strokes.labels]
    plan = Arrangement(fills + strokes)
    points = plan.inner_points()
    inside = np.zeros(len(points), bool)
    for shape in painted:  # white paint cuts holes
        inside[shape.covers(points)] = not shape.white
    if strokes.labels:
        loops = Arrangement(strokes)
        check_closed(loops, request.repair or bool(inside.any()))
        inside |= np.r_[loops.depths(), 0][containing(loops.polygons, points)] % 2 == 1
    return fill(plan, np.where(inside, 0, OUTSIDE))


def _shapes(root: ElementTree.Element) -> list[_Shape]:
    svg = optional_module("svgelements", "cad")
    if not root.tag.endswith("svg"):
        raise InputError("it is XML, but not SVG")
    if _expanded_count(root, {element.get("id"): element for element in root.iter()}, {}, 0) > MAX_ELEMENTS:
        raise InputError(f"it expands to more than {MAX_ELEMENTS:,} elements, which is the limit")
    shapes, skipped = [], Counter[str]()
    with parsing("SVG"):
        left, top, height = 0.0, 0.0, 0.0
        if root.get("viewBox"):  # a viewport of the same size leaves user units unscaled
            left, top, width, height = map(float, re.split(r"[\s,]+", root.attrib["viewBox"].strip()))
            root.attrib.update(width=repr(width), height=repr(height))
        elif "%" not in root.get("height", "%"):
            height = svg.Length(root.get("height")).value(ppi=96)
        for element in svg.SVG.parse(io.BytesIO(ElementTree.tostring(root)), reify=False, on_error="raise").elements():
            if isinstance(element, svg.Text | svg.Image):
                skipped[type(element).__name__.lower()] += 1
            if not isinstance(element, svg.Shape) or element.values.get("visibility") in ("hidden", "collapse"):
                continue
            skipped.update(
                f"{key} effect" for key in ("clip-path", "mask") if element.values.get(key, "none") != "none"
            )
            m = element.transform
            matrix, shift = (
                np.array([[m.a, -m.b], [m.c, -m.d]], float),
                np.array([left + m.e, top + height - m.f], float),
            )
            paths = _paths(svg, element)
            for pieces in paths:
                pieces[..., :2] = pieces[..., :2] @ matrix + shift
            flat = all(len(pieces) == 1 and curves.is_straight(pieces)[0] for pieces in paths)
            filled = (
                element.values.get("fill", "black") not in ("none", "transparent")
                and element.fill.alpha != 0
                and not flat
            )
            if paths and (filled or flat or element.values.get("stroke", "none") != "none"):
                name = element.values["attributes"].get("id")
                white = filled and element.fill.value is not None and element.fill.rgb == 0xFFFFFF
                shapes.append(_Shape(paths, name, filled, white, element.values.get("fill-rule") == "evenodd"))
    if skipped:
        warn("skipped " + ", ".join(f"{count} {kind}" for kind, count in skipped.items()))
    if not shapes:
        raise InputError("it holds no visible path or shape")
    return shapes


def _paths(svg: Any, element: Any) -> list[Array]:
    paths: list[list[Array]] = [[]]
    for segment in element.segments(transformed=False):
        if isinstance(segment, svg.Move):
            paths.append([])
            continue
        controls = [
            getattr(segment, name)
            for name in ("start", "control", "control1", "control2", "end")
            if hasattr(segment, name)
        ]
        points = np.array([(point.x, point.y) for point in controls], float)
        if isinstance(segment, svg.Arc) and segment.sweep and segment.rx and segment.ry:
            centre, axis = np.array([segment.center.x, segment.center.y]), segment.get_rotation()
            along, across = np.array([[np.cos(axis), np.sin(axis)], [-np.sin(axis), np.cos(axis)]])
            start = np.arctan2((points[0] - centre) @ across / segment.ry, (points[0] - centre) @ along / segment.rx)
            pieces = curves.arc(centre, segment.rx * along, segment.ry * across, start, segment.sweep)
            pieces[0, 0, :2], pieces[-1, 3, :2] = points
            paths[-1].append(pieces)
        elif np.ptp(points, axis=0).any():
            paths[-1].append(curves.beziers(points[None]))
    return [np.concatenate(path) for path in paths if path]


def _expanded_count(
    element: ElementTree.Element, by_id: dict[Any, ElementTree.Element], known: dict[int, int], depth: int
) -> int:
    if depth > MAX_DEPTH:
        raise InputError(f"elements are nested, or refer to each other, more than {MAX_DEPTH} deep, which is the limit")
    if id(element) not in known:
        links = [
            value[1:] for key, value in element.attrib.items() if key.endswith("href") and element.tag.endswith("use")
        ]
        children = [*element, *(by_id[link] for link in links if link in by_id)]
        known[id(element)] = 1 + sum(_expanded_count(child, by_id, known, depth + 1) for child in children)
    return known[id(element)]
