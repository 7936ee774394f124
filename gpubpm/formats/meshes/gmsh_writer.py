"""Gmsh's .msh, versions 4.1 and 2.2, binary or text."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, classes, edge_keys
from ...files import Outputs
from ...geometry.legend import KINDS, LARGEST_NUMBER
from ...geometry.motion import Motion
from ...mesh.cell_types import EDGE
from ...mesh.hybrid import Block
from .comments import lost_edge_comments, name_comments
from .export import Export, counted, fitting_names, write_rows

POINT = 15
_FORBIDDEN = r'["\\\x00-\x1f\x7f\x85\u2028\u2029]'
_TYPES = {"i": "<i4", "u": "<u8", "d": "<f8"}


class _Writer:
    def __init__(self, file: BinaryIO, binary: bool) -> None:
        self.file = file
        self.binary = binary

    def text(self, text: str) -> None:
        self.file.write(f"{text}\n".encode())

    def rows(self, kinds: str, *columns: Array | Sequence[ArrayLike]) -> None:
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

    def row(self, kinds: str, *values: ArrayLike) -> None:
        self.rows(kinds, *([value] for value in values))

    def end(self, section: str) -> None:
        self.text("\n" * self.binary + f"$End{section}")


class _Entity(NamedTuple):
    members: Array  # (k, nodes): lines, or one point
    tags: tuple[int, ...]  # the indices of all that hold it, the winner first
    groups: list[int]  # the numbers that are written


def write(export: Export, path: Path, outputs: Outputs) -> None:
    old = export.kind == ".msh22"
    top = export.cell_type.dimension
    export.sole_tags("Gmsh 2.2's readers take one tag on an edge" if old else "most solvers read one tag on an edge")
    regions = export.numbers("region", least=1)
    tags = export.numbers("tag", len(regions) + 1, least=1)
    if export.faces:  # those tags have the regions' dimension
        regions = export.numbers("region", least=1, taken=tags)
    points = export.numbers("point", len(regions) + len(tags) + 1, least=1)
    curves = _entities(export)
    if old:  # Gmsh puts a node on its first curve, and would move a copy whose source it has put on another
        sides = [list(export.tags).index(name) for pair in export.periodic for name in pair]
        curves.sort(key=lambda curve: min((sides.index(k) for k in curve.tags if k in sides), default=len(sides)))
    else:
        tags = _with_losers_last(export, tags, curves)
    # Readers that keep one tag take the first or the lowest, so a loser stays only where it is neither.
    curves = [
        curve._replace(groups=[tags[k] for k in curve.tags if tags[k] >= tags[curve.tags[0]]][: 1 if old else None])
        for curve in curves
    ]
    vertices = _vertices(export, points)
    edges = _edges(export, tags[len(export.tags) :])
    with outputs.open(path) as file:
        out = _Writer(file, export.choices.binary)
        out.text(f"$MeshFormat\n{'2.2' if old else '4.1'} {int(export.choices.binary)} 8")
        if export.choices.binary:
            out.row("i", 1)
        out.end("MeshFormat")
        names = {kind: export.names(kind, _FORBIDDEN, 127) for kind in KINDS}
        dimensions = [0] * len(points) + [top - 1] * len(export.tags) + [1] * len(export.edges)
        dimensions += [top] * (len(export.faces) + len(regions))
        groups = zip(
            dimensions, np.r_[points, tags, regions], names["point"] + names["tag"] + names["region"], strict=True
        )
        named = [f'{dimension} {number} "{name}"' for dimension, number, name in groups]
        out.text("\n".join(["$PhysicalNames", str(len(named)), *named, "$EndPhysicalNames"]))
        (_write_22 if old else _write_41)(out, export, vertices, edges, curves, _surfaces(export, tags, regions, old))
        for name, values in zip(fitting_names(export.values, _FORBIDDEN, 127), export.values.values(), strict=True):
            out.text(f'$NodeData\n1\n"{name}"\n1\n0.0\n3\n0\n{values[0].size}\n{len(values)}')
            out.rows("id", counted(len(values)), values)
            out.end("NodeData")
        lost = [(names["tag"][k], curve.members) for curve in curves for k in curve.tags if tags[k] not in curve.groups]
        comments = lost_edge_comments([name for name, _ in lost], [edges[:, :top] for _, edges in lost])
        if export.mesh.dimension > top:
            comments += name_comments("region", regions, names["region"])
        if comments:
            file.write(b"$Comments\n" + comments + b"$EndComments\n")


class _Surfaces(NamedTuple):
    of_cell: Array
    groups: list[list[int]]  # the numbers of each


def _surfaces(export: Export, tags: Array, regions: Array, old: bool) -> _Surfaces:
    """Readers may repeat a triangle for each of its groups, so a sole region keeps only those that have no tag."""
    if not export.faces:
        return _Surfaces(export.region_of, [[number] for number in regions])
    if old:
        labels = export.sole_labels(tags, regions, "Gmsh 2.2's readers take one group on a triangle")
        numbers, of_cell = np.unique(labels, return_inverse=True)
        return _Surfaces(of_cell, [[number] for number in numbers])
    of_cell = classes(len(export.cells), [*export.mesh.regions.values(), *export.faces.values()])
    first = np.unique(of_cell, return_index=True)[1]
    groups: list[list[int]] = [[] for _ in first]
    ranked = sorted(
        enumerate(export.faces, len(export.tags)), key=lambda pair: -export.mesh.labels.legend.rank(pair[1])
    )
    for k, name in ranked:
        for entity in np.unique(of_cell[export.faces[name]]):
            groups[entity].append(tags[k])
    for found, region in zip(groups, export.region_of[first], strict=True):
        found.extend([regions[region]] * (len(regions) > 1 or not found))
    return _Surfaces(of_cell, groups)


def _entities(export: Export) -> list[_Entity]:
    """The lines, split so that all of one entity have the same tags."""
    (lines, tag), precedence = export.lines(), export.precedence()
    _, first, which = np.unique(export.keys(lines), return_index=True, return_inverse=True)
    members: list[tuple[int, ...]] = [()] * len(first)
    for edge, number in zip(which.tolist(), tag.tolist(), strict=True):
        members[edge] += (number,)
    entities: dict[tuple[int, ...], list[int]] = {}
    for edge in np.argsort(first).tolist():
        entities.setdefault(members[edge], []).append(first[edge])
    place = {tag: k for k, tag in enumerate(precedence)}
    return [
        _Entity(lines[rows], tuple(sorted(set(tags), key=place.__getitem__)), []) for tags, rows in entities.items()
    ]


def _with_losers_last(export: Export, numbers: Array, curves: list[_Entity]) -> Array:
    """DOLFINx gives an edge its lowest number. So a tag that loses edges moves up, unless its number was given."""
    numbers = numbers.copy()
    names = list(export.tags)
    shared = [curve.tags for curve in curves if len(curve.tags) > 1]
    for tag in export.precedence() if shared else ():
        in_the_way = any(tag in tags and numbers[tag] < numbers[tags[0]] for tags in shared)
        if in_the_way and not export.mesh.labels.legend.number("tag", names[tag]) and numbers.max() < LARGEST_NUMBER:
            numbers[tag] = numbers.max() + 1
    return numbers


def _vertices(export: Export, numbers: Array) -> list[_Entity]:
    groups: dict[int, list[int]] = {}
    for number, nodes in zip(numbers, export.mesh.point_tags.values(), strict=True):
        for node in nodes.tolist():
            groups.setdefault(node, []).append(number)
    return [_Entity(np.array([[node]]), (), found) for node, found in groups.items()]


def _edges(export: Export, numbers: Array) -> list[_Entity]:
    """A solid's tagged edges, split so that all of one entity have the same tags."""
    if not export.edges:
        return []
    lines = np.concatenate(list(export.edges.values()))
    keys, first = np.unique(edge_keys(lines[:, :2]), return_index=True)
    holds = np.column_stack([np.isin(keys, edge_keys(own[:, :2])) for own in export.edges.values()])
    kinds, kind = np.unique(holds, axis=0, return_inverse=True)
    return [_Entity(lines[first[kind == k]], (), numbers[flags].tolist()) for k, flags in enumerate(kinds)]


def _links(export: Export, curves: list[_Entity]) -> list[tuple[int, int, list[float], Array]]:
    """For each period: the copy's entity, the source's, the affine map, and the (copy, source) nodes."""
    links = []
    for names, pairs in export.periodic.items():
        source, copy = (
            1 + next(k for k, curve in enumerate(curves) if list(export.tags).index(name) in curve.tags)
            for name in names
        )
        affine = Motion.fitted(*export.points[pairs.T]).affine
        links.append((copy, source, affine.ravel().tolist(), pairs[:, ::-1] + 1))
    return links


def _cells(export: Export, block: Block) -> Array:
    order = block.cell_type.gmsh_order
    return block.cells[:, order] if order and export.order == 2 else block.cells


def _write_41(
    out: _Writer,
    export: Export,
    vertices: list[_Entity],
    edges: list[_Entity],
    curves: list[_Entity],
    surfaces: _Surfaces,
) -> None:
    xyz = export.xyz
    count = len(export.points)
    top = export.cell_type.dimension
    box = [*(xyz[:, k].min() for k in range(3)), *(xyz[:, k].max() for k in range(3))]
    out.text("$Entities")
    out.row("u", [len(vertices), *[len(edges)] * (top - 2), len(curves), len(surfaces.groups), *[0] * (3 - top)])
    for entity, vertex in enumerate(vertices, 1):
        out.row("idui", entity, xyz[vertex.members[0, 0]], len(vertex.groups), vertex.groups)
    for entities in ([edge.groups for edge in edges], [curve.groups for curve in curves], surfaces.groups):
        for entity, groups in enumerate(entities, 1):
            out.row("iduiu", entity, box, len(groups), groups, 0)
    out.end("Entities")

    # One block holds every node, in order, so that readers which ignore node numbers keep ours.
    out.text("$Nodes")
    out.row("u", [1, count, 1, count])
    out.row("iu", [top, 1, 0], count)
    out.rows("u", counted(count))
    out.rows("d", xyz)
    out.end("Nodes")

    blocks = []
    for block in export.blocks:
        cells = _cells(export, block)
        for k in range(len(surfaces.groups)):
            part = cells if len(surfaces.groups) == 1 else cells[surfaces.of_cell[block.rows] == k]
            if len(part) or not export.mesh.is_hybrid:
                blocks.append((top, k + 1, block.cell_type.gmsh[export.order - 1], part))
    for k, curve in enumerate(curves, 1):
        blocks += [(top - 1, k, kind.gmsh[export.order - 1], nodes) for kind, nodes, _ in export.facets(curve.members)]
    blocks += [(1, k, EDGE.gmsh[export.order - 1], edge.members) for k, edge in enumerate(edges, 1)]
    blocks += [(0, k, POINT, vertex.members) for k, vertex in enumerate(vertices, 1)]
    total = sum(len(block[3]) for block in blocks)
    first = 1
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
            out.row("iudu", [top - 1, copy, source], 16, affine, len(pairs))
            out.rows("u", pairs)
        out.end("Periodic")


def _write_22(
    out: _Writer,
    export: Export,
    vertices: list[_Entity],
    edges: list[_Entity],
    curves: list[_Entity],
    surfaces: _Surfaces,
) -> None:
    out.text(f"$Nodes\n{len(export.points)}")
    out.rows("id", counted(len(export.points)), export.xyz)
    out.end("Nodes")
    of_cells = np.c_[np.ravel(surfaces.groups)[surfaces.of_cell], surfaces.of_cell + 1]
    blocks = [
        (block.cell_type.gmsh[export.order - 1], of_cells[block.rows], _cells(export, block)) for block in export.blocks
    ]
    for entity, (members, _, groups) in enumerate(curves, 1):
        for cell_type, nodes, _ in export.facets(members):
            kind = cell_type.gmsh[export.order - 1]
            blocks += [(kind, np.tile([group, entity], (len(nodes), 1)), nodes) for group in groups]
    for kind, entities in ((EDGE.gmsh[export.order - 1], edges), (POINT, vertices)):
        for entity, (members, _, groups) in enumerate(entities, 1):
            blocks += [(kind, np.tile([group, entity], (len(members), 1)), members) for group in groups]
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
            out.text(
                f"{export.facet_type.dimension} {copy} {source}\nAffine {' '.join(map(repr, affine))}\n{len(pairs)}"
            )
            write_rows(out.file, "%d %d", pairs)
        out.text("$EndPeriodic")
