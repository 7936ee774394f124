"""The sampled field that kernels read: sizes, or metrics, at the nodes of a background triangulation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tensors
from ..arrays import Array, find, pair_keys, sides_of, signed_areas
from ..geometry import Domain
from ..geometry.normalisation import Normalisation
from ..geometry.plane.chains import Outline
from ..geometry.plane.tips import Blunted
from ..mesh.quality import edge_stretch

CELL_AREA = np.sqrt(3) / 4  # of an equilateral triangle with unit sides


@dataclass(frozen=True, eq=False)
class SizeField:
    domain: Domain
    shape: Blunted
    normalisation: Normalisation
    outline: Outline  # in unit coordinates, as are the rest
    xy: Array  # (n, 2): the outline's points, then interior ones
    cells: Array  # (m, 3)
    size: Array  # (n) float32

    @cached_property
    def across(self) -> Array:
        """(m, 3): the cell beyond each side, or -1."""
        sides = sides_of(self.cells)
        return (find(pair_keys(sides), pair_keys(sides[:, ::-1])) // 3).reshape(-1, 3).astype(np.int32)

    @cached_property
    def hint_of_node(self) -> Array:
        hint = np.zeros(len(self.xy), np.int32)
        hint[self.cells.ravel()] = np.repeat(np.arange(len(self.cells)), 3)
        return hint

    @cached_property
    def hint_of_segment(self) -> Array:
        near = np.flatnonzero((self.cells < len(self.outline.points)).sum(axis=1) >= 2)
        segments = self.outline.segments
        found = find(pair_keys(sides_of(self.cells[near])), pair_keys(np.stack([segments, segments[:, ::-1]])))
        return near[found.max(axis=0) // 3].astype(np.int32)

    @cached_property
    def areas(self) -> Array:
        return signed_areas(self.xy, self.cells)

    def _mean_sizes(self) -> Array:
        return self.size.astype(float)

    def _densities(self, a: Array, b: Array, c: Array) -> float:
        """The integral of 1 / size^2, to second order, in a form that also holds on a sliver from a tiny side."""
        return float(self.areas @ (1 / np.sqrt(a * b * c * (a + b + c) / 3)))

    def triangle_estimate(self, size: Array | None = None) -> float:
        """How many triangles a mesh of these sizes, or of the field's own, has."""
        return self._densities(*(self._mean_sizes() if size is None else size)[self.cells.T]) / CELL_AREA

    def node_estimate(self, size: Array | None = None) -> float:
        size = self._mean_sizes() if size is None else size
        on_outline = float(self.outline.lengths @ (2 / size[self.outline.segments].sum(axis=1)))
        return (self.triangle_estimate(size) + on_outline) / 2

    def _growths(self) -> Array:
        a, b = self.size[self.outline.segments.T].astype(float)
        return np.where(a == b, 1e-12, np.log(b / a))

    def outline_steps(self) -> Array:
        """The length of each segment of the outline, in sizes."""
        fine = self.outline
        growth = self._growths()
        arcs = fine.lengths + 8 / 3 * fine.deviations**2 / fine.lengths
        return arcs / self.size[fine.segments[:, 0]].astype(float) * growth / np.expm1(growth)

    def fractions(self, segment: Array, share: Array) -> Array:
        """How far along segments a share of their steps reaches. Steps grow geometrically where the size is linear."""
        growth = self._growths()[segment]
        return np.expm1(share * growth) / np.expm1(growth)


class MetricField(SizeField):
    """`size` is (n, 3): the xx, xy and yy of log(metric^(-1/2)), which is what is interpolated."""

    def _mean_sizes(self) -> Array:
        return np.exp((self.size[:, 0].astype(float) + self.size[:, 2]) / 2)

    def _densities(self, a: Array, b: Array, c: Array) -> float:
        return float(self.areas @ (1 / (a * b) + 1 / (b * c) + 1 / (c * a))) / 3

    def outline_steps(self) -> Array:
        fine = self.outline
        return edge_stretch(fine.points, fine.segments, tensors.exp(self.size[: len(fine.points)].astype(float)))

    def fractions(self, segment: Array, share: Array) -> Array:
        return share
