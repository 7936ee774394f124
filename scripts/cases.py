"""The benchmark cases, and a measure of a mesh that uses nothing of gpubpm. Tests share them."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

import gpubpm

SAMPLES = Path(__file__).parents[2] / "shared" / "samples"  # public data, kept beside the checkout


def features(file: str) -> list[tuple[str, Any]]:
    listed = json.loads((SAMPLES / file).read_text(encoding="utf-8"))["features"]
    return [
        (item["properties"].get("name") or item["properties"].get("NAME"), shapely.geometry.shape(item["geometry"]))
        for item in listed
    ]


# On [-3, 3]^2, times h. `graded` is even over most of its nodes; the others vary everywhere.
VARYING_SIZES = {
    "graded": lambda x, y: 1 + 2 * np.maximum(np.hypot(x, y) - 2, 0),
    "ramp": lambda x, y: 0.03 + 0.0075 * x,
    "wavy": lambda x, y: 0.02 + 0.01 * np.sin(2 * x) * np.cos(3 * y),
    "cone": lambda x, y: 0.002 + 0.01 * np.hypot(x, y),
}
SLOPED = ("ramp", "wavy", "cone")
NOTCH = shapely.Polygon([(-1.9, 3.1), (-1.4, 0.9), (0.3, 1.2), (0.8, 2.1), (1.7, 1.6), (2.1, 3.1)])
HOLE = shapely.Polygon([(-2.1, -1.9), (-0.4, -2.2), (-0.9, -1.4), (-0.6, -0.7), (-1.8, -0.5)])


@dataclass
class Case:
    """`polygon` is None for the disk. A case can lose a notch and a hole, be turned about the origin, and be moved."""

    name: str
    h: float
    turn: float = 0.0
    shift: tuple[float, float] = (0.0, 0.0)
    notched: bool = False

    @property
    def polygon(self) -> Any:
        if self.name == "disk":
            return None
        corners = np.pi / 2 + np.arange(5) * 2 * np.pi / 5
        shape = {
            "triangle": shapely.Polygon([(0, 0), (1, 0), (0.5, np.sqrt(0.75))]),
            "pentagon": shapely.Polygon(np.c_[np.cos(corners), np.sin(corners)]),
            "ell": shapely.Polygon([(-1, 0), (0, 0), (0, -1), (1, -1), (1, 1), (-1, 1)]),
            **dict.fromkeys(VARYING_SIZES, shapely.box(-3, -3, 3, 3)),
        }.get(self.name) or dict(features("ne_50m_lakes.json"))[f"Lake {self.name.capitalize()}"]
        shape = shape - NOTCH - HOLE if self.notched else shape
        return shapely.affinity.translate(shapely.affinity.rotate(shape, self.turn, origin=(0, 0)), *self.shift)

    @property
    def domain(self) -> Any:
        return gpubpm.Disk(self.shift, 1) if self.name == "disk" else self.polygon

    @property
    def size(self) -> Any:
        if self.name not in VARYING_SIZES:
            return self.h
        cosine, sine = np.cos(np.radians(self.turn)), np.sin(np.radians(self.turn))

        def size(x: Any, y: Any) -> Any:
            x, y = x - self.shift[0], y - self.shift[1]
            return self.h * VARYING_SIZES[self.name](cosine * x + sine * y, cosine * y - sine * x)

        return size

    def with_nodes(self, nodes: float) -> "Case":
        """A case on the square, at the h that gives about this many nodes."""
        x, y = np.meshgrid(*[np.linspace(-2.995, 2.995, 600)] * 2)
        inside = shapely.contains_xy(Case(self.name, 1, notched=self.notched).polygon, x, y)
        at_one = (inside / VARYING_SIZES[self.name](x, y) ** 2).mean() * 36 / np.sqrt(0.75)
        return replace(self, h=float(f"{np.sqrt(at_one / nodes):.3g}"))


# name: (u, -laplace(u))
SOLUTIONS = {
    "triangle": (
        lambda x, y: np.cos(2 * np.pi * x) * np.sin(2 * np.pi * y),
        lambda x, y: 8 * np.pi**2 * np.cos(2 * np.pi * x) * np.sin(2 * np.pi * y),
    ),
    "disk": (lambda x, y: np.sin(x) * np.sin(y), lambda x, y: 2 * np.sin(x) * np.sin(y)),
    "pentagon": (lambda x, y: np.exp(x + y), lambda x, y: -2 * np.exp(x + y)),
}
FUNCTIONS = {
    "u1": lambda x, y: (x - 0.5) ** 2 - (y - 0.5) ** 2,
    "u2": lambda x, y: (x + np.sin(np.pi * x)) ** 2 - (y + np.sin(np.pi * x)) ** 2,
    "u3": lambda x, y: ((x - 0.5) ** 2 - (y + 0.2) ** 2) / ((x - 0.5) ** 2 + (y + 0.2) ** 2) ** 2,
    "layer": lambda x, y: np.tanh(50 * (y - 0.5 - np.sin(2 * np.pi * x) / 4)),
}


def corner_solution(x: Any, y: Any) -> Any:
    """Harmonic on `ell`, and singular at its inner corner."""
    return np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * ((np.arctan2(y, x) + 0.75 * np.pi) % (2 * np.pi) - 0.25 * np.pi))


def _complex_corners(points: Any, cells: Any) -> Any:
    return (points[:, 0] + 1j * points[:, 1])[cells]


def angles(points: Any, cells: Any) -> Any:
    z = _complex_corners(points, cells)
    return np.degrees(np.angle((np.roll(z, 1, axis=1) - z) / (np.roll(z, -1, axis=1) - z)))


def figures(points: Any, cells: Any, size: Any = None) -> dict[str, float]:
    inner = np.abs(angles(points, cells))
    q = 8 * np.sin(np.radians(inner) / 2).prod(axis=1)
    found = {
        "nodes": len(points),
        "q_mean": q.mean(),
        "q_min": q.min(),
        "angle_min": inner.min(),
        "angle_max": inner.max(),
    }
    if size is not None:
        z = _complex_corners(points, cells)
        middles = (z + np.roll(z, 1, axis=1)) / 2
        wanted = size(middles.real, middles.imag) if callable(size) else size
        found["size_error_max"] = np.abs(np.abs(z - np.roll(z, 1, axis=1)) / wanted - 1).max()
    return found


def defect_share(cells: Any) -> float:
    """The share of the inner nodes that have other than six neighbours."""
    nodes, following = cells.ravel(), np.roll(cells, -1, axis=1).ravel()
    inner = np.bincount(nodes, following) == np.bincount(following, nodes)  # each neighbour is both ahead and behind
    return float((np.bincount(nodes)[inner] != 6).mean())


def flaws(points: Any, cells: Any, polygon: Any = None) -> list[str]:
    """What keeps a mesh from being a triangulation, and, given a polygon, one of that."""
    z = _complex_corners(points, cells)
    areas = ((z[:, 1] - z[:, 0]).conj() * (z[:, 2] - z[:, 0])).imag / 2
    forward, backward = (
        (cells * len(points) + np.roll(cells, -1, axis=1)).ravel(),
        (np.roll(cells, -1, axis=1) * len(points) + cells).ravel(),
    )
    forward, backward = np.sort(forward), np.sort(backward)  # np.isin and np.unique take minutes on ten million nodes
    checks = {
        "a triangle is flat or turned over": (areas > 0).all(),
        "a node is unused": np.bincount(cells.ravel(), minlength=len(points)).all(),
        "two nodes coincide": np.diff(np.sort(points[:, 0] + 1j * points[:, 1])).all(),
        "two triangles overlap": (np.diff(forward) > 0).all(),
    }
    if polygon is not None:
        slack = 1e-9 * np.ptp(points, axis=0).max() + 4 * np.spacing(np.abs(points).max())
        is_inner = backward[np.searchsorted(backward, forward) % len(backward)] == forward
        free, boundary = forward[~is_inner], polygon.boundary
        shapely.prepare(boundary)
        middles = shapely.points((points[free // len(points)] + points[free % len(points)]) / 2)
        checks["the area is wrong"] = abs(areas.sum() - polygon.area) <= slack * polygon.length
        checks["a free edge is off the boundary"] = shapely.dwithin(boundary, middles, slack).all()
    return [name for name, passed in checks.items() if not passed]


def least_angle_off_sharp_corners(points: Any, cells: Any) -> float:
    """The smallest angle, but for triangles that fill a corner of the domain sharper than 60 degrees on their own."""
    inner = angles(points, cells)
    forward, backward = (
        cells * len(points) + np.roll(cells, -1, axis=1),
        np.roll(cells, -1, axis=1) * len(points) + cells,
    )
    free = ~np.isin(forward, backward)
    alone = free & np.roll(free, 1, axis=1) & (inner < 60)
    return float(inner[~alone.any(axis=1)].min(initial=60))


def interpolation_error(points: Any, cells: Any, u: Any) -> float:
    """The largest |u - u_I| on a lattice of 45 points in each triangle."""
    z, nodal, worst = _complex_corners(points, cells), u(*points.T)[cells], 0.0
    for i in range(9):
        for j in range(9 - i):
            weights = np.array([i, j, 8 - i - j]) / 8
            worst = max(worst, np.abs(u((z @ weights).real, (z @ weights).imag) - nodal @ weights).max())
    return float(worst)
