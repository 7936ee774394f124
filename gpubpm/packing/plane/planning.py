"""From what the user asks for to the field that is packed. A count takes trial meshes."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from ...backends import Backend, Choose
from ...errors import InputError, MeshWarning, warn
from ...geometry import Domain
from ...limits import check_divisible, check_node_count
from ...sizing import Layers
from ...sizing.field import CELL_AREA, SizeField
from ...sizing.sampling import Sampling, sample
from ...sizing.sampling.gaps import warn_of_costly_details
from ...sizing.sampling.target import LARGEST
from ...sizing.sources import SizeLike, bind
from ...sizing.target_size import uniform
from ..counts import (
    COUNT_TOLERANCE,
    COUNT_TRIALS,
    PROMISED,
    WHOLE_TRIALS_UP_TO,
    Candidate,
    nearest_in_count,
    warn_of_missed_count,
)
from ..method import TrialMesh, trial_mesh
from ..options import Options
from . import method
from .layers.stacks import FRONT, Stacks, stack_layers
from .method import PlanePlan

DEFAULT_NODES = 4000  # enough to show a shape, and made in a blink
MOST_RESAMPLINGS = 3
SAMPLED_REACH = 1.25  # a sampling serves sizes up to this many times its own
FEW_NODES = 1000  # so small a count moves in steps as the size changes
TRIALS_OF_FEW = 30  # so it gets more trials, which are quick
NARROWEST = 1.004  # two sizes in this ratio straddle one such step
PROBE = 0.002  # of the size: how far trials then look to either side
LAYERED_TRIALS = 10  # layers end in whole cells, so their count is rougher


def size_for(domain: Domain, nodes: float) -> float:
    return float(np.sqrt(domain.area / (2 * CELL_AREA * nodes)))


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


def plane_trial(backend: Backend, field: SizeField, options: Options, is_whole: bool = True) -> TrialMesh:
    return trial_mesh(method, backend, PlanePlan(field, completes=False), options, is_whole)


def layered_size_for_count(
    domain: Domain, nodes: int, grade: float, layers: Sequence[Layers], options: Options, choose: Choose
) -> float:
    check_node_count(nodes)
    best = nearest_in_count(_layered_sizes(domain, nodes, grade, layers, options, choose(nodes)), nodes)
    if abs(best.trial.nodes - nodes) > PROMISED * nodes:
        warn(f"the mesh has about {best.trial.nodes:,} nodes, not {nodes:,}: none nearer was found with these layers")
    return best.plan


def _layered_sizes(
    domain: Domain, nodes: int, grade: float, layers: Sequence[Layers], options: Options, backend: Backend
) -> Iterator[Candidate[float]]:
    """The layers' nodes go with 1 / size and the core's with its square, so each trial solves a quadratic."""
    size = size_for(domain, nodes)
    for _ in range(LAYERED_TRIALS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MeshWarning)
            field, stacks = field_with_layers(domain, size, grade, layers)
        in_core = plane_trial(backend, field, options, nodes <= WHOLE_TRIALS_UP_TO).nodes
        in_layers = max(len(np.unique(stacks.cells)) - int((stacks.sources == FRONT).sum()), 0)
        yield Candidate(size, TrialMesh(in_core + in_layers, None, ()))
        size *= (in_layers + np.sqrt(in_layers**2 + 4 * in_core * nodes)) / (2 * nodes)


def sampling_for_count(domain: Domain, nodes: int, grade: float) -> Sampling:
    check_divisible(nodes)
    size = size_for(domain, nodes)
    for _ in range(MOST_RESAMPLINGS):  # features take nodes, so the size grows, and they reach further than was sampled
        sampling = sample(domain, uniform(size), grade)
        sampled_size = size
        size = sampling.size_for(nodes) * sampling.field.normalisation.scale
        if size < SAMPLED_REACH * sampled_size:
            break
    return sampling


def field_for_count(domain: Domain, nodes: int, grade: float, options: Options, choose: Choose) -> Candidate[SizeField]:
    """At the uniform size that gives this many nodes."""
    sampling = sampling_for_count(domain, nodes, grade)
    best = nearest_in_count(_uniform_fields(sampling, nodes, options, choose(nodes)), nodes)
    warn_of_missed_count(
        best.trial.nodes, nodes, "the outline needs that many; a tolerance or a larger grade would lower it"
    )
    return best


def _uniform_fields(
    sampling: Sampling, nodes: int, options: Options, backend: Backend
) -> Iterator[Candidate[SizeField]]:
    """Each size corrects the last by its count, within the bracket that the trials so far have made."""
    size = sampling.size_for(nodes)
    too_fine = 0.0
    too_coarse = np.inf
    is_whole = nodes <= WHOLE_TRIALS_UP_TO
    for done in range(COUNT_TRIALS if nodes > FEW_NODES else TRIALS_OF_FEW):
        field = sampling.at_size(size)
        trial = plane_trial(backend, field, options, is_whole)
        yield Candidate(field, trial, COUNT_TOLERANCE if is_whole else COUNT_TOLERANCE / 2)
        if trial.nodes <= nodes:
            too_coarse = size
        elif size < min(LARGEST, sampling.ceiling.max()):
            too_fine = size
        else:
            return

        size = sampling.size_for(field.node_estimate() * nodes / trial.nodes)
        if too_fine < size < too_coarse:
            continue
        is_wide = NARROWEST * too_fine < too_coarse
        if is_wide and too_fine > 0 and too_coarse < np.inf:
            size = float(np.sqrt(too_fine * too_coarse))
        else:
            size *= 1 + PROBE * done * (-1) ** done
        if not is_wide:
            too_fine = 0.0
            too_coarse = np.inf
