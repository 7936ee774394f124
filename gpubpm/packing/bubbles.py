"""Bubbles on a backend, and the array operations that packing is made of."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, norm, sides_of
from ..backends import Backend, DeviceArray
from ..geometry.chains import Outline
from ..sizing.field import SizeField

# A bubble's track is the chain that it slides on, or one of these. A fixed bubble at vertex v has along = -1 - v.
FREE, FIXED, DEAD, ASLEEP, DEEP = -1, -2, -3, -4, -5
COLUMNS = {"xy": np.float64, "size": np.float32, "home": np.int32, "track": np.int32, "along": np.float64}
LARGEST_INT = 2**31 - 1
REDUCTION_LANES = 1024


class Bubbles(dict[str, DeviceArray]):
    """One array for each of COLUMNS; kernels take it as their arguments of those names."""

    @property
    def count(self) -> int:
        return int(self["track"].shape[0])

    def part(self, begin: int, end: int) -> "Bubbles":
        return Bubbles({name: array[begin:end] for name, array in self.items()})

    def as_output(self) -> dict[str, DeviceArray]:
        return {f"out_{name}": array for name, array in self.items()}


class Workspace:
    """A backend, with the field and the curves uploaded to it."""

    def __init__(self, backend: Backend, field: SizeField) -> None:
        self.backend, self.field, self.run, self.flagged = backend, field, backend.run, backend.flagged
        chains, upload = field.outline.chains, backend.upload
        self.constants: dict[str, Any] = {
            "pieces": upload(chains.pieces, np.float64),
            "chain_start": upload(chains.start, np.int32),
            "frozen": upload(field.shape.frozen, np.uint8),
            "field_xy": upload(field.xy, np.float64),
            "field_cells": upload(field.cells, np.int32),
            "field_across": upload(field.across, np.int32),
            "field_size": upload(field.size, np.float32),
            "tensor": int(field.tensor),
        }
        if not field.tensor:
            self.spread = self.constants["spread"] = _neighbour_spread(field)
            # The commonest size lies low in its class, and its neighbours still in it.
            self.base = float(field.size.max()) / min(self.spread, 1.4) / 1.001

    def new_bubbles(self, count: int) -> Bubbles:
        shapes = {"xy": (count, 2), "size": (count, 3) if self.field.tensor else count}
        return Bubbles({name: self.backend.empty(shapes.get(name, count), dtype) for name, dtype in COLUMNS.items()})

    def upload(self, columns: Mapping[str, Array]) -> Bubbles:
        return Bubbles({name: self.backend.upload(columns[name], dtype) for name, dtype in COLUMNS.items()})

    def download(self, bubbles: Bubbles) -> dict[str, Array]:
        return {name: self.backend.download(array) for name, array in bubbles.items()}

    def joined(self, *parts: Bubbles, spare: int = 0) -> Bubbles:
        """The parts end to end, and then `spare` dead bubbles."""
        whole, at = self.new_bubbles(sum(part.count for part in parts) + spare), 0
        for k, part in enumerate(parts, 1):
            out = whole.part(at, whole.count if k == len(parts) else at + part.count)
            self.run("copy_bubbles", out.count, part, out.as_output(), self.constants, count=part.count)
            at += part.count
        return whole

    def take(self, array: DeviceArray, rows: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        out = self.backend.empty((rows.shape[0], *array.shape[1:]), array.dtype) if out is None else out
        if rows.shape[0]:
            words = out.nbytes // rows.shape[0] // 4
            self.run(
                "take_rows", rows.shape[0], source=array.view(np.int32), rows=rows, words=words, out=out.view(np.int32)
            )
        return out

    def chosen(self, bubbles: Bubbles, rows: DeviceArray) -> Bubbles:
        out = self.new_bubbles(rows.shape[0])
        self.run("take_bubbles", out.count, bubbles, out.as_output(), tensor=int(self.field.tensor), rows=rows)
        return out

    def flags(self, count: int) -> DeviceArray:
        return self.backend.empty(count, np.uint8)

    def last(self, totals: DeviceArray) -> int:
        return int(self.backend.download(totals[-1:])[0]) if totals.shape[0] else 0

    def rows_between(self, array: DeviceArray, least: int, most: int = LARGEST_INT) -> DeviceArray:
        """The rows whose largest entry lies in [least, most]."""
        flags = self.flags(array.shape[0])
        self.run(
            "flag_rows",
            array.shape[0],
            source=array,
            words=int(np.prod(array.shape[1:])),
            least=least,
            most=most,
            flags=flags,
        )
        return self.flagged(flags)

    def values_between(self, values: DeviceArray, low: float, high: float) -> DeviceArray:
        flags = self.flags(values.shape[0])
        self.run("flag_range", values.shape[0], values=values, low=low, high=high, flags=flags)
        return self.flagged(flags)

    def sum_and_max(self, values: DeviceArray) -> tuple[float, float]:
        """The sum, and the largest magnitude."""
        partial = self.backend.empty((REDUCTION_LANES, 2), np.float64)
        self.run(
            "sum_and_max", REDUCTION_LANES, values=values, count=values.size, lanes=REDUCTION_LANES, partial=partial
        )
        partial = self.backend.download(partial)
        return float(partial[:, 0].sum()), float(partial[:, 1].max())

    def empty_hash(self, capacity: int) -> dict[str, Any]:
        bits = min(max(12, (2 * capacity).bit_length()), 30)
        bucket, later = self.backend.full(1 << bits, -1, np.int32), self.backend.empty(capacity, np.int32)
        return {"bucket": bucket, "later": later, "bits": bits, "base": self.base, "spread": self.spread}

    def hashed(self, bubbles: Bubbles) -> dict[str, Any]:
        table = self.empty_hash(bubbles.count)
        self.run("hash_bubbles", bubbles.count, bubbles, table)
        return table

    def curve_order(self, bubbles: Bubbles, grouped: bool) -> DeviceArray:
        """The order along a space-filling curve, within each group if asked, with the dead last."""
        keys = self.backend.empty(bubbles.count, np.uint64)
        self.run("sort_keys", bubbles.count, bubbles, grouped=int(grouped), keys=keys)
        return self.backend.stable_order(keys)

    def regrouped(self, bubbles: Bubbles) -> Bubbles:
        """The living bubbles in order: deep, asleep, on the outline, free."""
        return self.chosen(bubbles, self.curve_order(bubbles, grouped=True)[: self.count_living(bubbles)])

    def count_living(self, bubbles: Bubbles) -> int:
        return bubbles.count - int(self.rows_between(bubbles["track"], DEAD, DEAD).shape[0])

    def group_ends(self, bubbles: Bubbles) -> list[int]:
        ends = self.backend.full(3, 0, np.int32)
        self.run("group_ends", bubbles.count, bubbles, count=bubbles.count, out=ends)
        return self.backend.download(ends).tolist()

    def outline_of(self, bubbles: Bubbles) -> tuple[Outline, Array]:
        """The outline that the bubbles on it make, and the bubble at each of its points."""
        rows = np.concatenate(
            [self.backend.download(self.rows_between(bubbles["track"], *span)) for span in ((FIXED, FIXED), (0,))]
        )
        on_outline = self.backend.upload(rows, np.int32)
        track, along = (self.backend.download(self.take(bubbles[name], on_outline)) for name in ("track", "along"))
        chains, corner = self.field.outline.chains, along < 0
        chain = np.where(track >= 0, track, np.searchsorted(chains.start, along, "right") - 1)[~corner]
        return Outline(chains, chain, along[~corner]), np.r_[rows[corner][np.argsort(-along[corner])], rows[~corner]]


def _neighbour_spread(field: SizeField) -> float:
    """The largest ratio of two neighbours' sizes, from the field's steepest slope."""
    a, b = sides_of(field.cells).T
    slope = float((np.abs(field.size[a] - field.size[b]) / np.maximum(norm(field.xy[a] - field.xy[b]), 1e-30)).max())
    return min((1 + slope) / max(1 - slope, 0.1), float(field.size.max() / field.size.min()), 4.0)
