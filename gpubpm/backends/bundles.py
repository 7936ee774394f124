"""What kernels take. Each class is an X_ARGS macro of the kernels, and has a field for each of its arguments."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

Span = int | tuple[int, int]  # the items of a launch: a count, or where they begin and end


class DeviceArray(Protocol):
    """A NumPy or CuPy array, with all that the package may use of it."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def size(self) -> int: ...
    @property
    def nbytes(self) -> int: ...
    @property
    def dtype(self) -> np.dtype[np.generic]: ...
    def __getitem__(self, rows: slice, /) -> "DeviceArray": ...
    def __setitem__(self, rows: slice, values: "DeviceArray", /) -> None: ...
    def fill(self, value: float, /) -> None: ...
    def copy(self) -> "DeviceArray": ...
    def view(self, dtype: DTypeLike, /) -> "DeviceArray": ...
    def reshape(self, *shape: int) -> "DeviceArray": ...


@dataclass(frozen=True)
class Bubbles:
    xy: DeviceArray  # (n, d)
    size: DeviceArray  # (n) diameters, or (n, 3) the xx, xy and yy of metric^(-1/2)
    hint: DeviceArray  # the field's cell that held each last
    classification: DeviceArray  # the chain that it slides on, or FREE, FIXED, DEAD, FROZEN or IMPLICIT
    along: DeviceArray  # where on that chain; a fixed bubble at vertex v has -1 - v

    @property
    def count(self) -> int:
        return self.classification.shape[0]

    @property
    def tensor(self) -> int:
        return len(self.size.shape) - 1

    def part(self, begin: int, end: int) -> Self:
        return type(self)(*(array[begin:end] for array in vars(self).values()))


@dataclass(frozen=True)
class BackgroundMesh:
    xy: DeviceArray
    cells: DeviceArray
    across: DeviceArray  # the cell beyond each side, or -1
    size: DeviceArray


@dataclass(frozen=True)
class Curves:
    pieces: DeviceArray
    chain_start: DeviceArray
    frozen: DeviceArray  # for each chain: its nodes may not change


@dataclass(frozen=True)
class Hash:
    bucket: DeviceArray  # (2^bits): the latest bubble in each, or -1
    later: DeviceArray  # the next bubble in the same bucket
    bits: int
    base: float  # the least size of class 0
    spread: float  # the largest ratio of two neighbours' sizes


@dataclass(frozen=True)
class Lists:
    neighbours: DeviceArray  # (width, stride), for the bubbles from `first_active` on
    first_active: int
    stride: int
    width: int


@dataclass(frozen=True)
class Speeds:
    velocity: DeviceArray  # (d, count)
    count: int


@dataclass(frozen=True)
class CornerTable:
    """The plane mesh. Corner 3 t + k is node k of cell t, and the side from there to the next."""

    cells: DeviceArray
    constraints: DeviceArray  # for each side: -1, or 2 * chain + (1 if it runs against the chain)
    first_corner: DeviceArray  # of each bubble
    next_corner: DeviceArray  # of the same bubble


@dataclass(frozen=True)
class Weights:
    """Of the triangles' energy: cubic penalties set in at a distortion and at a size error, beside springs on sides."""

    shape_onset: float = 0.055
    shape_penalty: float = 4500.0
    spring: float = 0.3
    size_onset: float = 0.15
    size_penalty: float = 5000.0


@dataclass(frozen=True)
class Goals:
    shape_goal: float
    size_goal: float
    tries: DeviceArray  # the repairs that each bubble has been through
    patience: int


@dataclass(frozen=True)
class Limits:
    """When an edge is split or collapsed: by its w, or, with some chance, by its bubble's overlap ratio."""

    longest: float = 1.45
    shortest: float = 0.65
    sparse: float = 0.0
    crowded: float = 99.0
    chance: float = 0.0


@dataclass(frozen=True)
class Maps:
    maps: DeviceArray  # (grains, terms, 2): complex polynomials
    terms: int


@dataclass(frozen=True)
class Pieces:
    piece_rows: DeviceArray  # (p, 3): the field's cell, the grain, and how many lattice rows there are up to here
    piece_corners: DeviceArray
    piece_count: int


@dataclass(frozen=True)
class Runs:
    run_keys: DeviceArray  # of each run's first site
    run_ends: DeviceArray  # how many sites there are up to each run's end
    runs: int


@dataclass(frozen=True)
class Window:
    """The box of a part in the plane."""

    left: float
    bottom: float
    right: float
    top: float


@dataclass(frozen=True)
class Matrix:
    row_start: DeviceArray
    columns: DeviceArray
    entries: DeviceArray


@dataclass(frozen=True)
class Bvh:
    """Boxes over triangles and segments in space."""

    xyz: DeviceArray
    items: DeviceArray  # (m, 3) nodes; a segment repeats its last
    owner: DeviceArray  # each item's patch or curve
    order: DeviceArray  # the item in each box of level 0
    boxes: DeviceArray  # (families, 8, BRANCHES)
    level_start: DeviceArray  # each level's first family
    levels: int
    leaves: int


@dataclass(frozen=True)
class Cloud:
    """Boxes over points in space, as a `Bvh`'s."""

    xyz: DeviceArray
    size: DeviceArray
    order: DeviceArray
    boxes: DeviceArray
    level_start: DeviceArray
    levels: int
    leaves: int


@dataclass(frozen=True)
class SurfaceMeshArrays:
    """Bubbles on a surface."""

    xyz: DeviceArray
    size: DeviceArray
    hint: DeviceArray  # the reference surface's item under each, or -1; for a fixed one, the reference surface's node
    classification: DeviceArray  # the curve that it slides on, or FREE, FIXED or DEAD
    age: DeviceArray  # the rounds that it has spent at the front of a crystal
    patch: DeviceArray  # of each triangle
    reference_size: DeviceArray  # at the reference surface's nodes


@dataclass(frozen=True)
class Rules:
    """Which edits bubbles on a surface ask for."""

    longest: float = 1.45  # the stretches at which an edge is split or collapsed
    shortest: float = 0.6
    valence: float = 0.1  # what a flip's gain in regularity counts for, beside its gain in shape
    heat: float = 0.0  # a flip may lose up to this, by chance; at 0, defects keep their bubbles
    level: float = 1.0  # a defect with a mean stretch under this loses a bubble by `chance`; over it, -chance adds one
    chance: float = 0.0
    sharpest: float = 1.0  # a triangle with a greater cosine gets a random edit
    slack: float = 1.0  # the misfit to the surface that an edit may always leave


@dataclass(frozen=True)
class Crystal:
    """Blocks of unit cells in space, of lattices that may be bent."""

    blocks: DeviceArray  # (b, 4): where each lies, in blocks; and its grain
    beside: DeviceArray  # (b, 27): the blocks around each, or -1
    grains: DeviceArray  # (g, 6 + basis, 3), as kernels/solid/crystal.cuh lays them out
    basis: int  # sites in a unit cell


@dataclass(frozen=True)
class Program:
    """A formula, as kernels/common/formulas.cuh interprets it."""

    instructions: DeviceArray  # (length, 5)
    numbers: DeviceArray
    length: int


@dataclass(frozen=True)
class VolumeMeshArrays:
    """Bubbles in a solid. Their `CornerTable` has four corners to a cell, and each also names the face opposite.

    A face's constraint is its patch; or -2 - c if corner c of the cell beyond has that face; or -1 if there is none.
    """

    xyz: DeviceArray
    size: DeviceArray
    hint: DeviceArray  # the reference surface's item under each, or -1
    classification: DeviceArray  # its patch or curve, or FREE, FIXED, FROZEN or DEAD
    dirty: DeviceArray  # the tick at which it last changed
    region: DeviceArray  # of each cell
    energy: DeviceArray  # of each cell, when it was last rated
    patches: int  # curves are numbered after them
    frames: DeviceArray  # (n, 6) for ellipsoids, as kernels/solid/frames.cuh has them
    stretched: int  # whether the bubbles are ellipsoids


@dataclass(frozen=True)
class Objective:
    """What finishing tetrahedra aims at."""

    sharp: int  # 0: the energy is B = (mean squared edge)^3 / (72 V^2). 1: it bears down on the worst angles
    worth: float  # of one more cell
    desperate: float  # at a cell of this energy, the size gives way
    shortest: float = 0.55  # the stretches that a cavity operation may leave
    longest: float = 1.65
    sliding: int = 1  # whether bubbles on the faces move


@dataclass(frozen=True)
class Wall:
    feet: DeviceArray  # (n, 3)
    triangles: DeviceArray  # (t, 3), facing the cells
    fan_start: DeviceArray  # (n + 1): where each node's corners begin
    fan: DeviceArray  # (3 t) corners
    across: DeviceArray  # (n, 3): the normal of the face that a stack slides on, or 0
    along: DeviceArray  # (n, 3): the tangent of the curve that it slides on, or 0


@dataclass(frozen=True)
class Stacks:
    bases: DeviceArray  # (n, 3)
    lifts: DeviceArray  # (n, 3): the step from the base that rises by 1 over the wall
    tops: DeviceArray  # (n, 3)
    heights: DeviceArray  # (n), as are the rest
    firsts: DeviceArray
    growths: DeviceArray
    counts: DeviceArray
