"""Turn each grain so that its rows best meet its neighbours' and the outline. Every misfit costs dislocations."""

from typing import NamedTuple

import numpy as np

from .....arrays import Array
from .....sizing.field import SizeField
from .conformal import LogSizes

SYMMETRY = 6  # a lattice repeats every 60 degrees
STARTS, STEPS = 16, 80  # the search has many local optima


class FixedDirections(NamedTuple):
    """Directions that cannot be turned, beside grains that can."""

    grain: Array
    z: Array
    angle: Array
    length: Array  # in bubbles


def best_turns(field: SizeField, sizes: LogSizes, grain_of_node: Array, plateau_rows: Array) -> Array:
    """The angle to add to each grain. `plateau_rows` is the direction of the lattice in each cell, or NaN."""
    from scipy.sparse import csr_array

    count = len(sizes.centre)
    z = field.xy @ (1, 1j)
    labels = grain_of_node[field.cells]
    cell, side = np.nonzero((labels >= 0) & (np.roll(labels, -1, axis=1) > labels))
    a = field.cells[cell, side]
    b = field.cells[cell, (side + 1) % 3]
    middle = (z[a] + z[b]) / 2
    first = grain_of_node[a]
    second = grain_of_node[b]
    misfit = (sizes.at(second, middle) - sizes.at(first, middle)).imag
    length = np.abs(z[a] - z[b]) / (field.size[a] + field.size[b])  # a seam crosses two sides in each side's length
    coupling = csr_array((length * np.exp(SYMMETRY * 1j * misfit), (first, second)), (count, count))
    coupling = coupling + coupling.conj().T

    walls = _walls(field, grain_of_node, plateau_rows)
    held = np.zeros((count, 1), complex)
    misfit = walls.angle - sizes.at(walls.grain, walls.z).imag
    np.add.at(held[:, 0], walls.grain, walls.length * np.exp(SYMMETRY * 1j * misfit))

    # Each grain is a unit complex number that turns towards the pull on it: part of the way, or neighbours would swap.
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((count, STARTS)))
    for _ in range(STEPS):
        turns = _unit(turns + 1.5 * _unit(coupling @ turns + held))
    agreement = (turns.conj() * (coupling @ turns / 2 + held)).real.sum(axis=0)
    return np.angle(turns[:, agreement.argmax()]) / SYMMETRY


def _walls(field: SizeField, grain_of_node: Array, plateau_rows: Array) -> FixedDirections:
    """The outline's segments, and the sides along which a plateau ends."""
    flat = np.isfinite(plateau_rows)
    cell, side = np.nonzero(flat[:, None] & (field.across >= 0) & ~flat[field.across])
    shore = np.c_[field.cells[cell, side], field.cells[cell, (side + 1) % 3]]
    z = field.xy @ (1, 1j)
    outline = field.outline.segments
    a, b = np.r_[outline, shore].T
    angle = np.r_[np.angle(z[outline[:, 1]] - z[outline[:, 0]]), plateau_rows[cell]]
    length = 2 * np.abs(z[a] - z[b]) / (field.size[a] + field.size[b])
    grain = grain_of_node[a]
    return FixedDirections(*(column[grain >= 0] for column in (grain, (z[a] + z[b]) / 2, angle, length)))


def _unit(values: Array) -> Array:
    return values / np.maximum(np.abs(values), 1e-300)
