"""The plan of a run in parts: all that its steps need, beside what earlier steps have left."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, fields

import numpy as np

from ...backends import Backend
from ...backends.constants import FIXED
from ...geometry.space.body import Body
from ...limits import MAX_PARTS
from ...packing.parts.cuts import Cuts
from ...packing.parts.plane import PlaneParts
from ...packing.parts.solid import SolidParts
from ...packing.solid.boundary_mesh import BoundaryMesh
from ...packing.state import Options
from ..body import body_tree, load_body
from ..domain import UNIT_BOX, field_tree, load_field
from ..hdf5 import Datasets, Reader, corrupt
from ..names import datasets_in
from ..solid_state import SIZES, load_reference, reference_tree

AnyPartMethod = PlaneParts | SolidParts


def fingerprint(tree: Datasets) -> str:
    digest = hashlib.sha256()
    for key, value in tree.items():
        is_text = isinstance(value, dict | list | str)
        digest.update(key.encode() + (json.dumps(value).encode() if is_text else np.asarray(value).tobytes()))
    return digest.hexdigest()[:12]


def cuts_tree(cuts: Cuts) -> Datasets:
    return {"cuts/axes": cuts.axes, "cuts/places": cuts.places}


def boundary_tree(boundary: BoundaryMesh) -> Datasets:
    names = [each.name for each in fields(boundary) if each.name != "column"]
    return datasets_in("hull", {name: getattr(boundary, name) for name in names})


def plan_tree(method: AnyPartMethod, load: float) -> Datasets:
    """`load`: the job's memory, as a number of nodes in the plane."""
    tree = cuts_tree(method.cuts) | {"options": asdict(method.options)}
    tree["report"] = {"backend": method.backend.name, "parts": method.cuts.parts, "load": round(load)}
    if isinstance(method, PlaneParts):
        return tree | field_tree(method.field)
    return tree | body_tree(method.body) | reference_tree(method.reference) | boundary_tree(method.boundary)


def load_plan(reader: Reader) -> Callable[[Backend], AnyPartMethod]:
    options = Options(**reader.json("options"))
    dimension = 3 if "hull" in reader else 2
    axes = reader.array("cuts/axes", "i", within=(0, dimension))
    if len(axes) >= MAX_PARTS:
        raise corrupt("cuts/axes has too many parts")
    cuts = Cuts(dimension, axes, reader.array("cuts/places", "f", axes.shape, UNIT_BOX))
    if dimension == 2:
        field = load_field(reader)
        return lambda backend: PlaneParts(backend, field, cuts, options)
    body = load_body(reader)
    boundary = _load_boundary(reader, body)
    reference = load_reference(reader, body)
    return lambda backend: SolidParts(backend, body, boundary, reference, cuts, options)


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
