"""All that is known of a solid or a surface: its input surface, the true faces, and the names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, classes, edge_keys, norm
from ...errors import InputError, held_by
from ..globe.sphere import Sphere
from ..legend import Legend
from .cad.geometry import CadGeometry, tessellation_of
from .cad.model import Model
from .extras import EVERY_FACE, Extras
from .geometry import Faceted, Geometry, Tessellation
from .input_surface import CREASE_ANGLE, InputSurface, input_surface_of, sharp_edges
from .repair import Soup, compacted, joined
from .shells import DEFAULT_REGION, Regions, oriented_shells
from .slivers import without_slivers
from .triangles import cone_volumes

INTERFACE = "interface"  # the automatic tag of faces between two regions
OFF_CREASE = 0.05  # of a crease's length: its edge lies nearer, so a place further off is beyond the edge's end


@dataclass(frozen=True)
class Body:
    surface: InputSurface
    tags: Mapping[str, Array]  # the input surface's groups
    region_of: Array  # for each group: the region behind it
    regions: tuple[str, ...] = (DEFAULT_REGION,)
    geometry: Geometry = field(default_factory=Faceted)
    legend: Legend = field(default_factory=Legend)
    region_sizes: Mapping[str, float] = field(default_factory=dict)
    beyond: Array | None = None  # for each group: the region before it, or -1; none means -1 for all
    tolerance: float = 0.0  # details below it were taken from the input surface
    repair: bool = False  # whether to close it even where its inside is unclear
    extras: Extras = field(default_factory=Extras)

    @property
    def cad(self) -> CadGeometry | None:
        """For booleans and files, which need the model itself."""
        return self.geometry if isinstance(self.geometry, CadGeometry) else None

    @property
    def sphere(self) -> Sphere | None:
        """Of a globe."""
        return self.geometry if isinstance(self.geometry, Sphere) else None

    @property
    def crease_angle(self) -> float:
        return self.geometry.crease_angle if isinstance(self.geometry, Faceted) else CREASE_ANGLE

    def region_at(self, points: Array) -> Array:
        """For a few (n, 3) points: their regions, or -1."""
        return self.geometry.region_at(self.surface, self.sides, points)

    def patches_of(self, *tags: str) -> Array:
        groups = [self.surface.group if tag == EVERY_FACE else held_by(self.tags, tag) for tag in tags]
        return np.flatnonzero(np.isin(self.surface.group, np.concatenate([self.surface.group[:0], *groups])))

    @property
    def picked_tags(self) -> list[str]:
        """Those that booleans and repairs have left."""
        return [name for name in self.extras.picked if name in self.tags]

    def stating(self, extras: Extras) -> "Body":
        return replace(self, extras=self.extras.followed_by(extras))

    @property
    def has_embedded_faces(self) -> bool:
        """Such a face has one region on both its sides."""
        return bool((self.sides[:, 0] == self.sides[:, 1]).any())

    @property
    def may_be_rebuilt(self) -> bool:
        """Whether repairs may give it other triangles."""
        return (
            len(self.regions) == 1 and not self.has_embedded_faces and not (self.extras.kept or self.extras.far_field)
        )

    def triangles_of(self, groups: Array) -> Array:
        return self.surface.triangles[np.isin(self.surface.group, groups)[self.surface.patch]]

    @property
    def sides(self) -> Array:
        """(patches, 2): the regions behind and before each, or -1."""
        return np.c_[self.region_of, 0 * self.region_of - 1 if self.beyond is None else self.beyond][self.surface.group]

    @property
    def volume(self) -> float:
        surface = self.surface
        outer = surface.triangles[self.sides[surface.patch, 1] < 0]
        return float(cone_volumes(surface.points, outer, surface.points.mean(axis=0)).sum())

    def open_edges(self) -> Array:
        """(k, 2): the edges round which some region has more faces that open it than close it."""
        surface = self.surface
        adjacency = self.surface.adjacency
        weights = np.r_[np.sqrt(2.0 + np.arange(len(self.regions))), 0][self.sides] @ (1, -1)
        net = np.bincount(adjacency.edge, np.repeat(weights[surface.patch], 3) * np.sign(np.diff(adjacency.ends)[:, 0]))
        return adjacency.nodes[np.abs(net) > 1e-6]

    def soup(self) -> Soup:
        """The input surface's triangles. Those with the same tags have one group: the lowest face that has those."""
        kind = classes(len(self.region_of), self.tags.values())
        lowest = np.unique(kind, return_index=True)[1][kind]
        return Soup(self.surface.points, self.surface.triangles, lowest[self.surface.group[self.surface.patch]])

    def with_soup(self, soup: Soup, regions: Regions | None = None) -> "Body":
        """Bounded by other triangles, which have the groups that `soup` gave. By default they bound one region."""
        body = replace(
            body_of_triangles(soup, self.tags, self.crease_angle),
            legend=self.legend,
            repair=self.repair,
            extras=self.extras,
        )
        body = body.with_regions(regions) if regions else body
        if len(body.regions) == len(self.regions) == 1:
            body = replace(body, regions=self.regions, region_sizes=self.region_sizes)
        return body.simplified(self.tolerance, self.crease_angle) if self.tolerance else body

    def with_regions(self, found: Regions) -> "Body":
        """Of a body of triangles."""
        if len(found.regions) == 1 and (found.sides[:, 1] < 0).all():
            return self
        behind, before = found.sides[np.unique(self.surface.patch, return_index=True)[1]].T
        between = np.flatnonzero((before >= 0) & (before != behind))
        return replace(
            self,
            tags=_present({INTERFACE: between, **self.tags}, self.surface),
            region_of=behind,
            beyond=before,
            regions=found.regions,
            legend=self.legend.with_automatic({INTERFACE} - self.tags.keys()),
        )

    def as_one_region(self, name: str, size: float | None) -> "Body":
        if self.has_embedded_faces and len(self.regions) > 1:
            raise InputError("regions cannot be merged once a surface is embedded; name the solid first")
        body = replace(self, region_of=0 * self.region_of, regions=(name,))
        if self.cad is None and len(self.regions) > 1:
            outer = self.soup().without(self.sides[self.surface.patch, 1] >= 0)
            body = replace(self.with_soup(compacted(outer)), regions=(name,))
        if self.cad and len(self.regions) > 1:  # the faces between regions go
            model = replace(self.cad.model, regions=0 * self.cad.model.regions)
            body = body_of_model(model, self.tags, (name,), self.legend)
        return replace(body, region_sizes={} if size is None else {name: size}, extras=self.extras)

    def simplified(self, tolerance: float, angle: float) -> "Body":
        surface, rows = without_slivers(self.surface, tolerance, angle)
        geometry = self.geometry.for_triangles(rows)
        return replace(self, surface=surface, geometry=geometry, tags=_present(self.tags, surface), tolerance=tolerance)

    def fine_enough_for(self, size: float) -> "Body":
        """With an input surface so near the true faces that projecting leaves cells of this size sound."""
        finer = self.geometry.tessellate(self.surface, size)
        return self if finer is None else self._with_tessellation(finer)

    def with_model(self, model: Model) -> "Body":
        """From a model whose faces have the numbers that they have here."""
        return self._with_tessellation(tessellation_of(model))

    def _with_tessellation(self, tessellation: Tessellation) -> "Body":
        body = body_of_tessellation(tessellation, self.tags, self.regions, self.legend)
        body = replace(body, region_sizes=self.region_sizes, repair=self.repair, extras=self.extras)
        return body.simplified(self.tolerance, CREASE_ANGLE) if self.tolerance else body

    def on_true_faces(self, points: Array, item: Array) -> Array:
        """`item`: the triangle under each point, or a crease, numbered after the triangles; at -1 a point stays."""
        return self.geometry.project(self.surface, points, item)

    def on_true_curves(self, points: Array, on_creases: Array, crease: Array) -> Array:
        """The places on the true edges that are nearest to some points, from those on the creases that are."""
        found = self.on_true_faces(points, len(self.surface.triangles) + crease)
        lengths = norm(np.diff(self.surface.points[self.surface.creases[crease]], axis=1)[:, 0])
        is_on_edge = (found != points).any(axis=1) & (norm(found - on_creases) < OFF_CREASE * lengths)
        return np.where(is_on_edge[:, None], found, on_creases)


def _present(tags: Mapping[str, Array], surface: InputSurface) -> dict[str, Array]:
    return {name: groups for name, given in tags.items() if len(groups := np.intersect1d(given, surface.group))}


class Features(NamedTuple):
    """Creases and corners that are known, whether they are sharp or not."""

    edges: Array = np.zeros((0, 2), int)
    kinds: Array = np.zeros(0, int)  # (k), from 1 up: a curve ends where this changes
    corners: Array = np.zeros(0, int)


def body_of_triangles(
    soup: Soup, tags: Mapping[str, Array], angle: float = CREASE_ANGLE, known: Features | None = None
) -> Body:
    """`soup` is repaired, and `tags` hold its groups."""
    edges, kinds, corners = known or Features()
    sharp = sharp_edges(soup.points, soup.triangles, angle)
    sharp = sharp[~np.isin(edge_keys(sharp), edge_keys(edges))]
    surface = input_surface_of(*soup, np.r_[sharp, edges], np.r_[np.zeros(len(sharp), int), kinds], angle, corners)
    # Each patch becomes a face of its own, so that it can be tagged.
    tags = {name: np.flatnonzero(np.isin(surface.group, groups)) for name, groups in tags.items()}
    surface = replace(surface, group=np.arange(len(surface.group)))
    return Body(surface, _present(tags, surface), np.zeros(len(surface.group), int), geometry=Faceted(angle))


def body_of_soup(soup: Soup, tags: Mapping[str, Array], angle: float = CREASE_ANGLE) -> Body:
    """Of triangles as they come, whose groups the `tags` hold. Named shells that lie in others are regions."""
    soup, regions = oriented_shells(joined(soup), tags)
    return body_of_triangles(soup, tags, angle).with_regions(regions)


def body_of_model(model: Model, tags: Mapping[str, Array], regions: Sequence[str], legend: Legend) -> Body:
    return body_of_tessellation(tessellation_of(model), tags, regions, legend)


def body_of_tessellation(
    tessellation: Tessellation, tags: Mapping[str, Array], regions: Sequence[str], legend: Legend
) -> Body:
    surface, geometry, sides = tessellation
    inner = np.flatnonzero((sides[:, 1] >= 0) & (sides[:, 1] != sides[:, 0]))
    # Such a tag as a box's `top` is for boundary conditions, so it leaves a face that has come to lie inside.
    tags = {name: np.setdiff1d(faces, inner) if legend.rank(name) < 0 else faces for name, faces in tags.items()}
    if INTERFACE not in tags or legend.rank(INTERFACE) < 0:
        tags = {**tags, INTERFACE: inner}
        legend = legend.with_automatic([INTERFACE])
    return Body(surface, _present(tags, surface), sides[:, 0], tuple(regions), geometry, legend, beyond=sides[:, 1])
