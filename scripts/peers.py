"""Other meshers, each with its defaults. Each gives points, cells, and the seconds that meshing alone took."""

import multiprocessing
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from cases import Case
from pages import timed

Meshed = tuple[Any, Any, float]
GMSH_SIZES = {
    "graded": "1 + 2 * max(sqrt(x^2 + y^2) - 2, 0)",
    "ramp": "0.03 + 0.0075 * x",
    "wavy": "0.02 + 0.01 * sin(2 * x) * cos(3 * y)",
    "cone": "0.002 + 0.01 * sqrt(x^2 + y^2)",
}


def _rings(polygon: Any) -> list[list[Any]]:
    parts = shapely.get_parts(shapely.orient_polygons(shapely.remove_repeated_points(polygon)))
    return [[shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(part)] for part in parts]


def gmsh_on(polygon: Any, size: float | str) -> Meshed:
    """No polygon means the unit disk; a size that is text is a formula."""
    import gmsh

    gmsh.initialize()
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.NumThreads", 0)
        kernel, mesh = gmsh.model.occ if polygon is None else gmsh.model.geo, gmsh.model.mesh
        if polygon is None:
            kernel.addDisk(0, 0, 0, 1, 1)
        for rings in [] if polygon is None else _rings(polygon):
            corners = [[kernel.addPoint(*point, 0) for point in ring] for ring in rings]
            kernel.addPlaneSurface(
                [kernel.addCurveLoop([kernel.addLine(ids[k - 1], ids[k]) for k in range(len(ids))]) for ids in corners]
            )
        kernel.synchronize()
        if isinstance(size, str):
            mesh.field.setString(mesh.field.add("MathEval", 1), "F", size)
            mesh.field.setAsBackgroundMesh(1)
            gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        else:
            gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        seconds = timed(mesh.generate, 2)[1]
        numbers, coordinates, _ = mesh.getNodes()
        points = np.zeros((int(numbers.max()) + 1, 2))
        points[numbers] = coordinates.reshape(-1, 3)[:, :2]
        used, cells = np.unique(mesh.getElementsByType(2)[1], return_inverse=True)
        return points[used], cells.reshape(-1, 3), seconds
    finally:
        gmsh.finalize()


def gmsh(case: Case) -> Meshed:
    return gmsh_on(case.polygon, f"{case.h} * ({GMSH_SIZES[case.name]})" if case.name in GMSH_SIZES else case.h)


def netgen(case: Case) -> Meshed:
    from netgen.geom2d import SplineGeometry
    from netgen.meshing import MeshingParameters

    shape, settings = SplineGeometry(), MeshingParameters(maxh=case.h)
    if case.polygon is None:
        shape.AddCircle((0, 0), 1)
    for ring in [] if case.polygon is None else _rings(case.polygon)[0]:
        ids = [shape.AppendPoint(*point) for point in ring]
        for k in range(len(ids)):
            shape.Append(["line", ids[k - 1], ids[k]])
    if case.name == "graded":  # Netgen takes a varying size point by point
        settings = MeshingParameters(maxh=6 * case.h)
        x, y = (values.ravel() for values in np.meshgrid(*[np.arange(-3, 3, 0.7 * case.h)] * 2))
        for a, b, h in zip(x, y, case.size(x, y), strict=True):
            settings.RestrictH(a, b, 0, h)
    mesh, seconds = timed(shape.GenerateMesh, mp=settings)
    return np.array(mesh.Coordinates())[:, :2], mesh.Elements2D().NumPy()["nodes"][:, :3].astype(int) - 1, seconds


def triangle(case: Case) -> Meshed:
    """The disk only. Its triangles average 0.65 of the largest area allowed."""
    import triangle as library

    count = round(2 * np.pi / case.h)
    turns = np.arange(count) * 2 * np.pi / count
    outline = {
        "vertices": np.c_[np.cos(turns), np.sin(turns)],
        "segments": np.c_[np.arange(count), np.roll(np.arange(count), 1)],
    }
    mesh, seconds = timed(library.triangulate, outline, f"pq30a{case.h**2 * np.sqrt(3) / 4 / 0.65:.18f}")
    return mesh["vertices"], mesh["triangles"].astype(int), seconds


def mmg(u: Callable[..., Any], triangles: int, floor: float) -> Meshed:
    """Six passes on the unit square with |H| at the nodes and no gradation."""
    import mmgpy

    points, cells, _ = gmsh_on(shapely.box(0, 0, 1, 1), 0.03)
    seconds, step, scale = 0.0, 1e-4, 1.0
    for _ in range(6):
        x, y = points.T
        xx, yy = u(x + step, y) - 2 * u(x, y) + u(x - step, y), u(x, y + step) - 2 * u(x, y) + u(x, y - step)
        xy = (u(x + step, y + step) - u(x + step, y - step) - u(x - step, y + step) + u(x - step, y - step)) / 4
        values, axes = np.linalg.eigh(np.array([[xx, xy], [xy, yy]]).T / step**2)
        values = np.maximum(np.abs(values), floor)
        volume = shapely.area(shapely.polygons(points[cells])) @ np.sqrt(values.prod(axis=1))[cells].mean(axis=1)
        metric = (axes * values[:, None]) @ axes.swapaxes(1, 2) * (scale * triangles * np.sqrt(3) / 4 / volume)
        mesh = mmgpy.MmgMesh2D(np.ascontiguousarray(points), cells.astype(np.int32))
        mesh.set_field("tensor", np.ascontiguousarray(metric[:, [0, 0, 1], [0, 1, 1]]))
        seconds += timed(mesh.remesh, hgrad=-1, verbose=-1)[1]
        points, cells = mesh.get_vertices(), mesh.get_triangles().astype(int)
        scale *= np.sqrt(triangles / len(cells))
    return points, cells, seconds


def within(seconds: float, work: Callable[..., Any], *arguments: Any) -> Any:
    """Run in a process of its own. Gives None if it fails, crashes or runs out of time."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=lambda: sender.send(work(*arguments)))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()
