"""A mesh as writers need it, and the helpers that they share."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count as count_from
from typing import BinaryIO, NamedTuple

import numpy as np

from ...arrays import AXES, Array, Joined
from ...errors import listing, warn
from ...geometry.legend import AUTOMATIC, LARGEST_NUMBER, UNSEEN, Kind
from ...hints import FunctionLike, PathLike
from ...mesh import Mesh
from ...mesh.cell_types import EDGE, QUADRILATERAL, CellType
from ...mesh.facets import facet_keys
from ...mesh.hybrid import Quadrilaterals
from ...mesh.mesh import edge_tags, face_rows
from ...mesh.periodic import with_midnodes


@dataclass(frozen=True)
class Choices:
    """What `Mesh.write` takes beside the path."""

    order: int = 1
    format: str | None = None
    binary: bool = True
    element: str | None = None
    equations: str | None = None
    depth: FunctionLike | PathLike | None = None
    open: str | Sequence[str] | None = None
    colour_by: str | None = None
    dual: bool = False
    patches: Mapping[str, str] | None = None


class Facets(NamedTuple):
    cell_type: CellType
    nodes: Array
    rows: Array  # the line that each is, or is half of


class Export:
    """At order 2, midnodes follow the nodes; cells list theirs from side 0-1 on, and a line lists its own last.

    `tags` are those of lines, which in a solid are triangles, and `faces` those of a surface's triangles.
    `edges` are those of a solid's edges. Names and numbers list them in that order.
    `blocks` hold the cells by type. With prisms, tags still hold triangles, and `facets` joins those into whole faces.
    """

    def __init__(self, mesh: Mesh, choices: Choices, kind: str = "", values: Mapping[str, Array] | None = None) -> None:
        self.mesh = mesh
        self.choices = choices
        self.kind = kind
        self.order = order = choices.order
        self.coordinates = " ".join(["%r"] * mesh.dimension)  # of a point, for `write_rows`
        self.points = mesh.points
        self.cells = mesh.cells
        self.periodic = dict(mesh.periodic)
        self.cell_type = mesh.cell_type
        self.facet_type = mesh.cell_type.facet_type
        self.tags = {name: lines for name, lines in mesh.tags.items() if lines.shape[1] == self.facet_type.nodes}
        self.faces = face_rows(mesh)
        self.edges = edge_tags(mesh)
        self.region_of = mesh.labels.region_of
        self.regions = list(mesh.labels.region_names)
        self.blocks = mesh.blocks
        self._edges: Array | None = None  # those of the topology that have midnodes, if not all do
        if order == 2:
            self._add_midnodes()
        self.values = {name: self.at_points(array) for name, array in (values or {}).items()}

    def _add_midnodes(self) -> None:
        mesh = self.mesh
        count = len(mesh.points)
        self.periodic = with_midnodes(mesh)
        if mesh.is_hybrid:  # the diagonals of quadrilaterals get none
            used = [mesh.topology.index(cells[:, kind.edges].reshape(-1, 2)) for kind, cells, _ in self.blocks]
            self._edges = np.unique(np.concatenate(used))
            kept = np.r_[np.arange(count), count + self._edges]
            for tags, pairs in self.periodic.items():
                self.periodic[tags] = np.searchsorted(kept, pairs[np.isin(pairs[:, 0], kept)])
            self.blocks = [each._replace(cells=self._with_middles(each.cell_type, each.cells)) for each in self.blocks]
        else:
            self.blocks = [self.blocks[0]._replace(cells=np.c_[mesh.cells, count + mesh.topology.of_cell])]
        self.points = np.r_[mesh.points, mesh.midnodes if self._edges is None else mesh.midnodes[self._edges]]
        self.cells = self.blocks[0].cells
        self.tags = {name: self._with_middles(self.facet_type, lines) for name, lines in self.tags.items()}
        self.edges = {name: self._with_middles(EDGE, lines) for name, lines in self.edges.items()}

    def _with_middles(self, cell_type: CellType, cells: Array) -> Array:
        """A diagonal's is of no use, and stands for one of its neighbours'."""
        edges = self.mesh.topology.index(cells[:, cell_type.edges].reshape(-1, 2))
        if self._edges is not None:
            edges = np.searchsorted(self._edges, edges)
        return np.c_[cells, len(self.mesh.points) + edges.reshape(-1, len(cell_type.edges))]

    @cached_property
    def _quadrilaterals(self) -> Quadrilaterals:
        return Quadrilaterals(self.mesh.blocks, self.lines()[0][:, :3], len(self.mesh.points))

    def facets(self, lines: Array) -> list[Facets]:
        """Some lines of tags, as faces of the cells."""
        everything = Facets(self.facet_type, lines, np.arange(len(lines)))
        if not self.mesh.is_hybrid:
            return [everything]
        is_whole, quads, rows = self._quadrilaterals.joined(lines[:, :3])
        quads = quads if self.order == 1 else self._with_middles(QUADRILATERAL, quads)
        found = Facets(self.facet_type, lines[is_whole], np.flatnonzero(is_whole)), Facets(QUADRILATERAL, quads, rows)
        return [each for each in found if len(each.rows)]

    def tagged_facets(self, tags: Mapping[str, Array] | None = None) -> list[Facets]:
        """Of all tags, by type. Here `rows` holds the index of each one's tag."""
        tags = self.tags if tags is None else tags
        if not self.mesh.is_hybrid:
            return [Facets(self.facet_type, *self.lines(tags))]
        parts = [(k, part) for k, lines in enumerate(tags.values()) for part in self.facets(lines)]
        found = []
        for cell_type in (self.facet_type, QUADRILATERAL):
            own = [(k, part.nodes) for k, part in parts if part.cell_type is cell_type]
            if own:
                tag = np.concatenate([np.full(len(nodes), k) for k, nodes in own])
                found.append(Facets(cell_type, np.concatenate([nodes for _, nodes in own]), tag))
        return found

    def at_points(self, values: Array) -> Array:
        if len(values) < len(self.points):
            edges = self.mesh.topology.nodes
            return np.r_[values, values[edges if self._edges is None else edges[self._edges]].mean(axis=1)]
        return values[: len(self.points)]

    @property
    def xyz(self) -> Array:
        return Joined([self.points], np.float64, len(AXES)).rows()

    def lines(self, tags: Mapping[str, Array] | None = None) -> tuple[Array, Array]:
        """Every tag's lines, one after another, and the index of each line's tag."""
        tags = self.tags if tags is None else tags
        lines = np.concatenate([np.zeros((0, self.facet_type.width(self.order)), int), *tags.values()])
        return lines, np.repeat(np.arange(len(tags)), [len(part) for part in tags.values()])

    def keys(self, lines: Array) -> Array:
        return facet_keys(lines[:, : self.facet_type.nodes])

    def precedence(self) -> list[int]:
        """The tags' indices: the user's latest first, and automatic ones last."""
        ranks = [self.mesh.labels.legend.rank(name) for name in self.tags]
        return sorted(range(len(ranks)), key=lambda k: -ranks[k])

    def sole_tags(self, why: str = "this format has one tag on an edge") -> dict[str, Array]:
        """Each tag with the lines that it wins, which may be none. A warning names those that lose any."""
        lines, tag = self.lines()
        order = np.argsort(np.argsort(self.precedence())[tag], kind="stable")
        _, first, edge = np.unique(self.keys(lines[order]), return_index=True, return_inverse=True)
        wins = np.isin(np.arange(len(lines)), order[first])
        names = list(self.tags)
        winner = tag[order[first]][edge]
        is_seen = np.array([self.mesh.labels.legend.rank(name) != UNSEEN for name in names], bool)
        lost = (winner != tag[order]) & is_seen[tag[order]]
        if lost.any():
            losers, winners = (listing(names[k] for k in np.unique(ks[lost])) for ks in (tag[order], winner))
            why, parts_word = (why.replace("an edge", "a face"), "faces") if self.mesh.is_solid else (why, "edges")
            warn(f"{why}, so {parts_word} of {losers} go to {winners}")
        parts = np.split(wins, np.cumsum([len(part) for part in self.tags.values()]))
        return {name: own[won] for (name, own), won in zip(self.tags.items(), parts, strict=False)}

    def winning_faces(self) -> Array:
        """For each cell, the index among all tags of the one that wins it, or -1."""
        winner = np.full(len(self.cells), -1, np.int32)
        ranked = sorted(
            enumerate(self.faces, len(self.tags)), key=lambda pair: (self.mesh.labels.legend.rank(pair[1]), -pair[0])
        )
        for k, name in ranked:
            winner[self.faces[name]] = k
        return winner

    def losing_faces(self) -> dict[str, Array]:
        """The tags of triangles that lose any."""
        winner = self.winning_faces() if self.faces else None
        found = enumerate(self.faces.items(), len(self.tags))
        return {name: rows for k, (name, rows) in found if winner is not None and (winner[rows] != k).any()}

    def face_numbers(self) -> Array:
        """Of the tag that wins each cell, or 0."""
        return np.r_[self.numbers("tag"), 0][self.winning_faces()]

    def sole_labels(self, tags: Array, regions: Array, why: str) -> Array:
        """One of these numbers for each cell: its tag's, or else its region's. A warning names what is lost."""
        if not self.faces:
            return regions[self.region_of]
        winner = self.winning_faces()
        hidden = np.unique(self.region_of[(winner >= 0) & (len(self.regions) > 1)])
        losers = [*self.losing_faces(), *(self.regions[k] for k in hidden)]
        if losers:
            warn(f"{why}, so triangles of {listing(losers)} go to other tags")
        return np.where(winner >= 0, tags[winner], regions[self.region_of])

    def lost(self, kept: Mapping[str, Array]) -> list[Array]:
        """Each tag's lines that are not among those kept."""
        lost = (own[~np.isin(self.keys(own), self.keys(kept.get(name, own[:0])))] for name, own in self.tags.items())
        return [lines[:, : self.facet_type.nodes] for lines in lost]

    def is_automatic(self, tag: str) -> bool:
        return self.mesh.labels.legend.rank(tag) <= AUTOMATIC

    def names_of(self, kind: Kind) -> list[str]:
        return {
            "tag": [*self.tags, *self.faces, *self.edges],
            "region": self.regions,
            "point": list(self.mesh.point_tags),
        }[kind]

    def numbers(self, kind: Kind, first: int = 1, least: int = -LARGEST_NUMBER, taken: Iterable[int] = ()) -> Array:
        """Numbers that were given stay, from `least` up. The other names count from `first`, around those."""
        names = self.names_of(kind)
        used = set(taken)
        found = dict[str, int]()
        for name in names:
            number = self.mesh.labels.legend.number(kind, name)
            if number is not None and number >= least and number not in used:
                found[name] = number
                used.add(number)
        spare = (number for number in count_from(first) if number not in used)
        for name in names:
            if name not in found:
                found[name] = next(spare)
                given = self.mesh.labels.legend.number(kind, name)
                if given:  # 0 only says that it had none
                    warn(f"the {kind} {name!r} cannot have the number {given} here, and gets {found[name]}")
        return np.array([found[name] for name in names], int)

    def names(self, kind: Kind, forbidden: str, longest: int = 10_000, simple: bool = False) -> list[str]:
        """Changed, with a warning, where the format cannot hold them."""
        return fitting_names(self.names_of(kind), forbidden, longest, simple)

    def marked_nodes(self, numbers: Array) -> Array:
        """Each node's number as a named point, or 0."""
        marks = np.zeros(len(self.points), np.int32)
        for number, nodes in zip(numbers, self.mesh.point_tags.values(), strict=True):
            marks[nodes] = number
        return marks

    def warn_of_lost(self, format: str, holds_regions: bool = False) -> None:
        """For a format that has no named points."""
        if len(self.regions) > 1 and not holds_regions:
            warn(f"{format} format holds no regions, so they are left out")
        if self.mesh.point_tags:
            warn(f"{format} format holds no named points, so {listing(self.mesh.point_tags)} are plain nodes")
        if self.edges:
            warn(f"{format} format holds no edges of a solid, so the tags {listing(self.edges)} are left out")

    def named_edges(self, forbidden: str) -> dict[str, Array]:
        """A solid's tags of edges, under names that the format can hold."""
        names = self.names("tag", forbidden)[-len(self.edges) :] if self.edges else []
        return dict(zip(names, self.edges.values(), strict=True))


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
    reserved = {fold(name) for name in names if fitted(name) == name}
    taken = set()
    result = []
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
