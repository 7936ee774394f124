"""A triangle mesh, with its tags and regions."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, as_points, signed_areas
from ..errors import InputError, listing
from ..geometry import Domain
from ..geometry.chains import ChainEdges
from ..geometry.legend import Legend
from .locate import Locator
from .quality import Quality, cell_quality, measure
from .second_order import midnodes
from .topology import Edges, side_nodes


class Mesh:
    """points: (n, 2) float64. cells: (m, 3) node numbers, counter-clockwise.

    tags: name -> (k, 2) edges. regions: name -> cell numbers. periodic: (source tag, copy tag) -> (k, 2) node pairs.
    point_tags: name -> node numbers. report: how the mesh was made, if gpubpm made it.
    """

    tags: dict[str, Array]
    _region_names: tuple[str, ...]
    _region_of: Array

    def __init__(
        self, points: Any, cells: Any, tags: Mapping[str, Any] | None = None, regions: Mapping[str, Any] | None = None
    ) -> None:
        points = as_points(points, "the mesh's points")
        cells = checked_indices(cells, 3, len(points), "the triangles")
        if not len(cells):
            raise InputError("the mesh has no triangles")
        clockwise = signed_areas(points, cells) < 0
        cells[clockwise] = cells[clockwise][:, [0, 2, 1]]
        self._fill(points, cells)
        self.tags = {
            name: checked_indices(edges, 2, len(points), f"the tag {name!r}") for name, edges in (tags or {}).items()
        }
        for name, edges in self.tags.items():
            if (missing := self._edges.index(edges) < 0).any():
                raise InputError(f"the tag {name!r} holds the nodes {edges[missing][0].tolist()}, which no edge joins")
        if regions:
            owner: Array = np.full(len(cells), len(regions), np.int32)
            for k, (name, members) in enumerate(regions.items()):
                owner[checked_indices(np.reshape(members, (-1, 1)), 1, len(cells), f"the region {name!r}")] = k
            names = [*regions, "domain" if "domain" not in regions else "rest"]
            used, owner = np.unique(owner, return_inverse=True)
            self._region_of, self._region_names = owner.astype(np.int32), tuple(names[k] for k in used)

    def _fill(self, points: Array, cells: Array) -> None:
        self.points, self.cells = points, cells
        self.tags = {}
        self.periodic: dict[tuple[str, str], Array] = {}
        self.point_tags: dict[str, Array] = {}
        self._legend = Legend()
        self.report: dict[str, Any] = {}
        self._region_names = ("domain",)
        self._region_of = np.zeros(len(cells), np.int32)
        self._sizes: Array | None = None  # at the nodes: (n) sizes, or (n, 3) the xx, xy and yy of metric^(-1/2)
        self._curved, self._middles = np.zeros((0, 2), int), np.zeros((0, 2))  # edges on curves, and their true middles
        self._domain: Domain | None = None
        # Each sample's chain and place, and each outline point's node, if no tip was cut: a metric can start here.
        self._outline: tuple[Array, Array, Array] | None = None
        self._chain_edges: ChainEdges | None = None  # from assembling until the mesh is completed

    @classmethod
    def _unchecked(cls, points: Array, cells: Array) -> "Mesh":
        mesh = cls.__new__(cls)
        mesh._fill(points, cells)
        return mesh

    @property
    def regions(self) -> dict[str, Array]:
        return {name: np.flatnonzero(self._region_of == k) for k, name in enumerate(self._region_names)}

    @cached_property
    def _edges(self) -> Edges:
        return Edges.of(self.cells)

    @cached_property
    def _boundary(self) -> Array:
        """(b, 2) edges, with the mesh on their left."""
        return side_nodes(self.cells, self._edges.sides[self._edges.sides[:, 1] < 0, 0])

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.points, self.cells, self._edges.neighbours())

    @cached_property
    def _midnodes(self) -> Array:
        return midnodes(self.points, self.cells, self._edges, self._curved, self._middles)

    def _tagged(self, name: str) -> Array:
        if name not in self.tags:
            raise InputError(f"there is no tag {name!r}; the tags are {listing(self.tags)}")
        return self.tags[name]

    def _cell_quality(self) -> Array:
        return cell_quality(self.points, self.cells, self._sizes)

    def quality(self) -> Quality:
        """Counts, q, angles, size error, fusion degree, G_e and G_v."""
        return measure(self.points, self.cells, self._edges, self._sizes)

    def numbered(self, numbers: Mapping[str, int]) -> "Mesh":
        """The same mesh, with the numbers that these tags, regions and named points have in every output."""
        mesh = copy.copy(self)
        mesh._legend = self._legend.numbered(
            numbers, {"tag": self.tags, "region": self._region_names, "point": self.point_tags}
        )
        return mesh

    def write(
        self,
        path: Any,
        *,
        order: int = 1,
        format: str | None = None,
        binary: bool = True,
        element: str | None = None,
        equations: str | None = None,
        depth: Any = None,
        open: str | Sequence[str] | None = None,
    ) -> None:
        """Write the file whole or not at all. The extension gives the format, unless `format` does ("msh22").

        element, equations: for Abaqus, a type such as "CPE", and what periodic sides tie: "displacement" or
        "temperature".
        depth, open: for ADCIRC and SCHISM, a number, formula, function or GeoTIFF; the tags of open boundaries.
        """
        from ..io import write_mesh

        extra = {"element": element, "equations": equations, "depth": depth, "open": open}
        write_mesh(self, path, order=order, format=format, binary=binary, **extra)

    def plot(self, path: Any = None) -> Any:
        """Draw the triangles coloured by q. Returns the matplotlib figure, and saves it if given a path."""
        from ..plot import plot_mesh

        return plot_mesh(self, path)

    def to_meshio(self, order: int = 1) -> Any:
        """A `meshio.Mesh`, with tags and regions as cell sets."""
        from ..io.convert import to_meshio

        return to_meshio(self, order)

    def to_skfem(self, order: int = 1) -> Any:
        """A scikit-fem mesh, with tags as named boundaries and regions as subdomains."""
        from ..io.convert import to_skfem

        return to_skfem(self, order)

    def __repr__(self) -> str:
        return f"<Mesh: {len(self.points):,} nodes, {len(self.cells):,} triangles, tags {listing(self.tags)}>"

    def _repr_png_(self) -> bytes:
        from ..plot import png_bytes

        return png_bytes(self.plot())


def checked_indices(values: Any, width: int, count: int, what: str) -> Array:
    indices = np.asarray(values)
    if not indices.size:
        return np.zeros((0, width), np.int64)
    if indices.ndim != 2 or indices.shape[1] != width or indices.dtype.kind not in "iu":
        raise InputError(
            f"{what} must be whole numbers in {width} columns, not {indices.dtype} of shape {indices.shape}"
        )
    if indices.min() < 0 or indices.max() >= count:
        row = np.flatnonzero(((indices < 0) | (indices >= count)).any(axis=1))[0]
        raise InputError(f"{what}: row {row} holds {indices[row].tolist()}, but the numbers run from 0 to {count - 1}")
    return indices.astype(np.int64)
