"""A solid mesh as finite volumes see it: faces, each with the cell that owns it and the one beyond."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross_product, dot, find, norm, ragged
from ..geometry.space.tetrahedra import triangle_keys
from .hybrid import Block

BATCH = 1 << 17  # faces at a time, which bounds the temporaries


class Polygons(NamedTuple):
    nodes: Array  # of all, end to end
    sizes: Array  # (f)

    @classmethod
    def joined(cls, parts: Sequence["Polygons"]) -> "Polygons":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def of(cls, faces: Array) -> "Polygons":
        """(f, k), in which -1 is no node."""
        return cls(faces[faces >= 0], (faces >= 0).sum(axis=1))

    @property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    def taken(self, rows: Array, is_turned: Array | bool = False) -> "Polygons":
        """One that is turned keeps its first node."""
        sizes = self.sizes[rows]
        face, k = ragged(sizes)
        k = np.where(np.broadcast_to(is_turned, len(rows))[face], -k % sizes[face], k)
        return Polygons(self.nodes[self.starts[rows][face] + k], sizes)

    def following(self) -> Array:
        """For each entry of `nodes`: the next node of its polygon."""
        following = np.roll(self.nodes, -1)
        following[self.starts + self.sizes - 1] = self.nodes[self.starts]
        return following


class Polyhedra(NamedTuple):
    points: Array
    faces: Polygons  # each turns counter-clockwise as seen from outside its owner
    owner: Array  # (f)
    neighbour: Array  # (f), or -1
    tag: Array  # (f): for a face on the boundary, the index of its tag; else -1
    region_of: Array  # of each cell


def polyhedra_of(points: Array, blocks: Sequence[Block], region_of: Array, tags: Mapping[str, Array]) -> Polyhedra:
    """tags: (k, 3) triangles. No face may have two."""
    count = sum(len(cells) * len(cell_type.facets) for cell_type, cells, _ in blocks)
    index = np.int32 if count < 2**31 else np.int64
    faces = np.full((count, 4), -1, index)
    cell = np.empty(count, index)
    keys = np.empty(count, np.int64)
    end = 0
    for cell_type, cells, first in blocks:
        for facet in cell_type.facets:
            rows = slice(end, end + len(cells))
            end += len(cells)
            faces[rows, : len(facet)] = cells[:, facet]
            cell[rows] = first + np.arange(len(cells))
            keys[rows] = _keys(cells[:, facet])
    order = np.argsort(keys)
    keys = keys[order]
    is_second = np.r_[False, keys[1:] == keys[:-1]]
    beyond = np.where(np.roll(is_second, -1), np.roll(cell[order], -1), -1)[~is_second]
    order = order[~is_second]
    faces = faces[order]
    outer = np.flatnonzero(beyond < 0)
    triangles = np.concatenate([np.zeros((0, 3), int), *tags.values()])
    of_triangle = np.r_[np.repeat(np.arange(len(tags)), [len(each) for each in tags.values()]), -1]
    tag = np.full(len(faces), -1, np.int32)
    tag[outer] = of_triangle[find(triangle_keys(triangles), triangle_keys(_first_halves(faces[outer])))]
    return Polyhedra(points, Polygons.of(faces), cell[order], beyond, tag, region_of)


def _keys(faces: Array) -> Array:
    """Three of a quadrilateral's nodes tell it from every other face."""
    return triangle_keys(faces if faces.shape[1] == 3 else np.sort(faces)[:, :3])


def _first_halves(faces: Array) -> Array:
    """Of (f, 4) faces that end in -1 if they are triangles."""
    lowest = np.where(faces[:, 3] < 0, 0, faces.argmin(axis=1))
    return np.take_along_axis(faces, (lowest[:, None] + np.arange(3)) % 4, axis=1)


def face_geometry(points: Array, faces: Polygons) -> tuple[Array, Array]:
    """(f, 3) centres and area vectors, from the triangles between each side and the mean of the nodes."""
    centres = np.empty((len(faces.sizes), 3))
    areas = np.empty((len(faces.sizes), 3))
    starts = faces.starts
    for size in np.unique(faces.sizes):
        alike = np.flatnonzero(faces.sizes == size)
        for rows in np.array_split(alike, 1 + len(alike) // BATCH):
            corners = points[faces.nodes[starts[rows] + np.arange(size)[:, None]]]
            middle = corners.mean(axis=0)
            arms = corners - middle
            ahead = np.roll(arms, -1, axis=0)
            parts = cross_product(arms, ahead) / 2
            weights = norm(parts)[..., None]
            areas[rows] = parts.sum(axis=0)
            centres[rows] = middle + (weights * (arms + ahead)).sum(axis=0) / (3 * weights.sum(axis=0) + 1e-300)
    return centres, areas


class FaceMeasures(NamedTuple):
    """As OpenFOAM's checkMesh defines them."""

    centres: Array  # (f, 3)
    non_orthogonality: Array  # (f), in degrees: between a face's normal and the line through its cells' centres
    is_inverted: Array  # (f): whether the centre of one of its cells lies on its wrong side


def measures_of(mesh: Polyhedra) -> FaceMeasures:
    centres, areas = face_geometry(mesh.points, mesh.faces)
    inner = np.flatnonzero(mesh.neighbour >= 0)
    cell = np.r_[mesh.owner, mesh.neighbour[inner]]
    face = np.r_[np.arange(len(centres)), inner]

    def by_cell(values: Array) -> Array:
        return np.column_stack([np.bincount(cell, column) for column in values.T])

    guesses = by_cell(centres[face]) / np.bincount(cell)[:, None]
    arms = centres[face] - guesses[cell]
    volumes = dot(areas[face], arms) * np.repeat([1, -1], [len(centres), len(inner)])
    middles = guesses + 0.75 * by_cell(volumes[:, None] * arms) / np.bincount(cell, volumes)[:, None]
    is_inverted = dot(areas, centres - middles[mesh.owner]) <= 0
    is_inverted[inner] |= dot(areas[inner], centres[inner] - middles[mesh.neighbour[inner]]) >= 0
    across = middles[mesh.neighbour[inner]] - middles[mesh.owner[inner]]
    angles = np.zeros(len(centres))
    angles[inner] = np.degrees(np.arccos(np.clip(dot(across, areas[inner]) / norm(across) / norm(areas[inner]), -1, 1)))
    return FaceMeasures(centres, angles, is_inverted)
