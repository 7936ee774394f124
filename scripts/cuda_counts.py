"""Count what the cuda backend does, through the tests' stand-in for CuPy. Writes the table of docs/cuda.md."""

import importlib
import sys
from pathlib import Path
from unittest import mock

from cases import SAMPLES, Case
from host_share import host_share
from pages import publish, table

import gpubpm


def main() -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    rows = []
    cases = [Case("graded", 0.025), Case("disk", 0.0019), *[Case("superior", 0.0034)] * SAMPLES.is_dir()]
    cases += [Case(name, 1).with_nodes(nodes) for name, nodes in (("wavy", 1e6), ("ramp", 1e6), ("ramp", 4e6))]
    for case in cases:
        device = importlib.import_module("stand_in").StandIn(lanes=1)
        with mock.patch.dict(sys.modules, cupy=device):
            nodes = len(gpubpm.generate(case.domain, case.size, backend="cuda").points)
        device.close()
        counts = device.counts
        moved = [f"{counts[name] / nodes:.0f}" for name in ("bytes_up", "bytes_down", "peak_bytes")]
        rows.append(
            [
                f"`{case.name}`, {case.h}",
                f"{nodes:,}",
                f"{counts['launches']:,}",
                f"{counts['waits']:,}",
                *moved,
                f"{min(host_share(case) for _ in range(3)):.0%}",
            ]
        )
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
    gpubpm.generate(gpubpm.Disk(), 0.1)  # imports all that a run needs, before sys.modules is patched
    main()
