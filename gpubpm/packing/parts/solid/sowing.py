"""Sow a part of a solid and its halo, and ease them."""

import numpy as np

from ....arrays import Array
from ....backends import Backend
from ....backends.constants import ASLEEP, FREE
from ....backends.constants import DEEP as ON_SLEEPERS
from ...balls.field import Field
from ...balls.hull import JITTER
from ...balls.lattices import lattice_named
from ...balls.plain import eased
from ...balls.shells import DEEP, PRESENT, RIM, Shell, shell_arrays
from ...balls.sowing import RIM_JITTER, Inner, crystals
from ...state import Options
from ..cuts import Box, Cuts, drawn
from ..maker import Sown
from ..pieces import nodes_of

EASED = 2.5  # sizes beyond the box
SOWN = EASED + 3.5  # three rings more, so that the depths of those are true
HEM = RIM - 1


def cuts_for(field: Field, parts: int) -> Cuts:
    leaves, hull = field.leaves, field.hull
    centres, widths = np.r_[leaves.centres, hull.xyz], np.r_[leaves.widths, hull.size]
    rows = drawn(np.r_[leaves.nodes, np.ones(len(hull.xyz))], parts)
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (len(rows), 3))
    return Cuts.balancing(centres[rows] + widths[rows, None] * offsets, parts)


def sow(backend: Backend, field: Field, cuts: Cuts, part: int, options: Options) -> Sown:
    box, shared_random = cuts.box_of(part), np.random.default_rng([options.seed, 0])
    random = np.random.default_rng([options.seed, 2, part])

    def matters(centres: Array, radius: float, size: float) -> Array:
        return box.beyond(centres) < radius + SOWN * size

    shells, deep_sizes, found = list[Shell](), [np.zeros(0, np.float32)], list[tuple[Array, Array, Array]]()
    for shell, size in crystals(backend, field, lattice_named(options.crystal), shared_random, matters):
        sites = np.flatnonzero(shell.depths)
        xyz, depth = backend.download(shell.places(backend, sites), copy=False), shell.depths[sites]
        is_own = box.holds(xyz)
        own_depth = _own_depths(backend, shell, sites, is_own)
        sleeps = own_depth == DEEP
        if (own_depth == RIM).any():
            shells.append(shell)
            deep_sizes.append(field.inside(xyz[sleeps], shell.regions[sites[sleeps]]).astype(np.float32))

        rows = np.flatnonzero(np.where(is_own, ~sleeps, (depth <= RIM) & (box.beyond(xyz) < EASED * size)))
        xyz, depth = xyz[rows], depth[rows]
        xyz += np.where(depth[:, None] >= RIM, RIM_JITTER, JITTER) * size * random.uniform(-1, 1, xyz.shape)
        track = np.select([own_depth[rows] == RIM, depth >= RIM], [ON_SLEEPERS, ASLEEP], FREE)
        sizes = field.inside(xyz, shell.regions[sites[rows]])
        found.append((nodes_of(xyz, size=sizes, track=track, home=-1), depth, is_own[rows]))

    nodes, depth, is_own = map(np.concatenate, zip(*found, strict=True))
    if options.crystal == "bcc":
        _ease(backend, field, nodes, depth)
    own = nodes[is_own]
    own = own[np.argsort(own["track"] != ON_SLEEPERS, kind="stable")]
    return Sown(own, shell_arrays(shells, np.concatenate(deep_sizes)))


def _own_depths(backend: Backend, shell: Shell, sites: Array, is_own: Array) -> Array:
    """The shell keeps these: its sleepers stay a ring away from the cuts, and other parts' sites are outer ones."""
    shell.depths[sites] = np.where(is_own, np.minimum(shell.depths[sites], HEM), PRESENT)
    if len(sites):
        shell.deepen(backend, HEM)
    return shell.depths[sites]


def _ease(backend: Backend, field: Field, nodes: Array, depth: Array) -> None:
    layers = [np.flatnonzero(depth == ring) for ring in (RIM, HEM, PRESENT)]
    rows = np.concatenate(layers)
    inner = Inner(nodes["xy"][rows], nodes["size"][rows].astype(float), len(layers[0]), len(layers[1]))
    if len(rows):
        around = Box(inner.xyz.min(axis=0), inner.xyz.max(axis=0))
        near = around.beyond(field.hull.xyz) < EASED * field.hull.size
        nodes["xy"][rows] = eased(backend, field, inner, near).xyz
