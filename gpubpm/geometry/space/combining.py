"""Booleans of bodies: on their true faces if both have them, and else on their triangles."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...arrays import Array
from ...errors import InputError, optional_module, place, warn
from .body import Body, body_of_model, body_of_triangles
from .cad.booleans import in_frame_of, model_of
from .cad.model import Exact, Shape, listed
from .mending import Soup, with_equal_points_merged, with_flat_removed
from .triangles import Joints

Operation = Literal["add", "subtract", "intersect"]


def combined(first: Body, second: Body, operation: Operation) -> Body:
    for body in (first, second):
        joints = Joints.of(body.sheet.triangles)
        if len(free := joints.nodes[joints.sharing == 1]):
            raise InputError(
                f"booleans need closed surfaces, but one is open at {place(body.sheet.points[free[0, 0]])}"
            )
    if first.exact and second.exact:
        body = _of_models(first, first.exact, second, second.exact, operation)
    else:
        body = _of_triangles(first, second, operation)
    sizes = {**first.region_sizes, **second.region_sizes}
    return replace(body, region_sizes={name: size for name, size in sizes.items() if name in body.regions})


def _of_models(first: Body, one: Exact, second: Body, other: Exact, operation: Operation) -> Body:
    """Where two solids overlap, a union has the second's region."""
    shapes = one.model.shape(), in_frame_of(other.model, one.model)
    solids = [solid for shape in shapes for solid in listed(shape, "SOLID")]
    names = [*(first.regions[k] for k in one.model.regions), *(second.regions[k] for k in other.model.regions)]
    tags: dict[str, list[Shape]] = {}
    for body, shape in zip((first, second), shapes, strict=True):
        faces = listed(shape, "FACE")
        for name, groups in body.tags.items():
            tags.setdefault(name, []).extend(faces[k] for k in groups)
    regions: list[str] = []

    def region_of(holders: list[int]) -> int | None:
        in_first, in_second = holders[0] < len(one.model.regions), holders[-1] >= len(one.model.regions)
        if not {"add": True, "subtract": not in_second, "intersect": in_first and in_second}[operation]:
            return None
        name = names[holders[-1] if operation == "add" else holders[0]]
        regions.extend([name] * (name not in regions))
        return regions.index(name)

    model, numbers = model_of(solids, tags, region_of, (one.model.origin, one.model.scale))
    return body_of_model(model, numbers, regions, first.legend.followed_by(second.legend))


def with_only(body: Body, regions: list[str]) -> Body:
    """The solids of a model that lie in these regions."""
    if len(regions) == len(body.regions):
        return body
    if body.exact is None:
        raise InputError("regions can be selected from a CAD file, but not from a mesh in space")
    model = body.exact.model
    shape, names = model.shape(), [body.regions[k] for k in model.regions]
    faces, solids = listed(shape, "FACE"), listed(shape, "SOLID")
    kept = [k for k, name in enumerate(names) if name in regions]
    tags = {name: [faces[k] for k in groups] for name, groups in body.tags.items()}
    part, numbers = model_of(
        [solids[k] for k in kept], tags, lambda held: regions.index(names[kept[held[0]]]), (model.origin, model.scale)
    )
    return body_of_model(part, numbers, regions, body.legend)


def _of_triangles(first: Body, second: Body, operation: Operation) -> Body:
    library = optional_module("manifold3d", "booleans")
    if len({*first.regions, *(second.regions if operation == "add" else ())}) > 1:
        raise InputError("a boolean with a solid of triangles cannot keep regions apart; give both the same name")
    if first.exact or second.exact:
        warn("a boolean with a solid of triangles keeps no true faces, so curved ones become fine facets")
    offset, operands = len(first.region_of), []
    for body, start in ((first, 0), (second, offset)):
        sheet = body.sheet
        groups = (sheet.group[sheet.patch] + start).astype(np.uint64)
        mesh = library.Mesh64(np.array(sheet.points, order="C"), sheet.triangles.astype(np.uint64), face_id=groups)
        operands.append(library.Manifold(mesh))
    kind = getattr(library.OpType, operation.capitalize())
    result = library.Manifold.batch_boolean(operands, kind).to_mesh64()
    if not len(result.tri_verts):
        raise InputError("nothing is left of the solid")
    soup = Soup(np.array(result.vert_properties), np.array(result.tri_verts, int), np.array(result.face_id, int))
    tags: dict[str, Array] = dict(first.tags)
    tags |= {name: np.r_[tags.get(name, groups[:0]), groups + offset] for name, groups in second.tags.items()}
    body = body_of_triangles(with_flat_removed(with_equal_points_merged(soup)), tags)
    return replace(body, regions=first.regions, legend=first.legend.followed_by(second.legend))
