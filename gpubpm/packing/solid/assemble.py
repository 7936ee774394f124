"""From the active bubbles and the implicit crystals to the mesh: numbered, named, and checked."""

from dataclasses import replace
from typing import cast

import numpy as np

from ... import tensors
from ...arrays import Array, dot
from ...backends import Backend
from ...backends.bundles import DeviceArray
from ...backends.hashing import face_marks
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.tetrahedra import face_nodes, signed_volumes, triangle_keys
from ...geometry.space.triangles import area_vectors, cone_volumes
from ...mesh import Mesh
from ...mesh.mesh import Labels, Origin, unchecked_mesh
from ..bvh import crossing_centres
from ..checking import ROUNDING, lanes_for, refuse
from ..surface.assemble import BOUNDARY
from ..surface.true_surface import TrueFaces
from .boundary_mesh import in_world
from .completing import completed, tagged_patches
from .crystals import CORE, Crystals
from .deviations import volumes_and_areas, warn_of_deviations, warn_of_flat_cells, warn_of_misfits
from .facing import TrueBody
from .finishing import PLAIN
from .layers.gluing import with_layers_glued
from .layers.stacks import WallLayers
from .pinches import Tetrahedra, pinched_edges, unpinched
from .volume_mesh import VolumeMesh

SUSPECT = 4.0  # a plain energy: a cell with a dihedral angle under 10 degrees has more than twice that

OnBackend = tuple[DeviceArray, DeviceArray, DeviceArray]  # points, cells and regions


def assemble(
    body: Body, volume_mesh: VolumeMesh, crystals: Crystals, deep_sizes: Array, layers: WallLayers | None
) -> Mesh:
    """The volume mesh is used up."""
    backend = volume_mesh.backend
    normalisation = Normalisation.of(body.surface.points)
    volume_mesh.rate(PLAIN)
    suspects = np.flatnonzero(volume_mesh.fetched("energy") > SUSPECT)
    xyz, size, _, classification, *frames, active, constraints, region = volume_mesh.taken_apart()
    size = _ellipsoids(size, frames[0]) if frames else size
    triangles, patch = constrained_triangles(body, active, constraints, region)
    triangles, patch = _each_once(backend, body, xyz, triangles, patch)
    check_not_crossed(backend, normalisation, xyz, triangles)
    world = in_world(body, xyz, classification)
    if frames:
        warn_of_misfits(world, active[suspects], normalisation.scale * size)
    else:
        warn_of_flat_cells(world, active, constraints, suspects)
    edges = pinched_edges(triangles[body.sides[patch, 1] < 0])
    if len(edges):
        world, source, active, constraints, region = unpinched(
            Tetrahedra(world, np.arange(len(world)), active, constraints, region), edges
        )
        size = size[source]
        classification = classification[source]
        triangles, patch = constrained_triangles(body, active, constraints, region)
        triangles, patch = _each_once(backend, body, normalisation.unit(world), triangles, patch)
    del constraints
    made = with_implicit_nodes(backend, normalisation, world, active, region, crystals)
    del active, region

    faces = TrueFaces(body, patch, triangles, classification[np.unique(triangles)])
    mesh = mesh_of(
        backend, made, (size if frames else np.r_[size, deep_sizes].astype(float)) * normalisation.scale, faces
    )
    check_filled(backend, mesh, made, triangles, body.sides[patch])
    if layers is not None:
        del made
        mesh = with_layers_glued(backend, mesh, layers)
        faces = cast(TrueFaces, mesh.origin.surface)
        _add_tags(mesh, faces)
    warn_of_deviations(body, volumes_and_areas(body, mesh.points, faces.triangles, faces.patch))
    return completed(mesh)


def _ellipsoids(sizes: Array, frames: Array) -> Array:
    """(n, 6): metric^(-1/2). The singular values keep digits that the metric's eigenvalues would lose."""
    factors = np.triu(tensors.as_matrices(frames.astype(float)))
    _, values, axes = np.linalg.svd(factors)
    return tensors.from_matrices(axes.swapaxes(1, 2) * (sizes[:, None] / values)[:, None] @ axes)


def constrained_triangles(body: Body, cells: Array, constraints: Array, region: Array) -> tuple[Array, Array]:
    """(t, 3) triangles, each as the cell behind it has it, and their patches. cells, constraints: (m, 4)."""
    faces = np.flatnonzero(constraints.ravel() >= 0)
    patch = constraints.ravel()[faces]
    is_behind = region[faces // 4] == body.sides[patch, 0]
    return face_nodes(cells, faces[is_behind]).astype(np.int64), patch[is_behind]


def _each_once(backend: Backend, body: Body, xyz: Array, triangles: Array, patch: Array) -> tuple[Array, Array]:
    """An embedded face has its region on both sides. Of each two triangles there, the one that faces its way stays."""
    rows = np.flatnonzero(body.sides[patch, 0] == body.sides[patch, 1])
    if not len(rows):
        return triangles, patch
    normals = TrueBody(backend, body).normals(xyz[triangles[rows]].mean(axis=1), patch[rows])
    rows = rows[np.argsort(-dot(normals, area_vectors(xyz, triangles[rows])), kind="stable")]
    twins = np.delete(rows, np.unique(triangle_keys(triangles[rows]), return_index=True)[1])
    return np.delete(triangles, twins, axis=0), np.delete(patch, twins)


def check_not_crossed(backend: Backend, normalisation: Normalisation, xyz: Array, triangles: Array) -> None:
    centres = crossing_centres(backend, xyz, triangles)
    if len(centres):
        refuse("two faces cross", normalisation.world(centres[0]))


def mesh_of(backend: Backend, made: OnBackend, sizes: Array, faces: TrueFaces) -> Mesh:
    """With the body's tags on the faces."""
    body = faces.body
    points, cells, regions = (backend.download(array, copy=False) for array in made)
    origin = Origin(np.zeros((0, 2), int), points[:0], sizes=sizes, surface=faces)
    mesh = unchecked_mesh(points, cells, Labels(regions, body.regions, body.legend), origin)
    _add_tags(mesh, faces)
    return mesh


def _add_tags(mesh: Mesh, faces: TrueFaces) -> None:
    body = faces.body
    mesh.tags = {name: faces.triangles[is_held[faces.patch]] for name, is_held in tagged_patches(body).items()}
    if BOUNDARY in mesh.tags.keys() - body.tags.keys():
        mesh.labels = replace(mesh.labels, legend=body.legend.with_automatic([BOUNDARY]))


def with_implicit_nodes(
    backend: Backend, normalisation: Normalisation, world: Array, active: Array, region: Array, crystals: Crystals
) -> OnBackend:
    """The mesh's arrays: (n, 3) points, (m, 4) active cells and their regions, and after them the crystals' own."""
    implicit = crystals.implicit_cells(backend)
    deep = np.flatnonzero(crystals.depths == CORE)
    node = len(world)
    cell = len(active)
    points = backend.empty((node + len(deep), 3), np.float64)
    cells = backend.empty((cell + implicit.size, 4), np.int64)
    regions = backend.empty(cell + implicit.size, np.int32)
    points[:node] = backend.share(world, np.float64)
    backend.kernels.widen(active.size, values=backend.share(active, np.int32), wide=cells)
    regions[:cell] = backend.share(region, np.int32)
    crystals.in_world(normalisation).places(backend, deep, points[node:])
    crystals.write_cells(backend, implicit, node, cells[cell:], regions[cell:])
    return points, cells, regions


def check_filled(backend: Backend, mesh: Mesh, made: OnBackend, triangles: Array, sides: Array) -> None:
    """If all cells are positive, and their faces cancel but for the (t, 3) triangles, they fill those.

    sides: (t, 2), the regions behind and before each.
    """
    count = len(mesh.cells)
    weights = np.sqrt(2.0 + np.arange(len(mesh.labels.region_names)))
    lanes = lanes_for(count)
    findings = backend.empty((lanes, 3), np.float64)
    backend.kernels.check_tetrahedra(
        lanes, points=made[0], mesh_cells=made[1], regions=made[2], weights=backend.share(weights, np.float64),
        count=count, lanes=lanes, findings=findings,
    )  # fmt: skip
    flat, marks, volume = backend.download(findings).sum(axis=0)
    points = mesh.points
    if flat:
        refuse(
            "a cell is flat or turned over",
            points[mesh.cells[signed_volumes(points, mesh.cells).argmin()]].mean(axis=0),
        )
    swept = cone_volumes(points, triangles, points[triangles[0, 0]]) * (np.r_[weights, 0][sides] @ (1, -1))
    if (
        int(marks) % 2**32 != face_marks(triangles[sides[:, 1] < 0])
        or not abs(volume - swept.sum()) <= ROUNDING * np.abs(swept).sum()
    ):
        bare = mesh.topology.boundary
        stray = ~np.isin(triangle_keys(bare), triangle_keys(triangles))
        refuse("the cells do not fill the solid", points[bare[stray.argmax()]].mean(axis=0))
