"""A command that mpiexec has started several times. The ranks run it together, and rank 0 alone prints."""

import os
import sys
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout

from ..errors import InputError
from ..parallel.communicator import Communicator, MpiCommunicator, world
from ..parallel.launcher import Launch
from ..storage import HDF5


def on_ranks(launched: Launch, words: list[str], run: Callable[[list[str], Communicator | None], int]) -> int:
    try:
        comm = world()
    except InputError as error:
        needs_ranks = any(word.startswith("--parts") or word.lower().endswith(HDF5) for word in words)
        if not launched.rank:
            print(f"error: {error}" if needs_ranks else f"note: each rank works alone, as {error}", file=sys.stderr)
        return 2 if needs_ranks else run(words, None)
    assert comm is not None
    if len(set(comm.allgather((os.getcwd(), *words)))) > 1:  # a job for each rank
        return run(words, None)
    communicator = MpiCommunicator(comm)
    if communicator.rank == 0:
        return run(words, communicator)
    with open(os.devnull, "w", errors="ignore") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        return run(words, communicator)
