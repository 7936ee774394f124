"""Hand a mesh to meshio or scikit-fem."""

from typing import Any

import numpy as np

from ..errors import one_of, optional_module
from ..mesh import Mesh
from .meshes.export import Export


def to_meshio(mesh: Mesh, order: int) -> Any:
    import meshio

    one_of(order, "the order", (1, 2))
    export = Export(mesh, order)
    (lines, tag), nothing = export.lines(), np.zeros(0, int)
    count = 2 if len(lines) else 1
    sets = {name: [members, nothing] for name, members in mesh.regions.items()}
    for k, name in enumerate(mesh.tags):
        sets[name] = [sets.get(name, [nothing])[0], np.flatnonzero(tag == k)]
    data = {"region": [export.region_of + 1, 0 * tag], "tag": [0 * export.region_of, tag + 1]}
    return meshio.Mesh(
        export.points,
        [("triangle" if order == 1 else "triangle6", export.cells), ("line" if order == 1 else "line3", lines)][:count],
        cell_data={name: arrays[:count] for name, arrays in data.items()},
        cell_sets={name: arrays[:count] for name, arrays in sets.items()},
    )


def to_skfem(mesh: Mesh, order: int) -> Any:
    one_of(order, "the order", (1, 2))
    skfem = optional_module("skfem", "skfem")
    result = skfem.MeshTri(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T))
    edge_of_facet = mesh._edges.index(result.facets.T)
    if order == 2:
        result = skfem.MeshTri2.from_mesh(result)
        result.doflocs[:, result.dofs.facet_dofs[0]] = mesh._midnodes[edge_of_facet].T
    facet = np.argsort(edge_of_facet)
    return result.with_boundaries(
        {name: facet[mesh._edges.index(lines)] for name, lines in mesh.tags.items()}
    ).with_subdomains(mesh.regions)
