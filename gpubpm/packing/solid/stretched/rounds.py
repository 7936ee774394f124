"""What is done to a mesh of ellipsoids between two readings of the metric.

Each round returns how many bubbles offered a split or a collapse. Its numbers are the plain energies over which a
cell gets flips, moves or cavity operations: 1 for a regular cell, 2 at a mean ratio of 0.79, and 4 at 0.63.
"""

from collections.abc import Callable
from functools import partial

from ....backends.bundles import Objective
from ..finishing import FITTING
from ..volume_mesh import VolumeMesh

Change = Callable[[VolumeMesh, Objective], int]
FEWEST_TRIED = 20  # cells


def _split_and_collapse(volume_mesh: VolumeMesh, objective: Objective) -> int:
    offers = volume_mesh.resize(objective, splits=False) + volume_mesh.resize(objective, splits=True)
    volume_mesh.rate(objective)
    return offers


def _improve(volume_mesh: VolumeMesh, objective: Objective, flips: float, moves: float, since: int = 0) -> None:
    volume_mesh.flip(objective, flips, since)
    volume_mesh.move(objective, moves, since, sweeps=2, blend=0.0)


def resize(volume_mesh: VolumeMesh, objective: Objective) -> int:
    offers = _split_and_collapse(volume_mesh, objective)
    _improve(volume_mesh, objective, flips=2.2, moves=1.8)
    return offers


def mend(volume_mesh: VolumeMesh, objective: Objective) -> int:
    """Beyond the poorest cells, only what a split or a collapse has touched may change."""
    since = volume_mesh.tick + 1
    offers = _split_and_collapse(volume_mesh, objective)
    _improve(volume_mesh, objective, flips=1.8, moves=1.5, since=since)
    volume_mesh.rate(objective)
    _improve(volume_mesh, objective, flips=4.0, moves=4.0)
    return offers


def smooth(volume_mesh: VolumeMesh, objective: Objective) -> int:
    volume_mesh.rate(objective)
    volume_mesh.move(objective, 1.0, 0, sweeps=4, blend=0.0)
    return 0


def _polish(share: float, volume_mesh: VolumeMesh, objective: Objective) -> int:
    """As many cells as this share of the bubbles get cavity operations."""
    offers = _split_and_collapse(volume_mesh, objective)
    volume_mesh.try_bubbles(FITTING, 1.7, round(share * volume_mesh.bubbles) + FEWEST_TRIED, tries=2)
    volume_mesh.flip(FITTING, 1.6, 0)
    volume_mesh.move(FITTING, 1.15, 0, sweeps=3, blend=0.0)
    return offers


polish = partial(_polish, 0.05)
polish_widely = partial(_polish, 0.25)


def trim(volume_mesh: VolumeMesh, objective: Objective) -> int:
    """Moves see only shapes, and leave some edges a little outside the band."""
    since = volume_mesh.tick + 1
    _split_and_collapse(volume_mesh, FITTING)
    offers = _split_and_collapse(volume_mesh, FITTING)
    _improve(volume_mesh, FITTING, flips=1.8, moves=1.9, since=since)
    return offers
