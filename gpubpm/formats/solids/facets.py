"""What a file of triangles holds, before it is repaired."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, as_points, checked_indices, dot, ragged
from ...errors import InputError, place
from ...geometry.space.body import Body, body_of_soup
from ...geometry.space.holes import projected_triangles
from ...geometry.space.repair import MAX_TRIANGLES, Soup, has_repeated_node, with_equal_points_merged
from ...geometry.space.triangles import area_vectors
from ...mesh import Mesh
from ..meshes.parts import Parts

MAX_INSTANCES = 100_000


class Instance(NamedTuple):
    """A mesh that a scene places."""

    points: Array  # (n, 3)
    triangles: Array  # (m, 3)
    motion: Array  # (4, 4), on columns
    name: str


@dataclass(frozen=True)
class Facets:
    soup: Soup
    tags: Mapping[str, Array]  # the soup's groups
    metres: float | None = None  # in one unit of length, if the format says

    @classmethod
    def of(
        cls, points: Array, polygons: Sequence[Sequence[int]] | Array, names: Sequence[tuple[str, ...]] = ()
    ) -> "Facets":
        """`names`: the tags of each polygon."""
        if not len(polygons):
            raise InputError("it holds no faces")
        points = as_points(points, "the vertices", 3)
        triangles, polygon = _triangles(points, polygons)
        groups = {found: k for k, found in enumerate(dict.fromkeys(names))}
        tags: dict[str, list[int]] = {}
        for found, k in groups.items():
            for name in found:
                tags.setdefault(name, []).append(k)
        group = np.array([groups[found] for found in names], int)[polygon] if names else 0 * polygon
        return cls(Soup(points, triangles, group), {name: np.array(members) for name, members in tags.items()})

    @classmethod
    def of_instances(cls, instances: list[Instance]) -> "Facets":
        """If they have several names, each is a tag."""
        count = sum(len(each.triangles) for each in instances)
        if count > MAX_TRIANGLES:
            raise InputError(f"a surface may have at most {MAX_TRIANGLES:,} triangles, not {count:,}")
        if not count:
            raise InputError("it holds no faces")
        names = {name: k for k, name in enumerate(dict.fromkeys(each.name for each in instances))}
        points = []
        triangles = []
        groups = []
        start = 0
        for own, nodes, motion, name in instances:
            nodes = checked_indices(nodes, 3, len(own), "the faces")
            points.append(own @ motion[:3, :3].T + motion[:3, 3])
            triangles.append(start + (nodes[:, ::-1] if np.linalg.det(motion) < 0 else nodes))
            groups.append(np.full(len(nodes), names[name]))
            start += len(own)
        soup = Soup(as_points(np.concatenate(points), "the vertices", 3), *map(np.concatenate, (triangles, groups)))
        return cls(soup, {name: np.array([k]) for name, k in names.items() if name and len(names) > 1})

    def merged(self) -> "Facets":
        """For a format that repeats its vertices."""
        return replace(self, soup=with_equal_points_merged(self.soup))

    def mesh(self) -> Mesh:
        """As the file has it, unmended."""
        faces = {name: np.flatnonzero(np.isin(self.soup.group, groups)) for name, groups in self.tags.items()}
        return Parts(self.soup.points, self.soup.triangles, faces=faces).mesh()

    def body(self, crease_angle: float) -> Body:
        return body_of_soup(self.soup, self.tags, crease_angle)


def _triangles(points: Array, polygons: Sequence[Sequence[int]] | Array) -> tuple[Array, Array]:
    """The triangles, and the polygon of each. A fan serves wherever none of its triangles turns over."""
    counts = np.full(len(polygons), polygons.shape[1]) if isinstance(polygons, np.ndarray) else [*map(len, polygons)]
    counts = np.array(counts)
    nodes = np.ravel(polygons) if isinstance(polygons, np.ndarray) else np.concatenate(polygons)
    if counts.min() < 3:
        raise InputError(f"face {counts.argmin() + 1} has {counts.min()} vertices, and needs three or more")
    polygon, k = ragged(counts - 2)
    start = (np.cumsum(counts) - counts)[polygon]
    triangles = checked_indices(nodes[np.c_[start, start + k + 1, start + k + 2]], 3, len(points), "the faces")
    areas = area_vectors(points, triangles)
    normals = np.stack([np.bincount(polygon, column) for column in areas.T], axis=1)
    for bent in np.unique(polygon[dot(areas, normals[polygon]) < 0]):
        ring = np.asarray(polygons[bent], int)
        made = projected_triangles(points, [ring], normals[bent])
        if made is None:
            raise InputError(f"the face at {place(points[ring[0]])} crosses or touches itself")
        triangles[polygon == bent] = made
    return triangles, polygon


def strip_triangles(strips: Sequence[Array]) -> Array:
    """(m, 3): every other triangle of a strip is turned, and those with a node twice only join two strips."""
    found = [np.zeros((0, 3), int)]
    for strip in strips:
        triangles = np.c_[strip[:-2], strip[1:-1], strip[2:]]
        triangles[1::2] = triangles[1::2, ::-1]
        found.append(triangles[~has_repeated_node(triangles)])
    return np.concatenate(found)
