"""Run CalculiX on a mesh that gpubpm wrote, and read what it prints."""

import os
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np


def elastic(region: str, young: float, poisson: float, density: float = 1.0) -> str:
    return (
        f"*MATERIAL, NAME=m{region}\n*ELASTIC\n{young}, {poisson}\n*DENSITY\n{density}\n"
        f"*SOLID SECTION, ELSET={region}, MATERIAL=m{region}\n"
    )


def write_job(folder: Path, text: str) -> None:
    """The mesh is a.inp, and the set `every` holds its nodes."""
    count = len(re.findall(r"(?m)^\d+,", (folder / "a.inp").read_text().partition("*ELEMENT")[0]))
    (folder / "job.inp").write_text(f"*INCLUDE, INPUT=a.inp\n*NSET, NSET=every, GENERATE\n1, {count}\n{text}")


def solved(folder: Path, text: str) -> str:
    """What it printed."""
    write_job(folder, text)
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, text=True, timeout=1200, env=environment)
    if done.returncode or "*ERROR" in done.stdout:
        raise RuntimeError(done.stdout[-3000:])
    return (folder / "job.dat").read_text()


def last_table(printed: str, title: str) -> Any:
    """The rows of numbers under the last line that holds the title."""
    lines = printed.rpartition(title)[2].partition("\n")[2]
    rows = re.search(r"(?m)(?:^ +[-\d][-+.\dE ]*\n)+", lines)
    assert rows, title
    return np.array([line.split() for line in rows[0].splitlines()], float)


def stress_at(folder: Path, node: int) -> Any:
    """xx, yy, zz, xy, yz and zx, from the file of results."""
    block = (folder / "job.frd").read_text().rpartition("STRESS")[2]
    line = block.partition(f"\n -1{node + 1:10}")[2]
    return np.array([line[12 * k : 12 * k + 12] for k in range(6)], float)
