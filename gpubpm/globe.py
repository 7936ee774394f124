"""The sphere that ocean and weather models compute on."""

from os import PathLike as OsPath

import numpy as np
import shapely

from .errors import InputError, one_of, positive
from .formats.shapes.land import rings_of
from .formats.shapes.projection import DEGREES
from .geometry import Surface
from .geometry.globe.coast import Coast
from .geometry.globe.sphere import Sphere
from .geometry.space.body import Body
from .hints import PathLike, ShapelyLike
from .reading import read_land

EARTH_RADIUS = 6_371_229.0  # metres, as MPAS has it
MOST_TOLERANCE = 0.2  # of the radius


class Globe(Surface):
    """A sphere, or its ocean or land. Sizes are in metres, as the radius is. Formulas may use lon and lat.

    land: a map file, or shapely polygons in longitude and latitude. part: "ocean" or "land", whichever is meshed.
    tolerance: islands, lakes, spits and straits that are narrower go.
    whole_cells: mesh the whole sphere and cull it, as MPAS wants, in place of following the coast.
    select, crs: the map's features to take, and its coordinate system if it names none.
    """

    def __init__(
        self,
        land: PathLike | ShapelyLike | None = None,
        radius: float = EARTH_RADIUS,
        *,
        part: str = "ocean",
        tolerance: float | None = None,
        whole_cells: bool = False,
        select: dict[str, object] | None = None,
        crs: str | None = None,
    ) -> None:
        radius = positive(radius, "the radius")
        one_of(part, "the part of the globe", ("ocean", "land"))
        coast = None
        if isinstance(land, str | OsPath):
            coast = Coast.of(read_land(land, select, crs))
        elif land is not None:
            coast = Coast.of(rings_of([shapely.geometry.shape(land)], crs or DEGREES))
        if tolerance is not None and positive(tolerance, "the tolerance") > MOST_TOLERANCE * radius:
            raise InputError(f"the tolerance, {tolerance:g}, is over a fifth of the globe's radius")
        if coast is None and part == "land":
            raise InputError("meshing the land needs a map of it")
        if coast is not None and tolerance is not None:
            coast = coast.simplified(tolerance / radius)
        sphere = Sphere(radius, coast, part == "land", bool(whole_cells) and coast is not None)
        self.body = Body(sphere.input_surface(), {}, np.zeros(1, int), ("globe" if coast is None else part,), sphere)
