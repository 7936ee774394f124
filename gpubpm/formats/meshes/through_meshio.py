"""The formats that meshio reads, with the names that our own writers put in them."""

import contextlib
import io
import re
from collections.abc import Sequence
from pathlib import Path

import meshio
import numpy as np

from ...arrays import Array, is_flat
from ...errors import InputError
from ...files import parsing
from ...geometry.legend import AUTOMATIC, KINDS, Kind
from ...mesh.cell_types import EDGE, PRISM, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE, CellType, simplex_of
from ...mesh.hybrid import triangles_of
from ..text import read_text
from ..xml import check_entities
from . import vtu_reader
from .abaqus import FAMILIES, SHELLS, SOLIDS
from .abaqus_sets import add_sets, check_one_part, named_points
from .parts import Parts


def read_parts(path: Path) -> Parts:
    kind = path.suffix.lower()
    if kind in (".xdmf", ".xmf"):
        with path.open("rb") as file:
            check_entities(file.read(1 << 20).replace(b"\0", b"").decode("latin-1"))
    text = read_text(path) if kind == ".inp" else ""
    if re.search(r"^\*INCLUDE", text, re.IGNORECASE | re.MULTILINE):
        raise InputError("*INCLUDE is not followed; join the files into one")
    check_one_part(text)
    module = {".inp": "abaqus", ".xmf": "xdmf", ".meshb": "medit"}.get(kind, kind[1:])
    reader = vtu_reader if kind == ".vtu" else getattr(meshio, module)
    with parsing(kind), contextlib.redirect_stderr(io.StringIO()), np.errstate(all="ignore"):
        if text:  # meshio knows CPS3, but not the other triangles
            text = re.sub(
                rf"(?i)TYPE\s*=\s*(?:{'|'.join(FAMILIES + SHELLS)})([36])\w*",
                lambda m: "TYPE=" + ("CPS3" if m[1] == "3" else "CPE6"),
                text,
            )
            text = re.sub(rf"(?i)TYPE\s*=\s*(?:{'|'.join(SOLIDS)})(4|10)\w*", r"TYPE=C3D\1", text)
        mesh = reader.read(
            io.StringIO(re.sub(r"\n\s*\n", "\n", text)) if text else path if kind == ".vtu" else str(path)
        )
        parts = _parts(mesh)
        if text:
            add_sets(parts, text)
            parts.point_tags = named_points(text, mesh.point_sets, parts.tags)
        return parts


def _prefixed(data: dict[str, Array], word: str) -> dict[str, Array]:
    return {key.partition(":")[2]: value for key, value in data.items() if key.startswith(f"{word}:")}


def _add_faces(parts: Parts, on_triangles: dict[str, Array]) -> None:
    names = {number: name for (kind, name), number in parts.numbers.items() if kind == "tag"}
    if "tag" in on_triangles:
        tagged = np.flatnonzero(on_triangles["tag"])
        parts.add_faces(on_triangles["tag"][tagged], tagged, names)
    for name, mask in _prefixed(on_triangles, "faces").items():
        parts.faces[name] = np.flatnonzero(mask)
        parts.ranks[name] = AUTOMATIC


def _parts(mesh: meshio.Mesh) -> Parts:
    kinds = {each: each.meshio[0] for each in (EDGE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, PRISM, PYRAMID)}
    of_type = {
        each: [k for k, block in enumerate(mesh.cells) if block.type.startswith(word)] for each, word in kinds.items()
    }
    top = TETRAHEDRON if of_type[TETRAHEDRON] + of_type[PRISM] + of_type[PYRAMID] else TRIANGLE
    corners = top.nodes
    known = [k for each, found in of_type.items() if each is not QUADRILATERAL or top is TETRAHEDRON for k in found]
    others = {block.type for k, block in enumerate(mesh.cells) if k not in known} - {"vertex"}
    if others:
        raise InputError(
            f"it holds elements that are not triangles, tetrahedra, prisms or pyramids: {', '.join(sorted(others))}"
        )

    def nodes_of(cell_type: CellType) -> Array:
        found = [mesh.cells[k].data[:, : cell_type.nodes] for k in of_type[cell_type]]
        return np.concatenate([np.zeros((0, cell_type.nodes), int), *found]).astype(int)

    cells = nodes_of(top)
    parts = Parts(np.asarray(mesh.points, float), cells, prisms=nodes_of(PRISM), pyramids=nodes_of(PYRAMID))
    blocks = {"region": of_type[top] + of_type[PRISM] + of_type[PYRAMID], "tag": of_type[top.facet_type]}
    lines = nodes_of(top.facet_type)
    if top is TETRAHEDRON:  # the first halves of a block's quadrilaterals, and then the second
        blocks["tag"] = blocks["tag"] + np.repeat(of_type[QUADRILATERAL], 2).astype(int).tolist()
        for k in of_type[QUADRILATERAL]:
            halves = triangles_of(mesh.cells[k].data[:, :4].astype(int))
            lines = np.r_[lines, halves[::2], halves[1::2]]

    def joined(word: str, arrays: Sequence[Array] | Array) -> Array:
        return np.concatenate(
            [np.zeros(0, int), *(np.reshape(arrays[k], (len(arrays[k]), -1))[:, 0] for k in blocks[word])]
        )

    parts.numbers = {
        (word, name): int(value[0]) for word in KINDS for name, value in _prefixed(mesh.field_data, word).items()
    }
    parts.point_tags = {name: np.flatnonzero(mask) for name, mask in _prefixed(mesh.point_data, "point").items()}
    parts.point_tags |= {name: nodes.astype(int) for name, nodes in _prefixed(mesh.field_data, "nodes").items()}
    parts.edges = {
        name: nodes.reshape(-1, 2).astype(int) for name, nodes in _prefixed(mesh.field_data, "edges").items()
    }
    groups: list[tuple[Kind, Array, dict[str, Array]]] = [
        ("tag", lines, parts.tags),
        ("region", np.arange(len(cells) + len(parts.prisms) + len(parts.pyramids)), parts.regions),
    ]
    for word, items, found in groups:
        names = {number: name for (of, name), number in parts.numbers.items() if of == word}
        masks = {name: joined("region", data) for name, data in _prefixed(mesh.cell_data, word).items()}
        for name, mask in masks.items():
            sides = np.flatnonzero(mask[:, None].astype(int) >> np.arange(corners) & 1)
            found[name] = simplex_of(cells).facet_nodes(cells, sides) if word == "tag" else np.flatnonzero(mask)
        for name, members in mesh.cell_sets.items():
            starts = np.cumsum([0, *(len(mesh.cells[k]) for k in blocks[word])])
            rows = [
                start + np.asarray(members[k], int)
                for start, k in zip(starts, blocks[word], strict=False)
                if k < len(members)
            ]
            if sum(map(len, rows)):
                found[name] = items[np.concatenate(rows)]
        key = next(
            (
                key
                for key in (word, "gmsh:physical", "medit:ref", "CellEntityIds", "MaterialIds")
                if key in mesh.cell_data
            ),
            None,
        )
        if key and not found:
            parts.add(word, joined(word, mesh.cell_data[key]), items, names)
    if corners == 3 and not is_flat(parts.points):
        _add_faces(parts, {key: joined("region", data) for key, data in mesh.cell_data.items()})
    parts.periodic = [
        np.reshape(pairs, (-1, 2)).astype(int) for key, pairs in mesh.field_data.items() if key.startswith("periodic:")
    ]
    return parts
