"""The steps of packing a surface. A level's size is twice that of the one below, and level 0 is the mesh.

Halving a well packed mesh makes each triangle a grain of crystal, and leaves defects as few as they were.
"""

from dataclasses import replace

import numpy as np

from ...backends.bundles import DeviceArray, Rules, Weights
from .surface_mesh import SurfaceMesh, cosine

PACKING = Weights(shape_penalty=0.0, spring=0.3, size_penalty=0.0)
SHAPING = replace(PACKING, spring=0.0)
STIFF = replace(PACKING, spring=1.5)
POLISH = Weights(shape_onset=0.06, shape_penalty=200.0, spring=0.1, size_onset=0.25, size_penalty=200.0)
FIRM = replace(POLISH, shape_onset=0.045, shape_penalty=3000.0)
ROUGH = Rules(longest=1e30, shortest=0.6, valence=0.0)
ANNEALING = Rules(slack=2.0)
REFILLING = Rules(longest=1.35, shortest=0.55)
REMESHING = Rules(longest=1.7, shortest=0.4, valence=0.15, slack=2.0)

ROUGHLY_LONG = 1.8  # the stretch at which the input's edges are halved
LONG = 1.38  # the same between levels: about the square root of 2
MOST_HALVINGS = 60
ROUGH_ROUNDS = 200
NEARLY_NONE = 0.01
ROUNDS = 12  # of edits, after which few are left
SWEEPS = 12  # of moves, after which they have faded
SHORT = 4  # of either, after a kick
EAGERNESS = 10  # a defect's chance to add or lose a bubble, over the relative error of the count
MOST_SURPLUS = 0.3
COLD = 1e-6  # a heat that lets defects lose bubbles, and no more
ALL_ACTIVE = 30_000  # bubbles; in a larger mesh, crystals stay implicit
MOST_HELD = 100_000  # bubbles
CRYSTAL_ANGLE = 50  # degrees: a bubble with no smaller one lies in a crystal
GOALS = (41, 38, 35, 32, 29, 25, 20)  # degrees: the least angle that kicks aim at, in turn
KICKS = 6
FEW = 150  # bubbles at sharp triangles, whose kicks cost little
GAINING = 0.9  # more are kicked only while their count falls to this share,
PATIENCE = 1  # within so many kicks
MOST_GROWTH = 2  # new bubbles, for each that was at a sharp triangle
FIRM_ANGLE = 45  # degrees: smaller ones are pressed harder


def rough_out(surface_mesh: SurfaceMesh) -> None:
    """From the input's triangles, of any shape and size, to some of about the right size."""
    surface_mesh.look_up_sizes()  # and search hints, from which searches start
    usual = max(float(np.median(surface_mesh.stretches())), 1e-6)
    for doubling in range(1, int(np.log2(ROUGH.shortest / usual) + 1)):  # all at once would make hubs of many edges
        surface_mesh.edit(surface_mesh.everyone(), replace(ROUGH, shortest=usual * 2 ** (doubling - 1)), ROUGH_ROUNDS)
        surface_mesh.move(surface_mesh.everyone(), 2, SHAPING)
    for _ in range(MOST_HALVINGS):
        surface_mesh.edit(surface_mesh.everyone(), ROUGH, ROUGH_ROUNDS)
        surface_mesh.move(surface_mesh.everyone(), 2, PACKING)
        if surface_mesh.divide(ROUGHLY_LONG) <= NEARLY_NONE * surface_mesh.bubbles:
            break


def anneal(surface_mesh: SurfaceMesh, heat: float) -> None:
    """Bring the count to what the size asks for, let defects wander and meet, and relax."""
    surface_mesh.compact()
    surplus = surface_mesh.bubbles / surface_mesh.reference.node_estimate(surface_mesh.level) - 1
    level = float(np.median(surface_mesh.stretches()))
    chance = float(np.clip(EAGERNESS * surplus, -1, 1))
    scale = 1 + float(np.clip(surplus, 0, MOST_SURPLUS))  # defects alone cannot take away many
    rules = replace(ANNEALING, longest=scale * ANNEALING.longest, shortest=scale * ANNEALING.shortest)
    surface_mesh.edit(surface_mesh.everyone(), replace(rules, level=level, chance=chance, heat=max(heat, COLD)), ROUNDS)
    surface_mesh.move(surface_mesh.everyone(), SWEEPS, PACKING)


def remesh_locally(surface_mesh: SurfaceMesh, rows: DeviceArray, sweeps: int = SWEEPS) -> DeviceArray:
    """Edit the defects among these bubbles, and relax around the edits. Returns those that moved."""
    rows = surface_mesh.around(surface_mesh.edit(rows, replace(REMESHING, heat=COLD), ROUNDS), 2)
    surface_mesh.move(rows, sweeps, PACKING)
    return rows


def refill(surface_mesh: SurfaceMesh, rows: DeviceArray) -> DeviceArray:
    """Add bubbles among these, whose size has fallen. Returns those that lie there now."""
    for rules in (REFILLING, REFILLING, replace(REMESHING, heat=COLD)):
        surface_mesh.edit(rows, rules, ROUNDS)
        rows = surface_mesh.around(rows, 1)
        surface_mesh.move(rows, SWEEPS, PACKING)
    return rows


def active(surface_mesh: SurfaceMesh) -> DeviceArray:
    rows = surface_mesh.everyone()
    return rows if rows.size <= ALL_ACTIVE else surface_mesh.around(surface_mesh.sharp(rows, CRYSTAL_ANGLE), 1)


def hold_sizes(surface_mesh: SurfaceMesh) -> None:
    """Stiffer springs, where the area of a cell counts as much as its shape. Finer levels inherit the gain."""
    if surface_mesh.bubbles <= MOST_HELD:
        surface_mesh.move(surface_mesh.everyone(), 2 * SWEEPS, STIFF)


def halve(surface_mesh: SurfaceMesh) -> None:
    surface_mesh.go_to_level(surface_mesh.level - 1)
    surface_mesh.look_up_sizes()
    surface_mesh.divide(LONG)
    rows = active(surface_mesh)
    surface_mesh.move(rows, SWEEPS // 2, PACKING)
    moved = remesh_locally(surface_mesh, rows)
    remesh_locally(surface_mesh, moved)


def finish(surface_mesh: SurfaceMesh, rows: DeviceArray) -> None:
    """Polish, and kick the sharpest triangles until they are gone. Where a goal cannot be met, the next is tried."""
    surface_mesh.move(rows, SWEEPS, POLISH)
    rows = surface_mesh.sharp(rows, FIRM_ANGLE)
    surface_mesh.move(surface_mesh.around(rows, 2), SWEEPS, FIRM)
    most_bubbles = surface_mesh.bubbles + MOST_GROWTH * rows.size + FEW
    for goal in GOALS:
        fewest = np.inf
        idle = 0
        for _ in range(KICKS):
            sharp = surface_mesh.sharp(rows, goal)
            if not sharp.size:
                return
            idle = 0 if sharp.size < GAINING * fewest else idle + 1
            fewest = min(fewest, sharp.size)
            if sharp.size > FEW and idle >= PATIENCE:
                break
            rows = _kick(surface_mesh, sharp, goal)
            if surface_mesh.bubbles > most_bubbles:  # in a fold, each new bubble makes more sharp triangles
                return


def _kick(surface_mesh: SurfaceMesh, rows: DeviceArray, goal: float) -> DeviceArray:
    """Random edits at these bubbles' sharp triangles. Returns the bubbles that may have such now."""
    kicked = surface_mesh.edit(rows, replace(REMESHING, sharpest=cosine(goal)), 1)
    for rules in (REMESHING, replace(REMESHING, heat=COLD)):
        surface_mesh.move(kicked, SHORT, PACKING)
        surface_mesh.edit(kicked, rules, SHORT)
    rows = surface_mesh.around(rows, 3)
    surface_mesh.move(rows, SWEEPS, FIRM)
    return surface_mesh.around(rows, 1)
