"""The last resort: a sound surface round all that a soup of triangles winds about.

Points are spread over the soup, and triangulated. The cells where the winding number is positive make the
solid, and their boundary is the new surface. It cannot cross itself, as it is made of the faces of one triangulation.
"""

import numpy as np

from ...arrays import Array, components, dot, edge_keys, norm
from ...backends import Backend
from ...backends.bundles import Bvh
from ...backends.delaunay import triangulator
from ...errors import InputError
from ...geometry.normalisation import Normalisation
from ...geometry.space.input_surface import CREASE_ANGLE, sharp_edges
from ...geometry.space.repair import Soup, compacted, with_flat_removed
from ...geometry.space.tetrahedra import EDGES, face_nodes, signed_volumes
from ...geometry.space.triangles import EdgeAdjacency, area_vectors, points_along, thinned, unit
from ..bvh import closest_points, windings
from ..probes import Probes
from ..solid.conforming import flooded

MOST_POINTS = 400_000  # of the new surface; a smaller spacing is widened
OVERSAMPLING = 4  # random points for each that is kept
CREASE_SPACING = 0.6  # spacings along a crease: closer than on faces, so that it is a Delaunay edge
CREASE_CLEARANCE = 0.5  # spacings: the least between a crease and other points, for the same reason
NEAREST = 0.2  # spacings, between two points
THINNEST_WALL = 0.02  # spacings: a thinner wall or gap is taken for two sheets that touch
SURE = 0.15  # spacings from the soup
JITTER = 1e-3  # spacings, along the surface: points on one circle would make flat cells
SPECK = 30.0  # cubed spacings: a smaller loose piece or void is noise of the soup
MOST_PASSES = 100
# A ray that slips through a crack is outvoted by the others. None of them lies in a likely plane of a part.
RAYS = unit(np.array([(1, 0.0137, 0.0071), (-0.0113, -1, 0.0171), (0.0097, -0.0151, 1)]))


def wrapped(backend: Backend, soup: Soup, spacing: float) -> Soup:
    """Triangles with sides of about the spacing, each in the group of the nearest old one."""
    normalisation = Normalisation.of(soup.points)
    xyz = normalisation.unit(soup.points)
    area = norm(area_vectors(xyz, soup.triangles)).sum()
    spacing = max(spacing / normalisation.scale, float(np.sqrt(area / MOST_POINTS)))
    probes = Probes(backend, xyz, soup.triangles, np.zeros((len(soup.triangles), 2), int))
    points = _samples(xyz, soup.triangles, spacing, probes)

    delaunay = triangulator()
    delaunay.insert(points)
    cells, beyond = delaunay.cells()
    is_finite = cells.min(axis=1) >= 0
    is_inside = is_finite.copy()
    is_inside[is_finite] = _is_wound_about(backend, probes.bvh, _test_points(points[cells[is_finite]], probes, spacing))
    volumes = np.where(is_finite, signed_volumes(points, cells), np.inf)
    if not is_inside.any():
        raise InputError("the surface encloses nothing")
    speck = min(SPECK * spacing**3, 1e-3 * volumes[is_inside].sum())
    is_inside = _without_specks(is_inside, beyond, volumes, speck)
    is_inside = _unpinched(is_inside, cells, beyond, volumes)
    is_inside = _without_specks(is_inside, beyond, volumes, speck)

    triangles = face_nodes(cells, _boundary_faces(is_inside, beyond))
    centres = points[triangles].mean(axis=1)
    nearest = closest_points(backend, probes.bvh, centres, np.zeros(len(centres)), np.full(len(centres), spacing))[1]
    return compacted(with_flat_removed(Soup(normalisation.world(points), triangles, np.r_[soup.group, -1][nearest])))


def _samples(xyz: Array, triangles: Array, spacing: float, probes: Probes) -> Array:
    """Points on corners, creases and faces. Each has a twin across a thin wall, which would else get holes."""
    from scipy.spatial import cKDTree

    random = np.random.default_rng(0)
    creases = sharp_edges(xyz, triangles, CREASE_ANGLE)
    along, crease = points_along(xyz[creases[:, 0]], xyz[creases[:, 1]], CREASE_SPACING * spacing)
    ends = np.unique(creases)
    along += (
        JITTER * spacing * random.uniform(-1, 1, (len(along), 1)) * unit(np.diff(xyz[creases[crease]], axis=1)[:, 0])
    )
    corners = ends[np.argsort(np.bincount(creases.ravel())[ends] == 2, kind="stable")]
    on_creases = _spaced(np.r_[xyz[corners], along], NEAREST * spacing)

    areas = norm(area_vectors(xyz, triangles))
    owner = random.choice(len(areas), int(OVERSAMPLING * areas.sum() / spacing**2) + 1, p=areas / areas.sum())
    on_faces = np.einsum("nk,nkd->nd", random.dirichlet(np.ones(3), len(owner)), xyz[triangles[owner]])
    kept = thinned(on_faces, np.full(len(owner), spacing), np.zeros(len(owner)))
    on_faces = on_faces[kept]
    normals = probes.normals[owner[kept]]
    found = [on_faces]
    for directions in (normals, -normals):
        hit, distance = probes.hits(on_faces, directions, THINNEST_WALL * spacing, spacing)
        faces_back = (hit >= 0) & (dot(probes.normals[hit], normals) < 0)
        found.append((on_faces + distance[:, None] * directions)[faces_back])
    on_faces = np.concatenate(found)
    if len(on_creases):
        on_faces = on_faces[cKDTree(on_creases).query(on_faces)[0] > CREASE_CLEARANCE * spacing]
    return np.r_[on_creases, _spaced(on_faces, THINNEST_WALL * spacing)]


def _spaced(points: Array, least: float) -> Array:
    """Without those that lie nearer than `least` to an earlier one that stays."""
    from scipy.spatial import cKDTree

    points = points[np.sort(thinned(points, np.full(len(points), least / 2), np.zeros(len(points))))]
    pairs = cKDTree(points).query_pairs(least, output_type="ndarray")
    stays = np.ones(len(points), bool)
    for earlier, later in pairs[np.argsort(pairs[:, 0], kind="stable")].tolist():
        stays[later] &= not stays[earlier]
    return points[stays]


def _test_points(corners: Array, probes: Probes, spacing: float) -> Array:
    """For (m, 4, 3) cells, the point that tells each one's side: its centroid, or its circumcentre if that is unsure.

    Flat cells lie in the surface, and their centroids would put them on either side at random.
    """
    points = corners.mean(axis=1)
    unsure = np.flatnonzero(probes.is_within(points, SURE * spacing))
    arms = corners[unsure, 1:] - corners[unsure, :1]
    normals = np.cross(arms[:, [1, 2, 0]], arms[:, [2, 0, 1]])
    volumes = np.maximum(dot(arms[:, 0], normals[:, 0]), 1e-30)
    centres = corners[unsure, 0] + (dot(arms, arms)[..., None] * normals).sum(axis=1) / (2 * volumes[:, None])
    directions = centres - points[unsure]
    points[unsure] += directions * np.minimum(1, spacing / np.maximum(norm(directions), 1e-300))[:, None]
    return points


def _is_wound_about(backend: Backend, bvh: Bvh, points: Array) -> Array:
    first, second = (windings(backend, bvh, points, direction) > 0 for direction in RAYS[:2])
    unsure = np.flatnonzero(first != second)
    if len(unsure):
        first[unsure] = windings(backend, bvh, points[unsure], RAYS[2]) > 0
    return first


def _boundary_faces(is_inside: Array, beyond: Array) -> Array:
    return np.flatnonzero(is_inside[:, None] & ~is_inside[beyond])


def _without_specks(is_inside: Array, beyond: Array, volumes: Array, least: float) -> Array:
    """Small loose pieces go, and small voids are filled."""
    for side in (True, False):
        _, piece = flooded(beyond, is_inside[:, None] != is_inside[beyond])
        is_inside = is_inside ^ ((np.bincount(piece, volumes) < least)[piece] & (is_inside == side))
    return is_inside


def _unpinched(is_inside: Array, cells: Array, beyond: Array, volumes: Array) -> Array:
    """Fill the smallest gap round each edge where the boundary touches itself. Cells are only added, so this ends."""
    is_inside = is_inside.copy()
    for _ in range(MOST_PASSES):
        adjacency = EdgeAdjacency.of(face_nodes(cells, _boundary_faces(is_inside, beyond)))
        pinched = adjacency.nodes[adjacency.sharing > 2]
        near = np.flatnonzero(~is_inside & (np.isin(cells, pinched).sum(axis=1) >= 2))
        keys = edge_keys(cells[near][:, EDGES] + 4)  # the far nodes are negative
        row, k = np.nonzero(np.isin(keys, edge_keys(pinched + 4)))
        cell = near[row]
        edge = np.unique(keys[row, k], return_inverse=True)[1]

        # The cells outside round an edge fall into wedges, which hang together across their faces.
        own = edge * len(cells) + cell
        order = np.argsort(own)
        wanted = (edge[:, None] * len(cells) + beyond[cell]).ravel()
        at = order[np.minimum(np.searchsorted(own[order], wanted), len(own) - 1)]
        linked = np.flatnonzero(own[at] == wanted)
        wedge = components(len(own), linked // 4, at[linked])
        size = np.bincount(wedge, volumes[cell])[wedge]
        least = np.full(len(pinched), np.inf)
        np.minimum.at(least, edge, size)
        filled = cell[(size == least[edge]) & np.isfinite(size)]
        if not len(filled):
            break
        is_inside[filled] = True
    return is_inside
