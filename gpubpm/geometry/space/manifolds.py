"""Booleans of closed triangle surfaces, through manifold3d."""

from typing import Any, Literal

import numpy as np

from .repair import Soup, compacted, with_equal_points_merged, with_flat_removed

Operation = Literal["add", "subtract", "intersect"]
Manifold = Any


def manifold_of(soup: Soup) -> Manifold:
    """Empty unless the soup is closed and oriented."""
    import manifold3d

    soup = compacted(soup)
    groups = (soup.group + 1).astype(np.uint64)  # -1 is a group too
    return manifold3d.Manifold(
        manifold3d.Mesh64(np.array(soup.points, order="C"), soup.triangles.astype(np.uint64), face_id=groups)
    )


def boolean(operands: list[Manifold], operation: Operation) -> Manifold:
    """A subtraction takes all the others from the first."""
    import manifold3d

    return manifold3d.Manifold.batch_boolean(operands, getattr(manifold3d.OpType, operation.capitalize()))


def soup_of(manifold: Manifold) -> Soup:
    mesh = manifold.to_mesh64()
    soup = Soup(np.array(mesh.vert_properties), np.array(mesh.tri_verts, int), np.array(mesh.face_id, int) - 1)
    return compacted(with_flat_removed(with_equal_points_merged(soup))) if len(soup.triangles) else soup
