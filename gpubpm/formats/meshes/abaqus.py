"""Abaqus and CalculiX input: an element set for each region, and a node set and a surface for each tag.

On a surface, a tag of triangles is an element set too, and a tag of edges only a node set.
"""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...arrays import Array
from ...capabilities import Setting
from ...errors import InputError, one_of, warn
from ...files import Outputs
from ...mesh.cell_types import PRISM, TETRAHEDRON, TRIANGLE
from ...mesh.hybrid import parents_of
from ...mesh.periodic import Ties, axis_of, ties
from .export import Choices, Export, counted, fitting_names, write_rows

_FORBIDDEN = r"[^A-Za-z0-9_-]|^(?![A-Za-z])"
FAMILIES = ("CPS", "CPEG", "CPE", "CAX", "DC2D", "DCAX", "AC2D", "ACAX")  # of plane triangles
SHELLS = ("S", "STRI", "DS", "M3D", "R3D", "SFM3D")
SOLIDS = ("C3D", "DC3D", "AC3D")
TEMPERATURE = 11  # the degree of freedom
POINT_COMMENT = "** named point"


_KINDS = {
    Setting.PLANE: ("plane triangle", FAMILIES, TRIANGLE),
    Setting.SURFACE: ("shell", SHELLS, TRIANGLE),
    Setting.SOLID: ("tetrahedron", SOLIDS, TETRAHEDRON),
}


def checked_element(choices: Choices, setting: Setting | None = None) -> str:
    """A family, or a whole type with as many nodes as the order gives. With no setting, any will do."""
    one_of(choices.equations, "equations", (None, "displacement", "temperature"))
    kinds = list(_KINDS.values()) if setting is None else [_KINDS[setting]]
    for _, families, cell_type in kinds:
        counts = cell_type.width(1), cell_type.width(2)
        nodes = counts[choices.order - 1]
        asked = families[0] if choices.element is None else choices.element
        pattern = rf"({'|'.join(families)})(?:({counts[0]}|{counts[1]})([MHTPERS5]{{0,3}}))?"
        match = re.fullmatch(pattern, str(asked).upper())
        if match:
            if match[2] and int(match[2]) != nodes:
                order = counts.index(int(match[2])) + 1
                raise InputError(f"the element {asked} has {match[2]} nodes, so it needs order {order}")
            element = f"{match[1]}{nodes}{match[3] or ''}"
            # Abaqus has this shell only with five degrees of freedom.
            return "STRI65" if element == "STRI6" else element
    allowed = " or ".join(f"a {name} of {', '.join(families)}" for name, families, _ in kinds)
    raise InputError(f"the element must be {allowed}, not {choices.element!r}")


def write(export: Export, path: Path, outputs: Outputs) -> None:
    element = checked_element(export.choices, export.mesh.setting)
    points = export.mesh.point_tags
    node_sets = fitting_names([*export.names_of("tag"), *points], _FORBIDDEN, 70, simple=True)
    tags = node_sets[: len(export.tags)]
    faces = node_sets[len(export.tags) :][: len(export.faces)]
    regions = fitting_names([*faces, *export.regions], _FORBIDDEN, 70, simple=True)[len(faces) :]
    tied = ties(export.points, export.periodic.values()) if export.choices.equations and export.periodic else None
    if export.choices.equations and tied is None:
        warn("the mesh has no periodic sides, so there are no equations to write")
    with outputs.open(path) as file:
        file.write(b"*HEADING\ngpubpm mesh\n*NODE\n")
        write_rows(
            file, "%d" + ", %s" * export.mesh.dimension, counted(len(export.points)), _short_numbers(export.points)
        )
        for cell_type, cells, first in export.blocks:
            name = element if cell_type is not PRISM else re.sub(r"(?<=3D)\d+", str(cells.shape[1]), element)
            file.write(f"*ELEMENT, TYPE={name}\n".encode())
            write_rows(file, "%d" + ", %d" * cells.shape[1], counted(len(cells), first + 1), cells + 1)
        for k, name in enumerate(regions):
            _write_set(file, f"*ELSET, ELSET={name}", np.flatnonzero(export.region_of == k))
        for name, lines in zip(tags, export.tags.values(), strict=True):
            _write_set(file, f"*NSET, NSET={name}", _unless_led(_nodes_on(export, lines), tied))
        for name, rows in zip(faces, export.faces.values(), strict=True):
            _write_set(file, f"*ELSET, ELSET={name}", rows)
            _write_set(file, f"*NSET, NSET={name}", np.unique(export.cells[rows]))
            file.write(f"*SURFACE, NAME={name}, TYPE=ELEMENT\n{name}, SPOS\n".encode())
        for name, lines in zip(node_sets[len(tags) :], export.edges.values(), strict=False):
            _write_set(file, f"*NSET, NSET={name}", _unless_led(np.unique(lines), tied))
        for name, nodes in zip(node_sets[len(node_sets) - len(points) :], points.values(), strict=True):
            _write_set(file, f"{POINT_COMMENT}\n*NSET, NSET={name}", nodes)
        for name, lines in zip(tags, export.tags.values(), strict=True) if not export.mesh.is_surface else ():
            file.write(f"*SURFACE, NAME={name}, TYPE=ELEMENT\n".encode())
            write_rows(file, "%d, S%d", *_numbered_faces(export, lines))
        for k, pairs in enumerate(export.periodic.values(), 1):
            pairs = pairs[np.argsort(pairs[:, 0])]
            # Abaqus sorts a set unless told not to, and CalculiX warns of being told. Our own pairs rise together.
            unsorted = ", UNSORTED" * bool((np.diff(pairs[:, 1]) < 0).any())
            for role, nodes in zip(("source", "copy"), pairs.T, strict=True):
                _write_set(file, f"*NSET, NSET=periodic-{k}-{role}{unsorted}", nodes)
        if tied is not None:
            _write_equations(file, tied, export.choices.equations == "displacement")


def _numbered_faces(export: Export, lines: Array) -> tuple[Array, Array]:
    """The element of each, and which of its sides or faces it is."""
    if export.mesh.is_hybrid:
        return _numbered_hybrid_faces(export, lines)
    facets = export.mesh.topology.facets_of(lines[:, : export.facet_type.nodes])
    cells, local = np.divmod(facets, len(export.cell_type.facets))
    return cells + 1, np.take(export.cell_type.abaqus_facets, local)


def _numbered_hybrid_faces(export: Export, lines: Array) -> tuple[Array, Array]:
    """A face is the one of its cell that has all three nodes of the triangle."""
    mesh = export.mesh
    parents = parents_of(mesh.blocks)[mesh.topology.facets_of(lines[:, :3]) // 4]
    numbers = np.zeros(len(lines), int)
    for cell_type, cells, first in mesh.blocks:
        rows = np.flatnonzero((parents >= first) & (parents < first + len(cells)))
        is_held = (cells[parents[rows] - first, :, None] == lines[rows, None, :3]).any(axis=2)
        for facet, number in zip(cell_type.facets, cell_type.abaqus_facets, strict=True):
            numbers[rows[is_held[:, facet].sum(axis=1) == 3]] = number
    cells, numbers = np.unique(np.c_[parents + 1, numbers], axis=0).T
    return cells, numbers


def _nodes_on(export: Export, lines: Array) -> Array:
    return np.unique(np.concatenate([lines[:0, 0], *(each.nodes.ravel() for each in export.facets(lines))]))


def _unless_led(nodes: Array, tied: Ties | None) -> Array:
    """A node that an equation sets may have no boundary condition too. It gets its leader's."""
    if tied is None:
        return nodes
    return nodes[(tied.leader[nodes] == nodes) | ~np.isin(tied.leader[nodes], nodes)]


def _short_numbers(values: Array) -> Array:
    """CalculiX reads 20 characters of a number."""
    texts = [f"{value:.15g}" for value in values.ravel().tolist()]
    return np.array([text if len(text) <= 20 else f"{float(text):.12e}" for text in texts], object).reshape(
        values.shape
    )


def _write_equations(file: BinaryIO, tied: Ties, displacements: bool) -> None:
    """Node by node, as CalculiX takes no sets here. Displacements turn with the side."""
    leader, rotations, turn, pivots = tied
    for node in np.flatnonzero(leader != np.arange(len(leader))).tolist():
        rows = {TEMPERATURE: {TEMPERATURE: 1.0}}
        if displacements:
            rows = {freedom: dict(enumerate(row, 1)) for freedom, row in enumerate(rotations[turn[node]].tolist(), 1)}
        for freedom, shares in rows.items():
            terms = [f"{node + 1}, {freedom}, 1."]
            terms += [f"{leader[node] + 1}, {k}, {-share:.12e}" for k, share in shares.items() if abs(share) > 1e-12]
            file.write(f"*EQUATION\n{len(terms)}\n{', '.join(terms)}\n".encode())
    if displacements and len(pivots):
        _hold_pivots(file, pivots, rotations)


def _hold_pivots(file: BinaryIO, pivots: Array, rotations: Array) -> None:
    """A node on the axis of a rotation can move only along that."""
    if rotations.shape[1] == 2:
        file.write(b"*BOUNDARY\n")
        write_rows(file, "%d, 1, 2", pivots + 1)
        return
    axis = axis_of(rotations)
    along = int(np.abs(axis).argmax())
    for freedom in {0, 1, 2} - {along}:
        share = axis[freedom] / axis[along]
        if abs(share) < 1e-12:
            file.write(b"*BOUNDARY\n")
            write_rows(file, f"%d, {freedom + 1}, {freedom + 1}", pivots + 1)
        else:
            write_rows(
                file, f"*EQUATION\n2\n%d, {freedom + 1}, 1., %d, {along + 1}, {-share:.12e}", pivots + 1, pivots + 1
            )


def _write_set(file: BinaryIO, keyword: str, members: Array) -> None:
    file.write(f"{keyword}\n".encode())
    whole = len(members) // 8 * 8
    write_rows(file, ", ".join(["%d"] * 8), members[:whole].reshape(-1, 8) + 1)
    if whole < len(members):
        write_rows(file, ", ".join(["%d"] * (len(members) - whole)), members[None, whole:] + 1)
