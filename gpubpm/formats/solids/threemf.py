"""3MF: the objects of its build, in place. If several are named, each is a tag."""

import zipfile
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import parsing
from ..archives import check_unpacked_size
from ..text import decode
from ..xml import parse_xml
from .facets import MAX_INSTANCES, Facets, Instance

MAX_DEPTH = 50  # of components within components
_METRES = {"micron": 1e-6, "millimeter": 1e-3, "centimeter": 1e-2, "inch": 0.0254, "foot": 0.3048, "meter": 1.0}
_PATH = "{http://schemas.microsoft.com/3dmanufacturing/production/2015/06}path"
_USUAL_ROOT = "3d/3dmodel.model"


class _Package:
    """The models in the archive, each parsed when it is first needed."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.names = {name.lower().lstrip("/"): name for name in archive.namelist()}
        self.models: dict[str, tuple[Element, dict[str | None, Element]]] = {}
        self.meshes: dict[Element, tuple[Array, Array]] = {}
        self.instances: list[Instance] = []
        self.visits = 0

    def _xml(self, name: str) -> Element:
        return parse_xml(decode(self.archive.read(self.names[name.lower().lstrip("/")])))

    def root_name(self) -> str:
        links = self._xml("_rels/.rels") if "_rels/.rels" in self.names else ()
        return next((link.attrib["Target"] for link in links if link.get("Type", "").endswith("3dmodel")), _USUAL_ROOT)

    def model(self, name: str) -> tuple[Element, dict[str | None, Element]]:
        """And its objects, by their ids."""
        if name not in self.models:
            root = self._xml(name)
            self.models[name] = root, {each.get("id"): each for each in root.iterfind("{*}resources/{*}object")}
        return self.models[name]

    def place(self, reference: Element, model: str, motion: Array, name: str, depth: int) -> None:
        """Add the instances of an item or a component."""
        self.visits += 1
        if depth > MAX_DEPTH or self.visits > MAX_INSTANCES:
            raise InputError(f"components may be nested {MAX_DEPTH} deep, and placed {MAX_INSTANCES:,} times")
        model = reference.get(_PATH, model)
        found = self.model(model)[1][reference.attrib["objectid"]]
        if found.get("type", "model") in ("support", "other"):
            return
        own = np.eye(4)
        if "transform" in reference.attrib:  # it acts on rows
            own[:3] = np.array(reference.attrib["transform"].split(), float).reshape(4, 3).T
        name = found.get("name") or name
        if (mesh := found.find("{*}mesh")) is not None:
            self.instances.append(Instance(*self._mesh(mesh), motion @ own, name))
        for component in found.iterfind("{*}components/{*}component"):
            self.place(component, model, motion @ own, name, depth + 1)

    def _mesh(self, mesh: Element) -> tuple[Array, Array]:
        if mesh not in self.meshes:
            points = [[each.attrib[axis] for axis in "xyz"] for each in mesh.iterfind("{*}vertices/{*}vertex")]
            nodes = [[each.attrib[f"v{k}"] for k in "123"] for each in mesh.iterfind("{*}triangles/{*}triangle")]
            self.meshes[mesh] = np.array(points, float).reshape(-1, 3), np.array(nodes, int).reshape(-1, 3)
        return self.meshes[mesh]


def read(path: Path) -> Facets:
    with parsing("3MF"), zipfile.ZipFile(path) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()), path)  # zipfile stops at these
        package = _Package(archive)
        name = package.root_name()
        root = package.model(name)[0]
        for item in root.iterfind("{*}build/{*}item"):
            package.place(item, name, np.eye(4), "", 0)
        return replace(Facets.of_instances(package.instances), metres=_METRES[root.get("unit", "millimeter")])
