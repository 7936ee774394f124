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
from ...packing.balls.hull import Hull
from ...packing.parts.cuts import Cuts
from ...packing.parts.plane import PlaneMaker
from ...packing.parts.solid import SolidMaker
from ...packing.state import Options
from ..body import body_tree, load_body
from ..domain import UNIT_BOX, field_tree, load_field
from ..filling import SIZES, load_rails, rails_tree
from ..hdf5 import Reader, Tree, corrupt

AnyMaker = PlaneMaker | SolidMaker


def fingerprint(tree: Tree) -> str:
    digest = hashlib.sha256()
    for key, value in tree.items():
        is_text = isinstance(value, dict | list | str)
        digest.update(key.encode() + (json.dumps(value).encode() if is_text else np.asarray(value).tobytes()))
    return digest.hexdigest()[:12]


def cuts_tree(cuts: Cuts) -> Tree:
    return {"cuts/axes": cuts.axes, "cuts/places": cuts.places}


def hull_tree(hull: Hull) -> Tree:
    return {f"hull/{each.name}": getattr(hull, each.name) for each in fields(hull) if each.name != "column"}


def plan_tree(maker: AnyMaker, load: float) -> Tree:
    """`load`: the job's memory, as a number of nodes in the plane."""
    tree = cuts_tree(maker.cuts) | {"options": asdict(maker.options)}
    tree["report"] = {"backend": maker.backend.name, "parts": maker.cuts.parts, "load": round(load)}
    if isinstance(maker, PlaneMaker):
        return tree | field_tree(maker.field)
    return tree | body_tree(maker.body) | rails_tree(maker.rails) | hull_tree(maker.hull)


def load_plan(reader: Reader) -> Callable[[Backend], AnyMaker]:
    options, dimension = Options(**reader.json("options")), 3 if "hull" in reader else 2
    axes = reader.array("cuts/axes", "i", within=(0, dimension))
    if len(axes) >= MAX_PARTS:
        raise corrupt("cuts/axes has too many parts")
    cuts = Cuts(dimension, axes, reader.array("cuts/places", "f", axes.shape, UNIT_BOX))
    if dimension == 2:
        field = load_field(reader)
        return lambda backend: PlaneMaker(backend, field, cuts, options)
    body = load_body(reader)
    hull, rails = _load_hull(reader, body), load_rails(reader, body)
    return lambda backend: SolidMaker(backend, body, hull, rails, cuts, options)


def _load_hull(reader: Reader, body: Body) -> Hull:
    xyz, owners = reader.array("hull/xyz", "f", (None, 3), UNIT_BOX), body.sheet.owners.max() + 1
    triangles = reader.array("hull/triangles", "i", (None, 3), (0, len(xyz)))
    creases = reader.array("hull/creases", "i", (None, 2), (0, len(xyz)))
    return Hull(
        xyz,
        reader.array("hull/size", "f", (len(xyz),), SIZES),
        reader.array("hull/track", "i", (len(xyz),), (FIXED, owners)),
        triangles,
        reader.array("hull/patch", "i", (len(triangles),), (0, len(body.sheet.group))),
        creases,
        reader.array("hull/curve", "i", (len(creases),), (0, owners)),
    )
