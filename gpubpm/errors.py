"""What gpubpm raises and warns, and the checks that every package shares."""

import functools
import importlib
import logging
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import TypeVar

Found = TypeVar("Found")
LOG = logging.getLogger("gpubpm")


class InputError(ValueError):
    """A mistake in what the user gave. The message names the cause and the place."""


class MeshingError(InputError):
    """The method came to no valid mesh of this input. It may of a simpler one."""


class MeshWarning(UserWarning):
    """Something was skipped, changed or left unfinished, and the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, MeshWarning, stacklevel=3)


@functools.cache
def note_once(message: str) -> None:
    """A line on stderr that is no fault of the mesh, so not a warning that a program may have made an error."""
    LOG.warning("note: %s", message)


def place(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{value:.10g}" for value in point) + ")"


def listing(names: Iterable[object], most: int = 30) -> str:
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest if shown else "none"


def positive(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def whole(value: object, name: str, least: int, most: int = 2**63 - 1) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most:,}, not {value!r}")
    return int(value)


def one_of(value: object, name: str, choices: Iterable[object]) -> None:
    if value not in list(choices):
        raise InputError(f"{name} must be one of {listing(choices)}, not {value!r}")


def held_by(tags: Mapping[str, Found], name: str) -> Found:
    if name not in tags:
        raise InputError(f"there is no tag {name!r}; the tags are {listing(tags)}")
    return tags[name]


def optional_module(name: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"this needs {name}, from the '{extra}' extra: run pip install \".[{extra}]\" in the checkout"
        ) from error
