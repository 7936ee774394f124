"""Join the core's mesh and the stacks into the mesh of the whole domain."""

import numpy as np

from ....arrays import find
from ....geometry.plane.chains import ChainEdges
from ....mesh import Mesh
from ..assemble import mesh_of
from ..checking import check_glued
from .stacks import FRONT, Stacks


def glued(core: Mesh, stacks: Stacks) -> Mesh:
    """It has no sizes, since the stacks follow none."""
    assert core.origin.chain_edges is not None
    domain = stacks.domain
    own = core.origin.chain_edges
    rim = np.unique(own.edges)
    used = np.bincount(np.r_[stacks.cells.ravel(), stacks.outline.edges.ravel()], minlength=len(stacks.points)) > 0
    shared = find(core.points[rim].view(complex).ravel(), np.ascontiguousarray(stacks.points).view(complex).ravel())
    new = used & (shared < 0)
    number = np.where(shared < 0, len(core.points) + np.cumsum(new) - 1, rim[shared])

    kept = stacks.sources[own.owner] != FRONT
    outline = ChainEdges(
        np.r_[own.edges[kept], number[stacks.outline.edges]],
        np.r_[stacks.sources[own.owner[kept]], stacks.outline.owner],
        np.r_[own.middles[kept], stacks.outline.middles],
    )
    points = np.r_[core.points, stacks.points[new]]
    cells = np.r_[core.cells, number[stacks.cells]]
    mesh = mesh_of(domain, points, cells, np.r_[core.labels.region_of, stacks.regions].astype(np.int32), outline)
    mesh.origin.curved = np.r_[mesh.origin.curved, number[stacks.curved]]
    mesh.origin.middles = np.r_[mesh.origin.middles, stacks.middles]
    mesh.report = core.report | {"layers": stacks.report}
    check_glued(mesh, domain, cells[len(core.cells) :], outline)
    return mesh
