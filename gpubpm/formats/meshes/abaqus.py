"""Abaqus and CalculiX input: an element set for each region, and a node set and a surface for each tag.

On a surface, a tag of triangles is an element set too, and a tag of edges only a node set.
"""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...arrays import Array
from ...errors import InputError, one_of, warn
from ...files import Outputs
from ...mesh.periodic import Ties, ties
from .export import Choices, Export, counted, fitting_names, write_rows

_FORBIDDEN = r"[^A-Za-z0-9_-]|^(?![A-Za-z])"
FAMILIES = ("CPS", "CPEG", "CPE", "CAX", "DC2D", "DCAX", "AC2D", "ACAX")  # of plane triangles
SHELLS = ("STRI", "S", "DS", "M3D", "R3D", "SFM3D")
TEMPERATURE = 11  # the degree of freedom
POINT_COMMENT = "** named point"


def checked_element(choices: Choices, dimension: int | None = None) -> str:
    """A family, or a whole type with as many nodes as the order gives. With no dimension, either kind will do."""
    one_of(choices.equations, "equations", (None, "displacement", "temperature"))
    kind, families = {
        2: ("plane triangle", FAMILIES),
        3: ("shell", SHELLS),
        None: ("plane triangle or a shell", FAMILIES + SHELLS),
    }[dimension]
    nodes, asked = 3 * choices.order, ("S" if dimension == 3 else "CPS") if choices.element is None else choices.element
    if not (match := re.fullmatch(rf"({'|'.join(families)})(?:([36])([MHTPERS5]{{0,3}}))?", str(asked).upper())):
        raise InputError(f"the element must be a {kind} of {', '.join(families)}, not {asked!r}")
    if match[2] and int(match[2]) != nodes:
        raise InputError(f"the element {asked} has {match[2]} nodes, so it needs order {int(match[2]) // 3}")
    return f"{match[1]}{nodes}{match[3] or ''}"


def write(export: Export, path: Path, outputs: Outputs) -> None:
    element, points = checked_element(export.choices, export.mesh.dimension), export.mesh.point_tags
    node_sets = fitting_names([*export.names_of("tag"), *points], _FORBIDDEN, 70, simple=True)
    tags, faces = node_sets[: len(export.tags)], node_sets[len(export.tags) :][: len(export.faces)]
    regions = fitting_names([*faces, *export.regions], _FORBIDDEN, 70, simple=True)[len(faces) :]
    tied = ties(export.points, export.periodic.values()) if export.choices.equations and export.periodic else None
    if export.choices.equations and tied is None:
        warn("the mesh has no periodic sides, so there are no equations to write")
    with outputs.open(path) as file:
        file.write(b"*HEADING\ngpubpm mesh\n*NODE\n")
        write_rows(
            file, "%d" + ", %s" * export.mesh.dimension, counted(len(export.points)), _short_numbers(export.points)
        )
        file.write(f"*ELEMENT, TYPE={element}\n".encode())
        write_rows(file, "%d" + ", %d" * export.cells.shape[1], counted(len(export.cells)), export.cells + 1)
        for k, name in enumerate(regions):
            _write_set(file, f"*ELSET, ELSET={name}", np.flatnonzero(export.region_of == k))
        for name, lines in zip(tags, export.tags.values(), strict=True):
            _write_set(file, f"*NSET, NSET={name}", _unless_led(np.unique(lines), tied))
        for name, rows in zip(faces, export.faces.values(), strict=True):
            _write_set(file, f"*ELSET, ELSET={name}", rows)
            _write_set(file, f"*NSET, NSET={name}", np.unique(export.cells[rows]))
            file.write(f"*SURFACE, NAME={name}, TYPE=ELEMENT\n{name}, SPOS\n".encode())
        for name, nodes in zip(node_sets[len(tags) + len(faces) :], points.values(), strict=True):
            _write_set(file, f"{POINT_COMMENT}\n*NSET, NSET={name}", nodes)
        for name, lines in zip(tags, export.tags.values(), strict=True) if export.mesh.dimension == 2 else ():
            sides = export.mesh.topology.sides[export.mesh.topology.index(lines), 0]
            file.write(f"*SURFACE, NAME={name}, TYPE=ELEMENT\n".encode())
            write_rows(file, "%d, S%d", sides // 3 + 1, sides % 3 + 1)
        for k, pairs in enumerate(export.periodic.values(), 1):
            pairs = pairs[np.argsort(pairs[:, 0])]
            # Abaqus sorts a set unless told not to, and CalculiX warns of being told. Our own pairs rise together.
            unsorted = ", UNSORTED" * bool((np.diff(pairs[:, 1]) < 0).any())
            for role, nodes in zip(("source", "copy"), pairs.T, strict=True):
                _write_set(file, f"*NSET, NSET=periodic-{k}-{role}{unsorted}", nodes)
        if tied is not None:
            _write_equations(file, tied, export.choices.equations == "displacement")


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
    leader, turn, pivots = tied
    for node in np.flatnonzero(leader != np.arange(len(leader))).tolist():
        cos, sin = turn[node].real, turn[node].imag
        rows = {TEMPERATURE: {TEMPERATURE: 1.0}}
        if displacements:
            rows = {1: {1: cos, 2: -sin}, 2: {1: sin, 2: cos}}
        for freedom, shares in rows.items():
            terms = [f"{node + 1}, {freedom}, 1."]
            terms += [f"{leader[node] + 1}, {k}, {-share:.12e}" for k, share in shares.items() if abs(share) > 1e-12]
            file.write(f"*EQUATION\n{len(terms)}\n{', '.join(terms)}\n".encode())
    if displacements and len(pivots):
        file.write(b"*BOUNDARY\n")
        write_rows(file, "%d, 1, 2", pivots + 1)


def _write_set(file: BinaryIO, keyword: str, members: Array) -> None:
    file.write(f"{keyword}\n".encode())
    whole = len(members) // 8 * 8
    write_rows(file, ", ".join(["%d"] * 8), members[:whole].reshape(-1, 8) + 1)
    if whole < len(members):
        write_rows(file, ", ".join(["%d"] * (len(members) - whole)), members[None, whole:] + 1)
