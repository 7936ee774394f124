"""The steps under a metric: split and collapse edges until they fit it, and then improve the cells in it."""

import json
import os
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....backends import Backend
from ....mesh import Mesh
from ...options import Options
from ...surface.true_surface import TrueFaces
from ...timing import Clock
from ..crystals import Crystals
from ..finishing import PLAIN, SHARP
from ..lattices import lattice_named
from ..method import SolidState, apply_change
from ..volume_mesh import VolumeMesh
from .field import MetricField
from .start import volume_mesh_of

P = dict(
    polish=8,
    op=1.7,
    share=0.25,
    tries=2,
    worth=1.5,
    sweeps=4,
    flips=1.5,
    moves=1.25,
    sharp=3,
    sop=1.5,
    short=0.68,
    long=1.42,
    settled=0.03,
    sworth=1.8,
    blend=10,
    sshare=0.03,
) | json.loads(os.environ.get("P", "{}"))

FITTING = replace(PLAIN, shortest=P["short"], longest=P["long"], worth=P["worth"])
MOST_FITTINGS = 120  # rounds; each may halve an edge, and a metric may ask for a millionth of the extent
SETTLED = P["settled"]  # of the bubbles: with fewer offers than this, the edges fit
COUNT_SLACK = 0.02


class StretchedPlan(NamedTuple):
    start: Mesh
    faces: TrueFaces
    field: MetricField


def seed(backend: Backend, plan: StretchedPlan, options: Options, clock: Clock) -> SolidState:
    """All that needs the metric itself is done here, as a checkpoint cannot hold a function."""
    volume_mesh = volume_mesh_of(backend, plan.start, plan.faces)
    state = SolidState(
        plan.faces.body, volume_mesh, Crystals.none(lattice_named("bcc")), np.zeros(0, np.float32), options
    )
    field = plan.field
    offers = list[int]()
    with clock.stage("adapting"):
        for done in range(MOST_FITTINGS):
            field.apply_to(volume_mesh)
            apply_change(state, partial(_fit, offers), options.salt(-10 - done))
            if offers[-1] < SETTLED * volume_mesh.bubbles:
                break
        if "V" in os.environ:
            print(done, volume_mesh.bubbles, offers, clock.elapsed)
        for done in range(P["polish"] if options.finish else 0):
            field.apply_to(volume_mesh)
            apply_change(state, _polish, options.salt(-200 - done))
        for done in range(P["sharp"] if options.finish else 0):
            field.apply_to(volume_mesh)
            apply_change(state, _sharpen, options.salt(-300 - done))
        field.apply_to(volume_mesh)
    return state


def _fit(offers: list[int], volume_mesh: VolumeMesh) -> None:
    offers.append(volume_mesh.resize(FITTING, splits=False) + volume_mesh.resize(FITTING, splits=True))
    volume_mesh.resize(FITTING, splits=True)
    volume_mesh.rate(FITTING)
    volume_mesh.flip(FITTING, 2.5, 0)
    volume_mesh.flip(FITTING, 2.5, 0)
    volume_mesh.move(FITTING, 2.0, 0, 2, 0.0)


def _polish(volume_mesh: VolumeMesh) -> None:
    volume_mesh.resize(FITTING, splits=False)
    volume_mesh.resize(FITTING, splits=True)
    volume_mesh.rate(FITTING)
    volume_mesh.try_bubbles(FITTING, P["op"], round(P["share"] * volume_mesh.bubbles) + 20, P["tries"])
    for _ in range(2):
        volume_mesh.rate(FITTING)
        volume_mesh.flip(FITTING, P["flips"], 0)
        volume_mesh.move(FITTING, P["moves"], 0, P["sweeps"], 0.0)


def _sharpen(volume_mesh: VolumeMesh) -> None:
    objective = replace(SHARP, shortest=FITTING.shortest, longest=FITTING.longest, worth=P["sworth"], desperate=1.6**8)
    volume_mesh.rate(objective)
    volume_mesh.try_bubbles(objective, P["sop"] ** 8, round(P["sshare"] * volume_mesh.bubbles) + 50, 7)
    volume_mesh.flip(objective, 1.55**8, 0)
    volume_mesh.move(objective, 1.5**8, 0, 3, P["blend"])
