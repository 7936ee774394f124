"""Choose faces and edges by a rule, by their numbers, or by points near them."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_points, nearest_on_segments
from ...errors import InputError
from ...formula import as_function, equal_within, values_at
from ...hints import FunctionLike
from .body import Body
from .input_surface import InputSurface
from .triangles import nearest_triangles

RULE_SLACK = 1e-10  # of the extent: CAD kernels leave a face this far from where it was drawn


def chosen_faces(
    body: Body, name: str, where: FunctionLike | None, faces: ArrayLike | None, near: ArrayLike | None
) -> Array:
    surface = body.surface
    if sum(way is not None for way in (where, faces, near)) > 1:
        raise InputError(f"give the tag {name!r} only one of a rule, face numbers and nearby points")
    if faces is not None:
        return _checked_numbers(surface, name, faces)
    if near is not None:
        rows = nearest_triangles(surface.points[surface.triangles], _points(name, near))[0]
        return np.unique(surface.group[surface.patch[rows]])
    fails = ~_holds(surface, name, where)[surface.triangles].all(axis=1)
    chosen = np.setdiff1d(surface.group, surface.group[surface.patch[fails]])
    if not len(chosen):
        raise InputError(f"the tag {name!r} matches no whole face")
    return chosen


def chosen_curves(body: Body, name: str, where: FunctionLike | None, near: ArrayLike | None) -> Array:
    surface = body.surface
    if where is not None and near is not None:
        raise InputError(f"give the tag {name!r} only one of a rule and nearby points")
    if near is not None and len(surface.creases):
        start, end = surface.points[surface.creases.T]
        rows = [nearest_on_segments(point, start, end)[1].argmin() for point in _points(name, near)]
        return np.unique(surface.curve[rows])
    fails = ~_holds(surface, name, where)[surface.creases].all(axis=1)
    chosen = np.setdiff1d(surface.curve, surface.curve[fails])
    if not len(chosen):
        raise InputError(f"the tag {name!r} matches no whole edge")
    return chosen


def _points(name: str, near: ArrayLike) -> Array:
    is_one_point = isinstance(near, tuple | list | np.ndarray) and len(near) > 0 and np.ndim(near[0]) == 0
    points = as_points([near] if is_one_point else near, f"the points near the tag {name!r}", 3)
    if not len(points):
        raise InputError(f"the tag {name!r} has no point to lie near")
    return points


def _holds(surface: InputSurface, name: str, where: FunctionLike | None) -> Array:
    """At each node."""
    if where is None:
        return np.ones(len(surface.points), bool)
    if isinstance(where, numbers.Real) and not isinstance(where, bool):
        raise InputError(f'the rule for the tag {name!r} must be a formula such as "z == 0", not the number {where}')
    with equal_within(RULE_SLACK * surface.extent):
        return values_at(as_function(where, "a tag's rule", 3), surface.points, "a tag's rule") != 0


def _checked_numbers(surface: InputSurface, name: str, faces: ArrayLike) -> Array:
    given = np.ravel(np.array(sorted(faces) if isinstance(faces, set) else faces, object))
    if not len(given) or not all(isinstance(each, numbers.Integral) and not isinstance(each, bool) for each in given):
        raise InputError(f"the faces of the tag {name!r} must be one or more whole numbers, not {faces!r}")
    present = set(surface.group.tolist())
    for number in given:
        if number not in present:
            raise InputError(
                f"there is no face {number} for the tag {name!r}; `gpubpm inspect` lists the faces, "
                f"whose numbers lie from {min(present)} to {max(present)}"
            )
    return np.unique(given.astype(int))
