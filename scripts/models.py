"""Shapes that analysts know: NAFEMS plates, a bracket, a cell of spheres, and a layered block with a fault."""

import itertools
import tempfile
from pathlib import Path
from typing import Any, cast

import numpy as np
import shapely

import gpubpm
from gpubpm.geometry.space.cad.model import as_bytes, compound, listed, occ

SIDES = {"left": "x == 0", "right": "x == 1", "front": "y == 0", "back": "y == 1", "bottom": "z == 0", "top": "z == 1"}
SPHERE_RADIUS = 0.12
STEEL: dict[str, Any] = {"young": 210e3, "poisson": 0.3}
LE1: dict[str, Any] = STEEL | {"fixed": {"ab": {"x": 0}, "cd": {"y": 0}}, "pressure": {"outer": -10.0}}
LE10: dict[str, Any] = STEEL | {
    "fixed": {"ab": {"x": 0}, "cd": {"y": 0}, "outer": {"x": 0, "y": 0}, "support": {"z": 0}},
    "pressure": {"upper": 1.0},
}
BRACKET: dict[str, Any] = STEEL | {"fixed": {"bolts": 0}, "force": {"top": (1000.0, 0.0, 0.0)}}


def solid_of(shape: Any) -> gpubpm.Solid:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "shape.brep"
        path.write_bytes(as_bytes(shape))
        return cast(gpubpm.Solid, gpubpm.read_domain(path))


def _elliptic_prism(radii: tuple[float, float], low: float, high: float) -> Any:
    gp = occ("gp")
    build = occ("BRepBuilderAPI")
    ellipse = gp.gp_Elips(gp.gp_Ax2(gp.gp_Pnt(0, 0, low), gp.gp_Dir(0, 0, 1)), *radii)
    wire = build.BRepBuilderAPI_MakeWire(build.BRepBuilderAPI_MakeEdge(ellipse).Edge()).Wire()
    face = build.BRepBuilderAPI_MakeFace(wire).Face()
    return occ("BRepPrimAPI").BRepPrimAPI_MakePrism(face, gp.gp_Vec(0, 0, high - low)).Shape()


def le10() -> gpubpm.Solid:
    """A quarter of NAFEMS's thick plate, in millimetres. Its outer face is split along the line that supports it."""
    halves = solid_of(compound([_elliptic_prism((3250, 2750), low, low + 300) for low in (-300, 0)])).named("plate")
    plate = (halves & gpubpm.Box((0, 0, -400), (4000, 4000, 400))) - solid_of(_elliptic_prism((2000, 1000), -400, 400))
    rim = "(x / 3250)**2 + (y / 2750)**2 > 0.99"
    plate = plate.tag("ab", "x == 0").tag("cd", "y == 0").tag("upper", "z == 300").tag("outer", rim)
    return plate.tag_edges("support", f"(z == 0) * ({rim})").with_points([(2000, 0, 300)], "D")


def le1() -> gpubpm.Domain:
    """NAFEMS's elliptic membrane, in millimetres."""
    arcs = "M2000,0 L3250,0 A3250,2750 0 0 0 0,-2750 L0,-1000 A2000,1000 0 0 1 2000,0 Z"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "membrane.svg"
        path.write_text(f'<svg xmlns="http://www.w3.org/2000/svg"><path d="{arcs}"/></svg>')
        membrane = gpubpm.read_domain(path)
    assert shapely.box(*membrane.bounds).equals(shapely.box(0, 0, 3250, 2750))
    return membrane.tag("ab", "x == 0").tag("cd", "y == 0").tag("outer", "(x / 3250)**2 + (y / 2750)**2 > 0.99")


def bracket_shape() -> Any:
    """An angle of two plates, with a fillet of radius 4 between them and two bolt holes."""
    gp = occ("gp")
    primitives = occ("BRepPrimAPI")
    booleans = occ("BRepAlgoAPI")

    def cylinder(start: tuple[float, ...], direction: tuple[float, ...], radius: float) -> Any:
        return primitives.BRepPrimAPI_MakeCylinder(
            gp.gp_Ax2(gp.gp_Pnt(*start), gp.gp_Dir(*direction)), radius, 80
        ).Shape()

    foot, wall, corner = (
        primitives.BRepPrimAPI_MakeBox(*sides).Shape() for sides in ((70, 40, 10), (10, 40, 60), (14, 40, 14))
    )
    shape = booleans.BRepAlgoAPI_Cut(corner, cylinder((14, -10, 14), (0, 1, 0), 4)).Shape()
    for plate in (foot, wall):
        shape = booleans.BRepAlgoAPI_Fuse(shape, plate).Shape()
    for y in (10, 30):
        shape = booleans.BRepAlgoAPI_Cut(shape, cylinder((50, y, -10), (0, 0, 1), 4.5)).Shape()
    unified = occ("ShapeUpgrade").ShapeUpgrade_UnifySameDomain(shape)
    unified.Build()
    return listed(unified.Shape(), "SOLID")[0]


def bracket() -> gpubpm.Solid:
    return solid_of(bracket_shape()).tag("bolts", near=[(54.5, 10, 5), (54.5, 30, 5)]).tag("top", "z == 60")


def sphere_centres(count: int, seed: int) -> list[np.ndarray]:
    """In a periodic unit cube. None touches another, or grazes a side or an edge."""
    centres: list[np.ndarray] = []
    for centre in np.random.default_rng(seed).random((10_000, 3)):
        to_sides = np.minimum(centre, 1 - centre)
        grazes = np.abs(np.r_[to_sides, np.hypot(to_sides, np.roll(to_sides, 1))] - SPHERE_RADIUS).min() < 0.025
        gaps = [np.linalg.norm((centre - other + 0.5) % 1 - 0.5) for other in centres]
        if not grazes and min(gaps, default=1) > 2.25 * SPHERE_RADIUS and len(centres) < count:
            centres.append(centre)
    return centres


def cell_of_spheres(count: int = 20, seed: int = 0) -> gpubpm.Solid:
    gp = occ("gp")
    images = [
        centre + shift for centre in sphere_centres(count, seed) for shift in itertools.product((-1, 0, 1), repeat=3)
    ]
    balls = [
        occ("BRepPrimAPI").BRepPrimAPI_MakeSphere(gp.gp_Pnt(*centre), SPHERE_RADIUS).Solid()
        for centre in images
        if np.linalg.norm(centre - np.clip(centre, 0, 1)) < SPHERE_RADIUS
    ]
    cube = gpubpm.Box((0, 0, 0), (1, 1, 1)).named("matrix")
    cell = cube | (solid_of(compound(balls)).named("spheres") & cube)
    for name, rule in SIDES.items():
        cell = cell.tag(name, rule)
    return cell


def periodic_in_three_directions(cube: gpubpm.Solid) -> gpubpm.Solid:
    return cube.periodic("left", "right").periodic("front", "back").periodic("bottom", "top")


def terrain(count: int = 20) -> gpubpm.Solid:
    """Hills over the unit square, as a grid of heights would give them."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, count)] * 2, indexing="ij"))
    grid = np.arange(count * count).reshape(count, count)
    a, b, c, d = (corner.ravel() for corner in (grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]))
    top = np.r_[np.c_[a, b, c], np.c_[a, c, d]]
    rim = np.r_[grid[:-1, 0], grid[-1, :-1], grid[:0:-1, -1], grid[0, :0:-1]]
    ahead = np.roll(rim, -1)
    walls = np.r_[np.c_[ahead, rim, rim + grid.size], np.c_[ahead, rim + grid.size, ahead + grid.size]]
    points = np.r_[np.c_[x, y, 0.8 + 0.08 * np.sin(5 * x) * np.cos(4 * y)], np.c_[x, y, 0 * x]]
    return gpubpm.Solid(points, np.r_[top, top[:, ::-1] + grid.size, walls])


def layered_block() -> gpubpm.Solid:
    sand, rock = (gpubpm.Box((0, 0, 0), (1, 1, height)) for height in (0.5, 0.25))
    return terrain().named("soil") | sand.named("sand") | rock.named("rock")


def quadrilateral(*corners: tuple[float, float, float]) -> Any:
    return gpubpm.Solid(corners, [(0, 1, 2), (0, 2, 3)]).surface()


def fault() -> Any:
    """It leaves the block through the terrain and one side, crosses both layers, and ends inside."""
    return quadrilateral((0.3, -0.1, 0.15), (0.3, 0.7, 0.15), (0.7, 0.7, 1.1), (0.7, -0.1, 1.1))
