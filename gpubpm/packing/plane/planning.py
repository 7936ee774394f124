"""From what the user asks for to the field that is packed. A count, or a metric, takes trial meshes."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from ...backends import Backend
from ...errors import InputError, MeshWarning, warn
from ...geometry import Domain
from ...limits import check_divisible, check_node_count
from ...mesh import Mesh
from ...sizing import Layers
from ...sizing.field import CELL_AREA, SizeField
from ...sizing.sampling import Sampling, sample
from ...sizing.sampling.gaps import warn_of_costly_details
from ...sizing.sampling.target import LARGEST
from ...sizing.sources import SizeLike, bind, uniform
from ..state import Options
from ..timing import Clock
from .layers.stacks import FRONT, Stacks, stack_layers
from .method import pack, seed
from .workspace import Workspace

DEFAULT_NODES = 4000
COUNT_TOLERANCE, PROMISED = 0.015, 0.02  # of a node count: what is aimed at, and what the docs promise
MOST_RESAMPLINGS, SAMPLED_REACH = 3, 1.25  # a sampling serves sizes up to this many times its own
COUNT_TRIALS, TRIALS_OF_FEW, FEW_NODES = 8, 30, 1000  # a small mesh's count moves in steps, and its trials are quick
NARROWEST, PROBE = 1.004, 0.002  # sizes this close straddle one such step, so trials look around by that much
WHOLE_TRIALS_UP_TO = 50_000  # nodes; in a larger mesh the loops change the seeded count by far less than the tolerance
LAYERED_TRIALS = 10
SHAPE_NEEDS_MORE = "the shape may need that many; a tolerance would lower it"

Choose = Callable[[float], Backend]  # a backend for a job of this many nodes


def size_for(domain: Domain, nodes: float) -> float:
    return float(np.sqrt(domain.area / (2 * CELL_AREA * nodes)))


def warn_of_missed_count(count: float, nodes: int, why_more: str = SHAPE_NEEDS_MORE) -> None:
    if abs(count - nodes) > PROMISED * nodes:
        reason = why_more if count > nodes else "none nearer was found"
        warn(f"the mesh has about {count:,.0f} nodes, not {nodes:,}: {reason}")


def field_for_size(domain: Domain, size: SizeLike | None, grade: float) -> SizeField:
    target = bind(size_for(domain, DEFAULT_NODES) if size is None else size, domain)
    sampling = sample(domain, target, grade)
    points = sampling.field.normalisation.world(sampling.field.xy)
    if target.opaque and all(np.isinf(target.at(some)).all() for some in (points[:1], points)):
        raise InputError("the size must be finite, but it is infinite all over the domain")
    if target.turn is None:
        warn_of_costly_details(sampling.field, sampling.asked_nodes)
    return sampling.field


def field_with_layers(
    domain: Domain, size: SizeLike | None, grade: float, layers: Sequence[Layers]
) -> tuple[SizeField, Stacks]:
    """The size spaces the walls' nodes; the field is that of the core, which the layers leave."""
    target = bind(size_for(domain, DEFAULT_NODES) if size is None else size, domain)
    whole = sample(domain, target, grade, cut_tips=False)
    if target.turn is None:
        warn_of_costly_details(whole.field, whole.asked_nodes)
    stacks, core = stack_layers(whole.field, layers)
    return sample(core, target, grade).field, stacks


def layered_field_for_count(
    domain: Domain, nodes: int, grade: float, layers: Sequence[Layers], options: Options, choose: Choose
) -> tuple[SizeField, Stacks]:
    """The layers' nodes go with 1 / size and the core's with its square, so each trial solves a quadratic."""
    check_node_count(nodes)
    size = size_for(domain, nodes)
    tried = []
    for _ in range(LAYERED_TRIALS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MeshWarning)
            field, stacks = field_with_layers(domain, size, grade, layers)
        core = trial_mesh(field, options, choose(nodes), nodes <= WHOLE_TRIALS_UP_TO)[0]
        lining = max(len(np.unique(stacks.cells)) - int((stacks.sources == FRONT).sum()), 0)
        tried.append((abs(core + lining - nodes), core + lining, size))
        if tried[-1][0] <= COUNT_TOLERANCE * nodes:
            break
        size *= (lining + np.sqrt(lining**2 + 4 * core * nodes)) / (2 * nodes)
    miss, count, size = min(tried)
    if miss > PROMISED * nodes:
        warn(f"the mesh has about {count:,} nodes, not {nodes:,}: none nearer was found with these layers")
    return field_with_layers(domain, size, grade, layers)


def sampling_for_count(domain: Domain, nodes: int, grade: float) -> Sampling:
    check_divisible(nodes)
    size = size_for(domain, nodes)
    for _ in range(MOST_RESAMPLINGS):  # features take nodes, so the size grows, and they reach further than was sampled
        sampling = sample(domain, uniform(size), grade)
        size, before = sampling.size_for(nodes) * sampling.field.normalisation.scale, size
        if size < SAMPLED_REACH * before:
            break
    return sampling


def field_for_count(
    domain: Domain, nodes: int, grade: float, options: Options, choose: Choose
) -> tuple[SizeField, Mesh | None]:
    """The uniform size that gives this many nodes. Also returns the mesh, if a trial has made it."""
    sampling = sampling_for_count(domain, nodes, grade)
    backend = choose(nodes)
    size = sampling.size_for(nodes)
    low = 0.0
    high = np.inf
    best: tuple[float, SizeField, Mesh | None] = (np.inf, sampling.field, None)
    for trial in range(COUNT_TRIALS if nodes > FEW_NODES else TRIALS_OF_FEW):
        field = sampling.at_size(size)
        count, mesh = trial_mesh(field, options, backend, nodes <= WHOLE_TRIALS_UP_TO)
        best = min(best, (count - nodes, field, mesh), key=lambda found: abs(found[0]))
        spent = count > nodes and size >= min(LARGEST, sampling.ceiling.max())
        if abs(best[0]) <= COUNT_TOLERANCE * nodes * (1 if mesh else 0.5) or spent:
            break
        low, high = (size, high) if count > nodes else (low, size)
        size = sampling.size_for(field.node_estimate() * nodes / count)
        if not low < size < high:  # the count moves in steps: look between them, and then around
            size = float(
                np.sqrt(low * high)
                if NARROWEST * low < high < np.inf and low
                else size * (1 + PROBE * trial * (-1) ** trial)
            )
            low, high = (low, high) if NARROWEST * low < high else (0.0, np.inf)
    warn_of_missed_count(
        nodes + best[0], nodes, "the outline needs that many; a tolerance or a larger grade would lower it"
    )
    return best[1], best[2] if best[2] is None or best[2].report["converged"] else None


def trial_mesh(field: SizeField, options: Options, backend: Backend, whole: bool) -> tuple[int, Mesh | None]:
    with backend.active(), warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)
        clock = Clock()
        with clock.stage("seeding"):
            state = seed(Workspace(backend, field), options)
        if not whole:
            return state.population, None
        mesh = pack(state, clock)
    return len(mesh.points), mesh
