"""Call a function in another process, so that a crash in a library that it uses spares the caller."""

import faulthandler
import gc
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn, TypeVar

Found = TypeVar("Found")
CALL, RESULT, COMPLAINTS = "call", "result", "complaints"  # the files through which the two processes speak


class CrashError(Exception):
    """The other process ended with no result. The message is its last words, or its status."""


def can_fork() -> bool:
    """A copy of a process is unsafe where other threads may hold locks, under MPI, and on macOS."""
    return sys.platform == "linux" and threading.active_count() == 1 and "mpi4py.MPI" not in sys.modules


def called_apart(function: Callable[[Path], Found], seconds: int) -> Found:
    """The function gets a scratch folder. It and its result must pickle. Raises CrashError or TimeoutError."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        status = _in_copy(function, folder, seconds) if can_fork() else _in_new_process(function, folder, seconds)
        if status == -signal.SIGALRM:
            raise TimeoutError
        if status or not (folder / RESULT).exists():
            complaints = (folder / COMPLAINTS).read_text(errors="replace")
            raise CrashError(complaints.strip().rpartition("\n")[2] or f"status {status}")
        found: Found = pickle.loads((folder / RESULT).read_bytes())
    return found


def _in_copy(function: Callable[[Path], object], folder: Path, seconds: int) -> int:
    """A fork shares the libraries that are loaded. Returns its status."""
    (folder / COMPLAINTS).touch()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of idle threads in libraries, which the copy never joins
        child = os.fork()
    if not child:
        _serve_as_copy(function, folder, seconds)
    try:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    except ChildProcessError:  # the caller ignores its children's ends, so the result alone tells
        return 0
    except BaseException:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        raise


def _serve_as_copy(function: Callable[[Path], object], folder: Path, seconds: int) -> NoReturn:
    """Nothing of the caller's may run here: no handler, no finaliser, and no flush of its buffers."""
    status = 1
    try:
        gc.freeze()
        faulthandler.disable()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
            signal.signal(number, signal.SIG_DFL)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os.dup2(os.open(folder / COMPLAINTS, os.O_WRONLY), 2)
        _serve(function, folder, seconds)
        status = 0
    except BaseException:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(status)


def _in_new_process(function: Callable[[Path], object], folder: Path, seconds: int) -> int:
    (folder / CALL).write_bytes(pickle.dumps(function))
    command = [sys.executable, "-P", "-m", __name__, str(folder), str(seconds)]
    with (folder / COMPLAINTS).open("wb") as complaints:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=complaints)
    return done.returncode


def _serve(function: Callable[[Path], object], folder: Path, seconds: int) -> None:
    signal.alarm(seconds)
    (folder / RESULT).write_bytes(pickle.dumps(function(folder)))


if __name__ == "__main__":
    _serve(pickle.loads(Path(sys.argv[1], CALL).read_bytes()), Path(sys.argv[1]), int(sys.argv[2]))
