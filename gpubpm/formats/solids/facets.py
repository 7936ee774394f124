"""What a file of triangles holds, before it is mended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ...arrays import Array, as_points, checked_indices, dot, ragged, signed_areas
from ...errors import InputError, place
from ...geometry.space.body import Body, body_of_soup
from ...geometry.space.mending import Soup
from ...geometry.space.triangles import area_vectors
from ...mesh import Mesh
from ..meshes.parts import Parts


@dataclass(frozen=True)
class Facets:
    soup: Soup
    tags: Mapping[str, Array]  # the soup's groups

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

    def mesh(self) -> Mesh:
        """As the file has it, unmended."""
        faces = {name: np.flatnonzero(np.isin(self.soup.group, groups)) for name, groups in self.tags.items()}
        return Parts(self.soup.points, self.soup.triangles, faces=faces).mesh()

    def body(self, crease_angle: float) -> Body:
        return body_of_soup(self.soup, self.tags, crease_angle)


def _triangles(points: Array, polygons: Sequence[Sequence[int]] | Array) -> tuple[Array, Array]:
    """The triangles, and the polygon of each. A fan serves wherever none of its triangles turns over."""
    counts = np.full(len(polygons), polygons.shape[1]) if isinstance(polygons, np.ndarray) else [*map(len, polygons)]
    counts, nodes = (
        np.array(counts),
        np.ravel(polygons) if isinstance(polygons, np.ndarray) else np.concatenate(polygons),
    )
    polygon, k = ragged(counts - 2)
    start = (np.cumsum(counts) - counts)[polygon]
    triangles = checked_indices(nodes[np.c_[start, start + k + 1, start + k + 2]], 3, len(points), "the faces")
    areas = area_vectors(points, triangles)
    normals = np.stack([np.bincount(polygon, column) for column in areas.T], axis=1)
    for bent in np.unique(polygon[dot(areas, normals[polygon]) < 0]):
        ring, axis = np.asarray(polygons[bent]), np.abs(normals[bent]).argmax()
        across = [(axis + 1) % 3, (axis + 2) % 3][:: 1 if normals[bent, axis] > 0 else -1]
        made = _ring_triangles(points[ring][:, across])
        if len(made) != len(ring) - 2:
            raise InputError(f"the face at {place(points[ring[0]])} crosses or touches itself")
        triangles[polygon == bent] = ring[made]
    return triangles, polygon


def _ring_triangles(ring: Array) -> Array:
    """Counter-clockwise, or none if the ring is not simple."""
    polygon = shapely.Polygon(ring)
    if not polygon.is_valid:
        return np.zeros((0, 3), int)
    corners = shapely.get_coordinates(shapely.constrained_delaunay_triangles(polygon)).reshape(-1, 4, 2)[:, :3]
    number = {tuple(point): k for k, point in enumerate(ring.tolist())}
    triangles = np.array([[number[tuple(point)] for point in triangle] for triangle in corners.tolist()])
    return np.where((signed_areas(ring, triangles) < 0)[:, None], triangles[:, ::-1], triangles)
