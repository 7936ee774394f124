"""Give a filled solid what was stated of it: doubled nodes, tags of sides and edges, named points, periodic pairs."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, edge_keys, nearest_on_segments, norm, sides_of
from ...backends.constants import FIXED
from ...errors import place, warn
from ...geometry.legend import AUTOMATIC, UNSEEN
from ...geometry.space.body import INTERFACE, Body
from ...geometry.space.contacts import contact_tags, crack_tags
from ...geometry.space.corners import ON_FACE, chord_slack
from ...geometry.space.edges import curves_on, path_of
from ...geometry.space.extras import Period
from ...geometry.space.tetrahedra import triangle_keys
from ...mesh import Mesh
from ...mesh.mesh import unchecked_mesh
from ...tensors import scalar_sizes
from ..checking import refuse
from ..named_points import name_points
from ..surface.assemble import BOUNDARY
from ..surface.true_surface import TrueFaces
from .separating import Faced, separated

ON_CURVE = 0.05  # sizes: a held node that lies nearer to a curve's chords lies on the curve


def completed(mesh: Mesh) -> Mesh:
    faces = mesh.origin.surface
    assert isinstance(faces, TrueFaces)
    body = faces.body
    edges = {name: _edges_on(mesh, faces, name) for name in body.extras.edges}
    _warn_of_split_triangles(mesh, faces)
    is_back = np.zeros(len(faces.patch), bool)
    nodes = np.arange(len(mesh.points))
    made = Faced(mesh.points, nodes, mesh.cells, mesh.labels.region_of, faces.triangles, faces.patch, is_back)
    is_cut = _cut_patches(body)
    if is_cut.any() or body.extras.is_separate:
        made = separated(made, is_cut, _in_several_regions(made, body))
        mesh = _mesh_of(mesh, faces, made)
        edges = {name: _copies_of(ends, made) for name, ends in edges.items()}
    _tag_sides(mesh, body, made, is_cut)
    mesh.tags |= {name: ends for name, ends in edges.items() if len(ends)}
    name_points(mesh, body)
    mesh.periodic = {period[:2]: _pairs(mesh, period) for period in body.extras.periods}
    return mesh


def _copies_of(edges: Array, made: Faced) -> Array:
    sides = sides_of(made.triangles)
    return np.unique(np.sort(sides[np.isin(edge_keys(made.source[sides]), edge_keys(edges))]), axis=0)


def tagged_patches(body: Body) -> dict[str, Array]:
    """Flags, for each of the body's tags, and for the one that outer faces get if they have no other."""
    group = body.surface.group
    tags = {name: np.isin(group, groups) for name, groups in body.tags.items()}
    is_bare = (body.sides[:, 1] < 0) & ~np.isin(group, np.concatenate([group[:0], *body.tags.values()]))
    return tags | ({BOUNDARY: is_bare} if BOUNDARY not in tags and is_bare.any() else {})


def _cut_patches(body: Body) -> Array:
    behind, before = body.sides.T
    is_cut = (before >= 0) & (before != behind) & body.extras.is_separate
    is_cut[body.patches_of(*body.extras.cracks)] = True
    return is_cut


def _in_several_regions(mesh: Faced, body: Body) -> Array:
    """The nodes that separate parts share."""
    if not body.extras.is_separate:
        return mesh.source[:0]
    pairs = np.unique(mesh.triangles * len(body.regions) + body.sides[mesh.patch, :1])
    return np.flatnonzero(np.bincount(pairs // len(body.regions)) > 1)


def _mesh_of(old: Mesh, faces: TrueFaces, made: Faced) -> Mesh:
    """A tag on a face that was cut holds both its sides."""
    assert old.origin.sizes is not None
    body = faces.body
    classification = faces.classification[
        np.searchsorted(np.unique(faces.triangles), made.source[np.unique(made.triangles)])
    ]
    true_faces = TrueFaces(body, made.patch, made.triangles, classification)
    origin = replace(old.origin, sizes=old.origin.sizes[made.source], surface=true_faces)
    mesh = unchecked_mesh(made.points, made.cells, replace(old.labels, region_of=made.regions), origin)
    mesh.tags = {
        name: made.triangles[is_held[made.patch]]
        for name, is_held in tagged_patches(body).items()
        if name not in body.extras.cracks
    }
    return mesh


def _tag_sides(mesh: Mesh, body: Body, made: Faced, is_cut: Array) -> None:
    """Each triangle of such a tag faces out of the cell that it names a face of."""
    contacts = contact_tags(body)
    cracks = crack_tags(body)
    inner = np.flatnonzero(body.sides[made.patch, 1] >= 0)
    triangles = made.triangles[inner]
    patch = made.patch[inner]
    is_back = made.is_back[inner]
    for name, (behind, before) in (contacts | cracks).items():
        is_own = np.where(is_back, np.isin(patch, before), np.isin(patch, behind))
        is_shared = np.isin(patch, before) & ~is_cut[patch]
        mesh.tags[name] = np.r_[triangles[is_own], triangles[is_shared, ::-1]]
    legend = mesh.labels.legend
    ranks = dict.fromkeys(contacts, AUTOMATIC if body.extras.is_separate else UNSEEN)
    if body.extras.is_separate and legend.rank(INTERFACE) < 0:
        ranks[INTERFACE] = UNSEEN
    ranks |= {name: legend.rank(name.rpartition("-")[0]) for name in cracks}
    mesh.labels = replace(mesh.labels, legend=replace(legend, ranks={**legend.ranks, **ranks}))


def _edges_on(mesh: Mesh, faces: TrueFaces, name: str) -> Array:
    """(k, 2): those of an edge tag."""
    body = faces.body
    chains = [_chain_on(mesh, faces, curve) for curve in curves_on(body, body.extras.edges[name])]
    if not chains:
        warn(f"the edges of the tag {name!r} are no longer in the solid, so the mesh has no such tag")
        return np.zeros((0, 2), int)
    ends = np.concatenate(chains)
    exists = np.isin(edge_keys(ends), edge_keys(sides_of(faces.triangles)))
    if not exists.all():
        where = place(mesh.points[ends[exists.argmin()]].mean(axis=0))
        warn(f"the tag {name!r} has a gap at {where}, where flat cells were removed; a smaller size there may help")
    return ends[exists]


def _chain_on(mesh: Mesh, faces: TrueFaces, curve: int) -> Array:
    """(k, 2): the pairs of nodes that follow each other along a curve."""
    from scipy.spatial import cKDTree

    assert mesh.origin.sizes is not None
    body = faces.body
    path = body.surface.points[path_of(body.surface, curve)]
    is_on = faces.classification == len(body.surface.group) + curve
    nodes = np.unique(faces.triangles)
    points = mesh.points[nodes]
    reach = np.minimum(
        ON_CURVE * scalar_sizes(mesh.origin.sizes[nodes]), chord_slack(body) + ON_FACE * body.surface.extent
    )
    lengths = norm(np.diff(path, axis=0))
    is_near = cKDTree(path).query(points)[0] <= lengths.max() + reach
    rows = np.flatnonzero(is_on | (is_near & (faces.classification == FIXED)))
    along, distances = nearest_on_segments(points[rows, None], path[:-1], path[1:])
    chord = distances.argmin(axis=1)
    stays = is_on[rows] | (distances.min(axis=1) <= reach[rows])
    chain = nodes[rows[stays]][np.argsort((chord + along[np.arange(len(rows)), chord])[stays], kind="stable")]
    if np.array_equal(path[0], path[-1]):
        chain = np.r_[chain, chain[:1]]
    return np.c_[chain[:-1], chain[1:]]


def _warn_of_split_triangles(mesh: Mesh, faces: TrueFaces) -> None:
    """Kept nodes also get back the last bit, which normalising cost them."""
    from scipy.spatial import cKDTree

    body = faces.body
    if not body.extras.kept:
        return
    surface = body.surface
    patches = body.patches_of(*body.extras.kept)
    given = surface.triangles[np.isin(surface.patch, patches)]
    made = faces.triangles[np.isin(faces.patch, patches)]
    nodes = np.unique(made)
    distances, nearest = cKDTree(mesh.points[nodes]).query(surface.points)
    is_there = distances <= 1e-6 * ON_FACE * surface.extent
    mesh.points[nodes[nearest[is_there]]] = surface.points[is_there]
    is_lost = ~np.isin(triangle_keys(nodes[nearest[given]]), triangle_keys(made))
    if is_lost.any():
        where = place(surface.points[given[is_lost.argmax()]].mean(axis=0))
        warn(f"{is_lost.sum():,} kept triangles had to be split for cells to fit behind them, as at {where}")


def _pairs(mesh: Mesh, period: Period) -> Array:
    """(k, 2) nodes. They are matched through their triangles, as separate parts have several nodes in one place."""
    from scipy.spatial import cKDTree

    sources = mesh.tags[period.source]
    copies = mesh.tags[period.copy]
    images = period.motion(mesh.points[sources])
    twins = copies[cKDTree(mesh.points[copies].mean(axis=1)).query(images.mean(axis=1))[1]]
    distances = norm(images[:, :, None] - mesh.points[twins][:, None])
    misfits = distances.min(axis=2).max(axis=1)
    if len(sources) != len(copies) or misfits.max() > 4 * period.tolerance:
        refuse("periodic faces have different triangles", images[misfits.argmax()].mean(axis=0))
    return np.unique(
        np.c_[sources.ravel(), np.take_along_axis(twins, distances.argmin(axis=2), axis=1).ravel()], axis=0
    )
