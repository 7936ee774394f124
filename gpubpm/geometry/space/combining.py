"""Booleans of bodies: on their true faces if both have them, and else on their triangles."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError, listing, place, warn
from .body import DEFAULT_REGION, Body, body_of_model, body_of_triangles
from .cad.booleans import Fragments, in_frame_of, tagged_faces
from .cad.geometry import CadGeometry
from .cad.model import Shape, as_bytes, compound, listed, parts_of
from .faces import faces_of
from .manifolds import Operation, boolean, manifold_of, soup_of
from .overlay import combined_by_overlay
from .repair import Soup


def combined(first: Body, second: Body, operation: Operation) -> Body:
    for body in (first, second):
        if body.has_embedded_faces or body.extras.cracks or body.extras.kept:
            raise InputError("booleans must come before `with_surface`, `with_crack` and `keep_boundary`")
        adjacency = body.surface.adjacency
        free = adjacency.nodes[adjacency.sharing == 1]
        if len(free):
            raise InputError(
                f"booleans need closed surfaces, but one is open at {place(body.surface.points[free[0, 0]])}"
            )
    if first.cad and second.cad:
        body = _of_models(first, first.cad, second, second.cad, operation)
    else:
        body = _of_triangles(first, second, operation)
    sizes = {**first.region_sizes, **second.region_sizes}
    sizes = {name: size for name, size in sizes.items() if name in body.regions}
    return replace(body, region_sizes=sizes, extras=first.extras.followed_by(second.extras))


def _of_models(first: Body, one: CadGeometry, second: Body, other: CadGeometry, operation: Operation) -> Body:
    """Where two solids overlap, a union has the second's region."""
    shapes = one.model.shape(), in_frame_of(other.model, one.model)
    solids = [solid for shape in shapes for solid in listed(shape, "SOLID")]
    names = [*(first.regions[k] for k in one.model.regions), *(second.regions[k] for k in other.model.regions)]
    tags: dict[str, list[Shape]] = {}
    for body, shape in zip((first, second), shapes, strict=True):
        for name, faces in tagged_faces(shape, body.tags).items():
            tags.setdefault(name, []).extend(faces)
    regions: list[str] = []

    def region_of(holders: list[int]) -> int | None:
        in_first = holders[0] < len(one.model.regions)
        in_second = holders[-1] >= len(one.model.regions)
        if not {"add": True, "subtract": not in_second, "intersect": in_first and in_second}[operation]:
            return None
        name = names[holders[-1] if operation == "add" else holders[0]]
        regions.extend([name] * (name not in regions))
        return regions.index(name)

    fragments = Fragments(solids)
    owners = [region_of(holders) for holders in fragments.holders]
    model, numbers = fragments.model(owners, tags, (one.model.origin, one.model.scale))
    lost = [name for name in first.regions if name not in (*regions, DEFAULT_REGION)]
    if lost and operation == "add":
        warn(f"nothing is left of {listing(lost)}: where two solids overlap, a union has the second's region")
    return body_of_model(model, numbers, regions, first.legend.followed_by(second.legend))


def with_only(body: Body, regions: list[str]) -> Body:
    """The solids of a model that lie in these regions."""
    if len(regions) == len(body.regions):
        return body
    if body.cad is None:
        raise InputError("regions can be selected from a CAD file, but not from a mesh in space")
    model = body.cad.model
    shape = model.shape()
    names = [body.regions[k] for k in model.regions]
    solids = listed(shape, "SOLID")
    kept = [k for k, name in enumerate(names) if name in regions]
    fragments = Fragments([solids[k] for k in kept])
    owners = [regions.index(names[kept[holders[0]]]) for holders in fragments.holders]
    part, numbers = fragments.model(owners, tagged_faces(shape, body.tags), (model.origin, model.scale))
    return body_of_model(part, numbers, regions, body.legend)


def without_loose_sheets(body: Body) -> Body:
    """Of a model that has solids. Faces that lie in none go, with a warning."""
    if body.cad is None or not len(body.cad.model.regions):
        return body
    model = body.cad.model
    shape = model.shape()
    solids = compound(listed(shape, "SOLID"))
    count = parts_of(solids, "FACE").Extent()  # a model lists its solids first, so their faces keep their numbers
    is_loose = body.cad.face >= count
    if not is_loose.any():
        return body
    where = place(body.surface.points[body.surface.triangles[is_loose.argmax()]].mean(axis=0))
    warn(f"left out {len(np.unique(body.cad.face[is_loose])):,} loose faces that bound no solid, as at {where}")
    return body.with_model(replace(model, brep=as_bytes(solids)))


def _is_curved(body: Body) -> bool:
    return any(face.kind != "plane" for face in faces_of(body))


def _of_triangles(first: Body, second: Body, operation: Operation) -> Body:
    if any(body.cad and _is_curved(body) for body in (first, second)):
        warn("a boolean with a solid of triangles keeps no true faces, so curved ones become fine facets")
    if len({*first.regions, *(second.regions if operation == "add" else ())}) > 1 or len(second.regions) > 1:
        return combined_by_overlay(first, second, operation)
    offset = len(first.region_of)
    operands = []
    for body, start in ((first, 0), (second, offset)):
        surface = body.surface
        operands.append(manifold_of(Soup(surface.points, surface.triangles, surface.group[surface.patch] + start)))
    soup = soup_of(boolean(operands, operation))
    if not len(soup.triangles):
        raise InputError("nothing is left of the solid")
    tags: dict[str, Array] = dict(first.tags)
    tags |= {name: np.r_[tags.get(name, groups[:0]), groups + offset] for name, groups in second.tags.items()}
    body = body_of_triangles(soup, tags)
    return replace(body, regions=first.regions, legend=first.legend.followed_by(second.legend))
