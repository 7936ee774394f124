"""From bubbles on a surface to the mesh: on the true faces, named, and checked."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, pair_keys
from ...backends.constants import FIXED, FREE
from ...errors import place, warn
from ...geometry.space.body import Body
from ...geometry.space.sheet import Sheet
from ...geometry.space.triangles import area_vectors
from ...mesh import Mesh
from ...mesh.mesh import Labels, Origin, unchecked_mesh
from ...mesh.topology import side_nodes
from ..checking import refuse
from .skin import Skin
from .trees import feet
from .true_surface import TrueFaces, TrueSurface

BOUNDARY = "boundary"  # the automatic tag of an open surface's free edges
RIM = 0.02  # sizes
MOST_RETREATS = 30
BLOCK = 1 << 15  # triangles at a time


class Bubbles(NamedTuple):
    xyz: Array
    size: Array
    home: Array
    track: Array


def assemble(body: Body, skin: Skin, for_solid: bool = False) -> Mesh:
    """The skin is used up. For a solid, the needles on a thin layer's rim may turn, as they are made anew."""
    sheet = body.sheet
    xyz, size, home, track, cells, walls, patch = skin.taken_apart()
    creases, curve = _creases(cells, walls, len(sheet.group))
    wall_sides = int((walls >= 0).sum())
    del walls
    points = _landed(body, skin, Bubbles(xyz, size, home, track), cells, patch)
    is_rim = sheet.patch_widths() < RIM * skin.guide.wanted.max() * for_solid
    _keep_upright(points, skin.frame.world(xyz), cells[~is_rim[patch]] if is_rim.any() else cells, track != FIXED)
    _check_topology(sheet, points, cells, wall_sides, creases, curve)

    mesh = _named(points, cells, size.astype(float) * skin.frame.scale, TrueSurface(body, patch, creases, curve))
    if BOUNDARY not in mesh.tags and (free := _free_curves(body)[curve]).any():
        mesh.tags[BOUNDARY] = creases[free]
        mesh.labels = Labels(mesh.labels.region_of, mesh.labels.region_names, body.legend.with_automatic([BOUNDARY]))
    return mesh


def landing_places(body: Body, skin: Skin) -> Array:
    """Of a compact skin's bubbles, in the frame."""
    bubbles = Bubbles(*(skin.fetched(name) for name in Bubbles._fields))
    return skin.frame.unit(_landed(body, skin, bubbles, skin.fetched("cells"), skin.fetched("patch")))


def _landed(body: Body, skin: Skin, bubbles: Bubbles, cells: Array, patch: Array) -> Array:
    """On the true faces, in the user's lengths."""
    sheet = body.sheet
    xyz, size, home, track = bubbles
    owner = track.copy()
    for corner in cells.T:
        owner[corner] = np.where(track[corner] == FREE, patch, track[corner])
    landed, home = feet(skin.backend, skin.tree, xyz, owner, size, np.where(track == FIXED, -1, home))
    if (lost := (home < 0) & (track != FIXED)).any():  # over a groove, a bubble may lie far from its own small size
        reach = np.full(lost.sum(), skin.guide.wanted.max() / skin.frame.scale)
        landed[lost], home[lost] = feet(skin.backend, skin.tree, xyz[lost], owner[lost], reach)
    if (lost := (home < 0) & (track != FIXED)).any():
        refuse("a node has left the surface", skin.frame.world(xyz[lost.argmax()]))
    points = body.on_true_faces(skin.frame.world(landed), np.r_[skin.guide.parent, -1][home])
    corners = np.flatnonzero(track == FIXED)
    points[corners] = sheet.points[sheet.corners]  # bubbles keep their order, and the frame costs the last bit
    return points


def faces_of(solid: Mesh) -> Mesh:
    """The surface mesh on the faces of a solid that has just been filled."""
    faces, sizes = solid.origin.surface, solid.origin.sizes
    assert isinstance(faces, TrueFaces) and sizes is not None
    used, cells = np.unique(faces.triangles, return_inverse=True)
    mesh = _named(solid.points[used], cells.reshape(-1, 3), sizes[used], faces.as_surface(solid.points))
    mesh.report = solid.report
    return mesh


def _named(points: Array, cells: Array, sizes: Array, surface: TrueSurface) -> Mesh:
    body, group = surface.body, surface.body.sheet.group
    origin = Origin(np.zeros((0, 2), int), points[:0], sizes=sizes, surface=surface)
    labels = Labels(body.region_of[group].astype(np.int32)[surface.patch], body.regions, body.legend)
    mesh = unchecked_mesh(points, cells.astype(np.int64), _with_used_regions(labels), origin)
    mesh.tags = {name: mesh.cells[np.isin(group, groups)[surface.patch]] for name, groups in body.tags.items()}
    return mesh


def _creases(cells: Array, walls: Array, patches: int) -> tuple[Array, Array]:
    """Each edge on a curve, as a side of a triangle, and its curve."""
    sides = np.flatnonzero(walls.ravel() >= 0)
    edges = side_nodes(cells, sides).astype(np.int64)
    once = np.unique(pair_keys(np.sort(edges, axis=1)), return_index=True)[1]
    return edges[once], walls.ravel()[sides[once]] // 2 - patches


def _free_curves(body: Body) -> Array:
    walls = body.sheet.walls
    return np.bincount(walls[walls >= 0] // 2) == np.bincount(body.sheet.curve)


def _with_used_regions(labels: Labels) -> Labels:
    """A solid that others enclose may have given them all its faces."""
    used = np.bincount(labels.region_of, minlength=len(labels.region_names)) > 0
    names = tuple(name for name, is_used in zip(labels.region_names, used, strict=True) if is_used)
    return Labels((np.cumsum(used, dtype=np.int32) - 1)[labels.region_of], names, labels.legend)


def _keep_upright(points: Array, packed: Array, cells: Array, may_leave: Array) -> None:
    """Where landing on the true faces turns a triangle over, its nodes go back to where they were packed."""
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


def _check_topology(sheet: Sheet, points: Array, cells: Array, wall_sides: int, creases: Array, curve: Array) -> None:
    """Each curve is there, and the Euler characteristic is the input's. An edge that is no crease has two sides."""
    if len(missing := np.setdiff1d(sheet.curve, curve)):
        refuse("a crease is missing", sheet.points[sheet.creases[sheet.curve == missing[0]][0]].mean(axis=0))
    ours = len(points) - (3 * len(cells) - wall_sides) / 2 - len(creases) + len(cells)
    edges = (sheet.walls < 0).sum() / 2 + len(sheet.creases)
    if ours != len(np.unique(sheet.triangles)) - edges + len(sheet.triangles):
        refuse("its genus is not the input's", points.mean(axis=0))
