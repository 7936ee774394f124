"""All that is known of a solid or a surface: its sheet, the true faces, and the names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array, classes, edge_keys, find, norm
from ..legend import Legend
from .cad.model import Exact, Model
from .cad.projection import projected
from .cad.tessellation import FACE_SAG, tessellated
from .mending import Soup, compacted, joined
from .sheet import CREASE_ANGLE, Sheet, sharp_edges, sheet_of
from .shells import DEFAULT_REGION, Regions, oriented_shells
from .slivers import without_slivers
from .triangles import cone_volumes

INTERFACE = "interface"  # the automatic tag of faces between two regions
MOST_SAG = 0.06  # of the size
OFF_CREASE = 0.05  # of a crease's length: its edge lies nearer, so a place further off is beyond the edge's end
STRAIGHT = 180.0  # a model's curves end at its vertices, whatever their angle


@dataclass(frozen=True)
class Body:
    sheet: Sheet
    tags: Mapping[str, Array]  # the sheet's groups
    region_of: Array  # for each group: the region behind it
    regions: tuple[str, ...] = (DEFAULT_REGION,)
    exact: Exact | None = None
    legend: Legend = field(default_factory=Legend)
    region_sizes: Mapping[str, float] = field(default_factory=dict)
    beyond: Array | None = None  # for each group: the region before it, or -1; none means -1 for all
    tolerance: float = 0.0  # details below it were taken from the sheet
    crease_angle: float = CREASE_ANGLE  # of a body of triangles
    repair: bool = False  # whether to close it even where its inside is unclear

    def triangles_of(self, groups: Array) -> Array:
        return self.sheet.triangles[np.isin(self.sheet.group, groups)[self.sheet.patch]]

    @property
    def sides(self) -> Array:
        """(patches, 2): the regions behind and before each, or -1."""
        return np.c_[self.region_of, 0 * self.region_of - 1 if self.beyond is None else self.beyond][self.sheet.group]

    @property
    def volume(self) -> float:
        sheet = self.sheet
        outer = sheet.triangles[self.sides[sheet.patch, 1] < 0]
        return float(cone_volumes(sheet.points, outer, sheet.points.mean(axis=0)).sum())

    def open_edges(self) -> Array:
        """(k, 2): the edges round which some region has more faces that open it than close it."""
        sheet, joints = self.sheet, self.sheet.joints
        weights = np.r_[np.sqrt(2.0 + np.arange(len(self.regions))), 0][self.sides] @ (1, -1)
        net = np.bincount(joints.edge, np.repeat(weights[sheet.patch], 3) * np.sign(np.diff(joints.ends)[:, 0]))
        return joints.nodes[np.abs(net) > 1e-6]

    def soup(self) -> Soup:
        """The sheet's triangles. Those of one group have the same tags; the group is the lowest face that has those."""
        kind = classes(len(self.region_of), self.tags.values())
        lowest = np.unique(kind, return_index=True)[1][kind]
        return Soup(self.sheet.points, self.sheet.triangles, lowest[self.sheet.group[self.sheet.patch]])

    def with_soup(self, soup: Soup, regions: Regions | None = None) -> "Body":
        """Bounded by other triangles, which have the groups that `soup` gave. By default they bound one region."""
        body = replace(body_of_triangles(soup, self.tags, self.crease_angle), legend=self.legend, repair=self.repair)
        body = body.with_regions(regions) if regions else body
        if len(body.regions) == len(self.regions) == 1:
            body = replace(body, regions=self.regions, region_sizes=self.region_sizes)
        return body.simplified(self.tolerance, self.crease_angle) if self.tolerance else body

    def with_regions(self, found: Regions) -> "Body":
        """Of a body of triangles."""
        if len(found.regions) == 1:
            return self
        behind, before = found.sides[np.unique(self.sheet.patch, return_index=True)[1]].T
        return replace(
            self,
            tags={INTERFACE: np.flatnonzero(before >= 0), **self.tags},
            region_of=behind,
            beyond=before,
            regions=found.regions,
            legend=self.legend.with_automatic({INTERFACE} - self.tags.keys()),
        )

    def as_one_region(self, name: str, size: float | None) -> "Body":
        body = replace(self, region_of=0 * self.region_of, regions=(name,))
        if self.exact is None and len(self.regions) > 1:
            outer = self.soup().without(self.sides[self.sheet.patch, 1] >= 0)
            body = replace(self.with_soup(compacted(outer)), regions=(name,))
        if self.exact and len(self.regions) > 1:  # the faces between regions go
            model = replace(self.exact.model, regions=0 * self.exact.model.regions)
            body = body_of_model(model, self.tags, (name,), self.legend)
        return replace(body, region_sizes={} if size is None else {name: size})

    def simplified(self, tolerance: float, angle: float) -> "Body":
        sheet, rows = without_slivers(self.sheet, tolerance, angle)
        exact = self.exact and replace(self.exact, face=self.exact.face[rows], uv=self.exact.uv[rows])
        return replace(self, sheet=sheet, exact=exact, tags=_present(self.tags, sheet), tolerance=tolerance)

    def fine_enough_for(self, size: float) -> "Body":
        """With a sheet so near the true faces that moving nodes onto those leaves triangles of that size sound."""
        if (exact := self.exact) is None:
            return self
        sag = MOST_SAG * size / exact.model.scale
        if exact.sag <= sag * (1 if len(self.sheet.creases) else FACE_SAG):
            return self
        return self.with_model(exact.model, sag / 2)

    def with_model(self, model: Model, sag: float = np.inf) -> "Body":
        """Tessellated anew, from a model whose faces have the numbers that they have here."""
        body = body_of_model(model, self.tags, self.regions, self.legend, sag)
        body = replace(body, region_sizes=self.region_sizes, repair=self.repair)
        return body.simplified(self.tolerance, CREASE_ANGLE) if self.tolerance else body

    def on_true_faces(self, points: Array, item: Array) -> Array:
        """`item`: the triangle under each point, or a crease, numbered after the triangles; at -1 a point stays."""
        if (exact := self.exact) is None:
            return points
        edge = np.r_[exact.edge, -1][find(edge_keys(exact.segments), edge_keys(self.sheet.creases))]
        faces, edges = np.r_[exact.face, np.full(len(edge), -1), -1], np.r_[np.full(len(exact.face), -1), edge, -1]
        return projected(exact.model, points, faces[item], np.take(exact.uv, item, axis=0, mode="clip"), edges[item])

    def on_true_curves(self, points: Array, on_creases: Array, crease: Array) -> Array:
        """The places on the true edges that are nearest to some points, from those on the creases that are."""
        found = self.on_true_faces(points, len(self.sheet.triangles) + crease)
        lengths = norm(np.diff(self.sheet.points[self.sheet.creases[crease]], axis=1)[:, 0])
        is_on_edge = (found != points).any(axis=1) & (norm(found - on_creases) < OFF_CREASE * lengths)
        return np.where(is_on_edge[:, None], found, on_creases)


def _present(tags: Mapping[str, Array], sheet: Sheet) -> dict[str, Array]:
    return {name: groups for name, given in tags.items() if len(groups := np.intersect1d(given, sheet.group))}


def body_of_triangles(soup: Soup, tags: Mapping[str, Array], angle: float = CREASE_ANGLE) -> Body:
    """`soup` is mended, and `tags` hold its groups."""
    sharp = sharp_edges(soup.points, soup.triangles, angle)
    sheet = sheet_of(*soup, sharp, np.zeros(len(sharp), int), angle)
    # Each patch becomes a face of its own, so that it can be tagged.
    tags = {name: np.flatnonzero(np.isin(sheet.group, groups)) for name, groups in tags.items()}
    sheet = replace(sheet, group=np.arange(len(sheet.group)))
    return Body(sheet, _present(tags, sheet), np.zeros(len(sheet.group), int), crease_angle=angle)


def body_of_soup(soup: Soup, tags: Mapping[str, Array], angle: float = CREASE_ANGLE) -> Body:
    """Of triangles as they come, whose groups the `tags` hold. Named shells that lie in others are regions."""
    soup, regions = oriented_shells(joined(soup), tags)
    return body_of_triangles(soup, tags, angle).with_regions(regions)


def body_of_model(
    model: Model, tags: Mapping[str, Array], regions: Sequence[str], legend: Legend, sag: float = np.inf
) -> Body:
    points, triangles, exact, sides = tessellated(model, sag)
    sheet = sheet_of(points, triangles, exact.face, exact.segments, exact.edge, STRAIGHT)
    inner = np.flatnonzero(sides[:, 1] >= 0)
    # Such a tag as a box's `top` is for boundary conditions, so it leaves a face that has come to lie inside.
    tags = {name: np.setdiff1d(faces, inner) if legend.rank(name) < 0 else faces for name, faces in tags.items()}
    if INTERFACE not in tags or legend.rank(INTERFACE) < 0:
        tags, legend = {**tags, INTERFACE: inner}, legend.with_automatic([INTERFACE])
    return Body(sheet, _present(tags, sheet), sides[:, 0], tuple(regions), exact, legend, beyond=sides[:, 1])
