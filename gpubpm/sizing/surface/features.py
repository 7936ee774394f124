"""Places where a surface needs small triangles: tight bends, short curves, and narrow faces."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, nearest_on_segments, pair_keys, ragged
from ...backends import Backend
from ...geometry.space.body import Body
from ...geometry.space.input_surface import InputSurface
from ...geometry.space.triangles import angle_between, cone_volumes, points_along, thinned, unit
from ..target_size import TargetSize
from .cones import Cones
from .curvature import COARSEST, Bending, BentFaces, Needs, bent_curves
from .refinement import Refinement, Rule

NARROWINGS = 3  # of the window over which true curvature is measured
CUSP = np.radians(10)  # at a sharper corner,
EASING = 2.0  # bends allow this many times the size,
EASED_REACH = 8  # this far off
COARSE_GRADE = 1.0
GAP_SCALES = (1, 4, 16)  # sizes across which gaps are sought
TALLEST_ROW = 1.08  # sizes: a gap that is a little wider gets two rows of triangles that fit, not one that is stretched
HOPELESS = 0.12  # of the floor
TIGHT = 0.2  # of the user's size
TIGHT_IN_SOLIDS = 0.5  # likewise
SIZEABLE = 0.03  # of the whole volume: a smaller region gets a warning, and no more nodes
BISECTIONS = 12
LEAST_SHARE = 0.2  # of the size that the other rules leave: the volume is not kept at any price

Lowering = Callable[[Array, Array], Array]  # from points and sizes, to those under some cones


class Gaps(NamedTuple):
    """Points on creases, and how far each lies from a curve that it faces across a patch."""

    points: Array  # (k, 3)
    crease: Array
    widths: Array
    target: Array  # the user's size there


class Features(NamedTuple):
    fine: Cones  # what the mesh needs
    coarse: Cones  # and what its coarse forerunners do
    gaps: list[Gaps]  # for each of GAP_SCALES


def features_of(
    backend: Backend, body: Body, asked: TargetSize, rules: Refinement, walls: Cones, gaps: list[Gaps] | None = None
) -> Features:
    """`gaps`: those of the same body and size under other rules, which spares measuring them again."""
    surface = body.surface
    target = np.minimum(asked.at(surface.points), surface.extent)
    gaps = gaps or [_gaps(surface, target, scale) for scale in GAP_SCALES if len(surface.creases)]
    turn = asked.turn
    found: list[tuple[Rule, Needs]] = []
    if len(surface.creases):
        found.append((Rule.CURVATURE, _on_curves(body, target, turn, rules)))
        found.append((Rule.SHORT_CURVES, _short_curves(surface, target, rules)))
        found.append((Rule.NARROW_FACES, _along_gaps(surface, gaps[0], rules)))
        found += [(Rule.NARROW_FACES, _at_wide_gaps(each, rules)) for each in gaps[1:]]
    others = Cones.joined([walls, *(_fine_cones(*each, target, rules) for each in found)], rules.feature_grade)
    found.append((Rule.CURVATURE, _on_faces(body, target, turn, rules, partial(others.at, backend))))
    fine = Cones.joined([others, _fine_cones(*found[-1], target, rules)], rules.feature_grade)

    points, least, coarse, size = (np.concatenate(column) for column in zip(*(each[1] for each in found), strict=True))
    heeded = coarse < COARSEST * size
    coarse = np.maximum(coarse, np.minimum(np.maximum(least, rules.min_size), size))
    return Features(fine, Cones(points[heeded], coarse[heeded], COARSE_GRADE), gaps)


def _fine_cones(rule: Rule, needs: Needs, target: Array, rules: Refinement) -> Cones:
    """One over the user's size at its own place stays, as that size may grow faster than the cone does."""
    sizes = np.maximum(needs.fine, rules.min_size)
    needed = sizes < (target.max() if rule == Rule.CURVATURE else needs.target)
    return Cones(needs.points[needed], sizes[needed], rules.feature_grade, rule)


def _on_curves(body: Body, target: Array, turn: float | None, rules: Refinement) -> Needs:
    if turn is not None:
        return bent_curves(body.surface, target, Bending(turn, rules.curve_floor, NARROWINGS), 0)
    bending = Bending(rules.turn, rules.curve_floor, NARROWINGS if body.geometry.has_true_faces else 1)
    return _eased_at_cusps(body.surface, bent_curves(body.surface, target, bending, rules.face_floor * rules.fills))


def _on_faces(body: Body, target: Array, turn: float | None, rules: Refinement, under_others: Lowering) -> Needs:
    faces = BentFaces(body.surface, target)
    if turn is not None:
        return faces.needs(*faces.sizes(Bending(turn, rules.curve_floor, NARROWINGS)))
    if body.geometry.has_true_faces:
        bending = Bending(rules.turn, rules.face_floor, NARROWINGS)
    else:
        bending = Bending(rules.faceted_turn, rules.face_floor, 1)
    fine, coarse = faces.sizes(bending)
    is_tight = fine < (TIGHT_IN_SOLIDS if rules.fills else TIGHT) * faces.target
    if rules.volume_error < 1:
        fine = _keeping_volumes(body, faces, fine, under_others, rules.volume_error)
    if (
        rules.fills or not body.geometry.has_true_faces
    ):  # a coarser level would fold at a bend that even this one barely follows
        coarse = np.where(is_tight, fine, coarse)
    needs = faces.needs(fine, coarse)
    return _eased_at_cusps(body.surface, needs) if len(body.surface.creases) else needs


def _keeping_volumes(body: Body, faces: BentFaces, fine: Array, under_others: Lowering, most_lost: float) -> Array:
    """Sizes on the triangles: finer on those that lose volume, until each sizeable region loses at most that share."""
    surface = body.surface
    sides = body.sides[faces.patch]
    limit = np.minimum(fine, under_others(faces.centres, faces.target))
    cones = cone_volumes(surface.points, surface.triangles, surface.points[0])
    volumes = np.bincount(sides[:, 0] + 1, cones, len(body.regions) + 1)[1:]
    volumes -= np.bincount(sides[:, 1] + 1, cones, len(body.regions) + 1)[1:]
    radius = None
    for region in np.flatnonzero(volumes > SIZEABLE * volumes.sum()):
        signs = (sides == region) @ (1, -1)
        losses = faces.lost_volume(limit) * signs
        if abs(losses.sum()) <= most_lost * volumes[region]:
            continue
        radius = np.minimum(faces.radius_in(faces.target), 2 * faces.round_radius) if radius is None else radius
        is_to_blame = (np.bincount(faces.patch, losses) * losses.sum() > 0)[faces.patch]
        # The loss goes with size² / radius and the nodes with 1 / size², so this power loses least for its nodes.
        shape = np.where(is_to_blame, radius**0.25, np.inf)
        low = 0.0
        high = float((limit / shape).max())
        for _ in range(BISECTIONS):
            factor = (low + high) / 2
            loss = faces.lost_volume(np.minimum(limit, factor * shape)) @ signs * np.sign(losses.sum())
            low, high = (low, factor) if loss > most_lost * volumes[region] else (factor, high)
        fine = np.minimum(fine, np.maximum(high * shape, LEAST_SHARE * limit))
    return fine


def _eased_at_cusps(surface: InputSurface, bends: Needs) -> Needs:
    """Where two curves touch, the longer the edges, the wider the angle between them."""
    from scipy.spatial import cKDTree

    at = surface.points[surface.triangles]
    corners = np.c_[surface.triangles.ravel(), np.repeat(surface.patch, 3)]
    angles = angle_between(at[:, [1, 2, 0]] - at, at[:, [2, 0, 1]] - at).ravel()
    keys, which = np.unique(pair_keys(corners), return_inverse=True)
    cusps = surface.points[keys[np.bincount(which, angles) < CUSP] >> 32]
    is_near = cKDTree(cusps).query(bends.points)[0] < EASED_REACH * bends.fine
    return bends._replace(fine=bends.fine * np.where(is_near, EASING, 1))


def _short_curves(surface: InputSurface, target: Array, rules: Refinement) -> Needs:
    lengths = surface.curve_lengths()
    crease, end = np.nonzero(np.isin(surface.creases, surface.corners))
    node = surface.creases[crease, end]
    length = lengths[surface.curve[crease]]
    fine = np.maximum(rules.gap_size * length, rules.short_floor * target[node])
    if rules.fills:
        on_strip = _across_gaps(length, target[node], rules)
        fine = np.where(surface.ends_a_strip()[surface.curve[crease]], np.maximum(fine, on_strip), fine)
    return Needs(surface.points[node], fine, length, target[node])


def _across_gaps(gap: Array, target: Array, rules: Refinement) -> Array:
    """The size on a narrow face. Where even the floor would leave flat cells, a solid is not refined at all."""
    fine = np.where(gap > TALLEST_ROW * target, rules.gap_size * gap / 2, rules.gap_size * gap)
    floor = rules.gap_floor * target
    return np.where(rules.fills & (gap < HOPELESS * floor), np.inf, np.maximum(fine, floor))


def _gaps(surface: InputSurface, target: Array, scale: float) -> Gaps:
    """Between curves that border one patch and share no corner, as far as `scale` sizes apart."""
    from scipy.spatial import cKDTree

    starts, ends = surface.points[surface.creases.T]
    size = target[surface.creases].min(axis=1)
    points, crease = points_along(starts, ends, scale * size / 2)
    kept = thinned(points, scale * size[crease] / 4, surface.curve[crease])
    points = points[kept]
    crease = crease[kept]
    neighbours = min(24, len(points))
    sample, k = ragged(np.full(len(points), neighbours))
    other = crease[cKDTree(points).query(points, list(range(1, neighbours + 1)))[1][sample, k]]
    differs = surface.curve[crease[sample]] != surface.curve[other]
    sample = sample[differs]
    other = other[differs]
    apart = surface.curves_face_each_other(surface.curve[crease[sample]], surface.curve[other])
    sample = sample[apart]
    other = other[apart]
    gap = np.full(len(points), np.inf)
    np.minimum.at(gap, sample, nearest_on_segments(points[sample], starts[other], ends[other])[1])
    return Gaps(points, crease, gap, size[crease])


def _at_wide_gaps(gaps: Gaps, rules: Refinement) -> Needs:
    """These matter only to coarse levels."""
    fine = np.maximum(_across_gaps(gaps.widths, gaps.target, rules), gaps.target)
    return Needs(gaps.points, fine, gaps.widths, gaps.target)


def _along_gaps(surface: InputSurface, gaps: Gaps, rules: Refinement) -> Needs:
    """At points that lie as close as the sizes."""
    points, crease, gap, size = gaps
    starts, ends = surface.points[surface.creases.T]
    fine = _across_gaps(gap, size, rules)
    direction = unit(ends - starts)[crease]
    steps = np.where(fine < size, np.ceil(size / 2 / fine), 1).astype(int)
    row, k = ragged(steps)
    offset = ((k + 0.5) / steps[row] - 0.5) * size[row] / 2
    back = dot(starts[crease] - points, direction)[row]
    ahead = dot(ends[crease] - points, direction)[row]
    return Needs(points[row] + np.clip(offset, back, ahead)[:, None] * direction[row], fine[row], gap[row], size[row])
