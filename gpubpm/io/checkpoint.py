"""Checkpoints: each replaces the last in one step, so that a crash leaves a whole file."""

import shlex
import signal
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array, find, pair_keys, sides_of, signed_areas
from ..errors import InputError, warn
from ..mesh import Mesh
from ..packing.bubbles import DEAD, DEEP, FIXED, Workspace
from ..packing.state import Iteration, Options, Packing
from ..sizing.field import SizeField
from .files import Outputs, as_path, check_target
from .hdf5 import Reader, Tree, check_ours, corrupt, open_tree, write_tree
from .locking import hidden_beside, locked
from .stored_domain import SIZE_RANGE, UNIT_BOX, field_tree, load_field
from .stored_mesh import Kept, kept_tree, load_kept, mesh_tree, read_stored_mesh, scalar_sizes

GROUPS = ("bubbles", "deep", "best")


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised where Ctrl-C would be."""

    status = 128 + signal.SIGTERM


def _terminate(*_: object) -> None:
    raise Terminated


class Checkpointer:
    """Observes a run. Files are written on a second thread while packing goes on."""

    def __init__(self, path: Any, every: int = 1, keep: bool = False, kept: Kept = ()) -> None:
        self.path, self.every, self.keep, self.kept = check_target(path), every, keep, list(kept)
        self._constant: Tree = {}
        self._unwritten: Tree | None = None
        self._writing: Future[None] | None = None
        self._stack = ExitStack()

    def __enter__(self) -> "Checkpointer":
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

    def observe(self, state: Packing) -> None:
        work, done = state.work, len(state.history)
        if not self._constant:
            settings = {**asdict(state.options), "checkpoint_every": self.every, "keep_iterations": self.keep}
            self._constant = field_tree(work.field) | {"@state": "packing", "options": settings}
            self._constant |= {
                f"deep/{name}": work.backend.download(state.deep[name], copy=False) for name in ("xy", "size", "home")
            }
        tree: Tree = self._constant | {
            "report": {"backend": work.backend.name, "history": [record._asdict() for record in state.history]}
        }
        tree |= {
            f"{group}/{name}": array
            for group in ("bubbles", "best")
            for name, array in work.download(getattr(state, group)).items()
        }
        if state.web is not None:
            tree |= {"web/cells": work.backend.download(state.web[0]), "web/walls": work.backend.download(state.web[1])}
        if self.keep and done > len(self.kept):
            alive, frame = tree["bubbles/track"] != DEAD, work.field.frame
            xy, size = (
                np.concatenate([tree[f"bubbles/{name}"][alive], tree[f"deep/{name}"]]) for name in ("xy", "size")
            )
            self.kept.append((frame.world(xy), scalar_sizes(size.astype(float)) * frame.scale))
        self._unwritten = tree | kept_tree(self.kept)
        if done and done % self.every == 0:
            self.write(self._unwritten)

    def finish(self, mesh: Mesh) -> None:
        self.write(mesh_tree(mesh, {}, kept=self.kept) | {"options": self._constant["options"]})


@dataclass
class StoredRun:
    field: SizeField
    options: Options
    backend: str
    every: int
    keep: bool
    kept: Kept
    history: list[Iteration]
    groups: list[dict[str, Array]]  # as in GROUPS
    web: tuple[Array, Array] | None

    def restore(self, work: Workspace) -> Packing:
        web = self.web and (work.backend.upload(self.web[0], np.int32), work.backend.upload(self.web[1], np.int32))
        bubbles, deep, best = map(work.upload, self.groups)
        return Packing(work, self.options, bubbles, deep, best, web, self.history)


def load_run(path: Any) -> StoredRun | Mesh:
    if not as_path(path).exists():
        raise InputError(
            f"{path}: no such file; if the run was stopped, no checkpoint was written yet, so start it again"
        )
    with open_tree(path) as reader:
        if "rounds" in reader:
            warn("this is the last round of an adaptive loop; gpubpm adapt PROBLEM.toml --resume goes on with the loop")
        if reader.attribute("state") == "finished":
            return read_stored_mesh(reader)
        field, settings, report = load_field(reader), reader.json("options"), reader.json("report")
        every, keep = max(int(settings.pop("checkpoint_every")), 1), bool(settings.pop("keep_iterations"))
        groups = [_load_bubbles(reader, group, field) for group in GROUPS]
        history = [Iteration(**{name: value + 0 for name, value in record.items()}) for record in report["history"]]
        web = _load_web(reader, groups[0], field) if field.tensor else None
        return StoredRun(
            field, Options(**settings), str(report["backend"]), every, keep, load_kept(reader), history, groups, web
        )


def _load_bubbles(reader: Reader, group: str, field: SizeField) -> dict[str, Array]:
    xy, chains = reader.array(f"{group}/xy", "f", (None, 2), UNIT_BOX), field.outline.chains
    count = len(xy)
    size = reader.array(
        f"{group}/size",
        "f",
        (count, *field.size.shape[1:]),
        (-SIZE_RANGE[1], SIZE_RANGE[1]) if field.tensor else SIZE_RANGE,
    )
    home = reader.array(f"{group}/home", "i", (count,), (0, len(field.cells)))
    if group == "deep":
        return {"xy": xy, "size": size, "home": home, "track": np.full(count, DEEP), "along": np.zeros(count)}
    track = reader.array(f"{group}/track", "i", (count,), (DEEP, len(chains)))
    along = reader.array(f"{group}/along", "f", (count,), (-len(chains.vertices), len(chains.pieces) + 1e-9))
    sliding, rank = track[track >= 0], np.array([0, 1, 3, 2, 3, 2])[np.minimum(track, 0) - DEEP]
    corners = np.sort(-1 - along[(track == FIXED) & (along < 0)])
    if ((along[track >= 0] < chains.start[sliding]) | (along[track >= 0] > chains.start[sliding + 1])).any():
        raise corrupt(f"{group}/along leaves its chain")
    if (count or group == "bubbles" or not field.tensor) and not np.array_equal(
        corners, np.arange(len(chains.vertices))
    ):
        raise corrupt(f"{group} lacks a corner of the outline")
    if not field.tensor and (np.diff(rank) < 0).any():
        raise corrupt(f"{group}/track is out of order")
    return {"xy": xy, "size": size, "home": home, "track": track, "along": along}


def _load_web(reader: Reader, bubbles: dict[str, Array], field: SizeField) -> tuple[Array, Array]:
    cells = reader.array("web/cells", "i", (None, 3), (0, len(bubbles["xy"])))
    walls = reader.array("web/walls", "i", cells.shape, (-1, 2 * len(field.outline.chains)))
    keys, back = pair_keys(sides_of(cells)), pair_keys(sides_of(cells)[:, ::-1])
    joined = (find(keys, back) >= 0) | (walls.ravel() >= 0)
    if len(np.unique(keys)) < len(keys) or not joined.all() or (signed_areas(bubbles["xy"], cells) <= 0).any():
        raise corrupt("web/cells is not a triangulation")
    return cells, walls
