"""From packed bubbles to a Mesh: in the user's coordinates, numbered for locality, with tips, tags and regions."""

import numpy as np

from ...arrays import Array, ragged
from ...geometry import OUTSIDE, Domain
from ...geometry.plane.chains import ChainEdges, Outline
from ...geometry.plane.delaunay import regions_by_constraints
from ...geometry.plane.domain import mesh_tags
from ...geometry.plane.periodic import motion
from ...geometry.plane.tagging import UNTAGGED
from ...mesh import Mesh
from ...mesh.mesh import Labels, Origin, unchecked_mesh
from ...sizing.field import SizeField
from .checking import check_cells, check_outline
from .implicit_nodes import ImplicitNodes
from .numbering import OnBackend, numbered
from .state import Connected
from .workspace import Workspace


def assemble(work: Workspace, joined: Connected, implicit_nodes: ImplicitNodes) -> Mesh:
    field = work.field
    tips = len(work.field.shape.tips)
    outline, on_outline = work.outline_of(joined.bubbles)
    points, sizes, cells, nodes, regions, on_backend = numbered(work, joined, implicit_nodes, on_outline, tips)

    exact = Outline(field.shape.chains, outline.chain, outline.along)
    points[nodes] = exact.points
    packed = ChainEdges(nodes[exact.segments], exact.owner, exact.middles)
    _copy_twins(field, points, packed.edges, packed.owner)
    points, sizes, (edges, owner, middles) = with_tips(field, points, sizes, cells, packed)

    domain = field.domain
    active = tips + joined.cells.shape[0]
    if len(domain.regions) > 1:
        regions[:active] = regions_by_constraints(cells[:active], edges, domain.sides[owner], regions[:active])
    mesh = mesh_of(domain, points, cells, regions, ChainEdges(edges, owner, middles))
    mesh.origin.sizes = sizes
    mesh.origin.outline = None if tips else (outline.chain, outline.along, nodes)

    check_outline(field.domain, points, edges, owner, middles)
    send_changes(work, mesh, on_backend, nodes, active)
    check_cells(work, mesh, on_backend, packed.edges, field.shape.sides[packed.owner])
    return mesh


def with_tips(
    field: SizeField, points: Array, sizes: Array, cells: Array, packed: ChainEdges
) -> tuple[Array, Array, ChainEdges]:
    """Put a tip on each base among the edges. The tips' triangles fill the first rows of `cells`."""
    (edges, owner, middles), shape, chains = packed, field.shape, len(field.domain.chains)
    base = owner >= chains
    if not base.any():
        return points, sizes, packed
    ends = edges[base]
    which = owner[base] - chains
    places, tip = np.unique(shape.tips[which], axis=0, return_inverse=True)  # two cusps may share a tip
    tip = len(points) + tip.ravel()
    cells[: len(tip)] = np.c_[tip, ends]
    points = np.r_[points, places]
    sizes = np.r_[sizes, sizes[: len(places)]]
    sizes[tip] = sizes[ends[:, 0]]
    flanks = np.stack([np.c_[tip, ends[:, 0]], np.c_[tip, ends[:, 1]]], axis=1).reshape(-1, 2)
    flank_owner = shape.flanks[which].ravel()
    arriving = shape.chains.ends[flank_owner, 1] == shape.chains.ends[owner[base]].ravel()
    flanks[arriving] = flanks[arriving, ::-1]
    middles = np.r_[middles[~base], shape.flank_middles[which].reshape(-1, 2)]
    return points, sizes, ChainEdges(np.r_[edges[~base], flanks], np.r_[owner[~base], flank_owner], middles)


def send_changes(work: Workspace, mesh: Mesh, made: OnBackend, nodes: Array, active: int) -> None:
    """The host has put the outline's nodes exactly on their curves, and mended the regions beside it."""
    values = work.backend.upload(mesh.points[nodes], np.float64)
    rows = work.backend.upload(nodes, np.int32)
    work.kernels.put_points(len(nodes), values=values, rows=rows, points=made.points)
    if made.regions.size:
        made.regions[:active] = work.backend.upload(mesh.labels.region_of[:active], np.int32)


def _copy_twins(field: SizeField, points: Array, edges: Array, owner: Array) -> None:
    """Put each node of a periodic side exactly where the motion takes its source."""
    first = np.searchsorted(owner, np.arange(len(field.shape.chains) + 1))
    for source, copy, backwards, period in field.shape.twins:
        ours, theirs = (edges[first[chain] : first[chain + 1]].ravel()[1:-1] for chain in (source, copy))
        points[theirs[::-1] if backwards else theirs] = motion(field.domain, *field.domain.periods[period])(
            points[ours]
        )


def mesh_of(domain: Domain, points: Array, cells: Array, regions: Array, outline: ChainEdges) -> Mesh:
    """With the domain's tags on the outline's edges."""
    (edges, owner, middles), curved = outline, ~domain.chains.straight[outline.owner]
    legend = domain.extras.legend.with_automatic(name for name in UNTAGGED if name not in domain.tags)
    origin = Origin(edges[curved], middles[curved], domain, chain_edges=outline)
    mesh = unchecked_mesh(points, cells, Labels(regions, domain.regions, legend), origin)
    # The mesh lies to the left of each.
    edges = np.where((domain.sides[owner, :1] == OUTSIDE), edges[:, ::-1], edges)[np.argsort(owner, kind="stable")]
    counts = np.bincount(owner, minlength=len(domain.chains))
    first = np.cumsum(counts) - counts
    for name, chains in mesh_tags(domain).items():
        row, k = ragged(counts[chains])
        mesh.tags[name] = edges[first[chains][row] + k].astype(np.int64)
    return mesh
