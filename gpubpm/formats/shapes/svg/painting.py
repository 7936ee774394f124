"""From figures to a domain. Ink is material, white paint over it cuts holes, and outlines enclose more."""

import numpy as np

from ....arrays import Array
from ....errors import InputError, place, warn
from ....geometry import OUTSIDE, Domain
from ....geometry.plane.arrangement import Arrangement
from ....geometry.plane.chains import containing
from ....geometry.plane.domain import fill
from ....geometry.plane.drawing import chained, check_closed, from_loops, without_doubles
from ....geometry.plane.sketch import Mark, Sketch
from ....geometry.plane.snapping import snapped
from .figures import Figure, clip_areas
from .scene import FAINTEST

WHITE = 0.98
COVERING = 0.5  # white paint that is more transparent hides nothing


def painted_domain(figures: list[Figure], repair: bool, tolerance: float | None) -> Domain:
    ink = [figure for figure in figures if _is_ink(figure)]
    outlined = [figure for figure in figures if figure.stroke.alpha >= FAINTEST and not _is_ink(figure)]
    if not ink and outlined:
        return from_loops(_strokes(outlined), repair, gap=tolerance)
    if not ink:  # white on nothing can only be meant for a dark ground
        return _filled(figures, [True] * len(figures), [], repair, tolerance)
    outlined = [figure for figure in outlined if not figure.hairline]
    fills = [figure for figure in figures[figures.index(ink[0]) :] if is_white(figure) or _is_ink(figure)]
    return _filled(fills, [_is_ink(figure) for figure in fills], outlined, repair, tolerance)


def _is_ink(figure: Figure) -> bool:
    return figure.fill.alpha >= FAINTEST and figure.fill.darkest < WHITE


def is_white(figure: Figure) -> bool:
    return figure.fill.alpha >= COVERING and figure.fill.darkest >= WHITE


def _tags(figure: Figure) -> list[str]:
    return [figure.name] if figure.name else []


def _strokes(figures: list[Figure]) -> Sketch:
    sketch = Sketch()
    for figure in figures:
        shown = figure.unclipped(figure.area.chords[0])
        if shown.any() and not shown.all():
            warn(f"an outline is kept whole, though a clip cuts it near {place(figure.area.chords[0][~shown][0])}")
        if shown.any():
            sketch.add(figure.area.closed if is_white(figure) else np.concatenate(figure.area.paths), _tags(figure))
    if not sketch.labels:
        raise InputError("it holds no visible path or shape")
    return sketch


def _filled(
    fills: list[Figure], adds: list[bool], outlined: list[Figure], repair: bool, tolerance: float | None
) -> Domain:
    sketch = Sketch()
    for figure in fills:
        sketch.add(figure.area.closed, _tags(figure))
    for area in clip_areas(fills):
        sketch.add(area.closed)
    outlined = [figure for figure in outlined if figure.unclipped(figure.area.chords[0]).any()]
    strokes = chained(_strokes(outlined), repair, tolerance) if outlined else Sketch()
    strokes.labels = [labels | {Mark.EMBEDDED} for labels in strokes.labels]
    plan = Arrangement(snapped(sketch + strokes, tolerance) if tolerance else sketch + strokes)
    points = plan.inner_points()
    inked, touched = np.zeros((2, len(points)), bool)
    for figure, adding in zip(fills, adds, strict=True):
        covered = figure.covers(points)
        inked[covered], touched[covered] = adding, touched[covered] | adding
    if not outlined:
        return fill(plan, np.where(inked, 0, OUTSIDE))
    loops = without_doubles(strokes, tolerance)
    check_closed(loops, repair or bool(inked.any()))
    enclosed = np.r_[loops.depths(), 0][containing(loops.polygons, points)] % 2 == 1
    _warn_of_loops_on_ink(plan, inked, enclosed, points)
    return fill(plan, np.where(inked | (enclosed & ~touched & _borders_paper(plan, inked)), 0, OUTSIDE))


def _borders_paper(plan: Arrangement, inked: Array) -> Array:
    """A blank face with ink all round it is a hole, outlined or not."""
    blank, found = ~np.r_[inked, False], np.zeros(len(inked) + 1, bool)
    for own, other in (plan.beside.T, plan.beside.T[::-1]):
        found[own[blank[other] & (own != other)]] = True
    return found[:-1]


def _warn_of_loops_on_ink(plan: Arrangement, inked: Array, enclosed: Array, points: Array) -> None:
    left, right = plan.beside[np.r_[inked, False][plan.beside].all(axis=1)].T
    if len(parted := np.flatnonzero(enclosed[left] != enclosed[right])):
        face = left[parted[0]] if enclosed[left[parted[0]]] else right[parted[0]]
        warn(
            f"a closed stroke lies on a filled shape near {place(points[face])}, and is kept as a line in the mesh; "
            "fill it with white to make it a hole"
        )
