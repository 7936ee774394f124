"""A straight edge can follow a curved wall only if it bulges by less than the cells there are thick."""

import numpy as np

from .. import tensors
from ..arrays import Array, dot
from ..geometry.plane.chains import Chains, Outline

MOST_BULGE = 0.12  # of an edge of the target length, over the size across it
EASING = 0.05  # thickness that a unit of distance from the curve counts as: a faster change unsettles the wall
ALIGNED = 0.2  # radians between an ellipse and a curve
WALL_TURN = 0.01  # radians between the samples of a curve


def bulges(outline: Outline, sizes: Array) -> Array:
    """Each segment's, over the least size at its ends. `sizes` holds metric^(-1/2) at the outline's points."""
    return np.abs(outline.deviations) / tensors.eigen(sizes)[1][outline.segments].min(axis=1)


class Bends:
    def __init__(self, chains: Chains) -> None:
        from scipy.spatial import cKDTree

        outline = chains.flatten(WALL_TURN)
        bent = outline.deviations != 0
        a, b = outline.points[outline.segments[bent].T]
        self.tree = cKDTree(outline.middles[bent])
        self.normals = (b - a)[:, ::-1] * (-1, 1) / outline.lengths[bent, None]
        self.radii = outline.lengths[bent] ** 2 / (8 * np.abs(outline.deviations[bent]))

    def followed(self, metrics: Array, points: Array, thinning: float = 1.0) -> Array:
        """With the ellipses that lie along a curve shortened, to suit cells that are thinner by this factor."""
        if not len(self.radii):
            return metrics
        near = self.tree.query(points, eps=0.1)[1]
        normals = self.normals[near]
        across, along, angle = tensors.eigen(metrics)
        distance = np.abs(dot(points - self.tree.data[near], normals))
        least = 1 / (8 * MOST_BULGE * self.radii[near] * (across**-0.5 / thinning + EASING * distance))
        lies_along = np.abs(dot(np.c_[np.cos(angle), np.sin(angle)], normals)) > np.cos(ALIGNED)
        shortened = tensors.compose(across, np.minimum(least, across), angle)
        return np.where((lies_along & (along < least))[:, None], shortened, metrics)
