"""The processes of a run. All that they do together is `each`, so an error on one reaches the others at once."""

import heapq
import itertools
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from ..errors import InputError, MeshWarning, optional_module
from .launcher import launch

Result = TypeVar("Result")
Comm = Any  # mpi4py's, which is optional
DONE, FAILED, ENDED, STOP = range(4)
MOST_HELPED = 8  # ranks; each try costs a call to the file system
SHORTEST_NAP, LONGEST_NAP = 0.0002, 0.02  # seconds; MPI's own waits spin, and would take a core from a working rank


class Communicator:
    """A process on its own."""

    rank = 0
    size = 1

    def each(
        self,
        tasks: Sequence[Callable[[], Result]],
        costs: Sequence[float] | None = None,
        count: Callable[[int], None] = lambda done: None,
        claim: Callable[[int], bool] | None = None,
    ) -> list[Result]:
        """Share the tasks out, and give every process all their results. On rank 0, `count` hears how many are done.

        With `claim`, which grants each task to the first that asks, an idle rank takes over others' last tasks.
        """
        results = []
        for task in tasks:
            results.append(task())
            count(len(results))
        return results

    def first(self, task: Callable[[], Result]) -> Result:
        """On rank 0."""
        return self.each([task])[0]

    def gathered(self, value: Result) -> list[Result]:
        """Each rank's."""
        return self.each([lambda: value] * self.size)

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error in the block, on any rank, is raised on all. Only rank 0 warns."""
        yield


class MpiCommunicator(Communicator):
    def __init__(self, comm: Comm) -> None:
        self.comm = comm.Dup()  # so that no message can meet one of the caller's
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self._has_failed = False

    def each(
        self,
        tasks: Sequence[Callable[[], Result]],
        costs: Sequence[float] | None = None,
        count: Callable[[int], None] = lambda done: None,
        claim: Callable[[int], bool] | None = None,
    ) -> list[Result]:
        results = dict[int, Result]()
        stage = _Stage(self.comm, count)
        try:
            for k in _turns(_shares(costs or [1] * len(tasks), self.size), self.rank, claim):
                if stage.is_stopped():
                    break
                results[k] = tasks[k]()
                stage.tell(DONE)
        except BaseException as error:
            stage.error = error
        results = self._close(stage, results)
        return [results[k] for k in range(len(tasks))]

    @contextmanager
    def together(self) -> Iterator[None]:
        logger = logging.getLogger("gpubpm")
        was_disabled = logger.disabled
        logger.disabled = logger.disabled or self.rank > 0
        try:
            with warnings.catch_warnings():
                if self.rank:
                    warnings.simplefilter("ignore", MeshWarning)
                yield
            self.each([])
        except BaseException as error:
            if not self._has_failed:  # the others meet this at their next `each`
                stage = _Stage(self.comm, lambda done: None)
                stage.error = error
                self._close(stage, {})
            raise
        finally:
            logger.disabled = was_disabled

    def _close(self, stage: "_Stage", results: dict[int, Result]) -> dict[int, Result]:
        stage.end()
        outcomes = self.comm.allgather((results, stage.error and _portable(stage.error, self.rank)))
        failures = [(rank, error) for rank, (_, error) in enumerate(outcomes) if error is not None]
        if failures:
            self._has_failed = True
            raise stage.error if stage.error and failures[0][0] == self.rank else failures[0][1]
        return {k: result for found, _ in outcomes for k, result in found.items()}


class _Stage:
    """Each rank tells rank 0 of every task, and that it has ended. That sends STOP once: at an error, or at the end."""

    def __init__(self, comm: Comm, count: Callable[[int], None]) -> None:
        self.comm = comm
        self.count = count
        self.is_first = comm.Get_rank() == 0
        self.error: BaseException | None = None
        self._done = 0
        self._running = comm.Get_size()
        self._stopped = False
        self._sent = list[Any]()

    def tell(self, news: int) -> None:
        if self.is_first:
            self._hear(news)
        else:
            self._sent.append(self.comm.isend(news, 0))

    def is_stopped(self) -> bool:
        while (message := self.comm.improbe()) is not None:  # no rank sends more than it has tasks
            self._hear(message.recv())
        return self._stopped

    def end(self) -> None:
        """Wait for the others, for as long as their tasks take. The launcher ends a job in which a rank has died."""
        self.tell(ENDED if self.error is None else FAILED)
        nap = SHORTEST_NAP
        while not self._stopped or (self.is_first and self._running):
            try:
                time.sleep(nap)
                nap = min(1.2 * nap, LONGEST_NAP)
                self.is_stopped()
            except BaseException as error:  # Ctrl-C, or the caller's `count`
                self.error = self.error or error
                if self.is_first:
                    self._stop()
        for request in self._sent:
            request.wait()

    def _hear(self, news: int) -> None:
        self._stopped |= news == STOP
        self._running -= news in (FAILED, ENDED)
        if self.is_first and (news == FAILED or not self._running):
            self._stop()
        if news == DONE and not self._stopped:
            self._done += 1
            self.count(self._done)

    def _stop(self) -> None:
        if not self._stopped:
            self._stopped = True
            self._sent += [self.comm.isend(STOP, rank) for rank in range(1, self.comm.Get_size())]


def _shares(costs: Sequence[float], size: int) -> list[list[int]]:
    """The costliest task goes first, and each to the rank that has least so far."""
    loads = [(0.0, rank) for rank in range(size)]
    shares = [list[int]() for _ in range(size)]
    for k in sorted(range(len(costs)), key=lambda k: -costs[k]):
        load, least = loads[0]
        heapq.heapreplace(loads, (load + max(costs[k], 1), least))
        shares[least].append(k)
    return shares


def _turns(shares: list[list[int]], rank: int, claim: Callable[[int], bool] | None) -> Iterator[int]:
    """A rank's own tasks, and then those that the next few have not begun. Each rank's first needs no claim."""
    yield from shares[rank][:1]
    yield from filter(claim or (lambda _: True), shares[rank][1:])
    if claim:
        for other in (shares[rank + 1 :] + shares[:rank])[:MOST_HELPED]:
            yield from itertools.takewhile(claim, reversed(other[1:]))


def _portable(error: BaseException, rank: int) -> BaseException:
    """For the other ranks: an exception of the user's own class might not pickle."""
    if isinstance(error, KeyboardInterrupt | MemoryError):
        return KeyboardInterrupt() if isinstance(error, KeyboardInterrupt) else MemoryError()
    where = f" (on rank {rank})" * (rank > 0)
    if isinstance(error, InputError):
        return InputError(f"{error}{where}")
    return RuntimeError(f"{type(error).__name__}: {error}{where}")


def world() -> Comm | None:
    """All the ranks that were launched with this one, if there are others."""
    launched = launch()
    if launched is None:
        return None
    try:
        comm = optional_module("mpi4py.MPI", "mpi").COMM_WORLD
    except RuntimeError as error:
        raise InputError(
            f"mpi4py finds no MPI library ({str(error).splitlines()[0]}); pip install mpich has one"
        ) from error
    if comm.Get_size() != launched.size:
        raise InputError(
            f"{launched.size} ranks were launched, but mpi4py sees {comm.Get_size()}; "
            "use the mpiexec of the MPI library that mpi4py loads"
        )
    return comm


@contextmanager
def communicator_of(comm: Comm | Communicator | None) -> Iterator[Communicator]:
    """Within the block, the communicator works `together`."""
    if isinstance(comm, Communicator):
        yield comm
        return
    comm = world() if comm is None else comm
    if comm is not None and not hasattr(comm, "Dup"):
        raise InputError(f"comm must be an mpi4py communicator, not {comm!r}")
    if comm is None or comm.Get_size() == 1:
        yield Communicator()
        return
    communicator = MpiCommunicator(comm)
    try:
        with communicator.together():
            yield communicator
    finally:
        communicator.comm.Free()
