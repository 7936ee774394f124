"""`generate` and `resume`. They make a request, choose its method, and hand both to the driver."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

from ..backends import choose_backend
from ..capabilities import Setting
from ..errors import InputError, whole
from ..files import as_path
from ..geometry import DomainLike, Solid, Surface
from ..hints import PathLike, Progress, TensorLike
from ..mesh import Mesh
from ..packing.timing import Clock
from ..sizing import Layers, Metric
from ..sizing.sources import SizeLike
from .driver import mesh_whole
from .method import Resources
from .methods import METHODS
from .request import Request
from .stretched import stretched_solid, stretched_surface

if TYPE_CHECKING:
    from ..storage.checkpoint import Checkpointer


def generate(
    domain: DomainLike | Surface | Solid,
    size: SizeLike | None = None,
    *,
    nodes: float | None = None,
    metric: Metric | TensorLike | None = None,
    triangles: float | None = None,
    cells: float | None = None,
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
    metric: a tensor field in place of a size, as `gpubpm.sizing.Metric` takes; `cells` scales it to a count.
    triangles: the same as `cells`.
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
    if cells is not None and triangles is not None:
        raise InputError("give only one of cells and triangles")
    triangles = triangles if cells is None else cells
    clock = Clock(progress)
    request = Request(
        domain, size, nodes=nodes, metric=metric, triangles=triangles, layers=layers, grade=grade, min_size=min_size,
        repair=repair, backend=backend, seed=seed, start=start, crystal=crystal, finish=finish,
        max_iterations=max_iterations, checkpoint=checkpoint, checkpoint_every=checkpoint_every,
        keep_iterations=keep_iterations,
    ).checked()  # fmt: skip
    choose = partial(choose_backend, backend, threads=threads, device=device)
    with _checkpointer(request) as checkpointer:
        resources = Resources(choose, clock, checkpointer)
        if request.setting == Setting.PLANE or (request.metric is None and request.previous is None):
            return mesh_whole(METHODS[request.setting], request, resources)
        if request.setting == Setting.SURFACE:
            return stretched_surface(request, resources)
        return stretched_solid(request, resources)


def _checkpointer(request: Request) -> AbstractContextManager["Checkpointer | None"]:
    if request.checkpoint is None:
        return nullcontext()
    from ..storage.checkpoint import Checkpointer

    every = whole(request.checkpoint_every, "checkpoint_every", 1)
    return Checkpointer(request.checkpoint, every, bool(request.keep_iterations))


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
    from ..storage.parts.folder import Folder
    from ..storage.parts.reading import is_in_parts, load_mesh
    from .resuming import resume_whole

    if Folder(as_path(checkpoint)).has_plan:
        from .parts import resume_parts

        resume_parts(checkpoint, backend=backend, threads=threads, device=device, progress=progress)
    if is_in_parts(checkpoint):
        return load_mesh(checkpoint)
    return resume_whole(checkpoint, backend, threads, device, Clock(progress))
