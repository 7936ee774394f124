"""Read a mesh in parts: one part, or the whole where it fits."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np

from ...arrays import Array
from ...errors import InputError, whole
from ...files import as_path
from ...hints import PathLike
from ...limits import MAX_PARTS, check_node_count
from ...mesh import Mesh
from ...mesh.mesh import Labels, Origin, Report, unchecked_mesh
from ...packing.parts.numbering import global_numbers
from ...packing.plane.completing import nodes_at
from ...packing.surface.true_surface import TrueFaces
from ..body import load_body, load_surface
from ..domain import load_domain
from ..hdf5 import JOINED, Reader, corrupt, open_tree
from ..mesh import UNFINISHED, read_stored_mesh
from .files import load_seam
from .folder import Folder, part_name, stored_folder


class StoredParts:
    """What a joining file says. The parts are read when they are asked for."""

    def __init__(self, reader: Reader, path: Path) -> None:
        self.path = path
        self.folder, self.run = stored_folder(reader, path)
        self.firsts = reader.array("parts/firsts", "i", (None, 2), (0, 2**62)).astype(np.int64)
        if (
            not 1 < len(self.firsts) <= MAX_PARTS + 1
            or self.firsts[0].any()
            or (np.diff(self.firsts, axis=0) < 0).any()
        ):
            raise corrupt("parts/firsts does not count the parts")
        self.report = cast(Report, dict(reader.json("report")))
        self.names = reader.json("mesh/names")
        self.domain = load_domain(reader) if "domain" in reader else None
        self.body = None if self.domain else load_body(reader)
        self.ghosts = [
            reader.array(f"parts/ghosts/{part}", "i", (None, 2), (0, self.firsts[-1, 0] + 2**31))
            for part in range(len(self))
        ]

    @classmethod
    def at(cls, path: Path) -> "StoredParts":
        with open_tree(path) as reader:
            return cls(reader, path)

    def __len__(self) -> int:
        return len(self.firsts) - 1

    def __iter__(self) -> Iterator[Mesh]:
        return map(self.part, range(len(self)))

    def file(self, part: int) -> Path:
        path = self.folder / part_name(self.run, part)
        if not path.is_file():
            raise InputError(f"{self.path}: its part {path} is missing; keep the folder {self.folder.name} beside it")
        return path

    def part(self, part: int) -> Mesh:
        (first, first_cell), (end, end_cell), ghosts = self.firsts[part], self.firsts[part + 1], self.ghosts[part]
        with open_tree(self.file(part)) as reader:
            mesh = read_stored_mesh(reader)
            counts = len(mesh.points) - len(np.unique(ghosts[:, 0])), len(mesh.cells)
            if counts != (end - first, end_cell - first_cell) or (ghosts >= (len(mesh.points), first)).any():
                raise corrupt(f"it does not match {self.path}")
            mesh.origin.surface = load_surface(reader, mesh, self.body) if self.body else None
        mesh.report = self.report.copy()
        mesh.global_cells = np.arange(first_cell, end_cell)
        mesh.global_nodes = global_numbers(first, len(mesh.points), ghosts)
        return mesh

    def cut(self, part: int) -> Array:
        """Its facets whose other cells are other parts'."""
        with open_tree(self.file(part)) as reader:
            return load_seam(reader, 2 if self.domain else 3).cut

    def whole(self) -> Mesh:
        nodes, cells = self.firsts[-1].tolist()
        check_node_count(nodes, advice=f"read one part of {self.path} at a time, or write it as XDMF")
        dimension = 2 if self.domain else 3
        points = np.empty((nodes, dimension))
        sizes = np.empty(nodes)
        mesh = unchecked_mesh(points, np.empty((cells, dimension + 1), np.int64))
        region_of = mesh.labels.region_of
        small = list[Mesh]()
        for (first, end), part in zip(np.c_[self.firsts[:-1, 1], self.firsts[1:, 1]], self, strict=True):
            numbers = cast(Array, part.global_nodes)
            points[numbers] = part.points
            sizes[numbers] = part.origin.sizes
            mesh.cells[first:end] = numbers[part.cells]
            region_of[first:end] = part.labels.region_of
            mesh.labels = Labels(region_of, part.labels.region_names, part.labels.legend)
            small.append(_outline_of(part, numbers))

        mesh.tags = {name: np.concatenate([each.tags[name] for each in small]) for name in small[0].tags}
        if self.domain:
            mesh.point_tags = {name: nodes_at(points, places) for name, places in self.domain.extras.points.items()}
        curved, middles = (
            np.concatenate([getattr(each.origin, name) for each in small]) for name in ("curved", "middles")
        )
        mesh.origin = Origin(curved, middles, self.domain, sizes)
        mesh.report = self.report.copy()
        if self.body:
            mesh.origin.surface = _joined_faces([cast(TrueFaces, each.origin.surface) for each in small])
        return mesh


def _outline_of(part: Mesh, numbers: Array) -> Mesh:
    """All that a part knows beside its nodes and cells, in global numbers."""
    origin = Origin(numbers[part.origin.curved], part.origin.middles)
    faces = part.origin.surface
    if isinstance(faces, TrueFaces):
        classification = faces.classification[np.argsort(numbers[np.unique(faces.triangles)])]
        origin.surface = TrueFaces(faces.body, faces.patch, numbers[faces.triangles], classification)
    found = unchecked_mesh(np.zeros((0, part.dimension)), np.zeros((0, part.cells.shape[1]), int), origin=origin)
    found.tags = {name: numbers[members] for name, members in part.tags.items()}
    return found


def _joined_faces(parts: list[TrueFaces]) -> TrueFaces:
    first = np.unique(np.concatenate([np.unique(faces.triangles) for faces in parts]), return_index=True)[1]
    patch, triangles, classification = (
        np.concatenate([getattr(faces, name) for faces in parts]) for name in ("patch", "triangles", "classification")
    )
    return TrueFaces(parts[0].body, patch, triangles, classification[first])


def is_in_parts(path: PathLike) -> bool:
    """Whether it names a run in parts, finished or not."""
    if Folder(as_path(path)).has_plan:
        return True
    with suppress(InputError), open_tree(path) as reader:
        return bool(reader.attribute("state") == JOINED)
    return False


def stored_parts(path: PathLike) -> StoredParts | None:
    """None if the file is ours, and joins no parts."""
    path = as_path(path)
    if Folder(path).has_plan and not path.exists():
        raise InputError(f"{path}: {UNFINISHED}")
    with open_tree(path) as reader:
        return StoredParts(reader, path) if reader.attribute("state") == JOINED else None


def load_mesh(path: PathLike, part: int | None = None) -> Mesh:
    """Of any of our finished files."""
    parts = stored_parts(path)
    if parts is not None:
        return parts.whole() if part is None else parts.part(whole(part, f"the part of {path}", 0, len(parts) - 1))
    if part is not None:
        raise InputError(f"{path}: it is one mesh, and has no parts")
    with open_tree(path) as reader:
        return read_stored_mesh(reader)
