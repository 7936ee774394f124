"""The last steps, which a trial mesh goes without: wall layers, named points, cracks and periodic numbers."""

import numpy as np

from ...arrays import Array, components, find
from ...errors import InputError, place
from ...geometry import Domain
from ...geometry.plane.chains import Outline
from ...geometry.plane.periodic import motion
from ...mesh import Mesh
from ..acute import with_acute_cells
from .checking import check_metric_met
from .cracks import open_cracks
from .layers.gluing import glued
from .layers.stacks import Stacks

LONGEST_CHAIN = 4  # of copies of copies; a square's corners make two


def completed(mesh: Mesh, stacks: Stacks | None = None) -> Mesh:
    """Of a mesh that was just assembled, which is used up."""
    mesh = mesh if stacks is None else glued(mesh, stacks)
    domain = mesh.origin.domain
    outline = mesh.origin.chain_edges
    assert domain is not None and outline is not None
    if mesh.origin.sizes is not None and mesh.origin.sizes.ndim == 2 and mesh.origin.outline is not None:
        check_metric_met(mesh, Outline(domain.chains, *mesh.origin.outline[:2]), domain.sides)
    mesh.point_tags = {name: nodes_at(mesh.points, places) for name, places in domain.extras.points.items()}
    if len(domain.cracks):
        open_cracks(mesh, domain, outline.edges[np.isin(outline.owner, domain.cracks)])
    if domain.periods:
        mesh.periodic = {pair: _paired(mesh, domain, *pair) for pair in domain.periods}
        _number_pairs_alike(mesh)
    mesh.origin.chain_edges = None
    return mesh


def make_acute(mesh: Mesh) -> None:
    """Finishing leaves obtuse triangles only where the outline holds their nodes. Ellipses may be as they like."""
    domain = mesh.origin.domain
    outline = mesh.origin.chain_edges
    assert domain is not None and outline is not None and mesh.origin.sizes is not None
    if mesh.origin.sizes.ndim == 2:
        return
    fixed = nodes_at(mesh.points, domain.fixed) if len(domain.fixed) else np.zeros(0, int)
    is_held = np.zeros(len(mesh.points), bool)
    is_held[outline.edges] = True
    is_held[fixed] = True
    suspects = np.unique(np.flatnonzero(is_held[mesh.cells.ravel()]) // 3)
    with_acute_cells(mesh, suspects, outline.edges, fixed)


def nodes_at(points: Array, places: Array) -> Array:
    """Fixed points are nodes to the last bit. A part may lack some."""
    rows = np.flatnonzero(np.isin(points[:, 0], places[:, 0]))
    found = find(points[rows] @ (1, 1j), places @ (1, 1j))
    return rows[found[found >= 0]]


def _paired(mesh: Mesh, domain: Domain, source: str, copy: str) -> Array:
    """Edge by edge, since two nodes of a crack lie in one place."""
    from scipy.spatial import cKDTree

    ours = mesh.tags[source]
    theirs = mesh.tags[copy]
    moved = motion(domain, source, copy)(mesh.points[ours])
    theirs = theirs[cKDTree(mesh.points[theirs].mean(axis=1)).query(moved.mean(axis=1))[1]]
    backwards = np.einsum("nd,nd->n", np.diff(moved, axis=1)[:, 0], np.diff(mesh.points[theirs], axis=1)[:, 0]) < 0
    pairs = np.unique(np.c_[ours.ravel(), np.where(backwards[:, None], theirs[:, ::-1], theirs).ravel()], axis=0)
    for nodes in pairs.T:
        uses = np.bincount(nodes)
        if uses.max() > 1:
            where = place(mesh.points[uses.argmax()])
            raise InputError(f"a crack that ends on a periodic side must go on from its twin, at {where}")
    return pairs


def _number_pairs_alike(mesh: Mesh) -> None:
    """Swap the periodic nodes' numbers so that sources and copies rise together, and sorted lists still match."""
    nodes, pairs = np.unique(np.concatenate(list(mesh.periodic.values())), return_inverse=True)
    source, copy = pairs.reshape(-1, 2).T
    depth = np.zeros(len(nodes), int)
    for _ in range(LONGEST_CHAIN):
        np.maximum.at(depth, copy, depth[source] + 1)
    order = np.lexsort((depth, components(len(nodes), source, copy)))
    number = np.arange(len(mesh.points))
    number[nodes[order]] = nodes
    mesh.points[nodes] = mesh.points[nodes[order]]
    if mesh.origin.sizes is not None:
        mesh.origin.sizes[nodes] = mesh.origin.sizes[nodes[order]]
    mesh.cells, mesh.origin.curved = number[mesh.cells], number[mesh.origin.curved]
    mesh.tags = {name: number[edges] for name, edges in mesh.tags.items()}
    mesh.point_tags = {name: number[own] for name, own in mesh.point_tags.items()}
    mesh.periodic = {pair: np.unique(number[rows], axis=0) for pair, rows in mesh.periodic.items()}
    if mesh.origin.outline is not None:
        mesh.origin.outline = (*mesh.origin.outline[:2], number[mesh.origin.outline[2]])
