"""SVG's lengths and transforms. A transform is a 3 x 3 matrix on columns (x, y, 1)."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ....arrays import Array

METRES_PER_PIXEL = 0.0254 / 96
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"({NUMBER})([a-zA-Z]*|%)(?![a-zA-Z%])")
_REAL_PIXELS = {"in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "q": 96 / 101.6, "pt": 96 / 72, "pc": 16}
_RADIANS = {"": np.pi / 180, "deg": np.pi / 180, "grad": np.pi / 200, "rad": 1, "turn": 2 * np.pi}
_ORIGINS = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}
ACROSS, DOWN, DIAGONAL = range(3)


class Viewport(NamedTuple):
    """What relative lengths refer to."""

    width: float = 100.0
    height: float = 100.0
    font_size: float = 16.0

    def length(self, text: str, axis: int = DIAGONAL) -> float:
        match = _QUANTITY.fullmatch(text.strip())
        whole = (self.width, self.height, np.hypot(self.width, self.height) / np.sqrt(2))[axis]
        units = {"": 1, "px": 1, "%": whole / 100, "em": self.font_size, "ex": self.font_size / 2, "rem": 16}
        if not match or (unit := (units | _REAL_PIXELS).get(match[2].lower())) is None:
            raise ValueError(f"{text[:40]!r} is not a length")
        return float(match[1]) * unit

    def of(self, element: Element, name: str, default: str = "0") -> float:
        """One of an element's lengths."""
        axis = ACROSS if name == "width" or "x" in name else DOWN if name == "height" or "y" in name else DIAGONAL
        text = element.get(name, "").strip()
        return self.length(default if text in ("", "auto") else text, axis)


def is_real_length(text: str) -> bool:
    match = _QUANTITY.fullmatch(text.strip())
    return match is not None and match[2].lower() in _REAL_PIXELS


def numbers_in(text: str) -> list[float]:
    return [float(word) for word in re.findall(NUMBER, text)]


def view_box(element: Element) -> Array | None:
    box = np.array(numbers_in(element.get("viewBox", "")))
    return box if len(box) == 4 and (box[2:] > 0).all() else None


def placing(offset: Array | tuple[float, float], scale: Array | tuple[float, float] = (1, 1)) -> Array:
    return np.array([[scale[0], 0, offset[0]], [0, scale[1], offset[1]], [0, 0, 1]], float)


def fitting(box: Array, extent: Array, preserve: str) -> Array:
    """From a view box to a viewport at the origin, by the rules of preserveAspectRatio."""
    scale = extent / box[2:]
    if "none" in preserve:
        return placing(-box[:2] * scale, scale)
    scale = np.full(2, scale.max() if "slice" in preserve else scale.min())
    shares = [0 if f"{axis}Min" in preserve else 1 if f"{axis}Max" in preserve else 0.5 for axis in "xY"]
    return placing((extent - box[2:] * scale) * shares - box[:2] * scale, scale)


def transform(text: str, viewport: Viewport) -> Array:
    """In the syntax of the attribute or of CSS."""
    step = r"([a-zA-Z0-9]+)\s*\(([^()]*)\)"
    if re.sub(rf"{step}|[\s,]|none", "", text):
        raise ValueError(f"{text[:60]!r} is not a transform")
    whole = np.eye(3)
    for name, arguments in re.findall(step, text):
        whole = whole @ _one_transform(name.lower(), _QUANTITY.findall(arguments), viewport)
    return whole


def _one_transform(name: str, given: list[tuple[str, str]], viewport: Viewport) -> Array:
    values = [float(number) for number, _ in given]
    if name in ("rotate", "skewx", "skewy") and given:
        values[0] *= _RADIANS[given[0][1].lower()]
    if name.startswith("translate"):
        first_axis = DOWN if name == "translatey" else ACROSS
        values = [viewport.length("".join(pair), axis) for axis, pair in enumerate(given[:2], first_axis)]
    match name, values:
        case "matrix", [a, b, c, d, e, f]:
            return np.array([[a, c, e], [b, d, f], [0, 0, 1]])
        case "translate" | "translatex" | "translate3d", [x, *y]:
            return placing((x, y[0] if y else 0))
        case "translatey", [y]:
            return placing((0, y))
        case "scale", [x] | [x, _]:
            return placing((0, 0), (x, values[-1]))
        case "scalex" | "scaley", [factor]:
            return placing((0, 0), (factor, 1) if name == "scalex" else (1, factor))
        case "rotate", [angle] | [angle, _, _]:
            # Zeroing round-off keeps quarter turns exact.
            cosine, sine = (0 if abs(value) < 1e-15 else value for value in (np.cos(angle), np.sin(angle)))
            return about(np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]), np.array(values[1:] or [0, 0]))
        case "skewx" | "skewy", [angle]:
            shear = np.array([[1, np.tan(angle), 0], [0, 1, 0], [0, 0, 1]])
            return shear if name == "skewx" else shear.T
    raise ValueError(f"the transform {name} with {len(given)} numbers is not known")


def about(matrix: Array, centre: Array) -> Array:
    return placing(centre) @ matrix @ placing(-centre)


def origin(text: str, viewport: Viewport) -> Array:
    """The point that a transform-origin names."""
    words = [*text.lower().split()[:2], "center"][:2]
    if words[0] in ("top", "bottom") or words[1] in ("left", "right"):
        words.reverse()
    return np.array([viewport.length(_ORIGINS.get(word, word), axis) for axis, word in enumerate(words)])
