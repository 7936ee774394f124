"""Gmsh's .msh, versions 4.1 and 2.2. meshio rejects many 4.1 layouts, and loses overlapping groups."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...arrays import Array, is_flat
from ...errors import InputError
from ...files import parsing
from ...geometry.legend import Kind
from ...mesh.cell_types import PRISM, PYRAMID, QUADRILATERAL, SIMPLICES
from ...mesh.hybrid import triangles_of
from ...mesh.topology import Edges
from ..text import decode, read_text
from .comments import add_lost_edges, commented_names
from .parts import Parts, rows_of

# type: (dimension, nodes)
_ELEMENTS = {15: (0, 1), 1: (1, 2), 8: (1, 3), 26: (1, 4), 27: (1, 5), 2: (2, 3), 9: (2, 6), 21: (2, 10), 23: (2, 15)}
_ELEMENTS |= {4: (3, 4), 11: (3, 10), 29: (3, 20), 30: (3, 35)}
_ELEMENTS |= {
    3: (2, 4),
    16: (2, 8),
    10: (2, 9),
    6: (3, 6),
    18: (3, 15),
    13: (3, 18),
    7: (3, 5),
    19: (3, 13),
    14: (3, 14),
}
# By dimension and nodes: those that are no simplices
_OTHERS = {(2, nodes): QUADRILATERAL for nodes in (4, 8, 9)} | {(3, nodes): PRISM for nodes in (6, 15, 18)}
_OTHERS |= {(3, nodes): PYRAMID for nodes in (5, 13, 14)}
_KINDS: tuple[Kind, ...] = ("point", "tag", "region")  # of points, facets and cells
Block = tuple[int, list[int], Array]  # dimension, groups, node numbers


class _Section:
    """The numbers between $Name and $EndName."""

    def __init__(self, data: bytes, name: str, binary: bool, count_line: bool = False) -> None:
        start = re.search(rb"\$" + name.encode() + rb"[ \t\r]*\n", data)
        end = data.rfind(f"$End{name}".encode())
        if not start or end < start.end():
            raise InputError(f"the section ${name} is missing or cut off")
        self.name = name
        self.binary = binary
        self.at = 0
        self.body = data[start.end() : end]
        if count_line:
            head, self.body = self.body.lstrip().split(b"\n", 1)
            self.count = int(head)
        self.numbers = (
            np.zeros(0) if binary else np.array(self.body.replace(b"Affine", b"").replace(b"D", b"e").split(), float)
        )

    def take(self, kind: str, count: int = 1) -> Array:
        dtype = np.dtype({"i": "<i4", "u": "<i8", "d": "<f8", "b": "u1"}[kind])
        step = int(count) * (dtype.itemsize if self.binary else 1)
        if count < 0 or self.at + step > len(self.body if self.binary else self.numbers):
            raise InputError(f"the section ${self.name} is cut off")
        self.at += step
        if self.binary:
            return np.frombuffer(self.body, dtype, count, self.at - step)
        return self.numbers[self.at - step : self.at].astype(dtype)


def _contents(path: Path) -> tuple[bytes, bool, bool]:
    """The file, whether it is binary, and whether it is of version 4.1."""
    data = path.read_bytes()
    pattern = rb"\$MeshFormat\s+(\S+)\s+([01])\s+8"
    header = re.search(pattern, data[:4096])
    if not header or header[2] == b"0":
        data = read_text(path).encode()
        header = re.search(pattern, data)
    if not header or not header[1].startswith((b"2", b"4.1")):
        raise InputError("it is not a Gmsh mesh of version 4.1 or 2.2")
    return data, header[2] == b"1", header[1] == b"4.1"


def _read(data: bytes, binary: bool, modern: bool) -> tuple[Array, Array, list[Block]]:
    return _read_41(data, binary) if modern else _read_22(data, binary)


def read_parts(path: Path) -> Parts:
    data, binary, modern = _contents(path)
    with parsing("Gmsh"):
        listed = decode(data.partition(b"$PhysicalNames")[2].partition(b"\n$EndPhysicalNames")[0])
        names = {(int(dim), int(number)): name for dim, number, name in re.findall(r'(\d)\s+(\d+)\s+"(.*)"', listed)}
        ids, points, blocks = _read(data, binary, modern)
        comments = decode(data.rpartition(b"\n$Comments")[2]) if data.rstrip().endswith(b"$EndComments") else ""
        top = max([2, *(dimension for dimension, _, nodes in blocks if len(nodes))])
        parts = _parts(ids, points, [block for block in blocks if block[0] in (0, top - 1, top)], names, modern, top)
        if top == 3:
            _add_edges(parts, ids, blocks, names)
        if top == 2 and not is_flat(points):
            _add_faces(parts, ids, blocks, names, commented_names("region", comments))
        if comments:
            add_lost_edges(
                parts, comments, {number: name for (dimension, number), name in names.items() if dimension == top - 1}
            )
        if b"$EndPeriodic" in data:
            parts.periodic = [rows_of(ids, pairs) for pairs in _periodic(data, binary, modern)]
    return parts


def _parts(
    ids: Array, points: Array, blocks: list[Block], names: dict[tuple[int, int], str], modern: bool, top: int
) -> Parts:
    """`top` is the cells' dimension."""
    parts = Parts(points, np.zeros((0, top + 1), int))
    members: list[dict[str, list[Array]]] = [{}, {}]  # of points and of lines
    cells = {each: [np.zeros((0, each.nodes), int)] for each in (SIMPLICES[top], PRISM, PYRAMID)}
    labels = {each: [np.zeros(0, int)] for each in cells}
    regions = dict[str, int]()
    for dimension, groups, nodes in blocks:
        found = {names.get((dimension, abs(group))) or str(abs(group)): abs(group) for group in groups}
        rank = dimension and dimension + 2 - top
        parts.numbers |= {(_KINDS[rank], name): number for name, number in found.items()}
        other = _OTHERS.get((dimension, nodes.shape[1]))
        corners = rows_of(ids, nodes[:, : other.nodes if other else dimension + 1])
        if dimension == top:
            if other is QUADRILATERAL:
                raise InputError("it holds quadrilaterals, which are not triangles, tetrahedra, prisms or pyramids")
            cells[other or SIMPLICES[top]].append(corners)
            region = regions.setdefault(next(iter(found), "domain"), len(regions))
            labels[other or SIMPLICES[top]].append(np.full(len(nodes), region))
            continue
        for name in found:
            members[rank].setdefault(name, []).append(triangles_of(corners) if other else corners)
        for loser, winner in pairwise(reversed(found)) if dimension else ():  # an entity's first group wins
            parts.ranks[winner] = max(parts.ranks.get(winner, 0), parts.ranks.get(loser, 0) + 1)
    nodes_of = [np.concatenate(found) for found in cells.values()]
    label_of = [np.concatenate(found) for found in labels.values()]
    for k, nodes in enumerate(nodes_of) if not modern and len(regions) > 1 else ():
        once = np.sort(np.unique(nodes, axis=0, return_index=True)[1])  # a cell in two groups is listed twice
        nodes_of[k] = nodes[once]
        label_of[k] = label_of[k][once]
    parts.cells, parts.prisms, parts.pyramids = nodes_of
    label = np.concatenate(label_of)
    parts.regions = {name: np.flatnonzero(label == k) for name, k in regions.items()}
    parts.point_tags = {name: np.concatenate(rows).ravel() for name, rows in members[0].items()}
    parts.tags = {name: np.concatenate(rows) for name, rows in members[1].items()}
    return parts


def _add_edges(parts: Parts, ids: Array, blocks: list[Block], names: dict[tuple[int, int], str]) -> None:
    """Of a solid. A group that shares its name with one of faces gets "-edges" after it."""
    for dimension, groups, nodes in blocks:
        for group in map(abs, groups) if dimension == 1 else ():
            name = names.get((1, group)) or str(group)
            name += "-edges" * (name in parts.tags)
            lines = rows_of(ids, nodes[:, :2])
            parts.edges[name] = np.r_[parts.edges.get(name, lines[:0]), lines]
            if group not in [
                number for (kind, other), number in parts.numbers.items() if kind == "tag" and other != name
            ]:
                parts.numbers["tag", name] = group


def second_order_cells(path: Path) -> tuple[Array, Array] | None:
    """The points, and the six-node triangles or ten-node tetrahedra in VTK's order, if those are its cells."""
    ids, points, blocks = _read(*_contents(path))
    top = max(dimension for dimension, _, nodes in blocks if len(nodes))
    cell_type = SIMPLICES[top]
    found = [nodes for dimension, _, nodes in blocks if dimension == top and nodes.shape[1] == cell_type.width(2)]
    if not found:
        return None
    cells = rows_of(ids, np.concatenate(found))
    return points, cells[:, np.argsort(cell_type.gmsh_order)] if cell_type.gmsh_order else cells


def _add_faces(
    parts: Parts, ids: Array, blocks: list[Block], names: dict[tuple[int, int], str], regions: dict[int, str]
) -> None:
    """On a surface, a triangle may be in any number of groups."""
    edges = Edges.of(parts.cells)
    members = dict[str, list[Array]]()
    triangles = [(groups, rows_of(ids, nodes[:, :3])) for dimension, groups, nodes in blocks if dimension == 2]
    rows = edges.cells_of(np.concatenate([parts.cells[:0], *(nodes for _, nodes in triangles)]))
    for (groups, _), own in zip(
        triangles, np.split(rows, np.cumsum([len(nodes) for _, nodes in triangles])), strict=False
    ):
        found = [names.get((2, abs(group))) or str(abs(group)) for group in groups]
        for name in found:
            members.setdefault(name, []).append(own)
        for loser, winner in pairwise(name for name in reversed(found) if name not in regions.values()):
            parts.ranks[winner] = max(parts.ranks.get(winner, 0), parts.ranks.get(loser, 0) + 1)
    parts.regions = {name: np.concatenate(found) for name, found in members.items()}
    parts.tell_faces_from_regions(regions)


def _shape(kind: int) -> tuple[int, int]:
    if kind not in _ELEMENTS:
        raise InputError(
            f"it holds elements of Gmsh type {kind}, which are not triangles, tetrahedra, prisms or pyramids"
        )
    return _ELEMENTS[kind]


def _entity_groups(data: bytes, binary: bool) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and number."""
    groups = {}
    for name in ("Entities", "PartitionedEntities"):
        if f"${name}".encode() not in data:
            continue
        section = _Section(data, name, binary)
        is_partitioned = name != "Entities"
        if is_partitioned:
            section.take("u")  # the count of partitions
            section.take("i", 2 * section.take("u")[0])  # ghost entities
        for dimension, count in enumerate(section.take("u", 4)):
            for _ in range(count):
                entity = section.take("i")[0]
                parent_dimension = dimension
                if is_partitioned:
                    parent_dimension = section.take("i", 2)[0]
                    section.take("i", section.take("u")[0])  # its partitions
                section.take("d", 6 if dimension else 3)
                physical = section.take("i", section.take("u")[0]).tolist()
                section.take("i", section.take("u")[0] if dimension else 0)
                # A cut between partitions carries the groups of the entity that it runs through.
                groups[dimension, entity] = physical if parent_dimension == dimension else []
    return groups


def _read_41(data: bytes, binary: bool) -> tuple[Array, Array, list[Block]]:
    groups = _entity_groups(data, binary)
    section = _Section(data, "Nodes", binary)
    ids = []
    points = []
    for _ in range(section.take("u", 4)[0]):
        (dimension, _, parametric), count = section.take("i", 3), section.take("u")[0]
        ids.append(section.take("u", count))
        points.append(
            section.take("d", count * (3 + parametric * dimension)).reshape(count, 3 + parametric * dimension)[:, :3]
        )
    section = _Section(data, "Elements", binary)
    blocks = []
    for _ in range(section.take("u", 4)[0]):
        (dimension, entity, kind), count = section.take("i", 3), section.take("u")[0]
        width = _shape(kind)[1] + 1
        blocks.append(
            (
                dimension,
                groups.get((dimension, entity), []),
                section.take("u", count * width).reshape(count, width)[:, 1:],
            )
        )
    return np.concatenate(ids), np.concatenate(points), blocks


def _read_22(data: bytes, binary: bool) -> tuple[Array, Array, list[Block]]:
    section = _Section(data, "Nodes", binary, count_line=True)
    if binary:
        nodes = section.take("b", 28 * section.count).view([("id", "<i4"), ("xyz", "<f8", 3)])
        ids = nodes["id"]
        points = nodes["xyz"]
    else:
        nodes = section.take("d", 4 * section.count).reshape(-1, 4)
        ids = nodes[:, 0]
        points = nodes[:, 1:]
    section = _Section(data, "Elements", binary, count_line=True)
    found: dict[tuple[int, int], list[list[int]]] = {}
    words = (section.take("i", len(section.body) // 4 if binary else len(section.numbers))).tolist()
    at = 0
    left = 0
    for _ in range(section.count):
        if not binary:
            kind = words[at + 1]
            tag_count = words[at + 2]
            at = at + 2
        elif not left:
            (kind, left, tag_count), at = words[at : at + 3], at + 3
        first = at + 1 + tag_count
        left = left - 1
        group = words[at + 1] if tag_count else 0
        at = first + _shape(kind)[1]
        found.setdefault((kind, group), []).append(words[first:at])
    return (
        ids,
        points,
        [(_shape(kind)[0], [group] if group else [], np.array(rows)) for (kind, group), rows in found.items()],
    )


def _periodic(data: bytes, binary: bool, modern: bool) -> Iterator[Array]:
    section = _Section(data, "Periodic", binary and modern)
    for _ in range(section.take("u")[0]):
        section.take("i", 3)
        section.take("d", section.take("u")[0] if modern else 16 * (b"Affine" in section.body))
        yield section.take("u", 2 * section.take("u")[0]).reshape(-1, 2)[:, ::-1]
