"""A piece's nodes, to the backend and back."""

from ....arrays import Array
from ....backends.bundles import Bubbles
from ...plane.workspace import COLUMNS, Workspace
from ..pieces import nodes_of


def uploaded(work: Workspace, nodes: Array) -> Bubbles:
    return work.upload({name: nodes[name] for name in COLUMNS})


def downloaded(work: Workspace, bubbles: Bubbles) -> Array:
    return nodes_of(**{name: work.backend.download(array, copy=False) for name, array in vars(bubbles).items()})
