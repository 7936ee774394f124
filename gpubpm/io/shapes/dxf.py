"""DXF drawings. Layers become tags."""

import io
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, ragged
from ...errors import InputError, optional_module, warn
from ...geometry import Domain, curves
from ...geometry.arrangement import Sketch
from ...geometry.drawing import from_loops
from ..files import parsing
from ..text import decode, wide_encoding
from .request import Request

MAX_DEPTH = 50  # of blocks within blocks
MAX_ENTITIES = 1_000_000  # once blocks are expanded
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_GUIDE_LINES = ("CENTER", "DASHDOT", "PHANTOM", "HIDDEN")  # line types that draughtsmen keep for what is not an edge


def read(path: Path, request: Request) -> Domain:
    ezdxf = optional_module("ezdxf", "cad")
    logging.getLogger("ezdxf").setLevel(logging.ERROR)
    skipped: Counter[str] = Counter()
    with parsing("DXF"):
        document = _load(ezdxf, path)
        if _expanded_count(document, document.modelspace(), {}, 0) > MAX_ENTITIES:
            raise InputError(f"its blocks expand to more than {MAX_ENTITIES:,} entities, which is the limit")
        found = list(_curves(document.modelspace(), "0", skipped))
    if not found:
        raise InputError("it holds no lines or curves" + (f", only {_tally(skipped)}" if skipped else ""))
    asked = request.take_selection("layer")
    if asked is not None:
        request = Request({"layer": asked}, request.repair, None, None, None)
    sketch = Sketch()
    for row in request.chosen([{"layer": layer} for layer, _ in found]):
        layer, entity = found[row]
        reason = None if asked is not None else _why_skipped(document, layer, entity)
        if reason:
            skipped[reason] += 1
            continue
        with parsing("DXF"):
            sketch.add(_pieces(ezdxf, entity), [layer])
    if skipped:
        warn(f"skipped {_tally(skipped)}")
    return from_loops(sketch, request.repair)


def _tally(skipped: Counter[str]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in skipped.items())


def _load(ezdxf: Any, path: Path) -> Any:
    data = path.read_bytes()
    if data.startswith(b"AutoCAD Binary DXF"):
        return ezdxf.readfile(path)
    text = decode(data)
    if not wide_encoding(data) and text.encode(errors="replace") != data.removeprefix(b"\xef\xbb\xbf"):
        page = text.partition("$DWGCODEPAGE")[2].split()[1:2]
        text = decode(data, ezdxf.tools.codepage.toencoding(page[0]) if page else "cp1252")
    return ezdxf.read(io.StringIO(re.sub(r"(?<![ \t])[ \t]*\r*\n", "\n", text).lstrip("\r\n\ufeff"), newline=None))


def _expanded_count(document: Any, entities: Iterable[Any], known: dict[str, int], depth: int) -> int:
    if depth > MAX_DEPTH:
        raise InputError(f"blocks are nested more than {MAX_DEPTH} deep, which is the limit")
    count = 0
    for entity in entities:
        count += 1
        if entity.dxftype() == "INSERT":
            if entity.dxf.name not in known:
                known[entity.dxf.name] = _expanded_count(
                    document, document.blocks.get(entity.dxf.name) or (), known, depth + 1
                )
            count += entity.mcount * (known[entity.dxf.name] + 1)
    return count


def _curves(entities: Iterable[Any], inherited: str, skipped: Counter[str]) -> Iterator[tuple[str, Any]]:
    from ezdxf.lldxf.encoding import decode_dxf_unicode

    for entity in entities:
        kind = entity.dxftype()
        if kind != "INSERT" and (
            kind not in _CURVES or (kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline))
        ):
            skipped[kind] += 1
            continue
        layer = inherited if entity.dxf.layer == "0" else decode_dxf_unicode(entity.dxf.layer)
        if kind == "INSERT":
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _curves(copy.virtual_entities(), layer, skipped)
        else:
            yield layer, entity


def _why_skipped(document: Any, layer: str, entity: Any) -> str | None:
    table = document.layers.get(layer) if document.layers.has_entry(layer) else None
    if (
        layer.lower() == "defpoints"
        or entity.dxf.invisible
        or (table is not None and (table.is_off() or table.is_frozen()))
    ):
        return "hidden"
    style = (
        table.dxf.linetype if table is not None and entity.dxf.linetype.upper() == "BYLAYER" else entity.dxf.linetype
    )
    return "centre or hidden lines" if style.upper().startswith(_GUIDE_LINES) else None


def _pieces(ezdxf: Any, entity: Any) -> Array:
    kind, data = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return curves.polyline(np.array([data.start, data.end])[:, :2])
    if kind in ("LWPOLYLINE", "POLYLINE"):
        return np.concatenate([curves.NO_PIECES, *(_pieces(ezdxf, part) for part in entity.virtual_entities())])
    if kind == "SPLINE":
        return _spline(entity.construction_tool())
    if kind == "ELLIPSE":
        ellipse = entity.construction_tool()
        centre, axes, start, sweep = (
            ellipse.center,
            (ellipse.major_axis, ellipse.minor_axis),
            ellipse.start_param,
            ellipse.param_span,
        )
    else:
        frame = entity.ocs()
        centre, axes = frame.to_wcs(data.center), (frame.ux * data.radius, frame.uy * data.radius)
        first, last = (data.start_angle, data.end_angle) if kind == "ARC" else (0, 360)
        start, sweep = np.radians([first, ezdxf.math.arc_angle_span_deg(first, last)])
    return curves.arc(np.array(centre)[:2], np.array(axes[0])[:2], np.array(axes[1])[:2], start, sweep)


def _spline(spline: Any) -> Array:
    """Four points fix each cubic span exactly. Spans of a higher degree are cut in 16, and fitted."""
    from scipy.interpolate import BSpline

    control, knots = np.array(spline.control_points)[:, :2], np.array(spline.knots())
    weights = np.array(spline.weights() or np.ones(len(control)))[:, None]
    if (weights <= 0).any():
        raise InputError("a spline has a weight that is not positive")
    breaks = np.unique(knots[spline.degree : len(knots) - spline.degree])
    parts = 1 if spline.degree <= 3 else 16
    span, k = ragged(np.full(len(breaks) - 1, parts))
    u = np.linspace(0, 1, 4)
    at = breaks[span, None] + np.diff(breaks)[span, None] * (k[:, None] + u) / parts
    basis = np.c_[(1 - u) ** 3, 3 * u * (1 - u) ** 2, 3 * u**2 * (1 - u), u**3]
    lifted = np.linalg.solve(basis, BSpline(knots, np.c_[(control - control[0]) * weights, weights], spline.degree)(at))
    return np.dstack([control[0] + lifted[..., :2] / lifted[..., 2:], lifted[..., 2]])
