"""The air round a body: a box, with the body as a void in it."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, bounds_of
from ...errors import InputError
from .body import Body, body_of_model, body_of_triangles
from .cad.booleans import Fragments, in_frame_of, tagged_faces
from .cad.model import listed
from .extras import BODY, Extras
from .repair import Soup, compacted
from .shapes import BOX_FACES, Box
from .shells import DEFAULT_REGION, Shells

LEAST_REACH, MOST_REACH = 0.6, 1000.0  # times the body's length, from its centre
_SIDES = np.array([(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)])  # as BOX_FACES


def air_round(body: Body, reach: float) -> Body:
    """The body must be closed, and must not cross itself. Its own voids stay empty."""
    if not LEAST_REACH <= reach <= MOST_REACH:
        raise InputError(
            f"a solid's far field must reach from {LEAST_REACH} to {MOST_REACH:g} of its lengths, not {reach:g}"
        )
    low, high = bounds_of(body.surface.points)
    corners = (low + high) / 2 + reach * (high - low).max() * np.array([[-1], [1]])
    # A file's own "top" is a face of the body, and must not be taken for the box's.
    tags = {f"{BODY}-{name}" if name in BOX_FACES else name: groups for name, groups in body.tags.items()}
    air = _of_model(body, tags, corners) if body.cad else None
    air = air or _of_triangles(body, tags, corners)
    is_own = ~np.isin(air.surface.group, np.concatenate([air.tags[name] for name in BOX_FACES]))
    return replace(
        air,
        tags={**air.tags, BODY: np.unique(air.surface.group[is_own])},
        legend=body.legend.with_automatic([*BOX_FACES, BODY]),
        repair=body.repair,
        extras=Extras(far_field=True),
    )


def _of_model(body: Body, tags: dict[str, Array], corners: Array) -> Body | None:
    """None if Open CASCADE cannot make a void of it."""
    box = Box(*corners).body
    assert body.cad and box.cad
    model = body.cad.model
    shapes = in_frame_of(box.cad.model, model), model.shape()
    solids = [solid for shape in shapes for solid in listed(shape, "SOLID")]
    faces = tagged_faces(shapes[1], tags) | tagged_faces(shapes[0], box.tags)
    try:
        fragments = Fragments(solids)
        side = faces[BOX_FACES[0]][0]
        regions = [
            0 if any(side.IsSame(face) for face in listed(piece, "FACE")) else None for piece in fragments.pieces
        ]
        made, numbers = fragments.model(regions, faces, (model.origin, model.scale))
        air = body_of_model(made, numbers, (DEFAULT_REGION,), body.legend)
    except InputError:
        return None
    has_void = len(air.surface.group) > len(BOX_FACES) and air.volume < box.volume - body.volume / 2
    return air if has_void and not len(air.open_edges()) else None


def _of_triangles(body: Body, tags: dict[str, Array], corners: Array) -> Body:
    surface = body.surface
    soup = Soup(surface.points, surface.triangles, surface.group[surface.patch])
    soup = soup.without(body.sides[surface.patch, 1] >= 0)
    shells = Shells.of(soup)
    soup = compacted(soup.without(shells.parents[shells.shell] >= 0))
    box = corners[np.indices((2, 2, 2)).reshape(3, -1).T, np.arange(3)]
    groups = len(body.region_of) + np.arange(len(BOX_FACES))
    whole = Soup(
        np.r_[soup.points, box],
        np.r_[soup.triangles[:, ::-1], len(soup.points) + np.r_[_SIDES[:, :3], _SIDES[:, [0, 2, 3]]]],
        np.r_[soup.group, groups, groups],
    )
    return body_of_triangles(whole, tags | dict(zip(BOX_FACES, groups[:, None], strict=True)), body.crease_angle)
