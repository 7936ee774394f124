"""Join the core's mesh and the stacks into the mesh of the whole domain."""

import numpy as np

from ...arrays import find
from ...geometry.chains import ChainEdges
from ...mesh import Mesh
from ..assemble import tag_edges
from ..checking import check_glued
from .stacks import FRONT, Stacks


def glued(core: Mesh, stacks: Stacks) -> Mesh:
    """It has no sizes, since the stacks follow none."""
    assert core._chain_edges is not None
    domain, own = stacks.domain, core._chain_edges
    rim = np.unique(own.edges)
    used = np.bincount(np.r_[stacks.cells.ravel(), stacks.outline.edges.ravel()], minlength=len(stacks.points)) > 0
    shared = find(core.points[rim].view(complex).ravel(), np.ascontiguousarray(stacks.points).view(complex).ravel())
    new = used & (shared < 0)
    number = np.where(shared < 0, len(core.points) + np.cumsum(new) - 1, rim[shared])

    mesh = Mesh._unchecked(np.r_[core.points, stacks.points[new]], np.r_[core.cells, number[stacks.cells]])
    mesh._domain, mesh._region_names = domain, domain.regions
    mesh._region_of = np.r_[core._region_of, stacks.regions].astype(np.int32)
    mesh.report = core.report | {"layers": stacks.report}
    kept = stacks.sources[own.owner] != FRONT
    edges, owner, middles = mesh._chain_edges = ChainEdges(
        np.r_[own.edges[kept], number[stacks.outline.edges]],
        np.r_[stacks.sources[own.owner[kept]], stacks.outline.owner],
        np.r_[own.middles[kept], stacks.outline.middles],
    )
    bent = ~domain.chains.straight[owner]
    mesh._curved, mesh._middles = np.r_[edges[bent], number[stacks.curved]], np.r_[middles[bent], stacks.middles]
    tag_edges(mesh, domain, edges, owner)
    check_glued(mesh, domain, mesh.cells[len(core.cells) :], mesh._chain_edges)
    return mesh
