"""Medit's .mesh: a mesh to remesh, perhaps with sizes beside it, or edges alone."""

from functools import partial
from pathlib import Path

import numpy as np

from ...files import sibling
from ...geometry import Domain
from ...geometry.plane import curves
from ...geometry.plane.domain import changed, in_place_of
from ...geometry.plane.drawing import from_loops
from ...geometry.plane.extras import Extras
from ...geometry.plane.sketch import Sketch
from ...mesh.outline import domain_of
from ..meshes import medit
from ..sizes import read_sol
from .request import ReadRequest


def read(path: Path, request: ReadRequest) -> Domain:
    parts = medit.read_parts(path)
    if not len(parts.cells):
        sketch = Sketch()
        for name, edges in parts.tags.items():
            sketch.add(curves.lines(*parts.points[edges.T]), [name])
        named = {name: parts.points[nodes, :2] for name, nodes in parts.point_tags.items()}
        sketch.points = np.concatenate([sketch.points, *named.values()])
        domain = from_loops(sketch, request.repair, every_face=True)
        return in_place_of(domain, changed(domain, extras=Extras(parts.legend, named)))
    mesh = parts.mesh()
    sizes = sibling(path, ".sol")
    return changed(domain_of(mesh), default_size=partial(read_sol, sizes, mesh) if sizes.is_file() else None)
