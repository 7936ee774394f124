"""Domains from drawings: loose lines and curves that must be chained into loops."""

import numpy as np
import shapely

from ...arrays import Array, components, norm
from ...errors import InputError, place, warn
from . import curves
from .arrangement import SNAPS, Arrangement
from .delaunay import OUTSIDE
from .domain import Domain, fill
from .shapes import crossing_error
from .sketch import Mark, Sketch, merge_points, tolerance_of
from .snapping import snapped

GAP = 1e-4  # loose ends closer than this share of the extent are joined
REPAIRED_GAP = 1e-2
HAIRLINE = 1e-3  # the mean width of a face over its perimeter


def chained(sketch: Sketch, repair: bool = False, gap: float | None = None) -> Sketch:
    """Join the loose ends that nearly meet, or that lie within `gap`."""
    from scipy.spatial import cKDTree

    pieces = sketch.pieces
    if not len(pieces):
        return sketch
    tips, straight = pieces[:, ::3, :2].reshape(-1, 2), curves.is_straight(pieces)
    extent = np.ptp(pieces[..., :2].reshape(-1, 2), axis=0).max()
    vertices, which = merge_points(tips, 2 * tolerance_of(pieces[..., :2].reshape(-1, 2)))
    loose = np.flatnonzero(np.bincount(which)[which] == 1)
    if len(loose) and len(vertices) > 2:
        distance, near = cKDTree(vertices).query(tips[loose], k=3)
        skip = (near[:, 1] == which[loose ^ 1]).astype(int)  # a short piece must not close on itself
        distance, near = distance[np.arange(len(loose)), 1 + skip], near[np.arange(len(loose)), 1 + skip]
        close = distance < max((REPAIRED_GAP if repair else GAP) * extent, gap or 0)
        group = components(len(vertices), which[loose[close]], near[close])
        moved = vertices[np.unique(group, return_index=True)[1]][group[which]].reshape(-1, 2, 2)
        pieces = curves.with_ends(pieces, moved, straight)
    return Sketch([pieces], sketch.labels, sketch.points)


def without_doubles(sketch: Sketch, gap: float | None) -> Arrangement:
    """A hairline face lies between two copies of one outline. Taken as it is, it would swap inside and outside.

    Copies are merged within `gap`, or with none, within the least distance that does it.
    """
    if gap and sketch.labels:
        return Arrangement(snapped(sketch, gap))
    plan = Arrangement(sketch)
    extent = float(np.ptp(sketch.pieces[..., :2], axis=(0, 1)).max())
    if not len(hairlines := _hairline_faces(plan, extent)):
        return plan
    where = place(shapely.get_coordinates(hairlines[0])[0])
    for share in SNAPS:
        merged = Arrangement(snapped(sketch, share * extent))
        if len(merged.polygons) and not len(_hairline_faces(merged, extent)):
            warn(
                f"an outline seems to be drawn twice near {where}, and was merged within {share * extent:.2g}; "
                "--tolerance sets that distance"
            )
            return merged
    return plan


def _hairline_faces(plan: Arrangement, extent: float) -> Array:
    lengths = shapely.length(plan.polygons)
    widths = 2 * shapely.area(plan.polygons) / lengths
    return plan.polygons[(widths < GAP * extent) & (widths < HAIRLINE * lengths)]


def loop_plan(sketch: Sketch, repair: bool, gap: float | None = None) -> Arrangement:
    """Of lines that must close into loops. What lies within `gap` of something else is snapped to it."""
    plan = without_doubles(chained(sketch, repair, gap), gap)
    check_closed(plan, repair)
    if len(plan.crossings) and not repair:
        raise crossing_error(plan.crossings[0])
    plan.labels = np.fromiter((labels | {Mark.EMBEDDED} for labels in plan.labels), object)
    return plan


def from_loops(sketch: Sketch, repair: bool, every_face: bool = False, gap: float | None = None) -> Domain:
    """Fill closed loops, with a loop inside a loop as a hole, or, with `every_face`, as a region of its own."""
    plan = loop_plan(sketch, repair, gap)
    if every_face and len(plan.polygons) > 1:
        rank = np.argsort(np.argsort(-shapely.area(plan.polygons), kind="stable"))
        return fill(plan, rank, [str(k + 1) for k in range(len(rank))])
    return fill(plan, np.where(plan.depths() % 2 == 1, 0, OUTSIDE))


def check_closed(plan: Arrangement, lenient: bool, among: Array | None = None) -> None:
    """Lines that bound no face are an error if they lie outside every face, or all but close a loop."""
    chains = plan.chains
    stray = np.flatnonzero((plan.beside[:, 0] == plan.beside[:, 1]) & (True if among is None else among))
    if not len(stray):
        return
    free = np.flatnonzero(np.bincount(chains.ends.ravel(), minlength=len(chains.vertices)) == 1)
    group = components(len(chains.vertices), *chains.ends[stray].T)
    lengths = np.bincount(
        group[chains.ends[stray, 0]], norm(np.diff(chains.vertices[chains.ends[stray]], axis=1))[:, 0], len(group)
    )
    free = free[np.argsort(group[free], kind="stable")]
    gaps = norm(np.diff(chains.vertices[free], axis=0))
    open_loops = free[:-1][(np.diff(group[free]) == 0) & (gaps < 0.1 * lengths[group[free[:-1]]])]
    outside = np.intersect1d(free, chains.ends[stray[plan.beside[stray, 0] < 0]])
    faults = np.r_[open_loops, outside].astype(int)
    if len(faults) and not (lenient and len(plan.polygons)):
        advice = (
            "close it, or select other layers"
            if lenient
            else "close it, or let --repair close small gaps and drop stray lines"
        )
        raise InputError(f"the outline is open at {place(chains.vertices[faults[0]])}; {advice}")
    if len(outside):
        warn(f"skipped open lines outside the shape, such as the one that ends at {place(chains.vertices[outside[0]])}")
