"""The command line. Results go to stdout; progress, warnings and errors to stderr."""

import importlib
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING

from .. import __version__
from ..errors import InputError, MeshWarning
from ..parallel.launcher import launch
from .arguments import parser

if TYPE_CHECKING:
    from ..parallel.communicator import Communicator

_MODULES = {
    "mesh": "meshing",
    "resume": "meshing",
    "inspect": "inspecting",
    "quality": "inspecting",
    "solve": "solving",
    "adapt": "solving",
}


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may hold letters that the terminal lacks
    if argv is None and sys.argv[1:2] in (["mesh"], ["resume"]) and (launched := launch()):
        from .ranks import on_ranks

        return on_ranks(launched, sys.argv[1:], _run)
    return _run(argv, None)


def _run(argv: Sequence[str] | None, communicator: "Communicator | None") -> int:
    arguments = parser().parse_args(argv)
    arguments.communicator = communicator
    with warnings.catch_warnings():
        warnings.simplefilter("default", MeshWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            with communicator.together() if communicator else nullcontext():
                module = importlib.import_module(f".{_MODULES.get(arguments.command, arguments.command)}", __name__)
                result, text = getattr(module, arguments.command)(arguments)
            print(json.dumps(result, indent=1) if arguments.json else text, flush=True)
            return 1 if result.get("ok") is False else 0
        except InputError as error:
            return _stopped(f"error: {error}", error, 2)
        except MemoryError as error:
            return _stopped("error: out of memory; ask for a larger size", error, 2)
        except KeyboardInterrupt as error:
            return _stopped("interrupted", error, getattr(error, "status", 130))
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
            return 1
        except Exception as error:
            if arguments.debug:
                raise
            what = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            advice = "please report it, with the input and what the same command prints with --debug"
            return _stopped(f"error: gpubpm {__version__} failed unexpectedly ({what}); {advice}", error, 1)


def _stopped(message: str, error: BaseException, status: int) -> int:
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return status
