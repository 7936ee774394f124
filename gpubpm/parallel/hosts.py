"""The ranks on one host share out its cores, its cards and its memory."""

import os
import shutil
import socket
from collections import Counter
from pathlib import Path

from ..backends import Backend, choose_backend
from ..errors import InputError
from .communicator import Communicator

DISK_BYTES_PER_NODE = {2: 80, 3: 260}  # by dimension


class Hosts:
    def __init__(self, communicator: Communicator, parts: int) -> None:
        self.communicator = communicator
        self.parts = parts
        self.name = socket.gethostname()
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
        ranks = communicator.gathered((self.name, cores))
        self.turn = sum(host == self.name for host, _ in ranks[: communicator.rank])
        self.most_ranks = min(max(Counter(host for host, _ in ranks).values()), parts)  # that work at once on a host
        rivals = sum(host == self.name and not cores.isdisjoint(others) for host, others in ranks)
        self.threads = max(len(cores) // min(rivals, parts), 1)

    def backend(self, name: str, nodes: float, threads: int | None, device: int | None) -> Backend:
        """Of one kind on all ranks, or the bytes would depend on which takes a part."""
        threads = self.threads if threads is None and not os.environ.get("GPUBPM_THREADS") else threads
        backend = choose_backend(name, nodes / self.parts, threads, device, self.turn)
        names = set(self.communicator.gathered(backend.name))
        if len(names) > 1:
            backend = choose_backend("numpy" if "numpy" in names else "cpu", threads=threads)
        sharing = self.communicator.gathered((self.name, backend.card)).count((self.name, backend.card))
        backend.check_capacity(min(sharing, self.parts) * nodes / self.parts)
        return backend


def check_disk(folder: Path, nodes: float, dimension: int) -> None:
    needed = nodes * DISK_BYTES_PER_NODE[dimension]
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"about {nodes:.2g} nodes need {needed / 1e9:,.1f} GB in {folder}, which has {free / 1e9:,.1f} GB free"
        )
