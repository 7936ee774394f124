"""How large a mesh this machine can hold."""

import contextlib
import functools
import os
from pathlib import Path

from .errors import InputError

HOST_BYTES_PER_NODE = 400
MAX_NODES = 300_000_000  # the six triangle corners of each node are numbered in 32 bits


@functools.cache
def host_memory() -> int:
    known = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        known.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for container_limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            known.append(int(Path(container_limit).read_text()))
    return min(known, default=16 << 30)


def check_node_count(estimate: float, detail: str = "") -> None:
    most = min(MAX_NODES, host_memory() // HOST_BYTES_PER_NODE)
    if not estimate <= most:
        raise InputError(
            f"the mesh would have about {estimate:.2g} nodes{detail}, and the limit with this machine's "
            f"{host_memory() / 2**30:.0f} GB of memory is {most:.2g}; ask for a larger size"
        )
