"""Go on from the checkpoint of a whole mesh."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..backends import Backend, choose_backend
from ..errors import InputError, MeshWarning, warn
from ..files import as_path
from ..hints import PathLike
from ..mesh import Mesh
from ..packing.method import pack
from ..packing.timing import Clock
from ..storage.checkpoint import Checkpointer
from ..storage.hdf5 import open_tree
from ..storage.mesh import read_stored_mesh
from ..storage.settings import Settings, Stored, load_settings
from .driver import go_on
from .method import Method, Resources
from .methods import METHODS


class Unfinished(NamedTuple):
    method: Method[Any, Any]
    settings: Settings
    stored: Stored[Any]


def load_run(path: PathLike) -> Unfinished | Mesh:
    if not as_path(path).exists():
        raise InputError(
            f"{path}: no such file; if the run was stopped, no checkpoint was written yet, so start it again"
        )
    with open_tree(path) as reader:
        if "rounds" in reader:
            warn("this is the last round of an adaptive loop; gpubpm adapt PROBLEM.toml --resume goes on with the loop")
        if reader.attribute("state") == "finished":
            return read_stored_mesh(reader)
        settings = load_settings(reader)
        for method in METHODS.values():
            stored = method.load(reader, settings)
            if stored is not None:
                return Unfinished(method, settings, stored)
    raise AssertionError("the plane's method takes every checkpoint")


def _backend(name: str | None, wrote: str, threads: int | None, device: int | None, load: float) -> Backend:
    """By default the one that wrote the checkpoint, if it works here."""
    if name is None:
        with suppress(InputError):
            return choose_backend(wrote, load, threads, device)
    return choose_backend(name or "auto", load, threads, device)


def resume_whole(path: PathLike, name: str | None, threads: int | None, device: int | None, clock: Clock) -> Mesh:
    """`name`: of the backend."""
    run = load_run(path)
    if isinstance(run, Mesh):
        return run
    method, settings, stored = run
    choose = partial(_backend, name, settings.backend, threads, device)
    with Checkpointer(path, settings.every, settings.keep, settings.kept) as checkpointer:
        backend = choose(stored.load)
        with backend.active():
            with clock.stage("seeding"):
                state = stored.restore(backend)
            return go_on(method, state, Resources(choose, clock, checkpointer), {})


def mesh_so_far(path: PathLike) -> Mesh:
    """The finished mesh, or else the best bubbles so far, triangulated. The checkpoint stays as it is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)
        run = load_run(path)
        if isinstance(run, Mesh):
            return run
        backend = _backend(None, run.settings.backend, None, None, run.stored.load)
        with backend.active():
            state = run.stored.restore(backend)
            state.options = replace(state.options, finish=False, max_iterations=max(len(state.history), 1))
            return pack(run.method, state, Clock())
