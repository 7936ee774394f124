"""glTF 2, as .gltf or .glb, through trimesh: the scene's meshes, in place. If several are named, each is a tag."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError, listing
from ...files import parsing
from ...hints import Json
from ..text import check_nesting, decode
from .facets import MAX_INSTANCES, Facets, Instance

_COMPRESSIONS = ("KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression")
_GLB_HEADER = 20  # bytes before the JSON; the last eight hold its length and its type
MAX_VALUES = 500_000_000  # in all accessors; one with no buffer would be made of zeros, whatever the file's size


def read(path: Path) -> Facets:
    import trimesh

    with parsing("glTF"):
        document = _document(path)
        _check(document, path)
        scene = trimesh.load_scene(path, process=False, skip_materials=True, merge_primitives=True)
        named = {each["name"] for kind in ("nodes", "meshes") for each in document.get(kind, ()) if "name" in each}
        instances = []
        for node in sorted(scene.graph.nodes_geometry, key=str):
            motion, key = scene.graph[node]
            if isinstance(mesh := scene.geometry[key], trimesh.Trimesh):
                name = next((str(name) for name in (node, key) if name in named), "")
                instances.append(Instance(np.array(mesh.vertices), np.array(mesh.faces), motion, name))
        return replace(Facets.of_instances(instances).merged(), metres=1.0)  # nodes repeat at seams of texture


def _document(path: Path) -> Json:
    data = path.read_bytes()
    if data.startswith(b"glTF"):
        if len(data) < (promised := int.from_bytes(data[8:12], "little")):
            raise InputError(f"the file is cut off: it promises {promised:,} bytes, and holds {len(data):,}")
        data = data[_GLB_HEADER : _GLB_HEADER + int.from_bytes(data[12:16], "little")]
    check_nesting(text := decode(data))
    return dict(json.loads(text))


def _check(document: Json, path: Path) -> None:
    if packed := [name for name in document.get("extensionsRequired", ()) if name in _COMPRESSIONS]:
        raise InputError(f"its meshes are compressed by {listing(packed)}; export them without compression")
    if len(document.get("nodes", ())) > MAX_INSTANCES:
        raise InputError(f"it may have at most {MAX_INSTANCES:,} nodes")
    if sum(int(each["count"]) for each in document.get("accessors", ())) > MAX_VALUES:
        raise InputError(f"its accessors may hold at most {MAX_VALUES:,} values")
    folder = path.resolve().parent
    for buffer in document.get("buffers", ()):
        uri = buffer.get("uri", "data:")
        if not uri.startswith("data:") and (":" in uri or not (folder / uri).resolve().is_relative_to(folder)):
            raise InputError(f"its buffer {uri[:100]!r} must be a file in the same folder, or below it")
