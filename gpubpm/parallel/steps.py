"""The steps of a run in parts. Each leaves a file, so a run can go on from any of them, with any ranks."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import MeshWarning, warn
from ..hints import Json
from ..packing.parts.cuts import Cuts, Group
from ..packing.parts.method import assemble_part, border_of, finish_cut, finish_part, shares_of
from ..packing.parts.part_method import PartMethod, SeededPart
from ..packing.parts.pieces import Piece
from ..packing.timing import Clock
from ..storage.hdf5 import Datasets, open_tree
from ..storage.parts.files import part_tree
from ..storage.parts.folder import Folder, part_name
from ..storage.parts.plan import fingerprint
from ..storage.parts.steps import load_interface_band, load_nodes, load_piece, load_seeded, piece_tree, seeded_tree
from .communicator import Communicator

Step = Callable[[], tuple[Datasets, Json]]  # gives a file's contents, and a summary that every rank gets
MOST_WARNINGS = 3
LATTICE_COST = 0.2  # of a bubble that is held still, over an active one


def _name(group: Group) -> str:
    return f"cut-{group.first}-{group.end}" if group.height else f"part-{group.first}"


class Steps:
    def __init__(self, communicator: Communicator, folder: Folder, clock: Clock, resumed: bool) -> None:
        self.communicator = communicator
        self.folder = folder
        self.clock = clock
        self.resumed = resumed
        self._warnings: dict[str, None] = {}

    def seed_sites(self, cuts: Cuts, halo: float, seed_sites: Callable[[int], SeededPart]) -> list[Json]:
        def step(part: int) -> tuple[Datasets, Json]:
            seeded = seed_sites(part)
            bubbles = seeded.bubbles
            border = border_of(cuts.box_of(part), halo, seeded.bubbles)
            xy = bubbles["xy"][border]
            reach = halo * bubbles["size"][border, None]
            box = (xy - reach).min(axis=0, initial=2), (xy + reach).max(axis=0, initial=-2)
            tree = seeded_tree(seeded, border)
            active = int(Piece.loose(bubbles).is_active.sum())
            cost = active + LATTICE_COST * (len(bubbles) - active)
            summary = {"reach": np.array(box, float).tolist(), "cost": cost, "bubbles": len(bubbles)}
            return tree, summary | {"print": fingerprint(tree)}

        return self._take("seeding", {self._seeded(part): partial(step, part) for part in range(cuts.parts)})

    def bubbles(self, part: int) -> Array:
        """The places of those that a part has seeded."""
        with open_tree(self._seeded(part)) as reader:
            return reader.array("bubbles", "V")["xy"]

    def finish(self, method: PartMethod, seeded: Sequence[Json]) -> dict[Group, Json]:
        """The parts, and then the cuts between ever larger groups of them."""
        cuts = method.cuts
        reaches = np.array([summary["reach"] for summary in seeded])
        groups = [Group(part, part + 1) for part in range(cuts.parts)]
        steps: dict[Path, Step] = {
            self.folder.step(_name(group)): partial(self._finish_part, method, group.first, reaches) for group in groups
        }
        found = dict(zip(groups, self._take("finishing", steps, [summary["cost"] for summary in seeded]), strict=True))
        for level in cuts.levels():
            steps = {self.folder.step(_name(group)): partial(self._finish_cut, method, group) for group in level}
            costs = [sum(found[half]["rind"] for half in group.halves) for group in level]
            done = sum(group.height > 0 for group in found)
            found |= zip(level, self._take("joining", steps, costs, (done, cuts.parts - 1)), strict=True)
        return found

    def write(self, method: PartMethod, finished: dict[Group, Json], run: str) -> list[Json]:
        def step(part: int) -> tuple[Datasets, Json]:
            with open_tree(self._seeded(part)) as reader:
                seeded = load_seeded(reader, method)
            pieces = []
            for group in reversed(method.cuts.groups_over(part)):
                if part in finished[group]["for"]:
                    with open_tree(self.folder.step(_name(group))) as reader:
                        pieces.append(load_piece(reader, f"for_{part}", method))
            return part_tree(method, assemble_part(method, part, seeded, pieces))

        paths = [self.folder.path / part_name(run, part) for part in range(method.cuts.parts)]
        return self._take("writing", {path: partial(step, part) for part, path in enumerate(paths)})

    def warn(self) -> None:
        """Of what the steps met, on whichever rank."""
        for message in list(self._warnings)[:MOST_WARNINGS]:
            warn(message)
        if len(self._warnings) > MOST_WARNINGS:
            warn(f"other parts gave {len(self._warnings) - MOST_WARNINGS} more such warnings")

    def _seeded(self, part: int) -> Path:
        return self.folder.step(f"sown-{part}")

    def _finish_part(self, method: PartMethod, part: int, reaches: Array) -> tuple[Datasets, Json]:
        def nodes(other: int, key: str) -> Array:
            with open_tree(self._seeded(other)) as reader:
                return load_nodes(reader, key, method)

        around = np.flatnonzero(method.cuts.box_of(part).meets(reaches[:, 0], reaches[:, 1])).tolist()
        borders = [nodes(other, "border") for other in around if other != part]
        done, interface_band = finish_part(method, part, nodes(part, "bubbles"), borders)
        return _finished_tree({part: done}, interface_band)

    def _finish_cut(self, method: PartMethod, group: Group) -> tuple[Datasets, Json]:
        interface_bands = []
        for half in group.halves:
            with open_tree(self.folder.step(_name(half))) as reader:
                interface_bands.append(load_interface_band(reader, method))
        done, interface_band = finish_cut(method, group, interface_bands)
        return _finished_tree(shares_of(method, group, done), interface_band)

    def _take(
        self,
        stage: str,
        steps: dict[Path, Step],
        costs: Sequence[float] | None = None,
        span: tuple[int, int] | None = None,
    ) -> list[Json]:
        """`span`: how many of the stage's steps are done, and how many it has, if these are not all."""
        (before, total), announce = span or (0, len(steps)), self.clock.announce

        def count(done: int) -> None:
            if announce:
                announce(f"{stage} {before + done}/{total}")

        closing = list[Future[None]]()

        def task(path: Path, step: Step) -> Json:
            if self.resumed and path.is_file():
                with open_tree(path) as reader:
                    return reader.json("summary")
            tree, summary = _with_warnings(step)
            for earlier in closing[-1:]:
                earlier.result()
            closing.append(waiter.submit(self.folder.written(path, tree | {"summary": summary}).close))
            return summary

        with self.clock.stage(stage, announced=not before):
            with ThreadPoolExecutor(1) as waiter:  # it only waits for the disk
                tasks = [partial(task, *item) for item in steps.items()]
                names = [path.name for path in steps]
                summaries = self.communicator.each(tasks, costs, count, lambda k: self.folder.claim(names[k]))
            for last in closing[-1:]:
                last.result()
            self.communicator.each([])  # every rank's files are now there
        self._warnings |= dict.fromkeys(message for summary in summaries for message in summary["warnings"])
        return summaries


def _with_warnings(step: Step) -> tuple[Datasets, Json]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MeshWarning)
        tree, summary = step()
    return tree, summary | {"warnings": [str(each.message) for each in caught]}


def _finished_tree(shares: dict[int, Piece], interface_band: Piece) -> tuple[Datasets, Json]:
    tree = piece_tree("rind", interface_band)
    for part, piece in shares.items():
        tree |= piece_tree(f"for_{part}", piece)
    return tree, {"for": list(shares), "rind": len(interface_band.cells)}
