"""From the awake bubbles and the sleeping crystals to the mesh: numbered, named, and checked."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.bundles import DeviceArray
from ...backends.constants import FIXED
from ...backends.hashing import face_marks
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ...geometry.space.tetrahedra import face_nodes, signed_volumes, triangle_keys
from ...geometry.space.triangles import cone_volumes
from ...mesh import Mesh
from ...mesh.mesh import Labels, Origin, unchecked_mesh
from ..checking import CELLS_PER_LANE, MOST_LANES, ROUNDING, refuse
from ..surface.assemble import BOUNDARY
from ..surface.trees import crossing, tree_of
from ..surface.true_surface import TrueFaces
from .bulk import Bulk
from .crystals import DEEP, Crystals
from .deviations import volumes_and_areas, warn_of_deviations, warn_of_flat_cells
from .finishing import PLAIN
from .pinches import Tetrahedra, pinched_edges, unpinched

SUSPECT = 4.0  # a plain energy: a cell with a dihedral angle under 10 degrees has more than twice that
ON_CORNER = 1e-14  # in the frame: a few roundings

OnBackend = tuple[DeviceArray, DeviceArray, DeviceArray]  # points, cells and regions


def assemble(body: Body, bulk: Bulk, crystals: Crystals, deep_sizes: Array) -> Mesh:
    """The bulk is used up."""
    backend, frame = bulk.backend, Frame.of(body.sheet.points)
    bulk.rate(PLAIN)
    suspects = np.flatnonzero(bulk.fetched("energy") > SUSPECT)
    xyz, size, _, track, awake, walls, region = bulk.taken_apart()
    triangles, patch = wall_triangles(body, awake, walls, region)
    check_not_crossed(backend, frame, xyz, triangles)
    world = in_world(body, xyz, track)
    warn_of_flat_cells(world, awake, walls, suspects)
    if len(edges := pinched_edges(triangles[body.sides[patch, 1] < 0])):
        world, source, awake, walls, region = unpinched(
            Tetrahedra(world, np.arange(len(world)), awake, walls, region), edges
        )
        size, track = size[source], track[source]
        triangles, patch = wall_triangles(body, awake, walls, region)
    del walls
    made = with_sleepers(backend, frame, world, awake, region, crystals)
    del awake, region

    faces = TrueFaces(body, patch, triangles, track[np.unique(triangles)])
    mesh = mesh_of(backend, made, np.r_[size, deep_sizes].astype(float) * frame.scale, faces)
    check_filled(backend, mesh, made, triangles, body.sides[patch])
    warn_of_deviations(body, volumes_and_areas(body, mesh.points, triangles, patch))
    return mesh


def in_world(body: Body, xyz: Array, track: Array) -> Array:
    """The frame costs the last bit, so corners take their places from the input."""
    from scipy.spatial import cKDTree

    frame, corners = Frame.of(body.sheet.points), body.sheet.points[body.sheet.corners]
    world = frame.world(xyz)
    fixed = np.flatnonzero(track == FIXED)
    distance, corner = cKDTree(frame.unit(corners)).query(xyz[fixed])
    world[fixed[distance < ON_CORNER]] = corners[corner[distance < ON_CORNER]]
    return world


def wall_triangles(body: Body, cells: Array, walls: Array, region: Array) -> tuple[Array, Array]:
    """Each as the cell behind it has it, and its patch."""
    faces = np.flatnonzero(walls.ravel() >= 0)
    patch = walls.ravel()[faces]
    is_behind = region[faces // 4] == body.sides[patch, 0]
    return face_nodes(cells, faces[is_behind]).astype(np.int64), patch[is_behind]


def check_not_crossed(backend: Backend, frame: Frame, xyz: Array, triangles: Array) -> None:
    if len(triangles) and len(found := crossing(backend, tree_of(backend, xyz, triangles, np.zeros(len(triangles))))):
        refuse("two faces cross", frame.world(xyz[triangles[found[0]]].mean(axis=0)))


def mesh_of(backend: Backend, made: OnBackend, sizes: Array, faces: TrueFaces) -> Mesh:
    """With the body's tags on the faces."""
    body, sheet = faces.body, faces.body.sheet
    points, cells, regions = (backend.download(array, copy=False) for array in made)
    origin = Origin(np.zeros((0, 2), int), points[:0], sizes=sizes, surface=faces)
    mesh = unchecked_mesh(points, cells, Labels(regions, body.regions, body.legend), origin)
    mesh.tags = {name: faces.triangles[np.isin(sheet.group, groups)[faces.patch]] for name, groups in body.tags.items()}
    is_bare = (body.sides[:, 1] < 0) & ~np.isin(sheet.group, np.concatenate([sheet.group[:0], *body.tags.values()]))
    if BOUNDARY not in mesh.tags and is_bare.any():
        mesh.tags[BOUNDARY] = faces.triangles[is_bare[faces.patch]]
        mesh.labels = replace(mesh.labels, legend=body.legend.with_automatic([BOUNDARY]))
    return mesh


def with_sleepers(
    backend: Backend, frame: Frame, world: Array, awake: Array, region: Array, crystals: Crystals
) -> OnBackend:
    sleeping, deep = crystals.sleeping_cells(backend), np.flatnonzero(crystals.depths == DEEP)
    node, cell = len(world), len(awake)
    points = backend.empty((node + len(deep), 3), np.float64)
    cells = backend.empty((cell + sleeping.size, 4), np.int64)
    regions = backend.empty(cell + sleeping.size, np.int32)
    points[:node] = backend.share(world, np.float64)
    backend.kernels.widen(awake.size, values=backend.share(awake, np.int32), wide=cells)
    regions[:cell] = backend.share(region, np.int32)
    crystals.in_world(frame).places(backend, deep, points[node:])
    crystals.write_cells(backend, sleeping, node, cells[cell:], regions[cell:])
    return points, cells, regions


def check_filled(backend: Backend, mesh: Mesh, made: OnBackend, triangles: Array, sides: Array) -> None:
    """If all cells are positive, and their faces cancel but for the hull's, they fill it."""
    count, weights = len(mesh.cells), np.sqrt(2.0 + np.arange(len(mesh.labels.region_names)))
    lanes = min(1 + count // CELLS_PER_LANE, MOST_LANES)
    findings = backend.empty((lanes, 3), np.float64)
    backend.kernels.check_tetrahedra(
        lanes, points=made[0], mesh_cells=made[1], regions=made[2], weights=backend.share(weights, np.float64),
        count=count, lanes=lanes, findings=findings,
    )  # fmt: skip
    (flat, marks, volume), points = backend.download(findings).sum(axis=0), mesh.points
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
