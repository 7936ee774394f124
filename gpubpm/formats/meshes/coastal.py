"""ADCIRC's fort.14 and SCHISM's hgrid.gr3: nodes with depths, triangles, and strings of open and land nodes."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...arrays import Array, cross, edge_keys, find
from ...errors import InputError, held_by, place, warn
from ...files import Outputs, parsing
from ...formula import as_function, finite_values_at
from ...geometry.globe.sphere import CULLED
from ...mesh import Mesh
from ..shapes.projection import in_file_coordinates
from ..text import read_text
from .export import Export, counted, write_rows
from .parts import Parts, rows_of

MAINLAND, ISLAND = 0, 1  # the types of land boundary in both programs
LAND = -1  # in place of an open tag's index


def write(export: Export, path: Path, outputs: Outputs) -> None:
    mesh = export.mesh
    adcirc = export.kind != ".gr3"
    if mesh.is_surface and CULLED in mesh.point_tags:
        raise InputError(f"cannot write {path}: it needs a mesh that follows the coast, and this one has whole cells")
    export.warn_of_lost("ADCIRC's" if adcirc else "SCHISM's")
    points, crs = in_file_coordinates(mesh, mesh.points)
    depths = _depths(export, points, crs)
    opened = list[Array]()
    land = list[tuple[Array, int]]()
    for nodes, tag in _strings(mesh, _open_tags(export)):
        closed = nodes[0] == nodes[-1]
        is_island = closed and _is_clockwise(mesh.points[nodes])
        if tag != LAND:
            opened.append(nodes[:-1] if closed else nodes)
        else:  # ADCIRC closes a loop by its first node; SCHISM closes islands itself, and wants the shore's ends apart
            land.append((nodes[:-1] if closed and not adcirc else nodes, ISLAND if is_island else MAINLAND))
    land.sort(key=lambda string: string[1])
    with outputs.open(path) as file:
        file.write(f"gpubpm mesh\n{len(mesh.cells)} {len(points)}\n".encode())
        write_rows(file, "%d %r %r %r", counted(len(points)), points, depths)
        write_rows(file, "%d 3 %d %d %d", counted(len(mesh.cells)), mesh.cells + 1)
        _write_strings(file, "open", [(nodes, "") for nodes in opened])
        _write_strings(file, "land", [(nodes, f" {kind}") for nodes, kind in land])


def _is_clockwise(loop: Array) -> bool:
    """On a globe, as seen from over its middle."""
    arms = loop - loop[0]
    if loop.shape[1] == 2:
        return bool(cross(arms[:-1], arms[1:]).sum() < 0)
    return bool(np.cross(arms[:-1], arms[1:]).sum(axis=0) @ loop.mean(axis=0) < 0)


def _write_strings(file: BinaryIO, kind: str, strings: list[tuple[Array, str]]) -> None:
    total = sum(len(nodes) for nodes, _ in strings)
    file.write(f"{len(strings)} ! {kind} boundaries\n{total} ! their nodes\n".encode())
    for k, (nodes, flag) in enumerate(strings, 1):
        file.write(f"{len(nodes)}{flag} ! nodes of {kind} boundary {k}\n".encode())
        write_rows(file, "%d", nodes + 1)


def _depths(export: Export, points: Array, crs: str | None) -> Array:
    from ..rasters import is_raster, raster_values

    depth = export.choices.depth
    if depth is None:
        warn("no depth is given, so it is 0 everywhere; --depth takes a number, a formula or a GeoTIFF")
        return np.zeros(len(points))
    if is_raster(depth):
        depths = raster_values(str(depth), points, crs, on_globe=export.mesh.is_surface)
    else:
        at = export.mesh.points if export.mesh.is_surface else points
        depths = finite_values_at(as_function(depth, "the depth", at.shape[1]), at, "the depth")
    if np.median(depths) < 0:
        warn("most depths are negative, which is dry land; for a raster of elevations, put a minus before its name")
    return depths


def _open_tags(export: Export) -> list[str]:
    asked = export.choices.open
    if asked is not None:
        return [asked] if isinstance(asked, str) else list(asked)
    return [name for name in export.tags if name.lower().startswith("open")]


def _strings(mesh: Mesh, open_tags: list[str]) -> list[tuple[Array, int]]:
    """The boundary, with the water on its left, cut where its open tag changes. A loop ends on its first node."""
    edges = mesh.topology.boundary
    if not len(edges):
        return []
    leaving = np.bincount(edges[:, 0])
    if leaving.max() > 1:
        raise InputError(f"the boundary touches itself at {place(mesh.points[leaving.argmax()])}; --tolerance parts it")
    tag = np.full(len(edges), LAND)
    for k, name in reversed(list(enumerate(open_tags))):
        tagged = np.isin(edge_keys(edges), edge_keys(held_by(mesh.tags, name)))
        if not tagged.any():
            raise InputError(f"the open tag {name!r} has no edge on the boundary")
        tag[tagged] = k
    following = find(edges[:, 0], edges[:, 1])
    starts = following[tag[following] != tag]
    waiting = [True] * len(edges)
    ahead = following.tolist()
    tags = tag.tolist()
    strings = []
    for first in [*starts.tolist(), *range(len(edges))]:
        run = []
        edge = first
        while waiting[edge] and tags[edge] == tags[first]:
            waiting[edge] = False
            run.append(edge)
            edge = ahead[edge]
        if run:
            strings.append((np.r_[edges[run, 0], edges[run[-1], 1]], tags[first]))
    return sorted(strings, key=lambda string: string[1])


def read_parts(path: Path) -> Parts:
    """Open boundaries become the tags open-1, open-2 and so on; the others, land and islands."""
    rows = (row for line in read_text(path).split("\n")[1:] if (row := line.replace(",", " ").split()))

    def table(count: int, width: int) -> Array:
        return np.array([next(rows)[:width] for _ in range(count)], float).reshape(count, width)

    with parsing("ADCIRC or SCHISM"):
        cell_count, node_count = map(int, next(rows)[:2])
        nodes = table(node_count, 3)
        cells = table(cell_count, 5)
        if (cells[:, 1] != 3).any():
            raise InputError("it holds elements that are not triangles")
        parts = Parts(nodes[:, 1:], rows_of(nodes[:, 0], cells[:, 2:]))
        boundary = Mesh(parts.points, parts.cells).topology.boundary
        for is_open in (True, False):
            count = int(next(rows, "0")[0])
            _ = next(rows, None)
            for k in range(count):
                length, kind = [*next(rows), ""][:2]
                string = rows_of(nodes[:, 0], table(int(length), 1)[:, 0])
                name = f"open-{k + 1}" if is_open else "islands" if kind in ("1", "11", "21") else "land"
                lines = np.c_[string, np.roll(string, -1)]
                on_boundary = np.isin(edge_keys(lines), edge_keys(boundary))
                on_boundary[-1] &= len(string) > 2  # a loop need not repeat its first node
                parts.tags[name] = np.r_[parts.tags.get(name, lines[:0]), lines[on_boundary]]
    return parts
