"""The faces that get layers: what is asked of each node, and how its stack may move where the wall ends."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ....arrays import Array, dot, edge_keys, norm, sides_of
from ....backends import Backend, bundles
from ....backends.constants import FIXED
from ....errors import InputError, held_by, listing
from ....geometry.normalisation import Normalisation
from ....geometry.space.body import Body
from ....geometry.space.triangles import EdgeAdjacency, area_vectors, unit
from ....mesh.periodic import Ties, ties
from ....sizing.layers import MAX_LAYERS, Layers, heights
from ..boundary_mesh import BoundaryMesh
from ..held_faces import mean_edge_lengths

LAST_HEIGHT = 0.8  # of the width: the cells of the core are about so high
THINNEST = 1000  # a first height, in rounding steps of the coordinates
STEEPEST_SIDE = 0.8  # the cosine between a wall's normal and a face's, over which its layers do not slide on that face
LEAST_FLATNESS = 0.35  # the cosine between a face's normals and their mean: under it, the face has no chart
FLAT = 1e-9
MAX_POWER = 400  # of a growth, so that it stays finite


class Wall:
    """Arrays have a row for each node of the boundary mesh, in normalised coordinates."""

    def __init__(self, body: Body, boundary: BoundaryMesh, layers: Sequence[Layers]) -> None:
        self.body = body
        self.boundary = boundary
        self.normalisation = Normalisation.of(body.surface.points)
        self.layers = layers
        self.patches = body.patches_of(*(each.tag for each in layers))
        self.is_layered = np.isin(boundary.patch, self.patches)  # of the boundary's triangles
        self.triangles = boundary.triangles[self.is_layered, ::-1]  # which face the cells
        count = len(boundary.xyz)
        self.is_on = np.bincount(self.triangles.ravel(), minlength=count) > 0
        self.widths = mean_edge_lengths(boundary.xyz, self.triangles)
        self._take_up(layers)
        self.across = np.zeros((count, 3))
        self.along = np.zeros((count, 3))
        self.guide = np.full(count, -1)  # the patch or the curve that a stack slides on
        self.is_pinned = ~self.is_on
        self._meet_sides()

    def triangles_of(self, tag: str) -> Array:
        return self.boundary.triangles[np.isin(self.boundary.patch, self.body.patches_of(tag))]

    def _take_up(self, layers: Sequence[Layers]) -> None:
        """Where tags meet, the thinner layers go on."""
        count = len(self.is_on)
        self.firsts = np.ones(count)
        self.growths = np.ones(count)
        self.most = np.zeros(count, int)
        self.has_count = np.zeros(count, bool)  # where the count ends most stacks before their width does
        for each in sorted(layers, key=lambda each: -each.first):
            nodes = np.unique(self.triangles_of(each.tag))
            self.firsts[nodes] = each.first / self.normalisation.scale
            self.growths[nodes] = each.growth
            self.most[nodes] = each.count or MAX_LAYERS
            last = self.firsts[nodes] * each.growth ** min((each.count or MAX_LAYERS) - 1, MAX_POWER)
            self.has_count[nodes] = each.count is not None and (last < self.widths[nodes]).sum() >= len(nodes) / 2

    def height_at_last(self, last: Array) -> Array:
        """Of stacks that end with a layer so high, or with their count."""
        rates = self.growths - 1
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            natural = np.where(rates > 0, (last * self.growths - self.firsts) / rates, np.inf)
            return np.minimum(np.maximum(natural, self.firsts), heights(self.firsts, self.growths, self.most))

    @cached_property
    def edges(self) -> EdgeAdjacency:
        return EdgeAdjacency.of(self.triangles)

    @cached_property
    def wanted_heights(self) -> Array:
        return self.height_at_last(LAST_HEIGHT * self.widths)

    def _meet_sides(self) -> None:
        """A stack on the wall's rim slides on the face there, or along the curve between two, or else is left out."""
        boundary = self.boundary
        triangles = boundary.triangles
        normals = unit(area_vectors(boundary.xyz, triangles))
        is_beside = ~self.is_layered & self.is_on[triangles].any(axis=1)
        for patch in np.unique(boundary.patch[is_beside]):
            rows = np.flatnonzero(is_beside & (boundary.patch == patch))
            nodes = np.unique(triangles[rows])
            chart = self.chart_normal(patch)
            if chart is None:
                self.is_pinned[nodes] = True
                continue
            summed = np.zeros(self.across.shape)
            np.add.at(summed, triangles[rows], normals[rows, None])
            self.across[nodes] = chart if self.is_flat(patch) else unit(summed[nodes])
            self.guide[nodes] = patch
        adjacency = EdgeAdjacency.of(triangles)
        is_rim = self.is_layered[adjacency.first // 3] != self.is_layered[adjacency.last // 3]
        is_convex = adjacency.bends(boundary.xyz, triangles) >= 0
        is_shallow = dot(normals[adjacency.first // 3], normals[adjacency.last // 3]) > STEEPEST_SIDE
        self.is_pinned[adjacency.nodes[is_rim & (adjacency.sharing == 2) & (is_shallow | ~is_convex)]] = True
        walls_at = np.bincount(adjacency.edge, np.repeat(self.is_layered, 3))
        self.is_pinned[adjacency.nodes[walls_at > 2]] = True
        self._follow_curves()

    def _follow_curves(self) -> None:
        boundary = self.boundary
        is_off = ~np.isin(edge_keys(boundary.creases), edge_keys(sides_of(self.triangles)))
        creases = np.r_[boundary.creases[is_off], boundary.creases[is_off, ::-1]]
        leaves = self.is_on[creases[:, 0]]
        node, other = creases[leaves].T
        self.along[node] = unit(boundary.xyz[other] - boundary.xyz[node])
        self.guide[node] = np.tile(boundary.curve[is_off], 2)[leaves]
        self.is_pinned |= np.bincount(node, minlength=len(self.is_on)) > 1

    def _input_normals(self, patch: int) -> Array:
        surface = self.body.surface
        return area_vectors(surface.points, surface.triangles[surface.patch == patch])

    def chart_normal(self, patch: int) -> Array | None:
        """Along which a face projects onto a plane one to one. None if it does not, or must keep its triangles."""
        mean = unit(self._input_normals(patch).sum(axis=0))
        normals = unit(area_vectors(self.boundary.xyz, self.boundary.triangles[self.boundary.patch == patch]))
        is_kept = patch in self.body.patches_of(*self.body.extras.kept)
        return None if is_kept or (normals @ mean).min() < LEAST_FLATNESS else mean

    def is_flat(self, patch: int) -> bool:
        areas = self._input_normals(patch)
        return bool(norm(areas.sum(axis=0)) > (1 - FLAT) * norm(areas).sum())

    @cached_property
    def is_corner(self) -> Array:
        """Flags of the nodes that must stay in the mesh."""
        from scipy.spatial import cKDTree

        surface = self.body.surface
        fixed = np.flatnonzero(self.boundary.classification == FIXED)
        corners = self.normalisation.unit(surface.points[surface.corners])
        is_corner = np.zeros(len(self.is_on), bool)
        is_corner[fixed] = cKDTree(corners).query(self.boundary.xyz[fixed])[0] < 1e-3 * self.boundary.size[fixed]
        return is_corner

    @cached_property
    def ties(self) -> Ties:
        from scipy.spatial import cKDTree

        world = self.normalisation.world(self.boundary.xyz)
        periods = []
        for source, copy, motion, _ in self.body.extras.periods:
            sources, copies = (np.unique(self.triangles_of(tag)) for tag in (source, copy))
            periods.append(np.c_[sources, copies[cKDTree(world[copies]).query(motion(world[sources]))[1]]])
        return ties(world, periods)

    def on(self, backend: Backend) -> bundles.Wall:
        nodes = self.triangles.ravel()
        fan_start = np.r_[0, np.cumsum(np.bincount(nodes, minlength=len(self.is_on)))]
        triangles, start, fan = (
            backend.share(each, np.int32) for each in (self.triangles, fan_start, np.argsort(nodes, kind="stable"))
        )
        feet, across, along = (backend.share(each, np.float64) for each in (self.boundary.xyz, self.across, self.along))
        return bundles.Wall(feet, triangles, start, fan, across, along)


def check_layers(body: Body, layers: Sequence[Layers]) -> None:
    """Before any long work."""
    tags = [each.tag for each in layers]
    for each in layers:
        held_by(body.tags, each.tag)
        if tags.count(each.tag) > 1:
            raise InputError(f"the tag {each.tag!r} is given layers twice")
        patches = body.patches_of(each.tag)
        if (body.sides[patches, 1] >= 0).any():
            raise InputError(f"the tag {each.tag!r} holds faces inside the solid, but layers grow only from outer ones")
        periodic = [name for name in body.extras.periodic_tags if np.isin(body.patches_of(name), patches).any()]
        if periodic:
            raise InputError(f"the faces of {listing(periodic)} are periodic, so they cannot have layers")
        least = THINNEST * np.spacing(np.abs(body.surface.points).max())
        if each.first < least:
            raise InputError(
                f"the first layer on {each.tag!r} is too thin for its coordinates: give at least {least:.1g}"
            )
    if layers and (body.extras.cracks or body.extras.is_separate):
        raise InputError("a solid with cracks or separate parts cannot have wall layers yet")
