"""The outline as layers see it: directed edges with the domain on their left, and the wedges between them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ....arrays import Array
from ....errors import InputError, held_by
from ....geometry import OUTSIDE, Domain
from ....geometry.plane.chains import Outline
from ....geometry.plane.domain import mesh_tags
from ....geometry.plane.periodic import twin_chains
from ....sizing import Layers
from ....sizing.layers import MAX_LAYERS

NO_LAYERS = -1
THINNEST = 1000  # a first height, in rounding steps of the coordinates


class Wall:
    """Edge e and edge e + s, for s segments, are one segment in its two directions. Wedge e lies at edge e's end."""

    def __init__(self, domain: Domain, outline: Outline, layers: Sequence[Layers]) -> None:
        self.domain = domain
        self.outline = outline
        self.points = outline.points
        self.layers = layers
        self.first, self.growth = np.array([(each.first, each.growth) for each in layers]).T
        self.most = np.array([each.count or MAX_LAYERS + 1 for each in layers])
        self.twins = twin_chains(domain)
        self.of_chain = self._layers_of_chains()  # an index into `layers`, or NO_LAYERS

        self.edges = np.r_[outline.segments, outline.segments[:, ::-1]]
        self.chain = np.tile(outline.owner, 2)
        self.lengths = np.tile(outline.lengths, 2)
        self.region = domain.sides[outline.owner].T.ravel()
        self.of_edge = np.where(self.region == OUTSIDE, NO_LAYERS, self.of_chain[self.chain])
        x, y = (self.points[self.edges[:, 1]] - self.points[self.edges[:, 0]]).T
        self.angles = np.arctan2(y, x)

    def _layers_of_chains(self) -> Array:
        """Where tags overlap, the thinner layers win."""
        found = np.full(len(self.domain.chains), NO_LAYERS)
        step = np.spacing(np.abs(self.points).max())
        for k in np.argsort(-self.first, kind="stable"):
            tag = self.layers[k].tag
            found[held_by(mesh_tags(self.domain), tag)] = k
            if (found[self.twins[:, :2]] == k).any():
                raise InputError(f"the tag {tag!r} has periodic sides, which cannot have layers")
            if self.first[k] < THINNEST * step:
                raise InputError(
                    f"the first layer on {tag!r} must be over {THINNEST * step:.2g} high with coordinates this large"
                )
        return found

    @cached_property
    def middles(self) -> Array:
        return self.outline.halfway(np.arange(len(self.outline.segments)))

    @cached_property
    def following(self) -> Array:
        """The edge that leaves each one's end, with the same piece of the domain on its left."""
        order = np.lexsort((self.angles, self.edges[:, 0]))
        node = self.edges[order, 0]
        clockwise = np.roll(order, 1)
        clockwise[np.diff(node, prepend=-1) != 0] = order[np.diff(node, append=-1) != 0]
        found = np.empty(len(order), int)
        found[order] = clockwise
        return np.roll(found, len(order) // 2)

    @cached_property
    def openings(self) -> Array:
        """Each wedge's angle: pi along a straight wall, and 2 pi round the end of a line."""
        opening = (np.roll(self.angles, len(self.angles) // 2) - self.angles[self.following]) % (2 * np.pi)
        return np.where(self.edges[self.following, 1] == self.edges[:, 0], 2 * np.pi, opening)

    @cached_property
    def may_carry(self) -> Array:
        """For each chain: whether layers that end on it may put their nodes on it."""
        free = (self.domain.sides == OUTSIDE).any(axis=1) & (self.of_chain == NO_LAYERS)
        free[self.domain.kept] = False
        return free
