"""`generate` and `resume`, which wire the field, the backend, the method and the checkpoint together."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from ..backends import BACKENDS, Backend, choose_backend
from ..errors import InputError, one_of, whole
from ..files import as_path
from ..geometry import DomainLike, Solid, Surface, as_domain
from ..hints import PathLike, Progress, TensorLike
from ..mesh import Mesh
from ..mesh.mesh import check_in_plane
from ..packing.plane import planning
from ..packing.plane.completing import completed
from ..packing.plane.layers.stacks import Stacks
from ..packing.plane.method import pack
from ..packing.plane.method import seed as seed_bubbles
from ..packing.plane.metric_planning import MetricPlanner
from ..packing.plane.workspace import Workspace
from ..packing.state import Options, PlaneState
from ..packing.timing import Clock
from ..sizing import Layers, Metric
from ..sizing.field import SizeField
from ..sizing.sources import SizeLike
from . import space
from .wishes import check_crystal, check_no_min_size, checked_grade, refinement_for, size_and_layers, size_or_metric

if TYPE_CHECKING:
    from ..storage.checkpoint import Checkpointer


def generate(
    domain: DomainLike | Surface | Solid,
    size: SizeLike | None = None,
    *,
    nodes: float | None = None,
    metric: Metric | TensorLike | None = None,
    triangles: float | None = None,
    layers: Layers | Sequence[Layers] = (),
    grade: float | None = None,
    min_size: float | None = None,
    repair: bool = False,
    backend: str = "auto",
    seed: int = 0,
    start: str | Mesh = "crystal",
    crystal: str = "bcc",
    finish: bool = True,
    max_iterations: int = 50,
    threads: int | None = None,
    device: int | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: int = 1,
    keep_iterations: bool = False,
    progress: Progress | None = None,
) -> Mesh:
    """Mesh a domain or a shapely geometry with triangles, a solid with tetrahedra, or a solid's `surface()`.

    size: a number, a formula, f(x, y) or f(x, y, z) on arrays, a `gpubpm.sizing` field, or a dict of those by region.
    nodes: a node count to meet, in place of a size. With neither, the size suits the shape.
    metric: a tensor field in place of a size, as `gpubpm.sizing.Metric` takes; `triangles` scales it to a count.
    layers: wall layers. A list of sizes may hold them too.
    grade: the size's largest slope: 0.25 by default, and unlimited for a metric.
    min_size: in a solid or on a surface, the least size that any rule may ask for.
    repair: accept a shapely geometry that crosses itself, or close a solid whose inside is unclear.
    start: "crystal", "random" (with finish=False, the paper's plain method), or an earlier mesh to repack.
    crystal: in a solid, "bcc", which is superconvergent, or "z", which has rounder cells.
    threads, device: how many threads `cpu` uses, and which GPU `cuda` does.
    checkpoint: an HDF5 file, written every `checkpoint_every` outer iterations; `keep_iterations` keeps each in it.
    progress: called with the name of each stage as it begins.
    """
    previous = start if isinstance(start, Mesh) else None
    options = Options(seed, "crystal" if isinstance(start, Mesh) else start, finish, max_iterations, crystal)
    one_of(backend, "backend", ("auto", *BACKENDS))
    slope = checked_grade(grade)
    size, layers = size_and_layers(size, layers)
    count = None if nodes is None else whole(nodes, "nodes", 3)
    stacks = None
    clock = Clock(progress)

    def choose(count: float) -> Backend:
        return choose_backend(backend, count, threads, device)

    check_crystal(crystal, isinstance(domain, Solid))
    if isinstance(domain, Surface | Solid):
        space.check_options(size, nodes, metric=metric, triangles=triangles, layers=layers or None, start=previous)
        with _checkpointer(checkpoint, checkpoint_every, keep_iterations) as saver:
            work = space.fill if isinstance(domain, Solid) else space.cover
            body = replace(domain.body, repair=domain.body.repair or bool(repair))
            rules = refinement_for(domain, grade, min_size)
            return work(body, space.Request(size, count, rules, options, choose, clock, saver))

    check_no_min_size(min_size)
    domain = as_domain(domain, repair)
    if previous is not None:
        check_in_plane(previous, "repacking")
    size, metric = size_or_metric(domain, size, metric, nodes, triangles)
    if layers and metric is not None:
        raise InputError("layers go with a size or a node count; a metric stretches the cells at a wall by itself")
    with _checkpointer(checkpoint, checkpoint_every, keep_iterations) as saver:
        with clock.stage("sizing"):
            if metric is not None:
                count = None if triangles is None else whole(triangles, "triangles", 2)
                field = MetricPlanner(domain, grade, options, choose).field(metric, count, previous)
            elif layers and count:
                field, stacks = planning.layered_field_for_count(domain, count, slope, layers, options, choose)
            elif layers:
                field, stacks = planning.field_with_layers(domain, size, slope, layers)
            elif count:
                field, made = planning.field_for_count(domain, count, slope, options, choose)
                if made is not None and saver is None:
                    made.report["seconds"]["sizing"] = clock.elapsed - sum(made.report["seconds"].values())
                    return completed(made)
            else:
                field = planning.field_for_size(domain, size, slope)
        previous = previous if nodes is None else None
        return _run(field, stacks, choose, lambda work: seed_bubbles(work, options, previous), clock, saver)


def resume(
    checkpoint: PathLike,
    *,
    backend: str | None = None,
    threads: int | None = None,
    device: int | None = None,
    progress: Progress | None = None,
) -> Mesh:
    """Go on from a checkpoint, by default on the backend that wrote it if that works here.

    A finished run gives its mesh. So does one in parts, if it fits; `resume_parts` leaves it on disk.
    """
    from ..storage.checkpoint import Checkpointer, StoredPlane, load_run
    from ..storage.parts.folder import Folder
    from ..storage.parts.reading import is_in_parts, load_mesh

    if Folder(as_path(checkpoint)).has_plan:
        from .parts import resume_parts

        resume_parts(checkpoint, backend=backend, threads=threads, device=device, progress=progress)
    if is_in_parts(checkpoint):
        return load_mesh(checkpoint)
    stored = load_run(checkpoint)
    if isinstance(stored, Mesh):
        return stored

    def choose(count: float) -> Backend:
        if backend is None:
            with suppress(InputError):
                return choose_backend(stored.backend, count, threads, device)
        return choose_backend(backend or "auto", count, threads, device)

    with Checkpointer(checkpoint, stored.every, stored.keep, stored.kept) as saver:
        if not isinstance(stored, StoredPlane):
            return space.resume(stored, choose, Clock(progress), saver)
        return _run(stored.field, stored.stacks, choose, stored.restore, Clock(progress), saver)


def _run(
    field: SizeField,
    stacks: Stacks | None,
    choose: planning.Choose,
    begin: Callable[[Workspace], PlaneState],
    clock: Clock,
    saver: "Checkpointer | None",
) -> Mesh:
    backend = choose(field.node_estimate())

    def observe(state: PlaneState) -> None:
        if saver is not None:
            with clock.stage("saving"):
                saver.observe(state, stacks)

    with backend.active():
        with clock.stage("seeding"):
            state = begin(Workspace(backend, field))
        observe(state)
        mesh = pack(state, clock, observe, lambda made: completed(made, stacks))
        if saver is not None:
            with clock.stage("saving"):
                saver.finish(mesh, backend)
    return mesh


def _checkpointer(path: PathLike | None, every: int, keep: bool) -> AbstractContextManager["Checkpointer | None"]:
    if path is None:
        return nullcontext()
    from ..storage.checkpoint import Checkpointer

    return Checkpointer(path, whole(every, "checkpoint_every", 1), bool(keep))
