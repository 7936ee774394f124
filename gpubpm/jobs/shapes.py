"""The domain that a job's [geometry] describes."""

import operator
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from ..arrays import as_points
from ..errors import InputError, listing, one_of, positive
from ..geometry import Ball, Box, Cylinder, Disk, Domain, Polygon, Rectangle, Solid, Surface
from ..geometry.plane.domain import RULES, combined, snapped_domain
from ..geometry.space.input_surface import CREASE_ANGLE
from ..geometry.space.shapes import polygon_in_space
from ..hints import Json
from ..reading import read_domain, read_sheet
from .schema import READING_KEYS, SHAPE_KEYS, checked_table

Shape = TypeVar("Shape", Domain, Solid)
_OPERATORS = {"add": operator.or_, "cut": operator.sub, "intersect": operator.and_}


def build_domain(table: Json) -> Domain | Solid | Surface:
    if "globe" in table:
        return _globe(table)
    if table.keys() & {"globe_radius", "whole_cells"}:
        raise InputError("globe_radius and whole_cells apply only to a globe")
    steps = [_shape(shape, bool(table.get("repair"))) for shape in table.get("shapes", [])]
    if "file" in table:
        steps.insert(
            0, ("add", read_domain(table["file"], **{key: table[key] for key in READING_KEYS if key in table}))
        )
    elif unused := table.keys() & READING_KEYS.keys() - {"repair", "tolerance"}:
        raise InputError(f"{listing(sorted(unused))} in [geometry] can apply only to a file")
    if not steps:
        raise InputError("[geometry] needs a file or some shapes")
    flat = [(operation, shape) for operation, shape in steps if isinstance(shape, Domain)]
    solids = [(operation, shape) for operation, shape in steps if isinstance(shape, Solid)]
    if flat and solids:
        raise InputError("[geometry] cannot mix flat shapes and solids")
    return _flat(table, flat) if flat else _in_space(table, solids)


def _globe(table: Json) -> Surface:
    from ..globe import EARTH_RADIUS, Globe

    one_of(table["globe"], "globe", ("ocean", "land"))
    options = table.keys() & {"tolerance", "whole_cells", "select", "crs"}
    unused = table.keys() - options - {"globe", "globe_radius", "file", "repair", "numbers"}
    if unused:
        raise InputError(f"{listing(sorted(unused))} cannot apply to a globe")
    globe = Globe(
        table.get("file"),
        table.get("globe_radius", EARTH_RADIUS),
        part=table["globe"],
        **{key: table[key] for key in options},
    )
    return globe.numbered(table.get("numbers", {}))


def _in_space(table: Json, steps: list[tuple[str, Solid]]) -> Solid | Surface:
    if "lines" in table:
        raise InputError("'lines' can apply only to a flat shape; a solid takes surfaces")
    solid = steps[0][1]
    for operation, shape in steps[1:]:
        solid = _OPERATORS[operation](solid, shape)
    if "tolerance" in table and ("file" not in table or steps[1:]):
        solid = Solid.of(solid.body.simplified(positive(table["tolerance"], "the tolerance"), CREASE_ANGLE))
    for name, choice in _choices(table, "tags"):
        solid = solid.tag(name, **choice)
    for key, embed in (("surfaces", Solid.with_surface), ("cracks", Solid.with_crack)):
        for entry in table.get(key, []):
            solid = embed(solid, **_sheet(entry, key, table.get("units")))
    for name, choice in _choices(table, "edge_tags"):
        if "faces" in choice:
            raise InputError(f"the edges of the tag {name!r} have no numbers; give a rule or a nearby point")
        solid = solid.tag_edges(name, **choice)
    solid = _with_points(solid, table, table.get("tolerance"))
    for pair in table.get("periodic", []):
        solid = solid.periodic(**_period(pair), tolerance=table.get("tolerance"))
    kept = table.get("keep_boundary")
    if kept:
        solid = solid.keep_boundary(*(() if kept is True else map(str, kept)))
    if "contact" in table:
        solid = solid.with_contact(table["contact"])
    solid = solid.numbered(table.get("numbers", {}))
    return solid.surface() if table.get("surface") else solid


def _choices(table: Json, key: str) -> Iterator[tuple[str, Json]]:
    """Each tag's name, and the arguments that choose its members. A list of tables or rules gives it several."""
    for name, given in table.get(key, {}).items():
        is_several = isinstance(given, list) and any(isinstance(each, str | list | dict) for each in given)
        for each in given if is_several else [given]:
            if isinstance(each, dict):
                yield name, checked_table(each, {"where": str, "faces": list, "near": list}, f"the tag {name!r}")
            elif isinstance(each, list):
                yield name, {"faces": each}
            else:
                yield name, {"where": None if each is True else each}


def _sheet(entry: object, key: str, units: str | None) -> Json:
    """The arguments that embed it."""
    given = checked_table(entry, {"file": (str, type(Path())), "points": list, "tag": str}, f"each of the {key}")
    if ("file" in given) == ("points" in given):
        raise InputError(f"each of a solid's {key} needs either a file or the points of a flat polygon")
    if "points" in given:
        sheet = polygon_in_space(as_points(given.pop("points"), f"the points of each of the {key}", 3))
    else:
        sheet = read_sheet(given.pop("file"), units)
    return {"surface": sheet, **given}


def _flat(table: Json, steps: list[tuple[str, Domain]]) -> Domain:
    unused = table.keys() & {"edge_tags", "surfaces", "contact"}
    if unused:
        raise InputError(f"{listing(sorted(unused))} can apply only to a solid")
    domain = steps[0][1]
    tolerance = table.get("tolerance")
    if tolerance is not None and "file" not in table:
        domain = snapped_domain(domain, tolerance)
    for operation, shape in steps[1:]:
        domain = combined(domain, shape, RULES[operation], tolerance)
    domain = _with_embedded(domain, table, tolerance)
    for name, choice in _choices(table, "tags"):
        if choice.keys() - {"where"}:
            raise InputError(f"in the plane, the tag {name!r} needs a rule; only a solid's faces have numbers")
        domain = domain.tag(name, **choice)
    for pair in table.get("periodic", []):
        if "axis" in _period(pair):
            raise InputError("a rotation in the plane has a centre, and no axis")
        domain = domain.periodic(**_period(pair), tolerance=tolerance)
    kept = table.get("keep_boundary")
    if kept:
        domain = domain.keep_boundary(*(() if kept is True else map(str, kept)))
    return domain.numbered(table.get("numbers", {}))


def _with_embedded(domain: Domain, table: Json, tolerance: float | None) -> Domain:
    def checked(entry: object, what: str) -> Json:
        return checked_table(entry, {"points": list, "tag": str}, what, ("points",)) | {"tolerance": tolerance}

    for line in table.get("lines", []):
        domain = domain.with_line(**checked(line, "a line"))
    for crack in table.get("cracks", []):
        domain = domain.with_crack(**checked(crack, "a crack"))
    return _with_points(domain, table, tolerance)


def _with_points(shape: Shape, table: Json, tolerance: float | None) -> Shape:
    plain = [point for point in table.get("points", []) if not isinstance(point, dict)]
    if plain:
        shape = shape.with_points(plain, tolerance=tolerance)
    for named in (point for point in table.get("points", []) if isinstance(point, dict)):
        given = checked_table(named, {"points": list, "tag": str}, "a named point", ("points",))
        shape = shape.with_points(**given, tolerance=tolerance)
    return shape


def _period(pair: object) -> Json:
    if isinstance(pair, dict):
        return checked_table(
            pair, {"source": str, "copy": str, "centre": list, "axis": list}, "a periodic pair", ("source", "copy")
        )
    if not (isinstance(pair, list) and len(pair) == 2):
        raise InputError(f'periodic is a list of pairs of tags, as in [["left", "right"]], not of {pair!r}')
    return {"source": str(pair[0]), "copy": str(pair[1])}


def _shape(table: object, repair: bool) -> tuple[str, Domain | Solid]:
    given = checked_table(table, SHAPE_KEYS, "a shape")
    kinds = given.keys() & {"disk", "rectangle", "polygon", "box", "ball", "cylinder", "implicit"}
    tag = given.get("tag")
    shape: Domain | Solid
    if kinds == {"disk"} and "radius" in given:
        shape = Disk(given["disk"], given["radius"], tag=tag)
    elif kinds == {"rectangle"} and len(given["rectangle"]) == 2 and "radius" not in given:
        shape = Rectangle(given["rectangle"][0], given["rectangle"][1], tag=tag)
    elif kinds == {"polygon"} and "radius" not in given:
        shape = Polygon(given["polygon"], tag=tag, repair=repair)
    elif kinds == {"ball"} and "radius" in given:
        shape = Ball(given["ball"], given["radius"], tag=tag)
    elif kinds == {"box"} and len(given["box"]) == 2 and "radius" not in given:
        shape = Box(given["box"][0], given["box"][1], tag=tag)
    elif kinds == {"cylinder"} and len(given["cylinder"]) == 2 and "radius" in given:
        shape = Cylinder(given["cylinder"][0], given["cylinder"][1], given["radius"], tag=tag)
    elif kinds == {"implicit"} and "bounds" in given:
        from ..implicit import Implicit

        shape = Implicit(
            given["implicit"], given["bounds"], **{key: given[key] for key in given.keys() & {"resolution", "tag"}}
        )
    else:
        raise InputError(
            "a shape is disk = [x, y] with a radius, rectangle = [[x, y], [x, y]], or polygon = [[x, y], ...]; "
            "or a ball's centre or a cylinder's two ends with a radius, or a box's two corners; "
            "or an implicit formula with its bounds"
        )
    if given.get("op", "add") not in RULES:
        raise InputError(f"a shape's op must be one of {listing(RULES)}, not {given['op']!r}")
    return given.get("op", "add"), shape.named(given["region"]) if "region" in given else shape
