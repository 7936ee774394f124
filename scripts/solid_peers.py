"""Other meshers of tetrahedra, with their defaults. Each gives points, cells and seconds."""

import tempfile

import numpy as np
from pages import timed
from peers import Meshed
from solids import Part
from surface_peers import compact, load_into_gmsh, netgen_shape

HXT = 10
GRADED = "0.015 + 0.08 * sqrt(x^2 + y^2 + z^2)"


def gmsh(part: Part, size: float, optimise: bool = False, threads: int = 1, formula: str = "") -> Meshed:
    """By HXT, or by Delaunay with Netgen's optimiser. With a formula, as `graded` has, the size is a factor."""
    import gmsh

    load_into_gmsh(part, size)
    option, model = gmsh.option.setNumber, gmsh.model
    option("General.NumThreads", threads)
    option(*(("Mesh.OptimizeNetgen", 1) if optimise else ("Mesh.Algorithm3D", HXT)))
    if not part.is_cad:
        model.geo.addVolume([model.geo.addSurfaceLoop([tag for _, tag in model.getEntities(2)])])
        model.geo.synchronize()
    if formula or part.name == "graded":
        model.mesh.field.setString(model.mesh.field.add("MathEval", 1), "F", f"{size} * ({formula or GRADED})")
        option("Mesh.MeshSizeMax", 1e22)
        model.mesh.field.setAsBackgroundMesh(1)
        option("Mesh.MeshSizeExtendFromBoundary", 0)
    seconds = timed(model.mesh.generate, 3)[1]
    numbers, coordinates, _ = model.mesh.getNodes()
    points = np.zeros((int(numbers.max()) + 1, 3))
    points[numbers] = coordinates.reshape(-1, 3)
    return compact(points, model.mesh.getElementsByType(4)[1].astype(int).reshape(-1, 4), seconds)


def netgen(part: Part, size: float) -> Meshed:
    from netgen.meshing import MeshingParameters

    settings = MeshingParameters(maxh=size)
    for point in np.random.default_rng(0).random((20_000, 3)) ** 2 if part.name == "graded" else ():
        settings.RestrictH(*point, size * (0.015 + 0.08 * np.linalg.norm(point)))
    with tempfile.TemporaryDirectory() as folder:
        mesh, seconds = timed(netgen_shape(part, folder).GenerateMesh, settings)
    return compact(np.array(mesh.Coordinates()), mesh.Elements3D().NumPy()["nodes"][:, :4].astype(int) - 1, seconds)
