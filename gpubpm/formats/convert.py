"""Hand a mesh to meshio or scikit-fem."""

from typing import Any

import meshio
import numpy as np

from ..arrays import Array, cross, find
from ..errors import one_of, optional_module
from ..mesh import Mesh
from ..mesh.facets import facet_keys
from ..mesh.mesh import check_not_surface, edge_tags
from .meshes.export import Choices, Export


def to_meshio(mesh: Mesh, order: int) -> meshio.Mesh:
    one_of(order, "the order", (1, 2))
    export = Export(mesh, Choices(order))
    (lines, tag), nothing = export.lines(), np.zeros(0, int)
    count = 2 if len(lines) else 1
    sets = {name: [members, nothing] for name, members in mesh.regions.items()}
    sets |= {name: [rows, nothing] for name, rows in export.faces.items()}
    for k, name in enumerate(export.tags):
        sets[name] = [sets.get(name, [nothing])[0], np.flatnonzero(tag == k)]
    regions, tags = export.numbers("region")[export.region_of], export.numbers("tag")[tag]
    data = {"region": [regions, 0 * tags], "tag": [export.face_numbers(), tags]}
    blocks = [(export.cell_type.meshio[order - 1], export.cells), (export.facet_type.meshio[order - 1], lines)]
    return meshio.Mesh(
        export.points,
        blocks[:count],
        cell_data={name: arrays[:count] for name, arrays in data.items()},
        cell_sets={name: arrays[:count] for name, arrays in sets.items()},
        point_sets={name: np.unique(lines) for name, lines in export.edges.items()} | mesh.point_tags,
    )


def to_skfem(mesh: Mesh, order: int) -> Any:
    one_of(order, "the order", (1, 2))
    check_not_surface(mesh, "scikit-fem")
    skfem = optional_module("skfem", "skfem")
    if mesh.is_solid:
        return _solid_skfem(skfem, mesh, order)
    result = skfem.MeshTri(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T))
    edge_of_facet = mesh.topology.index(result.facets.T)
    if order == 2:
        result = skfem.MeshTri2.from_mesh(result)
        result.doflocs[:, result.dofs.facet_dofs[0]] = mesh.midnodes[edge_of_facet].T
    facet = np.argsort(edge_of_facet)
    boundaries = {
        name: _oriented(result, facet[mesh.topology.index(lines)], lines) for name, lines in mesh.tags.items()
    }
    return result.with_boundaries(boundaries).with_subdomains(mesh.regions)


def _solid_skfem(skfem: Any, mesh: Mesh, order: int) -> Any:
    result = skfem.MeshTet(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T))
    if order == 2:
        result = skfem.MeshTet2.from_mesh(result)
        result.doflocs[:, result.dofs.edge_dofs[0]] = mesh.midnodes[mesh.topology.index(result.edges.T)].T
    keys = facet_keys(result.facets.T)
    boundaries = {
        name: find(keys, facet_keys(faces)) for name, faces in mesh.tags.items() if name not in edge_tags(mesh)
    }
    return result.with_boundaries(boundaries).with_subdomains(mesh.regions)


def _oriented(mesh: Any, facets: Array, lines: Array) -> Array:
    """On an inner line, normals point to its right, as they do on the boundary."""
    if (mesh.f2t[1, facets] < 0).all():
        return facets
    start, end = mesh.p.T[lines.T]
    on_right = cross(end - start, mesh.p.T[mesh.t.T[mesh.f2t[0, facets]]].mean(axis=1) - start) < 0
    side = (on_right & (mesh.f2t[1, facets] >= 0)).astype(int)
    return optional_module("skfem.generic_utils", "skfem").OrientedBoundary(facets, side)
