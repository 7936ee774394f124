"""One page on a mesh or a run."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Array, norm
from ..hints import PathLike
from ..mesh import Mesh
from ..mesh.mesh import cell_quality_of
from ..mesh.quality import cell_angles, edge_stretch, node_fusion
from .figures import finished, new_figure
from .layers import draw_bubbles, draw_cells
from .pictures import cells_word, colour_scale, quality_colours


def plot_page(
    mesh: Mesh, history: Sequence[Mapping[str, float]], path: PathLike | None = None, title: str = ""
) -> Figure:
    figure = new_figure(14, 9.5)
    figure.set_layout_engine("constrained")
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(2.4, 1))[:, 0]
    (left, right), charts = upper.subplots(1, 2), lower.subplots(1, 4)
    q, edges, sizes = cell_quality_of(mesh), mesh.topology.nodes, mesh.origin.sizes
    figure.suptitle(
        f"{title}{len(mesh.points):,} nodes, {len(q):,} {cells_word(mesh)}; mean q {q.mean():.4f}, min q {q.min():.3f}",
        parse_math=False,
    )
    draw_cells(left, mesh, q, quality_colours(left, mesh), zoom=1.4)
    left.set_title(cells_word(mesh))
    right.set_title("bubbles")
    if sizes is None:
        lengths = np.repeat(norm(mesh.points[edges[:, 0]] - mesh.points[edges[:, 1]]), 2)
        sizes = np.bincount(edges.ravel(), lengths, len(mesh.points)) / np.maximum(
            np.bincount(edges.ravel(), minlength=len(mesh.points)), 1
        )
        right.set_title("bubbles, sized by the mean edge at each node")
    colours = colour_scale(right, "coolwarm", -0.25, 0.25, "fusion degree: gap to overlap", "both")
    fusion = node_fusion(mesh.points, edges, sizes)
    if mesh.dimension == 3:
        draw_cells(right, mesh, np.concatenate([fusion[cells].mean(axis=1) for _, cells, _ in mesh.blocks]), colours)
    else:
        draw_bubbles(right, mesh.points, sizes, fusion, colours, zoom=1.4)

    _histogram(charts[0], q, "q", min(q.min(), 0.9), 1)
    angles = cell_angles(mesh.points, mesh.cells if len(mesh.cells) else mesh.to_tetrahedra().cells, mesh.origin.sizes)
    _histogram(charts[1], angles, "angle, degrees", min(angles.min(), 40), max(angles.max(), 85))
    errors = edge_stretch(mesh.points, edges, sizes) - 1
    _histogram(charts[2], errors, "size error", min(errors.min(), -0.2), max(errors.max(), 0.2))
    charts[3].set(xlabel="outer iteration", ylabel="epsilon")
    charts[3].xaxis.set_major_locator(MaxNLocator(integer=True))
    if history:
        steps = np.arange(1, len(history) + 1)
        charts[3].plot(steps, [row["epsilon"] for row in history], "o-")
        charts[3].set_ylim(bottom=0)
        energy = charts[3].twinx()
        energy.plot(steps, [row["energy"] for row in history], "s--", color="C1")
        energy.set_ylabel("energy", color="C1")
    else:
        charts[3].text(0.5, 0.5, "no history", ha="center", transform=charts[3].transAxes)
    return finished(left, path)


def _histogram(axes: Axes, values: Array, label: str, low: float, high: float) -> None:
    counts, bins = np.histogram(np.clip(values, low, high), 60, (low, high))
    axes.stairs(counts, bins, fill=True)
    axes.set(xlabel=label, yscale="log", ylim=(0.7, None))
