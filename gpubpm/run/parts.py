"""`generate_parts` and `resume_parts`: meshes that no process holds whole."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..backends import Backend, choose_backend
from ..errors import InputError, warn, whole
from ..files import Outputs, as_path, check_target
from ..geometry import DomainLike, Solid
from ..hints import PathLike, Progress
from ..limits import MAX_PARTS, divided
from ..mesh import Quality
from ..packing.counts import warn_of_missed_count
from ..packing.timing import Clock
from ..parallel.communicator import Comm, Communicator, communicator_of
from ..parallel.hosts import Hosts, check_disk
from ..parallel.launcher import unconnected_tasks
from ..parallel.running import PartsRun, claimed
from ..parallel.xdmf import XDMF, write_xdmf
from ..sizing.sources import SizeLike
from ..storage import HDF5
from ..storage.hdf5 import open_tree
from ..storage.parts.folder import Folder, joining_beside
from ..storage.parts.plan import load_plan
from ..storage.parts.reading import StoredParts, is_in_parts
from .method import Resources
from .methods import METHODS
from .request import Request

FEWEST_NODES = 30  # of a part: with fewer, one might get no cell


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
    **refused: Any,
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
    unknown = refused.keys() - {each.name for each in fields(Request)}
    if unknown:
        raise TypeError(f"generate_parts() got an unexpected keyword argument {unknown.pop()!r}")
    with _working_on(comm) as communicator:
        joining = _joining_path(path)
        clock = Clock(None if communicator.rank else progress)
        request = Request(
            domain, size, nodes=nodes, grade=grade, min_size=min_size, repair=repair, backend=backend, seed=seed,
            crystal=crystal, in_parts=True, **refused,
        ).checked()  # fmt: skip
        hosts = Hosts(communicator, communicator.size if parts is None else whole(parts, "parts", 1, MAX_PARTS))
        resources = Resources(partial(hosts.backend, backend, threads=threads, device=device), clock)
        with divided(hosts.parts, hosts.most_ranks), claimed(communicator, joining) as folder:
            quality = _mesh_in_parts(PartsRun(communicator, folder, clock), request, resources, parts)
        if request.count is not None:
            warn_of_missed_count(quality.nodes, request.count, "in parts, the size is estimated with no trial mesh")
        if as_path(path).suffix.lower() in XDMF:
            with clock.stage("exporting"):
                communicator.first(lambda: _export(joining, as_path(path)))
        return quality


def _mesh_in_parts(run: PartsRun, request: Request, resources: Resources, parts: int | None) -> Quality:
    method = METHODS[request.setting]
    with resources.clock.stage("sizing"):
        request = method.prepare(request, resources)
        planned = method.plan(request, resources)
    backend = resources.choose(planned.load)
    with backend.active():
        folder = run.folder.joining.resolve().parent
        run.communicator.first(lambda: check_disk(folder, planned.nodes, method.dimension))
        parts = _checked_parts(parts, run.communicator, planned.nodes)
        return method.mesh_in_parts(run, backend, planned.plan, parts, request)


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
                    return PartsRun(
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
