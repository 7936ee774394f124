"""`generate_parts` and `resume_parts`: meshes that no process holds whole."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..backends import BACKENDS, GPU_PAYS_FROM, Backend, choose_backend
from ..errors import InputError, one_of, warn, whole
from ..files import Outputs, as_path, check_target
from ..geometry import Domain, DomainLike, Solid, Surface, as_domain
from ..geometry.space.body import Body
from ..hints import PathLike, Progress
from ..limits import MAX_PARTS, divided
from ..mesh import Quality
from ..packing.plane import planning
from ..packing.solid import planning as ball_planning
from ..packing.solid.counting import sizing_for_count
from ..packing.state import Options
from ..packing.timing import Clock
from ..parallel.communicator import Comm, Communicator, communicator_of
from ..parallel.hosts import Hosts, check_disk
from ..parallel.launcher import unconnected_tasks
from ..parallel.running import Run, claimed
from ..parallel.xdmf import XDMF, write_xdmf
from ..sizing.field import SizeField
from ..sizing.sources import SizeLike
from ..storage import HDF5
from ..storage.hdf5 import open_tree
from ..storage.parts.folder import Folder, joining_beside
from ..storage.parts.plan import load_plan
from ..storage.parts.reading import StoredParts, is_in_parts
from . import generate, space
from .wishes import check_crystal, check_no_min_size, checked_grade, refinement_for, size_and_layers, size_or_metric

FEWEST_NODES = 30  # of a part
# Parts recover faces by a conforming Delaunay, which needs a size near the thickness of a wall.
_IN_PARTS: dict[str, Any] = {"wall_size": 1.5, "wall_floor": 0.2, "thinnest_wall": 0.0}
_NOT_YET = {
    "metric": "a metric",
    "triangles": "a metric",
    "layers": "wall layers",
    "start": "another start than the crystal",
    "finish": "no finishing",
    "max_iterations": "a cap on the iterations",
    "checkpoint": "a checkpoint apart from the joining file",
    "checkpoint_every": "spaced checkpoints",
    "keep_iterations": "kept iterations",
}


def generate_parts(
    domain: DomainLike | Solid,
    size: SizeLike | None,
    path: PathLike,
    *,
    parts: int | None = None,
    comm: Comm | None = None,
    nodes: float | None = None,
    grade: float | None = None,
    min_size: float | None = None,
    repair: bool = False,
    backend: str = "auto",
    seed: int = 0,
    crystal: str = "bcc",
    threads: int | None = None,
    device: int | None = None,
    progress: Progress | None = None,
    **refused: object,
) -> Quality:
    """Mesh a domain or a solid in parts, straight to disk. Returns the counts and the quality of the whole.

    path: the HDF5 file that joins the parts, which lie in the folder PATH.parts. NAME.xdmf writes XDMF as well,
    and NAME.xdmf.vtkhdf joins them.
    parts: how many; by default, one for each rank. The mesh depends on this, and not on the ranks.
    comm: an mpi4py communicator, all of whose ranks must make the call. By default, all that mpiexec started.
    threads, device: by default, the ranks on a host share out its cores and its cards.
    progress: called on rank 0 with each stage, and as in "finishing 3/16" with each step.
    The rest is as for `generate`, whose other options are refused.
    """
    with _working_on(comm) as communicator:
        joining = _joining_path(path)
        options = Options(seed, crystal=crystal)
        slope = checked_grade(grade)
        one_of(backend, "backend", ("auto", *BACKENDS))
        check_crystal(crystal, isinstance(domain, Solid))
        size, layers = size_and_layers(size, ())
        _check_possible(domain, refused | ({"layers": layers} if layers else {}))
        count = None if nodes is None else whole(nodes, "nodes", 3)
        clock = Clock(None if communicator.rank else progress)
        hosts = Hosts(communicator, communicator.size if parts is None else whole(parts, "parts", 1, MAX_PARTS))

        def choose(estimate: float) -> Backend:
            return hosts.backend(backend, estimate, threads, device)

        def parts_for(estimate: float, dimension: int) -> int:
            communicator.first(lambda: check_disk(joining.resolve().parent, estimate, dimension))
            return _checked_parts(parts, communicator, estimate)

        with divided(hosts.parts, hosts.most_ranks), claimed(communicator, joining) as folder:
            run = Run(communicator, folder, clock)
            if isinstance(domain, Solid):
                space.check_options(size, nodes)
                rules = replace(refinement_for(domain, grade, min_size), **_IN_PARTS)
                body = replace(domain.body, repair=domain.body.repair or bool(repair))
                plan = _plan_for(body, space.Request(size, count, rules, options, choose, clock))
                with (chosen := choose(plan.field.load())).active():
                    quality = run.in_solid(chosen, plan, parts_for(plan.field.node_estimate, 3), options)
            else:
                check_no_min_size(min_size)
                with clock.stage("sizing"):
                    field = _field_for(as_domain(domain, repair), size, count, slope)
                with (chosen := choose(field.node_estimate())).active():
                    quality = run.in_plane(chosen, field, parts_for(field.node_estimate(), 2), options)
        if count is not None:
            planning.warn_of_missed_count(quality.nodes, count, "in parts, the size is estimated with no trial mesh")
        if as_path(path).suffix.lower() in XDMF:
            with clock.stage("exporting"):
                communicator.first(lambda: _export(joining, as_path(path)))
        return quality


def resume_parts(
    path: PathLike,
    *,
    comm: Comm | None = None,
    backend: str | None = None,
    threads: int | None = None,
    device: int | None = None,
    progress: Progress | None = None,
) -> Quality:
    """Finish a run in parts, with any number of ranks, to the bytes of an unbroken one. `path` is its joining file."""
    with _working_on(comm) as communicator:
        path = as_path(path)
        if not communicator.first(lambda: is_in_parts(path)):
            raise InputError(f"{path}: no run in parts has left a checkpoint there; if one was stopped, start it again")
        if not communicator.first(lambda: Folder(path).has_plan):
            with open_tree(path) as reader:
                return Quality(reader.json("mesh/quality"))
        with claimed(communicator, path) as folder:
            with open_tree(folder.plan) as reader:
                report = reader.json("report")
                run = str(reader.json("run")[0])
                parts = whole(report["parts"], "parts", 1)
                load = float(report["load"])
                wrote = str(report["backend"])
            hosts = Hosts(communicator, parts)
            with divided(parts, hosts.most_ranks):
                with open_tree(folder.plan) as reader:
                    restore = load_plan(reader)
                chosen = _backend_to_resume(hosts, backend, wrote, load, threads, device)
                with chosen.active():
                    return Run(
                        communicator, folder, Clock(None if communicator.rank else progress), resumed=True
                    ).go_on(restore(chosen), run)


@contextmanager
def _working_on(comm: Comm | None) -> Iterator[Communicator]:
    """NumPy's own threads would spin on other ranks' cores, and their number could change a sum."""
    with communicator_of(comm) as communicator, threadpool_limits(1, "blas"):
        if communicator.size == 1 and (tasks := unconnected_tasks()):
            warn(
                f"srun started {tasks} tasks with no MPI between them, so this one makes all the parts alone; "
                "give srun --mpi=pmi2 or --mpi=pmix"
            )
        yield communicator


def _joining_path(path: PathLike) -> Path:
    path = check_target(path)
    kind = path.suffix.lower()
    if kind not in (*HDF5, *XDMF):
        raise InputError(f"cannot write {path}: parts go to {' '.join(HDF5 + XDMF)}; read_mesh then gives the whole")
    return path if kind in HDF5 else check_target(joining_beside(path))


def _export(joining: Path, path: Path) -> None:
    with Outputs([joining]) as outputs:
        write_xdmf(StoredParts.at(joining), path, outputs)


def _refuse(what: str) -> InputError:
    return InputError(f"a mesh with {what} cannot be made in parts yet; make it whole, in one process")


def _check_possible(domain: object, options: dict[str, object]) -> None:
    if isinstance(domain, Surface):
        raise InputError("a surface cannot be meshed in parts yet; make it whole, in one process")
    for name, value in options.items():
        if name not in _NOT_YET:
            raise TypeError(f"generate_parts() got an unexpected keyword argument {name!r}")
        default = inspect.signature(generate).parameters[name].default
        if not (isinstance(value, type(default)) and value == default) and not (isinstance(value, list) and not value):
            raise _refuse(_NOT_YET[name])


def _plan_for(body: Body, request: space.Request) -> ball_planning.SolidPlan:
    """A count is met by estimates alone."""
    size = request.size
    rules = request.rules
    backend = request.choose(min(request.nodes or ball_planning.rough_count(body, size, rules), GPU_PAYS_FROM))
    with backend.active(), request.clock.stage("sizing"):
        body = space.fillable(backend, body, request)
        if request.nodes is None:
            return space.plan_to_fill(backend, body, size, rules, request.options).plan
        sizing = sizing_for_count(backend, body, request.nodes, size, rules)[0]
        return ball_planning.plan_for(backend, sizing, request.options)


def _field_for(domain: Domain, size: SizeLike | None, nodes: int | None, grade: float) -> SizeField:
    size, metric = size_or_metric(domain, size, None, nodes, None)
    for what, given in {"a metric": metric, "periodic sides": domain.periods, "cracks": len(domain.cracks)}.items():
        if given:
            raise _refuse(what)
    if nodes is None:
        return planning.field_for_size(domain, size, grade)
    sampling = planning.sampling_for_count(domain, nodes, grade)
    return sampling.at_size(sampling.size_for(nodes))


def _checked_parts(parts: int | None, communicator: Communicator, nodes: float) -> int:
    most = max(int(nodes // FEWEST_NODES), 1)
    if parts is not None and parts > most:
        raise InputError(f"about {nodes:,.0f} nodes are too few for {parts:,} parts; ask for {most:,} at most")
    return min(communicator.size, most) if parts is None else int(parts)


def _backend_to_resume(
    hosts: Hosts, name: str | None, wrote: str, nodes: float, threads: int | None, device: int | None
) -> Backend:
    """By default the one that began, if it works on every rank."""
    if name is None:
        works = False
        with suppress(InputError):
            works = bool(choose_backend(wrote, nodes / hosts.parts, threads, device, hosts.turn))
        name = wrote if all(hosts.communicator.gathered(works)) else "auto"
    return hosts.backend(name, nodes, threads, device)
