"""DXF drawings: what a CAD program shows. Layers become tags, or on request regions."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ....errors import InputError, warn
from ....files import parsing
from ....geometry import OUTSIDE, Domain
from ....geometry.plane.arrangement import Arrangement
from ....geometry.plane.chains import containing
from ....geometry.plane.domain import DEFAULT_REGION, fill
from ....geometry.plane.drawing import chained, from_loops, loop_plan
from ....geometry.plane.sketch import Sketch
from ..request import ReadRequest
from ..units import scale_to
from .loading import load
from .visibility import Drawn, Layout

# $INSUNITS: metres
_UNITS = {1: 0.0254, 2: 0.3048, 3: 1609.344, 4: 1e-3, 5: 1e-2, 6: 1.0, 7: 1e3, 8: 2.54e-8, 9: 2.54e-5, 10: 0.9144}
_UNITS |= {11: 1e-10, 12: 1e-9, 13: 1e-6, 14: 0.1, 15: 10.0, 16: 100.0, 21: 1200 / 3937}


def read(path: Path, request: ReadRequest) -> Domain:
    with parsing("DXF"):
        document = load(path)
        layout = _first_layout_with_curves(document)
    asked = request.take_selection("layer")
    regions = request.take("regions")
    if regions is not None and regions.lower() != "layer":
        raise InputError(f"a DXF file's regions can be named by 'layer' only, not by {regions!r}")
    drawn = layout.drawn
    if asked is not None:  # a layer that is asked for by name is read even if it is hidden
        drawn = [drawn[row] for row in ReadRequest({"layer": asked}, False).chosen([{"layer": d.layer} for d in drawn])]
    drawn = [drawn[row] for row in request.chosen([{"layer": each.layer} for each in drawn])]
    drawn = _outlines([each for each in drawn if asked is not None or layout.shows(each)], layout)
    if not drawn:
        raise InputError(f"it shows no lines or curves; skipped {layout.tally()}")
    if layout.skipped:
        warn(f"skipped {layout.tally()}")
    scale = scale_to(request.take("units"), _UNITS.get(document.header.get("$INSUNITS", 0)))
    drawn = [each._replace(pieces=each.pieces * (scale, scale, 1)) for each in drawn]
    if regions is None:
        return from_loops(_sketch(drawn), request.repair, gap=request.tolerance)
    return _by_layer(drawn, request)


def _first_layout_with_curves(document: Any) -> Layout:
    model = Layout(document, document.modelspace())
    for name in () if model.drawn else document.layouts.names_in_taborder()[1:]:
        paper = Layout(document, document.layouts.get(name))
        if paper.drawn:
            warn(f"the model space has no curves, so the layout {name!r} is read")
            return paper
    if not model.drawn:
        raise InputError("it holds no lines or curves" + (f", only {model.tally()}" if model.skipped else ""))
    return model


def _outlines(drawn: list[Drawn], layout: Layout) -> list[Drawn]:
    """Hatches and solids repeat the outline, or only decorate it, unless nothing else encloses an area."""
    lines = [each for each in drawn if not each.filled]
    fills = [each for each in drawn if each.filled]
    if fills and not any(each.closed for each in lines) and not (lines and len(_plan(lines, False).polygons)):
        return drawn
    layout.skipped.update(each.kind for each in fills)
    return lines


def _sketch(drawn: list[Drawn]) -> Sketch:
    sketch = Sketch()
    for number, each in enumerate(drawn):
        sketch.add(each.pieces, [each.layer, number] if each.closed else [each.layer])
    return sketch


def _plan(drawn: list[Drawn], repair: bool) -> Arrangement:
    return Arrangement(chained(_sketch(drawn), repair))


def _by_layer(drawn: list[Drawn], request: ReadRequest) -> Domain:
    """A face belongs to the layer whose own loops enclose it most closely."""
    plan = loop_plan(_sketch(drawn), request.repair, request.tolerance)
    layers = list(dict.fromkeys(each.layer for each in drawn))
    points = plan.inner_points()
    names = list(dict.fromkeys([*layers, DEFAULT_REGION]))
    region = np.where(plan.depths() % 2 == 1, names.index(DEFAULT_REGION), OUTSIDE)
    closest = np.full(len(points), np.inf)
    for number, layer in enumerate(layers):
        own = _plan([each for each in drawn if each.layer == layer], request.repair)
        face = containing(own.polygons, points)
        area = np.r_[shapely.area(shapely.polygons(shapely.get_exterior_ring(own.polygons))), np.inf][face]
        closer = area < closest
        region[closer] = np.where(own.depths()[face[closer]] % 2 == 1, number, OUTSIDE)
        closest[closer] = area[closer]
    return fill(plan, region, names)
