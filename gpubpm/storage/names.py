"""Files keep the names with which they were first released, where the code has since taken up the field's."""

from collections.abc import Mapping

from ..arrays import Array
from .hdf5 import Datasets

STORED_NAMES = {"classification": "track", "hint": "home", "constraints": "walls", "target": "wanted"}


def datasets_in(group: str, arrays: Mapping[str, Array]) -> Datasets:
    return {f"{group}/{STORED_NAMES.get(name, name)}": array for name, array in arrays.items()}


def with_stored_fields(records: Array) -> Array:
    """A view of a structured array."""
    fields = [(STORED_NAMES.get(name, name), *rest) for name, *rest in records.dtype.descr]
    return records.view(fields)
