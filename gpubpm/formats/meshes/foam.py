"""OpenFOAM's polyMesh, under constant/ beside an empty NAME.foam, which ParaView opens."""

from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ...arrays import Array, norm, ragged
from ...errors import InputError, held_by, listing, one_of, place, warn
from ...files import Outputs
from ...geometry.motion import Motion
from ...mesh import Mesh
from ...mesh.extruding import BACK, FRONT
from ...mesh.periodic import axis_of
from ...mesh.polyhedra import Polygons, Polyhedra, face_geometry, measures_of, polyhedra_of
from ...mesh.polyhedral_dual import dual_of
from .export import Export, fitting_names, write_rows

TYPES = ("patch", "wall", "symmetry", "symmetryPlane", "empty", "wedge")
UNTAGGED = "defaultFaces"
MOST_LABELS = 2**31 - 1
MOST_NON_ORTHOGONAL = 70  # degrees, from which checkMesh counts a face as severe
_FORBIDDEN = r"[^A-Za-z0-9_.-]|^(?![A-Za-z_])"
# What an earlier mesh may have left, and OpenFOAM would read with this one.
_STALE = ("cellLevel", "pointLevel", "level0Edge", "refinementHistory", "surfaceIndex", "cells", "meshModifiers")
# The least with which OpenFOAM's utilities run. A case's own files stay.
_SYSTEM = {
    "controlDict": "startFrom startTime;\nstartTime 0;\nstopAt endTime;\nendTime 1;\ndeltaT 1;\n"
    "writeControl timeStep;\nwriteInterval 1;\nwriteFormat binary;\n",
    "fvSchemes": "".join(
        f"{kind}Schemes {{}}\n" for kind in ("ddt", "grad", "div", "laplacian", "interpolation", "snGrad")
    ),
    "fvSolution": "",
}


class Patch(NamedTuple):
    name: str
    rows: Array  # its faces, in their order
    entries: dict[str, str]


def write(export: Export, path: Path, outputs: Outputs) -> None:
    mesh = export.mesh
    export.warn_of_lost("OpenFOAM's", holds_regions=True)
    tags = export.sole_tags("OpenFOAM has one patch on an edge")
    types = _types(mesh, tags, export.choices.patches)
    cells = polyhedra_of(mesh.points, mesh.blocks, export.region_of, tags)
    if export.choices.dual:
        cells = dual_of(cells, _core_of(mesh))
    if len(cells.faces.nodes) > MOST_LABELS:
        raise InputError(
            f"cannot write {path}: the faces list over {MOST_LABELS:,} nodes, which 32-bit labels cannot hold"
        )
    _warn_of_poor_faces(cells)
    cells = _in_band_order(cells)
    patches = _patches(mesh, cells, list(tags), types)
    folder = path.parent / "constant" / "polyMesh"
    for each in (path.parent, folder.parent, folder, path.parent / "system"):
        outputs.make_folder(each)
    _write_mesh(_Files(outputs, folder, export.choices.binary), cells, patches, export.names("region", _FORBIDDEN))
    system = _Files(outputs, path.parent / "system", binary=False)
    for name, text in _SYSTEM.items():
        if not (system.folder / name).exists():
            system.write(name, "dictionary", text)
    with outputs.open(path):
        pass


def _core_of(mesh: Mesh) -> Array:
    """The tetrahedra but for the last, which close stacks of wall layers."""
    if mesh.origin.feet is None:
        return mesh.cells
    feet = mesh.origin.feet[mesh.cells]
    is_layer = (feet[:, :3] == feet[:, 3:]).any(axis=1)
    return mesh.cells[: len(is_layer) - is_layer.sum()]


def _types(mesh: Mesh, tags: Mapping[str, Array], given: Mapping[str, str] | None) -> dict[str, str]:
    if not isinstance(given, Mapping | None):
        raise InputError(f'patches gives types by tag, as in {{"floor": "wall"}}, not {given!r}')
    types = dict.fromkeys(tags, "patch")
    for name in tags:
        if name in mesh.report.get("layers", {}) or name == "body" or "wall" in name.lower():
            types[name] = "wall"
        elif name.lower().startswith("symmetry"):
            types[name] = "symmetry"
    is_one_layer = not len(mesh.cells) and all(len(tags.get(end, ())) == len(mesh.prisms) for end in (BACK, FRONT))
    if is_one_layer and len(np.unique(mesh.points[:, 2])) == 2:
        types |= {BACK: "empty", FRONT: "empty"}
    for name, kind in (given or {}).items():
        held_by(tags, name)
        one_of(kind, f"the type of the patch {name!r}", TYPES)
        if any(name in pair for pair in mesh.periodic):
            raise InputError(f"the patch {name!r} is periodic, so its type is cyclic")
        types[name] = kind
    return types


def _warn_of_poor_faces(cells: Polyhedra) -> None:
    centres, angles, is_inverted = measures_of(cells)
    if is_inverted.any():
        where = place(centres[is_inverted.argmax()])
        warn(
            f"{is_inverted.sum():,} faces have a cell's centre on their wrong side, as at {where}; checkMesh will fail"
        )
    if angles.max() > MOST_NON_ORTHOGONAL:
        warn(
            f"{(angles > MOST_NON_ORTHOGONAL).sum():,} faces are non-orthogonal by over {MOST_NON_ORTHOGONAL} degrees, "
            f"and by {angles.max():.0f} at {place(centres[angles.argmax()])}; a smaller size there may help"
        )


def _in_band_order(cells: Polyhedra) -> Polyhedra:
    """Numbered by Cuthill and McKee, which spares a run of renumberMesh; and each face is the lower cell's."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    count = len(cells.region_of)
    inner = cells.neighbour >= 0
    links = csr_array((np.ones(inner.sum(), np.int8), (cells.owner[inner], cells.neighbour[inner])), (count, count))
    order = reverse_cuthill_mckee(links)
    number = np.r_[np.argsort(order), -1]
    owner = number[cells.owner]
    neighbour = number[cells.neighbour]
    is_turned = inner & (neighbour < owner)
    owner, neighbour = np.where(is_turned, [neighbour, owner], [owner, neighbour])
    rows = np.argsort((~inner * count + owner) * count + np.maximum(neighbour, 0), kind="stable")
    faces = cells.faces.taken(rows, is_turned[rows])
    return Polyhedra(cells.points, faces, owner[rows], neighbour[rows], cells.tag[rows], cells.region_of[order])


def _patches(mesh: Mesh, cells: Polyhedra, tags: list[str], types: dict[str, str]) -> list[Patch]:
    outer = np.flatnonzero(cells.neighbour < 0)
    members = {name: outer[cells.tag[outer] == k] for k, name in enumerate(tags)}
    members[UNTAGGED] = np.r_[members.get(UNTAGGED, outer[:0]), outer[cells.tag[outer] < 0]]
    members = {name: rows for name, rows in members.items() if len(rows)}
    words = dict(zip(members, fitting_names(members, _FORBIDDEN), strict=True))
    patches = {name: Patch(words[name], rows, {"type": types.get(name, "patch")}) for name, rows in members.items()}
    for (source, copy), pairs in mesh.periodic.items():
        if len(members.get(source, ())) != len(members.get(copy, ())) or source not in members:
            raise InputError(
                f"the periodic tags {listing([source, copy])} have different faces, so they cannot be cyclic"
            )
        motion = Motion.fitted(*mesh.points[pairs.T])
        rows = _matched(cells, members[source], members[copy], motion)
        patches[source] = Patch(words[source], members[source], _cyclic(words[copy], motion))
        patches[copy] = Patch(words[copy], rows, _cyclic(words[source], motion.inverse()))
    return list(patches.values())


def _matched(cells: Polyhedra, sources: Array, copies: Array, motion: Motion) -> Array:
    """The copies in the order of their sources. Each is turned in place to start at its source's first node."""
    from scipy.spatial import cKDTree

    faces = cells.faces
    source_centres, copy_centres = (face_geometry(cells.points, faces.taken(rows))[0] for rows in (sources, copies))
    copies = copies[cKDTree(copy_centres).query(motion(source_centres))[1]]
    if len(np.unique(copies)) < len(copies) or (faces.sizes[copies] != faces.sizes[sources]).any():
        raise InputError(f"the periodic faces near {place(source_centres[0])} do not match, so they cannot be cyclic")
    own = faces.taken(copies)
    face, k = ragged(own.sizes)
    anchors = motion(cells.points[faces.nodes[faces.starts[sources]]])
    shift = k[np.lexsort((norm(cells.points[own.nodes] - anchors[face]), face))][own.starts]
    faces.nodes[faces.starts[copies][face] + k] = own.nodes[own.starts[face] + (k + shift[face]) % own.sizes[face]]
    return copies


def _cyclic(other: str, motion: Motion) -> dict[str, str]:
    entries = {"type": "cyclic", "neighbourPatch": other}
    if motion.is_translation:
        return entries | {"transform": "translational", "separationVector": _vector(motion.offset)}
    axis = axis_of(motion.rotation[None])
    return entries | {"transform": "rotational", "rotationAxis": _vector(axis), "rotationCentre": _vector(motion.pivot)}


def _vector(values: Array) -> str:
    return f"({' '.join(map(repr, values.tolist()))})"


class _Files(NamedTuple):
    outputs: Outputs
    folder: Path
    binary: bool

    def write(self, name: str, kind: str, *parts: str | Array) -> None:
        """Arrays become lists."""
        form = "binary" if self.binary and any(isinstance(part, np.ndarray) for part in parts) else "ascii"
        self.outputs.outdate(self.folder / f"{name}.gz")
        with self.outputs.open(self.folder / name) as file:
            header = f'version 2.0;\nformat {form};\narch "LSB;label=32;scalar=64";\nclass {kind};\nobject {name};\n'
            file.write(f"FoamFile\n{{\n{header}}}\n".encode())
            for part in parts:
                if isinstance(part, str):
                    file.write(part.encode())
                else:
                    self._write_list(file, part)

    def _write_list(self, file: BinaryIO, values: Array) -> None:
        file.write(f"{len(values)}\n(".encode())
        if self.binary:
            file.write(np.ascontiguousarray(values, "<f8" if values.ndim == 2 else "<i4").data)
        else:
            write_rows(file, "(%r %r %r)" if values.ndim == 2 else "%d", values)
        file.write(b")\n")


def _write_mesh(files: _Files, cells: Polyhedra, patches: list[Patch], regions: list[str]) -> None:
    inner = np.flatnonzero(cells.neighbour >= 0)
    rows = np.concatenate([inner, *(patch.rows for patch in patches)])
    faces: Polygons = cells.faces.taken(rows)
    files.write("points", "vectorField", cells.points)
    files.write("faces", "faceCompactList", np.r_[0, np.cumsum(faces.sizes)], faces.nodes)
    files.write("owner", "labelList", cells.owner[rows])
    files.write("neighbour", "labelList", cells.neighbour[inner])
    start = len(inner)
    texts = []
    for patch in patches:
        entries = patch.entries | {"nFaces": str(len(patch.rows)), "startFace": str(start)}
        texts.append(f"{patch.name}\n{{\n" + "".join(f"    {key} {value};\n" for key, value in entries.items()) + "}\n")
        start += len(patch.rows)
    files.write("boundary", "polyBoundaryMesh", f"{len(patches)}\n(\n", *texts, ")\n")
    zones: list[str | Array] = []
    zoned = regions if len(regions) > 1 else []
    for k, name in enumerate(zoned):
        zones += [
            f"{name}\n{{\ntype cellZone;\ncellLabels List<label> ",
            np.flatnonzero(cells.region_of == k),
            ";\n}\n",
        ]
    files.write("cellZones", "regIOobject", f"{len(zoned)}\n(\n", *zones, ")\n")
    for name in ("faceZones", "pointZones"):
        files.write(name, "regIOobject", "0\n(\n)\n")
    for name in _STALE:
        files.outputs.outdate(files.folder / name)
        files.outputs.outdate(files.folder / f"{name}.gz")
