"""Probes of a surface, and the last check."""

import numpy as np

from ....arrays import Array, dot, norm
from ....geometry.space.tetrahedra import FACES, signed_volumes
from ....mesh.solid_quality import solid_figures
from ...constants import BOX_MARGIN, SPHERE_MARGIN
from ...hashing import face_marks
from ..rows import Arguments
from ..surface.bvh import closest_points_on, least_of_each, search


def _hits(a: Arguments, points: Array, directions: Array, reach: float) -> tuple[Array, Array, Array, Array]:
    """For each triangle that a ray's line passes through: the ray, the item, the distance, and the side's sign."""
    directions = np.broadcast_to(directions, points.shape)

    def is_met(ray: Array, boxes: Array) -> Array:
        constraints = boxes[:, :, :3] + np.array([[-BOX_MARGIN], [BOX_MARGIN]])
        times = (constraints - points[ray, None]) / np.where(np.abs(directions) < 1e-20, 1e-20, directions)[ray, None]
        return times.min(axis=1).max(axis=1, initial=0) <= times.max(axis=1).min(axis=1, initial=reach)

    ray, leaf = search(a, np.arange(len(points)), is_met)
    to = a.bvh_xyz[a.bvh_items[a.bvh_order[leaf]]] - points[ray, None]
    shares = dot(directions[ray, None], np.cross(to[:, [1, 2, 0]], to[:, [2, 0, 1]]))
    total = shares.sum(axis=1)
    shares /= total[:, None]
    distance = dot(shares, dot(to, directions[ray, None]))
    hit = (shares >= 0).all(axis=1)
    return ray[hit], a.bvh_order[leaf[hit]], distance[hit], np.sign(total[hit])


def cast_rays(i: Array, a: Arguments) -> None:
    ray, item, distance, _ = _hits(a, a.points, a.directions, a.reach)
    hits = np.flatnonzero((distance > a.start) & (distance < a.reach))
    hits = hits[least_of_each(ray[hits], distance[hits])]
    a.items[:], a.distances[:] = -1, a.reach
    a.items[ray[hits]] = item[hits]
    a.distances[ray[hits]] = distance[hits]


def count_windings(i: Array, a: Arguments) -> None:
    ray, _, distance, sign = _hits(a, a.points, a.direction, np.inf)
    a.windings[:] = np.bincount(ray, sign * (distance > 0), len(i))


def regions_at(a: Arguments, points: Array) -> Array:
    ray, item, distance, sign = _hits(a, points, a.direction, np.inf)
    hits = np.flatnonzero(distance > 0)
    hits = hits[least_of_each(ray[hits], distance[hits])]
    regions = np.full(len(points), -1)
    regions[ray[hits]] = a.sides[item[hits], (sign[hits] < 0).astype(int)]
    return regions


def find_solid_regions(i: Array, a: Arguments) -> None:
    a.regions[:] = regions_at(a, a.points)


def _boxes_within(a: Arguments, points: Array, distances: Array) -> tuple[Array, Array]:
    def is_near(row: Array, boxes: Array) -> Array:
        return norm(points[row] - np.clip(points[row], boxes[:, 0, :3], boxes[:, 1, :3])) < distances[row]

    return search(a, np.arange(len(points)), is_near)


def may_lie_within(a: Arguments, points: Array, distances: Array) -> Array:
    return np.bincount(_boxes_within(a, points, distances)[0], minlength=len(points)) > 0


def flag_near_faces(i: Array, a: Arguments) -> None:
    a.flags[:] = may_lie_within(a, a.points, a.distances)


def flag_crowding(i: Array, a: Arguments) -> None:
    a.flags[:] = crowding(a, a.points, a.sizes)


def crowding(a: Arguments, points: Array, sizes: Array) -> Array:
    row, leaf = _boxes_within(a, points, a.reach * sizes)
    first, *others = a.bvh_xyz[a.bvh_items[a.bvh_order[leaf]].T]
    u, v = others - first
    normal = np.cross(u, v)
    centre = np.cross(v * dot(u, u)[:, None] - u * dot(v, v)[:, None], normal) / (2 * dot(normal, normal))[:, None]
    crowds = norm(points[row] - first - centre) ** 2 < SPHERE_MARGIN * dot(centre, centre)
    crowds |= closest_points_on(a, a.bvh_order[leaf], points[row]).distance < a.clearance * sizes[row]
    return np.bincount(row[crowds], minlength=len(points)) > 0


def check_tetrahedra(i: Array, a: Arguments) -> None:
    volumes = signed_volumes(a.points, a.mesh_cells)
    a.findings[:] = 0
    a.findings[0] = (
        (~(volumes > 0)).sum(),
        face_marks(a.mesh_cells[:, FACES].reshape(-1, 3)),
        volumes @ a.weights[a.regions],
    )


def measure_tetrahedra(i: Array, a: Arguments) -> None:
    a.q[:], found = solid_figures(a.points, a.mesh_cells, a.sizes)
    sums = np.array([found["q_mean"], found["under_30"], 6 * found["size_error_mean"]]) * a.count / a.lanes
    cosines = np.cos(np.radians([found["angle_max"], found["angle_min"]]))
    a.tallies[i] = *sums, found["q_min"], *cosines, found["size_error_max"], found["fusion_degree"]
