"""Where no grain fits, the crystal grows bubble by bubble."""

from typing import Any

import numpy as np

from ...arrays import Array, dot, norm
from ..constants import CLEARANCE, DEAD, FREE, PARTNER, ROOMY
from .geometry import hash_bubbles, look_up, nearest, search_tree
from .rows import COLUMNS, Arguments, on_outline


def flag_roomy(i: Array, a: Arguments) -> None:
    a.flags[i], i = False, i[a.classification[i] != DEAD]
    if not len(i):
        return
    others, offsets, within = nearest(a, i, CLEARANCE * a.size[i] * (1 + a.spread) / 2, 16)
    crowded = within & (others < i[:, None]) & (norm(offsets) < CLEARANCE * (a.size[i, None] + a.size[others]) / 2)
    a.flags[i] = (a.classification[i] != FREE) | ~crowded.any(axis=1)


def _apex(offset: Array, here: Array, there: Array, size: Array, side: int) -> Array:
    """The centre of a bubble that touches one at the origin and one at the offset."""
    near = (here + size) / 2
    far = (there + size) / 2
    squared = dot(offset, offset)
    along = 0.5 + 0.5 * (near**2 - far**2) / squared
    return (
        offset * along[:, None]
        + offset[:, ::-1] * (-side, side) * np.sqrt(np.maximum(near**2 / squared - along**2, 0))[:, None]
    )


def has_room(a: Arguments, tree: tuple[Array, Any], points: Array, sizes: Array) -> Array:
    distance, found = tree[1].query(points, 8)
    return ~(distance < CLEARANCE * (sizes[:, None] + a.size[np.r_[tree[0], 0][found]]) / 2).any(axis=1)


def offer_sites(k: Array, a: Arguments) -> None:
    """Each bubble of the front offers the first clear site that touches it and a partner, trying the oldest partner
    first, and says whether there may be room for another.
    """
    i = a.front[k]
    h = a.size[i].astype(float)
    others, offsets, within = nearest(a, i, (1 + CLEARANCE) * h * (1 + a.spread) / 2, 15)
    sizes = a.size[others]
    w = 2 * norm(offsets) / (h[:, None] + sizes)
    partner = (
        within
        & (w < PARTNER)
        & (w > 0.01)
        & (on_outline(a.classification[i, None]) | ~on_outline(a.classification[others]) | bool(a.outline_grows))
    )
    by_age = np.argsort(np.where(partner, others, len(a.classification)), axis=1, kind="stable")

    def clear(n: Array, site: Array, size: Array, clearance: float) -> Array:
        return ~(within[n] & (norm(offsets[n] - site[:, None]) < clearance * (size[:, None] + sizes[n]) / 2)).any(
            axis=1
        )

    a.out_classification[k], a.has_more[k], tree = DEAD, False, search_tree(a)
    for turn in range(2 * partner.sum(axis=1).max()):
        n = np.flatnonzero((a.has_more[k] == 0) & (a.classification[i] != DEAD) & (partner.sum(axis=1) > turn // 2))
        m = by_age[n, turn // 2]
        side = -1 if turn % 2 else 1
        size = (h[n] + sizes[n, m]) / 2
        site = _apex(offsets[n, m], h[n], sizes[n, m], size, side)
        likely = clear(n, site, size, 0.8 * CLEARANCE)
        served = a.out_classification[k[n]] == FREE
        apart = norm(a.xy[i[n]] + site - a.out_xy[k[n]]) >= 0.8 * CLEARANCE * size
        a.has_more[k[n]] = likely & served & apart
        n, m, site = (values[likely & ~served] for values in (n, m, site))
        size, hint, reached = look_up(a, a.xy[i[n]] + site, a.hint[i[n]])
        site = _apex(offsets[n, m], h[n], sizes[n, m], size, side)
        size, hint, inside = look_up(a, a.xy[i[n]] + site, hint)
        size = np.clip(size, h[n] / a.spread, h[n] * a.spread)
        good = reached & inside & clear(n, site, size, CLEARANCE if a.outline_grows else ROOMY)
        good &= norm(site) >= CLEARANCE * (h[n] + size) / 2
        good[good] = has_room(a, tree, (a.xy[i[n]] + site)[good], size[good])
        at = k[n[good]]
        a.out_xy[at] = (a.xy[i[n]] + site)[good]
        a.out_size[at] = size[good]
        a.out_hint[at] = hint[good]
        a.out_classification[at] = FREE
        a.out_along[at] = 0


def adopt_sites(k: Array, a: Arguments) -> None:
    has_more, taken = a.flags.reshape(2, -1).astype(bool)
    born = a.first_new + np.arange(taken.sum())
    for name in COLUMNS:
        getattr(a, name)[born] = getattr(a, f"out_{name}")[taken]
    hash_bubbles(born, a)
    a.next_front[:] = np.r_[a.front[has_more], born]
