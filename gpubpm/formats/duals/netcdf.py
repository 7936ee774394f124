"""What MPAS and UGRID files share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array, ragged
from ...errors import InputError, optional_module
from ...files import Outputs


@contextmanager
def dataset(path: Path, outputs: Outputs, kind: str) -> Iterator[Any]:
    library = optional_module("netCDF4", "netcdf")
    with outputs.open(path) as file:
        try:
            with library.Dataset(file.name, "w", format=kind) as opened:
                yield opened
        except RuntimeError as error:  # the library's, as for a full disk
            raise InputError(f"cannot write {path}: {error}") from error


def add_variable(
    opened: Any, name: str, dimensions: str, values: Array, fill: int | None = None, **attributes: object
) -> None:
    """The dimensions, parted by spaces, are made as they are first met."""
    for dimension, length in zip(dimensions.split(), values.shape, strict=True):
        if dimension not in opened.dimensions:
            opened.createDimension(dimension, length)
    variable = opened.createVariable(
        name, "f8" if values.dtype.kind == "f" else "i4", dimensions.split(), fill_value=fill
    )
    variable.setncatts(attributes)
    variable[...] = values


def padded(values: Array, starts: Array, fill: int) -> Array:
    """(n, the most): rows that were laid end to end."""
    counts = np.diff(starts)
    table = np.full((len(counts), counts.max()), fill, values.dtype)
    table[ragged(counts)] = values
    return table
