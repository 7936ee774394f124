"""Boxes, balls and cylinders, with true faces. Each is built at one size, as Open CASCADE's tolerances are absolute."""

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_points, norm
from ...errors import InputError, place, positive
from ..legend import Legend
from ..plane.delaunay import OUTSIDE, triangulate
from ..plane.domain import checked_name
from .body import DEFAULT_REGION, Body, body_of_model
from .cad.model import Model, Shape, as_bytes, occ
from .solid import Solid, Surface
from .triangles import unit

BUILT_SIZE = 100.0
THINNEST = 1e-7  # of a shape's greatest length
FLAT = 1e-6  # of a polygon's radius
BOX_FACES = ("left", "right", "front", "back", "bottom", "top")  # in Open CASCADE's order: by axis, the lower first


def _body(shape: Shape, origin: Array, scale: float, tag: str | None, automatic: tuple[str, ...] = ()) -> Body:
    tags = {name: np.array([k]) for k, name in enumerate(automatic)}
    legend = Legend().with_automatic(tags)
    if tag is not None:
        tags, legend = {checked_name(tag): np.arange(len(BOX_FACES))}, Legend().with_latest(tag)
    return body_of_model(Model(as_bytes(shape), origin, scale, np.zeros(1, int)), tags, (DEFAULT_REGION,), legend)


def _scale(lengths: ArrayLike, what: str, origin: Array) -> float:
    if not np.min(lengths) > THINNEST * np.max(lengths):
        raise InputError(f"the {what} at {place(origin)} has no volume")
    return float(2.0 ** np.round(np.log2(np.max(lengths) / BUILT_SIZE)))


class Box(Solid):
    """The box between two opposite corners. Its faces are tagged left and right (x), front and back (y), and bottom
    and top (z), or all as `tag`."""

    def __init__(self, corner: ArrayLike, opposite: ArrayLike, *, tag: str | None = None) -> None:
        low, high = np.sort(as_points([corner, opposite], "a box's corners", 3), axis=0)
        scale = _scale(high - low, "box", low)
        shape = occ("BRepPrimAPI").BRepPrimAPI_MakeBox(*(high - low) / scale).Solid()
        self.body = _body(shape, low, scale, tag, BOX_FACES)


class Ball(Solid):
    """A ball with a true sphere as its surface."""

    def __init__(self, centre: ArrayLike = (0.0, 0.0, 0.0), radius: float = 1.0, *, tag: str | None = None) -> None:
        origin = as_points([centre], "a ball's centre", 3)[0]
        scale = _scale(positive(radius, "the radius"), "ball", origin)
        self.body = _body(occ("BRepPrimAPI").BRepPrimAPI_MakeSphere(radius / scale).Solid(), origin, scale, tag)


class Cylinder(Solid):
    """The round cylinder whose axis runs from `start` to `end`."""

    def __init__(self, start: ArrayLike, end: ArrayLike, radius: float, *, tag: str | None = None) -> None:
        origin, top = as_points([start, end], "a cylinder's ends", 3)
        height, gp = float(norm(top - origin)), occ("gp")
        scale = _scale([positive(radius, "the radius"), height], "cylinder", origin)
        axis = gp.gp_Ax2(gp.gp_Pnt(), gp.gp_Dir(*(top - origin) / height))
        shape = occ("BRepPrimAPI").BRepPrimAPI_MakeCylinder(axis, radius / scale, height / scale).Solid()
        self.body = _body(shape, origin, scale, tag)


def polygon_in_space(corners: Array) -> Surface:
    """The flat sheet within (k, 3) corners. It faces the side from which they run counter-clockwise."""
    import shapely

    arms = corners - corners.mean(axis=0)
    normal = unit(np.cross(arms, np.roll(arms, -1, axis=0)).sum(axis=0))
    if not normal.any() or np.ptp(arms @ normal) > FLAT * norm(arms).max():
        raise InputError(f"the corners from {place(corners[0])} on do not make a flat polygon")
    across = unit(arms[norm(arms).argmax()])
    flat = arms @ np.c_[across, np.cross(normal, across)]
    if not shapely.Polygon(flat).is_valid or len(np.unique(flat, axis=0)) < len(flat):
        raise InputError(f"the polygon from {place(corners[0])} on crosses itself, or repeats a corner")
    ring = np.c_[np.arange(len(flat)), np.roll(np.arange(len(flat)), -1)]
    cells, labels, _ = triangulate(flat, ring, np.tile([0, OUTSIDE], (len(ring), 1)))
    return Solid(corners, cells[labels == 0]).surface()
