"""Solids for benchmarks and tests, and measures of meshes in space that do not use gpubpm."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cases import SAMPLES
from scipy.spatial.transform import Rotation

import gpubpm

Triangles = tuple[Any, Any]  # points and cells
FILES = {
    "fandisk": "fandisk.obj",
    "koala": "koala_low_resolution.obj",
    "hand": "hand_lowres.obj",
    "plate_holes": "plate_holes.STL",
    "angle_block": "angle_block.STL",
    "idler_riser": "idler_riser.STL",
    "screw": "screw.step",
    "frame": "frame.step",
    "as1": "as1-oc-214.stp",
}
SIZES = {"sphere": 0.03, "fandisk": 0.02, "koala": 0.1, "hand": 0.01, "plate_holes": 3.0, "angle_block": 0.025}
SIZES |= {"idler_riser": 0.035, "screw": 0.5, "frame": 10.0, "as1": 3.0}
WAKE_BOX = (-40, -40, -40), (80, 40, 40)  # round the unit ball
_BOX_SIDES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])


@dataclass(frozen=True)
class Part:
    """A sample, turned about the origin by a rotation vector, and then scaled."""

    name: str
    turn: tuple[float, float, float] = (0.0, 0.0, 0.0)
    scale: float = 1.0

    @property
    def path(self) -> Path:
        return SAMPLES / "solids" / FILES[self.name]

    @property
    def is_cad(self) -> bool:
        return self.name not in FILES or self.path.suffix in (".step", ".stp")

    def solid(self) -> Any:
        given: Any = gpubpm.Ball() if self.name in ("sphere", "ball") else gpubpm.Box((0, 0, 0), (1, 1, 1))
        given = gpubpm.Box(*WAKE_BOX) - gpubpm.Ball() if self.name == "wake" else given
        given = gpubpm.read_domain(self.path) if self.name in FILES else given
        if self.turn == (0, 0, 0) and self.scale == 1:
            return given
        if not self.is_cad:
            points, cells = triangles_of(given)
            return gpubpm.Solid(self.scale * Rotation.from_rotvec(self.turn).apply(points), cells)
        return transformed(given, self.turn, self.scale)


def transformed(solid: Any, turn: tuple[float, float, float], scale: float = 1.0) -> Any:
    """A CAD model, turned about the origin by a rotation vector, and then scaled."""
    from OCP.BRepBuilderAPI import BRepBuilderAPI_Transform
    from OCP.BRepTools import BRepTools
    from OCP.gp import gp_Quaternion, gp_Trsf, gp_Vec

    model = solid.body.cad.model
    motion = gp_Trsf()
    motion.SetRotation(gp_Quaternion(*Rotation.from_rotvec(turn).as_quat()))
    motion.SetScaleFactor(scale * model.scale)
    motion.SetTranslationPart(gp_Vec(*scale * Rotation.from_rotvec(turn).apply(model.origin)))
    with tempfile.TemporaryDirectory() as folder:
        BRepTools.Write_s(BRepBuilderAPI_Transform(model.shape(), motion, True).Shape(), f"{folder}/part.brep")
        return gpubpm.read_domain(f"{folder}/part.brep")


def triangles_of(solid: Any) -> Triangles:
    return solid.body.surface.points, solid.body.surface.triangles


def box(*lengths: float) -> Triangles:
    return np.indices((2, 2, 2)).reshape(3, -1).T * np.array(lengths, float), np.r_[
        _BOX_SIDES[:, :3], _BOX_SIDES[:, [0, 2, 3]]
    ]


def side_by_side(*shells: Triangles) -> Triangles:
    """All their triangles, with nothing joined."""
    firsts = np.cumsum([0, *(len(points) for points, _ in shells)])
    triangles = [cells + first for (_, cells), first in zip(shells, firsts, strict=False)]
    return np.concatenate([points for points, _ in shells]), np.concatenate(triangles)


def wedge() -> Triangles:
    """A box with a sloping top and a leaning side."""
    points, cells = box(2, 1.3, 1)
    return points * np.c_[np.ones(8), 1 - 0.2 * points[:, 2], 1 - 0.4 * points[:, 0]], cells


def grid(place: Any, rows: int, columns: int, closed: bool = False) -> Triangles:
    """Of `place(u, v)` on the unit square. A closed one joins opposite sides."""
    u, v = np.indices((rows + (not closed), columns + (not closed)))
    number = np.pad(np.arange(u.size).reshape(u.shape), (0, int(closed)), "wrap")
    quads = np.stack([number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]], axis=-1).reshape(-1, 4)
    return np.stack(place(u.ravel() / rows, v.ravel() / columns), axis=1), np.r_[quads[:, :3], quads[:, [0, 2, 3]]]


def torus(rows: int = 48, columns: int = 24) -> Triangles:
    def place(u: Any, v: Any) -> Any:
        radius = 1 + 0.4 * np.cos(2 * np.pi * v)
        return radius * np.cos(2 * np.pi * u), radius * np.sin(2 * np.pi * u), 0.4 * np.sin(2 * np.pi * v)

    return grid(place, rows, columns, closed=True)


def area_vectors(points: Any, cells: Any) -> Any:
    return np.cross(points[cells[:, 1]] - points[cells[:, 0]], points[cells[:, 2]] - points[cells[:, 0]]) / 2


def area(points: Any, cells: Any) -> float:
    return float(np.linalg.norm(area_vectors(points, cells), axis=1).sum())


def volume(points: Any, cells: Any) -> float:
    return float((area_vectors(points, cells) * (points[cells[:, 0]] - points.mean(axis=0))).sum() / 3)


def volume_of(solid: Any) -> float:
    """Of a tessellation far finer than any mesh here."""
    body = solid.body.fine_enough_for(solid.body.surface.extent / 1000)
    return volume(body.surface.points, body.surface.triangles[body.sides[body.surface.patch, 1] < 0])


def edge_uses(cells: Any) -> tuple[Any, Any, Any]:
    """The edges, how many triangles have each, and how many more run along it than against it."""
    sides = cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.int64)
    keys, which, uses = np.unique(np.sort(sides, axis=1) @ (2**32, 1), return_inverse=True, return_counts=True)
    return np.c_[keys >> 32, keys % 2**32], uses, np.bincount(which, np.sign(sides[:, 1] - sides[:, 0]))


def euler_characteristic(cells: Any) -> int:
    return len(np.unique(cells)) - len(edge_uses(cells)[0]) + len(cells)


def surface_figures(points: Any, cells: Any) -> dict[str, float]:
    sides = points[cells[:, [1, 2, 0]]] - points[cells]
    lengths = np.linalg.norm(sides, axis=2)
    a, b, c = lengths.T
    cosines = -(sides * sides[:, [2, 0, 1]]).sum(axis=2) / (lengths * lengths[:, [2, 0, 1]])
    angles, q = np.degrees(np.arccos(np.clip(cosines, -1, 1))), (b + c - a) * (c + a - b) * (a + b - c) / (a * b * c)
    return {"nodes": len(points), "q_mean": q.mean(), "angle_min": angles.min(), "edge_mean": lengths.mean()}


def surface_flaws(points: Any, cells: Any, reference: Triangles | None = None) -> list[str]:
    """Edges may be free, or lie in three triangles, only if the reference has such."""
    _, uses, net = edge_uses(cells)
    allowed = {2} if reference is None else set(edge_uses(reference[1])[1].tolist()) | {2}
    checks = {
        "unused or repeated nodes": len(np.unique(cells)) < len(points) or len(np.unique(points, axis=0)) < len(points),
        "flat triangles": not np.linalg.norm(area_vectors(points, cells), axis=1).min() > 0,
        "edges of the wrong number of triangles": not set(uses.tolist()) <= allowed,
        "triangles that face against each other": max(allowed) == 2 and net[uses == 2].any(),
        "inside out": allowed == {2} and volume(points, cells) <= 0,
        "another genus": reference is not None and euler_characteristic(cells) != euler_characteristic(reference[1]),
    }
    return [flaw for flaw, found in checks.items() if found]


def hausdorff(one: Triangles, other: Triangles) -> float:
    """By libigl, both ways: at nodes, centres, and the quarters of edges."""
    import igl

    def farthest(source: Triangles, target: Triangles) -> float:
        ends, centre = source[0][edge_uses(source[1])[0]], target[0].mean(axis=0)
        probes = [ends[:, 0] + k / 4 * (ends[:, 1] - ends[:, 0]) for k in range(5)]
        probes.append(source[0][source[1]].mean(axis=1))
        cells = np.ascontiguousarray(target[1], np.int64)
        return float(
            igl.point_mesh_squared_distance(np.concatenate(probes) - centre, target[0] - centre, cells)[0].max()
        )

    return float(np.sqrt(max(farthest(one, other), farthest(other, one))))


def volumes(points: Any, cells: Any) -> Any:
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / 6


def outer_faces(cells: Any) -> Any:
    faces = cells[:, [1, 2, 3, 0, 3, 2, 0, 1, 3, 0, 2, 1]].reshape(-1, 3)
    ranked = np.sort(faces, axis=1)
    order = np.lexsort(ranked.T)
    differs = np.r_[True, np.diff(ranked[order], axis=0).any(axis=1), True]
    return faces[order[differs[:-1] & differs[1:]]]


def solid_figures(points: Any, cells: Any) -> dict[str, float]:
    """By each cell's barycentric gradients, and a linear system for its circumcentre."""
    arms = points[cells[:, 1:]] - points[cells[:, :1]]
    inverse = np.linalg.inv(arms)
    gradients = np.concatenate([-inverse.sum(axis=2, keepdims=True), inverse], axis=2)
    lengths, centres = np.linalg.norm(gradients, axis=1), inverse @ (arms**2).sum(axis=2, keepdims=True) / 2
    q, (i, j) = 3 / lengths.sum(axis=1) / np.linalg.norm(centres[..., 0], axis=1), np.triu_indices(4, 1)
    cosines = -(gradients[:, :, i] * gradients[:, :, j]).sum(axis=1) / (lengths[:, i] * lengths[:, j])
    angles = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    found = {
        "nodes": len(points),
        "cells": len(cells),
        "q_mean": q.mean(),
        "edge_mean": np.linalg.norm(arms, axis=2).mean(),
    }
    return found | {"angle_min": angles.min(), "angle_max": angles.max(), "under_30": (angles.min(axis=1) < 30).mean()}


def solid_flaws(points: Any, cells: Any) -> list[str]:
    skin, sizes = outer_faces(cells), volumes(points, cells)
    checks = {
        "unused or repeated nodes": len(np.unique(cells)) < len(points) or len(np.unique(points, axis=0)) < len(points),
        "cells that are not positive": not sizes.min() > 0,
        "a boundary that is not closed": edge_uses(skin)[2].any(),
        "cells that overlap": not np.isclose(sizes.sum(), volume(points, skin), rtol=1e-7, atol=0),
    }
    return [flaw for flaw, found in checks.items() if found]


def random_solid(seed: int) -> Any:
    """Two to four boxes, balls and cylinders, added, cut or intersected. Nothing may be left, which is an error."""
    random = np.random.default_rng(seed)

    def shape() -> Any:
        centre, reach = random.uniform(-0.6, 0.6, 3), random.uniform(0.25, 0.8, 3)
        axis = 0.6 * random.normal(size=3) if random.random() < 0.5 else reach * np.eye(3)[random.integers(3)]
        kind = random.integers(3)
        if kind == 0:
            return gpubpm.Box(centre - reach, centre + reach)
        return (
            gpubpm.Ball(centre, reach[0])
            if kind == 1
            else gpubpm.Cylinder(centre - axis, centre + axis, 0.7 * reach[0])
        )

    solid = shape()
    for choice in random.integers(5, size=random.integers(1, 4)):
        solid = solid | shape() if choice < 2 else solid - shape() if choice < 4 else solid & shape()
    return solid


def close_solid(seed: int) -> tuple[Any, str]:
    """Two or three bodies with a gap, a clash or a layer of 1e-6 to 1e-1 between them; and which of those it is."""
    random = np.random.default_rng(seed)
    width = 10 ** random.uniform(-6, -1)
    kind = ("gap", "clash", "layer")[seed % 3]
    shift = -width if kind == "clash" else width
    radius, height = random.uniform(0.25, 0.45), random.uniform(0.4, 0.9)
    low, high = random.uniform(-0.9, -0.5, 2), random.uniform(0.5, 0.9, 2)
    other: Any
    between: Any
    block: Any = gpubpm.Box((*low, -height), (*high, 0))
    axis = (0, 0, -2), (0, 0, 2)
    form = ("plate", "pad", "bore", "ball")[seed // 3 % 4]
    if form == "plate":  # a block on a block
        corners = (low, high) if random.random() < 0.5 else random.uniform(0.5, 1.2, (2, 2)) * (low, high)
        other = gpubpm.Box((*corners[0], shift), (*corners[1], height))
        between = gpubpm.Box((*corners[0], 0), (*corners[1], width)) if kind == "layer" else None
    elif form == "pad":  # a cylinder that stands on a block
        other = gpubpm.Cylinder((0, 0, shift), (0, 0, height), radius)
        between = gpubpm.Cylinder((0, 0, 0), (0, 0, width), radius) if kind == "layer" else None
    elif form == "bore":  # a shaft in a bore
        bore = gpubpm.Cylinder(*axis, radius + shift)
        between = block & bore if kind == "layer" else None
        block, other = block - bore, gpubpm.Cylinder((0, 0, -height), (0, 0, random.choice([0, 0.4])), radius)
    else:  # a ball in a socket
        socket = gpubpm.Ball((0, 0, 0), radius + shift)
        between = block & socket if kind == "layer" else None
        block, other = block - socket, gpubpm.Ball((0, 0, 0), radius)
    solid = block.named("base") if between is None else block.named("base") | between.named("layer")
    return solid | other.named("top"), f"{kind} of {width:.1e}, {form}"
