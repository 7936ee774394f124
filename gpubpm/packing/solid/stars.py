"""Triangulate on the backend, with a star for each bubble. Only the places where a star is unsure go to the host."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, pair_keys
from ...backends import Backend, DeviceArray
from ...backends.bundles import Cloud
from ...backends.bvh import cloud_of, touching
from ...backends.constants import UNSURE
from ...backends.delaunay import FAR_POINTS, triangulator
from ...backends.hashing import face_marks
from ...backends.recovery import Recovered, recover_locally
from ..checking import lanes_for
from ..probes import Probes
from .boundary_mesh import BoundaryMesh
from .seeding import Inner

CELLS_A_BUBBLE = 7.5  # the pool's capacity; random points would have 6.8
SPARE_CELLS = 1000  # for small meshes, which stray further from that
RECOVERY_REACH = 1.3  # sizes from an unsure bubble on a face, within which recovery may change the cells
CONTEXT = 2.3  # sizes from the bubbles that are left to the host, within which lie their neighbours
WIDENINGS = (1, 2)  # of both, if the host's cells do not fit the stars'
MOST_LEFT = 0.8  # of the bubbles: if the host needs more, it takes them all


class Starred(NamedTuple):
    """Cells of the inner bubbles, the boundary mesh's, and then the Steiner points."""

    cells: DeviceArray  # (m, 4)
    regions: DeviceArray  # (m)
    recovered: Recovered  # what the host made, with the facets of all the boundary mesh's triangles


class _Stars(NamedTuple):
    """As the kernel wrap_stars leaves them."""

    pool: DeviceArray
    shares: DeviceArray
    is_unsure: Array


def starred(backend: Backend, inner: Inner, boundary: BoundaryMesh, sides: Array) -> Starred | None:
    """None if the host must triangulate all. `sides`: (t, 2), the regions behind and before each triangle."""
    xyz = np.r_[inner.xyz, boundary.xyz]
    size = np.r_[inner.size, boundary.size]
    triangles = boundary.triangles + len(inner.xyz)
    regions = np.zeros(len(xyz), np.int32)
    if sides.max() > 0:
        regions[: len(inner.xyz)] = Probes(backend, boundary.xyz, boundary.triangles, sides).regions(inner.xyz)
    cloud = cloud_of(backend, xyz, size)
    stars = _wrapped(backend, cloud, triangles, sides, regions, inner.frozen)
    if stars is None:
        return None

    is_on_boundary = np.arange(len(xyz)) >= len(inner.xyz)
    on_faces = np.flatnonzero(stars.is_unsure & is_on_boundary)
    for widening in WIDENINGS:
        is_left = touching(backend, cloud, xyz[on_faces], size[on_faces], widening * RECOVERY_REACH)
        is_left = (is_left | stars.is_unsure) & (np.arange(len(xyz)) >= inner.frozen)
        is_needed = touching(backend, cloud, xyz[is_left], size[is_left], widening * CONTEXT)
        is_needed[triangles[is_left[triangles].any(axis=1)]] = True
        if is_needed.mean() > MOST_LEFT:
            break
        recovered = _on_host(xyz, triangles, sides, np.where(is_on_boundary, -1, regions), is_left, is_needed)
        if recovered.is_whole:
            made = Starred(*_all_cells(backend, cloud, stars, is_left, recovered), recovered)
            if _fills_the_boundary(backend, made, sides, inner.frozen):
                return made
    return None


def _wrapped(
    backend: Backend, cloud: Cloud, triangles: Array, sides: Array, regions: Array, frozen: int
) -> _Stars | None:
    """None if their cells overflow the pool."""
    count = cloud.leaves
    starts, faces = _fans(triangles, sides, count)
    capacity = int(CELLS_A_BUBBLE * count) + SPARE_CELLS
    pool = backend.empty((capacity, 4), np.int32)
    shares = backend.empty((count, 2), np.int32)
    backend.kernels.wrap_stars(
        count, cloud, fan_start=backend.share(starts, np.int32), fan_faces=backend.share(faces, np.int32),
        frozen=frozen, regions=backend.share(regions, np.int32),
        capacity=capacity, used=backend.full(1, 0, np.int32), pool=pool, shares=shares,
    )  # fmt: skip
    counts = backend.download(shares, copy=False)[:, 1]
    return _Stars(pool, shares, counts == UNSURE) if np.maximum(counts, 0).sum() <= capacity else None


def _fans(triangles: Array, sides: Array, nodes: int) -> tuple[Array, Array]:
    """Where each node's faces start; and those, as two more nodes that turn counter-clockwise from a region, and it."""
    faces = np.r_[np.c_[triangles[:, ::-1], sides[:, 0]], np.c_[triangles, sides[:, 1]]]
    faces = faces[faces[:, 3] >= 0].astype(np.int32)
    owners = faces[:, :3].ravel()
    face, corner = np.divmod(np.argsort(pair_keys(np.c_[owners, np.arange(len(owners))])), 3)
    fans = np.c_[faces[face, (corner + 1) % 3], faces[face, (corner + 2) % 3], faces[face, 3]]
    return np.r_[0, np.cumsum(np.bincount(owners, minlength=nodes))], fans


def _on_host(xyz: Array, triangles: Array, sides: Array, regions: Array, is_left: Array, is_needed: Array) -> Recovered:
    """The cells at the bubbles that are left, from the Delaunay of those needed.

    xyz: (n, 3). triangles: (t, 3). sides: (t, 2). regions: (n), and -1 on the boundary. The flags are (n).
    """
    left = np.flatnonzero(is_left)
    nodes = np.r_[np.flatnonzero(is_needed & ~is_left), left]
    frozen = len(nodes) - len(left)
    local = np.full(len(xyz), -1)
    local[nodes] = np.arange(len(nodes))
    rows = np.flatnonzero(is_left[triangles].any(axis=1))

    delaunay = triangulator()
    delaunay.insert(xyz[nodes])
    seeds = left[regions[left] >= 0]
    found = recover_locally(
        xyz[nodes],
        delaunay.cells()[0],
        local[triangles[rows]],
        sides[rows],
        frozen,
        np.c_[local[seeds], regions[seeds]],
    )

    numbers = np.r_[nodes, len(xyz) + np.arange(len(found.steiner_points)), np.full(len(FAR_POINTS) + 1, -1)]
    others = np.setdiff1d(np.arange(len(triangles)), rows, assume_unique=True)
    return found._replace(
        is_whole=found.is_whole and bool((found.cells >= 0).all()),
        steiner_edges=numbers[found.steiner_edges],
        steiner_triangles=rows[found.steiner_triangles],
        cells=numbers[found.cells],
        facets=np.r_[numbers[found.facets], triangles[others]],
        parents=np.r_[rows[found.parents], others],
    )


def _all_cells(
    backend: Backend, cloud: Cloud, stars: _Stars, is_left: Array, recovered: Recovered
) -> tuple[DeviceArray, DeviceArray]:
    """The stars' cells in the cloud's order, and then the host's; with their regions."""
    count = cloud.leaves
    kernels = backend.kernels
    counts = backend.empty(count, np.int32)
    flags = backend.share(is_left, np.uint8)
    kernels.sift_stars(count, order=cloud.order, is_left=flags, pool=stars.pool, shares=stars.shares, counts=counts)
    ends = backend.running_sum(counts)
    sure = int(backend.download(ends[count - 1 :])[0])
    total = sure + len(recovered.cells)
    cells = backend.empty((total, 4), np.int32)
    regions = backend.empty(total, np.int32)
    kernels.write_star_cells(
        count,
        order=cloud.order,
        is_left=flags,
        pool=stars.pool,
        shares=stars.shares,
        ends=ends,
        cells=cells,
        regions=regions,
    )
    if total > sure:
        cells[sure:] = backend.share(recovered.cells, np.int32)
        regions[sure:] = backend.share(recovered.regions, np.int32)
    return cells, regions


def _fills_the_boundary(backend: Backend, made: Starred, sides: Array, frozen: int) -> bool:
    """All cells are positive, so they do if each region's faces cancel but for the boundary mesh's."""
    count = made.regions.size
    lanes = lanes_for(count)
    sums = backend.empty(lanes, np.int32)
    backend.kernels.sum_face_marks(
        lanes, cells=made.cells, regions=made.regions, frozen=frozen, count=count, lanes=lanes, sums=sums
    )
    weights = np.maximum(2 * sides[made.recovered.parents] + 1, 0) @ (1, -1)
    return count > 0 and int(backend.download(sums).sum()) % 2**32 == face_marks(made.recovered.facets, weights)
