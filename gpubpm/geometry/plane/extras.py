"""What a domain carries beside its curves, and keeps when those are drawn anew."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array
from ...nearest import NearestPoints
from ..legend import Legend


@dataclass(frozen=True)
class Extras:
    legend: Legend = field(default_factory=Legend)
    points: Mapping[str, Array] = field(default_factory=dict)  # name: (k, 2) fixed points
    faces: Mapping[str, Array] = field(default_factory=dict)  # tag: (k, 2, 2) segments of cracks, with it on their left
    centres: Mapping[tuple[str, str], Array] = field(default_factory=dict)  # of the periodic pairs that are rotated
    crs: str | None = None  # of map data, so that a raster can be laid over it
    file_crs: str | None = None  # the one that it was projected from

    def followed_by(self, later: "Extras") -> "Extras":
        return Extras(
            self.legend.followed_by(later.legend),
            _merged(self.points, later.points),
            _merged(self.faces, later.faces),
            self.centres,
            self.crs or later.crs,
            self.file_crs or later.file_crs,
        )

    def with_points_on(self, fixed: Array, reach: float) -> "Extras":
        """Each named point goes to the fixed point that it has become, or is dropped if none is within reach."""
        if not self.points:
            return self
        search, points = NearestPoints(fixed), {}
        for name, places in self.points.items():
            distance, nearest = search.to(places)
            if (distance <= reach).any():
                points[name] = fixed[list(dict.fromkeys(nearest[distance <= reach].tolist()))]
        return replace(self, points=points)


def _merged(first: Mapping[str, Array], second: Mapping[str, Array]) -> dict[str, Array]:
    return {**first, **{name: np.r_[first[name], rows] if name in first else rows for name, rows in second.items()}}
