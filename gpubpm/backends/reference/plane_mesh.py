"""The energy of the plane mesh of triangles, and polishing."""

import numpy as np

from ... import tensors
from ...arrays import Array, cross, dot, norm
from ...mesh.quality import in_unit_frame
from ..constants import FIXED, FLAT, FREE, LANES, LONE_COSINE, LONE_PENALTY, SAFE_STEP, SHAPE_CAP, SIZE_CAP
from .balance import imbalance_gradient
from .corners import after, before, fans
from .geometry import advance, on_chain
from .rows import Arguments

TWO_ROOT_3 = 2 * np.sqrt(3)
Node = tuple[Array, Array]  # positions, and sizes


def node(a: Arguments, v: Array) -> Node:
    """Sizes always have a last axis: 1 for circles, 3 for ellipses."""
    return a.xy[v], a.size.reshape(len(a.xy), -1)[v].astype(float)


def unit(size: Array, offsets: Array) -> Array:
    return offsets / size if size.shape[-1] == 1 else in_unit_frame(offsets, size)


def world(size: Array, offsets: Array) -> Array:
    return offsets * size if size.shape[-1] == 1 else (tensors.as_matrices(size) @ offsets[..., None])[..., 0]


def stretch(p: Node, q: Node) -> Array:
    return norm(unit((p[1] + q[1]) / 2, q[0] - p[0]))


def distortion(p: Node, q: Node, r: Node) -> Array:
    """(sum of squared sides) / (4 sqrt(3) area) - 1, in the metric."""
    u, v = (unit((p[1] + q[1] + r[1]) / 3, end[0] - p[0]) for end in (q, r))
    sides = 2 * (dot(u, u) + dot(v, v) - dot(u, v))
    area = TWO_ROOT_3 * cross(u, v)
    return np.where(area * FLAT > sides, sides / area - 1, FLAT)


def _ramp(excess: Array, cap: float, weight: float) -> tuple[Array, Array, Array]:
    """A cubic penalty that turns linear at the cap: its value, slope and curvature."""
    y = np.clip(excess, 0, cap)
    return weight * y * y * (3 * excess - 2 * y), 3 * weight * y * y, 6 * weight * y * cap / np.maximum(excess, cap)


def shape_energy(a: Arguments, distorted: Array) -> tuple[Array, Array, Array]:
    value, slope, curvature = _ramp(distorted - a.shape_onset, SHAPE_CAP, a.shape_penalty)
    return distorted + value, 1 + slope, curvature


def spring_energy(a: Arguments, w: Array) -> tuple[Array, Array, Array]:
    value, slope, curvature = _ramp(np.abs(w - 1) - a.size_onset, SIZE_CAP, a.size_penalty)
    return a.spring * (w - 1) ** 2 + value, 2 * a.spring * (w - 1) + np.sign(w - 1) * slope, 2 * a.spring + curvature


def cell_measures(a: Arguments, t: Array) -> tuple[Array, Array]:
    """Each cell's distortion, and (3, n) the w of its sides."""
    p, q, r = (node(a, v) for v in a.cells[t].T)
    return distortion(p, q, r), np.array([stretch(p, q), stretch(q, r), stretch(r, p)])


def corner_energy(at: Node, p: Node, q: Node, *constraints: Array) -> Array:
    """The corner rule: one triangle in a corner of over 82 degrees is costly."""
    u = unit(at[1], p[0] - at[0])
    v = unit(at[1], q[0] - at[0])
    return LONE_PENALTY * ((np.min(constraints, axis=0) >= 0) & (dot(u, v) < LONE_COSINE * norm(u) * norm(v)))


def cell_energy(a: Arguments, t: Array) -> Array:
    (distorted, w), nodes, constraints = cell_measures(a, t), [node(a, v) for v in a.cells[t].T], a.constraints[t].T
    corners = sum(
        corner_energy(nodes[k], nodes[k - 2], nodes[k - 1], constraints[k], constraints[k - 1]) for k in range(3)
    )
    return (
        shape_energy(a, distorted)[0]
        + (spring_energy(a, w)[0] * np.where(constraints < 0, 0.5, 1)).sum(axis=0)
        + corners
    )


def rate_cells(t: Array, a: Arguments) -> None:
    rate(a, t[(a.cells[t, 0] < 0) | (a.dirty[a.cells[t]].max(axis=1) >= a.since)])


def rate(a: Arguments, t: Array) -> None:
    distorted, w = cell_measures(a, t)
    fixed = a.classification[a.cells[t]].T == FIXED
    error = np.where((w < 1) & fixed & fixed[[1, 2, 0]], 0, np.abs(w - 1)).max(axis=0)
    badness = np.maximum(distorted / a.shape_goal, np.minimum(error / a.size_goal, 1 + error))
    a.badness[t, 0] = np.where((a.cells[t, 0] >= 0) & (a.tries[a.cells[t]].min(axis=1) < a.patience), badness, 0)


def _pull(a: Arguments, v: Array, own: Node, ahead: Node, behind: Node, real: Array) -> tuple[Array, Array]:
    """The energy's gradient and a positive estimate of its Hessian, in each bubble's unit frame."""
    size = (own[1] + ahead[1] + behind[1]) / 3
    p = unit(size, ahead[0] - own[0])
    q = unit(size, behind[0] - own[0])
    sides = 2 * (dot(p, p) + dot(q, q) - dot(p, q))
    area = np.maximum(TWO_ROOT_3 * cross(p, q), sides / FLAT)
    ratio = sides / area
    _, slope, curvature = shape_energy(a, ratio - 1)
    direction = (-2 * (p + q) - (p - q)[..., ::-1] * (1, -1) * (ratio * TWO_ROOT_3)[..., None]) / area[..., None]
    terms = [(world(own[1], unit(size, direction)), slope, curvature, 4 * slope * ratio / area)]
    for other in (ahead, behind):
        size = (own[1] + other[1]) / 2
        offset = unit(size, other[0] - own[0])
        w = np.maximum(norm(offset), 1e-6)
        _, slope, curvature = spring_energy(a, w)
        terms.append(
            (world(own[1], unit(size, -offset / w[..., None])), slope / 2, curvature / 2, np.maximum(slope, 0) / 2)
        )
    gradient, slope, curvature, even = (np.concatenate(parts, axis=1) for parts in zip(*terms, strict=True))
    used = np.tile(real, 3)
    hessian = (gradient * (used * curvature)[..., None]).swapaxes(1, 2) @ gradient
    hessian += ((used * even).sum(axis=1) + a.balance)[:, None, None] * np.eye(2)
    total = np.einsum("nk,nkd->nd", used * slope, gradient)
    if a.balance:
        total += a.balance * imbalance_gradient(a, v)
    trace = np.trace(hessian, axis1=1, axis2=2)
    return total / trace[:, None], hessian / trace[:, None, None]


def polish(i: Array, a: Arguments) -> None:
    """A damped Newton step with momentum, never so long that a triangle could turn over."""
    a.moved[i] = a.xy[i]
    i = i[(a.dirty[i] >= a.since) & (norm(a.velocity[i]) >= a.rest)]
    corners, real = fans(a, i)
    moving = (a.classification[i] >= FREE) & real[:, 0] & (real.sum(axis=1) <= LANES)
    v = i[moving]
    corners = corners[moving]
    real = real[moving]
    carried = a.momentum * a.velocity[i[moving]]
    a.velocity[i] = 0
    own = node(a, v[:, None])
    ahead = node(a, a.cells.ravel()[after(corners)])
    behind = node(a, a.cells.ravel()[before(corners)])
    size = own[1][:, 0]
    gradient, hessian = _pull(a, v, own, ahead, behind, real)
    carried = carried * (dot(carried, gradient) <= 0)[:, None]
    (xx, xy), (_, yy) = hessian.transpose(1, 2, 0)
    newton = (
        np.c_[yy * gradient[:, 0] - xy * gradient[:, 1], xx * gradient[:, 1] - xy * gradient[:, 0]]
        / np.maximum(xx * yy - xy**2, 1e-6)[:, None]
    )
    step = carried - a.gain * newton
    s = np.flatnonzero(a.classification[v] >= 0)
    tangent = on_chain(a, a.classification[v[s]], a.along[v[s]])[1]
    t = unit(size[s], tangent) / norm(unit(size[s], tangent))[:, None]
    step[s] = (
        t
        * (
            dot(carried[s], t)
            - a.gain * dot(gradient[s], t) / np.maximum(np.einsum("ni,nij,nj->n", t, hessian[s], t), 1e-6)
        )[:, None]
    )

    def strain(move: Array) -> Array:
        p = ahead[0] - own[0]
        q = behind[0] - own[0]
        first = cross(move[:, None], q)
        second = cross(p, move[:, None])
        return (np.abs([first, second, first + second]).max(axis=0) / np.maximum(cross(p, q), 1e-36)).max(
            axis=1, initial=0
        )

    step *= (SAFE_STEP / np.maximum(strain(world(size, step)), SAFE_STEP))[:, None]
    there = a.xy[v] + world(size, step)
    along = a.along[v]
    along[s] = advance(a, a.classification[v[s]], along[s], dot(world(size[s], step[s]), tangent))
    there[s] = on_chain(a, a.classification[v[s]], along[s])[0]
    safe = strain(there - a.xy[v]) < 0.33
    a.moved[v[safe]] = there[safe]
    a.along[v[safe]] = along[safe]
    a.velocity[v[safe]] = step[safe]
