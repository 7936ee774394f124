"""Triangle's .poly: vertices, segments with markers, hole points and region points."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError, warn
from ...files import reading, sibling
from ...geometry import OUTSIDE, Domain
from ...geometry.plane import curves
from ...geometry.plane.arrangement import Arrangement
from ...geometry.plane.chains import containing
from ...geometry.plane.domain import DEFAULT_REGION, changed, fill, in_place_of
from ...geometry.plane.drawing import check_closed
from ...geometry.plane.extras import Extras
from ...geometry.plane.shapes import crossing_error
from ...geometry.plane.sketch import Mark, Sketch
from ..meshes.triangle import numbered_rows, read_block, read_nodes
from .request import ReadRequest


def read(path: Path, request: ReadRequest) -> Domain:
    rows = numbered_rows(path)
    ids, points, markers = read_nodes(rows)
    if not len(points):
        with reading(sibling(path, ".node")) as node_path:
            ids, points, markers = read_nodes(numbered_rows(node_path))
    segments, lines = read_block(rows, "segments", 3, 4)
    if not len(segments):
        raise InputError("it has no segments, so the outline is open")
    order = np.argsort(ids)
    ends = order[np.minimum(np.searchsorted(ids[order], segments[:, 1:3]), len(ids) - 1)]
    unknown = (ids[ends] != segments[:, 1:3]).any(axis=1)
    if unknown.any():
        raise InputError(f"line {lines[unknown.argmax()]}: the segment names a vertex that is not listed")
    holes = _optional(rows, "holes", 3)
    seeds = _optional(rows, "regions", 4)

    labels: dict[float, frozenset[str | Mark]] = {
        marker: frozenset([Mark.EMBEDDED, *([f"{marker:.15g}"] if marker else [])])
        for marker in np.unique(segments[:, 3])
    }
    pieces = curves.lines(points[ends[:, 0]], points[ends[:, 1]])
    plan = Arrangement(
        Sketch([pieces], [labels[marker] for marker in segments[:, 3]], np.delete(points, ends.ravel(), axis=0))
    )
    check_closed(plan, request.repair, plan.beside[:, 0] < 0)
    if len(plan.crossings) and not request.repair:
        raise crossing_error(plan.crossings[0])

    names = ["0" if len(seeds) else DEFAULT_REGION]
    sizes = dict[str, float]()
    region = np.zeros(len(plan.polygons) + 1, int)
    for face, (attribute, area) in zip(containing(plan.polygons, seeds[:, 1:3]), seeds[:, 3:], strict=True):
        name = f"{attribute:.15g}"
        names += [name] * (name not in names)
        region[face] = names.index(name)
        if area > 0:  # a largest area: leave room for the scatter of sizes
            sizes[name] = min(sizes.get(name, np.inf), 0.85 * float(np.sqrt(4 * area / np.sqrt(3))))
    found = containing(plan.polygons, holes[:, 1:3])
    if (found < 0).any():
        warn(f"skipped {(found < 0).sum()} hole points that lie outside the outline")
    region[found] = OUTSIDE
    markers[ends] = 0  # those of a segment's ends only repeat its own
    named = {f"{marker:.15g}": points[markers == marker] for marker in np.unique(markers[markers != 0])}
    domain = fill(plan, region[:-1], names)
    return in_place_of(domain, changed(domain, region_sizes=sizes, extras=Extras(points=named)))


def _optional(rows: Iterator[tuple[int, list[str]]], what: str, least: int) -> Array:
    return read_block(rows, what, least, 5, optional=True)[0]
