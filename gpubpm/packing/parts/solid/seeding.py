"""Seed a part of a solid and its halo, and ease them."""

import numpy as np

from ....arrays import Array
from ....backends import Backend
from ....backends.constants import FREE, FROZEN, IMPLICIT
from ...options import Options
from ...solid.crystals import CORE, PRESENT, RIM, Crystals, crystal_arrays
from ...solid.field import SolidSizeField
from ...solid.lattices import lattice_named
from ...solid.plain import relaxed
from ...solid.seeding import HEM, Inner, jittered, sites_of
from ..cuts import Cuts, PartBox, drawn
from ..part_method import SeededPart
from ..pieces import nodes_of

RELAXED = 2.5  # sizes beyond the box
SEEDED = RELAXED + 5.0  # three rings more, so that the depths of those are true, and what thinning out a seam looks at


def cuts_for(field: SolidSizeField, parts: int) -> Cuts:
    leaves = field.leaves
    boundary = field.boundary
    centres = np.r_[leaves.centres, boundary.xyz]
    widths = np.r_[leaves.widths, boundary.size]
    rows = drawn(np.r_[leaves.nodes, np.ones(len(boundary.xyz))], parts)
    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (len(rows), 3))
    return Cuts.balancing(centres[rows] + widths[rows, None] * offsets, parts)


def seed_sites(backend: Backend, field: SolidSizeField, cuts: Cuts, part: int, options: Options) -> SeededPart:
    box = cuts.box_of(part)
    shared_random = np.random.default_rng([options.seed, 0])
    random = np.random.default_rng([options.seed, 2, part])

    def matters(centres: Array, radii: Array, sizes: Array) -> Array:
        return box.beyond(centres) < radii + SEEDED * sizes

    crystals, sizes = sites_of(backend, field, lattice_named(options.crystal), shared_random, matters)
    sites = np.flatnonzero(crystals.depths)
    xyz = backend.download(crystals.places(backend, sites), copy=False)
    depth = crystals.depths[sites]
    sizes = sizes[sites]
    is_own = box.holds(xyz)
    own_depth = _own_depths(backend, crystals, sites, is_own)
    is_implicit = own_depth == CORE
    implicit_nodes = crystal_arrays(crystals.with_sites_from(RIM)[0], sizes[is_implicit])

    rows = np.flatnonzero(np.where(is_own, ~is_implicit, (depth <= RIM) & (box.beyond(xyz) < RELAXED * sizes)))
    classification = np.select([own_depth[rows] == RIM, depth[rows] >= RIM], [IMPLICIT, FROZEN], FREE)
    nodes = nodes_of(
        jittered(xyz[rows], sizes[rows], depth[rows], random), size=sizes[rows], classification=classification, hint=-1
    )
    if options.crystal == "bcc":
        _relax(backend, field, nodes, depth[rows])
    own = nodes[is_own[rows]]
    return SeededPart(own[np.argsort(own["classification"] != IMPLICIT, kind="stable")], implicit_nodes)


def _own_depths(backend: Backend, crystals: Crystals, sites: Array, is_own: Array) -> Array:
    """The crystals keep these: implicit nodes stay a ring away from the cuts, and other parts' sites are outer ones."""
    crystals.depths[sites] = np.where(is_own, np.minimum(crystals.depths[sites], HEM), PRESENT)
    crystals.deepen(backend, HEM)
    return crystals.depths[sites]


def _relax(backend: Backend, field: SolidSizeField, nodes: Array, depth: Array) -> None:
    layers = [np.flatnonzero(depth == ring) for ring in (RIM, HEM, PRESENT)]
    rows = np.concatenate(layers)
    inner = Inner(nodes["xy"][rows], nodes["size"][rows].astype(float), len(layers[0]), len(layers[1]))
    if len(rows):
        around = PartBox(inner.xyz.min(axis=0), inner.xyz.max(axis=0))
        near = around.beyond(field.boundary.xyz) < RELAXED * field.boundary.size
        nodes["xy"][rows] = relaxed(backend, field, inner, near).xyz
