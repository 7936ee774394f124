"""Other meshers on surfaces, each with its defaults on one thread. Each gives points, cells and seconds."""

import tempfile
from typing import Any

import numpy as np
from pages import timed
from peers import Meshed
from solids import FILES, WAKE_BOX, Part, triangles_of

SMOOTH = ("koala", "hand")  # scans, whose creases are switched off where that can be done


def _stl(part: Part, folder: str) -> str:
    import meshio

    points, cells = triangles_of(part.solid())
    meshio.write_points_cells(f"{folder}/part.stl", points, [("triangle", cells)], binary=True)
    return f"{folder}/part.stl"


def compact(points: np.ndarray, cells: np.ndarray, seconds: float) -> Meshed:
    used, numbers = np.unique(cells, return_inverse=True)
    return points[used], numbers.reshape(cells.shape), seconds


def load_into_gmsh(part: Part, size: float) -> None:
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    occ, mesh = gmsh.model.occ, gmsh.model.mesh
    if part.name in ("sphere", "ball"):
        occ.addSphere(0, 0, 0, 1)
    elif part.name in ("cube", "graded"):
        occ.addBox(0, 0, 0, 1, 1, 1)
    elif part.name == "wake":
        low, high = np.array(WAKE_BOX)
        occ.cut([(3, occ.addBox(*low, *(high - low)))], [(3, occ.addSphere(0, 0, 0, 1))])
    elif not part.is_cad:
        with tempfile.TemporaryDirectory() as folder:
            gmsh.merge(_stl(part, folder))
        mesh.classifySurfaces(np.radians(180 if part.name in SMOOTH else 40), True, True, np.radians(40))
        mesh.createGeometry()
    elif len(occ.importShapes(str(part.path))) > 1:
        occ.removeAllDuplicates()
    occ.synchronize()


def gmsh(part: Part, size: float) -> Meshed:
    import gmsh

    load_into_gmsh(part, size)
    mesh = gmsh.model.mesh
    seconds = timed(mesh.generate, 2)[1]
    numbers, coordinates, _ = mesh.getNodes()
    points = np.zeros((int(numbers.max()) + 1, 3))
    points[numbers] = coordinates.reshape(-1, 3)
    return compact(points, mesh.getElementsByType(2)[1].astype(int).reshape(-1, 3), seconds)


def netgen_shape(part: Part, folder: str) -> Any:
    from netgen import occ, stl

    if part.name not in FILES:
        return occ.OCCGeometry(
            occ.Sphere((0, 0, 0), 1) if part.name in ("sphere", "ball") else occ.Box((0, 0, 0), (1, 1, 1))
        )
    if not part.is_cad:
        return stl.STLGeometry(_stl(part, folder))
    solids = occ.OCCGeometry(str(part.path)).shape.solids
    return occ.OCCGeometry(occ.Glue(list(solids)) if len(solids) > 1 else solids[0])


def netgen(part: Part, size: float) -> Meshed:
    from netgen.meshing import MeshingStep

    with tempfile.TemporaryDirectory() as folder:
        shape = netgen_shape(part, folder)
    mesh, seconds = timed(shape.GenerateMesh, maxh=size, perfstepsend=MeshingStep.MESHSURFACE)
    return compact(np.array(mesh.Coordinates()), mesh.Elements2D().NumPy()["nodes"][:, :3].astype(int) - 1, seconds)


def mmgs(part: Part, size: float) -> Meshed:
    """It reads no CAD, so it gets our fine triangles of that."""
    import mmgpy

    points, cells = triangles_of(part.solid())
    mesh = mmgpy.MmgMeshS(np.ascontiguousarray(points), cells.astype(np.int32))
    creases = {"angle": 0} if part.name in SMOOTH else {}
    seconds = timed(mesh.remesh, hsiz=size, hausd=0.1 * size, verbose=-1, **creases)[1]
    return compact(mesh.get_vertices(), mesh.get_triangles().astype(int), seconds)
