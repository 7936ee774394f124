"""The motions that strain nothing, and which of them the supports leave free."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import AXES, Array, components, norm
from ...errors import InputError, listing, place
from ...mesh import Mesh
from ..space import Space
from .supports import Supports

FREE = 1e-13  # of the firmest: a motion that the supports resist less is free
MOST_JOINED = 500  # pieces that hang together by edges, points or ties, whose motions are found together


class FreeMotion(NamedTuple):
    displacements: Array  # (n, d)
    words: str  # which part moves, and how


def rigid_modes(arms: Array) -> Array:
    """(n, d, 3 or 6): the translations, and then the rotations about the origin of (n, d) arms."""
    count, dimension = arms.shape
    shifts = np.broadcast_to(np.eye(dimension), (count, dimension, dimension))
    if dimension == 2:
        return np.concatenate([shifts, (arms[:, ::-1] * (-1, 1))[..., None]], axis=2)
    return np.concatenate([shifts, np.cross(np.eye(3), arms[:, None]).swapaxes(1, 2)], axis=2)


class Pieces:
    """Cells that hang together across facets, so that they can only move as one. A use is a point of a piece."""

    def __init__(self, mesh: Mesh, space: Space) -> None:
        neighbours = mesh.topology.neighbours()
        cell, side = np.nonzero(neighbours >= 0)
        self.mesh = mesh
        self.of_cell = components(len(mesh.cells), cell, neighbours[cell, side])
        self.count = int(self.of_cell.max()) + 1
        self.point, self.piece = np.divmod(np.unique(space.dofs * self.count + self.of_cell[:, None]), self.count)
        places = space.points[self.point]
        self.centres = (
            np.column_stack([np.bincount(self.piece, each) for each in places.T]) / np.bincount(self.piece)[:, None]
        )
        arms = places - self.centres[self.piece]
        self.radii = np.zeros(self.count)
        np.maximum.at(self.radii, self.piece, norm(arms))
        self.modes = rigid_modes(arms / self.radii[self.piece, None])

    def motions_at(self, uses: Array) -> sparse.sparray:
        """From the amounts of all pieces' modes to the displacements at some uses."""
        _, dimension, width = self.modes.shape
        shape = (len(uses) * dimension, self.count * width)
        return sparse.bsr_array((self.modes[uses], self.piece[uses], np.arange(len(uses) + 1)), shape).tocsr()


def free_motions(mesh: Mesh, space: Space, supports: Supports, most: int) -> list[FreeMotion]:
    """A basis of them, or the first so many."""
    pieces = Pieces(mesh, space)
    width = pieces.modes.shape[2]
    resistance = _resistance(pieces, supports)
    links = resistance.tocoo()
    cluster = components(pieces.count, links.row // width, links.col // width)
    found: list[FreeMotion] = []
    for members in np.split(np.argsort(cluster, kind="stable"), np.cumsum(np.bincount(cluster))[:-1]):
        if len(members) > MOST_JOINED:
            raise InputError(
                f"{len(members):,} pieces hang together by edges or points, and the limit is {MOST_JOINED}"
            )
        rows = (width * members[:, None] + np.arange(width)).ravel()
        firmness, motions = np.linalg.eigh(resistance[rows][:, rows].toarray())
        for amounts in _plainest(motions[:, firmness <= FREE * firmness[-1]]).T[: most - len(found)]:
            of_pieces = np.zeros((pieces.count, width))
            of_pieces[members] = amounts.reshape(-1, width)
            found.append(_free_motion(pieces, of_pieces, len(space.points)))
    return found


def _resistance(pieces: Pieces, supports: Supports) -> sparse.sparray:
    """The sum of the squares by which a motion misses the supports, the ties and the joints between pieces."""
    first_use = np.searchsorted(pieces.point, supports.leader[pieces.point])
    frame = supports.frame[pieces.point]
    uses = np.flatnonzero((frame > 0) | (first_use != np.arange(len(first_use))))
    dimension = pieces.modes.shape[1]
    shape = (len(uses) * dimension,) * 2
    frames = sparse.bsr_array((supports.frames[frame[uses]], np.arange(len(uses)), np.arange(len(uses) + 1)), shape)
    misses = pieces.motions_at(uses) - frames.tocsr() @ pieces.motions_at(first_use[uses])
    return (misses.T @ misses).tocsr()


def _plainest(basis: Array) -> Array:
    """Another orthonormal basis of the same motions, which starts with the nearest to a single mode."""
    from scipy.linalg import qr

    if not basis.shape[1]:
        return basis
    preference = np.linspace(1, 0.99, len(basis))  # translations come first
    return basis @ qr(basis.T * preference, mode="economic", pivoting=True)[0]


def _free_motion(pieces: Pieces, amounts: Array, count: int) -> FreeMotion:
    dimension = pieces.modes.shape[1]
    displacements = np.zeros((count, dimension))
    displacements[pieces.point] = (pieces.modes @ amounts[pieces.piece, :, None])[..., 0]
    piece = int(np.linalg.norm(amounts, axis=1).argmax())
    labels = pieces.mesh.labels
    regions = [labels.region_names[k] for k in np.unique(labels.region_of[pieces.of_cell == piece])]
    part = f"the part {listing(regions, 5)}" if len(labels.region_names) > 1 else "the part"
    if pieces.count > 1:
        part += f" that holds {place(pieces.mesh.points[pieces.mesh.cells[(pieces.of_cell == piece).argmax(), 0]])}"
    return FreeMotion(displacements, f"{part} is free to {_described(pieces, piece, amounts[piece])}")


def _described(pieces: Pieces, piece: int, amounts: Array) -> str:
    dimension = pieces.modes.shape[1]
    shift = np.r_[amounts[:dimension], 0][:3]
    spin = np.r_[0, 0, amounts[dimension:]][-3:]
    if norm(spin) < 1e-6 * norm(shift):
        return f"move along {_direction(shift, dimension)}"
    radius = pieces.radii[piece]
    pivot = pieces.centres[piece] + radius * np.cross(spin, shift)[:dimension] / (spin @ spin)
    through = place(pivot.round(4 - int(np.log10(radius))) + 0.0)
    return (
        f"turn about {through}"
        if dimension == 2
        else f"turn about the axis along {_direction(spin, 3)} through {through}"
    )


def _direction(vector: Array, dimension: int) -> str:
    largest = int(np.abs(vector).argmax())
    rounded = (vector * np.sign(vector[largest]) / norm(vector)).round(3) + 0.0
    return AXES[largest] if np.count_nonzero(rounded) == 1 else place(rounded[:dimension])
