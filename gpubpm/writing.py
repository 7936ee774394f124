"""Write a mesh or a solution, as a path's extension says: in an outside format, as our HDF5, or as a picture."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from . import viewer
from .arrays import Array
from .capabilities import Setting
from .errors import InputError, one_of
from .files import COLOURINGS, PAGE, PICTURES, Outputs, as_path, check_target
from .formats.duals import DUAL_WRITERS, ONLY_DUAL, UGRID, write_dual
from .formats.meshes import COASTAL, FOAM, PLANAR, WRITERS, write_export
from .formats.meshes.export import Choices, Export
from .geometry.plane.domain import checked_name
from .geometry.space.body import Body
from .hints import PathLike
from .mesh import Mesh
from .mesh.mesh import sphere_of
from .mesh.outline import boundary_of
from .mesh.voronoi import Voronoi
from .storage import HDF5

_TAKEN_BY: dict[str, tuple[str, ...]] = {
    "element": (".inp",),
    "equations": (".inp",),
    "depth": COASTAL,
    "open": COASTAL,
}
_TAKEN_BY |= {"colour_by": (*PICTURES, PAGE), "dual": (FOAM, *DUAL_WRITERS, *PICTURES), "patches": (FOAM,)}
# The orders at which a format has prisms and pyramids. Any other gets tetrahedra.
_HYBRID_ORDERS: dict[str, tuple[int, ...]] = dict.fromkeys(
    (".msh", ".msh22", ".vtu", ".inp", *HDF5, *PICTURES, PAGE), (1, 2)
)
_HYBRID_ORDERS |= dict.fromkeys((".su2", ".mesh", FOAM), (1,))


def check_writable(path: PathLike, order: int = 1, format: str | None = None) -> tuple[Path, str]:
    """Raise now what writing would. Returns the path, and the format as an extension."""
    path = as_path(path)
    kind = (path.suffix if format is None else f".{format}").lower()
    kind = UGRID if format is None and path.name.lower().endswith(".ugrid.nc") else kind
    is_new_case = kind == FOAM and not path.parent.exists()
    check_target(path.parent if is_new_case else path)
    one_of(order, "the order", (1, 2))
    if kind not in (*WRITERS, *ONLY_DUAL, *HDF5, *PICTURES, PAGE):
        known = " ".join([*WRITERS, *ONLY_DUAL, *HDF5, *PICTURES, PAGE])
        raise InputError(f"cannot write {path}: unknown extension or format {kind!r}; the formats are {known}")
    if order == 2 and kind in (".su2", ".stl", ".obj", FOAM, *COASTAL, *ONLY_DUAL):
        raise InputError(f"cannot write {path}: this format has no second-order triangles")
    if kind in HDF5:
        from .storage.hdf5 import check_ours

        check_ours(path)
    if kind == PAGE:
        viewer.require_plotly()
    return path, kind


def check_choices(paths: Iterable[PathLike], choices: Choices) -> None:
    """A choice that none of the files takes up is an error, never ignored."""
    kinds = {check_writable(path, choices.order, choices.format)[1] for path in paths}
    for name, takers in _TAKEN_BY.items():
        if getattr(choices, name) is not getattr(Choices, name) and not kinds & set(takers):
            raise InputError(f"the option {name} applies only to {' '.join(takers)} files")
    one_of(choices.colour_by, "colour_by", (None, *COLOURINGS))
    if ".inp" in kinds:
        from .formats.meshes.abaqus import checked_element

        checked_element(choices)


def check_can_hold(paths: Iterable[PathLike], choices: Choices, setting: Setting, on_globe: bool = False) -> None:
    """That the formats take a mesh of this kind."""
    for path in paths:
        kind = check_writable(path, choices.order, choices.format)[1]
        if kind == FOAM and setting != Setting.SOLID:
            raise InputError(f"cannot write {path}: OpenFOAM needs a solid; --extrude or mesh.extrude makes prisms")
        if setting == Setting.PLANE or (on_globe and kind in (*COASTAL, *ONLY_DUAL) and kind != ".disv"):
            continue
        if kind in (*PLANAR, *ONLY_DUAL) or (kind == ".su2" and setting == Setting.SURFACE):
            what = setting.name.lower()
            raise InputError(f"cannot write {path}: this format holds meshes in the plane, and no {what}")
        if kind == ".inp":
            from .formats.meshes.abaqus import checked_element

            checked_element(choices, setting)


def write_mesh(mesh: Mesh, path: PathLike, choices: Choices) -> None:
    check_choices([path], choices)
    with Outputs() as outputs:
        add_mesh(outputs, mesh, path, choices)


def write_voronoi(voronoi: Voronoi, path: PathLike, format: str | None) -> None:
    path, kind = check_writable(path, format=format)
    if kind not in (*DUAL_WRITERS, *PICTURES):
        raise InputError(f"cannot write {path}: Voronoi cells are written as {' '.join((*DUAL_WRITERS, *PICTURES))}")
    with Outputs() as outputs:
        _add_voronoi(outputs, voronoi, path, kind)


def _add_voronoi(outputs: Outputs, voronoi: Voronoi, path: Path, kind: str) -> None:
    if kind in PICTURES:
        from .plot import plot_voronoi, save

        save(plot_voronoi(voronoi), path, outputs, kind)
    else:
        write_dual(voronoi, path, kind, outputs)


def write_body(body: Body, path: PathLike) -> None:
    path = check_target(path)
    if path.suffix.lower() not in (PAGE, *PICTURES):
        raise InputError(f"cannot write {path}: a shape is written as {' '.join((PAGE, *PICTURES))}; mesh it first")
    with Outputs() as outputs:
        if path.suffix.lower() == PAGE:
            viewer.add_page(outputs, viewer.scene_of_body(body), path)
        else:
            from .plot import plot_body, save

            save(plot_body(body), path, outputs)


def add_mesh(
    outputs: Outputs, mesh: Mesh, path: PathLike, choices: Choices, values: Mapping[str, Array] | None = None
) -> None:
    """`values` holds arrays at the nodes, with the midnodes' after them if there are any."""
    path, kind = check_writable(path, choices.order, choices.format)
    check_can_hold([path], choices, mesh.setting, sphere_of(mesh) is not None)
    if kind in ONLY_DUAL or (choices.dual and not mesh.is_solid and kind in (*DUAL_WRITERS, *PICTURES)):
        return _add_voronoi(outputs, mesh.dual(), path, kind)
    # CalculiX has no pyramids.
    if choices.order not in _HYBRID_ORDERS.get(kind, ()) or (kind == ".inp" and len(mesh.pyramids)):
        mesh = mesh.to_tetrahedra()
    if mesh.is_solid and kind in (".stl", ".obj"):
        mesh = boundary_of(mesh)[0]
    if kind in PICTURES:
        from .plot import plot_mesh, save

        save(plot_mesh(mesh, colour_by=choices.colour_by or "quality"), path, outputs, kind)
    elif kind == PAGE:
        viewer.add_page(outputs, viewer.scene_of_mesh(mesh, choices.colour_by, values), path)
    elif kind in HDF5:
        from .storage.hdf5 import write_tree
        from .storage.mesh import mesh_tree

        write_tree(mesh_tree(mesh, values or {}, choices.order), path, outputs)
    else:
        write_export(Export(mesh, choices, kind, values), path, outputs)


def check_holds_solution(path: PathLike) -> tuple[Path, str]:
    path, kind = check_writable(path)
    if kind not in (".msh", ".msh22", ".vtu", ".xdmf", ".xmf", *HDF5, *PICTURES, PAGE):
        raise InputError(f"cannot write {path}: this format holds no solution; use .vtu, .xdmf, .msh, .h5 or .html")
    return path, kind


def add_solution(outputs: Outputs, mesh: Mesh, fields: Mapping[str, Array], path: PathLike) -> None:
    """fields: (n) scalars, (n, 3) vectors or (n, 9) tensors; at the nodes, and then for P2 at the midnodes."""
    path, kind = check_holds_solution(path)
    fields = {checked_name(name): values for name, values in fields.items()}
    order = 1 if all(len(values) == len(mesh.points) for values in fields.values()) else 2
    if kind in PICTURES:
        from .plot import plot_fields, save

        save(plot_fields(mesh, fields), path, outputs)
    elif kind in HDF5:
        from .storage.mesh import store_solutions

        store_solutions(mesh, fields, path, order, outputs)
    else:
        add_mesh(outputs, mesh, path, Choices(order), fields)
