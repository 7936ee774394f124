"""Checkpoints: each replaces the last in one step, so that a crash leaves a whole file."""

import shlex
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..backends.constants import DEAD
from ..errors import InputError, warn
from ..files import Outputs, as_path, check_target
from ..hints import PathLike
from ..mesh import Mesh
from ..packing.measuring import measured
from ..packing.plane.layers.stacks import Stacks
from ..packing.plane.workspace import Workspace
from ..packing.solid.method import SolidState
from ..packing.state import PlaneState
from ..packing.surface.method import SurfaceState
from ..sizing.field import SizeField
from .domain import field_tree, load_field
from .hdf5 import Datasets, check_ours, open_tree, write_tree
from .layers import load_stacks, stacks_tree
from .locking import hidden_beside, locked
from .mesh import Kept, kept_tree, mesh_tree, read_stored_mesh, scalar_sizes
from .names import datasets_in
from .plane_state import StoredBubbles, load_bubbles
from .settings import Settings, load_settings
from .solid_state import StoredSolid, crystals_tree, load_solid, volume_mesh_tree
from .surface_state import StoredSurface, load_surface, plan_tree, surface_mesh_tree


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised where Ctrl-C would be."""

    status = 128 + signal.SIGTERM


def _terminate(*_: object) -> None:
    raise Terminated


class Checkpointer:
    """Observes a run. Files are written on a second thread while packing goes on."""

    def __init__(self, path: PathLike, every: int = 1, keep: bool = False, kept: Kept = ()) -> None:
        self.path = check_target(path)
        self.every = every
        self.keep = keep
        self.kept = list(kept)
        self._constant: Datasets = {}
        self._unwritten: Datasets | None = None
        self._writing: Future[None] | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(locked(self.path))
            check_ours(self.path)
            self._thread = stack.enter_context(ThreadPoolExecutor(1))
            if (
                threading.current_thread() is threading.main_thread()
                and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
            ):
                stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _terminate))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with self._stack:
            if error is not None and self._unwritten is not None:
                self.write(self._unwritten)
            if self._writing is not None:
                self._writing.result()
                if error is not None:
                    error.add_note(self.resume_advice())
            elif isinstance(error, KeyboardInterrupt):
                error.add_note("No checkpoint had been written yet.")

    def resume_advice(self) -> str:
        return f"To go on, run: gpubpm resume {shlex.quote(str(self.path))}"

    def write(self, tree: Datasets) -> None:
        def whole() -> None:
            with Outputs() as outputs:
                write_tree(tree, self.path, outputs, hidden_beside(self.path, "partial"))

        if self._writing is not None:
            self._writing.result()
        self._writing = self._thread.submit(whole)
        self._unwritten = None

    def observe(self, state: PlaneState, stacks: Stacks | None) -> None:
        work = state.work
        if not self._constant:
            self._constant = field_tree(work.field) | state.implicit_nodes.arrays(work) | stacks_tree(stacks)
        tree = datasets_in("bubbles", work.download(state.bubbles)) | datasets_in("best", work.download(state.best))
        if state.plane_mesh is not None:
            tree |= {
                "web/cells": work.backend.download(state.plane_mesh[0]),
                "web/walls": work.backend.download(state.plane_mesh[1]),
            }
        self._record(tree, state, work.backend, lambda: _centres_and_sizes(state))

    def observe_in_space(self, state: SurfaceState | SolidState) -> None:
        if isinstance(state, SurfaceState):
            self._constant = self._constant or plan_tree(state)
            self._record(
                surface_mesh_tree(state), state, state.surface_mesh.backend, state.surface_mesh.centres_and_sizes
            )
        else:
            self._constant = self._constant or crystals_tree(state)
            self._record(volume_mesh_tree(state), state, state.volume_mesh.backend, state.centres_and_sizes)

    def _record(
        self,
        changing: Datasets,
        state: PlaneState | SurfaceState | SolidState,
        backend: Backend,
        bubbles: Callable[[], tuple[Array, Array]],
    ) -> None:
        done = len(state.history)
        history = [record._asdict() for record in state.history]
        self._constant["options"] = {
            **asdict(state.options),
            "checkpoint_every": self.every,
            "keep_iterations": self.keep,
        }
        if self.keep and done > len(self.kept):
            self.kept.append(bubbles())
        report = {"backend": backend.name, "history": history}
        self._unwritten = self._constant | changing | {"@state": "packing", "report": report} | kept_tree(self.kept)
        if done and done % self.every == 0:
            self.write(self._unwritten)

    def finish(self, mesh: Mesh, backend: Backend) -> None:
        tree = mesh_tree(mesh, {}, kept=self.kept, measures=measured(backend, mesh))
        self.write(tree | {"options": self._constant["options"]})


def _centres_and_sizes(state: PlaneState) -> tuple[Array, Array]:
    normalisation = state.work.field.normalisation
    found = state.work.download(state.implicit_nodes.activated(state.work, state.bubbles))
    alive = found["classification"] != DEAD
    return normalisation.world(found["xy"][alive]), scalar_sizes(
        found["size"][alive].astype(float)
    ) * normalisation.scale


@dataclass
class StoredPlane(Settings):
    field: SizeField
    stacks: Stacks | None
    stored: StoredBubbles

    def restore(self, work: Workspace) -> PlaneState:
        stored = self.stored
        upload = work.backend.upload
        plane_mesh = stored.plane_mesh and (
            upload(stored.plane_mesh[0], np.int32),
            upload(stored.plane_mesh[1], np.int32),
        )
        bubbles = work.upload(stored.bubbles)
        best = work.upload(stored.best)
        return PlaneState(
            work, self.options, bubbles, stored.uploaded_implicit_nodes(work), best, plane_mesh, self.history
        )


def load_run(path: PathLike) -> StoredPlane | StoredSurface | StoredSolid | Mesh:
    if not as_path(path).exists():
        raise InputError(
            f"{path}: no such file; if the run was stopped, no checkpoint was written yet, so start it again"
        )
    with open_tree(path) as reader:
        if "rounds" in reader:
            warn("this is the last round of an adaptive loop; gpubpm adapt PROBLEM.toml --resume goes on with the loop")
        if reader.attribute("state") == "finished":
            return read_stored_mesh(reader)
        if "bulk" in reader:
            return load_solid(reader, load_settings(reader))
        if "skin" in reader:
            return load_surface(reader, load_settings(reader))
        field = load_field(reader)
        settings = load_settings(reader)
        bubbles = load_bubbles(reader, field)
        stacks = load_stacks(reader, field)
        return StoredPlane(**vars(settings), field=field, stacks=stacks, stored=bubbles)
