"""The keys of a job, and their types."""

import difflib

from ..errors import InputError, listing
from ..hints import Json

Keys = dict[str, type | tuple[type, ...]]
NUMBER, VALUE = (int, float), (int, float, str)
SHAPE_KEYS: Keys = {
    "disk": list,
    "radius": NUMBER,
    "rectangle": list,
    "polygon": list,
    "box": list,
    "ball": list,
    "cylinder": list,
    "implicit": str,
    "bounds": list,
    "resolution": int,
    "tag": str,
    "region": str,
    "op": str,
}
READING_KEYS: Keys = {
    "select": dict,
    "repair": bool,
    "tolerance": NUMBER,
    "crs": (str, int),
    "regions": str,
    "far_field": NUMBER,
    "units": str,
    "crease_angle": NUMBER,
    "colours": bool,
    "threshold": (*NUMBER, list),
    "spacing": (*NUMBER, list),
}
SIZE_KEYS: dict[str, Keys] = {
    "formula": {"value": VALUE},
    "distance": {"to": (str, list), "size": NUMBER, "growth": NUMBER, "largest": NUMBER},
    "curvature": {"per_turn": NUMBER},
    "walls": {"cells": NUMBER},
    "grid": {"values": list, "bounds": list},
    "file": {"file": str, "mesh": str},
}
LAYER_KEYS: Keys = {"tag": str, "first": NUMBER, "growth": NUMBER, "count": int}
SCHEMA: dict[str, Keys] = {
    "geometry": {
        "file": str,
        **READING_KEYS,
        "shapes": list,
        "surface": bool,
        "globe": str,
        "globe_radius": NUMBER,
        "whole_cells": bool,
        "contact": str,
        "tags": dict,
        "edge_tags": dict,
        "surfaces": list,
        "numbers": dict,
        "lines": list,
        "cracks": list,
        "points": list,
        "periodic": list,
        "keep_boundary": (bool, list),
    },
    "mesh": {
        **{
            "file": str,
            "size": (*VALUE, dict),
            "nodes": int,
            "metric": list,
            "triangles": int,
            "cells": int,
            "grade": NUMBER,
            "min_size": NUMBER,
            "per_turn": NUMBER,
            "through_wall": NUMBER,
            "backend": str,
            "seed": int,
            "crystal": str,
            "parts": int,
        },
        **{"checkpoint": str, "output": (str, list), "order": int, "mirror": (str, list), "colour_by": str},
        **{"extrude": list, "dual": bool, "patches": dict},
        **{"element": str, "equations": str, "depth": VALUE, "open": (str, list)},
    },
    "problem": {
        **dict.fromkeys(("source", "reaction", "dirichlet", "neumann"), (*VALUE, dict)),
        **{"diffusion": (*VALUE, dict, list), "robin": (dict, list), "degree": int, "curved": bool, "quadrature": int},
        **{"tolerance": NUMBER, "max_iterations": int, "exact": VALUE, "periodic": bool, "output": (str, list)},
        **dict.fromkeys(("young", "poisson", "density"), (*VALUE, dict)),
        **dict.fromkeys(("fixed", "pressure", "traction", "force"), dict),
        **{"gravity": list, "plane": str, "solver": str, "modes": int},
    },
    "adapt": {
        "tolerance": NUMBER,
        "nodes": int,
        "anisotropic": bool,
        "max_rounds": int,
        "checkpoint": str,
        "plot": str,
    },
}


def checked_table(table: object, schema: Keys, where: str, required: tuple[str, ...] = ()) -> Json:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table")
    for key, value in table.items():
        if key not in schema:
            near = "".join(f" (did you mean {word!r}?)" for word in difflib.get_close_matches(key, schema, 1))
            raise InputError(f"unknown key {key!r} in {where}{near}; the keys are {listing(schema)}")
        kinds = allowed if isinstance(allowed := schema[key], tuple) else (allowed,)
        if type(value) not in kinds:
            raise InputError(
                f"{key} in {where} must be of type {' or '.join(kind.__name__ for kind in kinds)}, not {value!r}"
            )
    if missing := [key for key in required if key not in table]:
        raise InputError(f"{where} needs {listing(missing)}")
    return dict(table)
