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
    export = Export(mesh.to_tetrahedra() if order == 2 else mesh, Choices(order))  # meshio has no 15-node prisms
    facets = [each for each in export.tagged_facets() if len(each.rows)]
    nothing = [np.zeros(0, int)]
    sets = {}
    for k, name in enumerate(export.regions):
        members = [np.flatnonzero(export.region_of[block.rows] == k) for block in export.blocks]
        sets[name] = members + nothing * len(facets)
    sets |= {name: [rows, *nothing * len(facets)] for name, rows in export.faces.items()}
    for k, name in enumerate(export.tags):
        of_cells = sets.get(name, nothing * len(export.blocks))[: len(export.blocks)]
        sets[name] = of_cells + [np.flatnonzero(each.rows == k) for each in facets]
    regions = [export.numbers("region")[export.region_of[block.rows]] for block in export.blocks]
    tags = [export.numbers("tag")[each.rows] for each in facets]
    of_cells = [export.face_numbers()] if export.faces else [0 * each for each in regions]
    return meshio.Mesh(
        export.points,
        [(kind.meshio[order - 1], nodes) for kind, nodes, _ in (*export.blocks, *facets)],
        cell_data={"region": regions + [0 * each for each in tags], "tag": of_cells + tags},
        cell_sets=sets,
        point_sets={name: np.unique(lines) for name, lines in export.edges.items()} | mesh.point_tags,
    )


def to_skfem(mesh: Mesh, order: int) -> Any:
    one_of(order, "the order", (1, 2))
    check_not_surface(mesh, "scikit-fem")
    skfem = optional_module("skfem", "skfem")
    if mesh.is_solid:
        return _solid_skfem(skfem, mesh.to_tetrahedra(), order)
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
