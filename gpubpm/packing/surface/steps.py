"""The steps of packing a surface. A level's size is twice that of the one below, and level 0 is the mesh.

Halving a well packed mesh makes each triangle a grain of crystal, and leaves defects as few as they were.
"""

from dataclasses import replace

import numpy as np

from ...backends.bundles import DeviceArray, Rules, Weights
from .skin import Skin, cosine

PACKING = Weights(shape_penalty=0.0, spring=0.3, size_penalty=0.0)
SHAPING = replace(PACKING, spring=0.0)
POLISH = Weights(shape_onset=0.06, shape_penalty=200.0, spring=0.1, size_onset=0.25, size_penalty=200.0)
FIRM = replace(POLISH, shape_onset=0.045, shape_penalty=3000.0)
ROUGH = Rules(longest=1e30, shortest=0.6, valence=0.0)
ANNEALING = Rules(slack=2.0)
REFILLING = Rules(longest=1.35, shortest=0.55)
MENDING = Rules(longest=1.7, shortest=0.4, valence=0.15, slack=2.0)

ROUGHLY_LONG, LONG = 1.8, 1.38  # the stretches at which all edges are halved: at first, and between levels
MOST_HALVINGS, ROUGH_ROUNDS, NEARLY_NONE = 60, 200, 0.01
ROUNDS, SWEEPS, SHORT = 12, 12, 4  # of edits; of moves; of either, after a kick
EAGERNESS = 10  # a defect's chance to add or lose a bubble, over the relative error of the count
MOST_SURPLUS = 0.3
COLD = 1e-6  # a heat that lets defects lose bubbles, and no more
ALL_AWAKE = 30_000  # bubbles; in a larger mesh, crystals sleep
CRYSTAL_ANGLE = 50  # degrees: a bubble with no smaller one lies in a crystal
GOALS = (41, 38, 35, 32, 29, 25, 20)  # degrees: the least angle that kicks aim at, in turn
KICKS = 6
FEW = 150  # bubbles at sharp triangles, whose kicks cost little
GAINING, PATIENCE = 0.9, 1  # more are kicked only while they fall to this share, within so many kicks
MOST_GROWTH = 2  # new bubbles, for each that was at a sharp triangle
FIRM_ANGLE = 45  # degrees: smaller ones are pressed harder


def rough_out(skin: Skin) -> None:
    """From the input's triangles, of any shape and size, to some of about the right size."""
    skin.look_up_sizes()  # and homes, from which searches start
    usual = max(float(np.median(skin.stretches())), 1e-6)
    for doubling in range(1, int(np.log2(ROUGH.shortest / usual) + 1)):  # all at once would make hubs of many edges
        skin.edit(skin.everyone(), replace(ROUGH, shortest=usual * 2 ** (doubling - 1)), ROUGH_ROUNDS)
        skin.move(skin.everyone(), 2, SHAPING)
    for _ in range(MOST_HALVINGS):
        skin.edit(skin.everyone(), ROUGH, ROUGH_ROUNDS)
        skin.move(skin.everyone(), 2, PACKING)
        if skin.divide(ROUGHLY_LONG) <= NEARLY_NONE * skin.bubbles:
            break


def anneal(skin: Skin, heat: float) -> None:
    """Bring the count to what the size asks for, let defects wander and meet, and relax."""
    skin.compact()
    surplus = skin.bubbles / skin.guide.node_estimate(skin.level) - 1
    level, chance = float(np.median(skin.stretches())), float(np.clip(EAGERNESS * surplus, -1, 1))
    scale = 1 + float(np.clip(surplus, 0, MOST_SURPLUS))  # defects alone cannot take away many
    rules = replace(ANNEALING, longest=scale * ANNEALING.longest, shortest=scale * ANNEALING.shortest)
    skin.edit(skin.everyone(), replace(rules, level=level, chance=chance, heat=max(heat, COLD)), ROUNDS)
    skin.move(skin.everyone(), SWEEPS, PACKING)


def mend(skin: Skin, rows: DeviceArray, sweeps: int = SWEEPS) -> DeviceArray:
    """Edit the defects among these bubbles, and relax around the edits. Returns those that moved."""
    rows = skin.around(skin.edit(rows, replace(MENDING, heat=COLD), ROUNDS), 2)
    skin.move(rows, sweeps, PACKING)
    return rows


def refill(skin: Skin, rows: DeviceArray) -> DeviceArray:
    """Add bubbles among these, whose size has fallen. Returns those that lie there now."""
    for rules in (REFILLING, REFILLING, replace(MENDING, heat=COLD)):
        skin.edit(rows, rules, ROUNDS)
        rows = skin.around(rows, 1)
        skin.move(rows, SWEEPS, PACKING)
    return rows


def awake(skin: Skin) -> DeviceArray:
    rows = skin.everyone()
    return rows if rows.size <= ALL_AWAKE else skin.around(skin.sharp(rows, CRYSTAL_ANGLE), 1)


def halve(skin: Skin) -> None:
    skin.go_to_level(skin.level - 1)
    skin.look_up_sizes()
    skin.divide(LONG)
    skin.move(rows := awake(skin), SWEEPS // 2, PACKING)
    mend(skin, mend(skin, rows))


def finish(skin: Skin, rows: DeviceArray) -> None:
    """Polish, and kick the sharpest triangles until they are gone. Where a goal cannot be met, the next is tried."""
    skin.move(rows, SWEEPS, POLISH)
    skin.move(skin.around(rows := skin.sharp(rows, FIRM_ANGLE), 2), SWEEPS, FIRM)
    most_bubbles = skin.bubbles + MOST_GROWTH * rows.size + FEW
    for goal in GOALS:
        fewest, idle = np.inf, 0
        for _ in range(KICKS):
            sharp = skin.sharp(rows, goal)
            if not sharp.size:
                return
            idle = 0 if sharp.size < GAINING * fewest else idle + 1
            fewest = min(fewest, sharp.size)
            if sharp.size > FEW and idle >= PATIENCE:
                break
            rows = _kick(skin, sharp, goal)
            if skin.bubbles > most_bubbles:  # in a fold, each new bubble makes more sharp triangles
                return


def _kick(skin: Skin, rows: DeviceArray, goal: float) -> DeviceArray:
    """Random edits at these bubbles' sharp triangles. Returns the bubbles that may have such now."""
    kicked = skin.edit(rows, replace(MENDING, sharpest=cosine(goal)), 1)
    for rules in (MENDING, replace(MENDING, heat=COLD)):
        skin.move(kicked, SHORT, PACKING)
        skin.edit(kicked, rules, SHORT)
    rows = skin.around(rows, 3)
    skin.move(rows, SWEEPS, FIRM)
    return skin.around(rows, 1)
