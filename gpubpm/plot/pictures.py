"""Pictures of a domain, a body, a mesh, a solution and convergence rates."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.tri import Triangulation

from ..arrays import Array, norm
from ..errors import one_of
from ..files import COLOURINGS
from ..geometry import Domain
from ..geometry.space.body import Body
from ..geometry.space.tetrahedra import triangle_keys
from ..hints import PathLike
from ..mesh import Mesh
from ..mesh.mesh import cell_quality_of, sphere_of, unchecked_mesh
from .figures import finished, new_figure
from .layers import Colours, draw_cells, frame
from .maps import draw_on_map, map_axes
from .shading import draw_view, view_of

MOST_LABELS = 16
DEFORMATION = 0.08  # of the extent: the largest displacement, as it is drawn


def colour_scale(axes: Axes, name: str, low: float, high: float, label: str, extend: str = "neither") -> Colours:
    colours: Colours = {"cmap": colormaps[name], "norm": Normalize(low, high)}
    axes.figure.colorbar(
        ScalarMappable(**colours), ax=axes, label=label, extend=extend, shrink=0.8, aspect=30
    ).ax.tick_params(labelsize=8)
    return colours


def cells_word(mesh: Mesh) -> str:
    return "cells" if mesh.is_hybrid else mesh.cell_type.plural


def quality_colours(axes: Axes, mesh: Mesh) -> Colours:
    # The scale stops short of dark blue, which would hide edges.
    low, high = (0.5, 1.12) if mesh.is_solid else (0.75, 1.08)
    colours = colour_scale(axes, "RdYlBu", low, high, "q", "min")
    axes.figure.axes[-1].set_ylim(low, 1)
    return colours


def _map_axes(points: Array) -> Axes:
    width, height = np.ptp(points, axis=0) if points.shape[1] == 2 else (1, 0.8)
    return new_figure(9, float(np.clip(7.4 * height / width + 0.8, 2.5, 8.5))).add_subplot()


def plot_mesh(mesh: Mesh, path: PathLike | None = None, colour_by: str = "quality") -> Figure:
    one_of(colour_by, "colour_by", COLOURINGS)
    on_map = sphere_of(mesh) is not None and colour_by == "quality"
    axes = map_axes() if on_map else _map_axes(mesh.points)
    if colour_by != "quality":
        _add_legend(axes, (_draw_tags if colour_by == "tag" else _draw_regions)(axes, mesh))
        return finished(axes, path)
    q = cell_quality_of(mesh)
    if on_map:
        draw_on_map(
            axes, mesh.points[mesh.cells.ravel()], 3 * np.arange(len(q) + 1), q, dict(quality_colours(axes, mesh))
        )
    else:
        draw_cells(axes, mesh, q, quality_colours(axes, mesh))
    where = " in the metric" if mesh.origin.sizes is not None and mesh.origin.sizes.ndim == 2 else ""
    axes.set_title(
        f"{len(mesh.points):,} nodes, {len(q):,} {cells_word(mesh)}; q{where}: mean {q.mean():.4f}, min {q.min():.3f}",
        fontsize=10,
    )
    return finished(axes, path)


def _draw_regions(axes: Axes, mesh: Mesh) -> list[tuple[Artist, str]]:
    palette = colormaps["tab20"]
    draw_cells(axes, mesh, mesh.labels.region_of % palette.N + 0.5, {"cmap": palette, "norm": Normalize(0, palette.N)})
    return [(Patch(color=palette(k % palette.N)), name) for k, name in enumerate(mesh.labels.region_names)]


def _draw_tags(axes: Axes, mesh: Mesh) -> list[tuple[Artist, str]]:
    """Where tags overlap, the one that wins in exports shows."""
    names = sorted(mesh.tags, key=lambda name: -mesh.labels.legend.rank(name))
    if mesh.dimension == 2:
        draw_cells(axes, mesh, np.full(len(mesh.cells), 0.12), {"cmap": colormaps["Greys"], "norm": Normalize(0, 1)})
        for k, name in reversed(list(enumerate(names))):
            lines = LineCollection(list(mesh.points[mesh.tags[name]]), colors=f"C{k % 10}", linewidths=2, zorder=3)
            axes.add_collection(lines, autolim=False)
    else:
        triangles = mesh.topology.boundary if mesh.is_solid else mesh.cells
        keys = triangle_keys(triangles)
        colours = np.tile(to_rgba("0.85"), (len(triangles), 1))
        names = [
            name
            for name in names
            if mesh.tags[name].shape[1] == 3 and np.isin(triangle_keys(mesh.tags[name]), keys).any()
        ]
        for k, name in reversed(list(enumerate(names))):
            colours[np.isin(keys, triangle_keys(mesh.tags[name]))] = to_rgba(f"C{k % 10}")
        draw_view(axes, view_of(mesh.points, triangles), colours)
    return [(Patch(color=f"C{k % 10}"), name) for k, name in enumerate(names)]


def plot_fields(mesh: Mesh, fields: Mapping[str, Array], path: PathLike | None = None) -> Figure:
    """The first field, on the shape as the first vector deforms it. Midnodes count only for the scale."""
    name, values = next(iter(fields.items()))
    values = values if values.ndim == 1 else norm(values)
    vectors = [each[: len(mesh.points), : mesh.dimension] for each in fields.values() if each.shape[1:] == (3,)]
    if not vectors:
        return plot_values(mesh, values[: len(mesh.points)], path)
    factor = DEFORMATION * np.ptp(mesh.points, axis=0).max() / (norm(vectors[0]).max() or 1.0)
    deformed = unchecked_mesh(mesh.points + factor * vectors[0], mesh.cells)
    axes = _map_axes(deformed.points)
    colours = colour_scale(axes, "turbo", values.min(), values.max(), name.replace("_", " "))
    if mesh.is_solid:
        triangles = mesh.topology.boundary
        shades = colours["cmap"](colours["norm"](values[triangles].mean(axis=1)))
        draw_view(axes, view_of(deformed.points, triangles), shades)
    else:
        draw_cells(axes, deformed, values[mesh.cells].mean(axis=1), colours)
        axes.add_collection(LineCollection(list(mesh.points[mesh.topology.boundary]), colors="0.5", linewidths=0.6))
    axes.set_title(f"Displacements are drawn {factor:.3g} times as large", fontsize=10)
    return finished(axes, path)


def plot_values(mesh: Mesh, values: Array, path: PathLike | None = None) -> Figure:
    axes = _map_axes(mesh.points)
    colours = colour_scale(axes, "viridis", values.min(), values.max(), "u")
    if len(mesh.cells) < 200_000 and mesh.dimension == 2:
        frame(axes, mesh.points)
        cells = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells)
        axes.tripcolor(cells, values, shading="gouraud", rasterized=True, **colours)
        axes.add_collection(
            LineCollection(list(mesh.points[mesh.topology.boundary]), colors="black", linewidths=0.6), autolim=False
        )
        if np.ptp(values) > 1e-9 * np.abs(values).max():
            axes.tricontour(cells, values, 12, colors="white", linewidths=0.4)
    else:
        draw_cells(axes, mesh, values[mesh.cells].mean(axis=1), colours)
    return finished(axes, path)


def plot_domain(domain: Domain, path: PathLike | None = None) -> Figure:
    outline = domain.chains.flatten(0.05)
    axes = _map_axes(outline.points)
    segments = outline.points[outline.segments]
    frame(axes, outline.points)
    polygons = domain.faces.polygons
    region = domain.faces.regions
    named = []
    for k, name in enumerate(domain.regions):
        rings = [Path(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(polygons[region == k])]
        named.append(
            (
                axes.add_artist(
                    PathPatch(Path.make_compound_path(*rings), color=colormaps["Pastel2"](k % 8), linewidth=0)
                ),
                name,
            )
        )
    axes.add_collection(LineCollection(list(segments), colors="black", linewidths=0.6), autolim=False)
    for k, (name, chains) in enumerate(domain.tags.items()):
        lines = LineCollection(list(segments[np.isin(outline.owner, chains)]), colors=f"C{k % 10}", linewidths=2)
        named.append((axes.add_collection(lines, autolim=False), name))
    axes.plot(*domain.fixed.T, "k.")
    _add_legend(axes, named)
    return finished(axes, path)


def plot_body(body: Body, path: PathLike | None = None) -> Figure:
    surface = body.surface
    axes = _map_axes(body.surface.points)
    colours = colormaps["Pastel2"](body.region_of % 8)
    named = []
    for k, name in enumerate(sorted(body.tags, key=body.legend.rank)):
        colours[body.tags[name]] = to_rgba(f"C{k % 10}")
        named.append((Patch(color=f"C{k % 10}"), name))
    named += [(Patch(color=colormaps["Pastel2"](k % 8)), name) for k, name in enumerate(body.regions)]
    view = view_of(surface.points, surface.triangles, surface.constraints.reshape(-1, 3) >= 0)
    draw_view(axes, view, colours[surface.group[surface.patch]])
    _add_legend(axes, named)
    return finished(axes, path)


def _add_legend(axes: Axes, named: Sequence[tuple[Artist, str]]) -> None:
    labels = [name[:40].replace("$", r"\$") for _, name in named]  # a name is text, not mathematics
    axes.legend(
        [artist for artist, _ in named][:MOST_LABELS],
        labels[:MOST_LABELS],
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        fontsize=8,
    )


def plot_rates(
    label: str, x: Sequence[float], series: Mapping[str, Sequence[float]], path: PathLike | None = None
) -> Figure:
    axes = new_figure(7, 5).add_subplot(xlabel=label, ylabel="error", xscale="log", yscale="log")
    for name, values in series.items():
        y = np.maximum(values, 1e-300)
        tail = slice(-max(len(x) // 2, 4), None)
        slope = f", slope {np.polyfit(np.log(x[tail]), np.log(y[tail]), 1)[0]:.2f}" if len(set(x[tail])) > 1 else ""
        axes.plot(x, y, "o-", label=name + slope)
    axes.grid(which="both", linewidth=0.3)
    axes.legend()
    return finished(axes, path)


def plot_peaks(history: Sequence[Mapping[str, float]], path: PathLike | None = None) -> Figure:
    axes = new_figure(7, 5).add_subplot(xlabel="unknowns", ylabel="von Mises stress", xscale="log")
    unknowns, highest, regular, error = (
        np.array([row[name] for row in history]) for name in ("unknowns", "peak_stress", "regular_peak", "peak_error")
    )
    if (highest > regular).any():
        axes.plot(unknowns, highest, "s--", color="C3", label="peak, with singular places")
    axes.errorbar(
        unknowns, regular, regular * error, fmt="o-", capsize=3, label="regular peak, with its estimated error"
    )
    axes.grid(which="both", linewidth=0.3)
    axes.legend()
    return finished(axes, path)
