"""Say where the outline's details, and not the size, decide how many nodes a mesh gets."""

import numpy as np
import shapely

from ...arrays import Array, nearest_on_segments
from ...errors import InputError, place, warn
from ...geometry.plane.chains import Outline
from ..field import SizeField
from .target import TargetSampler

THIN = 1e-3  # a gap's width over its length, from which it is looked at before it is sampled
SLOW_GAP_NODES, MOST_GAP_NODES = 10_000, 200_000  # along gaps; the mesh has some twenty times as many
MOST_GAP_RATIO = 100  # of those nodes to the nodes that the size asks for along the outline
COSTLY_RATIO, COSTLY_NODES = 4, 1000  # beyond what the size asks for
TINY, TINY_RATIO = 0.01, 2  # a detail under this share of the largest size is named once it doubles the count


def check_hairline_gaps(outline: Outline, target: Array, cells: Array, walls: Array, sampler: TargetSampler) -> None:
    """From the triangles between the outline's points. Sampling such a gap would take minutes, and meshing it hours."""
    cell, side = np.nonzero(walls >= 0)
    segment = walls[cell, side] // 2
    ends = outline.points[outline.segments]
    apexes = outline.points[cells[cell, (side + 2) % 3]]
    heights = nearest_on_segments(apexes, ends[segment, 0], ends[segment, 1])[1]
    thin = np.unique(segment[heights < THIN * outline.lengths[segment]])
    if not len(thin):
        return
    middles = ends[thin].mean(axis=1)
    row, other = shapely.STRtree(shapely.linestrings(ends)).query(
        shapely.points(middles), "dwithin", THIN * outline.lengths[thin]
    )
    apart = (outline.segments[other][:, :, None] != outline.segments[thin[row]][:, None]).all(axis=(1, 2))
    row = row[apart]
    other = other[apart]
    widths = np.full(len(thin), np.inf)
    np.minimum.at(widths, row, nearest_on_segments(middles[row], ends[other, 0], ends[other, 1])[1])
    costs = outline.lengths[thin] / np.maximum(widths, 1e-300)
    asked = (outline.lengths / target[outline.segments].min(axis=1)).sum()
    if costs.sum() < max(SLOW_GAP_NODES, COSTLY_RATIO * asked):
        return
    width = widths[costs.argmax()] * sampler.normalisation.scale
    message = (
        f"a gap only {width:.2g} wide near {sampler.place(middles[costs.argmax()])} "
        f"needs over {costs.sum():.1g} nodes; "
        f"--tolerance {3 * width:.1g} closes it"
    )
    if costs.sum() > max(MOST_GAP_NODES, MOST_GAP_RATIO * asked):
        raise InputError(f"{message}; to mesh it, ask for a size nearer its width")
    warn(message)


def warn_of_costly_details(field: SizeField, asked_nodes: float) -> None:
    nodes = field.node_estimate()
    finest = field.size[: len(field.outline.points)].argmin()
    is_costly = nodes > COSTLY_RATIO * asked_nodes and nodes > asked_nodes + COSTLY_NODES
    is_tiny = field.size[finest] < TINY * field.size.max()
    if is_costly or (is_tiny and nodes > TINY_RATIO * asked_nodes):
        warn(
            f"narrow gaps or small details take about {nodes:,.0f} nodes, where the size asks for {asked_nodes:,.0f}; "
            f"the finest is {field.size[finest] * field.normalisation.scale:.2g} across, "
            f"near {place(field.normalisation.world(field.xy[finest]))}; --tolerance D removes what is finer than D"
        )
