"""Probes of a surface, crystals in blocks, and the last check."""

import numpy as np

from ....arrays import Array, dot, norm
from ....geometry.space.tetrahedra import FACES, signed_volumes
from ...constants import BLOCK_CELLS, BLOCK_SIDE, BOX_MARGIN, SPHERE_MARGIN
from ...hashing import face_marks
from ..rows import Arguments
from ..surface.tree import feet_on, least_of_each, search


def _hits(i: Array, a: Arguments, ways: Array, reach: float) -> tuple[Array, Array, Array, Array]:
    """For each triangle that a ray's line passes through: the ray, the item, the distance, and the side's sign."""
    ways = np.broadcast_to(ways, a.points.shape)

    def is_met(ray: Array, boxes: Array) -> Array:
        walls = boxes[:, :, :3] + np.array([[-BOX_MARGIN], [BOX_MARGIN]])
        times = (walls - a.points[ray, None]) / np.where(np.abs(ways) < 1e-20, 1e-20, ways)[ray, None]
        return times.min(axis=1).max(axis=1, initial=0) <= times.max(axis=1).min(axis=1, initial=reach)

    ray, leaf = search(a, i, is_met)
    to = a.tree_xyz[a.tree_items[a.tree_order[leaf]]] - a.points[ray, None]
    shares = dot(ways[ray, None], np.cross(to[:, [1, 2, 0]], to[:, [2, 0, 1]]))
    total = shares.sum(axis=1)
    shares /= total[:, None]
    distance = dot(shares, dot(to, ways[ray, None]))
    hit = (shares >= 0).all(axis=1)
    return ray[hit], a.tree_order[leaf[hit]], distance[hit], np.sign(total[hit])


def cast_rays(i: Array, a: Arguments) -> None:
    ray, item, distance, _ = _hits(i, a, a.ways, a.reach)
    hits = np.flatnonzero((distance > a.start) & (distance < a.reach))
    hits = hits[least_of_each(ray[hits], distance[hits])]
    a.items[:], a.distances[:] = -1, a.reach
    a.items[ray[hits]], a.distances[ray[hits]] = item[hits], distance[hits]


def count_windings(i: Array, a: Arguments) -> None:
    ray, _, distance, sign = _hits(i, a, a.way, np.inf)
    a.windings[:] = np.bincount(ray, sign * (distance > 0), len(i))


def flag_crowding(i: Array, a: Arguments) -> None:
    def is_near(row: Array, boxes: Array) -> Array:
        return norm(a.points[row] - np.clip(a.points[row], boxes[:, 0, :3], boxes[:, 1, :3])) < a.reach * a.sizes[row]

    row, leaf = search(a, i, is_near)
    first, *others = a.tree_xyz[a.tree_items[a.tree_order[leaf]].T]
    u, v = others - first
    normal = np.cross(u, v)
    centre = np.cross(v * dot(u, u)[:, None] - u * dot(v, v)[:, None], normal) / (2 * dot(normal, normal))[:, None]
    crowds = norm(a.points[row] - first - centre) ** 2 < SPHERE_MARGIN * dot(centre, centre)
    crowds |= feet_on(a, a.tree_order[leaf], a.points[row]).distance < a.room * a.sizes[row]
    a.flags[:] = np.isin(i, row[crowds])


def _within_block(cell: Array) -> Array:
    return np.stack(np.unravel_index(cell % BLOCK_CELLS, (BLOCK_SIDE,) * 3), axis=-1)


def _sites(a: Arguments, cell: Array, steps: Array) -> Array:
    """(n, k): the sites that lie (n, k, 4) steps from unit cells, or -1."""
    over, within = np.divmod(_within_block(cell)[:, None] + steps[..., :3], BLOCK_SIDE)
    block = a.beside[cell[:, None] // BLOCK_CELLS, (over + 1) @ (9, 3, 1)].astype(np.int64)
    return np.where(
        block < 0, -1, (block * BLOCK_CELLS + within @ (BLOCK_SIDE**2, BLOCK_SIDE, 1)) * a.basis + steps[..., 3]
    )


def _all_reach(a: Arguments, cell: Array, steps: Array) -> Array:
    return (np.r_[a.depths, 0][_sites(a, cell, steps)] >= a.depth).all(axis=1)


def place_crystal_sites(i: Array, a: Arguments) -> None:
    cell, k = np.divmod(a.rows, a.basis)
    a.points[:] = a.frame[3 + k] + (BLOCK_SIDE * a.blocks[cell // BLOCK_CELLS] + _within_block(cell)) @ a.frame[:3]


def deepen_sites(i: Array, a: Arguments) -> None:
    a.deeper[:], i = a.depths, i[a.depths == a.depth]
    a.deeper[i] += _all_reach(a, i // a.basis, a.steps[i % a.basis])


def number_sites(i: Array, a: Arguments) -> None:
    a.numbers[a.rows] = a.first + i


def flag_crystal_cells(i: Array, a: Arguments) -> None:
    a.flags[:] = _all_reach(a, i // a.count, a.steps[i % a.count])


def write_crystal_cells(i: Array, a: Arguments) -> None:
    sites = _sites(a, a.rows // a.count, a.steps[a.rows % a.count])
    a.mesh_cells[:], a.regions[:] = a.numbers[sites], a.site_regions[sites[:, 3]]


def check_tetrahedra(i: Array, a: Arguments) -> None:
    volumes = signed_volumes(a.points, a.mesh_cells)
    a.findings[:] = 0
    a.findings[0] = (
        (~(volumes > 0)).sum(),
        face_marks(a.mesh_cells[:, FACES].reshape(-1, 3)),
        volumes @ a.weights[a.regions],
    )
