"""The mesh that ellipses start from: the one that holds the field."""

import numpy as np

from .... import tensors
from ....arrays import Array
from ....geometry import OUTSIDE
from ....geometry.plane.chains import Outline
from ....geometry.plane.delaunay import triangulate
from ....mesh.quality import edge_stretch
from ....sizing.bends import bulges
from ....sizing.field import SizeField
from ..boundary import spaced_outline

LONGEST_ON_CURVES, LOOSEST_BULGE = 2.5, 0.5  # of a starting edge, in the sizes along it and across it


def starting_mesh(field: SizeField) -> tuple[Outline, Array, Array]:
    """Its outline, its cells, and which of the field's nodes follow the outline's.

    Some chains are spaced now. Periodic ones cannot change later; and on a curve, bubbles would get between a long
    edge and its bulge, after which that edge could never be split.
    """
    outline = field.outline
    rows = np.arange(len(field.outline.points), len(field.xy))
    spaced = spaced_outline(field)
    sizes = tensors.exp(field.size[: len(outline.points)].astype(float))
    long = edge_stretch(outline.points, outline.segments, sizes) > LONGEST_ON_CURVES
    too_long = outline.owner[long & (bulges(outline, sizes) > LOOSEST_BULGE)]
    chains = np.r_[field.shape.twins[:, :2].ravel(), too_long]
    if not len(chains):
        return outline, field.cells, rows
    old = ~np.isin(outline.chain, chains)
    new = np.isin(spaced.chain, chains)
    outline = Outline(
        outline.chains, np.r_[outline.chain[old], spaced.chain[new]], np.r_[outline.along[old], spaced.along[new]]
    ).untangled()
    rows = rows[~outline.in_bulges(field.xy[rows])]
    xy = np.r_[outline.points, field.xy[rows]]
    cells, labels, _ = triangulate(xy, outline.segments, field.shape.sides[outline.owner])
    used, cells = np.unique(cells[labels != OUTSIDE], return_inverse=True)
    return outline, cells.reshape(-1, 3), rows[used[len(outline.points) :] - len(outline.points)]
