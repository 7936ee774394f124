"""A backend with a field on it, and the array operations that packing is made of."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...arrays import Array, norm, sides_of
from ...backends import Backend, DeviceArray
from ...backends.bundles import BackgroundMesh, Bubbles, Curves, Hash
from ...backends.constants import DEAD, FIXED, FREE
from ...geometry.plane.chains import Outline
from ...geometry.plane.delaunay import regions_by_constraints
from ...sizing.field import SizeField

COLUMNS = {"xy": np.float64, "size": np.float32, "hint": np.int32, "classification": np.int32, "along": np.float64}
LARGEST_INT = 2**31 - 1
REDUCTION_LANES = 1024
FEWEST_HASH_BITS = 12
MOST_HASH_BITS = 30
MOST_SPREAD = 4.0
CLASS_ROOM = 1.4  # the commonest size lies this far up its class of the hash, so that its neighbours are in it too


class Workspace:
    def __init__(self, backend: Backend, field: SizeField) -> None:
        self.backend = backend
        self.field = field
        self.kernels = backend.kernels
        self.flagged = backend.flagged
        chains = field.outline.chains
        upload = backend.upload
        self.curves = Curves(
            upload(chains.pieces, np.float64), upload(chains.start, np.int32), upload(field.shape.frozen, np.uint8)
        )
        cells = upload(field.cells, np.int32)
        across = upload(field.across, np.int32)
        self.sizes = BackgroundMesh(upload(field.xy, np.float64), cells, across, upload(field.size, np.float32))

    @cached_property
    def spread(self) -> float:
        """The largest ratio of two neighbours' sizes, from the field's steepest slope."""
        size = self.field.size
        xy = self.field.xy
        a, b = sides_of(self.field.cells).T
        slope = float((np.abs(size[a] - size[b]) / np.maximum(norm(xy[a] - xy[b]), 1e-30)).max())
        return min((1 + slope) / max(1 - slope, 0.1), float(size.max() / size.min()), MOST_SPREAD)

    @cached_property
    def _hash_base(self) -> float:
        return float(self.field.size.max()) / min(self.spread, CLASS_ROOM) / 1.001

    @cached_property
    def node_estimate(self) -> int:
        return int(self.field.node_estimate())

    @cached_property
    def field_regions(self) -> Array:
        """Of the field's cells."""
        field = self.field
        sides = field.shape.sides[field.outline.owner]
        return regions_by_constraints(field.cells, field.outline.segments, sides, np.zeros(len(field.cells), np.int32))

    def new_bubbles(self, count: int) -> Bubbles:
        rows = {"xy": self.field.xy.shape[1:], "size": self.field.size.shape[1:]}
        return Bubbles(*(self.backend.empty((count, *rows.get(name, ())), dtype) for name, dtype in COLUMNS.items()))

    def upload(self, columns: Mapping[str, Array]) -> Bubbles:
        return Bubbles(*(self.backend.upload(columns[name], dtype) for name, dtype in COLUMNS.items()))

    def free_bubbles(self, xy: Array, hint: Array, size: Array | None = None) -> Bubbles:
        """With no sizes given, they are left for `refresh_sizes`."""
        size = np.ones((len(xy), *self.field.size.shape[1:])) if size is None else size
        return self.upload(
            {"xy": xy, "size": size, "hint": hint, "classification": np.full(len(xy), FREE), "along": np.zeros(len(xy))}
        )

    def download(self, bubbles: Bubbles) -> dict[str, Array]:
        return {name: self.backend.download(array) for name, array in vars(bubbles).items()}

    def sized(self, bubbles: Bubbles, drop_strays: bool = True) -> Bubbles:
        """The same bubbles, with the sizes of their places. Free ones that have left the domain may die."""
        self.kernels.refresh_sizes(bubbles.count, bubbles, self.sizes, drop_strays=drop_strays)
        return bubbles

    def joined(self, *parts: Bubbles, spare: int = 0) -> Bubbles:
        """The parts end to end, and then `spare` dead bubbles."""
        whole = self.new_bubbles(sum(part.count for part in parts) + spare)
        at = 0
        for k, part in enumerate(parts, 1):
            out = whole.part(at, whole.count if k == len(parts) else at + part.count)
            self.kernels.copy_bubbles(out.count, part, out, count=part.count)
            at += part.count
        return whole

    def take(self, array: DeviceArray, rows: DeviceArray, out: DeviceArray | None = None) -> DeviceArray:
        out = self.backend.empty((rows.shape[0], *array.shape[1:]), array.dtype) if out is None else out
        if rows.shape[0]:
            words = out.nbytes // rows.shape[0] // 4
            self.kernels.take_rows(
                rows.shape[0], source=array.view(np.int32), rows=rows, words=words, out=out.view(np.int32)
            )
        return out

    def chosen(self, bubbles: Bubbles, rows: DeviceArray) -> Bubbles:
        out = self.new_bubbles(rows.shape[0])
        self.kernels.take_bubbles(out.count, bubbles, out, rows=rows)
        return out

    def flags(self, count: int) -> DeviceArray:
        return self.backend.empty(count, np.uint8)

    def last(self, totals: DeviceArray) -> int:
        return int(self.backend.download(totals[-1:])[0]) if totals.shape[0] else 0

    def rows_between(self, array: DeviceArray, least: int, most: int = LARGEST_INT) -> DeviceArray:
        """The rows whose largest entry lies in [least, most]."""
        flags = self.flags(array.shape[0])
        words = int(np.prod(array.shape[1:]))
        self.kernels.flag_rows(array.shape[0], source=array, words=words, least=least, most=most, flags=flags)
        return self.flagged(flags)

    def values_between(self, values: DeviceArray, low: float, high: float) -> DeviceArray:
        flags = self.flags(values.shape[0])
        self.kernels.flag_range(values.shape[0], values=values, low=low, high=high, flags=flags)
        return self.flagged(flags)

    def sum_and_max(self, values: DeviceArray) -> tuple[float, float]:
        """The sum, and the largest magnitude."""
        partial = self.backend.empty((REDUCTION_LANES, 2), np.float64)
        self.kernels.sum_and_max(
            REDUCTION_LANES, values=values, count=values.size, lanes=REDUCTION_LANES, partial=partial
        )
        sums, maxima = self.backend.download(partial).T
        return float(sums.sum()), float(maxima.max())

    def hashed(self, bubbles: Bubbles) -> Hash:
        bits = min(max(FEWEST_HASH_BITS, (2 * bubbles.count).bit_length()), MOST_HASH_BITS)
        bucket = self.backend.full(1 << bits, -1, np.int32)
        later = self.backend.empty(bubbles.count, np.int32)
        table = Hash(bucket, later, bits, self._hash_base, self.spread)
        self.kernels.hash_bubbles(bubbles.count, bubbles, table)
        return table

    def curve_order(self, bubbles: Bubbles, grouped: bool) -> DeviceArray:
        """The order along a space-filling curve, within each group if asked, with the dead last."""
        keys = self.backend.empty(bubbles.count, np.uint64)
        self.kernels.sort_keys(bubbles.count, bubbles, grouped=int(grouped), keys=keys)
        return self.backend.stable_order(keys)

    def regrouped(self, bubbles: Bubbles) -> Bubbles:
        """The living bubbles in order: deep, frozen, on the outline, free."""
        return self.chosen(bubbles, self.curve_order(bubbles, grouped=True)[: self.count_living(bubbles)])

    def count_living(self, bubbles: Bubbles) -> int:
        return bubbles.count - int(self.rows_between(bubbles.classification, DEAD, DEAD).shape[0])

    def group_ends(self, bubbles: Bubbles) -> list[int]:
        ends = self.backend.full(3, 0, np.int32)
        self.kernels.group_ends(bubbles.count, bubbles, count=bubbles.count, out=ends)
        return self.backend.download(ends).tolist()

    def outline_of(self, bubbles: Bubbles) -> tuple[Outline, Array]:
        """The outline that the bubbles on it make, and the bubble at each of its points."""
        rows = np.concatenate(
            [self.backend.download(self.rows_between(bubbles.classification, *span)) for span in ((FIXED, FIXED), (0,))]
        )
        on_outline = self.backend.upload(rows, np.int32)
        classification, along = (
            self.backend.download(self.take(array, on_outline)) for array in (bubbles.classification, bubbles.along)
        )
        chains = self.field.outline.chains
        corner = along < 0
        chain = np.where(classification >= 0, classification, np.searchsorted(chains.start, along, "right") - 1)[
            ~corner
        ]
        return Outline(chains, chain, along[~corner]), np.r_[rows[corner][np.argsort(-along[corner])], rows[~corner]]


def renumbered(work: Workspace, bubbles: Bubbles) -> tuple[DeviceArray, DeviceArray]:
    """Order the living bubbles along a space-filling curve.

    Returns their rows in that order, and each row's new number.
    """
    rows = work.curve_order(bubbles, grouped=False)
    number = work.backend.empty(bubbles.count, np.int32)
    work.kernels.invert_order(bubbles.count, rows=rows, out=number)
    return rows[: work.count_living(bubbles)], number
