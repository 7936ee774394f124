"""Pressures, tractions, total forces and weight, as forces at the points."""

from collections.abc import Mapping

import numpy as np

from ...arrays import Array, norm
from ...errors import InputError, held_by
from ...formula import as_function, finite_values_at, require
from ...hints import CoefficientLike
from ...mesh import Mesh
from ..coefficients import Coefficient
from ..space import Block, FacetBlock, Space, dofs_on


def loads_on(
    mesh: Mesh, space: Space, by_tag: Mapping[str, object], density: CoefficientLike | None, gravity: object
) -> Array:
    """(n, d). by_tag: "pressure", "traction" and "force", each None or a dict by tag."""
    forces = np.zeros(space.points.shape)
    for kind, values in by_tag.items():
        if not isinstance(values, Mapping | None):
            raise InputError(f"the {kind} must be a dict by tag, not {values!r}")
        for name, value in (values or {}).items():
            members = held_by(mesh.point_tags | mesh.tags, name)
            what = f"the {kind} on {name!r}"
            if members.shape[1:] == (mesh.dimension,):
                _add_on_facets(forces, mesh, space, members, kind, value, what)
            elif kind == "force":
                _add_concentrated(forces, space, dofs_on(mesh, members, space.degree), _numbers(value, mesh, what))
            else:
                raise InputError(f"{what} needs {'faces' if mesh.is_solid else 'edges'}; points and lines take a force")
    if gravity is not None:
        if density is None:
            raise InputError("gravity needs a density")
        mass = Coefficient(density, mesh, "the density")
        for block in space.blocks(space.degree + 1):
            _add(forces, block, densities(mass, block)[..., None] * _vectors(gravity, block.points, "gravity"))
    return forces


def densities(mass: Coefficient, block: Block) -> Array:
    values = mass(block)
    require(values > 0, values, block.points, "the density must be positive")
    return values


def _add(forces: Array, block: Block | FacetBlock, intensities: Array) -> None:
    """intensities: (b, q, d)"""
    np.add.at(forces, block.dofs, block.basis.T @ (intensities * block.weights[..., None]))


def _add_on_facets(
    forces: Array, mesh: Mesh, space: Space, members: Array, kind: str, value: object, what: str
) -> None:
    outwards = mesh.cell_type.facet_nodes(mesh.cells, mesh.topology.facets_of(members))
    facets = space.facet_block(dofs_on(mesh, outwards, space.degree), 2 * space.degree + 2)
    if kind == "pressure":
        pressures = finite_values_at(as_function(value, what, mesh.dimension), facets.points, what)
        _add(forces, facets, -pressures[..., None] * facets.normals)
    elif kind == "traction":
        _add(forces, facets, _vectors(value, facets.points, what))
    else:
        _add(forces, facets, np.broadcast_to(_numbers(value, mesh, what) / facets.weights.sum(), facets.points.shape))


def _add_concentrated(forces: Array, space: Space, dofs: Array, total: Array) -> None:
    """Evenly over some nodes, or along some edges."""
    shares = np.ones(dofs.shape)
    if dofs.ndim == 2:
        lengths = norm(space.points[dofs[:, 0]] - space.points[dofs[:, 1]])
        shares = lengths[:, None] * (1, 1, 4)[: dofs.shape[1]]  # Simpson's weights, for P2
    np.add.at(forces, dofs, shares[..., None] * total / shares.sum())


def _components(value: object, dimension: int, what: str) -> list[object]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != dimension:
        raise InputError(f"{what} must be a vector of {dimension} components, not {value!r}")
    return list(value)


def _vectors(value: object, points: Array, what: str) -> Array:
    dimension = points.shape[-1]
    functions = [as_function(each, what, dimension) for each in _components(value, dimension, what)]
    return np.stack([finite_values_at(function, points, what) for function in functions], axis=-1)


def _numbers(value: object, mesh: Mesh, what: str) -> Array:
    components = _components(value, mesh.dimension, what)
    if not all(isinstance(each, int | float | np.number) and np.isfinite(each) for each in components):
        raise InputError(f"{what} is a total, so it must be {mesh.dimension} finite numbers, not {value!r}")
    return np.array(components, float)
