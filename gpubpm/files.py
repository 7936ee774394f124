"""Open files with clear errors, and write them whole or not at all."""

import os
import secrets
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .errors import InputError
from .hints import PathLike

PICTURES = (".png", ".svg", ".pdf")
PAGE = ".html"
COLOURINGS = ("quality", "tag", "region")


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"expected a file's path, not {path!r}")
    return Path(path).expanduser()


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Check that a file is there, and put its name on every error in reading it."""
    path = as_path(path)
    try:
        if not path.is_file():
            raise InputError("it is not a file" if path.exists() else "no such file")
        if not path.stat().st_size:
            raise InputError("the file is empty")
        yield path
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(f"{path}: ") else f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Around a parser. On a damaged file, those of other libraries raise nearly anything, SystemExit too."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            yield
    except (InputError, Warning) as error:
        if isinstance(error, RuntimeWarning):
            raise InputError(f"a number in this {what} file is out of range ({error})") from error
        raise
    except KeyError as error:
        raise InputError(f"not a valid {what} file: {str(error)[:300]} is missing or unknown") from error
    except (Exception, SystemExit) as error:
        detail = "it ends early" if isinstance(error, StopIteration) else str(error)[:300] or type(error).__name__
        raise InputError(f"not a valid {what} file; it may be cut off ({detail})") from error


def check_target(path: PathLike) -> Path:
    path = as_path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is not a plain file")
        if not path.resolve().parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        probe = _temporary(path.resolve())
        try:
            probe.touch()
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    return path


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.partial")


class Outputs:
    """Files that appear together when the `with` block ends, or not at all."""

    def __init__(self, reserved: Iterable[PathLike | None] = ()) -> None:
        """`reserved`: the run's other files, whose names a format's second file must not take."""
        self._pending: dict[Path, Path] = {}
        self._new_folders: list[Path] = []
        self._stale: list[Path] = []
        self._reserved = {as_path(path).resolve() for path in reserved if path}

    def is_taken(self, path: Path) -> bool:
        return path.resolve() in self._reserved or path.resolve() in self._pending

    def __enter__(self) -> "Outputs":
        return self

    @contextmanager
    def open(self, path: Path, temporary: Path | None = None) -> Iterator[BinaryIO]:
        target = check_target(path).resolve()
        temporary = self._pending.setdefault(target, temporary or _temporary(target))
        with _writing(path), temporary.open("w+b") as file:
            yield file

    def make_folder(self, path: Path) -> None:
        """If it is not there. It goes again if it stays empty."""
        if not path.is_dir():
            with _writing(path):
                path.mkdir()
            self._new_folders.append(path)

    def outdate(self, path: Path) -> None:
        """A file that the new ones make wrong is removed with their coming."""
        self._stale.append(path)

    def __exit__(self, kind: type | None, *_: object) -> None:
        try:
            if kind is None:
                self._put_in_place()
        finally:
            for temporary in self._pending.values():
                temporary.unlink(missing_ok=True)
            for folder in reversed(self._new_folders):
                with suppress(OSError):
                    folder.rmdir()

    def _put_in_place(self) -> None:
        for target, temporary in self._pending.items():
            with _writing(target), temporary.open("r+b") as file:
                os.fsync(file.fileno())
                with suppress(FileNotFoundError):
                    temporary.chmod(target.stat().st_mode)
        for target, temporary in self._pending.items():
            with _writing(target):
                temporary.replace(target)
        for path in self._stale:
            with _writing(path):
                path.unlink(missing_ok=True)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.with_suffix(suffix.upper()).exists() else suffix)
