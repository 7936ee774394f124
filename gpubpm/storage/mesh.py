"""A finished mesh in HDF5: the VTKHDF group that ParaView reads, and what only gpubpm needs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np

from ..arrays import Array, Joined, find
from ..errors import InputError
from ..files import Outputs
from ..formats.meshes.export import Choices, Export, fitting_names
from ..formats.meshes.vtu import legend, vtk_arrays
from ..mesh import Mesh
from ..mesh.cell_types import PRISM, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE
from ..mesh.hybrid import triangles_of
from ..mesh.mesh import Labels, Report, brief_quality_of, unchecked_mesh
from ..mesh.quality import Quality
from ..tensors import scalar_sizes
from .body import load_body, load_surface, surface_tree
from .domain import domain_tree, legend_names, load_domain, load_legend, load_samples
from .hdf5 import JOINED, Datasets, Reader, corrupt, open_tree, write_tree
from .locking import locked

Kept = Sequence[tuple[Array, Array]]  # the centres and sizes of each kept iteration's bubbles
UNFINISHED = "the run is not finished, so it holds no mesh yet; gpubpm resume finishes it"
VERTEX = 1  # VTK's cell type
_COUNTS = {"Point": "Points", "Cell": "Types", "ConnectivityId": "Connectivity"}  # what VTKHDF counts, and where


def kept_tree(kept: Kept) -> Datasets:
    return {
        f"iterations/{k}/{name}": array
        for k, pair in enumerate(kept)
        for name, array in zip(("xy", "size"), pair, strict=True)
    }


def load_kept(reader: Reader) -> list[tuple[Array, Array]]:
    count = len(reader.file["iterations"]) if "iterations" in reader else 0
    return [
        (reader.array(f"iterations/{k}/xy", "f", (None, None)), reader.array(f"iterations/{k}/size", "f"))
        for k in range(count)
    ]


def mesh_tree(
    mesh: Mesh,
    solutions: Mapping[str, Array],
    order: int = 1,
    kept: Kept = (),
    measures: tuple[Array, Quality] | None = None,
) -> Datasets:
    export = Export(mesh, Choices(order), values=solutions)
    q, summary = measures or brief_quality_of(mesh)
    connectivity, offsets, types, on_cells = vtk_arrays(export, q)
    on_points = dict(zip(fitting_names(solutions, r"[/.@\x00-\x1f]|^size$"), export.values.values(), strict=True))
    if mesh.origin.sizes is not None:
        on_points["size"] = export.at_points(scalar_sizes(mesh.origin.sizes))
    last = {"Points": Joined([export.points], np.float64, 3), "Connectivity": connectivity}
    last |= {"Offsets": offsets, "Types": types} | {f"CellData/{name}": array for name, array in on_cells.items()}
    for name, array in on_points.items():
        last[f"PointData/{name}"] = Joined([array], np.float32 if name == "size" else array.dtype, *array.shape[1:])
    steps = [_bubble_step(xy, size, last) for xy, size in kept]
    counts = {
        word: np.array([*(len(step[name]) for step in steps), last[name].shape[0]]) for word, name in _COUNTS.items()
    }
    vtk: Datasets = {
        name: end._replace(parts=[*(step[name] for step in steps), *end.parts]) for name, end in last.items()
    }
    vtk |= {f"NumberOf{word}s": values for word, values in counts.items()} | {"PointData/": None}
    if not kept:  # a series would need offsets for these too
        vtk |= {f"FieldData/{name}": number for name, number in legend(export, r"[/@\x00-\x1f]").items()}
    else:
        starts = {word: np.cumsum(values) - values for word, values in counts.items()}
        numbers = np.arange(len(kept) + 1)
        vtk |= {"Steps/Values": numbers.astype(float), "Steps/PartOffsets": numbers}
        vtk |= {"Steps/NumberOfParts": np.ones_like(numbers), "Steps@NSteps": len(numbers)}
        vtk |= {f"Steps/{word}Offsets": values for word, values in starts.items()}
        vtk |= {f"Steps/PointDataOffsets/{name}": starts["Point"] for name in on_points}
        vtk |= {f"Steps/CellDataOffsets/{name}": starts["Cell"] for name in on_cells}

    labels = dict(zip(export.names_of("tag"), export.numbers("tag").tolist(), strict=True))
    names = {
        "tags": list(mesh.tags),
        "regions": mesh.labels.region_names,
        "periods": list(mesh.periodic),
        "solutions": list(solutions),
        "dimension": mesh.dimension,
        "points": list(mesh.point_tags),
        "tag_labels": [labels[name] for name in mesh.tags],
        "region_labels": export.numbers("region").tolist(),
        **legend_names(mesh.labels.legend),
    }
    tree: Datasets = {
        "@state": "finished",
        "VTKHDF@Version": np.array([2, 2]),
        "VTKHDF@Type": "UnstructuredGrid",
        "report": mesh.report,
    }
    tree |= {f"VTKHDF/{name}": value for name, value in vtk.items()} | kept_tree(kept)
    tree |= {
        "mesh/names": names,
        "mesh/quality": summary,
        "mesh/curved": mesh.origin.curved,
        "mesh/middles": mesh.origin.middles,
    }
    tree |= {f"mesh/periodic/{k}": pairs for k, pairs in enumerate(mesh.periodic.values())}
    tree |= {f"mesh/points/{k}": nodes for k, nodes in enumerate(mesh.point_tags.values())}
    tree |= {f"solutions/{k}": values for k, values in enumerate(solutions.values())}
    if mesh.origin.sizes is not None and mesh.origin.sizes.ndim == 2:
        tree["mesh/ellipses"] = mesh.origin.sizes
    tree |= {f"mesh/faces/{k}": export.faces[name] for k, name in enumerate(mesh.tags) if name in export.faces}
    tree |= {f"mesh/edges/{k}": mesh.tags[name] for k, name in enumerate(mesh.tags) if name in export.edges}
    if mesh.origin.feet is not None:
        tree["mesh/feet"] = mesh.origin.feet
    if mesh.origin.surface is not None:
        tree |= surface_tree(mesh.origin.surface)
    if mesh.origin.domain is not None:
        tree |= domain_tree(mesh.origin.domain)
        if mesh.origin.outline is not None:
            tree |= dict(zip(("mesh/chain", "mesh/along", "mesh/outline"), mesh.origin.outline, strict=True))
    return tree


def _bubble_step(xy: Array, size: Array, last: Mapping[str, Joined]) -> dict[str, Array]:
    numbers = np.arange(len(xy) + 1)
    step = {"Points": xy, "Connectivity": numbers[:-1], "Offsets": numbers, "Types": np.broadcast_to(VERTEX, len(xy))}
    zeros = {name: np.broadcast_to(0, (len(xy), *array.shape[1:])) for name, array in last.items()}
    return zeros | step | {"PointData/size": size}


def read_stored_mesh(reader: Reader) -> Mesh:
    if reader.attribute("state") == JOINED:
        raise InputError("it joins the parts of a mesh, and cannot take more; choose another name")
    if reader.attribute("state") != "finished":
        raise InputError(UNFINISHED)
    names = reader.json("mesh/names")
    summary = reader.json("mesh/quality")
    cell_type = TETRAHEDRON if TETRAHEDRON.plural in summary else TRIANGLE
    nodes = int(summary["nodes"])
    counts = {each: int(summary.get(each.plural, 0)) for each in (cell_type, PRISM, PYRAMID)}
    cell_count = sum(counts.values())
    count = {word: int(reader.array(f"VTKHDF/NumberOf{word}s", "i", within=(1, 2**62))[-1]) for word in _COUNTS}

    def last_step(name: str, word: str, kind: str, within: tuple[float, float] | None = None) -> Array:
        shape = (None, 3) if name == "Points" else (None,)
        values = reader.array(f"VTKHDF/{name}", kind, shape)[-count[word] :]
        if len(values) < count[word] or (within and not within[0] <= values.min() <= values.max() < within[1]):
            raise corrupt(f"VTKHDF/{name} does not match the rest")
        return values

    points = last_step("Points", "Point", "f")
    connectivity = last_step("Connectivity", "ConnectivityId", "i", (0, count["Point"]))
    order = 1 if len(points) == nodes else 2
    tag = last_step("CellData/tag", "Cell", "i")[cell_count:]
    quad_count = 0
    if counts[PRISM] or counts[PYRAMID]:
        quad_count = int((last_step("Types", "Cell", "i") == QUADRILATERAL.vtk[order - 1]).sum())
    counts |= {cell_type.facet_type: len(tag) - quad_count, QUADRILATERAL: quad_count}
    ends = np.cumsum([each.width(order) * rows for each, rows in counts.items()])
    if ends[-1] != len(connectivity):
        raise corrupt("VTKHDF/Connectivity does not match the rest")
    cells, prisms, pyramids, lines, quads = blocks = [
        part.reshape(-1, each.width(order))[:, : each.nodes].astype(np.int64)
        for each, part in zip(counts, np.split(connectivity, ends[:-1]), strict=True)
    ]
    if nodes > len(points) or max(block.max(initial=0) for block in blocks) >= nodes:
        raise corrupt("a cell names a node that is not there")
    mesh = unchecked_mesh(np.ascontiguousarray(points[:nodes, : int(names.get("dimension", 2))]), cells)
    mesh.prisms = prisms
    mesh.pyramids = pyramids
    if quad_count:
        tag = np.r_[tag[: len(lines)], np.repeat(tag[len(lines) :], 2)]
        lines = np.r_[lines, triangles_of(quads)]
    if "mesh/feet" in reader:
        mesh.origin.feet = reader.array("mesh/feet", "i", (nodes,), (0, nodes))
    tags, regions = (names.get(f"{kind}_labels", range(1, len(names[f"{kind}s"]) + 1)) for kind in ("tag", "region"))
    mesh.tags = {str(name): lines[tag == k] for k, name in zip(tags, names["tags"], strict=True)}
    for k, name in enumerate(mesh.tags):
        if f"mesh/faces/{k}" in reader:
            mesh.tags[name] = cells[reader.array(f"mesh/faces/{k}", "i", within=(0, cell_count))]
        if f"mesh/edges/{k}" in reader:
            mesh.tags[name] = reader.array(f"mesh/edges/{k}", "i", (None, 2), (0, nodes))
    mesh.origin.had_other_nodes = order == 2
    region_of = find(np.array(regions), last_step("CellData/region", "Cell", "i")[:cell_count]).astype(np.int32)
    mesh.labels = Labels(region_of, tuple(map(str, names["regions"])), load_legend(names))
    if not 0 <= region_of.min() <= region_of.max() < len(names["regions"]):
        raise corrupt("VTKHDF/CellData/region does not match the rest")
    mesh.point_tags = {
        str(name): reader.array(f"mesh/points/{k}", "i", within=(0, nodes))
        for k, name in enumerate(names.get("points", []))
    }
    mesh.periodic = {
        (a, b): reader.array(f"mesh/periodic/{k}", "i", (None, 2), (0, nodes))
        for k, (a, b) in enumerate(names["periods"])
    }
    mesh.origin.curved = reader.array("mesh/curved", "i", (None, 2), (0, nodes))
    mesh.origin.middles = reader.array("mesh/middles", "f", (len(mesh.origin.curved), mesh.dimension))
    mesh.report = cast(Report, dict(reader.json("report")))
    if "mesh/ellipses" in reader:
        mesh.origin.sizes = reader.array("mesh/ellipses", "f", (nodes, 3 * mesh.dimension - 3))
    elif "VTKHDF/PointData/size" in reader:
        mesh.origin.sizes = last_step("PointData/size", "Point", "f")[:nodes].astype(float)
    if "body" in reader:
        mesh.origin.surface = load_surface(reader, mesh, load_body(reader))
    if "domain" in reader:
        mesh.origin.domain = load_domain(reader)
        if "mesh/outline" in reader:
            outline = load_samples(reader, "mesh", mesh.origin.domain.chains)
            mesh.origin.outline = (
                outline.chain,
                outline.along,
                reader.array("mesh/outline", "i", (len(outline.points),), (0, nodes)),
            )
    return mesh


def load_solutions(reader: Reader) -> dict[str, Array]:
    solutions = {}
    for k, name in enumerate(reader.json("mesh/names")["solutions"]):
        has_components = getattr(reader.file.get(f"solutions/{k}"), "ndim", 1) == 2
        solutions[str(name)] = reader.array(f"solutions/{k}", "f", (None, None) if has_components else (None,))
    return solutions


def store_solutions(mesh: Mesh, fields: Mapping[str, Array], path: Path, order: int, outputs: Outputs) -> None:
    """If the file holds this very mesh, its history, kept iterations and other solutions stay."""
    solutions = {}
    kept = []
    with locked(path):
        if path.is_file() and path.stat().st_size:
            with open_tree(path) as reader:
                stored = read_stored_mesh(reader)
                if np.array_equal(stored.points, mesh.points) and np.array_equal(stored.cells, mesh.cells):
                    mesh = stored
                    solutions = load_solutions(reader)
                    kept = load_kept(reader)
        write_tree(mesh_tree(mesh, solutions | dict(fields), order, kept), path, outputs)
