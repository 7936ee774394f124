"""Let the outline move by a tolerance, so that details finer than that go."""

import numpy as np
import shapely

from ...arrays import Array
from ...errors import InputError
from . import curves
from .arrangement import Arrangement
from .delaunay import OUTSIDE
from .domain import Domain, fill, in_place_of, labels_of, sketch_of, snapped_domain
from .shapes import from_regions, polygons_of
from .sketch import Mark, Sketch

SIDE_SAMPLES = 17


def simplify(domain: Domain, tolerance: float) -> Domain:
    """Drop specks, close slits and thin out vertices. No point of the new outline is over `tolerance` from the old."""
    plain = len(domain.regions) == 1 and domain.chains.straight.all() and not np.any(np.diff(domain.sides) == 0)
    uniform = all(len(chains) == len(domain.chains) for chains in domain.tags.values())
    if plain and uniform and not len(domain.kept) and not len(domain.fixed):
        # Opening and closing by a disk puts each new point within its radius of the old outline.
        radius = 0.25 * tolerance
        shape = (
            domain.to_shapely().buffer(radius, quad_segs=3).buffer(-2 * radius, quad_segs=3).buffer(radius, quad_segs=3)
        )
        if polygons_of(shape):
            smoothed = from_regions({domain.regions[0]: polygons_of(shape)}, tags=domain.tags)
            return thinned(in_place_of(smoothed, domain), 0.7 * tolerance)
    whole = _without_specks(domain, tolerance)
    # Thinning and snapping seldom move the same side. Where they do, they must share the tolerance.
    for thinning, snapping in ((1, 1), (0.7, 0.3)):
        simpler = _without_specks(snapped_domain(thinned(whole, thinning * tolerance), snapping * tolerance), tolerance)
        if _lies_along(simpler, domain, tolerance):
            break
    return simpler


def _lies_along(new: Domain, old: Domain, tolerance: float) -> bool:
    """Whether points all along the new straight sides are within the tolerance of the old outline."""
    outline, ends = old.chains.flatten(0.05), new.chains.vertices[new.chains.ends[new.chains.straight]]
    shares = np.linspace(0, 1, SIDE_SAMPLES)[:, None, None]
    points = shapely.points((ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])).reshape(-1, 2))
    tree = shapely.STRtree(shapely.linestrings(outline.points[outline.segments]))
    return tree.query_nearest(points, max_distance=tolerance, all_matches=False).shape[1] == len(points)


def _without_specks(domain: Domain, tolerance: float) -> Domain:
    """Give each island or hole that is smaller than the tolerance to what surrounds it."""
    plan = Arrangement(sketch_of(domain))
    region = np.r_[domain.faces.region_at(plan.inner_points()), OUTSIDE]
    speck = np.r_[2 * shapely.minimum_bounding_radius(plan.polygons) < tolerance, False]
    if speck[:-1][region[:-1] != OUTSIDE].all():
        raise InputError(f"the tolerance {tolerance:g} is larger than the whole shape")
    for own, other in (plan.beside.T, plan.beside.T[::-1]):
        bordering = speck[own] & ~speck[other]
        region[own[bordering]] = region[other[bordering]]
    plan.labels[speck[plan.beside].any(axis=1)] = [
        labels - {Mark.EMBEDDED} for labels in plan.labels[speck[plan.beside].any(axis=1)]
    ]
    return in_place_of(fill(plan, region[:-1], domain.regions), domain)


def thinned(domain: Domain, tolerance: float) -> Domain:
    chains, sketch = domain.chains, sketch_of(domain)
    labels = np.fromiter(labels_of(domain), object)
    movable = chains.straight.copy()
    movable[np.concatenate([domain.kept, *(domain.tags[tag] for pair in domain.periods for tag in pair)])] = False
    runs = _runs(domain, labels, movable)
    # GEOS simplifies the lines together, so that none comes to cross another.
    outline = chains.flatten(0.1)
    still = shapely.linestrings(outline.points[outline.segments[~movable[outline.owner]]])
    lines = [shapely.LineString(chains.vertices[run]) for run, _ in runs]
    thinned = shapely.get_parts(shapely.simplify(shapely.MultiLineString([*lines, *still]), tolerance))
    fixed_pieces = np.repeat(~movable, np.diff(chains.start))
    result = Sketch(
        [chains.pieces[fixed_pieces]], [label for label, keep in zip(sketch.labels, fixed_pieces, strict=True) if keep]
    )
    result.points = domain.fixed
    for line, (_, chain) in zip(thinned, runs, strict=False):
        result.add(curves.polyline(shapely.get_coordinates(line)), labels[chain])
    plan = Arrangement(result)
    # A thin face may have left its old place, so each takes the region that its own sides had.
    region = domain.faces.region_at(plan.inner_points())
    known = {}
    for line, (run, chain) in zip(thinned, runs, strict=False):
        forwards = chains.ends[chain, 0] == run[0]
        known[shapely.get_coordinates(line)[:2].tobytes()] = domain.sides[chain, :: 1 if forwards else -1]
    for piece, ends in enumerate(plan.chains.vertices[plan.chains.ends]):
        if (sides := known.get(ends.tobytes())) is not None:
            region[plan.beside[piece][plan.beside[piece] >= 0]] = sides[plan.beside[piece] >= 0]
    return in_place_of(fill(plan, region, domain.regions), domain)


def _runs(domain: Domain, labels: Array, movable: Array) -> list[tuple[list[int], int]]:
    """The vertices and first chain of each longest path of movable chains with equal labels and no junction."""
    ends = domain.chains.ends.tolist()
    touching: list[list[int]] = [[] for _ in domain.chains.vertices]
    for chain, pair in enumerate(ends):
        for vertex in pair:
            touching[vertex].append(chain)
    pinned = np.isin(domain.chains.vertices.view(complex).ravel(), np.ascontiguousarray(domain.fixed).view(complex))
    through = [
        len(pair) == 2 and not pin and movable[pair[0]] and movable[pair[1]] and labels[pair[0]] == labels[pair[1]]
        for pair, pin in zip(touching, pinned, strict=True)
    ]
    waiting, runs = movable.tolist(), []
    for start in sorted(range(len(touching)), key=lambda vertex: through[vertex]):
        for first in touching[start]:
            run, chain = [start], first
            while waiting[chain]:
                waiting[chain] = False
                run.append(sum(ends[chain]) - run[-1])
                if through[run[-1]]:
                    chain = sum(touching[run[-1]]) - chain
            if len(run) > 1:
                runs.append((run, first))
    return runs
