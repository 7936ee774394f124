"""Our HDF5 container: a tree of checksummed arrays, written whole and read with suspicion. docs/hdf5.md lists them."""

import io
import itertools
import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import DTypeLike

from .. import __version__
from ..arrays import Array, Joined
from ..errors import InputError
from ..files import Outputs, reading
from ..hints import PathLike
from .signals import signals_held

FORMAT_VERSION = 3
SIGNATURE = b"\x89HDF\r\n\x1a\n"
CHUNK_BYTES = 1 << 20
MAX_OBJECTS = 200_000
JOINED = "joined"  # the state of a file that joins parts

# "group/name" is a dataset, and "group@name" an attribute. A dict or a list is stored as JSON text.
Datasets = dict[str, object]


class Virtual(NamedTuple):
    """The datasets of one name in other files, end to end."""

    files: list[str]  # relative to this one
    rows: list[int]
    dtype: DTypeLike
    width: tuple[int, ...] = ()


class _Sink(io.RawIOBase):
    """The file as HDF5 sees it. HDF5 does not recover from a write that fails, so the failure is held back."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self.position = 0
        self.end = 0
        self.failure: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.end)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        data = os.pread(self.descriptor, len(buffer), self.position)
        memoryview(buffer)[: len(data)] = data
        self.position += len(data)
        return len(data)

    def write(self, buffer: Any) -> int:
        rest = memoryview(buffer)
        start = self.position
        self.position += len(rest)
        self.end = max(self.end, self.position)
        try:
            while len(rest) and self.failure is None:  # each write makes progress or raises
                rest = rest[os.pwrite(self.descriptor, rest, self.position - len(rest)) :]
        except OSError as error:
            self.failure = error
        if self.position - start > CHUNK_BYTES // 4 and hasattr(os, "posix_fadvise"):
            with suppress(OSError):  # a hint: the disk starts now, and the sync at the end has less to wait for
                os.posix_fadvise(self.descriptor, start, self.position - start, os.POSIX_FADV_DONTNEED)
        return self.position - start

    def truncate(self, size: int | None = None) -> int:
        self.end = self.position if size is None else size
        return self.end

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure


@contextmanager
def new_file(
    path: Path, outputs: Outputs, temporary: Path | None = None
) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Also gives a function that raises if a write has failed."""
    with outputs.open(path, temporary) as target:
        sink = _Sink(target.fileno())
        # Ctrl-C inside the sink would be a failed write, and crash HDF5. 1.10 has checksums on all its metadata.
        with signals_held(), h5py.File(sink, "w", libver=("v110", "v110")) as file:
            yield file, sink.check
        sink.check()
        target.truncate(sink.end)


def write_tree(tree: Datasets, path: Path, outputs: Outputs, temporary: Path | None = None) -> None:
    header = {"@format": "gpubpm", "@format_version": FORMAT_VERSION, "@gpubpm_version": __version__}
    with new_file(path, outputs, temporary) as (file, check):
        for key, value in {**tree, **header}.items():
            _store(file, key, value)
            check()


def _store(file: h5py.File, key: str, value: object) -> None:
    if key.endswith("/"):
        file.require_group(key)
    elif "@" in key:
        group, _, name = key.partition("@")
        file.require_group(group or "/").attrs[name] = np.bytes_(value) if isinstance(value, str) else value
    elif isinstance(value, Virtual):
        _store_virtual(file, key, value)
    elif isinstance(value, Joined):
        _store_joined(file, key, value)
    else:
        array = np.array([json.dumps(value).encode()]) if isinstance(value, dict | list) else np.asarray(value)
        file.create_dataset(key, data=array, **_layout(array.shape, array.dtype))


def _store_joined(file: h5py.File, key: str, array: Joined) -> None:
    """A chunk at a time, as a copy of the whole would take as long as writing it. Chunks of one label are left out."""
    fill = array.rows(0, 1).ravel()[0] if np.issubdtype(array.dtype, np.integer) else None
    dataset = file.create_dataset(key, array.shape, array.dtype, fillvalue=fill, **_layout(array.shape, array.dtype))
    for rows, *_ in dataset.iter_chunks():
        values = array.rows(rows.start, rows.stop)
        if values.flat[-1] != fill or (values != fill).any():
            dataset[rows] = values


def _store_virtual(file: h5py.File, key: str, array: Virtual) -> None:
    layout = h5py.VirtualLayout((sum(array.rows), *array.width), array.dtype)
    end = 0
    for name, rows in zip(array.files, array.rows, strict=True):
        start = end
        end = end + rows
        layout[start:end] = h5py.VirtualSource(name.replace("%", "%%"), key, (rows, *array.width))
    layout.dcpl.set_obj_track_times(False)
    # HDF5 gives the fill value for a part that it cannot open, as when too many files are. Zeros would pass for data.
    missing = {"f": np.nan, "i": -1}.get(np.dtype(array.dtype).kind, 0)
    file.create_virtual_dataset(key, layout, fillvalue=missing)


def _layout(shape: tuple[int, ...], dtype: DTypeLike) -> dict[str, object]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    rows = -(-shape[0] // (1 + size // CHUNK_BYTES))
    return {"track_times": False} | ({"chunks": (rows, *shape[1:]), "fletcher32": True} if size else {})


def check_ours(path: Path) -> None:
    """Refuse to overwrite a file that some other program, or a newer gpubpm, wrote."""
    if path.is_file() and path.stat().st_size:
        try:
            with open_tree(path):
                pass
        except InputError as error:
            raise InputError(f"refusing to overwrite {error}; remove it, or choose another name") from None


class Reader:
    def __init__(self, file: h5py.File, size: int) -> None:
        self.file = file
        self.size = size

    def __contains__(self, key: str) -> bool:
        return key in self.file

    def attribute(self, name: str) -> Any:
        value = self.file.attrs.get(name)
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    def array(
        self, key: str, kind: str, shape: tuple[int | None, ...] = (None,), within: tuple[float, float] | None = None
    ) -> Array:
        """Floats (f), integers (i), records (V) or text (S), checked. `within` is a range without its end."""
        dataset = self.file.get(key)
        if not isinstance(dataset, h5py.Dataset):
            raise corrupt(f"{key} is missing")
        if dataset.is_virtual or dataset.external:
            raise _linked(key)
        if dataset.dtype.kind.replace("u", "i") not in kind or dataset.ndim != len(shape):
            raise corrupt(f"{key} has the wrong type")
        if any(wanted not in (None, found) for wanted, found in zip(shape, dataset.shape, strict=True)):
            raise corrupt(f"{key} has shape {dataset.shape}, which does not match the rest")
        if dataset.nbytes > 50 * self.size:  # room for a file that its owner has compressed
            raise corrupt(f"{key} claims more data than the file holds")
        return checked(dataset[()], key, within)

    def json(self, key: str) -> Any:
        return json.loads(self.array(key, "S", (1,))[0])


def checked(values: Array, key: str, within: tuple[float, float] | None) -> Array:
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise corrupt(f"{key} holds a number that is not finite")
    if within and values.size and not (within[0] <= values.min() and values.max() < within[1]):
        raise corrupt(f"{key} holds a value outside {within[0]:g} to {within[1]:g}")
    return values


def corrupt(detail: str) -> InputError:
    return InputError(f"the file is corrupt: {detail}")


@contextmanager
def open_tree(path: PathLike) -> Iterator[Reader]:
    with reading(path) as path:
        size = path.stat().st_size
        with path.open("rb") as raw:
            if not SIGNATURE.startswith(raw.read(8)):
                raise InputError("it is not an HDF5 file, so not one of gpubpm's")
        try:
            # Through a file object, HDF5 takes no lock and shares no state with a reader that has the path open.
            with path.open("rb") as raw, h5py.File(raw, "r") as file:
                reader = Reader(file, size)
                if reader.attribute("format") != "gpubpm":
                    raise InputError("it is an HDF5 file, but not one of gpubpm's")
                version = int(reader.attribute("format_version"))
                if not 1 <= version <= FORMAT_VERSION:
                    newer = (
                        f"it has format version {version}, which is newer than "
                        f"this gpubpm's {FORMAT_VERSION}; upgrade gpubpm"
                    )
                    raise InputError(newer) if version > 1 else corrupt(f"its format version is {version}")
                _check_links(file)
                yield reader
        except InputError:
            raise
        except (
            OSError,
            KeyError,
            ValueError,
            TypeError,
            IndexError,
            RuntimeError,
            AttributeError,
            OverflowError,
        ) as error:
            if "truncated" in str(error) or size < 100:
                raise InputError("the file is cut off") from error
            raise corrupt(
                "a checksum does not match" if "filter" in str(error) or "checksum" in str(error) else str(error)[:200]
            ) from error


def _check_links(file: h5py.File) -> None:
    """`Reader.array` looks at the datasets themselves."""
    seen = itertools.count()

    def fault(name: bytes, link: Any) -> InputError | None:
        if link.type != h5py.h5l.TYPE_HARD:
            return _linked(name.decode(errors="replace"))
        return (
            corrupt("its groups are nested without end") if next(seen) > MAX_OBJECTS or name.count(b"/") > 20 else None
        )

    error = file.id.links.visit(fault, info=True)
    if error:
        raise error


def _linked(key: str) -> InputError:
    return InputError(f"/{key} is a link to somewhere else, and links are not followed")
