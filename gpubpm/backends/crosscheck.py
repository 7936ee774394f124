"""A backend that runs each launch twice, on itself and on the numpy reference, and compares what they wrote."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import Array, ragged, signed_areas
from .base import Argument, Backend
from .constants import PLAN_CELLS, PLAN_COUNT
from .reference import NumpyBackend
from .reference.corners import link_all
from .reference.geometry import hashed
from .reference.plane_mesh import cell_energy
from .reference.rows import Arguments
from .source import signatures

TOLERANCE = 2e-3  # of a step, which is about one size; float32 reaches 1e-4 on stretched ellipses
# Where float32 and float64 break a tie differently, the reference must show that it is one: its own answer for that row
# changes when positions and sizes are nudged, by a few times what float32 rounds an offset by.
NUDGE, NUDGES = 3e-6, 12  # of a size; and how often that is tried
NUDGED = {"xy", "xyz", "points", "centres", "size", "sizes", "field_size", "cloud_xyz", "energy"}
LENGTHS = {"xy", "moved", "out_xy", "size", "out_size", "spots", "xyz", "moved_size"}  # compared in sizes
FIRST_CHECKS, THEN_EVERY = 3, 23  # launches of each kernel


class CrossCheck(Backend):
    def __init__(self, inner: Backend) -> None:
        self.inner = inner
        self.reference = NumpyBackend()
        self.name = inner.name
        self.array_type = inner.array_type
        for method in ("empty", "upload", "share", "download", "running_sum", "flagged", "stable_order"):
            setattr(self, method, getattr(inner, method))
        self.launches = Counter[str]()
        self.rows = Counter[str]()  # that were checked
        self.tied = Counter[str]()
        self.differing = Counter[str]()  # and are no ties

    @contextmanager
    def active(self) -> Iterator[None]:
        with self.inner.active():
            yield

    def mismatches(self) -> list[str]:
        return [kernel for kernel in self.rows if self.differing[kernel]]

    def launch(self, kernel: str, begin: int, end: int, arguments: list[Argument]) -> None:
        self.launches[kernel] += 1
        if self.launches[kernel] > FIRST_CHECKS and self.launches[kernel] % THEN_EVERY:
            return self.inner.launch(kernel, begin, end, arguments)
        names = [parameter.name for parameter in signatures()[kernel].parameters]
        start = _copied(dict(zip(names, arguments, strict=True)), self.array_type, self.inner.download)
        self.inner.launch(kernel, begin, end, arguments)
        after = _copied(dict(zip(names, arguments, strict=True)), self.array_type, self.inner.download)

        def by_reference(given: dict[str, Argument]) -> dict[str, Array]:
            self.reference.launch(kernel, begin, end, list(given.values()))
            return _comparable(kernel, Arguments(**given), Arguments(**start))

        with np.errstate(all="ignore"):
            expected = by_reference(_copied(start, np.ndarray, np.copy))
            wrong = _differing(_comparable(kernel, Arguments(**after), Arguments(**start)), expected)
            differing = _count(wrong)
            random = np.random.default_rng(0)
            for _ in range(NUDGES):
                if not _count(wrong):
                    break
                is_tie = _differing(by_reference(_nudged(start, random)), expected)
                wrong = {name: rows & ~is_tie[name] for name, rows in wrong.items()}
        self.rows[kernel] += end - begin
        self.differing[kernel] += _count(wrong)
        self.tied[kernel] += differing - _count(wrong)


def _copied(arguments: dict[str, Argument], kind: type, copy: Callable[[Argument], Array]) -> dict[str, Argument]:
    """Arrays that are given twice stay one."""
    copies = {id(value): copy(value) for value in arguments.values() if isinstance(value, kind)}
    return {name: copies.get(id(value), value) for name, value in arguments.items()}


def _nudged(arguments: dict[str, Argument], random: np.random.Generator) -> dict[str, Argument]:
    nudged = _copied(arguments, np.ndarray, np.copy)
    for name in sorted(nudged.keys() & NUDGED):
        values = nudged[name]
        scale = values if values.dtype == np.float32 else _spacing(values)
        values += (NUDGE * scale * random.normal(size=values.shape)).astype(values.dtype)
    return nudged


def _spacing(points: Array) -> float:
    """About that of so many points in normalised coordinates."""
    return 2 / max(len(points), 1) ** (1 / points.shape[-1])


def _comparable(kernel: str, a: Arguments, start: Arguments) -> dict[str, Array]:
    """A launch's results, without what the kernels leave open."""
    arrays = {name: value for name, value in vars(a).items() if isinstance(value, np.ndarray)}
    if kernel in ("hash_bubbles", "hash_balls", "adopt_sites"):
        del arrays["bucket"], arrays["later"]
        arrays["members"] = hashed(a)
    if kernel == "link_corners":  # in any order; `sort_corners` shows the rest
        return {"linked": a.first_corner >= 0}
    if kernel in ("open_patches", "try_edits"):  # `close_patches` shows what came of it
        del arrays["scratch"]
    if kernel == "close_patches":
        return {"sound": _soundness(a, start), "tries": a.tries, "dirty": a.dirty[: a.spare]}
    if kernel == "sum_and_max":
        return {"results": np.array([a.partial[:, 0].sum(), a.partial[:, 1].max()])}
    if kernel in ("check_cells", "check_tetrahedra"):
        flat, marks, area = a.findings.sum(axis=0)
        return {"counts": np.array([int(flat), int(marks) % 2**32]), "area": np.array([area])}
    if kernel == "measure_cells":
        least = a.tallies[:, 1:3].min(axis=0)
        most = a.tallies[:, 3:].max(axis=0)
        return {"q": a.q, "results": np.r_[a.tallies[:, 0].sum(), least, most]}
    if kernel == "measure_tetrahedra":
        sums, least, most = np.split(a.tallies, [3, 5], axis=1)
        return {"q": a.q, "results": np.r_[sums.sum(axis=0), least.min(axis=0), most.max(axis=0)]}
    if kernel == "dot_product":
        return {"result": a.partial.sum(keepdims=True) / max(np.abs(a.x * a.y[: len(a.x)]).sum(), 1e-300)}
    if kernel in ("list_neighbours", "list_ball_neighbours", "list_touching_balls"):
        return {"neighbours": np.sort(a.neighbours, axis=0).T}
    if kernel == "find_stars":
        return {
            "stars": np.sort(np.where(np.arange(len(a.stars))[:, None] < a.degree, a.stars, -1), axis=0).T,
            "flags": a.flags,
        }
    if kernel in ("force_and_step", "push_balls", "slide"):
        arrays["velocity"] = a.velocity.T
    if kernel in ("plan_flips", "plan_operations", "plan_resizing"):
        # Which cells go; the same cavity may have another apex.
        cells = np.where(np.arange(a.width - PLAN_CELLS) < a.plans[:, PLAN_COUNT, None], a.plans[:, PLAN_CELLS:], -1)
        return {"cells": np.sort(cells, axis=1)}
    if kernel == "wrap_stars":  # the pool has no fixed order
        owner, k = ragged(np.maximum(a.shares[:, 1], 0))
        return {
            "counts": a.shares[:, 1],
            "nodes": np.bincount(owner, a.pool[a.shares[owner, 0] + k].sum(axis=1), len(a.shares)).astype(int),
        }
    if kernel == "sum_face_marks":
        return {"sum": a.sums.sum(keepdims=True) % 2**32}
    if kernel == "lower_to_cones":  # either of two equal cones will do
        return {"sizes": a.sizes / start.sizes}
    if kernel == "aim_at_sites":
        arrays["displacements"] = a.displacements / _usual_size(kernel, start)
    if "bvh_xyz" in arrays:
        arrays = _on_surface(arrays)
    if kernel == "item_keys":
        return {"keys": a.keys}
    if kernel == "propose_edits":
        arrays["claims"] = a.claims.astype(np.uint32)
    if kernel in (
        "refresh_sizes",
        "write_sites",
        "activate_implicit_nodes",
    ):  # on the side of a triangle, either search hint will do
        del arrays["hint"]
    for name in arrays.keys() & LENGTHS if kernel not in ("sort_keys", "take_bubbles", "copy_bubbles") else ():
        arrays[name] = arrays[name] / _usual_size(kernel, start)
    return arrays


def _on_surface(arrays: dict[str, Array]) -> dict[str, Array]:
    """On the side of an item, either is a search hint. A removed triangle's links are never read."""
    found = {name: array >= 0 if name in ("hint", "items") else array for name, array in arrays.items()}
    if "next_corner" in found:
        found["next_corner"] = np.where(found["cells"] >= 0, found["next_corner"], -1)
    if "energy" in found:  # to three digits, in a solid
        found["constraints"] = np.where(found["cells"] >= 0, found["constraints"], -1)
        found["energy"] = np.log1p(found["energy"])
    return found


def _usual_size(kernel: str, a: Arguments) -> float:
    if kernel in ("write_sites", "activate_implicit_nodes"):
        return float(np.median(a.field_size))
    if "xyz" in vars(a):
        return float(np.median(a.size[a.size > 0]))
    return float(
        np.median(np.abs(a.spots[:, len(a.velocity)] if kernel in ("force_and_step", "push_balls") else a.size)) or 1
    )


def _soundness(a: Arguments, start: Arguments) -> Array:
    """Whether repairs left no triangle turned over, no more energy, and each bubble's corners listed."""
    alive = a.cells[a.cells[:, 0] >= 0]
    relinked = Arguments(**{**vars(a), "first_corner": a.first_corner.copy(), "next_corner": a.next_corner.copy()})
    link_all(relinked)
    return np.array(
        [
            (signed_areas(a.xy, alive) > 0).all(),
            _energy(a) <= 1.001 * _energy(start),
            np.array_equal(relinked.first_corner, a.first_corner),
            np.array_equal(relinked.next_corner, a.next_corner),
        ]
    )


def _energy(a: Arguments) -> float:
    return float(cell_energy(a, np.flatnonzero(a.cells[:, 0] >= 0)).sum())


def _differing(found: dict[str, Array], expected: dict[str, Array]) -> dict[str, Array]:
    """For each result, flags of the rows that differ."""
    flags: dict[str, Array] = {}
    for name, values in expected.items():
        same = np.zeros(values.shape, bool)
        if found[name].shape == values.shape:
            is_real = values.dtype.kind == "f"
            same = (
                np.isclose(found[name], values, 1e-5, TOLERANCE, equal_nan=True) if is_real else found[name] == values
            )
        flags[name] = np.count_nonzero(~same.reshape(len(same), same.size // max(len(same), 1)), axis=1) > 0
    return flags


def _count(flags: dict[str, Array]) -> int:
    return max(int(rows.sum()) for rows in flags.values())
