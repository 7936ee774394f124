"""A mesh of triangles or tetrahedra, with its tags and regions."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_points, checked_indices, is_flat, signed_areas
from ..capabilities import Setting
from ..errors import InputError, listing, one_of
from ..geometry import Domain
from ..geometry.globe.sphere import Sphere
from ..geometry.legend import Legend
from ..geometry.plane.chains import ChainEdges
from ..hints import FunctionLike, PathLike
from .cell_types import PRISM, PYRAMID, TETRAHEDRON, TRIANGLE, CellType, simplex_of
from .facets import signed_measures, topology_of
from .hybrid import Block, parents_of, pieces_of, scaled_jacobians
from .jacobians import least_ratio, with_ratios_raised
from .locate import Locator, SolidLocator
from .marks import Marks
from .quality import Quality, brief_quality, cell_quality, measure
from .second_order import bent_with_walls, midnodes, without_rounding

if TYPE_CHECKING:
    import meshio
    import skfem
    from matplotlib.figure import Figure

    from ..packing.surface.true_surface import TrueFaces, TrueSurface
    from .voronoi import Voronoi


class Report(TypedDict, total=False):
    backend: str
    parts: int
    converged: bool
    history: list[dict[str, float]]  # of the outer iterations
    seconds: dict[str, float]  # by stage
    layers: Mapping[str, Mapping[str, float]]  # by tag: the least and most; in a solid, also their coverage
    given_up: list[str]  # the automatic refinement that a node count had no room for


@dataclass(frozen=True)
class Labels:
    region_of: Array  # each cell's index among the names
    region_names: tuple[str, ...] = ("domain",)
    legend: Legend = field(default_factory=Legend)


@dataclass
class Origin:
    """What only a mesh that gpubpm made knows."""

    curved: Array  # (k, 2): edges that lie on curves, or bend with them
    middles: Array  # their true middles
    domain: Domain | None = None
    sizes: Array | None = None  # at the nodes: (n) sizes, or the entries of metric^(-1/2), as `tensors` holds them
    # Each sample's chain and place, and each outline point's node, if no tip was cut: a metric can start here.
    outline: tuple[Array, Array, Array] | None = None
    chain_edges: ChainEdges | None = None  # from assembling until the mesh is completed
    surface: "TrueSurface | TrueFaces | None" = None  # in place of a domain, for a mesh in space
    feet: Array | None = None  # in a solid with wall layers: the node on the wall under each node, or itself
    marks: Marks | None = None  # of a solid from a Medit file, or adapted from one
    had_other_nodes: bool = False  # whether its file held nodes that no corner is, as midnodes are


class Mesh:
    """points: (n, 2) or (n, 3) float64. cells: (m, 3) nodes, counter-clockwise from outside, or (m, 4), positive.

    prisms: (k, 6), and pyramids: (j, 5), in VTK's order; a solid's wall layers. Their numbers follow those of `cells`.
    tags: name -> (k, 2) edges; in space, those or (k, 3) triangles, two for a quadrilateral. regions: name -> cells.
    periodic: (source tag, copy tag) -> (k, 2) node pairs. point_tags: name -> node numbers.
    report: how the mesh was made, if gpubpm made it.
    global_nodes, global_cells: for one part of a larger mesh, the int64 numbers that its own have there; else None.

    A given z is dropped if the triangles all face up or all face down, as a terrain's do, unless `dimension` is 3.
    """

    points: Array
    cells: Array
    cell_type: CellType
    tags: dict[str, Array]
    point_tags: dict[str, Array]
    periodic: dict[tuple[str, str], Array]
    report: Report
    labels: Labels
    origin: Origin
    prisms: Array = np.zeros((0, PRISM.nodes), np.int64)
    pyramids: Array = np.zeros((0, PYRAMID.nodes), np.int64)
    global_nodes: Array | None = None
    global_cells: Array | None = None

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        tags: Mapping[str, ArrayLike] | None = None,
        regions: Mapping[str, ArrayLike] | None = None,
        *,
        dimension: int | None = None,
    ) -> None:
        one_of(dimension, "the dimension", (None, 2, 3))
        given = points
        points = as_points(points, "the mesh's points")
        cell_type = TETRAHEDRON if np.shape(cells)[1:] == (4,) and np.shape(given)[1:] == (3,) else TRIANGLE
        cells = checked_indices(cells, cell_type.nodes, len(points), f"the {cell_type.plural}")
        if not len(cells):
            raise InputError("the mesh has no triangles")
        areas = signed_areas(points, cells)
        overhangs = areas.min() <= 0 <= areas.max() and not is_flat(np.array(given, float))
        if cell_type is TETRAHEDRON or dimension == 3 or (dimension is None and overhangs):
            points = as_points(given, "the mesh's points", 3)
        if cell_type.dimension == points.shape[1]:
            turned = signed_measures(points, cells) < 0
            cells[turned, -2:] = cells[turned, :-3:-1]
        vars(self).update(vars(unchecked_mesh(points, cells)))
        self.tags = {name: self._checked_tag(name, members) for name, members in (tags or {}).items()}
        if regions:
            owner: Array = np.full(len(cells), len(regions), np.int32)
            for k, (name, members) in enumerate(regions.items()):
                owner[checked_indices(np.reshape(members, (-1, 1)), 1, len(cells), f"the region {name!r}")] = k
            names = [*regions, "domain" if "domain" not in regions else "rest"]
            used, owner = np.unique(owner, return_inverse=True)
            self.labels = Labels(owner.astype(np.int32), tuple(names[k] for k in used))

    def _checked_tag(self, name: str, given: ArrayLike) -> Array:
        member_type = self.cell_type.facet_type
        look_up = self.topology.facets_of
        if self.is_surface and np.shape(given)[1:] == (TRIANGLE.nodes,):
            member_type = TRIANGLE
            look_up = self.topology.cells_of
        if self.is_solid and np.shape(given)[1:] == (TRIANGLE.facet_type.nodes,):
            member_type = TRIANGLE.facet_type
            look_up = self.topology.index
        members = checked_indices(given, member_type.nodes, len(self.points), f"the tag {name!r}")
        rows = look_up(members)
        what = member_type.name
        if (rows < 0).any():
            raise InputError(
                f"the tag {name!r} holds the nodes {members[rows.argmin()].tolist()}, which no {what} joins"
            )
        return members

    @property
    def dimension(self) -> int:
        """How many coordinates a point has."""
        return int(self.points.shape[1])

    @property
    def regions(self) -> dict[str, Array]:
        """Each region's cells, by name."""
        return {name: np.flatnonzero(self.labels.region_of == k) for k, name in enumerate(self.labels.region_names)}

    @property
    def is_solid(self) -> bool:
        """Whether the cells are tetrahedra."""
        return self.cell_type.dimension == 3

    @property
    def is_surface(self) -> bool:
        """Whether the cells are triangles in space."""
        return self.cell_type.dimension < self.dimension

    @property
    def setting(self) -> Setting:
        if self.is_solid:
            return Setting.SOLID
        return Setting.SURFACE if self.is_surface else Setting.PLANE

    @property
    def is_hybrid(self) -> bool:
        """Whether it has prisms or pyramids."""
        return len(self.prisms) + len(self.pyramids) > 0

    @property
    def blocks(self) -> list[Block]:
        """One for each type of which it has cells."""
        after = len(self.cells) + len(self.prisms)
        blocks = (
            Block(self.cell_type, self.cells, 0),
            Block(PRISM, self.prisms, len(self.cells)),
            Block(PYRAMID, self.pyramids, after),
        )
        return [block for block in blocks if len(block.cells)]

    def to_tetrahedra(self) -> "Mesh":
        """With its prisms and pyramids cut into tetrahedra that conform. The nodes and the tags are the same."""
        if not self.is_hybrid:
            return self
        cells = np.concatenate([pieces_of(kind, cells).reshape(-1, 4) for kind, cells, _ in self.blocks])
        labels = replace(self.labels, region_of=self.labels.region_of[parents_of(self.blocks)])
        mesh = unchecked_mesh(self.points, cells, labels, self.origin)
        mesh.tags = self.tags
        mesh.point_tags = self.point_tags
        mesh.periodic = self.periodic
        mesh.report = self.report
        return mesh

    def extrude(self, heights: ArrayLike) -> "Mesh":
        """Prisms on these triangles, in layers of these heights: along z, or along a surface's normals.

        The triangles' own faces are tagged "back", and the far ones "front". A tag of edges holds the faces over them.
        """
        from .extruding import extruded

        return extruded(self, heights)

    @cached_property
    def _simplices(self) -> Array:
        return self.to_tetrahedra().cells

    @cached_property
    def topology(self) -> Any:
        """With prisms or pyramids, that of `to_tetrahedra`. So it is with `locator` and `midnodes`."""
        return topology_of(self._simplices)

    @cached_property
    def locator(self) -> Locator | SolidLocator:
        check_not_surface(self, "looking up points")
        if self.is_solid:
            return SolidLocator(self.points, self._simplices)
        return Locator(self.points, self.cells, self.topology.neighbours())

    @cached_property
    def midnodes(self) -> Array:
        from .periodic import twin_edges

        surface = self.origin.surface
        curved = self.origin.curved
        middles = self.origin.middles
        if surface is not None:
            curved, middles = surface.curved(self.points, self.topology)
            middles = without_rounding(self.points, curved, middles)
        if self.origin.feet is not None:
            curved, middles = bent_with_walls(self.points, self.topology.nodes, self.origin.feet, curved, middles)
        nodes = midnodes(self.points, self._simplices, self.topology, curved, middles)
        if surface is None or self.is_hybrid or self.origin.feet is not None:
            return nodes
        twins = [np.column_stack(twin_edges(self, *tags)) for tags in self.periodic]
        return with_ratios_raised(self.points, self.cells, self.topology, nodes, curved, twins)

    def quality(self, order: int = 1) -> Quality:
        """Counts, q, angles, size error, fusion degree, G_e and G_v; at order 2, the least Jacobian ratio too."""
        one_of(order, "the order", (1, 2))
        if self.is_solid:
            figures = brief_quality_of(self)[1]
        else:
            figures = measure(self.points, self.cells, self.topology, self.origin.sizes)
        if order == 2:
            cells = np.c_[self._simplices, len(self.points) + self.topology.of_cell]
            figures["jacobian_ratio_min"] = least_ratio(np.r_[self.points, self.midnodes], cells)
        return figures

    def dual(self) -> "Voronoi":
        """The Voronoi cells of a mesh of triangles, clipped at its boundary and at the borders of its regions."""
        from .voronoi import voronoi_of

        return voronoi_of(self)

    def mirror(self, axis: str, at: float = 0.0) -> "Mesh":
        """This mesh joined to its mirror image in the plane where "x", "y" or "z" equals `at`."""
        from .mirroring import mirrored

        return mirrored(self, axis, at)

    def numbered(self, numbers: Mapping[str, int]) -> "Mesh":
        """The same mesh, with the numbers that these tags, regions and named points have in every output."""
        mesh = copy.copy(self)
        labels = self.labels
        legend = labels.legend.numbered(
            numbers, {"tag": self.tags, "region": labels.region_names, "point": self.point_tags}
        )
        mesh.labels = replace(labels, legend=legend)
        return mesh

    def write(
        self,
        path: PathLike,
        *,
        order: int = 1,
        format: str | None = None,
        binary: bool = True,
        element: str | None = None,
        equations: str | None = None,
        depth: FunctionLike | PathLike | None = None,
        open: str | Sequence[str] | None = None,
        colour_by: str | None = None,
        dual: bool = False,
        patches: Mapping[str, str] | None = None,
    ) -> None:
        """Write the file whole or not at all. The extension gives the format, unless `format` does ("msh22").

        element, equations: for Abaqus, a type such as "CPE", and what periodic sides tie: "displacement" or
        "temperature".
        depth, open: for ADCIRC and SCHISM, a number, formula, function or GeoTIFF; the tags of open boundaries.
        colour_by: for pictures and pages, "quality", "tag" or "region".
        dual, patches: for OpenFOAM, whether to write the polyhedral dual; and types by tag, as in {"floor": "wall"}.
        Triangles are written as their Voronoi cells with `dual`, and always in .disv, .nc and .gpkg.
        """
        from .. import writing

        writing.write_mesh(
            self,
            path,
            writing.Choices(order, format, binary, element, equations, depth, open, colour_by, dual, patches),
        )

    def plot(self, path: PathLike | None = None, *, colour_by: str = "quality") -> "Figure":
        """Draw the cells by "quality", "tag" or "region"; a solid is cut open, but for its tags.

        Returns the matplotlib figure, and saves it if given a path.
        """
        from ..plot import plot_mesh

        return plot_mesh(self, path, colour_by)

    def to_meshio(self, order: int = 1) -> "meshio.Mesh":
        """A `meshio.Mesh`, with tags and regions as cell sets."""
        from ..formats.convert import to_meshio

        return to_meshio(self, order)

    def to_skfem(self, order: int = 1) -> "skfem.Mesh":
        """A scikit-fem mesh, with tags as named boundaries and regions as subdomains."""
        from ..formats.convert import to_skfem

        return to_skfem(self, order)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(cells):,} {kind.plural}" for kind, cells, _ in self.blocks)
        return f"<Mesh: {len(self.points):,} nodes, {counts}, tags {listing(self.tags)}>"

    def _repr_html_(self) -> str | None:
        from ..viewer import notebook_html, scene_of_mesh

        return notebook_html(lambda: scene_of_mesh(self), len(self.labels.region_of)) if self.dimension == 3 else None

    def _repr_png_(self) -> bytes:
        from ..plot import png_bytes

        return png_bytes(self.plot())


def unchecked_mesh(points: Array, cells: Array, labels: Labels | None = None, origin: Origin | None = None) -> Mesh:
    """Of arrays that are known to be sound, with no copy."""
    mesh = Mesh.__new__(Mesh)
    mesh.points = points
    mesh.cells = cells
    mesh.cell_type = simplex_of(cells)
    mesh.labels = labels or Labels(np.zeros(len(cells), np.int32))
    mesh.tags = {}
    mesh.point_tags = {}
    mesh.periodic = {}
    mesh.report = {}
    mesh.origin = origin or Origin(np.zeros((0, 2), int), points[:0])
    return mesh


def sphere_of(mesh: Mesh) -> Sphere | None:
    """Of a mesh on a globe."""
    return mesh.origin.surface.body.sphere if mesh.is_surface and mesh.origin.surface is not None else None


def check_not_surface(mesh: Mesh, task: str) -> None:
    if isinstance(mesh, Mesh) and mesh.is_surface:
        raise InputError(f"{task} needs a mesh in the plane, or of tetrahedra; on a surface it cannot be done yet")


def check_in_plane(mesh: Mesh, task: str) -> None:
    if isinstance(mesh, Mesh) and mesh.dimension != 2:
        raise InputError(f"{task} needs a mesh in the plane; in space it cannot be done yet")


def face_rows(mesh: Mesh) -> dict[str, Array]:
    """The cells of each tag of triangles."""
    faces = {name: nodes for name, nodes in mesh.tags.items() if nodes.shape[1] == mesh.cell_type.nodes}
    if not faces:
        return {}
    rows = mesh.topology.cells_of(np.concatenate(list(faces.values())))
    return dict(zip(faces, np.split(rows, np.cumsum([len(nodes) for nodes in faces.values()])), strict=False))


def edge_tags(mesh: Mesh) -> dict[str, Array]:
    """Those of a solid that hold edges, not faces."""
    return {name: nodes for name, nodes in mesh.tags.items() if nodes.shape[1] < mesh.cell_type.facet_type.nodes}


def cell_quality_of(mesh: Mesh) -> Array:
    """q, and for prisms and pyramids the scaled Jacobian."""
    return brief_quality_of(mesh)[0] if mesh.is_hybrid else cell_quality(mesh.points, mesh.cells, mesh.origin.sizes)


def brief_quality_of(mesh: Mesh) -> tuple[Array, Quality]:
    """Each cell's quality, and the figures that one pass gives. Those of q and angles are over the simplices."""
    if not mesh.is_hybrid:
        return brief_quality(mesh.points, mesh.cells, mesh.origin.sizes)
    q, figures = np.zeros(0), Quality(nodes=len(mesh.points), tetrahedra=0)
    if len(mesh.cells):
        q, figures = brief_quality(mesh.points, mesh.cells, mesh.origin.sizes)
    scaled = np.r_[
        scaled_jacobians(mesh.points, PRISM, mesh.prisms), scaled_jacobians(mesh.points, PYRAMID, mesh.pyramids)
    ]
    figures.update(prisms=len(mesh.prisms), pyramids=len(mesh.pyramids))
    figures.update(scaled_jacobian_mean=float(scaled.mean()), scaled_jacobian_min=float(scaled.min()))
    return np.r_[q, scaled], figures
