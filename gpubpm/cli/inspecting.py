"""`gpubpm inspect` and `gpubpm quality`."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import PAGE, PICTURES, as_path, check_target
from ..formula import as_function, require, values_at
from ..hints import Json, PathLike
from ..mesh import Mesh, Quality
from ..reading import SHAPES, read_mesh
from ..run.resuming import mesh_so_far
from ..storage import HDF5
from ..storage.hdf5 import JOINED, Reader, open_tree
from ..storage.parts.folder import Folder
from ..storage.parts.reading import StoredParts, is_in_parts, stored_parts
from ..writing import check_writable
from .results import Result, shortened, summary
from .shape_flags import shape_keys

_NAMES = ("tags", "regions", "region_sizes", "points", "periods", "solutions")


def inspect(arguments: Namespace) -> Result:
    picture = _picture_path(arguments)
    if not _is_shape(arguments.input):
        return _with_picture(_inspect_run(arguments, picture), picture)
    from .inspecting_shapes import inspect_shape

    return _with_picture(inspect_shape(arguments, picture), picture)


def _is_shape(path: str) -> bool:
    """A run's file may have any name."""
    kind = Path(path).suffix.lower()
    return kind in (*SHAPES, ".toml", ".stpz", ".gz") and kind not in HDF5


def _with_picture(said: Result, picture: Path | None) -> Result:
    return said[0], said[1] + (f"\n{'wrote':<11} {picture}" if picture else "")


def _draw(mesh: Mesh, history: list[Json], picture: Path, colour_by: str | None, prefix: str = "") -> None:
    if colour_by or picture.suffix.lower() == PAGE:
        mesh.write(picture, colour_by=colour_by)
    else:
        from ..plot import plot_page

        plot_page(mesh, history, picture, prefix)


def _inspect_run(arguments: Namespace, picture: Path | None) -> Result:
    if shape_keys(arguments, {}):
        raise InputError(f"the flags that describe a shape do not apply to the run {arguments.input}")
    folder = Folder(as_path(arguments.input))
    with open_tree(folder.plan if folder.has_plan else arguments.input) as reader:
        result: Json = {name: reader.attribute(name) for name in ("state", "gpubpm_version")}
        result |= {"format_version": int(reader.attribute("format_version")), "history": [], **reader.json("report")}
        result |= {
            name.rpartition("/")[2]: reader.json(name)
            for name in ("options", "rounds", "mesh/quality")
            if name in reader
        }
        group = next((group for group in ("mesh", "layers/domain", "body") if f"{group}/names" in reader), "domain")
        names = reader.json(f"{group}/names")
        result |= {key: names[key] for key in _NAMES if key in names}
        result["kept_iterations"] = len(reader.file.get("iterations", ()))
        result |= _parts_found(reader, folder) if "parts" in result else {}
        text = _described(result)
    if picture:
        prefix = "" if result["state"] == "finished" else "unfinished: "
        _draw(_mesh_so_far(arguments.input), result["history"], picture, arguments.colour_by, prefix)
    return result, text


def _parts_found(reader: Reader, folder: Folder) -> Json:
    """How many are finished, and the counts that each owns."""
    if reader.attribute("state") != JOINED:
        return {"finished_parts": len(folder.parts_of(str(reader.json("run")[0])))}
    parts = StoredParts(reader, folder.joining)
    for part in range(len(parts)):
        parts.file(part)
    counts = [{"nodes": nodes, "cells": cells} for nodes, cells in np.diff(parts.firsts, axis=0).tolist()]
    return {"state": "finished", "finished_parts": len(parts), "part_counts": counts}


def _described(found: Json) -> str:
    rows = {
        "state": found["state"] + ("" if found.get("converged", True) else ", stopped at the iteration cap"),
        "made by": (
            f"gpubpm {found['gpubpm_version']}, format {found['format_version']}, "
            f"backend {found.get('backend', 'unknown')}"
        ),
        "parts": f"{found['finished_parts']:,} of {found['parts']:,} are finished" if "parts" in found else "",
        "options": ", ".join(f"{name}={value}" for name, value in found.get("options", {}).items()),
        **{name: shortened(found.get(name, ())) for name in ("tags", "regions", "solutions")},
    }
    lines = [f"{label:<11} {text}" for label, text in rows.items() if text]
    lines += [str(Quality(found["quality"]))] if "quality" in found else []
    for label, table in (("iteration", found["history"]), ("round", found.get("rounds", []))):
        if table:
            lines.append(formatted_table(label, table))
    lines += [formatted_table("part", found["part_counts"], first=0)] if "part_counts" in found else []
    return "\n".join(lines)


def formatted_table(label: str, table: list[Json], first: int = 1) -> str:
    rows = [
        [label, *table[0]],
        *(
            [str(k), *(f"{v:,}" if isinstance(v, int) else f"{v:.4g}" for v in row.values())]
            for k, row in enumerate(table, first)
        ),
    ]
    return "\n".join(
        "".join(cell.rjust(max(len(head) + 2, 11)) for cell, head in zip(row, rows[0], strict=False)) for row in rows
    )


def _mesh_so_far(path: PathLike) -> Mesh:
    return read_mesh(path) if is_in_parts(path) else mesh_so_far(path)


def quality(arguments: Namespace) -> Result:
    def set_sizes(mesh: Mesh) -> None:
        if arguments.size is not None:
            sizes = values_at(as_function(arguments.size, "the size", mesh.dimension), mesh.points, "the size")
            require(sizes > 0, sizes, mesh.points, "the size must be positive")
            mesh.origin.sizes = sizes

    picture = _picture_path(arguments)
    if not picture and arguments.input.lower().endswith(HDF5) and (parts := stored_parts(arguments.input)):
        from .parts import quality_of_parts

        return quality_of_parts(parts, set_sizes)
    mesh = read_mesh(arguments.input)
    set_sizes(mesh)
    result, text = summary(mesh)
    ratio = _jacobian_ratio(mesh, as_path(arguments.input)) if mesh.origin.had_other_nodes else None
    if ratio is not None:
        result["jacobian_ratio_min"] = ratio
        text += f"\n{'Jacobian':<11} least ratio {ratio:.3f}"
    if picture:
        _draw(mesh, mesh.report.get("history", []), picture, arguments.colour_by)
    return _with_picture((result, text), picture)


def _jacobian_ratio(mesh: Mesh, path: Path) -> float | None:
    """Of the file's own second-order cells. Our HDF5 files hold what makes their midnodes."""
    from ..formats.meshes.midnodes import least_jacobian_ratio

    return mesh.quality(2).jacobian_ratio_min if path.suffix.lower() in HDF5 else least_jacobian_ratio(path)


def _picture_path(arguments: Namespace) -> Path | None:
    if arguments.plot is None:
        if arguments.colour_by:
            raise InputError("--colour-by needs --plot")
        return None
    path = check_target(arguments.plot or Path(arguments.input).with_suffix(".png"))
    if path.suffix.lower() not in (*PICTURES, PAGE):
        raise InputError(f"cannot write {path}: pictures are {' '.join(PICTURES)}, and a page is {PAGE}")
    check_writable(path)
    return path
