"""What every unfinished run stores, whatever its kind of bubble."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from ..backends import Backend
from ..packing.method import AnyState
from ..packing.options import Iteration, Options
from .hdf5 import Reader
from .mesh import Kept, load_kept


@dataclass
class Settings:
    options: Options
    backend: str
    every: int
    keep: bool
    kept: Kept
    history: list[Iteration]


@dataclass(frozen=True)
class Stored(Generic[AnyState]):
    """A method's state, read and checked, but on no backend yet."""

    load: float  # the number of nodes in the plane that would take as much memory
    restore: Callable[[Backend], AnyState]


def load_settings(reader: Reader) -> Settings:
    given, report = reader.json("options"), reader.json("report")
    every, keep = max(int(given.pop("checkpoint_every")), 1), bool(given.pop("keep_iterations"))
    history = [Iteration(**{name: value + 0 for name, value in record.items()}) for record in report["history"]]
    return Settings(Options(**given), str(report["backend"]), every, keep, load_kept(reader), history)
