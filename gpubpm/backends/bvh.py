"""Bounding volume hierarchies on a backend, over triangles or points that lie in [-1, 1]^3."""

import numpy as np

from ..arrays import Array
from .base import Backend
from .bundles import Bvh, Cloud, DeviceArray
from .constants import BRANCHES


def bvh_over(backend: Backend, xyz: DeviceArray, items: DeviceArray, owner: DeviceArray) -> Bvh:
    count = items.shape[0]
    keys = backend.empty(count, np.uint64)
    backend.kernels.item_keys(count, xyz=xyz, items=items, owner=owner, keys=keys)
    families = _families_over(count)
    bvh = Bvh(xyz, items, owner, backend.stable_order(keys), *_blank_boxes(backend, families), len(families), count)
    for level, width in enumerate(families):
        backend.kernels.fit_boxes(BRANCHES * width, bvh, level=level)
    return bvh


def curve_order(backend: Backend, xyz: DeviceArray) -> DeviceArray:
    """Of (n, 3) points, along a space-filling curve."""
    keys = backend.empty(xyz.shape[0], np.uint64)
    backend.kernels.point_keys(keys.size, points=xyz, keys=keys)
    return backend.stable_order(keys)


def cloud_over(backend: Backend, xyz: DeviceArray, size: DeviceArray) -> Cloud:
    families = _families_over(size.size)
    cloud = Cloud(xyz, size, curve_order(backend, xyz), *_blank_boxes(backend, families), len(families), size.size)
    for level, width in enumerate(families):
        backend.kernels.fit_cloud_boxes(BRANCHES * width, cloud, level=level)
    return cloud


def cloud_of(backend: Backend, xyz: Array, size: Array) -> Cloud:
    return cloud_over(backend, backend.share(xyz, np.float64), backend.share(size, np.float32))


def touching(backend: Backend, cloud: Cloud, xyz: Array, size: Array, reach: float) -> Array:
    """Flags of the cloud's points that lie within `reach` of one of these, in the mean of their two sizes."""
    if not len(xyz):
        return np.zeros(cloud.leaves, bool)
    flags = backend.empty(cloud.leaves, np.uint8)
    chosen = cloud_of(backend, xyz, size)
    backend.kernels.flag_touching(flags.size, chosen, points=cloud.xyz, sizes=cloud.size, reach=reach, flags=flags)
    return backend.download(flags, copy=False).view(bool)


def _families_over(leaves: int) -> list[int]:
    """How many families of sibling boxes each level has, from the leaves up."""
    families = [max(-(-leaves // BRANCHES), 1)]
    while families[-1] > 1:
        families.append(-(-families[-1] // BRANCHES))
    return families


def _blank_boxes(backend: Backend, families: list[int]) -> tuple[DeviceArray, DeviceArray]:
    """Room for the boxes, and where each level starts."""
    return backend.empty((sum(families), 8, BRANCHES), np.float32), backend.upload(np.cumsum([0, *families]), np.int32)
