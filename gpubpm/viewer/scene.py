"""What a page shows, as arrays and names. viewer.js reads them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from ..arrays import Array, classes, find, norm
from ..geometry.legend import Legend
from ..geometry.space.body import Body
from ..geometry.space.edges import segments_of
from ..geometry.space.faces import faces_of
from ..geometry.space.tetrahedra import face_nodes, triangle_keys
from ..hints import Json
from ..mesh import Mesh
from ..mesh.hybrid import parents_of
from ..mesh.mesh import cell_quality_of


class Scene(NamedTuple):
    """arrays: points (n, 3), about the origin; triangles (t, 3), with the face, tagging, cell and is_inner of each;
    cells (m, 4) of a solid; region and quality, of each cell; segments (k, 2, 3) with the line that each is of;
    and field0, field1 and so on at the points, with vector0 and so on for those that are vectors.
    """

    arrays: dict[str, Array]
    facts: Json


def scene_of_body(body: Body) -> Scene:
    """Each triangle is its own cell."""
    surface = body.surface
    face = surface.group[surface.patch]
    sides = body.sides[surface.patch]
    tagged = {name: np.flatnonzero(np.isin(face, groups)) for name, groups in body.tags.items()}
    lines = {"": segments_of(body, np.unique(surface.curve)).ends}
    lines |= {name: segments.ends for name, segments in body.extras.edges.items()}
    arrays = {"triangles": surface.triangles, "face": face, "cell": np.arange(len(face)), "region": sides[:, 0]}
    arrays["is_inner"] = sides[:, 1] >= 0
    facts = {"regions": body.regions, "faces": {each.number: asdict(each) for each in faces_of(body)}}
    scene = _placed(Scene(arrays, facts | {"colour_by": "face"}), surface.points, lines, body.extras.points)
    return _with_tags(scene, tagged, body.legend)


def scene_of_mesh(
    mesh: Mesh,
    colour_by: str | None = None,
    fields: Mapping[str, Array] | None = None,
) -> Scene:
    """fields: at the nodes. A vector shows by its length, and deforms the mesh. Tensors and midnodes are left out."""
    fields = {name: values[: len(mesh.points)] for name, values in (fields or {}).items() if values[0].size <= 3}
    quality = cell_quality_of(mesh)[parents_of(mesh.blocks)] if mesh.is_hybrid else cell_quality_of(mesh)
    counts = ", ".join(f"{len(cells):,} {kind.plural}" for kind, cells, _ in mesh.blocks)
    mesh = mesh.to_tetrahedra()
    triangles, cell, is_inner = _triangles_of(mesh)
    keys = triangle_keys(triangles)
    faces = {name: members for name, members in mesh.tags.items() if members.shape[1] == 3}
    tagged = {name: np.flatnonzero(np.isin(keys, triangle_keys(members))) for name, members in faces.items()}
    lines = {name: mesh.points[members] for name, members in mesh.tags.items() if name not in faces}
    arrays = {"triangles": triangles, "cell": cell, "is_inner": is_inner, "region": mesh.labels.region_of}
    arrays["quality"] = np.round(255 * np.clip(quality, 0, 1)).astype(np.uint8)
    arrays |= {"cells": mesh.cells} if mesh.is_solid else {}
    for k, values in enumerate(fields.values()):
        arrays |= {f"field{k}": values} if values.ndim == 1 else {f"field{k}": norm(values), f"vector{k}": values}
    facts: Json = {"regions": mesh.labels.region_names, "fields": list(fields), "is_flat": mesh.dimension == 2}
    facts["summary"] = f"{len(mesh.points):,} nodes, {counts}"
    facts["colour_by"] = colour_by or ("field0" if fields else "quality")
    known = mesh.origin.surface
    if known is not None:
        row = find(triangle_keys(getattr(known, "triangles", mesh.cells)), keys)
        arrays["face"] = np.where(row < 0, -1, known.body.surface.group[known.patch[row]])
        facts["faces"] = {each.number: asdict(each) for each in faces_of(known.body)}
    marks = {name: mesh.points[nodes] for name, nodes in mesh.point_tags.items()}
    return _with_tags(_placed(Scene(arrays, facts), mesh.points, lines, marks), tagged, mesh.labels.legend)


def _triangles_of(mesh: Mesh) -> tuple[Array, Array, Array]:
    """Those that may show before anything is cut; the cell of each; and whether each has a cell on both sides."""
    if not mesh.is_solid:
        return mesh.cells, np.arange(len(mesh.cells)), np.zeros(len(mesh.cells), bool)
    known = mesh.origin.surface
    if known is not None:  # which spares pairing all the faces of a large mesh
        triangles = getattr(known, "triangles", mesh.cells)
        return triangles, mesh.topology.facets_of(triangles) // 4, known.body.sides[known.patch, 1] >= 0
    opposite = mesh.topology.opposite
    tagged = [mesh.topology.facets_of(members) for members in mesh.tags.values() if members.shape[1] == 3]
    faces = np.unique(np.concatenate([np.flatnonzero(opposite < 0), *tagged]))
    return face_nodes(mesh.cells, faces), faces // 4, opposite[faces] >= 0


def _in_space(vectors: Array) -> Array:
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def _placed(scene: Scene, points: Array, lines: Mapping[str, Array], marks: Mapping[str, Array]) -> Scene:
    """Coordinates are taken from the middle, as the page holds them in single precision."""
    points = _in_space(points)
    origin = (points.min(axis=0) + points.max(axis=0)) / 2
    segments = np.concatenate([np.zeros((0, 2, 3)), *map(_in_space, lines.values())])
    line = np.repeat(np.arange(len(lines)), [len(each) for each in lines.values()])
    arrays = {"points": points - origin, "segments": segments - origin, "line": line}
    facts = {"origin": origin.tolist(), "half_extent": (np.ptp(points, axis=0) / 2).tolist(), "lines": list(lines)}
    facts["marks"] = [[name, (_in_space(places) - origin).tolist()] for name, places in marks.items()]
    return Scene(scene.arrays | arrays, scene.facts | facts)


def _with_tags(scene: Scene, tagged: Mapping[str, Array], legend: Legend) -> Scene:
    """A tagging is the list of a triangle's tags, the one that wins in exports first."""
    tagging = classes(len(scene.arrays["triangles"]), tagged.values())
    names = sorted(tagged, key=lambda name: -legend.rank(name))
    taggings: list[list[int]] = [[] for _ in range(tagging.max() + 1)]
    for number, name in enumerate(names):
        for each in np.unique(tagging[tagged[name]]):
            taggings[each].append(number)
    return Scene(scene.arrays | {"tagging": tagging}, scene.facts | {"tags": names, "taggings": taggings})
