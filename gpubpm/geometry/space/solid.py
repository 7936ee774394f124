"""Solids, and the surfaces that are meshed with triangles."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_points, checked_indices
from ...errors import InputError, listing, one_of, positive
from ...hints import FunctionLike, PathLike
from ..plane.domain import checked_name
from .body import Body, body_of_soup
from .combining import combined
from .contacts import side_tags
from .corners import placed
from .edges import segments_of
from .embedding import with_embedded
from .extras import CONTACTS, EVERY_FACE, Extras
from .faces import Face, faces_of
from .input_surface import CREASE_ANGLE
from .manifolds import Operation
from .periodic import period_of
from .picking import chosen_curves, chosen_faces
from .repair import Soup

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Named:
    """What solids and surfaces share: tags on their faces, and regions."""

    body: Body

    @classmethod
    def of(cls, body: Body) -> Self:
        made = cls.__new__(cls)
        made.body = body
        return made

    @property
    def tags(self) -> Mapping[str, Array]:
        """The numbers of each tag's faces."""
        return self.body.tags

    @property
    def regions(self) -> tuple[str, ...]:
        """Their names."""
        return self.body.regions

    @property
    def bounds(self) -> tuple[float, ...]:
        """The least x, y and z, and the greatest."""
        return (*self.body.surface.points.min(axis=0).tolist(), *self.body.surface.points.max(axis=0).tolist())

    @property
    def faces(self) -> list[Face]:
        """Each face's number, kind, area, centre, normal or axis, radius, regions and tags."""
        return list(self._faces)

    @cached_property
    def _faces(self) -> list[Face]:
        """Integrating over an assembly's true faces takes seconds."""
        return faces_of(self.body)

    def tag(
        self,
        name: str,
        where: FunctionLike | None = None,
        *,
        faces: ArrayLike | None = None,
        near: ArrayLike | None = None,
    ) -> Self:
        """Tag faces: those on which `where` holds throughout, those with the numbers in `faces`, or the nearest to each
        point in `near`. With none of those, tag all. Tags may overlap."""
        body = self.body
        if checked_name(name) in body.extras.edges:
            raise InputError(f"the tag {name!r} holds edges, so it cannot hold faces too")
        chosen = chosen_faces(body, name, where, faces, near)
        groups = np.union1d(body.tags.get(name, chosen), chosen)
        if faces is not None or near is not None:
            body = body.stating(Extras(picked=(name,)))
        return self.of(replace(body, tags={**body.tags, name: groups}, legend=body.legend.with_latest(name)))

    def tag_edges(self, name: str, where: FunctionLike | None = None, *, near: ArrayLike | None = None) -> Self:
        """Tag edges, those imprinted on a face too: on which `where` holds throughout, or the nearest to each point."""
        body = self.body
        if checked_name(name) in body.tags:
            raise InputError(f"the tag {name!r} holds faces, so it cannot hold edges too")
        segments = segments_of(body, chosen_curves(body, name, where, near))
        return self.of(replace(body, legend=body.legend.with_latest(name)).stating(Extras(edges={name: segments})))

    def with_points(self, points: ArrayLike, tag: str | None = None, *, tolerance: float | None = None) -> Self:
        """Make these points nodes of the mesh, named `tag` in exports. Those within `tolerance` go onto a face."""
        tolerance = None if tolerance is None else positive(tolerance, "the tolerance")
        fixed = placed(self.body, as_points(points, "fixed points", 3), tolerance).points
        return self.of(self.body.stating(Extras(fixed, {} if tag is None else {checked_name(tag): fixed})))

    def numbered(self, numbers: Mapping[str, int]) -> Self:
        """Give tags and regions the numbers that they have in every output."""
        extras = self.body.extras
        tags = [*self.tags, *extras.edges, *side_tags(self.body)]
        legend = self.body.legend.numbered(numbers, {"tag": tags, "region": self.regions, "point": extras.points})
        return self.of(replace(self.body, legend=legend))

    def named(self, name: str, size: float | None = None) -> Self:
        """The whole as one named region, with an upper bound on the size on it if given."""
        return self.of(self.body.as_one_region(checked_name(name), None if size is None else positive(size, "a size")))

    def write(self, path: PathLike) -> None:
        """Write a page to look at (.html), or a picture."""
        from ...writing import write_body

        write_body(self.body, path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw it shaded, with a colour for each tag. Returns the matplotlib figure, and saves it if given a path."""
        from ...plot import plot_body

        return plot_body(self.body, path)

    def _repr_html_(self) -> str | None:
        from ...viewer import notebook_html, scene_of_body

        return notebook_html(lambda: scene_of_body(self.body), len(self.body.surface.triangles))

    def _repr_png_(self) -> bytes:
        from ...plot import png_bytes

        return png_bytes(self.plot())

    def __repr__(self) -> str:
        kind = "Surface" if isinstance(self, Surface) else "Solid"
        faces = len(self.body.surface.group)
        return f"<{kind}: {faces} faces, regions {listing(self.regions)}, tags {listing(self.tags)}>"


class Surface(Named):
    """What `Solid.surface` gives, and `generate` covers with triangles."""


class Solid(Named):
    """A solid bounded by triangles: (n, 3) points, and (m, 3) node numbers. An open surface will do for `surface`.

    Edges that bend by over `crease_angle` degrees are kept. Faults that can be repaired are, with a warning.
    """

    def __init__(
        self, points: ArrayLike, triangles: ArrayLike, *, tag: str | None = None, crease_angle: float = CREASE_ANGLE
    ) -> None:
        points = as_points(points, "the solid's points", 3)
        triangles = checked_indices(triangles, 3, len(points), "the solid's triangles")
        if not len(triangles):
            raise InputError("the solid has no triangles")
        soup = Soup(points, triangles, np.zeros(len(triangles), int))
        self.body = body_of_soup(soup, {}, checked_crease_angle(crease_angle))
        if tag is not None:
            self.body = self.tag(tag).body

    def surface(self) -> Surface:
        """Its faces, those between regions too."""
        return Surface.of(self.body)

    def with_contact(self, contact: str) -> "Solid":
        """With "separate", each region has its own nodes, and faces match where they touch; "bonded" joins them."""
        one_of(contact, "the contact", CONTACTS)
        return Solid.of(replace(self.body, extras=replace(self.body.extras, is_separate=contact == "separate")))

    def with_surface(self, surface: Surface, tag: str = "surface") -> "Solid":
        """Embed a surface, which may end inside, so that the cells' faces follow it. What lies outside is cut off."""
        if not isinstance(surface, Surface):
            raise InputError(f"only what a solid's `surface()` gives can be embedded, not a {type(surface).__name__}")
        return Solid.of(with_embedded(self.body, surface.body, checked_name(tag)))

    def with_crack(self, surface: Surface, tag: str = "crack") -> "Solid":
        """Embed a surface whose nodes are doubled, but for its front. Its faces are TAG-left, on the side that its
        normals point to, and TAG-right."""
        body = self.with_surface(surface, tag).body
        if (body.sides[body.patches_of(tag), 1] < 0).any():
            raise InputError(f"the crack {tag!r} runs along the boundary, where it has one face only")
        sheet = surface.body.surface
        return Solid.of(body.stating(Extras(cracks={tag: sheet.points[sheet.triangles]})))

    def periodic(
        self,
        source: str,
        copy: str,
        *,
        centre: ArrayLike | None = None,
        axis: ArrayLike | None = None,
        tolerance: float | None = None,
    ) -> "Solid":
        """Make the triangles of the tag `copy` those of `source`, translated or rotated. The motion is found from the
        faces; curved ones may need a rotation's `centre` and `axis`. The copy's nodes may move by `tolerance`."""
        point = None if centre is None else as_points([centre], "the centre of a rotation", 3)[0]
        direction = None if axis is None else as_points([axis], "the axis of a rotation", 3)[0]
        tolerance = None if tolerance is None else positive(tolerance, "the tolerance")
        period = period_of(self.body, source, copy, point, direction, tolerance)
        return Solid.of(self.body.stating(Extras(periods=(period,))))

    def keep_boundary(self, *tags: str) -> "Solid":
        """Keep the given triangles of the faces with these tags, or, with none, of all faces."""
        if self.body.geometry.has_true_faces:
            raise InputError("only a solid of triangles has a surface mesh to keep; a CAD model has none")
        body = self.body
        tags = tags or (EVERY_FACE,)
        if np.isin(body.patches_of(*tags), body.patches_of(*body.extras.periodic_tags)).any():
            raise InputError("a periodic face cannot be kept")
        return Solid.of(body.stating(Extras(kept=tags)))

    def _combined(self, other: "Solid", operation: Operation) -> "Solid":
        if not isinstance(other, Solid):
            raise InputError(f"a solid can be combined only with another, not with a {type(other).__name__}")
        return Solid.of(combined(self.body, other.body, operation))

    def __or__(self, other: "Solid") -> "Solid":
        return self._combined(other, "add")

    def __and__(self, other: "Solid") -> "Solid":
        return self._combined(other, "intersect")

    def __sub__(self, other: "Solid") -> "Solid":
        return self._combined(other, "subtract")


def checked_crease_angle(angle: float) -> float:
    if positive(angle, "the crease angle") > 180:
        raise InputError(f"the crease angle must be at most 180 degrees, not {angle}")
    return float(angle)
