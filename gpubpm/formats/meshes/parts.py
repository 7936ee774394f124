"""What a mesh file holds, before it is checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array, as_points, checked_indices, is_flat
from ...errors import InputError, warn
from ...geometry.legend import Kind, Legend
from ...geometry.space.triangles import area_vectors
from ...mesh import Mesh
from ...mesh.cell_types import PRISM, PYRAMID, TETRAHEDRON, TRIANGLE
from ...mesh.facets import signed_measures, topology_of
from ...mesh.hybrid import MIRRORED, Block, parents_of, piece_volumes, pieces_of
from ...mesh.marks import Marks
from ...mesh.mesh import unchecked_mesh


@dataclass
class Parts:
    points: Array
    cells: Array
    tags: dict[str, Array] = field(default_factory=dict)
    regions: dict[str, Array] = field(default_factory=dict)
    periodic: list[Array] = field(default_factory=list)  # (k, 2) source and copy nodes
    point_tags: dict[str, Array] = field(default_factory=dict)
    numbers: dict[tuple[Kind, str], int] = field(default_factory=dict)
    ranks: dict[str, int] = field(default_factory=dict)
    faces: dict[str, Array] = field(default_factory=dict)  # on a surface: the cells of each tag of triangles
    edges: dict[str, Array] = field(default_factory=dict)  # in a solid: the (k, 2) nodes of each tag of edges
    prisms: Array = field(default_factory=lambda: Mesh.prisms)  # regions number them after the cells
    pyramids: Array = field(default_factory=lambda: Mesh.pyramids)  # and these after the prisms
    marks: Marks | None = None

    @property
    def legend(self) -> Legend:
        return Legend(self.numbers, self.ranks)

    def add(self, kind: Kind, labels: Array, items: Array, names: dict[int, str] | None = None) -> None:
        """The items of each label, under its name or else its number."""
        groups = {"tag": self.tags, "region": self.regions, "point": self.point_tags}[kind]
        order = np.argsort(labels, kind="stable")
        values, first = np.unique(labels[order], return_index=True)
        for value, part in zip(values.astype(int).tolist(), np.split(items[order], first[1:]), strict=False):
            name = (names or {}).get(value, str(value))
            groups[name] = part
            self.numbers[kind, name] = value

    def add_faces(self, labels: Array, cells: Array, names: dict[int, str]) -> None:
        found = Parts(self.points, self.cells)
        found.add("tag", labels, cells, names)
        self.faces |= found.tags
        self.numbers |= found.numbers

    def tell_faces_from_regions(self, regions: Mapping[int, str]) -> None:
        """On a surface, a format's groups of triangles are tags, but for those that our comments call regions."""
        for name in [name for name in self.regions if name not in regions.values()]:
            members = self.regions.pop(name)
            number = self.numbers.pop(("region", name), None)
            if number is not None:
                self.faces.setdefault(name, members)
                self.numbers["tag", name] = number
        if len(regions) == 1:
            self.regions = {name: np.arange(len(self.cells)) for name in regions.values()}
        self.numbers |= {("region", name): number for number, name in regions.items()}

    def mesh(self) -> Mesh:
        return self._hybrid() if len(self.prisms) + len(self.pyramids) else self._of_simplices()

    def _hybrid(self) -> Mesh:
        """It is checked by way of its tetrahedra."""
        points = as_points(self.points, "the nodes", 3)
        blocks: list[Block] = []
        for cell_type, given in ((TETRAHEDRON, self.cells), (PRISM, self.prisms), (PYRAMID, self.pyramids)):
            cells = checked_indices(given, cell_type.nodes, len(points), f"the {cell_type.plural}")
            is_turned = piece_volumes(points, cell_type, cells).sum(axis=1) < 0
            cells[is_turned] = cells[is_turned][:, MIRRORED[cell_type]]
            blocks.append(Block(cell_type, cells, sum(len(block.cells) for block in blocks)))
        parents = parents_of(blocks)
        pieces = np.concatenate([pieces_of(kind, cells).reshape(-1, 4) for kind, cells, _ in blocks])
        regions = {name: np.flatnonzero(np.isin(parents, members)) for name, members in self.regions.items()}
        cut = replace(self, cells=pieces, regions=regions, prisms=Mesh.prisms, pyramids=Mesh.pyramids).mesh()
        number = np.cumsum(np.bincount(pieces.ravel()) > 0) - 1
        labels = replace(cut.labels, region_of=cut.labels.region_of[np.unique(parents, return_index=True)[1]])
        mesh = unchecked_mesh(cut.points, number[blocks[0].cells], labels)
        mesh.prisms = number[blocks[1].cells]
        mesh.pyramids = number[blocks[2].cells]
        mesh.tags = cut.tags
        mesh.point_tags = cut.point_tags
        mesh.periodic = cut.periodic
        return mesh

    def _of_simplices(self) -> Mesh:
        if not len(self.cells):
            raise InputError("it holds no triangles")
        points = as_points(self.points, "the nodes")
        if not is_flat(self.points):
            points = as_points(self.points, "the nodes", 3)
        cell_type = TETRAHEDRON if self.cells.shape[1:] == (TETRAHEDRON.nodes,) else TRIANGLE
        cells = checked_indices(self.cells, cell_type.nodes, len(points), f"the {cell_type.plural}")
        measure = area_vectors if cell_type.dimension < points.shape[1] else signed_measures
        if cell_type.dimension > points.shape[1] or not measure(points, cells).any():
            raise InputError(f"the mesh has zero {cell_type.measure}")
        used = np.bincount(cells.ravel(), minlength=len(points)) > 0
        number = np.where(used, np.cumsum(used) - 1, len(points))
        look_up = topology_of(number[cells]).facets_of
        tags = {}
        for name, lines in self.tags.items():
            lines = number[checked_indices(lines, cell_type.facet_type.nodes, len(points), f"the tag {name!r}")]
            stray = look_up(lines) < 0
            if stray.any():
                kind = "faces" if cell_type is TETRAHEDRON else "lines"
                warn(f"skipped {stray.sum()} {kind} of the tag {name!r} that are no side of a cell")
            if not stray.all():
                tags[name] = lines[~stray]
        mesh = Mesh(points[used], number[cells], tags, self.regions, dimension=points.shape[1])
        if mesh.dimension == 3:
            mesh.tags = {name: mesh.cells[rows] for name, rows in self.faces.items() if len(rows)} | mesh.tags
        for name, lines in self.edges.items() if mesh.is_solid else ():
            lines = number[checked_indices(lines, 2, len(points), f"the tag {name!r}")]
            stray = mesh.topology.index(lines) < 0
            if stray.any():
                warn(f"skipped {stray.sum()} lines of the tag {name!r} that are no edge of a cell")
            if not stray.all():
                mesh.tags[name] = lines[~stray]
        mesh.labels = replace(mesh.labels, legend=self.legend)
        mesh.origin.marks = self.marks and self.marks.renumbered(number, len(points))
        mesh.origin.had_other_nodes = not used.all()
        for name, nodes in self.point_tags.items():
            nodes = number[checked_indices(nodes[:, None], 1, len(points), f"the point {name!r}")[:, 0]]
            loose = nodes == len(points)
            if loose.any():
                warn(f"skipped {loose.sum()} points of {name!r} that are no node of a triangle")
            if not loose.all():
                mesh.point_tags[name] = nodes[~loose]
        for pairs in self.periodic if not mesh.is_surface else ():
            pairs = number[checked_indices(pairs, 2, len(points), "the periodic pairs")]
            pairs = np.unique(pairs[(pairs < len(points)).all(axis=1)], axis=0)
            names = [
                next((name for name, lines in tags.items() if set(lines.ravel()) == set(side)), "") for side in pairs.T
            ]
            if all(names):
                mesh.periodic[names[0], names[1]] = pairs
        return mesh


def rows_of(ids: Array, wanted: Array) -> Array:
    """The row that has each wanted node number."""
    order = np.argsort(ids, kind="stable")
    rows = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    missing = ids[rows] != wanted
    if missing.any():
        raise InputError(f"an element names node {wanted[missing][0]:.15g}, which is not listed")
    return rows
