"""What every unfinished run stores, whatever its kind of bubble."""

from dataclasses import dataclass

from ..packing.state import Iteration, Options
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


def load_settings(reader: Reader) -> Settings:
    given, report = reader.json("options"), reader.json("report")
    every, keep = max(int(given.pop("checkpoint_every")), 1), bool(given.pop("keep_iterations"))
    history = [Iteration(**{name: value + 0 for name, value in record.items()}) for record in report["history"]]
    return Settings(Options(**given), str(report["backend"]), every, keep, load_kept(reader), history)
