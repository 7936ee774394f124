"""What the method in parts asks of a kind of bubble."""

from typing import NamedTuple, Protocol

from ...arrays import Array
from ...backends import Backend
from ...geometry.frame import Frame
from ...mesh import Mesh
from ..state import Options
from .cuts import Box, Cuts
from .pieces import Piece


class Sown(NamedTuple):
    """A part's own bubbles. The outline's or the hull's are not among them, as every process has those."""

    bubbles: Array  # those that are sleepers too come first, with the track DEEP
    sleepers: dict[str, Array]  # under the names that they have in a checkpoint


class Part(NamedTuple):
    mesh: Mesh
    shared: Array  # the nodes that other parts may have too
    cut: Array  # the facets whose other cells they have, as nodes


class Maker(Protocol):
    backend: Backend
    options: Options
    cuts: Cuts
    frame: Frame
    is_outer: Array  # for each wall, whether it has a cell on one side only; then False, for no wall
    halo: float  # sizes: no bubble has a neighbour further off
    band: int  # rings on each side of a cut that are finished again with it

    def join(self, box: Box, bubbles: Array) -> Piece:
        """The cells at the nodes in a box, but for the sleepers', from the bubbles there and in its halo."""

    def is_on_crease(self, nodes: Array) -> Array:
        """Where the shape may touch itself, so that cells which share no facet can share a node."""

    def finish(self, piece: Piece, held: int, salt: int) -> Piece:
        """The first `held` nodes keep their places and numbers."""

    def assemble(self, piece: Piece, sleepers: dict[str, Array], cut: Array, shared: Array) -> Part:
        """The piece starts with the part's DEEP nodes. `cut` are its facets, and `shared` its nodes."""
