"""What the files of a run in parts hold in the plane, and what in a solid."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.constants import FIXED, IMPLICIT
from ...geometry.plane.chains import ChainEdges
from ...geometry.space.body import Body
from ...hints import Json
from ...packing.options import Options
from ...packing.parts.cuts import Cuts
from ...packing.parts.part_method import PartMethod
from ...packing.parts.plane import PlaneParts
from ...packing.parts.solid import SolidParts
from ...packing.plane.checking import check_outline
from ...packing.solid.boundary_mesh import BoundaryMesh
from ...packing.solid.crystals import RIM, crystal_arrays
from ...packing.solid.deviations import warn_of_deviations
from ..body import body_tree, load_body
from ..domain import SIZE_RANGE, UNIT_BOX, domain_tree, field_tree, load_field
from ..hdf5 import Datasets, Reader, checked, corrupt, open_tree
from ..names import datasets_in
from ..plane_state import load_implicit_nodes
from ..solid_state import SIZES, load_crystals, load_reference, reference_tree

Restore = Callable[[Backend, Cuts, Options], PartMethod]


class PartFiles(Protocol):
    """Each takes the `PartMethod` of its own dimension."""

    def shape_datasets(self, method: Any) -> Datasets:
        """For the joining file."""

    def plan_datasets(self, method: Any) -> Datasets: ...

    def load_plan(self, reader: Reader) -> Restore: ...

    def check_nodes(self, method: Any, nodes: Array, key: str) -> None:
        """That kernels can trust the indices of these records, which were read from the dataset `key`."""

    def load_implicit_nodes(self, method: Any, reader: Reader, on_rim: Array) -> dict[str, Array]:
        """Those of a seeded part. `on_rim`: its bubbles that are implicit nodes too."""

    def check_shape(self, method: Any, paths: Sequence[Path], summaries: Sequence[Json]) -> None:
        """That the finished parts together have the shape's boundary."""


class _InPlane:
    def shape_datasets(self, method: PlaneParts) -> Datasets:
        return domain_tree(method.field.domain)

    def plan_datasets(self, method: PlaneParts) -> Datasets:
        return field_tree(method.field)

    def load_plan(self, reader: Reader) -> Restore:
        field = load_field(reader)
        return lambda backend, cuts, options: PlaneParts(backend, field, cuts, options)

    def check_nodes(self, method: PlaneParts, nodes: Array, key: str) -> None:
        chains = method.field.outline.chains
        on_outline = (nodes["classification"] >= 0) | (nodes["classification"] == FIXED)
        checked(nodes["along"][on_outline], key, (-len(chains.vertices), len(chains.pieces) + 1e-9))
        checked(nodes["size"], key, SIZE_RANGE)
        checked(nodes["hint"], key, (0, len(method.field.cells)))
        checked(nodes["classification"], key, (IMPLICIT, len(chains)))

    def load_implicit_nodes(self, method: PlaneParts, reader: Reader, on_rim: Array) -> dict[str, Array]:
        arrays = load_implicit_nodes(reader, method.field)
        checked(on_rim["along"], "bubbles", (0, arrays["sleepers/run_ends"][-1] if arrays else 0))
        return arrays

    def check_shape(self, method: PlaneParts, paths: Sequence[Path], summaries: Sequence[Json]) -> None:
        domain = method.field.domain
        outlines = [_load_outline(path, len(domain.chains)) for path in paths]
        ends, owner, middles = map(np.concatenate, zip(*outlines, strict=True))
        check_outline(domain, ends.reshape(-1, 2), np.arange(2 * len(ends)).reshape(-1, 2), owner, middles)


def _load_outline(path: Path, chains: int) -> ChainEdges:
    """With the places of the edges' ends, and not their numbers."""
    with open_tree(path) as reader:
        ends = reader.array("outline/ends", "f", (None, 2, 2))
        owner = reader.array("outline/owner", "i", (len(ends),), (0, chains))
        return ChainEdges(ends, owner, reader.array("outline/middles", "f", (len(ends), 2)))


class _InSolid:
    def shape_datasets(self, method: SolidParts) -> Datasets:
        return body_tree(method.body)

    def plan_datasets(self, method: SolidParts) -> Datasets:
        return body_tree(method.body) | reference_tree(method.reference) | boundary_tree(method.boundary)

    def load_plan(self, reader: Reader) -> Restore:
        body = load_body(reader)
        boundary = _load_boundary(reader, body)
        reference = load_reference(reader, body)
        return lambda backend, cuts, options: SolidParts(backend, body, boundary, reference, cuts, options)

    def check_nodes(self, method: SolidParts, nodes: Array, key: str) -> None:
        checked(nodes["size"], key, SIZES)
        checked(nodes["hint"], key, (-1, len(method.reference.items)))
        checked(nodes["classification"], key, (IMPLICIT, method.reference.owners.max() + 1))

    def load_implicit_nodes(self, method: SolidParts, reader: Reader, on_rim: Array) -> dict[str, Array]:
        crystals, deep_sizes = load_crystals(reader, method.options.crystal, method.body)
        if len(on_rim) != (crystals.depths == RIM).sum():
            raise corrupt("bubbles does not match the shells")
        return crystal_arrays(crystals, deep_sizes)

    def check_shape(self, method: SolidParts, paths: Sequence[Path], summaries: Sequence[Json]) -> None:
        if all("measures" in summary for summary in summaries):  # a part that an earlier release wrote has none
            warn_of_deviations(method.body, np.sum([summary["measures"] for summary in summaries], axis=0))


FILES_BY_DIMENSION: dict[int, PartFiles] = {2: _InPlane(), 3: _InSolid()}


def files_of(method: PartMethod) -> PartFiles:
    return FILES_BY_DIMENSION[method.cuts.dimension]


def boundary_tree(boundary: BoundaryMesh) -> Datasets:
    names = [each.name for each in fields(boundary) if each.name != "column"]
    return datasets_in("hull", {name: getattr(boundary, name) for name in names})


def _load_boundary(reader: Reader, body: Body) -> BoundaryMesh:
    xyz = reader.array("hull/xyz", "f", (None, 3), UNIT_BOX)
    owners = body.surface.owners.max() + 1
    triangles = reader.array("hull/triangles", "i", (None, 3), (0, len(xyz)))
    creases = reader.array("hull/creases", "i", (None, 2), (0, len(xyz)))
    return BoundaryMesh(
        xyz,
        reader.array("hull/size", "f", (len(xyz),), SIZES),
        reader.array("hull/track", "i", (len(xyz),), (FIXED, owners)),
        triangles,
        reader.array("hull/patch", "i", (len(triangles),), (0, len(body.surface.group))),
        creases,
        reader.array("hull/curve", "i", (len(creases),), (0, owners)),
    )
