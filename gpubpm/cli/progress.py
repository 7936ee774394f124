"""A progress bar on stderr, shown once a run has lasted a while."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

DELAY = 1.5  # seconds
_DONE_BEFORE = {
    "sizing": 0,
    "seeding": 10,
    "packing": 30,
    "triangulating": 55,
    "finishing": 70,
    "assembling": 90,
    "writing": 95,
}


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Without a terminal, each stage is a line."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    bar = Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    )
    task = bar.add_task("starting", total=100)
    timer = threading.Timer(DELAY, (lambda: None) if bar.disable else bar.start)

    def announce(stage: str) -> None:
        if bar.disable and not timer.is_alive() and stage != "saving":
            print(f"{stage}...", file=sys.stderr)
        bar.update(task, description=stage, completed=_DONE_BEFORE.get(stage))

    timer.start()
    try:
        yield announce
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
