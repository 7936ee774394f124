"""The element sets, sections and surfaces of an Abaqus input file."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, warn
from ...mesh.cell_types import TETRAHEDRON, simplex_of
from .abaqus import POINT_COMMENT
from .parts import Parts


class _Block(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


def _blocks(text: str) -> list[_Block]:
    blocks = []
    for chunk in re.split(r"(?m)^\*", re.sub(r"(?m)^\*\*.*", "", text))[1:]:
        head, _, body = chunk.partition("\n")
        keyword, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        lines = [] if keyword.strip().upper() == "NODE" else body.split("\n")
        blocks.append(
            _Block(
                " ".join(keyword.upper().split()),
                {name.strip().upper(): value.strip().strip('"') for name, _, value in pairs},
                [
                    row
                    for line in lines
                    if (row := [word.strip().strip('"') for word in line.split(",") if word.strip()])
                ],
            )
        )
    return blocks


def check_one_part(text: str) -> None:
    """Parts each number their own nodes, and instances move them."""
    instances = re.findall(r"(?im)^\*INSTANCE\b.*\n([^*]*)", text)
    if len(instances) > 1 or len(re.findall(r"(?im)^\*PART\b", text)) > 1:
        raise InputError("it holds several parts or instances; write the input file without parts and assemblies")
    if instances and re.search("[1-9]", instances[0]):
        warn("the part is read where it was drawn, not where its instance places it")


class _Sets:
    """Names ignore case. A member is a cell's row; other elements are left out."""

    def __init__(self, blocks: list[_Block], family: str) -> None:
        triangles = [b for b in blocks if b.keyword == "ELEMENT" and b.options.get("TYPE", "").upper()[:2] == family]
        self.ids = np.array([int(row[0]) for block in triangles for row in block.rows], int)
        self.order = np.argsort(self.ids)
        self.members: dict[str, Array] = {}
        self.shown: dict[str, str] = {}
        for block in blocks:
            if block.keyword in ("ELEMENT", "ELSET") and (name := block.options.get("ELSET")):
                self.members[name.upper()] = np.union1d(self.named([name]), self._listed(block))
                if "INTERNAL" not in block.options:
                    self.shown[name.upper()] = name

    def _listed(self, block: _Block) -> Array:
        if "GENERATE" not in block.options:
            return self.named([word for row in block.rows for word in (row[:1] if block.keyword == "ELEMENT" else row)])
        chosen = np.zeros(len(self.ids), bool)
        for first, last, step in ([*map(int, row), 1][:3] for row in block.rows):
            chosen |= (self.ids >= first) & (self.ids <= last) & ((self.ids - first) % max(step, 1) == 0)
        return np.flatnonzero(chosen)

    def named(self, words: list[str]) -> Array:
        """Numbers and names of sets, which may follow an instance's name and a dot."""
        plain = [word if word.upper() in self.members else word.rpartition(".")[2] for word in words]
        numbers = np.array([int(word) for word in plain if word.isdecimal()], int)
        rows = self.order[np.minimum(np.searchsorted(self.ids, numbers, sorter=self.order), len(self.ids) - 1)]
        sets = [self.members[word.upper()] for word in plain if word.upper() in self.members]
        return np.concatenate([rows[self.ids[rows] == numbers], *sets])


def add_sets(parts: Parts, text: str) -> None:
    """The sets that have sections are the regions, or else all that are not internal. Surfaces are tags."""
    blocks = _blocks(text)
    cell_type = simplex_of(parts.cells)
    sets = _Sets(blocks, "C3" if cell_type is TETRAHEDRON else "CP")
    if len(sets.ids) != len(parts.cells) or not len(sets.ids):
        return
    sections = [b.options for b in blocks if b.keyword.endswith(" SECTION") and "ELSET" in b.options]
    names = {options["ELSET"].upper(): options["ELSET"] for options in sections}
    materials = {options["ELSET"].upper(): options.get("MATERIAL") for options in sections}
    parts.regions = {}
    for key, name in (names or sets.shown).items():
        name = name if key in sets.shown else materials[key] or name
        members = sets.named([key])
        if len(members):
            parts.regions[name] = np.union1d(parts.regions.get(name, members), members)
    for block in blocks:
        if block.keyword == "SURFACE" and block.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            faces = sets.named([row[0] for row in block.rows if row[-1].upper() in ("SPOS", "SNEG")])
            if len(faces):
                parts.faces[block.options["NAME"]] = np.unique(faces)
                if not names:
                    parts.regions.pop(block.options["NAME"], None)
                continue
            sides = [
                cell_type.nodes * sets.named([row[0] for row in block.rows if row[-1].upper() == f"S{number}"]) + k
                for k, number in enumerate(cell_type.abaqus_facets)
            ]
            if sum(map(len, sides)):
                parts.tags[block.options["NAME"]] = cell_type.facet_nodes(parts.cells, np.sort(np.concatenate(sides)))
            else:
                warn(f"skipped the surface {block.options['NAME']!r}, which names no side of a cell")


def named_points(text: str, node_sets: Mapping[str, Array], tags: Collection[str]) -> dict[str, Array]:
    """Our own, and any other node set that holds one node."""
    ours = re.findall(rf"(?m)^{re.escape(POINT_COMMENT)}\s*\n\*NSET, NSET=(\S+)", text)
    return {
        name: np.asarray(nodes, int)
        for name, nodes in node_sets.items()
        if name in ours or (len(nodes) == 1 and name not in tags and not name.startswith("_"))
    }
