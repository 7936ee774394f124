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
from ..packing.parts import method
from ..packing.parts.cuts import Cuts, Group
from ..packing.parts.maker import Sown
from ..packing.parts.pieces import Piece
from ..packing.timing import Clock
from ..storage.hdf5 import Tree, open_tree
from ..storage.parts.files import part_tree
from ..storage.parts.folder import Folder, part_name
from ..storage.parts.plan import AnyMaker, fingerprint
from ..storage.parts.steps import load_nodes, load_piece, load_rind, load_sown, piece_tree, sown_tree
from .team import Team

Step = Callable[[], tuple[Tree, Json]]  # gives a file's contents, and a summary that every rank gets
MOST_WARNINGS = 3
LATTICE_COST = 0.2  # of a bubble that is held still, over an awake one


def _name(group: Group) -> str:
    return f"cut-{group.first}-{group.end}" if group.height else f"part-{group.first}"


class Steps:
    def __init__(self, team: Team, folder: Folder, clock: Clock, resumed: bool) -> None:
        self.team, self.folder, self.clock, self.resumed = team, folder, clock, resumed
        self._warnings: dict[str, None] = {}

    def sow(self, cuts: Cuts, halo: float, sow: Callable[[int], Sown]) -> list[Json]:
        def step(part: int) -> tuple[Tree, Json]:
            sown = sow(part)
            bubbles, border = sown.bubbles, method.border_of(cuts.box_of(part), halo, sown.bubbles)
            xy, reach = bubbles["xy"][border], halo * bubbles["size"][border, None]
            box = (xy - reach).min(axis=0, initial=2), (xy + reach).max(axis=0, initial=-2)
            tree, awake = sown_tree(sown, border), int(Piece.loose(bubbles).is_awake.sum())
            cost = awake + LATTICE_COST * (len(bubbles) - awake)
            summary = {"reach": np.array(box, float).tolist(), "cost": cost, "bubbles": len(bubbles)}
            return tree, summary | {"print": fingerprint(tree)}

        return self._take("seeding", {self._sown(part): partial(step, part) for part in range(cuts.parts)})

    def bubbles(self, part: int) -> Array:
        """The places of those that a part has sown."""
        with open_tree(self._sown(part)) as reader:
            return reader.array("bubbles", "V")["xy"]

    def finish(self, maker: AnyMaker, sown: Sequence[Json]) -> dict[Group, Json]:
        """The parts, and then the cuts between ever larger groups of them."""
        cuts, reaches = maker.cuts, np.array([summary["reach"] for summary in sown])
        groups = [Group(part, part + 1) for part in range(cuts.parts)]
        steps: dict[Path, Step] = {
            self.folder.step(_name(group)): partial(self._finish_part, maker, group.first, reaches) for group in groups
        }
        found = dict(zip(groups, self._take("finishing", steps, [summary["cost"] for summary in sown]), strict=True))
        for level in cuts.levels():
            steps = {self.folder.step(_name(group)): partial(self._finish_cut, maker, group) for group in level}
            costs = [sum(found[half]["rind"] for half in group.halves) for group in level]
            done = sum(group.height > 0 for group in found)
            found |= zip(level, self._take("joining", steps, costs, (done, cuts.parts - 1)), strict=True)
        return found

    def write(self, maker: AnyMaker, finished: dict[Group, Json], run: str) -> list[Json]:
        def step(part: int) -> tuple[Tree, Json]:
            with open_tree(self._sown(part)) as reader:
                sown = load_sown(reader, maker)
            pieces = []
            for group in reversed(maker.cuts.groups_over(part)):
                if part in finished[group]["for"]:
                    with open_tree(self.folder.step(_name(group))) as reader:
                        pieces.append(load_piece(reader, f"for_{part}", maker))
            return part_tree(maker, method.assemble_part(maker, part, sown, pieces))

        paths = [self.folder.path / part_name(run, part) for part in range(maker.cuts.parts)]
        return self._take("writing", {path: partial(step, part) for part, path in enumerate(paths)})

    def warn(self) -> None:
        """Of what the steps met, on whichever rank."""
        for message in list(self._warnings)[:MOST_WARNINGS]:
            warn(message)
        if len(self._warnings) > MOST_WARNINGS:
            warn(f"other parts gave {len(self._warnings) - MOST_WARNINGS} more such warnings")

    def _sown(self, part: int) -> Path:
        return self.folder.step(f"sown-{part}")

    def _finish_part(self, maker: AnyMaker, part: int, reaches: Array) -> tuple[Tree, Json]:
        def nodes(other: int, key: str) -> Array:
            with open_tree(self._sown(other)) as reader:
                return load_nodes(reader, key, maker)

        around = np.flatnonzero(maker.cuts.box_of(part).meets(reaches[:, 0], reaches[:, 1])).tolist()
        borders = [nodes(other, "border") for other in around if other != part]
        done, rind = method.finish_part(maker, part, nodes(part, "bubbles"), borders)
        return _finished_tree({part: done}, rind)

    def _finish_cut(self, maker: AnyMaker, group: Group) -> tuple[Tree, Json]:
        rinds = []
        for half in group.halves:
            with open_tree(self.folder.step(_name(half))) as reader:
                rinds.append(load_rind(reader, maker))
        done, rind = method.finish_cut(maker, group, rinds)
        return _finished_tree(method.shares_of(maker, group, done), rind)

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
                tasks, names = [partial(task, *item) for item in steps.items()], [path.name for path in steps]
                summaries = self.team.each(tasks, costs, count, lambda k: self.folder.claim(names[k]))
            for last in closing[-1:]:
                last.result()
            self.team.each([])  # every rank's files are now there
        self._warnings |= dict.fromkeys(message for summary in summaries for message in summary["warnings"])
        return summaries


def _with_warnings(step: Step) -> tuple[Tree, Json]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MeshWarning)
        tree, summary = step()
    return tree, summary | {"warnings": [str(each.message) for each in caught]}


def _finished_tree(shares: dict[int, Piece], rind: Piece) -> tuple[Tree, Json]:
    tree = piece_tree("rind", rind)
    for part, piece in shares.items():
        tree |= piece_tree(f"for_{part}", piece)
    return tree, {"for": list(shares), "rind": len(rind.cells)}
