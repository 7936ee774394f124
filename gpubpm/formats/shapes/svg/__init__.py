"""SVG drawings: what the picture shows, with y turned upwards. An element's id becomes a tag."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ....arrays import Array
from ....errors import InputError, warn
from ....files import parsing
from ....geometry import Domain
from ...text import read_text
from ...xml import parse_xml
from ..request import ReadRequest
from ..units import scale_to
from .figures import Figure, moved
from .painting import is_white, painted_domain
from .scene import Scene
from .styles import local_name
from .values import METRES_PER_PIXEL, Viewport, is_real_length, view_box

PAGE_MARGIN = 0.01  # of the page: drawing programs round its size


def read(path: Path, request: ReadRequest) -> Domain:
    root = parse_xml(read_text(path))
    if local_name(root) != "svg":
        raise InputError("it is XML, but not SVG")
    with parsing("SVG"):
        page = _page(root)
        scene = Scene(root)
        figures = scene.figures(Viewport(*page[2:]) if page[2:].all() else Viewport())
        scale = scale_to(request.take("units"), _metres_per_unit(root), METRES_PER_PIXEL)
        _warn_of_other_aspect(root)
    if not figures:
        raise InputError("it holds no visible path or shape" + "".join(f"; skipped {kind}" for kind in scene.skipped))
    if scene.skipped:
        warn("skipped " + ", ".join(f"{count} {kind}" for kind, count in scene.skipped.items()))
    selecting = request.selects
    figures = [figures[row] for row in request.chosen([{"id": figure.name} for figure in figures])]
    if page[2:].all() and not selecting:
        figures = _without_paper(_on_page(figures, page), page)
    upright = scale * np.array([[1, 0, 0], [0, -1, 2 * page[1] + page[3]]])
    return painted_domain(moved(figures, np.r_[upright, [[0, 0, 1]]]), request.repair, request.tolerance)


def _page(root: Element) -> Array:
    """Left, top, width and height, in user units. A length that is not stated is 0."""
    box = view_box(root)
    if box is not None:
        return box
    stated = [root.get(name, "%") for name in ("width", "height")]
    return np.array([0, 0, *(0.0 if "%" in text or text == "auto" else Viewport().length(text) for text in stated)])


def _metres_per_unit(root: Element) -> float | None:
    box = view_box(root)
    texts = [root.get(name, "") for name in ("width", "height")]
    scales = [
        1.0 if box is None else Viewport().length(text) / box[2 + axis]
        for axis, text in enumerate(texts)
        if is_real_length(text)
    ]
    return min(scales) * METRES_PER_PIXEL if scales and min(scales) > 0 else None


def _warn_of_other_aspect(root: Element) -> None:
    box = view_box(root)
    texts = [root.get(name, "%") for name in ("width", "height")]
    if box is not None and not any("%" in text or text == "auto" for text in texts):
        across, down = np.array([Viewport().length(text) for text in texts]) / box[2:]
        if abs(across - down) > PAGE_MARGIN * across:
            warn("its width and height have other proportions than its viewBox; those of the viewBox are kept")


def _without_paper(figures: list[Figure], page: Array) -> list[Figure]:
    """A white shape under all the others that fills the page is its background, even if they are white too."""
    corners = page[:2] + page[2:] * np.array([[PAGE_MARGIN], [1 - PAGE_MARGIN]])
    first, *rest = figures
    is_paper = is_white(first) and not first.stroke.alpha and first.area.covers(corners).all()
    return rest if is_paper and rest else figures


def _on_page(figures: list[Figure], page: Array) -> list[Figure]:
    """What lies wholly off the page is scrap. What only reaches over its edge is kept whole, as editors show it."""
    low = page[:2] - PAGE_MARGIN * page[2:]
    high = page[:2] + (1 + PAGE_MARGIN) * page[2:]
    shown = [figure for figure in figures if (figure.area.box[1] > low).all() and (figure.area.box[0] < high).all()]
    if shown and len(shown) < len(figures):
        warn(f"skipped {len(figures) - len(shown)} shapes that lie off the page")
    kept = shown or figures
    if any(not figure.clips and ((figure.area.box < low) | (figure.area.box > high)).any() for figure in kept):
        warn("a shape reaches over the edge of the page, and is kept whole")
    return kept
