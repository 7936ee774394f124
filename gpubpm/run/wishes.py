"""Sort out what a run is asked for."""

from collections.abc import Sequence
from typing import cast

from ..errors import InputError, positive
from ..geometry import Domain, Solid, Surface
from ..hints import TensorLike
from ..packing.plane import planning
from ..packing.solid import planning as solid_planning
from ..packing.surface import planning as surface_planning
from ..sizing import Layers, Metric
from ..sizing.layers import part_layers
from ..sizing.metric import gives_tensors
from ..sizing.sources import DEFAULT_GRADE, SizeLike
from ..sizing.surface.refinement import IN_SOLIDS, ON_SURFACES, Refinement


def checked_grade(grade: float | None) -> float:
    if grade is not None and positive(grade, "the grade") > 1:
        raise InputError(f"the grade must be at most 1, not {grade}")
    return grade or DEFAULT_GRADE


def refinement_for(domain: Solid | Surface, grade: float | None, min_size: float | None) -> Refinement:
    rules = IN_SOLIDS if isinstance(domain, Solid) else ON_SURFACES
    return rules.with_options(grade, None if min_size is None else positive(min_size, "the least size"))


def default_size(domain: object) -> SizeLike:
    """The one that `generate` takes if it is given none."""
    if isinstance(domain, Solid):
        return solid_planning.size_for(domain.body, solid_planning.DEFAULT_NODES)
    if isinstance(domain, Surface):
        return surface_planning.size_for(domain.body, planning.DEFAULT_NODES)
    assert isinstance(domain, Domain)
    return (
        cast(SizeLike, domain.default_size())
        if domain.default_size
        else planning.size_for(domain, planning.DEFAULT_NODES)
    )


def check_no_min_size(min_size: float | None) -> None:
    if min_size is not None:
        raise InputError("a least size applies only to solids and surfaces; in the plane, a tolerance removes details")


def check_crystal(crystal: str, is_solid: bool) -> None:
    if crystal != "bcc" and not is_solid:
        raise InputError("a crystal can be chosen only for tetrahedra")


def size_and_layers(size: SizeLike | None, given: Layers | Sequence[Layers]) -> tuple[SizeLike | None, list[Layers]]:
    (size, listed), (rest, layers) = part_layers(size), part_layers(given or None)
    if rest is not None:
        raise InputError(f"layers must be gpubpm.sizing.Layers, not {rest!r}")
    return size, listed + layers


def size_or_metric(
    domain: Domain,
    size: SizeLike | None,
    metric: Metric | TensorLike | None,
    nodes: float | None,
    triangles: float | None,
) -> tuple[SizeLike | None, Metric | None]:
    if sum(value is not None for value in (size, metric, nodes)) > 1:
        raise InputError("give only one of a size, a metric and a node count")
    if size is None and nodes is None and metric is None and domain.default_size:
        size = cast(SizeLike, domain.default_size())
    if (
        isinstance(size, Metric)
        or getattr(size, "shape", None) == (2, 2)
        or (callable(size) and gives_tensors(size, domain.faces.inner_point()))
    ):
        metric = size
        size = None
    if triangles is not None and metric is None:
        raise InputError("a triangle count scales a metric; with a size, ask for a node count")
    return size, metric if metric is None or isinstance(metric, Metric) else Metric(metric)
