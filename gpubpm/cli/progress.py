"""A progress bar on stderr, shown once a run has lasted a while."""

import logging
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..errors import LOG

if TYPE_CHECKING:
    from rich.progress import Progress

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


class _Bar:
    """For a terminal. Its thread starts with the first stage, as a process with threads cannot fork to read CAD."""

    def __init__(self, due: float) -> None:
        self.due = due
        self.timer: threading.Timer | None = None
        self.shown: Progress | None = None
        self.text = "starting"
        self.percent: float = 0

    def update(self, text: str, percent: float | None) -> None:
        self.text = text
        self.percent = self.percent if percent is None else percent
        if self.timer is None:
            self.timer = threading.Timer(max(self.due - time.monotonic(), 0), self._show)
            self.timer.start()
        if self.shown is not None:
            self.shown.update(self.shown.task_ids[0], description=self.text, completed=self.percent)

    def _show(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
        bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        bar.add_task(self.text, total=100, completed=int(self.percent))
        bar.start()
        self.shown = bar

    def close(self) -> None:
        if self.timer is not None:
            self.timer.cancel()
            self.timer.join()
        if self.shown is not None:
            self.shown.stop()


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Without a terminal, each stage is a line."""
    due = time.monotonic() + DELAY
    bar = _Bar(due)
    reached: float | None = None  # by the steps of a run in parts

    def announce(text: str) -> None:
        nonlocal reached
        steps = re.fullmatch(r"(\w+) (\d+)/(\d+)", text)
        stage, done, total = (steps[1], int(steps[2]), int(steps[3])) if steps else (text, 0, 1)
        is_news = not steps or MOST_LINES * done // total > MOST_LINES * (done - 1) // total
        if steps and stage in _IN_PARTS:
            begin, end = _IN_PARTS[stage]
            reached = begin + (end - begin) * done / total
        if sys.stderr.isatty():
            bar.update(text, reached or _DONE_BEFORE.get(stage))
        elif time.monotonic() >= due and stage != "saving" and is_news:
            print(f"{text}...", file=sys.stderr)

    handler = _Lines(logging.INFO)
    level = LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        yield announce
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
        bar.close()
