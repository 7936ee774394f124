"""From a metric to the field that is packed: it is sampled on finer and finer trial meshes."""

from dataclasses import replace

import numpy as np

from ... import tensors
from ...arrays import Array, norm, sides_of
from ...backends import Choose
from ...geometry import Domain
from ...geometry.plane.chains import Outline
from ...limits import check_node_count
from ...mesh import Mesh
from ...mesh.locate import Locator
from ...mesh.quality import in_unit_frame
from ...sizing import Metric
from ...sizing.bends import Bends
from ...sizing.field import CELL_AREA, MetricField, SizeField
from ...sizing.metric import MAX_ASPECT
from ...sizing.sampling import Sampling, sample
from ...sizing.sampling.target import SMALLEST
from ...sizing.target_size import uniform
from ..options import Options
from . import ellipses
from .assemble import assemble
from .planning import plane_trial, size_for
from .workspace import Workspace

FIRST_SAMPLES = 1000  # nodes of the uniform mesh on which a metric is first looked at
MOST_SAMPLINGS = 12
FARTHEST_REACH, FARTHEST_NODAL_REACH = 32, 200  # sizes in one edge of the mesh that a metric is packed from
OUTLINE_GRADE = 0.5  # of the sizes that the outline allows; ellipses follow a steeper one than circles do
MOST_GROWTH = 8  # of the triangles, from one trial to the next
ENOUGH_SAMPLES = 0.8  # a trial with this share of the triangles is the last,
SETTLED = 0.05  # if its count has changed by no more than this
MOST_SCALINGS = 12  # to meet a count within the bounds
SCALING_TOLERANCE = 0.002


def _within_reach(field: SizeField, reach: float) -> SizeField:
    """With no edge of its own mesh over `reach` sizes long. From further off, splitting makes slivers without end."""
    edges = sides_of(field.cells)
    sizes = tensors.exp(field.size.astype(float))
    offsets = field.xy[edges[:, 1]] - field.xy[edges[:, 0]]
    stretch = np.zeros(len(field.xy))
    for end in edges.T:
        np.maximum.at(stretch, end, norm(in_unit_frame(offsets, sizes[end])))
    if stretch.max() <= reach:
        return field
    long, short, angle = tensors.eigen(field.size.astype(float))
    least = short + np.log(stretch / reach)
    return replace(
        field, size=tensors.compose(np.maximum(long, least), np.maximum(short, least), angle).astype(np.float32)
    )


class MetricPlanner:
    """Samples metrics on meshes of one domain."""

    def __init__(self, domain: Domain, grade: float | None, options: Options, choose: Choose) -> None:
        self.domain = domain
        self.grade = grade
        self.options = options
        self.choose = choose
        # What the outline allows, whatever the metric.
        self.features: Sampling = sample(domain, uniform(1e3 * size_for(domain, 1)), OUTLINE_GRADE, cut_tips=False)
        base = self.features.field
        self._locator = Locator(base.xy, base.cells, base.across)
        self._bends = Bends(base.outline.chains)

    def uniform_mesh(self, nodes: float = FIRST_SAMPLES) -> Mesh:
        field = sample(self.domain, uniform(size_for(self.domain, nodes)), OUTLINE_GRADE, cut_tips=False).field
        options = Options(self.options.seed, max_iterations=1, finish=False)
        mesh = plane_trial(self.choose(nodes), field, options).mesh
        assert mesh is not None
        return mesh

    def owns(self, mesh: Mesh | None) -> bool:
        return mesh is not None and mesh.origin.domain is self.domain and mesh.origin.outline is not None

    def field(self, metric: Metric, triangles: float | None, start: Mesh | None = None) -> SizeField:
        """Sample on finer and finer meshes, each made from the last, so that the final samples resolve the metric."""
        mesh = start if start is not None and self.owns(start) else None
        if metric.nodal and self.owns(metric.nodal[0]):
            field = self.field_on(*metric.nodal, triangles)
            mesh = metric.nodal[0]
            if _within_reach(field, FARTHEST_NODAL_REACH) is field:
                return field
        mesh = mesh or self.uniform_mesh()
        previous = 0.0
        for _ in range(MOST_SAMPLINGS):
            values = metric.at(mesh.points)
            field = self.field_on(mesh, values, triangles)
            count = field.triangle_estimate()
            total = count if triangles is None else self.field_on(mesh, values, None, check=False).triangle_estimate()
            step = field if count < MOST_GROWTH * len(mesh.cells) else self._coarser(field)
            step = _within_reach(step, FARTHEST_REACH)
            if step is field and len(mesh.cells) > ENOUGH_SAMPLES * count and abs(total - previous) < SETTLED * total:
                break
            mesh = self.rough_mesh(step)
            previous = total
        return field

    def _coarser(self, field: SizeField) -> SizeField:
        """A quarter of the triangles. Curves keep their spacing, which is hard to refine once the cells are thin."""
        metrics = tensors.exp(-2 * field.size.astype(float))
        coarse = tensors.bounded(metrics / 4, SMALLEST, self._largest(field.xy), MAX_ASPECT)
        coarse = self._bends.followed(coarse, field.xy, thinning=2)
        return replace(field, size=(-0.5 * tensors.log(coarse)).astype(np.float32))

    def _largest(self, xy: Array) -> Array:
        base = self.features.field
        cell, weights = self._locator.nearest(xy)
        return (base.size[base.cells[cell]] * weights).sum(axis=1)

    def field_on(self, mesh: Mesh, metrics: Array, triangles: float | None, check: bool = True) -> SizeField:
        """The field of these nodal metrics, within the outline's limits, and scaled to a count if given."""
        assert mesh.origin.outline is not None
        base = self.features.field
        chain, along, on_outline = mesh.origin.outline
        order = np.r_[on_outline, np.delete(np.arange(len(mesh.points)), on_outline)]
        outline = Outline(base.outline.chains, chain, along)
        xy = np.r_[outline.points, base.normalisation.unit(mesh.points[order[len(on_outline) :]])]
        cells = np.argsort(order)[mesh.cells]
        largest = self._largest(xy)
        metrics = metrics[order] * base.normalisation.scale**2
        scale = 1.0
        field = MetricField(self.domain, base.shape, base.normalisation, outline, xy, cells.astype(np.int32), base.size)
        for _ in range(MOST_SCALINGS):
            limited = self._bends.followed(tensors.bounded(metrics * scale, SMALLEST, largest, MAX_ASPECT), xy)
            if self.grade is not None:
                sides = sides_of(cells)
                limited = tensors.graded(
                    limited, xy, np.r_[sides[sides[:, 0] < sides[:, 1]], outline.segments], self.grade
                )
            field = replace(field, size=(-0.5 * tensors.log(limited)).astype(np.float32))
            if triangles is None or abs(field.triangle_estimate() / triangles - 1) < SCALING_TOLERANCE:
                break
            if scale == 1.0:  # start from the count that holds without bounds, which may hide a tiny metric
                scale = (
                    triangles
                    * CELL_AREA
                    / float(field.areas @ np.sqrt(tensors.determinant(metrics))[cells].mean(axis=1))
                )
            else:
                scale *= triangles / field.triangle_estimate()
        if check:
            check_node_count(field.node_estimate())
        return field

    def rough_mesh(self, field: SizeField) -> Mesh:
        """One outer iteration, with no finishing."""
        backend = self.choose(field.node_estimate())
        with backend.active():
            state = ellipses.seed(Workspace(backend, field), self.options)
            ellipses.iterate(state)
            return assemble(state.work, ellipses.connect(state), state.implicit_nodes)
