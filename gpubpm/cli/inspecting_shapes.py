"""`gpubpm inspect` of a shape: its solids and faces, with the numbers by which they are tagged."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import PAGE
from ..geometry import Domain, Solid, Surface
from ..geometry.space.body import Body
from ..geometry.space.contacts import touching_pairs
from ..geometry.space.faces import Face
from ..geometry.space.triangles import cone_volumes
from ..hints import Json
from ..jobs.job import Job
from ..jobs.shapes import build_domain
from .results import Result, labelled, shortened
from .shape_flags import shape_keys

MOST_ROWS = 2000  # of faces: a scan may have very many, and --json lists them all
NOISE = 1e-9  # of the extent: a coordinate under it is shown as 0


def inspect_shape(arguments: Namespace, picture: Path | None) -> Result:
    if arguments.colour_by:
        raise InputError("--colour-by applies to a mesh; a shape's page has its own choice of colours")
    job = Job(arguments.input) if arguments.input.lower().endswith(".toml") else None
    geometry = job.geometry if job else {"file": arguments.input}
    geometry.update(shape_keys(arguments, geometry))
    shape = job.domain() if job else build_domain(geometry)
    if isinstance(shape, Domain):
        return _of_domain(shape, picture)
    if picture:
        shape.write(picture)
    return _of_solid(shape)


def _of_domain(domain: Domain, picture: Path | None) -> Result:
    if picture and picture.suffix.lower() == PAGE:
        raise InputError(f"cannot write {picture}: a flat shape is drawn as a picture; its mesh can be a page")
    if picture:
        domain.plot(picture)
    result = {"bounds": list(domain.bounds), "regions": list(domain.regions), "tags": list(domain.tags)}
    rows = {"bounds": _span(domain.bounds), "regions": shortened(domain.regions), "tags": shortened(domain.tags)}
    return result, labelled(f"{'shape':<11} in the plane", rows)


def _of_solid(shape: Solid | Surface) -> Result:
    body = shape.body
    faces = shape.faces
    solids = _solids(body, faces)
    pairs = [[body.regions[k] for k in pair] for pair in touching_pairs(body)]
    result: Json = {"bounds": list(shape.bounds), "solids": solids, "touching": pairs}
    result |= {
        "tags": {name: numbers.tolist() for name, numbers in shape.tags.items()},
        "faces": list(map(asdict, faces)),
    }
    noise = NOISE * body.surface.extent
    rows = {
        "bounds": _span(np.where(np.abs(shape.bounds) < noise, 0, shape.bounds).tolist()),
        "tags": shortened([*shape.tags, *body.extras.edges]),
        "more": f"the first {MOST_ROWS:,} faces are shown; --json lists all" if len(faces) > MOST_ROWS else "",
    }
    solid_rows = [
        [
            _shown(each["name"]),
            "open" if each["volume"] is None else f"{each['volume']:.4g}",
            str(len(each["faces"])),
            _names(each["touches"]),
        ]
        for each in solids
    ]
    tables = [
        _table(["solid", "volume", "faces", "touches"], solid_rows),
        _table(
            ["face", "kind", "area", "centre", "normal or axis", "radius", "regions", "tags"],
            [_face_row(face, noise) for face in faces[:MOST_ROWS]],
        ),
    ]
    return result, "\n\n".join([labelled(f"{'shape':<11} {len(faces):,} faces", rows), *tables])


def _solids(body: Body, faces: list[Face]) -> list[Json]:
    """Volumes are those of the input surface, which follows curved faces to about a thousandth."""
    surface = body.surface
    is_open = len(body.open_edges()) > 0
    volumes = np.bincount(surface.patch, cone_volumes(surface.points, surface.triangles, surface.points.mean(axis=0)))
    solids = []
    for region, name in enumerate(body.regions):
        own = [face for face in faces if name in face.regions]
        touches = dict.fromkeys(other for face in own for other in face.regions if other != name)
        volume = None if is_open else float(volumes @ ((body.sides == region) @ (1, -1)))
        solids.append(
            {"name": name, "volume": volume, "faces": [face.number for face in own], "touches": list(touches)}
        )
    return solids


def _face_row(face: Face, noise: float) -> list[str]:
    return [
        str(face.number),
        face.kind,
        f"{face.area:.6g}",
        _vector(face.centre, noise),
        _vector(face.normal or face.axis or (), 1e-6),
        "" if face.radius is None else f"{face.radius:.6g}",
        _names(face.regions),
        _names(face.tags),
    ]


def _vector(values: tuple[float, ...], noise: float) -> str:
    return ", ".join(f"{value * (abs(value) >= noise) + 0.0:.5g}" for value in values)


def _span(bounds: tuple[float, ...]) -> str:
    half = len(bounds) // 2
    return f"({_vector(bounds[:half], 0)}) to ({_vector(bounds[half:], 0)})"


def _shown(name: str) -> str:
    return shortened([name])


def _names(names: tuple[str, ...]) -> str:
    return ", ".join(map(_shown, names))


def _table(heads: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in (heads, *rows))
