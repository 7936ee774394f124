"""The Voronoi cells of a mesh of triangles."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, components, cross, cross_product, dot, norm, ragged
from ..errors import InputError, place, warn
from ..geometry.globe.sphere import CULLED, Sphere
from ..geometry.globe.spherical import excesses
from ..geometry.space.triangles import following, preceding, unit
from ..hints import PathLike
from .fans import Fans, fans_of, opposite_sides
from .mesh import Mesh, sphere_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROUNDING = 1e-7  # of a triangle's size: vertices that lie nearer are one


@dataclass(frozen=True, repr=False)
class Voronoi:
    """A cell for each node, in their order. A node on a border between regions has one on each side.

    vertices: (v, d). nodes: (n), the mesh's node at each cell's centre.
    ring_vertices, ring_starts: the cells' vertices laid end to end, counter-clockwise; and (n + 1) places in those.
    """

    mesh: Mesh
    vertices: Array
    nodes: Array
    ring_vertices: Array
    ring_starts: Array
    areas: Array
    region_of: Array

    @property
    def centres(self) -> Array:
        """(n, d)."""
        return self.mesh.points[self.nodes]

    @cached_property
    def cells(self) -> list[Array]:
        """Each one's ring of vertices, counter-clockwise. The first is not repeated."""
        return np.split(self.ring_vertices, self.ring_starts[1:-1])

    @property
    def regions(self) -> dict[str, Array]:
        """Each region's cells, by name."""
        return {name: np.flatnonzero(self.region_of == k) for k, name in enumerate(self.mesh.labels.region_names)}

    @property
    def tags(self) -> dict[str, Array]:
        """For each tag and named point of the mesh: the cells whose centres lie on it."""
        named = {name: nodes for name, nodes in self.mesh.point_tags.items() if name != CULLED} | self.mesh.tags
        return {name: np.flatnonzero(np.isin(self.nodes, nodes)) for name, nodes in named.items()}

    def write(self, path: PathLike, *, format: str | None = None) -> None:
        """.disv, .nc, .vtu, .gpkg or a picture. On a globe .nc is for MPAS, unless `format` is "ugrid"."""
        from ..writing import write_voronoi

        write_voronoi(self, path, format)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the cells by their counts of sides. Returns the matplotlib figure, and saves it if given a path."""
        from ..plot import plot_voronoi

        return plot_voronoi(self, path)

    def __repr__(self) -> str:
        return f"<Voronoi: {len(self.nodes):,} cells, {(np.diff(self.ring_starts) == 6).mean():.1%} with six sides>"


def voronoi_of(mesh: Mesh) -> Voronoi:
    if mesh.is_solid:
        raise InputError("only triangles have Voronoi cells here; for OpenFOAM, write a solid with dual=True")
    sphere = sphere_of(mesh)
    opposite = opposite_sides(mesh)
    fans = fans_of(mesh.cells, opposite, mesh.point_tags.get(CULLED) if sphere else None)
    centres = _circumcentres(mesh, opposite, sphere)
    places, rings, counts = _rings(mesh, fans, centres, sphere)
    used, rings = np.unique(rings, return_inverse=True)
    starts = np.r_[0, np.cumsum(counts)]
    areas = _areas(mesh, fans, centres, places[used][rings], starts, sphere)
    region_of = mesh.labels.region_of[fans.corners[fans.starts[:-1]] // 3]
    return Voronoi(mesh, places[used], fans.nodes, rings, starts, areas, region_of)


def circumcentre_weights(corners: Array) -> Array:
    """(m, 3) barycentric coordinates, for (m, 3, d) triangles."""
    facing = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
    squares = dot(facing, facing)
    weights = squares * (squares.sum(axis=1, keepdims=True) - 2 * squares)
    return weights / weights.sum(axis=1, keepdims=True)


def _circumcentres(mesh: Mesh, opposite: Array, sphere: Sphere | None) -> Array:
    """One that lies beyond a border, or out of order with its neighbour's, goes to the middle of the longest side."""
    corners = mesh.points[mesh.cells]
    weights = circumcentre_weights(corners)
    obtuse = np.flatnonzero(weights.min(axis=1) < 0)
    blunt = 3 * obtuse + weights[obtuse].argmin(axis=1)
    across = opposite[following(blunt)]
    far = preceding(np.maximum(across, 0))
    angles = [_cotangents(mesh, each) for each in (blunt, far)]
    is_sound = (across >= 0) & (angles[0] + angles[1] > 0) & (weights[across // 3].min(axis=1) >= 0)
    is_moved = ~is_sound & (angles[0] < -ROUNDING)
    weights[obtuse[~is_sound]] = (np.arange(3) != blunt[~is_sound, None] % 3) / 2
    if is_moved.any():
        where = place(corners[obtuse[is_moved][0]].mean(axis=0))
        warn(
            f"{is_moved.sum():,} obtuse triangles have their circumcentres outside, so the cells there are cut off "
            f"at the middles of their longest sides, as at {where}"
        )
    centres = corners[:, 0] + np.einsum("mk,mkd->md", weights, corners - corners[:, :1])
    return centres if sphere is None else sphere.radius * unit(centres)


def _seen_from(mesh: Mesh, corners: Array) -> Array:
    """(3, k, d): the places of these corners' nodes, of those ahead in their triangles, and of those behind."""
    return mesh.points[mesh.cells.ravel()[np.stack([corners, following(corners), preceding(corners)])]]


def _cotangents(mesh: Mesh, corners: Array) -> Array:
    own, ahead, behind = _seen_from(mesh, corners)
    inner = dot(ahead - own, behind - own)
    return inner / np.sqrt(np.maximum((norm(ahead - own) * norm(behind - own)) ** 2 - inner**2, 1e-300))


def _rings(mesh: Mesh, fans: Fans, centres: Array, sphere: Sphere | None) -> tuple[Array, Array, Array]:
    """Places, the rings of them end to end, and each ring's count. An open fan adds its node and two sides' middles."""
    opened = np.flatnonzero(fans.is_open)
    first = fans.corners[fans.starts[opened]]
    last = preceding(fans.corners[fans.starts[opened + 1] - 1])
    edges, edge_of = np.unique(mesh.topology.of_cell.ravel()[np.c_[last, first]], return_inverse=True)
    nodes, node_of = np.unique(fans.nodes[opened], return_inverse=True)
    middles = mesh.points[mesh.topology.nodes[edges]].mean(axis=1)
    places = np.r_[centres, middles if sphere is None else sphere.radius * unit(middles), mesh.points[nodes]]
    edge_of = len(centres) + edge_of.reshape(-1, 2)
    added = np.c_[edge_of[:, 0], len(centres) + len(edges) + node_of, edge_of[:, 1]]
    rings = np.insert(fans.corners // 3, np.repeat(fans.starts[opened + 1], 3), added.ravel())
    owner, _ = ragged(np.diff(fans.starts) + 3 * fans.is_open)

    # Right triangles make vertices coincide.
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    ahead = rings[_next_in_rings(np.r_[starts, len(rings)])]
    is_short = norm(places[rings] - places[ahead]) < ROUNDING * norm(places[rings] - mesh.points[fans.nodes[owner]])
    if is_short.any():
        group = components(len(places), rings[is_short], ahead[is_short])
        rings = np.unique(group, return_index=True)[1][group[rings]]
    return places, rings[~is_short], np.bincount(owner[~is_short], minlength=len(fans.nodes))


def _next_in_rings(starts: Array) -> Array:
    places = np.arange(1, starts[-1] + 1)
    places[starts[1:] - 1] = starts[:-1]
    return places


def _areas(mesh: Mesh, fans: Fans, centres: Array, places: Array, starts: Array, sphere: Sphere | None) -> Array:
    """places: of the rings, end to end. On a surface that is no sphere, a cell lies on the triangles."""
    if mesh.is_surface and sphere is None:
        own, ahead, behind = _seen_from(mesh, fans.corners)
        normals = unit(cross_product(ahead - own, behind - own))
        kites = dot(cross_product(ahead - behind, centres[fans.corners // 3] - own), normals) / 4
        return np.add.reduceat(kites, fans.starts[:-1])
    own = np.repeat(mesh.points[fans.nodes], np.diff(starts), axis=0)
    ahead = places[_next_in_rings(starts)]
    if sphere is None:
        return np.add.reduceat(cross(places - own, ahead - own), starts[:-1]) / 2
    return sphere.radius**2 * np.add.reduceat(excesses(*map(unit, (own, places, ahead))), starts[:-1])
