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
from ..packing.balls.method import Filling
from ..packing.layers.stacks import Stacks
from ..packing.measuring import measured
from ..packing.state import Packing
from ..packing.surface.method import Covering
from ..packing.workspace import Workspace
from ..sizing.field import SizeField
from .bubbles import StoredBubbles, load_bubbles
from .covering import StoredCovering, load_covering, plan_tree, skin_tree
from .domain import field_tree, load_field
from .filling import StoredFilling, bulk_tree, crystals_tree, load_filling
from .hdf5 import Tree, check_ours, open_tree, write_tree
from .layers import load_stacks, stacks_tree
from .locking import hidden_beside, locked
from .mesh import Kept, kept_tree, mesh_tree, read_stored_mesh, scalar_sizes
from .settings import Settings, load_settings


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised where Ctrl-C would be."""

    status = 128 + signal.SIGTERM


def _terminate(*_: object) -> None:
    raise Terminated


class Checkpointer:
    """Observes a run. Files are written on a second thread while packing goes on."""

    def __init__(self, path: PathLike, every: int = 1, keep: bool = False, kept: Kept = ()) -> None:
        self.path, self.every, self.keep, self.kept = check_target(path), every, keep, list(kept)
        self._constant: Tree = {}
        self._unwritten: Tree | None = None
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

    def write(self, tree: Tree) -> None:
        def whole() -> None:
            with Outputs() as outputs:
                write_tree(tree, self.path, outputs, hidden_beside(self.path, "partial"))

        if self._writing is not None:
            self._writing.result()
        self._writing, self._unwritten = self._thread.submit(whole), None

    def observe(self, state: Packing, stacks: Stacks | None) -> None:
        work = state.work
        if not self._constant:
            self._constant = field_tree(work.field) | state.sleepers.arrays(work) | stacks_tree(stacks)
        tree: Tree = {
            f"{group}/{name}": array
            for group in ("bubbles", "best")
            for name, array in work.download(getattr(state, group)).items()
        }
        if state.web is not None:
            tree |= {"web/cells": work.backend.download(state.web[0]), "web/walls": work.backend.download(state.web[1])}
        self._record(tree, state, work.backend, lambda: _centres_and_sizes(state))

    def observe_in_space(self, state: Covering | Filling) -> None:
        if isinstance(state, Covering):
            self._constant = self._constant or plan_tree(state)
            self._record(skin_tree(state), state, state.skin.backend, state.skin.centres_and_sizes)
        else:
            self._constant = self._constant or crystals_tree(state)
            self._record(bulk_tree(state), state, state.bulk.backend, state.centres_and_sizes)

    def _record(
        self,
        changing: Tree,
        state: Packing | Covering | Filling,
        backend: Backend,
        bubbles: Callable[[], tuple[Array, Array]],
    ) -> None:
        done, history = len(state.history), [record._asdict() for record in state.history]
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


def _centres_and_sizes(state: Packing) -> tuple[Array, Array]:
    frame, found = state.work.field.frame, state.work.download(state.sleepers.woken(state.work, state.bubbles))
    alive = found["track"] != DEAD
    return frame.world(found["xy"][alive]), scalar_sizes(found["size"][alive].astype(float)) * frame.scale


@dataclass
class StoredRun(Settings):
    field: SizeField
    stacks: Stacks | None
    stored: StoredBubbles

    def restore(self, work: Workspace) -> Packing:
        stored, upload = self.stored, work.backend.upload
        web = stored.web and (upload(stored.web[0], np.int32), upload(stored.web[1], np.int32))
        bubbles, best = work.upload(stored.bubbles), work.upload(stored.best)
        return Packing(work, self.options, bubbles, stored.uploaded_sleepers(work), best, web, self.history)


def load_run(path: PathLike) -> StoredRun | StoredCovering | StoredFilling | Mesh:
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
            return load_filling(reader, load_settings(reader))
        if "skin" in reader:
            return load_covering(reader, load_settings(reader))
        field, settings = load_field(reader), load_settings(reader)
        bubbles, stacks = load_bubbles(reader, field), load_stacks(reader, field)
        return StoredRun(**vars(settings), field=field, stacks=stacks, stored=bubbles)
