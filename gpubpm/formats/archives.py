"""Compressed files, unpacked within a limit."""

import gzip
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..errors import InputError
from ..files import parsing

MAX_BYTES = 2 << 30
MAX_RATIO = 500  # to the archive's size, beyond the first SMALL bytes; text of numbers packs about tenfold
SMALL = 16 << 20
BLOCK = 1 << 20
_UNPACKED_KINDS = {".stpz": ".step", ".stepz": ".step"}


def unpacked_kind(path: Path) -> str | None:
    """The extension of the file that this one holds, or None if it is not compressed."""
    if path.suffix.lower() == ".gz":
        return Path(path.stem).suffix.lower()
    return _UNPACKED_KINDS.get(path.suffix.lower())


def check_unpacked_size(size: int, archive: Path) -> None:
    most = min(MAX_BYTES, SMALL + MAX_RATIO * archive.stat().st_size)
    if size > most:
        raise InputError(
            f"it unpacks to over {most / 2**20:,.0f} MB; the limit is {MAX_BYTES >> 30} GB, "
            f"and {MAX_RATIO} times the archive's size"
        )


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A plain copy of a gzip file, or of the one file in a zip archive. Any other file is given as it is."""
    kind = unpacked_kind(path)
    if kind is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, Path(path.stem).stem + kind)
        with parsing("compressed"), _opened(path) as source, plain.open("wb") as target:
            while block := source.read(BLOCK):
                check_unpacked_size(target.tell() + len(block), path)
                target.write(block)
        if not plain.stat().st_size:
            raise InputError("the file in it is empty")
        yield plain


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes] | gzip.GzipFile]:
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    if not is_zip:
        with gzip.open(path) as source:
            yield source
        return
    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
        if len(members) != 1:
            raise InputError(f"the archive must hold one file, not {len(members)}")
        with archive.open(members[0]) as member:
            yield member
