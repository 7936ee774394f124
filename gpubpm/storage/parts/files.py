"""A part's own file, which is that of any mesh with a little more, and the file that joins the parts."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from ...arrays import Array, Joined
from ...hints import Json
from ...mesh.cell_types import SIMPLICES
from ...mesh.mesh import unchecked_mesh
from ...mesh.quality import Quality
from ...packing.measuring import measured
from ...packing.parts.numbering import Seam
from ...packing.parts.part_method import Part, PartMethod
from ...packing.solid.deviations import volumes_and_areas
from ...packing.surface.true_surface import TrueFaces
from ..hdf5 import JOINED, Datasets, Reader, Virtual, corrupt
from ..mesh import mesh_tree
from .folder import part_name
from .kinds import files_of

_COUNTS = ("NumberOfPoints", "NumberOfCells", "NumberOfConnectivityIds")


def part_tree(method: PartMethod, part: Part) -> tuple[Datasets, Json]:
    """And its summary. The shape is stored once, in the joining file."""
    mesh = part.mesh
    origin = part.mesh.origin
    bare = unchecked_mesh(mesh.points, mesh.cells, mesh.labels, replace(origin, domain=None, surface=None))
    bare.tags = mesh.tags
    bare.point_tags = mesh.point_tags
    tree = mesh_tree(bare, {}, measures=measured(method.backend, mesh))
    tree |= {"seam/shared": part.shared, "seam/places": mesh.points[part.shared], "seam/cut": part.cut}
    arrays = {
        key: [value.shape[0], np.dtype(value.dtype).name] for key, value in tree.items() if isinstance(value, Joined)
    }
    summary: Json = {"arrays": arrays, "quality": tree["mesh/quality"]}
    summary["tags"] = {name: len(members) for name, members in mesh.tags.items()}
    faces = origin.surface
    if isinstance(faces, TrueFaces):
        tree |= {"mesh/triangles": faces.triangles, "mesh/patch": faces.patch, "mesh/track": faces.classification}
        summary["measures"] = volumes_and_areas(faces.body, mesh.points, faces.triangles, faces.patch).tolist()
    elif origin.chain_edges is not None:
        edges, owner, middles = origin.chain_edges
        tree |= {"outline/ends": mesh.points[edges], "outline/owner": owner, "outline/middles": middles}
    return tree, summary


def load_seam(reader: Reader, dimension: int) -> Seam:
    nodes = int(reader.json("mesh/quality")["nodes"])
    shared = reader.array("seam/shared", "i", within=(0, nodes)).astype(np.int64)
    cut = reader.array("seam/cut", "i", (None, dimension))
    if (np.diff(shared) < 1).any() or not np.isin(cut, shared).all():
        raise corrupt("seam/cut does not match seam/shared")
    return Seam(nodes, shared, reader.array("seam/places", "f", (len(shared), dimension)), cut)


def legend_tree(reader: Reader, summaries: Sequence[Json]) -> Datasets:
    """From any one part, as all have the same names and numbers."""
    counts = {name: sum(summary["tags"][name] for summary in summaries) for name in summaries[0]["tags"]}
    fields = [f"VTKHDF/FieldData/{name}" for name in reader.file.get("VTKHDF/FieldData", ()) if name[:6] != "nodes:"]
    return {"mesh/names": reader.json("mesh/names") | {"tag_counts": counts}} | {
        key: reader.array(key, "i") for key in fields
    }


def joining_tree(
    method: PartMethod, folder: Path, run: str, summaries: Sequence[Json], ghosts: Sequence[Array], quality: Quality
) -> Datasets:
    files = [f"{folder.name}/{part_name(run, part)}" for part in range(len(summaries))]
    tree: Datasets = {"@state": JOINED, "VTKHDF@Version": np.array([2, 2]), "VTKHDF@Type": "UnstructuredGrid"}
    rows = {key: [summary["arrays"][key][0] for summary in summaries] for key in summaries[0]["arrays"]}
    for key, counts in rows.items():
        dtype = np.result_type(*{summary["arrays"][key][1] for summary in summaries})
        tree[key] = Virtual(files, counts, dtype, (3,) * (key == "VTKHDF/Points"))
    for count, key in zip(_COUNTS, ("Points", "Types", "Connectivity"), strict=True):
        tree[f"VTKHDF/{count}"] = np.array(rows[f"VTKHDF/{key}"])

    kind = SIMPLICES[method.cuts.dimension].plural
    owned = [
        (summary["quality"]["nodes"] - len(own), summary["quality"][kind])
        for summary, own in zip(summaries, ghosts, strict=True)
    ]
    tree |= {"parts/names": {"folder": folder.name, "run": run}, "parts/firsts": np.cumsum([(0, 0), *owned], axis=0)}
    tree |= {f"parts/ghosts/{part}": own for part, own in enumerate(ghosts)}
    tree |= {"mesh/quality": quality, "options": asdict(method.options)}
    tree["report"] = {"backend": method.backend.name, "parts": len(summaries)}
    return tree | files_of(method).shape_datasets(method)
