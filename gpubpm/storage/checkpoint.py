"""Checkpoints: each replaces the last in one step, so that a crash leaves a whole file."""

import shlex
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict
from typing import Self

from ..backends import Backend
from ..files import Outputs, check_target
from ..hints import PathLike
from ..mesh import Mesh
from ..packing.measuring import measured
from ..packing.method import State
from .hdf5 import Datasets, check_ours, write_tree
from .locking import hidden_beside, locked
from .mesh import Kept, kept_tree, mesh_tree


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

    def observe(self, state: State, constant: Callable[[], Datasets], changing: Datasets) -> None:
        """After an outer iteration. `constant` is called only the first time."""
        self._constant = self._constant or constant()
        done = len(state.history)
        history = [record._asdict() for record in state.history]
        self._constant["options"] = {
            **asdict(state.options),
            "checkpoint_every": self.every,
            "keep_iterations": self.keep,
        }
        if self.keep and done > len(self.kept):
            self.kept.append(state.centres_and_sizes())
        report = {"backend": state.backend.name, "history": history}
        self._unwritten = self._constant | changing | {"@state": "packing", "report": report} | kept_tree(self.kept)
        if done and done % self.every == 0:
            self.write(self._unwritten)

    def finish(self, mesh: Mesh, backend: Backend) -> None:
        tree = mesh_tree(mesh, {}, kept=self.kept, measures=measured(backend, mesh))
        self.write(tree | {"options": self._constant["options"]})
