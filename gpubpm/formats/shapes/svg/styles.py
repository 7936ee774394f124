"""Each element's properties, by the cascade of CSS, and the paints that they name."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ....errors import optional_module

Style = dict[str, str]

INHERITED = {
    "clip-rule", "color", "fill", "fill-opacity", "fill-rule", "marker", "marker-end", "marker-mid", "marker-start",
    "stroke", "stroke-opacity", "stroke-width", "visibility",
}  # fmt: skip
PROPERTIES = INHERITED | {
    "clip-path", "display", "filter", "font-size", "mask", "mask-type", "opacity", "overflow", "transform",
    "transform-box", "transform-origin",
}  # fmt: skip
_NAMESPACE = "{http://www.w3.org/2000/svg}"


class Paint(NamedTuple):
    alpha: float
    darkest: float  # of red, green and blue
    luminance: float


NO_PAINT, INK = Paint(0, 0, 0), Paint(1, 0, 0)


def local_name(element: Element) -> str:
    """Another namespace stays in the name, which then is none of SVG's."""
    return element.tag.removeprefix(_NAMESPACE)


def declared_styles(root: Element, skipped: Counter[str]) -> dict[Element, Style]:
    css, select = optional_module("tinycss2", "cad"), optional_module("cssselect2", "cad")
    matcher = select.Matcher()
    for sheet in root.iter():
        if local_name(sheet) == "style" and sheet.get("type", "text/css") in ("", "text/css"):
            for rule in _rules(css, css.parse_stylesheet("".join(sheet.itertext()), skip_comments=True), skipped):
                try:
                    selectors = select.compile_selector_list(rule.prelude)
                except select.SelectorError:
                    skipped["CSS rule"] += 1
                    continue
                for selector in selectors:
                    matcher.add_selector(selector, _declarations(css, rule.content))
    styles = {}
    for wrapper in select.ElementWrapper.from_xml_root(root).iter_subtree():
        element = wrapper.etree_element
        found = [(False, name, value.strip()) for name, value in element.attrib.items() if name in PROPERTIES]
        found += [each for _, _, pseudo, listed in matcher.match(wrapper) if not pseudo for each in listed]
        found += _declarations(css, element.get("style", ""))
        styles[element] = {name: value for _, name, value in sorted(found, key=lambda each: each[0]) if value}
    return styles


def _rules(css: Any, rules: list[Any], skipped: Counter[str]) -> Iterator[Any]:
    for rule in rules:
        keyword = rule.lower_at_keyword if rule.type == "at-rule" else None
        if rule.type == "qualified-rule":
            yield rule
        elif keyword == "media" and css.serialize(rule.prelude).strip().lower() in ("screen", "all"):
            yield from _rules(css, css.parse_rule_list(rule.content or []), skipped)
        elif keyword == "import":
            skipped["imported style sheet"] += 1


def _declarations(css: Any, content: Any) -> list[tuple[bool, str, str]]:
    """Whether each is important, its name, and its value."""
    return [
        (each.important, each.lower_name, css.serialize(each.value).strip())
        for each in (css.parse_blocks_contents(content, skip_comments=True) if content else ())
        if each.type == "declaration" and each.lower_name in PROPERTIES
    ]


def computed(declared: Style, parent: Style) -> Style:
    style = {name: value for name, value in parent.items() if name in INHERITED}
    for name, value in declared.items():
        if value == "initial":
            style.pop(name, None)
        elif value in ("unset", "revert"):
            continue
        elif value != "inherit":
            style[name] = value
        elif name in parent:
            style[name] = parent[name]
    return style


def linked_id(value: str) -> str | None:
    match = re.match(r"""url\(\s*["']?#([^"')\s]+)""", value)
    return match[1] if match else None


def fraction(text: str) -> float:
    return min(max(float(text[:-1]) / 100 if text.endswith("%") else float(text), 0), 1)


def paint_of(style: Style, part: str) -> Paint:
    """The fill or the stroke. A gradient, a pattern or an unknown colour counts as ink."""
    from tinycss2.color4 import parse_color

    text = style.get(part, "black" if part == "fill" else "none").partition("icc-color")[0].strip().lower()
    text = style.get("color", "black") if text == "currentcolor" else text
    if text == "none":
        return NO_PAINT
    colour, paint = parse_color(text), INK
    if getattr(colour, "space", None) in ("srgb", "hsl", "hwb"):
        red, green, blue = (channel or 0 for channel in colour.to("srgb").coordinates)
        paint = Paint(colour.alpha, min(red, green, blue), 0.2126 * red + 0.7152 * green + 0.0722 * blue)
    return paint._replace(alpha=paint.alpha * fraction(style.get(f"{part}-opacity", "1")))
