"""Supports and periodic ties. They say how each point's displacement follows from the unknowns."""

import numbers
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import AXES, Array
from ...errors import InputError, held_by, place
from ...formula import as_function, finite_values_at
from ...mesh import Mesh
from ..space import Space, dofs_on, periodic_ties

INDEPENDENT = 1e-10  # the least eigenvalue of a point's constraints that holds a direction
CONFLICT = 1e-8  # of the largest given displacement


class Support(NamedTuple):
    points: Array
    is_held: Array  # (d): for each component
    values: Array  # (k, d)


class Supports:
    """A point moves by frames[frame[point]] times its leader's unknowns, plus what is given there.

    The first frame is the identity. Others turn a periodic copy, and project out the directions that are held.
    """

    def __init__(self, mesh: Mesh, space: Space, fixed: Mapping[str, object] | None, periodic: bool) -> None:
        if not isinstance(fixed, Mapping | None):
            raise InputError(
                f'fixed maps tags to displacements, as in {{"bolts": 0, "cut": {{"x": 0}}}}, not {fixed!r}'
            )
        count, dimension = space.points.shape
        self.by_tag = {name: _support(mesh, space, name, value) for name, value in (fixed or {}).items()}
        self.leader = np.arange(count)
        self._rotations = np.eye(dimension)[None]
        self._turn = np.zeros(count, int)
        pivots = []
        if periodic:
            self.leader, self._rotations, self._turn, on_axes = periodic_ties(mesh, space)
            pivots = [(self.leader[on_axes], each - np.eye(dimension), 0.0) for each in self._rotations[1:]]
        rows = pivots + [row for support in self.by_tag.values() for row in self._constraints_of(support)]
        self._solve(rows, space)

    def _constraints_of(self, support: Support) -> list[tuple[Array, Array, Array | float]]:
        """Each is some leaders, and a matrix that must take their displacements to some values."""
        matrices = self._rotations[self._turn[support.points]] * support.is_held[:, None]
        return [(self.leader[support.points], matrices, support.values)]

    def _solve(self, rows: list[tuple[Array, Array, Array | float]], space: Space) -> None:
        count, dimension = space.points.shape
        bound = np.unique(np.concatenate([self.leader[:0], *(leaders for leaders, _, _ in rows)]))
        normal = np.zeros((len(bound), dimension, dimension))
        pull = np.zeros((len(bound), dimension, 1))
        for leaders, matrices, values in rows:
            wanted = np.broadcast_to(values, (len(leaders), dimension))[..., None]
            np.add.at(normal, np.searchsorted(bound, leaders), matrices.swapaxes(-1, -2) @ matrices)
            np.add.at(pull, np.searchsorted(bound, leaders), matrices.swapaxes(-1, -2) @ wanted)
        inverse = np.linalg.pinv(normal, INDEPENDENT, hermitian=True)
        given = np.zeros((count, dimension))
        given[bound] = (inverse @ pull)[..., 0]
        self.given = (self._rotations[self._turn] @ given[self.leader, :, None])[..., 0]
        self._check_no_conflict(space)
        projectors = np.eye(dimension) - inverse @ normal
        projectors = np.r_[np.eye(dimension)[None], np.where(np.abs(projectors) < 1e-12, 0, projectors)]
        projector = np.zeros(count, int)
        projector[bound] = 1 + np.arange(len(bound))
        special = np.flatnonzero((projector[self.leader] > 0) | (self._turn > 0))
        self.frame = np.zeros(count, int)
        self.frame[special] = 1 + np.arange(len(special))
        turned = self._rotations[self._turn[special]] @ projectors[projector[self.leader[special]]]
        self.frames = np.r_[np.eye(dimension)[None], turned]

    def _check_no_conflict(self, space: Space) -> None:
        largest = max((np.abs(support.values).max() for support in self.by_tag.values()), default=0)
        for name, (points, is_held, values) in self.by_tag.items():
            misses = np.abs((self.given[points] - values) * is_held).max(axis=1)
            if misses.max() > CONFLICT * largest:
                where = place(space.points[points[misses.argmax()]])
                raise InputError(
                    f"the support {name!r} and another support or tie ask for different displacements at {where}"
                )

    @property
    def spreading(self) -> sparse.sparray:
        """The matrix that takes the unknowns to the displacements, but for those given."""
        return _block_rows(self.frames[self.frame], self.leader)

    @property
    def projector(self) -> sparse.sparray:
        """Onto the unknowns that matter. The others, at copies and along held directions, stay zero."""
        own = np.arange(len(self.leader))
        return _block_rows(self.frames[self.frame] * (self.leader == own)[:, None, None], own)

    def reactions(self, residuals: Array) -> dict[str, Array]:
        """From the (n, d) forces that hold each point. Supports that hold the same one share its force evenly."""
        pooled = np.zeros_like(residuals)
        np.add.at(pooled, self.leader, (residuals[:, None] @ self._rotations[self._turn])[:, 0])
        holders = np.zeros_like(residuals)
        for points, is_held, _ in self.by_tag.values():
            np.add.at(holders, self.leader[points], is_held)
        found = {}
        for name, (points, is_held, _) in self.by_tag.items():
            forces = (self._rotations[self._turn[points]] @ pooled[self.leader[points], :, None])[..., 0]
            found[name] = (forces * is_held / np.maximum(holders[self.leader[points]], 1)).sum(axis=0)
        return found


def _block_rows(blocks: Array, columns: Array) -> sparse.sparray:
    size = len(blocks) * blocks.shape[1]
    matrix = sparse.bsr_array((blocks, columns, np.arange(len(blocks) + 1)), (size, size)).tocsr()
    matrix.eliminate_zeros()
    return matrix


def _support(mesh: Mesh, space: Space, name: str, value: object) -> Support:
    points = np.unique(dofs_on(mesh, held_by(mesh.point_tags | mesh.tags, name), space.degree))
    components = _components(name, value, mesh.dimension)
    values = np.zeros((len(points), mesh.dimension))
    for axis, given in components.items():
        what = f"the displacement of {name!r}"
        values[:, axis] = finite_values_at(as_function(given, what, mesh.dimension), space.points[points], what)
    return Support(points, np.isin(np.arange(mesh.dimension), list(components)), values)


def _components(name: str, value: object, dimension: int) -> dict[int, object]:
    axes = tuple(AXES[:dimension])
    if isinstance(value, Mapping) and value and value.keys() <= set(axes):
        return {axes.index(axis): given for axis, given in value.items()}
    if isinstance(value, list | tuple | np.ndarray) and len(value) == dimension:
        components = {axis: given for axis, given in enumerate(value) if given is not None}
        if components:
            return components
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and not value:
        return dict.fromkeys(range(dimension), 0.0)
    raise InputError(
        f"the support {name!r} must be 0, a vector of {dimension} displacements, "
        f'or some of them by name, as in {{"x": 0}}; not {value!r}'
    )
