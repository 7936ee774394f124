"""The kernels, compiled for the host and run on a pool of threads."""

import os

from ..errors import InputError, whole
from .base import Argument, Backend

MAX_THREADS = 1024

# Items that are worth waking a thread for: about 20 microseconds of work.
_GRAIN = {
    "open_patches": 1,
    "try_edits": 1,
    "close_patches": 1,
    "claim_patches": 1024,
    "flag_winning_patches": 1024,
    "place_sites": 16,
    "clip_runs": 256,
    "sort_out_halo": 128,
    "flag_exposed": 64,
    "wake_sites": 256,
    "write_sites": 256,
    "wake_sleepers": 16,
    "count_lattice_cells": 128,
    "write_lattice_cells": 64,
    "check_cells": 32,
    "measure_cells": 8,
    "offer_sites": 32,
    "sum_and_max": 256,
    "list_neighbours": 64,
    "find_stars": 64,
    "polish": 64,
    "measure_imbalances": 128,
    "propose_edits": 128,
    "survey": 128,
    "flag_roomy": 128,
    "slide": 256,
    "force_and_step": 512,
    "refresh_sizes": 512,
    "rate_cells": 512,
    "apply_edits": 256,
    "dot_product": 256,
    **dict.fromkeys(("propose_changes", "flag_crossing", "find_feet", "split_edges", "add_middles"), 32),
    **dict.fromkeys(("plan_trials", "check_tetrahedra", "sum_face_marks"), 4),
    **dict.fromkeys(
        (
            "plan_flips",
            "carry_out_plans",
            "cast_rays",
            "find_solid_regions",
            "wrap_stars",
            "count_windings",
            "flag_crowding",
        ),
        32,
    ),
    **dict.fromkeys(("list_ball_neighbours", "survey_balls", "push_balls"), 128),
    **dict.fromkeys(("move_balls", "link_faces"), 64),
    **dict.fromkeys(("lower_to_cones", "flag_touching", "thin_out_seams", "list_touching_balls", "mark_walls"), 128),
    **dict.fromkeys(
        ("screen_crystal_sites", "keep_crystal_sites", "screen_octants", "flag_near_faces", "flag_crystal_cells"), 256
    ),
    **dict.fromkeys(("claim_cavities", "flag_winning_plans"), 512),
    **dict.fromkeys(("step_on_skin", "aim_at_sites", "flag_sharp"), 64),
    **dict.fromkeys(("measure_stretches", "flag_front", "divide_cells", "fit_boxes", "flag_long_sides"), 512),
}


def thread_count(threads: int | None) -> int:
    if threads is None and (text := os.environ.get("GPUBPM_THREADS")):
        return whole(int(text) if text.isdecimal() else text, "GPUBPM_THREADS", 1, MAX_THREADS)
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return whole(threads, "threads", 1, MAX_THREADS)


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None = None, instruction_set: str | None = None) -> None:
        self.threads = thread_count(threads)
        try:
            import _gpubpm_cpu
        except ImportError as error:
            raise InputError(
                f"the cpu backend is not built ({error}); install gpubpm with pip, or use the numpy backend"
            ) from error
        self.instruction_set = instruction_set or _gpubpm_cpu.instruction_sets()[-1]
        # Each run has its own pool, so that none outlives a fork or is shared between threads.
        self._runner = _gpubpm_cpu.Runner(self.threads, self.instruction_set)

    def describe(self) -> str:
        return f"{self.threads} threads, {self.instruction_set} instructions"

    def launch(self, kernel: str, begin: int, end: int, arguments: list[Argument]) -> None:
        self._runner.launch(kernel, begin, end, _GRAIN.get(kernel, 4096), arguments)
