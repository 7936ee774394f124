"""From what the user asks for to the field that is packed. A count, or a metric, takes trial meshes."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, norm, sides_of
from ..backends import Backend
from ..errors import InputError, MeshWarning, warn
from ..geometry import Domain
from ..geometry.chains import Outline
from ..limits import check_node_count
from ..mesh import Mesh
from ..mesh.locate import Locator
from ..mesh.quality import in_unit_frame
from ..sizing import Layers, Metric, tensors
from ..sizing.bends import Bends
from ..sizing.field import CELL_AREA, SizeField
from ..sizing.gaps import warn_of_costly_details
from ..sizing.metric import MAX_ASPECT
from ..sizing.sampling import LARGEST, SMALLEST, Sampling, sample
from ..sizing.sources import TURN, bind, uniform
from . import ellipses
from .assemble import assemble
from .bubbles import Workspace
from .layers.stacks import FRONT, Stacks, stack_layers
from .method import pack, seed
from .state import Options
from .timing import Clock

DEFAULT_NODES = 4000
DEFAULT_GRADE = 0.25
COUNT_TOLERANCE = 0.015
WHOLE_TRIALS_UP_TO = 50_000  # nodes; in a larger mesh the loops change the seeded count by far less than the tolerance
LAYERED_TRIALS = 10
MOST_SAMPLINGS = 12
FARTHEST_REACH, FARTHEST_NODAL_REACH = 32, 200  # sizes in one edge of the mesh that a metric is packed from
FIRST_SAMPLES = 1000  # nodes of the uniform mesh on which a metric is first looked at

Choose = Callable[[float], Backend]  # a backend for a job of this many nodes


def size_for(domain: Domain, nodes: float) -> float:
    return float(np.sqrt(domain.area / (2 * CELL_AREA * nodes)))


def field_for_size(domain: Domain, size: Any, grade: float) -> SizeField:
    wanted = bind(size_for(domain, DEFAULT_NODES) if size is None else size, domain)
    sampling = sample(domain, wanted, grade)
    points = sampling.field.frame.world(sampling.field.xy)
    if wanted.opaque and all(np.isinf(wanted.at(some)).all() for some in (points[:1], points)):
        raise InputError("the size must be finite, but it is infinite all over the domain")
    if wanted.turn == TURN:
        warn_of_costly_details(sampling.field, sampling.asked_nodes)
    return sampling.field


def field_with_layers(domain: Domain, size: Any, grade: float, layers: Sequence[Layers]) -> tuple[SizeField, Stacks]:
    """The size spaces the walls' nodes; the field is that of the core, which the layers leave."""
    wanted = bind(size_for(domain, DEFAULT_NODES) if size is None else size, domain)
    whole = sample(domain, wanted, grade, cut_tips=False)
    if wanted.turn == TURN:
        warn_of_costly_details(whole.field, whole.asked_nodes)
    stacks, core = stack_layers(whole.field, layers)
    return sample(core, wanted, grade).field, stacks


def layered_field_for_count(
    domain: Domain, nodes: int, grade: float, layers: Sequence[Layers], options: Options, choose: Choose
) -> tuple[SizeField, Stacks]:
    """The layers' nodes go with 1 / size and the core's with its square, so each trial solves a quadratic."""
    check_node_count(nodes)
    size, tried = size_for(domain, nodes), []
    for _ in range(LAYERED_TRIALS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MeshWarning)
            field, stacks = field_with_layers(domain, size, grade, layers)
        core = _trial(field, options, choose(nodes), nodes <= WHOLE_TRIALS_UP_TO)[0]
        lining = max(len(np.unique(stacks.cells)) - int((stacks.sources == FRONT).sum()), 0)
        tried.append((abs(core + lining - nodes), core + lining, size))
        if tried[-1][0] <= COUNT_TOLERANCE * nodes:
            break
        size *= (lining + np.sqrt(lining**2 + 4 * core * nodes)) / (2 * nodes)
    miss, count, size = min(tried)
    if miss > 0.02 * nodes:
        warn(f"the mesh has about {count:,} nodes, not {nodes:,}: none nearer was found with these layers")
    return field_with_layers(domain, size, grade, layers)


def field_for_count(
    domain: Domain, nodes: int, grade: float, options: Options, choose: Choose
) -> tuple[SizeField, Mesh | None]:
    """The uniform size that gives this many nodes. Also returns the mesh, if a trial has made it."""
    check_node_count(nodes)
    size = size_for(domain, nodes)
    for _ in range(3):  # features take nodes, so the size grows, and they reach further than was sampled
        sampling = sample(domain, uniform(size), grade)
        size, before = sampling.size_for(nodes) * sampling.field.frame.scale, size
        if size < 1.25 * before:
            break
    backend = choose(nodes)
    size, low, high = sampling.size_for(nodes), 0.0, np.inf
    best: tuple[float, SizeField, Mesh | None] = (np.inf, sampling.field, None)
    for trial in range(8 if nodes > 1000 else 30):
        field = sampling.at_size(size)
        count, mesh = _trial(field, options, backend, nodes <= WHOLE_TRIALS_UP_TO)
        best = min(best, (count - nodes, field, mesh), key=lambda found: abs(found[0]))
        spent = count > nodes and size >= min(LARGEST, sampling.ceiling.max())
        if abs(best[0]) <= COUNT_TOLERANCE * nodes * (1 if mesh else 0.5) or spent:
            break
        low, high = (size, high) if count > nodes else (low, size)
        size = sampling.size_for(field.node_estimate() * nodes / count)
        if not low < size < high:  # the count moves in steps: look between them, and then around
            size = float(
                np.sqrt(low * high)
                if 1.004 * low < high < np.inf and low
                else size * (1 + 0.002 * trial * (-1) ** trial)
            )
            low, high = (low, high) if 1.004 * low < high else (0.0, np.inf)
    if abs(best[0]) > 0.02 * nodes:
        reason = (
            "the outline needs that many; a tolerance or a larger grade would lower it"
            if best[0] > 0
            else "none nearer was found"
        )
        warn(f"the mesh has about {nodes + best[0]:,.0f} nodes, not {nodes:,}: {reason}")
    return best[1], best[2] if best[2] is None or best[2].report["converged"] else None


def _trial(field: SizeField, options: Options, backend: Backend, whole: bool) -> tuple[int, Mesh | None]:
    with backend.active(), warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)
        clock = Clock()
        with clock.stage("seeding"):
            state = seed(Workspace(backend, field), options)
        if not whole:
            return state.population, None
        mesh = pack(state, clock, lambda state: None)
    return len(mesh.points), mesh


def _within_reach(field: SizeField, reach: float) -> SizeField:
    """With no edge of its own mesh over `reach` sizes long. From further off, splitting makes slivers without end."""
    edges, sizes = sides_of(field.cells), tensors.exp(field.size.astype(float))
    offsets, stretch = field.xy[edges[:, 1]] - field.xy[edges[:, 0]], np.zeros(len(field.xy))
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
        self.domain, self.grade, self.options, self.choose = domain, grade, options, choose
        # What the outline allows, whatever the metric.
        self.features: Sampling = sample(domain, uniform(1e3 * size_for(domain, 1)), 0.5, cut_tips=False)
        base = self.features.field
        self._locator, self._bends = Locator(base.xy, base.cells, base.across), Bends(base.outline.chains)

    def uniform_mesh(self, nodes: float = FIRST_SAMPLES) -> Mesh:
        field = sample(self.domain, uniform(size_for(self.domain, nodes)), 0.5, cut_tips=False).field
        mesh = _trial(field, Options(self.options.seed, max_iterations=1, finish=False), self.choose(nodes), True)[1]
        assert mesh is not None
        return mesh

    def owns(self, mesh: Mesh | None) -> bool:
        return mesh is not None and mesh._domain is self.domain and mesh._outline is not None

    def field(self, metric: Metric, triangles: float | None, start: Mesh | None = None) -> SizeField:
        """Sample on finer and finer meshes, each made from the last, so that the final samples resolve the metric."""
        mesh = start if start is not None and self.owns(start) else None
        if metric._nodal and self.owns(metric._nodal[0]):
            field, mesh = self.field_on(*metric._nodal, triangles), metric._nodal[0]
            if _within_reach(field, FARTHEST_NODAL_REACH) is field:
                return field
        mesh, previous = mesh or self.uniform_mesh(), 0.0
        for _ in range(MOST_SAMPLINGS):
            values = metric._at(mesh.points)
            field = self.field_on(mesh, values, triangles)
            count = field.triangle_estimate()
            total = count if triangles is None else self.field_on(mesh, values, None, check=False).triangle_estimate()
            step = field if count < 8 * len(mesh.cells) else self._coarser(field)
            step = _within_reach(step, FARTHEST_REACH)
            if step is field and len(mesh.cells) > 0.8 * count and abs(total - previous) < 0.05 * total:
                break
            mesh, previous = self.rough_mesh(step), total
        return field

    def _coarser(self, field: SizeField) -> SizeField:
        """A quarter of the triangles. Curves keep their spacing, which is hard to refine once the cells are thin."""
        metrics = tensors.exp(-2 * field.size.astype(float))
        coarse = tensors.bounded(metrics / 4, SMALLEST, self._largest(field.xy), MAX_ASPECT)
        coarse = self._bends.followed(coarse, field.xy, thinning=2)
        return replace(field, size=(-0.5 * tensors.log(coarse)).astype(np.float32))

    def _largest(self, xy: Array) -> Array:
        base, (cell, weights) = self.features.field, self._locator.nearest(xy)
        return (base.size[base.cells[cell]] * weights).sum(axis=1)

    def field_on(self, mesh: Mesh, metrics: Array, triangles: float | None, check: bool = True) -> SizeField:
        """The field of these nodal metrics, within the outline's limits, and scaled to a count if given."""
        assert mesh._outline is not None
        base, (chain, along, on_outline) = self.features.field, mesh._outline
        order = np.r_[on_outline, np.delete(np.arange(len(mesh.points)), on_outline)]
        outline = Outline(base.outline.chains, chain, along)
        xy, cells = (
            np.r_[outline.points, base.frame.unit(mesh.points[order[len(on_outline) :]])],
            np.argsort(order)[mesh.cells],
        )
        largest = self._largest(xy)
        metrics, scale = metrics[order] * base.frame.scale**2, 1.0
        field = SizeField(self.domain, base.shape, base.frame, outline, xy, cells.astype(np.int32), base.size)
        for _ in range(12):
            limited = self._bends.followed(tensors.bounded(metrics * scale, SMALLEST, largest, MAX_ASPECT), xy)
            if self.grade is not None:
                sides = sides_of(cells)
                limited = tensors.graded(
                    limited, xy, np.r_[sides[sides[:, 0] < sides[:, 1]], outline.segments], self.grade
                )
            field = replace(field, size=(-0.5 * tensors.log(limited)).astype(np.float32))
            if triangles is None or abs(field.triangle_estimate() / triangles - 1) < 0.002:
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
            return assemble(state.work, ellipses.connected(state))
