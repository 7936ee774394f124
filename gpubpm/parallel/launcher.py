"""Whether this process is one of several that mpiexec or srun started. Nothing heavy is imported here."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# The variables of Open MPI; of MPICH, Intel MPI and Slurm's PMI-2; of MVAPICH; and of Slurm's PMIx and Cray's PMI.
_RANK_AND_SIZE = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
)
MOST_ANCESTORS = 32


class Launch(NamedTuple):
    rank: int
    size: int


def launch() -> Launch | None:
    """None for a process on its own, and for one that a rank of some other program has started."""
    for rank, size in _RANK_AND_SIZE:
        texts = os.environ.get(rank, ""), os.environ.get(size, "")
        if all(text.isdecimal() for text in texts):
            found = Launch(*map(int, texts))
            return found if found.size > 1 and not _descends_from_rank(rank) else None
    return None


def unconnected_tasks() -> int:
    """How many tasks srun has started with no MPI to connect them, or 0."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "")
    is_connected = any(rank in os.environ for rank, _ in _RANK_AND_SIZE)
    return int(tasks) if tasks.isdecimal() and int(tasks) > 1 and not is_connected else 0


def _descends_from_rank(variable: str) -> bool:
    """A script between the launcher and us has the variable too, but no MPI library."""
    process = Path(f"/proc/{os.getppid()}")
    with suppress(OSError):
        for _ in range(MOST_ANCESTORS):
            if f"\0{variable}=".encode() not in b"\0" + (process / "environ").read_bytes():
                break
            if b"/libmpi" in (process / "maps").read_bytes():
                return True
            process = process.with_name((process / "stat").read_text().rpartition(")")[2].split()[1])
    return False
