"""Embed a sheet in a solid, so that cells' faces follow it. What lies outside the solid is cut off."""

from dataclasses import replace

import numpy as np

from ...arrays import sides_of
from ...errors import InputError, place, warn
from ..legend import Legend
from .body import Body, body_of_model
from .cad.booleans import Fragments, in_frame_of, tagged_faces
from .cad.model import Model, Shape, embedded_faces, listed, occ
from .holes import loops_of, net_sides
from .overlay import body_of_overlay, overlaid
from .shells import Regions
from .triangles import area_vectors, unit

FLAT = 1e-10  # of the extent


def with_embedded(body: Body, sheet: Body, tag: str) -> Body:
    if len(body.open_edges()):
        where = place(body.surface.points[body.open_edges()[0, 0]])
        raise InputError(f"a surface can be embedded only in a closed solid, but this one is open at {where}")
    sheet = replace(sheet, tags={tag: np.unique(sheet.surface.group)}, legend=Legend().with_latest(tag))
    faces = _true_faces(sheet, body.cad.model) if body.cad else []
    made = _in_model(body, faces, tag) if faces else _in_triangles(body, sheet)
    if tag not in made.tags or (made.sides[made.patches_of(tag), 1] < 0).all():
        raise InputError(f"no part of the surface {tag!r} lies inside the solid")
    return replace(made, region_sizes=body.region_sizes, repair=body.repair, extras=body.extras)


def _true_faces(sheet: Body, model: Model) -> list[Shape]:
    """In the model's coordinates. Triangles have one if they make a flat polygon, and else none."""
    if sheet.cad:
        faces = listed(in_frame_of(sheet.cad.model, model), "FACE")
        return [faces[k] for k in np.unique(sheet.surface.group)]
    surface = sheet.surface
    normal = unit(area_vectors(surface.points, surface.triangles).sum(axis=0))
    loops = loops_of(net_sides(sides_of(surface.triangles)))
    if len(loops) != 1 or np.ptp(surface.points @ normal) > FLAT * surface.extent:
        return []
    build = occ("BRepBuilderAPI")
    polygon = build.BRepBuilderAPI_MakePolygon()
    for point in (surface.points[loops[0]] - model.origin) / model.scale:
        polygon.Add(occ("gp").gp_Pnt(*point))
    polygon.Close()
    return [build.BRepBuilderAPI_MakeFace(polygon.Wire(), True).Face()]


def _in_model(body: Body, faces: list[Shape], tag: str) -> Body:
    assert body.cad
    model = body.cad.model
    shape = model.shape()
    tags = tagged_faces(shape, body.tags)
    tags[tag] = [*tags.get(tag, []), *faces]
    fragments = Fragments(listed(shape, "SOLID"), faces)
    owners = [model.regions[holders[0]] for holders in fragments.holders]
    made, numbers = fragments.model(owners, tags, (model.origin, model.scale), [*embedded_faces(shape), *faces])
    return body_of_model(made, numbers, body.regions, body.legend.with_latest(tag))


def _in_triangles(body: Body, sheet: Body) -> Body:
    if body.cad:
        warn("embedding a bent sheet of triangles keeps no true faces, so the solid's curved ones become fine facets")
    overlay = overlaid(body, sheet, is_sheet=True)
    sides = overlay.first_sides
    return body_of_overlay(overlay, body, sheet, Regions(sides=sides, regions=body.regions), sides.max(axis=1) >= 0)
