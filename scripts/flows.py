"""Shapes for flow, and a way to run OpenFOAM on them."""

import os
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from cases import SAMPLES
from models import solid_of

import gpubpm
from gpubpm.geometry.space.cad.model import occ
from gpubpm.packing.healing import in_far_field

PREFIX = os.environ.get("GPUBPM_OPENFOAM", "")  # of its conda environment
_ACTIVATED = 'source "$CONDA_PREFIX/etc/conda/activate.d/openfoam_activate.sh" >/dev/null 2>&1; exec "$@"'


def in_air(solid: gpubpm.Solid, reach: float = 20) -> gpubpm.Solid:
    return gpubpm.Solid.of(in_far_field(solid.body, reach))


def sphere() -> gpubpm.Solid:
    """Of diameter 1."""
    return in_air(gpubpm.Ball(radius=0.5))


def wing() -> gpubpm.Solid:
    """NACA 0012 with a chord of 1 and a span of 2, a sharp trailing edge and flat tips."""
    gp = occ("gp")
    build = occ("BRepBuilderAPI")
    x = (1 - np.cos(np.linspace(0, np.pi, 31))) / 2
    y = 0.6 * (0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    outline = np.r_[np.c_[x, y][::-1], np.c_[x, -y][1:]]
    outline[[0, -1], 1] = 0
    wire = build.BRepBuilderAPI_MakeWire()
    for side in (outline[: len(x)], outline[len(x) - 1 :]):
        points = occ("collections").Array1_gp_Pnt(1, len(side))
        for k, point in enumerate(side, 1):
            points.SetValue(k, gp.gp_Pnt(*point, -1))
        fit = occ("GeomAPI").GeomAPI_PointsToBSpline(points, Tol3D=1e-5)
        wire.Add(build.BRepBuilderAPI_MakeEdge(fit.Curve()).Edge())
    face = build.BRepBuilderAPI_MakeFace(wire.Wire())
    return in_air(solid_of(occ("BRepPrimAPI").BRepPrimAPI_MakePrism(face.Face(), gp.gp_Vec(0, 0, 2)).Shape()), 10)


def branching_pipe() -> gpubpm.Solid:
    """Of diameter 1, with a narrower branch at 50 degrees."""
    end = (2.5 + 2.5 * np.cos(0.873), 2.5 * np.sin(0.873), 0)
    pipe = (gpubpm.Cylinder((0, 0, 0), (6, 0, 0), 0.5) | gpubpm.Cylinder((2.5, 0, 0), end, 0.35)).named("pipe")
    pipe = pipe.tag("inlet", "x == 0").tag("outlet", near=[(6, 0, 0), end])
    return pipe.tag("wall", faces=[face.number for face in pipe.faces if face.kind == "cylinder"])


def koala() -> Any:
    return gpubpm.read_domain(SAMPLES / "solids" / "koala_low_resolution.obj", far_field=20)


def openfoam(case: Path, *command: str) -> str:
    """What one of its programs prints."""
    environment = os.environ | {"CONDA_PREFIX": PREFIX, "PATH": f"{PREFIX}/bin:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-c", _ACTIVATED, "bash", *command],
        cwd=case,
        capture_output=True,
        text=True,
        timeout=1800,
        env=environment,
    )
    if done.returncode:
        raise RuntimeError(done.stdout[-3000:] + done.stderr[-3000:])
    return done.stdout


def checked(case: Path) -> dict[str, Any]:
    """What checkMesh finds. Its complaint of high aspect ratios is no failure here, as layers ask for those."""
    printed = openfoam(case, "checkMesh")

    def number(pattern: str) -> float:
        return float(re.findall(pattern + r"\s*([-+\d.e]*\d)", printed)[-1])

    return {
        "failures": [line for line in re.findall(r"\*\*\*(.*)", printed) if "aspect ratio" not in line],
        "cells": int(number(r"\n +cells:")),
        "volume": number("Total volume ="),
        "worst": number("non-orthogonality Max:"),
        "mean": number("average:"),
        "skewness": number("Max skewness ="),
        "printed": printed,
    }


def first_heights(mesh: gpubpm.Mesh, tag: str) -> tuple[Any, Any]:
    """For each triangle of a wall: the mean height of the prism on it, or 0 if it has none; and its area."""
    triangles = mesh.tags[tag]
    a, b, c = mesh.points[triangles.T]
    areas = np.cross(c - a, b - a) / 2
    is_wall = np.zeros(len(mesh.points), bool)
    is_wall[triangles] = True
    firsts = mesh.prisms[is_wall[mesh.prisms[:, :3]].all(axis=1)]
    rises = {
        frozenset(nodes[:3]): np.subtract(*mesh.points[nodes].reshape(2, 3, 3).mean(axis=1)[::-1]) for nodes in firsts
    }
    rise = np.array([rises.get(frozenset(nodes), np.zeros(3)) for nodes in triangles])
    sizes = np.linalg.norm(areas, axis=1)
    return (rise * areas).sum(axis=1) / sizes, sizes
