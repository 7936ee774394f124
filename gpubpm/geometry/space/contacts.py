"""The tags that name one side of an inner face: where two regions touch, and on cracks."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, norm
from .body import Body
from .triangles import area_vectors, nearest_triangles


class SideTag(NamedTuple):
    behind: Array  # the patches whose cells behind them it names the faces of
    before: Array  # and those whose cells before them


def side_tags(body: Body) -> dict[str, SideTag]:
    return contact_tags(body) | crack_tags(body)


def touching_pairs(body: Body) -> Array:
    """(k, 2) regions, the lower first."""
    sides = body.sides
    return np.unique(np.sort(sides[(sides[:, 1] >= 0) & (sides[:, 0] != sides[:, 1])]), axis=0)


def contact_tags(body: Body) -> dict[str, SideTag]:
    """A-to-B holds the faces of the region A that touch B."""
    sides = body.sides
    tags = {}
    for pair in touching_pairs(body):
        for own, other in (pair, pair[::-1]):
            behind = np.flatnonzero((sides == (own, other)).all(axis=1))
            before = np.flatnonzero((sides == (other, own)).all(axis=1))
            name = f"{body.regions[own]}-to-{body.regions[other]}"
            if body.legend.rank(name) <= 0:  # a tag of the user's keeps its name
                tags[name] = SideTag(behind, before)
    return tags


def crack_tags(body: Body) -> dict[str, SideTag]:
    """A crack's left face lies on the side that the given sheet's normals point to."""
    surface = body.surface
    tags = {}
    for name, sheet in body.extras.cracks.items():
        vectors = area_vectors(surface.points, surface.triangles)
        by_area = np.argsort(-norm(vectors), kind="stable")
        patches = body.patches_of(name)
        largest = by_area[np.unique(surface.patch[by_area], return_index=True)[1]][patches]
        given = sheet[nearest_triangles(sheet, surface.points[surface.triangles[largest]].mean(axis=1))[0]]
        agrees = dot(np.cross(given[:, 1] - given[:, 0], given[:, 2] - given[:, 0]), vectors[largest]) > 0
        tags[f"{name}-left"] = SideTag(patches[~agrees], patches[agrees])
        tags[f"{name}-right"] = SideTag(patches[agrees], patches[~agrees])
    return tags
