"""What a picture is made of, once styles and references are resolved: painted areas, in order, and their clips."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....arrays import Array, cross
from ....geometry.plane import curves
from ....geometry.plane.arrangement import FACE_TURN
from .styles import INK, NO_PAINT, Paint

FINE_TURN = FACE_TURN / 4  # so that these chords lie nearer the curves than those of the faces that are tested


@dataclass(frozen=True, eq=False)
class Area:
    paths: list[Array]
    even_odd: bool = False

    @cached_property
    def closed(self) -> Array:
        """The pieces, with a line from each subpath's end to its start."""
        return np.concatenate([np.r_[path, curves.lines(path[-1:, 3, :2], path[:1, 0, :2])] for path in self.paths])

    @cached_property
    def chords(self) -> tuple[Array, Array]:
        pieces = self.closed
        piece, start, stop = curves.divide(pieces, curves.is_straight(pieces), FINE_TURN)
        a, b = (curves.evaluate(pieces[piece], u)[0] for u in (start, stop))
        a[start == 0], b[stop == 1] = pieces[:, 0, :2], pieces[:, 3, :2]
        return a, b

    @cached_property
    def box(self) -> Array:
        return np.array([self.chords[0].min(axis=0), self.chords[0].max(axis=0)])

    def covers(self, points: Array) -> Array:
        (a, b), winding = self.chords, np.zeros(len(points), int)
        for k in np.flatnonzero(((points > self.box[0]) & (points < self.box[1])).all(axis=1)):
            way = (b[:, 1] > points[k, 1]).astype(int) - (a[:, 1] > points[k, 1])
            winding[k] = way[way * cross(b - a, points[k] - a) > 0].sum()
        return winding % 2 == 1 if self.even_odd else winding != 0

    def moved(self, matrix: Array) -> "Area":
        paths = [np.dstack([path[..., :2] @ matrix[:2, :2].T + matrix[:2, 2], path[..., 2]]) for path in self.paths]
        return Area(paths, self.even_odd)


@dataclass(frozen=True, eq=False)
class Clip:
    """Lets through what its figures cover; in a mask, a figure may cover it up again."""

    figures: list["Figure"]
    opens: list[bool]

    def covers(self, points: Array) -> Array:
        through = np.zeros(len(points), bool)
        for figure, opens in zip(self.figures, self.opens, strict=True):
            through[figure.covers(points)] = opens
        return through


@dataclass(frozen=True, eq=False)
class Figure:
    area: Area
    name: str | None = None
    fill: Paint = INK
    stroke: Paint = NO_PAINT
    clips: tuple[Clip, ...] = ()
    hairline: bool = False  # its stroke has no width: renderers show none, but CAD programs write outlines so

    def unclipped(self, points: Array) -> Array:
        return np.all([np.ones(len(points), bool), *(clip.covers(points) for clip in self.clips)], axis=0)

    def covers(self, points: Array) -> Array:
        inside = self.area.covers(points)
        inside[inside] = self.unclipped(points[inside])
        return inside


def moved(figures: list[Figure], matrix: Array, done: dict[Clip, Clip] | None = None) -> list[Figure]:
    """Figures that shared a clip still do."""
    if (matrix == np.eye(3)).all():
        return figures
    done = {} if done is None else done
    for clip in (clip for figure in figures for clip in figure.clips):
        if clip not in done:
            done[clip] = Clip(moved(clip.figures, matrix, done), clip.opens)
    return [
        replace(figure, area=figure.area.moved(matrix), clips=tuple(done[clip] for clip in figure.clips))
        for figure in figures
    ]


def box_around(figures: list[Figure]) -> Array:
    corners = np.concatenate([figure.area.box for figure in figures])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def clipped(figures: list[Figure], clip: Clip) -> list[Figure]:
    """A plain box that holds a figure is left off it: pages are often clipped so, and its sides would only graze."""
    if not clip.figures:
        return []
    window = clip.figures[0]
    corners, (low, high) = window.area.chords[0], window.area.box
    is_box = clip.opens == [True] and not window.clips and len(np.unique(corners, axis=0)) == 4
    is_box = is_box and bool(((corners == low) | (corners == high)).all())
    return [
        figure
        if is_box and (figure.area.box >= low).all() and (figure.area.box <= high).all()
        else replace(figure, clips=(*figure.clips, clip))
        for figure in figures
    ]


def clip_areas(figures: list[Figure]) -> list[Area]:
    """Those of all their clips, and of the clips on those, each once."""
    waiting, seen = list(figures), set[Clip]()
    for figure in waiting:
        for clip in figure.clips:
            if clip not in seen:
                seen.add(clip)
                waiting += clip.figures
    return [figure.area for figure in waiting[len(figures) :]]
