"""What a user states about a body beside its faces' tags. Held by place or by name, it outlives new triangles."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..motion import Motion

CONTACTS = ("bonded", "separate")
BODY = "body"  # the tag of the faces round which a far field lies
EVERY_FACE = ""  # stands for all faces among the kept tags; no tag has this name


class Period(NamedTuple):
    source: str
    copy: str
    motion: Motion
    tolerance: float  # how far the copy may lie from the source's image


class Segments(NamedTuple):
    """Pieces of tagged edges."""

    ends: Array  # (k, 2, 3)
    slack: Array  # (k): how far the true edge may lie from each

    def joined(self, other: "Segments") -> "Segments":
        return Segments(np.r_[self.ends, other.ends], np.r_[self.slack, other.slack])


@dataclass(frozen=True)
class Extras:
    fixed: Array = field(default_factory=lambda: np.zeros((0, 3)))  # places that must be nodes
    points: Mapping[str, Array] = field(default_factory=dict)  # the named ones among them
    edges: Mapping[str, Segments] = field(default_factory=dict)
    cracks: Mapping[str, Array] = field(default_factory=dict)  # by tag: the (k, 3, 3) triangles that were given
    periods: tuple[Period, ...] = ()
    kept: tuple[str, ...] = ()  # tags whose triangles the mesh keeps
    picked: tuple[str, ...] = ()  # tags of faces that were chosen one by one, whose areas the mesh keeps
    is_separate: bool = False  # whether regions that touch have their own nodes
    far_field: bool = False  # whether it is the air round a body, from which a size grows
    voxel: float = 0.0  # of an image: no feature is smaller, and its regions keep their volumes
    slack: float = 0.0  # of a formula: how far sampling may leave periodic sides from being copies

    @property
    def periodic_tags(self) -> tuple[str, ...]:
        return tuple(tag for period in self.periods for tag in (period.source, period.copy))

    @property
    def held_tags(self) -> tuple[str, ...]:
        """Those whose triangles are settled before the volume is filled."""
        return self.kept + self.periodic_tags

    def followed_by(self, later: "Extras") -> "Extras":
        points = dict(self.points)
        for name, places in later.points.items():
            points[name] = np.r_[points.get(name, places[:0]), places]
        edges = dict(self.edges)
        for name, segments in later.edges.items():
            edges[name] = edges[name].joined(segments) if name in edges else segments
        cracks = dict(self.cracks)
        for name, triangles in later.cracks.items():
            cracks[name] = np.r_[cracks.get(name, triangles[:0]), triangles]
        return Extras(
            np.r_[self.fixed, later.fixed],
            points,
            edges,
            cracks,
            self.periods + later.periods,
            tuple(dict.fromkeys(self.kept + later.kept)),
            tuple(dict.fromkeys(self.picked + later.picked)),
            self.is_separate or later.is_separate,
            self.far_field or later.far_field,
            max(self.voxel, later.voxel),
            max(self.slack, later.slack),
        )
