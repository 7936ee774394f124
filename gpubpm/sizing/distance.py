"""A size that grows with the distance from something."""

from typing import cast

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ..arrays import Array, as_points, nearest_on_segments, norm, ragged
from ..errors import InputError, held_by, positive
from ..geometry import Domain
from ..geometry.globe.sphere import COAST
from ..geometry.globe.spherical import directions
from ..geometry.plane.domain import mesh_tags
from ..geometry.plane.shapes import simple_parts
from ..geometry.space.body import Body
from ..geometry.space.triangles import points_along
from ..hints import ShapelyLike
from .nearness import MOST_SAMPLES, near_faces, near_samples
from .sources import Size
from .target_size import TargetSize


class Distance(Size):
    """size + growth * distance, up to `largest`. `to` is a tag, a point, a polyline's points or a shapely geometry."""

    def __init__(
        self, to: str | ArrayLike | ShapelyLike, size: float, growth: float = 0.2, largest: float | None = None
    ) -> None:
        self.to = to
        self.size = positive(size, "size")
        self.growth = positive(growth, "growth")
        self.largest = np.inf if largest is None else positive(largest, "largest")

    def _segments(self, domain: Domain) -> Array:
        if isinstance(self.to, str) and self.to not in domain.tags and self.to in domain.extras.points:
            return np.repeat(domain.extras.points[self.to][:, None], 2, axis=1)
        if isinstance(self.to, str):
            outline = domain.chains.flatten(0.05)
            chains = held_by(mesh_tags(domain), self.to)
            for _ in range(12):  # the polyline must lie well within one size of its curve
                tagged = np.isin(outline.owner, chains)
                loose = np.flatnonzero(tagged & (np.abs(outline.deviations) > 0.05 * self.size))
                if not len(loose):
                    break
                outline = outline.split(loose)
            return outline.points[outline.segments[np.isin(outline.owner, chains)]]
        paths = [self.to]
        if isinstance(self.to, shapely.Geometry):
            parts = [
                shapely.get_rings(part) if isinstance(part, shapely.Polygon) else [part]
                for part in simple_parts(self.to)
            ]
            paths = [shapely.get_coordinates(path) for part in parts for path in part]
        if not paths:
            raise InputError("the distance is to an empty geometry")
        lines = [as_points(path, "the target of a distance") for path in paths]
        return np.concatenate(
            [np.stack([path[:-1], path[1:]] if len(path) > 1 else [path, path], axis=1) for path in lines]
        )

    def bound_to(self, domain: Domain) -> TargetSize:
        from scipy.spatial import cKDTree

        segments = self._segments(domain)
        # With samples this close, the nearest few belong to the nearest segment, or to one nearly as near.
        lengths = norm(segments[:, 1] - segments[:, 0])
        parts = np.ceil(lengths / max(4 * self.size, lengths.sum() / 20_000)).astype(int) + 1
        owner, k = ragged(parts)
        samples = segments[owner, 0] + (k / np.maximum(parts - 1, 1)[owner])[:, None] * (
            segments[owner, 1] - segments[owner, 0]
        )
        tree = cKDTree(samples, compact_nodes=False)
        solid = self.to if isinstance(self.to, shapely.Geometry) and self.to.area > 0 else None

        def at(points: Array) -> Array:
            near = owner[tree.query(points, k=[1, 2][: len(samples)], eps=0.005)[1]]
            distance = np.min([nearest_on_segments(points, segments[n, 0], segments[n, 1])[1] for n in near.T], axis=0)
            if solid is not None:
                distance[shapely.contains_xy(solid, *points.T)] = 0
            return np.minimum(self.size + self.growth * distance, self.largest)

        return TargetSize(at, hints=samples[: 0 if isinstance(self.to, str) else None])

    def bound_in_space(self, body: Body, grade: float) -> TargetSize:
        sphere = body.sphere
        if sphere is not None and isinstance(self.to, str) and self.to == COAST:
            samples = sphere.points_on_coast(self.size / 4, MOST_SAMPLES)
        elif sphere is not None and np.shape(cast(ArrayLike, self.to))[-1:] == (2,):
            path = sphere.radius * directions(as_points(self.to, "the target of a distance"))
            samples = self._along(path[:-1], path[1:]) if len(path) > 1 else path
            samples *= (sphere.radius / norm(samples))[:, None]
        elif not isinstance(self.to, str):
            path = as_points(self.to, "the target of a distance", 3)
            samples = self._along(path[:-1], path[1:]) if len(path) > 1 else path
        elif self.to in body.extras.points and self.to not in body.tags:
            samples = body.extras.points[self.to]
        elif self.to in body.extras.edges and self.to not in body.tags:
            samples = self._along(*body.extras.edges[self.to].ends.swapaxes(0, 1))
        else:
            return near_faces(body, held_by(body.tags, self.to), self.size, self.growth, self.largest)
        return near_samples(samples, 0.0, self.size, self.growth, self.largest)

    def _along(self, starts: Array, ends: Array) -> Array:
        spacing = max(self.size / 4, float(np.abs(ends - starts).sum()) / MOST_SAMPLES)
        return points_along(starts, ends, spacing)[0]
