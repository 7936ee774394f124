"""A run in parts, from its plan to the joining file. Every rank makes the plan, and they share out the steps."""

import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..errors import InputError
from ..hints import Json
from ..mesh import Quality
from ..packing.balls.planning import Plan
from ..packing.parts import plane
from ..packing.parts.maker import Sown
from ..packing.parts.plane import PlaneMaker
from ..packing.parts.solid import SolidMaker
from ..packing.parts.solid import sowing as solid
from ..packing.parts.solid.witnesses import Spheres, scaffold_stride, witnessed
from ..packing.state import Options
from ..packing.timing import Clock
from ..sizing.field import SizeField
from ..storage.hdf5 import Tree, check_ours
from ..storage.locking import locked
from ..storage.parts.folder import Folder
from ..storage.parts.plan import AnyMaker, cuts_tree, fingerprint, hull_tree, plan_tree
from .joining import join_parts
from .steps import Steps
from .team import Team


@contextmanager
def claimed(team: Team, path: Path) -> Iterator[Folder]:
    """Rank 0 holds the lock. An error in the block says how to go on."""
    folder = Folder(path)
    with ExitStack() as stack:
        team.first(lambda: stack.enter_context(locked(path)))
        team.first(lambda: check_ours(path))
        team.first(folder.drop_claims)
        try:
            yield folder
        except BaseException as error:
            if team.rank == 0 and folder.has_plan and not folder.is_starting:
                error.add_note(f"To go on, run: gpubpm resume {shlex.quote(str(path))}")
            elif team.rank == 0:
                folder.end()
            raise


class Run:
    def __init__(self, team: Team, folder: Folder, clock: Clock, resumed: bool = False) -> None:
        self.team, self.folder, self.clock = team, folder, clock
        self.steps = Steps(team, folder, clock, resumed)

    def in_plane(self, backend: Backend, field: SizeField, parts: int, options: Options) -> Quality:
        with self.clock.stage("sizing", announced=False):
            maker = PlaneMaker(backend, field, plane.cuts_for(field, parts), options)
            self._begin(tree := plan_tree(maker, field.node_estimate()))
            run = self._save_plan(tree, [])
        return self.go_on(maker, run)

    def in_solid(self, backend: Backend, plan: Plan, parts: int, options: Options) -> Quality:
        """The plan is saved once all parts are sown, as sowing needs the user's size."""
        body, field = plan
        cuts, rails = solid.cuts_for(field, parts), field.hull.rails(body, field.frame)
        self._begin(cuts_tree(cuts) | hull_tree(field.hull))
        sown = self.steps.sow(cuts, SolidMaker.halo, partial(solid.sow, backend, field, cuts, options=options))

        def from_each(pick: Callable[[Array], Array]) -> Array:
            tasks = [lambda part=part: pick(self.steps.bubbles(part)) for part in range(parts)]
            return np.concatenate(self.team.each(tasks))

        def within(spheres: list[Spheres]) -> Array:
            return from_each(lambda xyz: np.concatenate([each.bubbles_within(xyz) for each in spheres]))

        with self.clock.stage("triangulating"):
            hull = field.hull.jittered(backend, rails.tree(backend), np.random.default_rng([options.seed, 1]))
            stride = scaffold_stride(sum(summary["bubbles"] for summary in sown), hull)
            hull = witnessed(hull, field.frame, from_each(lambda xyz: xyz[::stride].copy()), within)
            maker = SolidMaker(backend, body, hull, rails, cuts, options)
            run = self._save_plan(plan_tree(maker, field.load()), sown)
        return self._finish(maker, run, sown)

    def go_on(self, maker: AnyMaker, run: str) -> Quality:
        def sow(part: int) -> Sown:
            if isinstance(maker, SolidMaker):
                raise InputError(f"{self.folder.step(f'sown-{part}')} is missing, so the run must start again")
            return maker.sow(part)

        return self._finish(maker, run, self.steps.sow(maker.cuts, maker.halo, sow))

    def _finish(self, maker: AnyMaker, run: str, sown: list[Json]) -> Quality:
        written = self.steps.write(maker, self.steps.finish(maker, sown), run)
        self.steps.warn()
        with self.clock.stage("numbering"):
            return self.team.first(lambda: join_parts(maker, self.folder, run, written))

    def _begin(self, plan: Tree) -> None:
        if len(set(self.team.gathered(fingerprint(plan)))) > 1:
            raise InputError(
                "the ranks differ in their plans; give all the same shape, size and options, and libraries"
            )
        self.team.first(self.folder.begin)
        self.folder.is_starting = True
        if not self.folder.unfinished.is_dir():
            raise InputError(f"cannot write {self.folder.path}: all ranks must share the file system that holds it")

    def _save_plan(self, tree: Tree, sown: list[Json]) -> str:
        """Returns the run's name."""
        run = fingerprint(tree | {"sown": [summary["print"] for summary in sown]})
        self.team.first(
            lambda: self.folder.written(self.folder.plan, tree | {"@state": "packing", "run": [run]}).close()
        )
        self.team.first(self.folder.publish)
        self.folder.is_starting = False
        return run
