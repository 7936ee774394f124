"""Walk an SVG document as a renderer does. Each element gives its figures in its parent's coordinates."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....geometry.plane.curves import is_straight
from . import values
from .figures import Area, Clip, Figure, box_around, clipped, moved
from .outlines import SHAPES, rectangle, subpaths
from .styles import INK, NO_PAINT, Style, computed, declared_styles, fraction, linked_id, local_name, paint_of
from .values import Viewport

MAX_ELEMENTS = 1_000_000  # once references are expanded
MAX_DEPTH = 200
FAINTEST = 0.02  # paint that is more transparent is not seen
_UNREAD = {"text": "text", "flowRoot": "text", "image": "image", "foreignObject": "foreign object"}


class Context(NamedTuple):
    style: Style
    viewport: Viewport
    in_clip: bool = False


class Scene:
    def __init__(self, root: Element) -> None:
        self.root, self.skipped = root, Counter[str]()
        self.by_id = {element.get("id"): element for element in reversed(list(root.iter()))}
        self.parents = {child: parent for parent in root.iter() for child in parent}
        self.styles: dict[Element, Style] = {}
        self._check_size()  # before the cascade, which recurses too
        self.styles = declared_styles(root, self.skipped)
        self._check_size()

    def figures(self, viewport: Viewport) -> list[Figure]:
        found = self._draw(self.root, Context({}, viewport))
        return [figure for figure in found if max(figure.fill.alpha, figure.stroke.alpha) >= FAINTEST]

    def _check_size(self) -> None:
        known: dict[Element, int] = {}

        def count(element: Element, depth: int) -> int:
            if depth > MAX_DEPTH:
                raise InputError(
                    f"elements are nested, or refer to each other, more than {MAX_DEPTH} deep, which is the limit"
                )
            if element not in known:
                style = self.styles.get(element, {})
                links = [self._used(element), *(self._linked(style, key) for key in ("clip-path", "mask"))]
                parts = [*element, *(link for link in links if link is not None)]
                known[element] = 1 + sum([count(part, depth + 1) for part in parts])
            return known[element]

        if count(self.root, 0) > MAX_ELEMENTS:
            raise InputError(f"it expands to more than {MAX_ELEMENTS:,} elements, which is the limit")

    def _used(self, element: Element) -> Element | None:
        link = element.get("href") or element.get("{http://www.w3.org/1999/xlink}href", "")
        return self.by_id.get(link.strip()[1:]) if local_name(element) == "use" and "#" in link.strip()[:1] else None

    def _linked(self, style: Style, key: str) -> Element | None:
        name = linked_id(style.get(key, ""))
        return None if name is None else self.by_id.get(name)

    def _entered(self, element: Element, outer: Context) -> Context:
        style, viewport = computed(self.styles[element], outer.style), outer.viewport
        if re.fullmatch(rf"{values.NUMBER}(px|pt|mm|cm|in|pc|em|ex|%)?", text := style.get("font-size", "")):
            sized = Viewport(*[viewport.font_size] * 3).length(text)
            viewport = viewport._replace(font_size=sized)
        return Context(style, viewport, outer.in_clip)

    def _draw(self, element: Element, outer: Context, user: Element | None = None) -> list[Figure]:
        """`user` is the <use> that refers to the element."""
        kind, context = local_name(element), self._entered(element, outer)
        if (context.style.get("display") == "none" and kind != "symbol") or not _passes(element):
            return []
        if kind in SHAPES:
            figures = self._shape(element, context)
        elif kind == "use":
            figures = self._use(element, context)
        elif context.in_clip:
            return []
        elif element is not self.root and (kind == "svg" or (kind == "symbol" and user is not None)):
            figures = self._viewport(element, context, user)
        elif kind in ("g", "a", "svg", "switch"):
            figures = self._children(element, context)
        else:
            self.skipped.update([_UNREAD[kind]] if kind in _UNREAD else [])
            return []
        return self._finished(element, figures, context) if figures else []

    def _children(self, element: Element, context: Context) -> list[Figure]:
        children = list(element)
        if local_name(element) == "switch":
            drawn = SHAPES | {"g", "a", "svg", "switch", "use", "text", "image"}
            children = [child for child in children if local_name(child) in drawn and _passes(child)][:1]
        figures = []
        for child in children:
            figures += self._draw(child, context)
        return figures

    def _shape(self, element: Element, context: Context) -> list[Figure]:
        style, paths = context.style, subpaths(element, context.viewport)
        if not paths or style.get("visibility") in ("hidden", "collapse"):
            return []
        if context.in_clip:
            return [Figure(Area(paths, style.get("clip-rule") == "evenodd"))]
        if any(linked_id(style.get(f"marker{where}", "")) for where in ("", "-start", "-mid", "-end")):
            self.skipped["marker"] += 1
        fill, stroke = paint_of(style, "fill"), paint_of(style, "stroke")
        if all(len(pieces) == 1 and is_straight(pieces)[0] for pieces in paths):
            # Programs write plain lines with no style at all.
            fill, stroke = NO_PAINT, stroke if "stroke" in style else INK
        area, hairline = (
            Area(paths, style.get("fill-rule") == "evenodd"),
            values.numbers_in(style.get("stroke-width", "")) == [0],
        )
        return [Figure(area, element.get("id"), fill, stroke, hairline=hairline)]

    def _use(self, element: Element, context: Context) -> list[Figure]:
        if (used := self._used(element)) is None:
            self.skipped["reference to what is not in the file"] += 1
            return []
        return self._draw(used, context, element)

    def _viewport(self, element: Element, context: Context, user: Element | None) -> list[Figure]:
        viewport = context.viewport
        corner = np.array([viewport.of(element, name) for name in "xy"])
        extent = np.array(
            [
                viewport.of(user if user is not None and name in user.attrib else element, name, "100%")
                for name in ("width", "height")
            ]
        )
        if (extent <= 0).any():
            return []
        inner, matrix = extent, values.placing(corner)
        if (box := values.view_box(element)) is not None:
            inner, matrix = box[2:], matrix @ values.fitting(box, extent, element.get("preserveAspectRatio", ""))
        inside = context._replace(viewport=viewport._replace(width=inner[0], height=inner[1]))
        figures = moved(self._children(element, inside), matrix)
        if context.style.get("overflow") in ("visible", "auto"):
            return figures
        return clipped(figures, Clip([Figure(Area(rectangle(corner, extent)))], [True]))

    def _finished(self, element: Element, figures: list[Figure], context: Context) -> list[Figure]:
        """After the element's own clip, mask, opacity and transform."""
        style, kind = context.style, local_name(element)
        figures = self._cut(figures, box_around(figures), context) if {"clip-path", "mask"} & style.keys() else figures
        if style.get("filter", "none") != "none":
            self.skipped["filter effect"] += 1
        if not context.in_clip and (opacity := fraction(style.get("opacity", "1"))) < 1:
            figures = [_faded(figure, opacity) for figure in figures]
        if kind == "use":
            figures = moved(figures, values.placing(np.array([context.viewport.of(element, name) for name in "xy"])))
        return figures if kind == "symbol" else _transformed(figures, context)

    def _cut(self, figures: list[Figure], box: Array, context: Context) -> list[Figure]:
        for key, kind in (("clip-path", "clipPath"), ("mask", "mask")):
            source = self._linked(context.style, key)
            if source is not None and local_name(source) == kind:
                figures = clipped(figures, self._clip(source, box, context.viewport))
            elif context.style.get(key, "none") != "none":
                self.skipped[f"{key} effect"] += 1
        return figures

    def _clip(self, source: Element, box: Array, viewport: Viewport) -> Clip:
        """A clip or a mask inherits from its own ancestors. `box` is around what it cuts."""
        lineage = [source]
        while lineage[-1] in self.parents:
            lineage.append(self.parents[lineage[-1]])
        is_mask = local_name(source) == "mask"
        context = Context({}, viewport, in_clip=not is_mask)
        for element in reversed(lineage):
            context = self._entered(element, context)
        figures = [figure for figure in self._children(source, context) if figure.fill.alpha >= 0.5]
        if source.get("maskContentUnits" if is_mask else "clipPathUnits") == "objectBoundingBox":
            figures = moved(figures, values.placing(box[0], box[1] - box[0]))
        figures = self._cut(figures if is_mask else _transformed(figures, context), box, context)
        by_light = is_mask and context.style.get("mask-type") != "alpha"
        return Clip(figures, [not by_light or figure.fill.luminance >= 0.5 for figure in figures])


def _passes(element: Element) -> bool:
    """The conditions of <switch>, for a reader of English that has no extensions."""
    languages = [word.strip().partition("-")[0] for word in element.get("systemLanguage", "en").split(",")]
    features = element.get("requiredFeatures", "http://www.w3.org/TR/SVG11/").split()
    known = bool(features) and all(feature.startswith("http://www.w3.org/TR/SVG11/") for feature in features)
    return known and "en" in languages and "requiredExtensions" not in element.attrib


def _faded(figure: Figure, opacity: float) -> Figure:
    fill, stroke = (paint._replace(alpha=paint.alpha * opacity) for paint in (figure.fill, figure.stroke))
    return replace(figure, fill=fill, stroke=stroke)


def _transformed(figures: list[Figure], context: Context) -> list[Figure]:
    style, viewport, corner = context.style, context.viewport, np.zeros(2)
    if not figures or "transform" not in style:
        return figures
    if style.get("transform-box") in ("fill-box", "content-box", "stroke-box", "border-box"):
        corner, far = box_around(figures)
        viewport = viewport._replace(width=far[0] - corner[0], height=far[1] - corner[1])
    matrix = values.transform(style["transform"], viewport)
    if not np.linalg.det(matrix):
        return []
    return moved(figures, values.about(matrix, corner + values.origin(style.get("transform-origin", "0 0"), viewport)))
