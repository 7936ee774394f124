"""All that is known of a solid or a surface: its sheet, the true faces, and the names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array, edge_keys, find
from ...errors import InputError, place
from ..legend import Legend
from .cad.model import Exact, Model
from .cad.projection import projected
from .cad.tessellation import FACE_SAG, tessellated
from .mending import Soup
from .sheet import CREASE_ANGLE, Sheet, sharp_edges, sheet_of
from .slivers import without_slivers
from .triangles import Joints

DEFAULT_REGION = "domain"
INTERFACE = "interface"  # the automatic tag of faces between two regions
MOST_SAG = 0.06  # of the size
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

    def triangles_of(self, groups: Array) -> Array:
        return self.sheet.triangles[np.isin(self.sheet.group, groups)[self.sheet.patch]]

    @property
    def sides(self) -> Array:
        """(patches, 2): the regions behind and before each, or -1."""
        return np.c_[self.region_of, 0 * self.region_of - 1 if self.beyond is None else self.beyond][self.sheet.group]

    def check_closed(self) -> None:
        """Around every edge, each region must have as many faces that open as close it."""
        sheet, joints = self.sheet, Joints.of(self.sheet.triangles)
        weights = np.r_[np.sqrt(2.0 + np.arange(len(self.regions))), 0][self.sides] @ (1, -1)
        net = np.bincount(joints.edge, np.repeat(weights[sheet.patch], 3) * np.sign(np.diff(joints.ends)[:, 0]))
        if len(edges := joints.nodes[np.abs(net) > 1e-6]):
            where = place(sheet.points[edges[0]].mean(axis=0))
            raise InputError(
                f"the surface is not closed: it has a gap or a loose sheet at {where}, and at {len(edges):,} edges "
                "in all. --surface, or .surface() in Python, meshes it as it is"
            )

    def as_one_region(self, name: str, size: float | None) -> "Body":
        if self.exact is None and len(self.regions) > 1:
            raise InputError("the regions of a mesh cannot be joined into one")
        body = replace(self, region_of=0 * self.region_of, regions=(name,))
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
        finer = body_of_model(exact.model, self.tags, self.regions, self.legend, sag / 2)
        finer = replace(finer, region_sizes=self.region_sizes)
        return finer.simplified(self.tolerance, CREASE_ANGLE) if self.tolerance else finer

    def on_true_faces(self, points: Array, item: Array) -> Array:
        """`item`: the triangle under each point, or a crease, numbered after the triangles; at -1 a point stays."""
        if (exact := self.exact) is None:
            return points
        edge = np.r_[exact.edge, -1][find(edge_keys(exact.segments), edge_keys(self.sheet.creases))]
        faces, edges = np.r_[exact.face, np.full(len(edge), -1), -1], np.r_[np.full(len(exact.face), -1), edge, -1]
        return projected(exact.model, points, faces[item], np.take(exact.uv, item, axis=0, mode="clip"), edges[item])


def _present(tags: Mapping[str, Array], sheet: Sheet) -> dict[str, Array]:
    return {name: groups for name, given in tags.items() if len(groups := np.intersect1d(given, sheet.group))}


def body_of_triangles(soup: Soup, tags: Mapping[str, Array], angle: float = CREASE_ANGLE) -> Body:
    """`soup` is mended, and `tags` hold its groups."""
    sharp = sharp_edges(soup.points, soup.triangles, angle)
    sheet = sheet_of(*soup, sharp, np.zeros(len(sharp), int), angle)
    # Each patch becomes a face of its own, so that it can be tagged.
    tags = {name: np.flatnonzero(np.isin(sheet.group, groups)) for name, groups in tags.items()}
    sheet = replace(sheet, group=np.arange(len(sheet.group)))
    return Body(sheet, _present(tags, sheet), np.zeros(len(sheet.group), int))


def body_of_model(
    model: Model, tags: Mapping[str, Array], regions: Sequence[str], legend: Legend, sag: float = np.inf
) -> Body:
    points, triangles, exact, sides = tessellated(model, sag)
    sheet = sheet_of(points, triangles, exact.face, exact.segments, exact.edge, STRAIGHT)
    if INTERFACE not in tags or legend.rank(INTERFACE) < 0:
        tags, legend = {**tags, INTERFACE: np.flatnonzero(sides[:, 1] >= 0)}, legend.with_automatic([INTERFACE])
    return Body(sheet, _present(tags, sheet), sides[:, 0], tuple(regions), exact, legend, beyond=sides[:, 1])
