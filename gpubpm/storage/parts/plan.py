"""The plan of a run in parts: all that its steps need, beside what earlier steps have left."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from ...backends import Backend
from ...limits import MAX_PARTS
from ...packing.options import Options
from ...packing.parts.cuts import Cuts
from ...packing.parts.part_method import PartMethod
from ..domain import UNIT_BOX
from ..hdf5 import Datasets, Reader, corrupt
from .kinds import FILES_BY_DIMENSION, files_of


def fingerprint(tree: Datasets) -> str:
    digest = hashlib.sha256()
    for key, value in tree.items():
        is_text = isinstance(value, dict | list | str)
        digest.update(key.encode() + (json.dumps(value).encode() if is_text else np.asarray(value).tobytes()))
    return digest.hexdigest()[:12]


def cuts_tree(cuts: Cuts) -> Datasets:
    return {"cuts/axes": cuts.axes, "cuts/places": cuts.places}


def plan_tree(method: PartMethod, load: float) -> Datasets:
    """`load`: the job's memory, as a number of nodes in the plane."""
    tree = cuts_tree(method.cuts) | {"options": asdict(method.options)}
    tree["report"] = {"backend": method.backend.name, "parts": method.cuts.parts, "load": round(load)}
    return tree | files_of(method).plan_datasets(method)


def load_plan(reader: Reader) -> Callable[[Backend], PartMethod]:
    options = Options(**reader.json("options"))
    dimension = 3 if "hull" in reader else 2
    axes = reader.array("cuts/axes", "i", within=(0, dimension))
    if len(axes) >= MAX_PARTS:
        raise corrupt("cuts/axes has too many parts")
    cuts = Cuts(dimension, axes, reader.array("cuts/places", "f", axes.shape, UNIT_BOX))
    restore = FILES_BY_DIMENSION[dimension].load_plan(reader)
    return lambda backend: restore(backend, cuts, options)
