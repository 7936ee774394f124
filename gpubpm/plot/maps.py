"""Pictures of Voronoi cells, and of meshes on a globe."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ..arrays import Array
from ..geometry.globe.spherical import degrees_of, rings_on_map
from ..hints import Json, PathLike
from ..mesh.mesh import sphere_of
from ..mesh.voronoi import Voronoi
from .figures import finished, new_figure

MOST_OUTLINED = 40_000  # cells: the edges of more would hide their colours
LAND = "0.85"


def map_axes() -> Axes:
    axes = new_figure(12, 5.8).add_subplot(facecolor=LAND, aspect=1)
    axes.set(xlim=(-180, 180), ylim=(-90, 90), xlabel="longitude", ylabel="latitude")
    return axes


def draw_on_map(axes: Axes, points: Array, starts: Array, values: Array, colours: Json) -> PolyCollection:
    """points: those of rings on a globe, laid end to end. One on the date line is drawn at both its sides."""
    places, owner = rings_on_map(degrees_of(points), np.repeat(np.arange(len(values)), np.diff(starts)))
    rings = np.split(places, np.flatnonzero(np.diff(owner)) + 1)
    beyond = np.flatnonzero(np.abs(places[:, 0]) > 180)
    crossing, first = np.unique(owner[beyond], return_index=True)
    rings += [rings[k] - (np.copysign(360, lon), 0) for k, lon in zip(crossing, places[beyond[first], 0], strict=True)]
    return _drawn(axes, rings, np.r_[values, values[crossing]], colours)


def _drawn(axes: Axes, rings: list[Array], values: Array, colours: Json) -> PolyCollection:
    width = 0.2 if len(rings) <= MOST_OUTLINED else 0
    polygons = PolyCollection(rings, array=values, edgecolors="0.2", linewidths=width, antialiased=width > 0, **colours)
    axes.add_collection(polygons)
    return polygons


def plot_voronoi(voronoi: Voronoi, path: PathLike | None = None) -> Figure:
    """A surface that is no globe is seen from above."""
    sides = np.diff(voronoi.ring_starts)
    colours: Json = {"cmap": "coolwarm", "clim": (4, 8)}
    points = voronoi.vertices[voronoi.ring_vertices]
    if sphere_of(voronoi.mesh):
        axes = map_axes()
        polygons = draw_on_map(axes, points, voronoi.ring_starts, sides, colours)
    else:
        axes = new_figure(9, 7.5).add_subplot(aspect=1)
        rings = np.split(points[:, :2], voronoi.ring_starts[1:-1])
        order = np.argsort(voronoi.centres[:, -1], kind="stable")
        polygons = _drawn(axes, [rings[k] for k in order], sides[order], colours)
        axes.autoscale()
    axes.figure.colorbar(polygons, label="sides", ticks=range(4, 9))
    axes.set_title(f"{len(sides):,} Voronoi cells, {(sides == 6).mean():.1%} with six sides", fontsize=10)
    return finished(axes, path)
