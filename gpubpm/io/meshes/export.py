"""A mesh as writers need it, and the helpers that they share."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import BinaryIO

import numpy as np

from ...arrays import Array
from ...errors import warn
from ...mesh import Mesh


class Export:
    """At order 2, midnodes follow the nodes; cells list theirs from side 0-1 on, and a line lists its own last."""

    def __init__(
        self, mesh: Mesh, order: int = 1, kind: str = "", binary: bool = True, values: Mapping[str, Array] | None = None
    ) -> None:
        self.mesh, self.order, self.kind, self.binary = mesh, order, kind, binary
        self.points, self.cells, self.tags, self.periodic = (
            mesh.points,
            mesh.cells,
            dict(mesh.tags),
            dict(mesh.periodic),
        )
        self.region_of, self.regions = mesh._region_of, list(mesh._region_names)
        if order == 2:
            count, edges = len(mesh.points), mesh._edges
            self.points, self.cells = np.r_[mesh.points, mesh._midnodes], np.c_[mesh.cells, count + edges.of_cell]
            self.tags = {name: np.c_[lines, count + edges.index(lines)] for name, lines in mesh.tags.items()}
            for (source, copy), pairs in mesh.periodic.items():
                twin = np.zeros(count, int)
                twin[pairs[:, 0]] = pairs[:, 1]
                self.periodic[source, copy] = np.r_[
                    pairs, np.c_[self.tags[source][:, 2], count + edges.index(twin[mesh.tags[source]])]
                ]
        self.values = {name: self._at_points(array) for name, array in (values or {}).items()}

    def _at_points(self, values: Array) -> Array:
        if len(values) < len(self.points):
            return np.r_[values, values[self.mesh._edges.nodes].mean(axis=1)]
        return values[: len(self.points)]

    @property
    def xyz(self) -> Array:
        xyz = np.zeros((len(self.points), 3))
        xyz[:, :2] = self.points
        return xyz

    def lines(self) -> tuple[Array, Array]:
        """Every tag's lines, one after another, and the number of each line's tag."""
        lines = np.concatenate([np.zeros((0, self.order + 1), int), *self.tags.values()])
        return lines, np.repeat(np.arange(len(self.tags)), [len(part) for part in self.tags.values()])

    def names(self, forbidden: str, longest: int = 10_000, simple: bool = False) -> tuple[list[str], list[str]]:
        """The names of the tags and of the regions, changed with a warning where the format cannot hold them."""
        return fitting_names(self.tags, forbidden, longest, simple), fitting_names(
            self.regions, forbidden, longest, simple
        )


def fitting_names(names: Iterable[str], forbidden: str, longest: int = 10_000, simple: bool = False) -> list[str]:
    """`simple` formats drop accents and do not tell capitals from small letters."""
    names = list(names)

    def fitted(name: str) -> str:
        if simple:
            name = "".join(
                letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter)
            )
        return re.sub(forbidden, "_", name).encode(errors="replace")[:longest].decode(errors="ignore")

    fold = str.lower if simple else str
    reserved, taken, result = {fold(name) for name in names if fitted(name) == name}, set(), []
    for name in names:
        new = fitted(name)
        for attempt in range(2, len(names) + 3):
            if fold(new) not in taken and (new == name or fold(new) not in reserved):
                break
            new = f"{fitted(name).encode()[: longest - 8].decode(errors='ignore')}_{attempt}"
        if new != name:
            warn(f"this format cannot hold the name {name!r}, which is written as {new!r}")
        taken.add(fold(new))
        result.append(new)
    return result


def write_rows(file: BinaryIO, template: str, *columns: Array) -> None:
    """One line of `template` for each row. %r gives the shortest text that reads back as the same float."""
    for start in range(0, len(columns[0]), 50_000):
        block = np.column_stack([column[start : start + 50_000].astype(object) for column in columns])
        file.write((((template + "\n") * len(block)) % tuple(block.ravel().tolist())).encode())


def counted(count: int, first: int = 1) -> Array:
    return np.arange(first, first + count)
