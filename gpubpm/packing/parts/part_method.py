"""What the method in parts asks of a kind of bubble."""

from typing import NamedTuple, Protocol

from ...arrays import Array
from ...backends import Backend
from ...geometry.normalisation import Normalisation
from ...mesh import Mesh
from ..options import Options
from .cuts import Cuts, PartBox
from .pieces import Piece


class SeededPart(NamedTuple):
    """A part's own bubbles. The outline's or the boundary mesh's are not among them, as every process has those."""

    bubbles: Array  # those that are implicit nodes too come first, with the classification IMPLICIT
    implicit_nodes: dict[str, Array]  # under the names that they have in a checkpoint


class Part(NamedTuple):
    mesh: Mesh
    shared: Array  # the nodes that other parts may have too
    cut: Array  # the facets whose other cells they have, as nodes


class PartMethod(Protocol):
    backend: Backend
    options: Options
    cuts: Cuts
    normalisation: Normalisation
    is_outer: Array  # for each constraint, whether it has a cell on one side only; then False, for no constraint
    halo: float  # sizes: no bubble has a neighbour further off
    band: int  # rings on each side of a cut that are finished again with it
    region_count: int

    def seed_sites(self, part: int) -> SeededPart | None:
        """None if that needs the user's size, which no file holds."""

    def join(self, box: PartBox, bubbles: Array) -> Piece:
        """The cells at the nodes in a box, but for the implicit nodes', from the bubbles there and in its halo."""

    def is_on_crease(self, nodes: Array) -> Array:
        """Where the shape may touch itself, so that cells which share no facet can share a node."""

    def finish(self, piece: Piece, held: int, salt: int) -> Piece:
        """The first `held` nodes keep their places and numbers."""

    def assemble(self, piece: Piece, implicit_nodes: dict[str, Array], cut: Array, shared: Array) -> Part:
        """The piece starts with the part's IMPLICIT nodes. `cut` are its facets, and `shared` its nodes."""
