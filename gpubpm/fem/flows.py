"""The heat that leaves through each tag.

Where u is given, it is what balances the equations there, so flows add up to the sources exactly.
"""

import numpy as np

from ..arrays import Array, dot, find
from ..formula import as_function, finite_values_at
from ..mesh import Mesh
from ..mesh.facets import facet_keys
from ..mesh.mesh import edge_tags
from ..tensors import as_matrices
from .coefficients import Coefficient
from .quadrature import simplex_rule
from .space import Space, dofs_on

Condition = tuple[str, Array, object]  # its kind; the facets, edges or nodes; and its value


def flows_of(
    mesh: Mesh,
    space: Space,
    values: Array,
    diffusion: Coefficient,
    conditions: list[Condition],
    inflows: Array,
    leader: Array | None,
) -> dict[str, float]:
    """inflows: at each point where u is given, or at its `leader` if it is a periodic copy."""
    width = mesh.cell_type.facet_type.nodes
    leader = np.arange(len(values)) if leader is None else leader
    on_facets = [each for each in conditions if each[1].shape[1:] == (width,)]
    held = np.concatenate([mesh.cells[:0, :width], *(members for kind, members, _ in on_facets if kind == "dirichlet")])
    held = held[np.unique(facet_keys(held), return_index=True)[1]]
    known = [(held, -_shared_out(space, dofs_on(mesh, held, space.degree), inflows, leader))]
    known += [(each[1], _given_flows(mesh, space, values, each)) for each in on_facets if each[0] != "dirichlet"]
    keys = facet_keys(np.concatenate([facets for facets, _ in known]))
    tags = {name: members for name, members in mesh.tags.items() if members.shape[1] == width}
    facets = np.concatenate([held[:0], *tags.values()])
    tag = np.repeat(np.arange(len(tags)), [len(members) for members in tags.values()])
    row = find(keys, facet_keys(facets))
    flows = np.concatenate([*(flows for _, flows in known), [0.0]])[row]
    behind = _behind(mesh, facets)
    is_open = behind != _behind(mesh, facets[:, ::-1])
    is_tied = leader != np.arange(len(leader))
    is_open |= np.isin(tag, [list(tags).index(name) for pair in mesh.periodic for name in pair if is_tied.any()])
    is_open &= row < 0
    flows[is_open] = _through(mesh, space, values, diffusion, behind[is_open])
    found = dict(zip(tags, np.bincount(tag, flows, len(tags)).tolist(), strict=True))
    for name, members in (mesh.point_tags | edge_tags(mesh)).items():
        found.setdefault(name, -float(inflows[np.unique(leader[dofs_on(mesh, members, space.degree)])].sum()))
    return found


def _behind(mesh: Mesh, facets: Array) -> Array:
    """The number that each has in the cell that it faces away from, or else in its only cell."""
    found = mesh.topology.facets_of(facets)
    if mesh.is_solid:
        return found
    other = mesh.topology.sides[mesh.topology.index(facets), 1]
    is_reversed = mesh.cells.ravel()[found] != facets[:, 0]
    return np.where(is_reversed & (other >= 0), other, found)


def _shared_out(space: Space, dofs: Array, inflows: Array, leader: Array) -> Array:
    """For each facet: its points' inflows, each of which goes to the facets there by their sizes."""
    if not len(dofs):
        return np.zeros(0)
    sizes = space.facet_block(dofs, 2).weights.sum(axis=1)
    totals = np.bincount(leader[dofs].ravel(), np.repeat(sizes, dofs.shape[1]), len(inflows))
    return sizes * (inflows[leader[dofs]] / totals[leader[dofs]]).sum(axis=1)


def _given_flows(mesh: Mesh, space: Space, values: Array, condition: Condition) -> Array:
    kind, members, value = condition
    facets = space.facet_block(dofs_on(mesh, members, space.degree), 2 * space.degree + 2)
    transfer, inflow = (
        finite_values_at(as_function(each, kind, mesh.dimension), facets.points, "the boundary flux")
        for each in (value if isinstance(value, list | tuple) else (0.0, value))
    )
    return (facets.weights * (transfer * (values[facets.dofs] @ facets.basis.T) - inflow)).sum(axis=1)


def _through(mesh: Mesh, space: Space, values: Array, diffusion: Coefficient, facets: Array) -> Array:
    """Out of the cell that each is numbered in, by the gradient there."""
    dimension = mesh.dimension
    cell, local = np.divmod(facets, dimension + 1)
    on_facet, weights = simplex_rule(dimension - 1, 2)
    flows = np.zeros(len(mesh.cells))
    found = np.zeros(len(facets))
    slopes = np.r_[-np.ones((1, dimension)), np.eye(dimension)]
    for number, corners in enumerate(mesh.cell_type.facets):
        (opposite,) = set(range(dimension + 1)) - set(corners)
        at = on_facet @ np.eye(dimension + 1)[list(corners)]
        for block in space.blocks_at(at, weights, cell[local == number]):
            a = diffusion(block)
            gradients = np.broadcast_to(block.gradients(values), block.points.shape)
            tensors = a if a.ndim == 4 else as_matrices(a) if a.ndim == 3 else a[..., None, None] * np.eye(dimension)
            inwards = slopes[opposite] @ block.inverse  # as long as one over the cell's height
            flows[block.cells] = dimension * (
                block.weights * dot((tensors @ gradients[..., None])[..., 0], inwards)
            ).sum(axis=1)
        found[local == number] = flows[cell[local == number]]
    return found
