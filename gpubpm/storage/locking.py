"""One writer at a time. The lock is on a file beside the checkpoint, and dies with its process."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError


def hidden_beside(path: Path, suffix: str) -> Path:
    return path.resolve().with_name(f".{path.resolve().name[-200:]}.{suffix}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    lock = hidden_beside(path, "lock")
    for _ in range(100):
        with lock.open("a") as handle:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                break
            except OSError:  # some network file systems have no locks
                pass
            held = False
            with suppress(FileNotFoundError):  # its last holder may have removed it since it was opened
                held = os.path.samestat(os.fstat(handle.fileno()), lock.stat())
            if held:
                try:
                    yield
                finally:
                    lock.unlink(missing_ok=True)
                return
    raise InputError(f"{path} is in use by another run; wait for that, or choose another name")
