"""Sow a part of a solid and its halo, and ease them."""

import numpy as np

from ....arrays import Array
from ....backends import Backend
from ....backends.constants import ASLEEP, FREE
from ....backends.constants import DEEP as ON_SLEEPERS
from ...balls.crystals import DEEP, PRESENT, RIM, Crystals, crystal_arrays
from ...balls.field import Field
from ...balls.lattices import lattice_named
from ...balls.plain import eased
from ...balls.sowing import HEM, Inner, jittered, sites_of
from ...state import Options
from ..cuts import Box, Cuts, drawn
from ..maker import Sown
from ..pieces import nodes_of

EASED = 2.5  # sizes beyond the box
SOWN = EASED + 5.0  # three rings more, so that the depths of those are true, and what thinning out a seam looks at


def cuts_for(field: Field, parts: int) -> Cuts:
    leaves, hull = field.leaves, field.hull
    centres, widths = np.r_[leaves.centres, hull.xyz], np.r_[leaves.widths, hull.size]
    rows = drawn(np.r_[leaves.nodes, np.ones(len(hull.xyz))], parts)
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (len(rows), 3))
    return Cuts.balancing(centres[rows] + widths[rows, None] * offsets, parts)


def sow(backend: Backend, field: Field, cuts: Cuts, part: int, options: Options) -> Sown:
    box, shared_random = cuts.box_of(part), np.random.default_rng([options.seed, 0])
    random = np.random.default_rng([options.seed, 2, part])

    def matters(centres: Array, radii: Array, sizes: Array) -> Array:
        return box.beyond(centres) < radii + SOWN * sizes

    crystals, sizes = sites_of(backend, field, lattice_named(options.crystal), shared_random, matters)
    sites = np.flatnonzero(crystals.depths)
    xyz = backend.download(crystals.places(backend, sites), copy=False)
    depth, sizes, is_own = crystals.depths[sites], sizes[sites], box.holds(xyz)
    own_depth = _own_depths(backend, crystals, sites, is_own)
    sleeps = own_depth == DEEP
    sleepers = crystal_arrays(crystals.with_sites_from(RIM)[0], sizes[sleeps])

    rows = np.flatnonzero(np.where(is_own, ~sleeps, (depth <= RIM) & (box.beyond(xyz) < EASED * sizes)))
    track = np.select([own_depth[rows] == RIM, depth[rows] >= RIM], [ON_SLEEPERS, ASLEEP], FREE)
    nodes = nodes_of(jittered(xyz[rows], sizes[rows], depth[rows], random), size=sizes[rows], track=track, home=-1)
    if options.crystal == "bcc":
        _ease(backend, field, nodes, depth[rows])
    own = nodes[is_own[rows]]
    return Sown(own[np.argsort(own["track"] != ON_SLEEPERS, kind="stable")], sleepers)


def _own_depths(backend: Backend, crystals: Crystals, sites: Array, is_own: Array) -> Array:
    """The crystals keep these: sleepers stay a ring away from the cuts, and other parts' sites are outer ones."""
    crystals.depths[sites] = np.where(is_own, np.minimum(crystals.depths[sites], HEM), PRESENT)
    crystals.deepen(backend, HEM)
    return crystals.depths[sites]


def _ease(backend: Backend, field: Field, nodes: Array, depth: Array) -> None:
    layers = [np.flatnonzero(depth == ring) for ring in (RIM, HEM, PRESENT)]
    rows = np.concatenate(layers)
    inner = Inner(nodes["xy"][rows], nodes["size"][rows].astype(float), len(layers[0]), len(layers[1]))
    if len(rows):
        around = Box(inner.xyz.min(axis=0), inner.xyz.max(axis=0))
        near = around.beyond(field.hull.xyz) < EASED * field.hull.size
        nodes["xy"][rows] = eased(backend, field, inner, near).xyz
