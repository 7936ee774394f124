"""Time things, and put the results into the docs."""

import os
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

DOCS = Path(__file__).parents[1] / "docs"
T = TypeVar("T")


def timed(work: Callable[..., T], *arguments: Any, repeats: int = 1, **options: Any) -> tuple[T, float]:
    """The result, and the least time of several runs."""
    least = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work(*arguments, **options)
        least = min(least, time.perf_counter() - start)
    return result, least


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (head, ["---"] * len(head), *rows))


def publish(page: str, name: str, text: str) -> None:
    """Print the text, and put it between the page's <!-- name --> and <!-- end --> marks."""
    print(text, end="\n\n", flush=True)
    path = DOCS / page
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    path.write_text(
        pattern.sub(lambda match: f"{match[1]}{text}\n{match[2]}", path.read_text(encoding="utf-8")), encoding="utf-8"
    )


def code_blocks(page: Path) -> list[tuple[str, str]]:
    """The language and the text of each."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def machine() -> str:
    from gpubpm.backends import choose_backend

    return f"{os.cpu_count()} cores; the cpu backend used {choose_backend('cpu').describe()}"
