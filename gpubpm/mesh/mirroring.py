"""Join a mesh to its mirror image."""

import numbers
from dataclasses import replace

import numpy as np

from .. import tensors
from ..arrays import AXES, Array, norm
from ..errors import InputError, listing, one_of, place, warn
from ..geometry.motion import Motion
from .cell_types import PRISM, PYRAMID
from .hybrid import MIRRORED, Quadrilaterals, triangles_of
from .mesh import Mesh, Origin, unchecked_mesh

ON_PLANE = 1e-9  # of the extent


def mirrored(mesh: Mesh, axis: str, at: float) -> Mesh:
    """Nodes on the plane are shared. Tags hold both halves, but lose the facets on the plane, which are now inside."""
    one_of(axis, "the axis of a mirror", tuple(AXES[: mesh.dimension]))
    if not isinstance(at, numbers.Real) or not np.isfinite(at):
        raise InputError(f"the place of a mirror must be a finite number, not {at!r}")
    column = AXES.index(axis)
    is_on_plane = _on_plane(mesh, column, float(at))

    def reflected(points: Array) -> Array:
        return np.where(np.arange(mesh.dimension) == column, 2 * at - points, points)

    image = np.where(is_on_plane, np.arange(len(mesh.points)), len(mesh.points) + np.cumsum(~is_on_plane) - 1)

    def turned(simplices: Array) -> Array:
        """A reflection turns each inside out."""
        return image[simplices][:, [1, 0, *range(2, simplices.shape[1])]]

    def images(members: Array) -> Array:
        if not mesh.is_hybrid or members.shape[1] != 3:
            return turned(members)
        is_whole, quads, _ = Quadrilaterals(mesh.blocks, members, len(mesh.points)).joined(members)
        return np.r_[turned(members[is_whole]), triangles_of(image[quads[:, ::-1]])]

    points = np.r_[mesh.points, reflected(mesh.points[~is_on_plane])]
    points[np.flatnonzero(is_on_plane), column] = at
    ends = mesh.topology.nodes
    bulges = norm(mesh.midnodes - mesh.points[ends].mean(axis=1))
    is_bent = bulges > ON_PLANE * norm(np.diff(mesh.points[ends], axis=1)[:, 0])
    middles = mesh.midnodes[is_bent]
    origin = Origin(np.r_[ends[is_bent], image[ends[is_bent]]], np.r_[middles, reflected(middles)])
    sizes = mesh.origin.sizes
    if sizes is not None:
        signs = np.where(np.arange(mesh.dimension) == column, -1, 1)
        origin.sizes = np.r_[
            sizes, sizes[~is_on_plane] * (1 if sizes.ndim == 1 else tensors.from_matrices(np.outer(signs, signs)))
        ]
    regions = np.concatenate([np.tile(mesh.labels.region_of[block.rows], 2) for block in mesh.blocks])
    whole = unchecked_mesh(
        points, np.r_[mesh.cells, turned(mesh.cells)], replace(mesh.labels, region_of=regions), origin
    )
    whole.prisms = np.r_[mesh.prisms, image[mesh.prisms[:, MIRRORED[PRISM]]]]
    whole.pyramids = np.r_[mesh.pyramids, image[mesh.pyramids[:, MIRRORED[PYRAMID]]]]
    if mesh.is_hybrid:  # the images of quadrilaterals may be cut the other way
        exists = whole.topology.index(origin.curved) >= 0
        origin.curved = origin.curved[exists]
        origin.middles = origin.middles[exists]
    for name, members in mesh.tags.items():
        is_off = ~is_on_plane[members].all(axis=1)
        stays = is_off | (members.shape[1] < mesh.cell_type.dimension)
        if stays.any():
            whole.tags[name] = np.r_[members[stays], images(members[is_off])]
    whole.point_tags = {
        name: np.r_[nodes, image[nodes[~is_on_plane[nodes]]]] for name, nodes in mesh.point_tags.items()
    }
    for tags, pairs in mesh.periodic.items():
        motion = Motion.fitted(*mesh.points[pairs.T])
        sources = mesh.points[pairs[:, 0]]
        if np.allclose(motion(reflected(sources)), reflected(motion(sources)), 0, ON_PLANE * np.ptp(points)):
            whole.periodic[tags] = np.unique(np.r_[pairs, image[pairs]], axis=0)
        else:
            warn(f"the mirrored mesh is not periodic between {listing(tags)}")
    return whole


def _on_plane(mesh: Mesh, column: int, at: float) -> Array:
    """(n) flags. The mesh must lie on one side."""
    heights = mesh.points[:, column] - at
    slack = ON_PLANE * np.ptp(mesh.points, axis=0).max()
    plane = f"the plane {AXES[column]} = {at:g}"
    if heights.min() < -slack and heights.max() > slack:
        low, high = (float(each(mesh.points[:, column])) for each in (np.min, np.max))
        raise InputError(f"the mesh reaches from {low:g} to {high:g}, across {plane}, so its image would overlap it")
    is_on_plane = np.abs(heights) <= slack
    flat = mesh.cells[is_on_plane[mesh.cells].all(axis=1)]
    if len(flat):
        raise InputError(
            f"the triangle at {place(mesh.points[flat[0]].mean(axis=0))} lies in {plane}, on its own image"
        )
    if not is_on_plane.any():
        warn(f"the mesh does not touch {plane}, so it is not joined to its image")
    return is_on_plane
