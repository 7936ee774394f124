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
from ..packing.options import Options
from ..packing.parts import plane
from ..packing.parts.part_method import PartMethod, SeededPart
from ..packing.parts.plane import PlaneParts
from ..packing.parts.solid import SolidParts
from ..packing.parts.solid import seeding as solid
from ..packing.parts.solid.encroachment import Spheres, encroached, scaffold_stride
from ..packing.solid.planning import SolidPlan
from ..packing.timing import Clock
from ..sizing.field import SizeField
from ..storage.hdf5 import Datasets, check_ours
from ..storage.locking import locked
from ..storage.parts.folder import Folder
from ..storage.parts.kinds import boundary_tree
from ..storage.parts.plan import cuts_tree, fingerprint, plan_tree
from .communicator import Communicator
from .joining import join_parts
from .steps import Steps


@contextmanager
def claimed(communicator: Communicator, path: Path) -> Iterator[Folder]:
    """Rank 0 holds the lock. An error in the block says how to go on."""
    folder = Folder(path)
    with ExitStack() as stack:
        communicator.first(lambda: stack.enter_context(locked(path)))
        communicator.first(lambda: check_ours(path))
        communicator.first(folder.drop_claims)
        try:
            yield folder
        except BaseException as error:
            if communicator.rank == 0 and folder.has_plan and not folder.is_starting:
                error.add_note(f"To go on, run: gpubpm resume {shlex.quote(str(path))}")
            elif communicator.rank == 0:
                folder.end()
            raise


class PartsRun:
    def __init__(self, communicator: Communicator, folder: Folder, clock: Clock, resumed: bool = False) -> None:
        self.communicator = communicator
        self.folder = folder
        self.clock = clock
        self.steps = Steps(communicator, folder, clock, resumed)

    def in_plane(self, backend: Backend, field: SizeField, parts: int, options: Options) -> Quality:
        with self.clock.stage("sizing", announced=False):
            method = PlaneParts(backend, field, plane.cuts_for(field, parts), options)
            tree = plan_tree(method, field.node_estimate())
            self._begin(tree)
            run = self._save_plan(tree, [])
        return self.go_on(method, run)

    def in_solid(self, backend: Backend, plan: SolidPlan, parts: int, options: Options) -> Quality:
        """The plan is saved once all parts are seeded, as seeding needs the user's size."""
        body, field, _ = plan
        cuts = solid.cuts_for(field, parts)
        reference = field.boundary.reference(body, field.normalisation)
        self._begin(cuts_tree(cuts) | boundary_tree(field.boundary))
        seeded = self.steps.seed_sites(
            cuts, SolidParts.halo, partial(solid.seed_sites, backend, field, cuts, options=options)
        )

        def from_each(pick: Callable[[Array], Array]) -> Array:
            tasks = [lambda part=part: pick(self.steps.bubbles(part)) for part in range(parts)]
            return np.concatenate(self.communicator.each(tasks))

        def within(spheres: list[Spheres]) -> Array:
            return from_each(lambda xyz: np.concatenate([each.bubbles_within(xyz) for each in spheres]))

        with self.clock.stage("triangulating"):
            boundary = field.boundary.jittered(
                backend, reference.bvh(backend), np.random.default_rng([options.seed, 1])
            )
            stride = scaffold_stride(sum(summary["bubbles"] for summary in seeded), boundary)
            boundary = encroached(boundary, field.normalisation, from_each(lambda xyz: xyz[::stride].copy()), within)
            method = SolidParts(backend, body, boundary, reference, cuts, options)
            run = self._save_plan(plan_tree(method, field.load()), seeded)
        return self._finish(method, run, seeded)

    def go_on(self, method: PartMethod, run: str) -> Quality:
        def seed_sites(part: int) -> SeededPart:
            seeded = method.seed_sites(part)
            if seeded is None:
                raise InputError(f"{self.folder.step(f'sown-{part}')} is missing, so the run must start again")
            return seeded

        return self._finish(method, run, self.steps.seed_sites(method.cuts, method.halo, seed_sites))

    def _finish(self, method: PartMethod, run: str, seeded: list[Json]) -> Quality:
        written = self.steps.write(method, self.steps.finish(method, seeded), run)
        self.steps.warn()
        with self.clock.stage("numbering"):
            return self.communicator.first(lambda: join_parts(method, self.folder, run, written))

    def _begin(self, plan: Datasets) -> None:
        if len(set(self.communicator.gathered(fingerprint(plan)))) > 1:
            raise InputError(
                "the ranks differ in their plans; give all the same shape, size and options, and libraries"
            )
        self.communicator.first(self.folder.begin)
        self.folder.is_starting = True
        if not self.folder.unfinished.is_dir():
            raise InputError(f"cannot write {self.folder.path}: all ranks must share the file system that holds it")

    def _save_plan(self, tree: Datasets, seeded: list[Json]) -> str:
        """Returns the run's name."""
        run = fingerprint(tree | {"sown": [summary["print"] for summary in seeded]})
        self.communicator.first(
            lambda: self.folder.written(self.folder.plan, tree | {"@state": "packing", "run": [run]}).close()
        )
        self.communicator.first(self.folder.publish)
        self.folder.is_starting = False
        return run
