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
from ...mesh.cell_types import simplex_of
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
    blocks = {
        kind: [k for k, block in enumerate(mesh.cells) if block.type.startswith(kind)]
        for kind in ("tetra", "triangle", "line", "vertex")
    }
    others = {block.type for k, block in enumerate(mesh.cells) if not any(k in found for found in blocks.values())}
    if others:
        raise InputError(f"it holds elements that are not triangles or tetrahedra: {', '.join(sorted(others))}")

    def joined(kind: str, arrays: Sequence[Array] | Array, width: int) -> Array:
        return np.concatenate(
            [np.zeros((0, width), int), *(np.reshape(arrays[k], (len(arrays[k]), -1))[:, :width] for k in blocks[kind])]
        )

    (top, corners), below = (("tetra", 4), "triangle") if blocks["tetra"] else (("triangle", 3), "line")
    cells, lines = (
        joined(kind, [block.data for block in mesh.cells], width).astype(int)
        for kind, width in ((top, corners), (below, corners - 1))
    )
    parts = Parts(np.asarray(mesh.points, float), cells)
    parts.numbers = {
        (word, name): int(value[0]) for word in KINDS for name, value in _prefixed(mesh.field_data, word).items()
    }
    parts.point_tags = {name: np.flatnonzero(mask) for name, mask in _prefixed(mesh.point_data, "point").items()}
    parts.point_tags |= {name: nodes.astype(int) for name, nodes in _prefixed(mesh.field_data, "nodes").items()}
    parts.edges = {
        name: nodes.reshape(-1, 2).astype(int) for name, nodes in _prefixed(mesh.field_data, "edges").items()
    }
    groups: list[tuple[str, Kind, Array, dict[str, Array]]] = [
        (below, "tag", lines, parts.tags),
        (top, "region", np.arange(len(cells)), parts.regions),
    ]
    for kind, word, items, found in groups:
        names = {number: name for (of, name), number in parts.numbers.items() if of == word}
        masks = {name: joined(top, data, 1).ravel() for name, data in _prefixed(mesh.cell_data, word).items()}
        for name, mask in masks.items():
            sides = np.flatnonzero(mask[:, None].astype(int) >> np.arange(corners) & 1)
            found[name] = simplex_of(cells).facet_nodes(cells, sides) if word == "tag" else np.flatnonzero(mask)
        for name, members in mesh.cell_sets.items():
            starts = np.cumsum([0, *(len(mesh.cells[k]) for k in blocks[kind])])
            rows = [
                start + np.asarray(members[k], int)
                for start, k in zip(starts, blocks[kind], strict=False)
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
            parts.add(word, joined(kind, mesh.cell_data[key], 1).ravel(), items, names)
    if corners == 3 and not is_flat(parts.points):
        _add_faces(parts, {key: joined("triangle", data, 1).ravel() for key, data in mesh.cell_data.items()})
    parts.periodic = [
        np.reshape(pairs, (-1, 2)).astype(int) for key, pairs in mesh.field_data.items() if key.startswith("periodic:")
    ]
    return parts
