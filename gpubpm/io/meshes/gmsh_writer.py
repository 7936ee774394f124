"""Gmsh's .msh, versions 4.1 and 2.2, binary or text."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...arrays import Array, edge_keys
from ..files import Outputs
from .export import Export, counted, fitting_names, write_rows

LINE, TRIANGLE = {1: 1, 2: 8}, {1: 2, 2: 9}  # element types, by order
POINT = 15
_FORBIDDEN = r'["\\\x00-\x1f\x7f\x85\u2028\u2029]'
_TYPES = {"i": "<i4", "u": "<u8", "d": "<f8"}


class _Writer:
    def __init__(self, file: BinaryIO, binary: bool) -> None:
        self.file, self.binary = file, binary

    def text(self, text: str) -> None:
        self.file.write(f"{text}\n".encode())

    def rows(self, kinds: str, *columns: Any) -> None:
        """Columns side by side, each an int (i), a size_t (u) or a double (d)."""
        arrays = [
            np.asarray(column, _TYPES[kind]).reshape(len(column), -1)
            for kind, column in zip(kinds, columns, strict=True)
        ]
        if not self.binary:
            write_rows(self.file, " ".join(["%r"] * sum(array.shape[1] for array in arrays)), *arrays)
        else:
            self.file.write(
                np.concatenate([np.ascontiguousarray(array).view(np.uint8) for array in arrays], axis=1).data
            )

    def row(self, kinds: str, *values: Any) -> None:
        self.rows(kinds, *([value] for value in values))

    def end(self, section: str) -> None:
        self.text("\n" * self.binary + f"$End{section}")


def write(export: Export, path: Path, outputs: Outputs) -> None:
    tags, regions = export.names(_FORBIDDEN, 127)
    # Groups are numbered regions first. A name that is a number keeps it, for solvers that go by number.
    numbers = _group_numbers(regions), _group_numbers(tags, len(regions))
    with outputs.open(path) as file:
        out = _Writer(file, export.binary)
        out.text(f"$MeshFormat\n{'2.2' if export.kind == '.msh22' else '4.1'} {int(export.binary)} 8")
        if export.binary:
            out.row("i", 1)
        out.end("MeshFormat")
        named = [
            f'{2 - k} {number} "{name}"'
            for k in (1, 0)
            for number, name in zip(numbers[k], (regions, tags)[k], strict=True)
        ]
        out.text("\n".join(["$PhysicalNames", str(len(named)), *named, "$EndPhysicalNames"]))
        curves = _curves(export)
        (_write_22 if export.kind == ".msh22" else _write_41)(out, export, curves, *numbers)
        for name, values in zip(fitting_names(export.values, _FORBIDDEN, 127), export.values.values(), strict=True):
            out.text(f'$NodeData\n1\n"{name}"\n1\n0.0\n3\n0\n1\n{len(values)}')
            out.rows("id", counted(len(values)), values)
            out.end("NodeData")


def _group_numbers(names: list[str], offset: int = 0) -> list[int]:
    if all(name.isdecimal() and 0 < int(name) < 2**31 and name == str(int(name)) for name in names):
        return [int(name) for name in names]
    return list(range(offset + 1, offset + len(names) + 1))


def _curves(export: Export) -> list[tuple[Array, tuple[int, ...]]]:
    """The lines, split into entities so that all of one have the same tags."""
    lines, tag = export.lines()
    _, first, which = np.unique(edge_keys(lines), return_index=True, return_inverse=True)
    members: list[tuple[int, ...]] = [()] * len(first)
    for edge, number in zip(which.tolist(), tag.tolist(), strict=True):
        members[edge] += (number,)
    entities: dict[tuple[int, ...], list[int]] = {}
    for edge in np.argsort(first).tolist():
        entities.setdefault(members[edge], []).append(first[edge])
    return [(lines[rows], groups) for groups, rows in entities.items()]


def _links(export: Export, curves: list[tuple[Array, tuple[int, ...]]]) -> list[tuple[int, int, list[float], Array]]:
    """For each period: the copy's entity, the source's, the affine map, and the (copy, source) nodes."""
    links = []
    for names, pairs in export.periodic.items():
        source, copy = (
            1 + next(k for k, (_, groups) in enumerate(curves) if list(export.tags).index(name) in groups)
            for name in names
        )
        affine = np.eye(4)
        affine[:2, 3] = export.points[pairs[0, 1]] - export.points[pairs[0, 0]]
        links.append((copy, source, affine.ravel().tolist(), pairs[:, ::-1] + 1))
    return links


def _write_41(
    out: _Writer, export: Export, curves: list[tuple[Array, tuple[int, ...]]], regions: list[int], tags: list[int]
) -> None:
    xyz, count = export.xyz, len(export.points)
    box = [*(xyz[:, k].min() for k in range(3)), *(xyz[:, k].max() for k in range(3))]
    out.text("$Entities")
    out.row("u", [0, len(curves), len(regions), 0])
    for entities in ([[tags[k] for k in groups] for _, groups in curves], [[number] for number in regions]):
        for entity, groups in enumerate(entities, 1):
            out.row("iduiu", entity, box, len(groups), groups, 0)
    out.end("Entities")

    # One block holds every node, in order, so that readers which ignore node numbers keep ours.
    out.text("$Nodes")
    out.row("u", [1, count, 1, count])
    out.row("iu", [2, 1, 0], count)
    out.rows("u", counted(count))
    out.rows("d", xyz)
    out.end("Nodes")

    parts = [export.cells] if len(regions) == 1 else [export.cells[export.region_of == k] for k in range(len(regions))]
    blocks = [(2, k, TRIANGLE[export.order], cells) for k, cells in enumerate(parts, 1)]
    blocks += [(1, k, LINE[export.order], lines) for k, (lines, _) in enumerate(curves, 1)]
    total, first = sum(len(block[3]) for block in blocks), 1
    out.text("$Elements")
    out.row("u", [len(blocks), total, 1, total])
    for *head, elements in blocks:
        out.row("iu", head, len(elements))
        out.rows("uu", counted(len(elements), first), elements + 1)
        first += len(elements)
    out.end("Elements")

    if export.periodic:
        out.text("$Periodic")
        out.row("u", len(export.periodic))
        for copy, source, affine, pairs in _links(export, curves):
            out.row("iudu", [1, copy, source], 16, affine, len(pairs))
            out.rows("u", pairs)
        out.end("Periodic")


def _write_22(
    out: _Writer, export: Export, curves: list[tuple[Array, tuple[int, ...]]], regions: list[int], tags: list[int]
) -> None:
    out.text(f"$Nodes\n{len(export.points)}")
    out.rows("id", counted(len(export.points)), export.xyz)
    out.end("Nodes")
    # Here an element has one group, so a line is repeated for each of its tags.
    blocks = [(TRIANGLE[export.order], np.c_[np.array(regions)[export.region_of], export.region_of + 1], export.cells)]
    for entity, (lines, groups) in enumerate(curves, 1):
        blocks += [(LINE[export.order], np.tile([tags[k], entity], (len(lines), 1)), lines) for k in groups]
    if export.periodic:  # Gmsh would move the end of a periodic side that it took for an inner node of that curve
        uses = [np.unique(export.tags[name][:, :2], return_counts=True) for pair in export.periodic for name in pair]
        ends = np.unique(np.concatenate([nodes[counts == 1] for nodes, counts in uses]))
        blocks += [(POINT, np.c_[0 * ends, counted(len(ends))], ends[:, None])] * bool(len(ends))
    out.text(f"$Elements\n{sum(len(block[2]) for block in blocks)}")
    first = 1
    for kind, labels, elements in blocks:
        if out.binary:
            out.row("i", [kind, len(elements), 2])
        else:
            labels = np.c_[np.tile([kind, 2], (len(labels), 1)), labels]
        out.rows("iii", counted(len(elements), first), labels, elements + 1)
        first += len(elements)
    out.end("Elements")
    if export.periodic:
        out.text(f"$Periodic\n{len(export.periodic)}")
        for copy, source, affine, pairs in _links(export, curves):
            out.text(f"1 {copy} {source}\nAffine {' '.join(map(repr, affine))}\n{len(pairs)}")
            write_rows(out.file, "%d %d", pairs)
        out.text("$EndPeriodic")
