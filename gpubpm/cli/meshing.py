"""`gpubpm mesh` and `gpubpm resume`."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from .. import run
from ..capabilities import Setting
from ..errors import InputError
from ..formats.duals import NETCDF
from ..formats.meshes.export import Choices
from ..formats.sizes import SOLUTIONS
from ..formats.text import number
from ..hints import Json, PathLike
from ..jobs.job import RULES, Job, with_rules
from ..jobs.shapes import build_domain
from ..parallel.communicator import Communicator
from ..reading import read_mesh, read_size
from ..run.request import setting_of
from ..sizing import Layers, Metric
from ..writing import check_can_hold, check_choices, check_writable
from .progress import progress
from .results import Delivery, Result, mirror_planes, mirrored
from .shape_flags import given, shape_keys

_CHOICES = ("order", "element", "equations", "depth", "open", "colour_by", "dual", "patches")
_MESH_FLAGS = (
    "nodes",
    "grade",
    "min_size",
    "seed",
    "start",
    "crystal",
    "finish",
    "max_iterations",
    "checkpoint",
    "checkpoint_every",
    "keep_iterations",
    "parts",
)


def take_choices(settings: Json, paths: list[PathLike]) -> Choices:
    """Remove from the settings those that say how to write the mesh."""
    choices = Choices(**{name: settings.pop(name) for name in _CHOICES if name in settings})
    check_choices(paths, choices)
    return choices


def _choices_given(arguments: Namespace) -> Json:
    choices = given(arguments, [name for name in _CHOICES if name != "patches"])
    for term in arguments.patch or ():
        tag, equals, kind = term.rpartition("=")
        if not equals:
            raise InputError(f"--patch takes TAG=TYPE, as in floor=wall, not {term!r}")
        choices.setdefault("patches", {})[tag] = kind
    return choices


def _heights(given: str | list[float] | None) -> list[float]:
    if not isinstance(given, str):
        return given or []
    heights = [number(term) or 0.0 for term in given.split(",")]
    if min(heights) <= 0:
        raise InputError(f"--extrude takes the heights of the layers, as in 0.1,0.2, not {given!r}")
    return heights


def check_outputs(paths: list[PathLike], order: int, protected: Iterable[PathLike | None]) -> None:
    inputs = {Path(path).resolve() for path in protected if path}
    for path in paths:
        if check_writable(path, order)[0].resolve() in inputs:
            raise InputError(f"cannot write {path}: it is the input or the checkpoint")


def mesh(arguments: Namespace) -> Result:
    job = Job(arguments.input) if arguments.input.lower().endswith(".toml") else None
    geometry, settings = (job.geometry, job.mesh) if job else ({"file": arguments.input}, {})
    geometry.update(shape_keys(arguments, geometry))
    if arguments.layer_count is not None and not arguments.layers:
        raise InputError("--layer-count needs --layers")
    flagged = [_layers(term, arguments.layer_count) for term in arguments.layers or ()]
    layers = {each.tag: each for each in (*(job.layers if job else ()), *flagged)}
    settings = {**settings, "layers": list(layers.values())}
    overridden = arguments.size is not None or arguments.nodes is not None
    for key in ("size", "nodes", "metric", "triangles", "cells") if overridden else ():
        settings.pop(key, None)
    settings |= given(arguments, (*_MESH_FLAGS, "backend", "threads", "device", "output", "mirror", "extrude"))
    settings |= _choices_given(arguments)
    mirrors = settings.pop("mirror", [])
    heights = _heights(settings.pop("extrude", None))
    paths = settings.pop("output", [])
    source = settings.pop("file", None)
    choices = take_choices(settings, paths)
    mirror_planes(mirrors)
    if "globe" in geometry and any(check_writable(path)[1] == NETCDF for path in paths):
        geometry.setdefault("whole_cells", True)  # as MPAS wants them
    others = (geometry.get("file"), source, settings.get("checkpoint"))
    check_outputs(paths, choices.order, others)
    delivery = Delivery(paths, choices, arguments, others)
    if arguments.size is not None:
        settings |= _size_settings(arguments, geometry, settings)
    elif job and not overridden:
        settings["size"] = job.size()
    with progress() as announce:
        domain = job.domain() if job else build_domain(geometry)
        rules = (job.rules if job else {}) | given(arguments, RULES)
        settings["size"] = with_rules(settings.get("size"), rules, domain, "nodes" in settings)
        check_can_hold(paths, choices, Setting.SOLID if heights else setting_of(domain), "globe" in geometry)
        if heights and setting_of(domain) == Setting.SOLID:
            raise InputError("only triangles can be extruded; --surface covers a solid with those")
        if arguments.communicator or "parts" in settings:
            if mirrors or heights:
                raise InputError("a mesh in parts cannot be mirrored or extruded yet; make it whole, in one process")
            from .parts import mesh_in_parts

            return mesh_in_parts(domain, settings, announce, delivery)
        made = run.generate(domain, progress=announce, **settings)
        announce("writing")
        made = mirrored(made, mirrors)
        return delivery.of(made.extrude(heights) if heights else made)


def _size_settings(arguments: Namespace, geometry: Json, settings: Json) -> Json:
    """A solid's Medit mesh with its own sizes or metrics is edited, as Mmg would edit it."""
    size = arguments.size
    if not size.lower().endswith((*SOLUTIONS, ".tif", ".tiff")):
        return {"size": size}
    beside = Path(size).with_suffix(".mesh")
    is_on_input = not beside.exists() or (Path(arguments.input).exists() and beside.samefile(arguments.input))
    if not (arguments.input.lower().endswith(".mesh") and is_on_input and size.lower().endswith(SOLUTIONS)):
        return {"size": read_size(size)}
    old = read_mesh(arguments.input)
    found = read_size(size, old)
    is_plain = geometry.keys() <= {"file", "crease_angle"} and not settings["layers"] and not arguments.communicator
    is_plain = is_plain and not settings.keys() & {"nodes", "parts", "start", "crystal"}
    has_need = isinstance(found, Metric) or old.origin.marks is not None
    return {"size": found} | ({"start": old} if old.is_solid and is_plain and has_need else {})


def resume(arguments: Namespace) -> Result:
    from ..storage.parts.reading import is_in_parts

    paths = arguments.output or []
    choices = take_choices(_choices_given(arguments), paths)
    check_outputs(paths, choices.order, [arguments.input])
    settings = given(arguments, ("backend", "threads", "device"))
    delivery = Delivery(paths, choices, arguments, [arguments.input])
    communicator: Communicator = arguments.communicator or Communicator()
    with progress() as announce:
        if communicator.first(lambda: is_in_parts(arguments.input)):
            from .parts import resume_in_parts

            return resume_in_parts(settings, announce, delivery)

        def whole() -> Result:
            made = run.resume(arguments.input, progress=announce, **settings)
            announce("writing")
            return delivery.of(made)

        return communicator.first(whole)


def _layers(term: str, count: int | None) -> Layers:
    tag = term
    numbers = list[float]()
    for _ in range(2):  # from the end, as a tag may hold colons
        rest, _, last = tag.rpartition(":")
        if rest and (value := number(last)) is not None:
            tag = rest
            numbers = [value, *numbers]
    if not numbers:
        raise InputError(f"--layers takes TAG:FIRST[:GROWTH], as in wall:1e-5:1.2, not {term!r}")
    return Layers(tag, numbers[0], numbers[1], count) if numbers[1:] else Layers(tag, numbers[0], count=count)
