"""From packed bubbles to a Mesh: in the user's coordinates, numbered for locality, with tips, tags and regions."""

import numpy as np

from ..arrays import Array, ragged
from ..backends import DeviceArray
from ..geometry import OUTSIDE, Domain
from ..geometry.chains import ChainEdges, Outline
from ..geometry.domain import UNTAGGED
from ..geometry.periodic import motion
from ..mesh import Mesh
from ..sizing.field import SizeField
from .bubbles import Workspace
from .checking import check_cells, check_outline
from .connect import Connected
from .numbering import numbered, regions_by_walls


def assemble(work: Workspace, joined: Connected) -> Mesh:
    field, tips = work.field, len(work.field.shape.tips)
    outline, on_outline = work.outline_of(joined.bubbles)
    points, sizes, cells, nodes, regions, on_backend = numbered(work, joined, on_outline)

    exact = Outline(field.shape.chains, outline.chain, outline.along)
    points[nodes] = exact.points
    edges, owner, middles = nodes[exact.segments], exact.owner, exact.middles
    pairs = _pair_twins(field, points, edges, owner)
    packed_edges, packed_sides = edges, field.shape.sides[owner]
    if tips:
        base = owner >= len(field.domain.chains)
        ends = edges[base]
        places, tip = np.unique(field.shape.tips, axis=0, return_inverse=True)  # two cusps may share a tip
        tip = len(points) + tip.ravel()
        cells[:tips] = np.c_[tip, ends]
        points, sizes = np.r_[points, places], np.r_[sizes, sizes[: len(places)]]
        sizes[tip] = sizes[ends[:, 0]]
        flanks = np.stack([np.c_[tip, ends[:, 0]], np.c_[tip, ends[:, 1]]], axis=1).reshape(-1, 2)
        flank_owner = field.shape.flanks.ravel()
        arriving = (
            field.shape.chains.ends[flank_owner, 1] == field.shape.chains.ends[len(field.domain.chains) :].ravel()
        )
        flanks[arriving] = flanks[arriving, ::-1]
        edges, owner = np.r_[edges[~base], flanks], np.r_[owner[~base], flank_owner]
        middles = np.r_[middles[~base], field.shape.flank_middles.reshape(-1, 2)]

    mesh = Mesh._unchecked(points, cells)
    mesh._domain, mesh._sizes, mesh.periodic = field.domain, sizes, pairs
    mesh._outline = None if tips else (outline.chain, outline.along, nodes)
    curved = ~field.domain.chains.straight[owner]
    mesh._curved, mesh._middles = edges[curved], middles[curved]
    mesh._region_names = field.domain.regions
    awake = tips + joined.cells.shape[0]
    if regions is not None:
        regions[:awake] = regions_by_walls(cells[:awake], edges, field.domain.sides[owner], regions[:awake])
        mesh._region_of = regions
    mesh._chain_edges = ChainEdges(edges, owner, middles)
    tag_edges(mesh, field.domain, edges, owner)

    check_outline(field.domain, points, edges, owner, middles)
    _send_changes(work, mesh, on_backend, nodes, awake)
    without_tips = {name: array[0 if name == "points" else tips :] for name, array in on_backend.items()}
    check_cells(work, mesh, without_tips, packed_edges, packed_sides)
    return mesh


def _send_changes(work: Workspace, mesh: Mesh, on_backend: dict[str, DeviceArray], nodes: Array, awake: int) -> None:
    """The host has put the outline's nodes exactly on their curves, and mended the regions beside it."""
    upload = work.backend.upload
    work.run(
        "put_points",
        len(nodes),
        on_backend,
        values=upload(mesh.points[nodes], np.float64),
        rows=upload(nodes, np.int32),
    )
    if len(mesh._region_names) > 1:
        on_backend["regions"][:awake] = upload(mesh._region_of[:awake], np.int32)


def _pair_twins(field: SizeField, points: Array, edges: Array, owner: Array) -> dict[tuple[str, str], Array]:
    """Pair the nodes of periodic sides, and put each copy exactly where the motion takes its source."""
    found, first = {}, np.searchsorted(owner, np.arange(len(field.shape.chains) + 1))
    for period, tags in enumerate(field.domain.periods):
        pairs = []
        for source, copy, backwards, _ in field.shape.twins[field.shape.twins[:, 3] == period]:
            ours, theirs = (edges[first[chain] : first[chain + 1]].ravel() for chain in (source, copy))
            pairs.append(np.c_[ours, theirs[::-1] if backwards else theirs])
            points[pairs[-1][1:-1, 1]] = motion(field.domain, *tags)(points[pairs[-1][1:-1, 0]])
        found[tags] = np.unique(np.concatenate(pairs), axis=0)
    return found


def tag_edges(mesh: Mesh, domain: Domain, edges: Array, owner: Array) -> None:
    order = np.argsort(owner, kind="stable")
    edges = np.where((domain.sides[owner, :1] == OUTSIDE), edges[:, ::-1], edges)[order]  # the mesh lies to the left
    counts = np.bincount(owner, minlength=len(domain.chains))
    mesh._legend = domain._legend.with_automatic(name for name in UNTAGGED if name not in domain.tags)
    first = np.cumsum(counts) - counts
    for name, chains in domain._mesh_tags().items():
        row, k = ragged(counts[chains])
        mesh.tags[name] = edges[first[chains][row] + k].astype(np.int64)
