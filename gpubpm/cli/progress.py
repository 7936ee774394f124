"""A progress bar on stderr, shown once a run has lasted a while."""

import logging
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..errors import LOG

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
_IN_PARTS = {"seeding": (10, 30), "finishing": (30, 55), "joining": (55, 60), "writing": (60, 98)}
MOST_LINES = 4  # for the steps of one stage


class _Lines(logging.Handler):
    """To whatever is stderr at the time, as the bar redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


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
    reached: float | None = None  # by the steps of a run in parts
    timer = threading.Timer(DELAY, (lambda: None) if bar.disable else bar.start)

    def announce(text: str) -> None:
        nonlocal reached
        steps = re.fullmatch(r"(\w+) (\d+)/(\d+)", text)
        stage, done, total = (steps[1], int(steps[2]), int(steps[3])) if steps else (text, 0, 1)
        is_news = not steps or MOST_LINES * done // total > MOST_LINES * (done - 1) // total
        if bar.disable and not timer.is_alive() and stage != "saving" and is_news:
            print(f"{text}...", file=sys.stderr)
        if steps and stage in _IN_PARTS:
            begin, end = _IN_PARTS[stage]
            reached = begin + (end - begin) * done / total
        bar.update(task, description=text, completed=reached or _DONE_BEFORE.get(stage))

    handler = _Lines(logging.INFO)
    level = LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    timer.start()
    try:
        yield announce
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
