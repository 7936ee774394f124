"""What a run is asked for: the arguments of `generate`, checked once and then only read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

from ..backends import BACKENDS
from ..capabilities import Setting, require
from ..errors import InputError, one_of, positive, whole
from ..geometry import Domain, DomainLike, Solid, Surface, as_domain
from ..geometry.space.body import Body
from ..hints import PathLike, TensorLike
from ..mesh import Mesh
from ..mesh.mesh import check_in_plane
from ..packing.options import Options
from ..sizing import Layers, Metric
from ..sizing.layers import part_layers
from ..sizing.metric import gives_tensors
from ..sizing.sources import DEFAULT_GRADE, SizeLike, holds_only_rules


def setting_of(shape: object) -> Setting:
    if isinstance(shape, Solid):
        return Setting.SOLID
    return Setting.SURFACE if isinstance(shape, Surface) else Setting.PLANE


@dataclass(frozen=True)
class Request:
    """Methods get the one that `checked` returns."""

    shape: DomainLike | Surface | Solid
    size: SizeLike | None = None
    nodes: float | None = None
    metric: Metric | TensorLike | None = None
    triangles: float | None = None
    layers: Layers | Sequence[Layers] = ()
    grade: float | None = None
    min_size: float | None = None
    repair: bool = False
    backend: str = "auto"
    seed: int = 0
    start: str | Mesh = "crystal"
    crystal: str = "bcc"
    finish: bool = True
    max_iterations: int = 50
    checkpoint: PathLike | None = None
    checkpoint_every: int = 1
    keep_iterations: bool = False
    in_parts: bool = False

    @property
    def setting(self) -> Setting:
        return setting_of(self.shape)

    @property
    def domain(self) -> Domain:
        assert isinstance(self.shape, Domain)
        return self.shape

    @property
    def body(self) -> Body:
        assert isinstance(self.shape, Solid | Surface)
        return self.shape.body

    @property
    def count(self) -> int | None:
        """Of nodes."""
        return None if self.nodes is None else whole(self.nodes, "nodes", 3)

    @property
    def slope(self) -> float:
        """The grade of a size."""
        return self.grade or DEFAULT_GRADE

    @property
    def wall_layers(self) -> Sequence[Layers]:
        return cast(Sequence[Layers], self.layers)

    @property
    def previous(self) -> Mesh | None:
        return self.start if isinstance(self.start, Mesh) else None

    @property
    def options(self) -> Options:
        start = "crystal" if isinstance(self.start, Mesh) else self.start
        return Options(self.seed, start, self.finish, self.max_iterations, self.crystal)

    def with_body(self, body: Body) -> "Request":
        assert isinstance(self.shape, Solid | Surface)
        return replace(self, shape=self.shape.of(body))

    def checked(self) -> "Request":
        """With a `Domain` for any flat shape, and with layers and a metric apart from the size."""
        request = self.with_numbers_checked().with_layers_apart()
        request.require_features()  # before the shape is looked at, which may take long
        if isinstance(request.shape, Solid | Surface):
            request = request.with_body(replace(request.body, repair=request.body.repair or bool(request.repair)))
            if request.size is not None and request.nodes is not None and not holds_only_rules(request.size):
                raise InputError("give only one of a size and a node count")
            request = request.with_metric_in_space()
        else:
            request = replace(request, shape=as_domain(request.shape, request.repair)).with_metric_apart()
        request.require_features()
        return request

    def with_numbers_checked(self) -> "Request":
        options = self.options
        one_of(self.backend, "backend", ("auto", *BACKENDS))
        if self.grade is not None and positive(self.grade, "the grade") > 1:
            raise InputError(f"the grade must be at most 1, not {self.grade}")
        min_size = None if self.min_size is None else positive(self.min_size, "the least size")
        return replace(self, seed=options.seed, nodes=self.count, min_size=min_size)

    def with_layers_apart(self) -> "Request":
        size, listed = part_layers(self.size)
        rest, layers = part_layers(self.layers or None)
        if rest is not None:
            raise InputError(f"layers must be gpubpm.sizing.Layers, not {rest!r}")
        return replace(self, size=size, layers=listed + layers)

    def with_metric_apart(self) -> "Request":
        size = self.size
        given = [value for value in (size, self.metric, self.nodes) if value is not None]
        if len(given) > 1:
            raise InputError("give only one of a size, a metric and a node count")
        if not given and self.domain.default_size:
            size = cast(SizeLike, self.domain.default_size())
        if self.previous is not None:
            check_in_plane(self.previous, "repacking")

        metric = self.metric
        if _is_metric(size, self.domain):
            metric = cast(TensorLike, size)
            size = None
        if metric is None:
            if self.triangles is not None:
                raise InputError("a triangle count scales a metric; with a size, ask for a node count")
            return replace(self, size=size)
        if self.layers:
            raise InputError("layers go with a size or a node count; a metric stretches the cells at a wall by itself")
        return replace(self, size=None, metric=metric if isinstance(metric, Metric) else Metric(metric))

    def with_metric_in_space(self) -> "Request":
        size = self.size
        metric = self.metric
        is_tensor = isinstance(size, Metric) or getattr(size, "shape", None) in ((2, 2), (3, 3))
        if metric is None and (is_tensor or (callable(size) and gives_tensors(size, self.body.surface.points[0]))):
            metric = cast(TensorLike, size)
            size = None
        if metric is None and self.triangles is not None:
            raise InputError("a count of cells scales a metric; with a size, ask for a node count")
        if metric is None and self.previous is None:
            return self
        if self.nodes is not None or (metric is not None and size is not None):
            raise InputError("give only one of a size, a metric and a node count; `cells` scales a metric to a count")
        if self.layers:
            raise InputError("layers go with a size or a node count, and with no metric and no mesh to start from")
        count = None if self.triangles is None else whole(self.triangles, "the count of cells", 2)
        metric = metric if metric is None or isinstance(metric, Metric) else Metric(metric)
        return replace(self, size=size, metric=metric, triangles=count)

    def require_features(self) -> None:
        if self.in_parts and self.setting == Setting.SURFACE:
            raise InputError("a surface cannot be meshed in parts yet; make it whole, in one process")
        is_asked = {
            "min_size": self.min_size is not None,
            "metric": self.metric is not None or self.triangles is not None,
            "layers": bool(self.layers),
            "periodic": isinstance(self.shape, Domain) and bool(self.shape.periods),
            "cracks": isinstance(self.shape, Domain) and len(self.shape.cracks) > 0,
            "previous": self.previous is not None,
            "random": self.options.start == "random",
            "crystal": self.crystal != Request.crystal,
            "unfinished": not self.finish,
            "max_iterations": self.max_iterations != Request.max_iterations,
            "checkpoint": self.checkpoint is not None,
            "checkpoint_every": self.checkpoint_every != Request.checkpoint_every,
            "keep_iterations": bool(self.keep_iterations),
        }
        if isinstance(self.shape, Solid | Surface):
            is_asked |= _stated_of(self.body)
        for name in filter(is_asked.get, is_asked):
            if self.in_parts:
                require(name, Setting.PARTS)
            require(name, self.setting)


def _stated_of(body: Body) -> dict[str, bool]:
    extras = body.extras
    return {
        "periodic": bool(extras.periods),
        "cracks": bool(extras.cracks),
        "embedded": body.has_embedded_faces,
        "separate": extras.is_separate,
        "kept": bool(extras.kept),
        "marks": bool(extras.edges) or len(extras.fixed) > 0,
    }


def _is_metric(size: object, domain: Domain) -> bool:
    if isinstance(size, Metric) or getattr(size, "shape", None) == (2, 2):
        return True
    return callable(size) and gives_tensors(size, domain.faces.inner_point())
