"""`gpubpm mesh`, `resume` and `quality`, for a mesh in parts."""

import time
from collections.abc import Callable
from pathlib import Path

from ..arrays import Array
from ..errors import InputError
from ..geometry import Domain, Solid, Surface
from ..hints import Json, Progress
from ..mesh import Mesh, Quality
from ..mesh.joined_quality import measured_in_parts
from ..parallel.communicator import Communicator
from ..parallel.xdmf import XDMF, write_xdmf
from ..run.parts import generate_parts, resume_parts
from ..storage import HDF5
from ..storage.parts.folder import joining_beside
from ..storage.parts.reading import StoredParts
from .results import Delivery, Result, labelled, shortened, with_written


def mesh_in_parts(domain: Domain | Solid | Surface, settings: Json, announce: Progress, delivery: Delivery) -> Result:
    """The checkpoint joins the parts, or else the first HDF5 output does."""
    paths = [Path(path) for path in delivery.paths]
    named = [Path(path) for path in (settings.pop("checkpoint", None),) if path]
    named += [path for path in paths if path.suffix.lower() in HDF5]
    if not named and not paths:
        raise InputError("a mesh in parts goes straight to disk; name its file, as in -o mesh.vtkhdf")
    joining = named[0] if named else joining_beside(paths[0])
    if joining.suffix.lower() not in HDF5:
        raise InputError(
            f"the checkpoint of a mesh in parts joins them, so its name must end in one of {' '.join(HDF5)}"
        )
    if joining in paths and delivery.choices.order == 2:
        raise InputError(f"parts cannot be of second order yet; name {joining} with --checkpoint, and export the whole")

    size = settings.pop("size", None)
    communicator = delivery.arguments.communicator or Communicator()

    def work() -> Quality:
        return generate_parts(domain, size, joining, comm=communicator, progress=announce, **settings)  # type: ignore[arg-type]

    return _delivered(work, joining, announce, delivery)


def resume_in_parts(settings: Json, announce: Progress, delivery: Delivery) -> Result:
    joining = Path(delivery.arguments.input)
    communicator = delivery.arguments.communicator or Communicator()
    return _delivered(
        lambda: resume_parts(joining, comm=communicator, progress=announce, **settings), joining, announce, delivery
    )


def _delivered(work: Callable[[], Quality], joining: Path, announce: Progress, delivery: Delivery) -> Result:
    started = time.perf_counter()
    communicator = delivery.arguments.communicator or Communicator()
    quality = work()
    exports = [path for path in map(Path, delivery.paths) if path != joining]
    seconds = time.perf_counter() - started

    def on_first_rank() -> Result:
        parts = StoredParts.at(joining)
        whole = list[Mesh]()
        with delivery._replace(others=[*delivery.others, joining]).outputs() as outputs:
            for path in exports:
                announce("exporting")
                if path.suffix.lower() in XDMF and delivery.choices.order == 1:
                    write_xdmf(parts, path, outputs)
                else:
                    whole = whole or [parts.whole()]
                    delivery.add(outputs, whole[0], path)
        result, text = _summary(parts, quality)
        text = labelled(text, {"time": f"{seconds:.2f} s" + f" on {communicator.size} ranks" * (communicator.size > 1)})
        return with_written(
            (result | {"ranks": communicator.size, "seconds": {"all": seconds}}, text), [joining, *exports]
        )

    return communicator.first(on_first_rank)


def quality_of_parts(parts: StoredParts, set_sizes: Callable[[Mesh], None]) -> Result:
    def with_cut(part: int) -> tuple[Mesh, Array]:
        mesh = parts.part(part)
        set_sizes(mesh)
        return mesh, parts.cut(part)

    return _summary(parts, measured_in_parts(map(with_cut, range(len(parts))), int(parts.firsts[-1, 0])))


def _summary(parts: StoredParts, quality: Quality) -> Result:
    names = parts.names
    rows = {
        "tags": shortened(names["tags"]),
        "regions": shortened(names["regions"]) if len(names["regions"]) > 1 else "",
        "points": shortened(names["points"]),
        "parts": f"{len(parts):,}, in {parts.folder.name}",
        "backend": parts.report["backend"],
    }
    return {**quality, "tags": names["tag_counts"], "regions": names["regions"], **parts.report}, labelled(
        str(quality), rows
    )
