"""Sparse linear algebra."""

from ...arrays import Array
from .rows import Arguments


def _times(a: Arguments, x: Array) -> Array:
    from scipy.sparse import csr_array

    return csr_array((a.entries, a.columns, a.row_start), (len(a.row_start) - 1, len(x))) @ x


def multiply_add(i: Array, a: Arguments) -> None:
    a.out[:] = (a.keep * a.y if a.keep else 0) + a.scale * _times(a, a.x)


def smooth(i: Array, a: Arguments) -> None:
    x = 0 * a.b if a.fresh else a.x
    a.step[:] = a.carry * a.step + a.gain * a.scaling * (a.b - _times(a, x))
    a.out[:] = x + a.step


def combine(i: Array, a: Arguments) -> None:
    factor = a.sign * a.dividend[0] / a.divisor[0] if a.divisor[0] > 0 else 0
    a.out[:] = factor * a.x + a.y


def dot_product(i: Array, a: Arguments) -> None:
    a.partial[:] = 0
    a.partial[0] = (a.x[: a.count] * a.y[: a.count]).sum()
