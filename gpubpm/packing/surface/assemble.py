"""From bubbles on a surface to the mesh: on the true faces, named, and checked."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, pair_keys
from ...backends.constants import FIXED, FREE
from ...errors import place, warn
from ...geometry.globe.sphere import COAST
from ...geometry.space.body import Body
from ...geometry.space.edges import curves_on
from ...geometry.space.input_surface import InputSurface
from ...geometry.space.triangles import area_vectors
from ...mesh import Mesh
from ...mesh.mesh import Labels, Origin, unchecked_mesh
from ...mesh.topology import side_nodes
from ..bvh import closest_points
from ..checking import refuse
from ..named_points import name_points
from .surface_mesh import SurfaceMesh
from .true_surface import TrueFaces, TrueSurface

BOUNDARY = "boundary"  # the automatic tag of an open surface's free edges
RIM = 0.02  # sizes
MOST_RETREATS = 30
BLOCK = 1 << 15  # triangles at a time


class SurfaceBubbles(NamedTuple):
    xyz: Array  # (n, 3), normalised
    size: Array  # (n), as are the rest
    hint: Array
    classification: Array


def assemble(body: Body, surface_mesh: SurfaceMesh, for_solid: bool = False) -> Mesh:
    """The surface mesh is used up. For a solid, the needles on a thin layer's rim may turn, as they are made anew."""
    surface = body.surface
    xyz, size, hint, classification, cells, constraints, patch = surface_mesh.taken_apart()
    creases, curve = _creases(cells, constraints, len(surface.group))
    constrained_sides = int((constraints >= 0).sum())
    del constraints
    points = _snapped(body, surface_mesh, SurfaceBubbles(xyz, size, hint, classification), cells, patch)
    upright = cells
    if for_solid:
        is_rim = surface.patch_widths() < RIM * surface_mesh.reference.target.max()
        upright = cells[~is_rim[patch]] if is_rim.any() else cells
    _keep_upright(points, surface_mesh.normalisation.world(xyz), upright, classification != FIXED)
    _check_topology(surface, points, cells, constrained_sides, creases, curve)

    mesh = _named(
        points, cells, size.astype(float) * surface_mesh.normalisation.scale, TrueSurface(body, patch, creases, curve)
    )
    if not for_solid:
        mesh.tags |= {name: creases[np.isin(curve, curves_on(body, each))] for name, each in body.extras.edges.items()}
        name_points(mesh, body)
    free = _free_curves(body)[curve]
    name = COAST if body.sphere else BOUNDARY
    if name not in mesh.tags and free.any():
        mesh.tags[name] = creases[free]
        mesh.labels = Labels(mesh.labels.region_of, mesh.labels.region_names, body.legend.with_automatic([name]))
    return mesh


def snapping_places(body: Body, surface_mesh: SurfaceMesh) -> Array:
    """Of a compact surface mesh's bubbles, in normalised coordinates."""
    bubbles = SurfaceBubbles(*(surface_mesh.fetched(name) for name in SurfaceBubbles._fields))
    return surface_mesh.normalisation.unit(
        _snapped(body, surface_mesh, bubbles, surface_mesh.fetched("cells"), surface_mesh.fetched("patch"))
    )


def _snapped(body: Body, surface_mesh: SurfaceMesh, bubbles: SurfaceBubbles, cells: Array, patch: Array) -> Array:
    """On the true faces, in the user's lengths."""
    surface = body.surface
    xyz, size, hint, classification = bubbles
    owner = classification.copy()
    for corner in cells.T:
        owner[corner] = np.where(classification[corner] == FREE, patch, classification[corner])
    snapped, hint = closest_points(
        surface_mesh.backend, surface_mesh.bvh, xyz, owner, size, np.where(classification == FIXED, -1, hint)
    )
    lost = (hint < 0) & (classification != FIXED)
    if lost.any():  # over a groove, a bubble may lie far from its own small size
        reach = np.full(lost.sum(), surface_mesh.reference.target.max() / surface_mesh.normalisation.scale)
        snapped[lost], hint[lost] = closest_points(
            surface_mesh.backend, surface_mesh.bvh, xyz[lost], owner[lost], reach
        )
    lost = (hint < 0) & (classification != FIXED)
    if lost.any():
        refuse("a node has left the surface", surface_mesh.normalisation.world(xyz[lost.argmax()]))
    points = body.on_true_faces(
        surface_mesh.normalisation.world(snapped), np.r_[surface_mesh.reference.parent, -1][hint]
    )
    corners = np.flatnonzero(classification == FIXED)
    points[corners] = surface.points[surface.corners]  # bubbles keep their order, and normalising costs the last bit
    return points


def faces_of(solid: Mesh) -> Mesh:
    """The surface mesh on the faces of a solid that has just been filled."""
    faces = solid.origin.surface
    sizes = solid.origin.sizes
    assert isinstance(faces, TrueFaces) and sizes is not None
    used, cells = np.unique(faces.triangles, return_inverse=True)
    mesh = _named(solid.points[used], cells.reshape(-1, 3), sizes[used], faces.as_surface(solid.points))
    mesh.report = solid.report
    return mesh


def _named(points: Array, cells: Array, sizes: Array, surface: TrueSurface) -> Mesh:
    body = surface.body
    group = surface.body.surface.group
    origin = Origin(np.zeros((0, 2), int), points[:0], sizes=sizes, surface=surface)
    labels = Labels(body.region_of[group].astype(np.int32)[surface.patch], body.regions, body.legend)
    mesh = unchecked_mesh(points, cells.astype(np.int64), _with_used_regions(labels), origin)
    mesh.tags = {name: mesh.cells[np.isin(group, groups)[surface.patch]] for name, groups in body.tags.items()}
    return mesh


def _creases(cells: Array, constraints: Array, patches: int) -> tuple[Array, Array]:
    """Each edge on a curve, as a side of a triangle, and its curve."""
    sides = np.flatnonzero(constraints.ravel() >= 0)
    edges = side_nodes(cells, sides).astype(np.int64)
    once = np.unique(pair_keys(np.sort(edges, axis=1)), return_index=True)[1]
    return edges[once], constraints.ravel()[sides[once]] // 2 - patches


def _free_curves(body: Body) -> Array:
    constraints = body.surface.constraints
    return np.bincount(constraints[constraints >= 0] // 2) == np.bincount(body.surface.curve)


def _with_used_regions(labels: Labels) -> Labels:
    """A solid that others enclose may have given them all its faces."""
    used = np.bincount(labels.region_of, minlength=len(labels.region_names)) > 0
    names = tuple(name for name, is_used in zip(labels.region_names, used, strict=True) if is_used)
    return Labels((np.cumsum(used, dtype=np.int32) - 1)[labels.region_of], names, labels.legend)


def _keep_upright(points: Array, packed: Array, cells: Array, may_leave: Array) -> None:
    """Where snapping on the true faces turns a triangle over, its nodes go back to where they were packed."""
    moved_back = np.zeros(0, int)
    suspects = cells
    for _ in range(MOST_RETREATS):
        turned = np.concatenate([cells[:0], *_turned_over(points, packed, suspects)])
        if not len(turned):
            break
        nodes = np.setdiff1d(turned[may_leave[turned]], moved_back)
        if not len(nodes):
            break
        points[nodes] = packed[nodes]
        moved_back = np.r_[moved_back, nodes]
        suspects = cells[np.isin(cells, turned).any(axis=1)]
    if len(turned):
        refuse("a triangle is flat or turned over", points[turned[0]].mean(axis=0))
    if len(moved_back):
        where = place(points[moved_back[0]])
        warn(f"{len(moved_back):,} nodes lie a little off their faces so that no triangle turns over, as at {where}")


def _turned_over(points: Array, packed: Array, cells: Array) -> Iterator[Array]:
    for start in range(0, len(cells), BLOCK):
        block = cells[start : start + BLOCK]
        yield block[~(dot(area_vectors(points, block), area_vectors(packed, block)) > 0)]


def _check_topology(
    surface: InputSurface, points: Array, cells: Array, constrained_sides: int, creases: Array, curve: Array
) -> None:
    """Each curve is there, and the Euler characteristic is the input's. An edge that is no crease has two sides."""
    missing = np.setdiff1d(surface.curve, curve)
    if len(missing):
        refuse("a crease is missing", surface.points[surface.creases[surface.curve == missing[0]][0]].mean(axis=0))
    ours = len(points) - (3 * len(cells) - constrained_sides) / 2 - len(creases) + len(cells)
    edges = (surface.constraints < 0).sum() / 2 + len(surface.creases)
    if ours != len(np.unique(surface.triangles)) - edges + len(surface.triangles):
        refuse("its genus is not the input's", points.mean(axis=0))
