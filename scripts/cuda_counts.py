"""Count what the cuda backend does, through the tests' stand-in for CuPy. Writes the table of docs/cuda.md."""

import importlib
import sys
from pathlib import Path
from typing import Any
from unittest import mock

from cases import SAMPLES, Case
from host_share import host_share
from pages import publish, table
from solid_speed import MILLION

import gpubpm


def row(name: str, domain: Any, size: Any) -> list[str]:
    device = importlib.import_module("stand_in").StandIn(lanes=1)
    with mock.patch.dict(sys.modules, cupy=device):
        nodes = len(gpubpm.generate(domain, size, backend="cuda").points)
    device.close()
    counts = device.counts
    moved = [f"{counts[kind] / nodes:.0f}" for kind in ("bytes_up", "bytes_down", "peak_bytes")]
    share = min(host_share(domain, size) for _ in range(3))
    return [name, f"{nodes:,}", f"{counts['launches']:,}", f"{counts['waits']:,}", *moved, f"{share:.0%}"]


def main() -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    cases = [Case("graded", 0.025), Case("disk", 0.0019), *[Case("superior", 0.0034)] * SAMPLES.is_dir()]
    cases += [Case(name, 1).with_nodes(nodes) for name, nodes in (("wavy", 1e6), ("ramp", 1e6), ("ramp", 4e6))]
    rows = [row(f"`{case.name}`, {case.h}", case.domain, case.size) for case in cases]
    solids = MILLION if SAMPLES.is_dir() else MILLION[:1]
    rows += [row(f"`{case.part.name}`, a solid", case.part.solid(), case.size) for case in solids]
    head = [
        "Case",
        "Bubbles",
        "Launches",
        "Waits",
        "Bytes up a bubble",
        "Bytes down",
        "Device bytes at peak",
        "Host share",
    ]
    publish("cuda.md", "counts", table(head, rows))


if __name__ == "__main__":
    for shape in (gpubpm.Disk(), gpubpm.Box((0, 0, 0), (1, 1, 1))):  # these import all, before sys.modules is patched
        gpubpm.generate(shape, "0.05 + 0.01 * x")
    main()
