"""How large a mesh this machine can hold."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import NoReturn

from .errors import InputError

HOST_BYTES_PER_NODE = 400
MAX_NODES = 300_000_000  # the six triangle corners of each node are numbered in 32 bits
MAX_NODES_IN_PARTS, MAX_PARTS = 10**12, 20_000
HEADROOM = 1.25  # in the parts that are advised, as the first estimates are rough
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

_division = ContextVar("division", default=(1, 1))


@functools.cache
def host_memory() -> int:
    known = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        known.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min([*known, *_cgroup_limits(), *_slurm_limits()], default=16 << 30)


def _cgroup_limits() -> Iterator[int]:
    """Those of this process's control groups and of all above them. Slurm sets one on the job, and not on the root."""
    groups = ["/"]
    with contextlib.suppress(OSError):
        groups += [line.split(":", 2)[-1] for line in OWN_CGROUPS.read_text().splitlines()]
    folders = {folder.relative_to("/") for group in groups for folder in (Path("/", group), *Path("/", group).parents)}
    for folder in folders:
        for file in (CGROUPS / folder / "memory.max", CGROUPS / "memory" / folder / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # version 2 writes "max" for none
                yield int(file.read_text())


def _slurm_limits() -> Iterator[int]:
    """A cluster with no control groups polls a job's memory instead. These count MB, and 0 means all."""

    def variable(name: str) -> int:
        text = os.environ.get(name, "")
        return int(text) if text.isdecimal() else 0

    for megabytes in (variable("SLURM_MEM_PER_NODE"), variable("SLURM_MEM_PER_CPU") * variable("SLURM_CPUS_ON_NODE")):
        if megabytes:
            yield megabytes << 20


@contextlib.contextmanager
def divided(parts: int, processes: int = 1) -> Iterator[None]:
    """Within the block, a mesh is made in parts, by so many processes on each host."""
    token = _division.set((parts, processes))
    try:
        yield
    finally:
        _division.reset(token)


def _most_nodes(processes: int = 1) -> int:
    return min(MAX_NODES, host_memory() // processes // HOST_BYTES_PER_NODE)


def check_node_count(estimate: float, detail: str = "", advice: str = "ask for a larger size") -> None:
    """Of what one process must hold whole."""
    if not estimate <= _most_nodes():
        _refuse(estimate, detail, _most_nodes(), advice)


def check_divisible(estimate: float, detail: str = "", doubt: float = 1.0, weight: float = 1.0) -> None:
    """Of a mesh that parts could make.

    The true count may be less than the estimate by the factor `doubt`. A node takes `weight` times the usual memory.
    """
    parts, processes = _division.get()
    most = parts * _most_nodes(processes) / weight
    if not estimate / doubt <= min(most, MAX_NODES_IN_PARTS):
        detail += f" in {parts:,} parts" * (parts > 1) + f" and {processes} processes a host" * (processes > 1)
        _refuse(estimate, detail, min(most, MAX_NODES_IN_PARTS), "ask for a larger size" + more_parts(estimate, most))


def more_parts(needed: float, room: float) -> str:
    """Advice for a job that needs this much, where its present parts have room for that much."""
    parts = _division.get()[0] * HEADROOM * needed / room if room > 0 else math.inf
    fits = parts <= MAX_PARTS and needed <= MAX_NODES_IN_PARTS
    return f", or mesh it in parts with --parts {math.ceil(parts)}" if fits else ""


def _refuse(estimate: float, detail: str, most: float, advice: str) -> NoReturn:
    raise InputError(
        f"the mesh would have about {estimate:.2g} nodes{detail}, and the limit with the "
        f"{host_memory() / 2**30:.3g} GB of memory that this process may use is {most:.2g}; {advice}"
    )
