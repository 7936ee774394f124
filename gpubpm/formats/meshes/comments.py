"""Comment lines that hold what a format cannot: names for its numbers, and an edge's further tags."""

import json
import re
from collections.abc import Iterable, Mapping

import numpy as np

from ...arrays import Array
from ...geometry.legend import AUTOMATIC
from .parts import Parts


def name_comments(word: str, numbers: Iterable[int], names: Iterable[str]) -> bytes:
    return "".join(f"# {word} {k} {json.dumps(name)}\n" for k, name in zip(numbers, names, strict=True)).encode()


def commented_names(word: str, text: str) -> dict[int, str]:
    found = re.findall(rf'^# {word} (-?\d+) (".*")\s*$', text, re.MULTILINE)
    return {int(number): str(json.loads(name)) for number, name in found}


def lost_edge_comments(names: Iterable[str], lost: Iterable[Array], mark: str = "#") -> bytes:
    """The edges or faces that tags lost to others, so that gpubpm at least reads them back."""
    rows = ((json.dumps(name), edges + 1) for name, edges in zip(names, lost, strict=True))
    return "".join(
        f"{mark} also {' '.join(map(str, row))} {name}\n" for name, edges in rows for row in edges.tolist()
    ).encode()


def add_lost_edges(parts: Parts, text: str, names: Mapping[int, str], mark: str = "#") -> None:
    lost: dict[str, list[list[int]]] = {}
    for nodes, name in re.findall(rf'^{mark} also ((?:\d+ ){{2,3}})(".*")\s*$', text, re.MULTILINE):
        lost.setdefault(str(json.loads(name)), []).append([int(node) - 1 for node in nodes.split()])
    for name, edges in lost.items():
        parts.ranks[name] = AUTOMATIC
        parts.tags[name] = np.array([*parts.tags.get(name, ()), *edges])
    parts.numbers |= {("tag", name): number for number, name in names.items()}
