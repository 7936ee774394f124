"""Cut the slopes into grains, in each of which the logarithm of the size is nearly harmonic.

Grains are the Voronoi cells of seeds. Their number follows from how the size bends, not from how fine it is.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...sizing.field import SizeField
from .conformal import LogSizes, fit_log_sizes, spread_samples
from .zones import NO_ZONE, Zones

TOLERANCE = 0.07  # of a grain's size: seams need the rest of the size error that finishing allows
FEWEST_SITES = 150  # a grain with fewer is not split, and loses the sites that miss the size
MOST_GRAINS = 20_000  # a site's key has 15 bits for its grain
MOST_ROUNDS = 40
CENTRING_STEPS = 2  # of Lloyd's method, in each round
LARGEST_RATIO = 1.08  # a cell whose sizes differ more is large beside a grain, and adds its middle to the samples
ZONE_GAP = 10.0  # along a third axis, which keeps a zone's samples from another zone's seeds


class Samples(NamedTuple):
    z: Array
    log_size: Array
    zone: Array
    area: Array
    sites: Array


class Seeds(NamedTuple):
    z: Array
    zone: Array

    def nearest(self, z: Array, zone: Array) -> Array:
        from scipy.spatial import cKDTree

        tree = cKDTree(np.c_[self.z.real, self.z.imag, ZONE_GAP * self.zone])
        return tree.query(np.c_[z.real, z.imag, ZONE_GAP * zone])[1]


class Partition(NamedTuple):
    seeds: Seeds
    sizes: LogSizes
    places: Array  # (grains, samples): spread over each grain


def partition(field: SizeField, zones: Zones) -> Partition:
    samples = _samples(field, zones)
    zone, grain = np.unique(samples.zone, return_inverse=True)
    seeds = Seeds(_means(grain, samples.z, samples.area), zone)
    for _ in range(MOST_ROUNDS):
        drawn = spread_samples(grain, samples.area, len(seeds.z))
        sizes, error = _fitted(samples, grain, drawn)
        found = Partition(seeds, sizes, samples.z[drawn])
        splitting = _to_split(error, np.bincount(grain, samples.sites))
        if not len(splitting):
            break
        # Seeds gather where the size bends most, which is a grain's error over its area.
        pull = np.maximum(error, TOLERANCE / 2) ** 2 / np.bincount(grain, samples.area)
        seeds = _centred(_split(found, splitting), found, pull)
        used, grain = np.unique(seeds.nearest(samples.z, samples.zone), return_inverse=True)
        seeds = Seeds(seeds.z[used], seeds.zone[used])
    return found


def _samples(field: SizeField, zones: Zones) -> Samples:
    nodes = np.flatnonzero(zones.of_node != NO_ZONE)
    sizes, z = field.size.astype(float), field.xy @ (1, 1j)
    sloped = np.flatnonzero(zones.of_cell >= len(zones.plateaus))
    cells = field.cells[sloped]
    whole = (zones.of_node[cells] != NO_ZONE).all(axis=1)
    large = whole & (sizes[cells].max(axis=1) > LARGEST_RATIO * sizes[cells].min(axis=1))
    corner_share = np.where(large, 1 / 6, 1 / 3)

    def shared_out(values: Array) -> Array:
        at_nodes = np.bincount(cells.ravel(), np.repeat(values[sloped] * corner_share, 3), len(z))
        return np.r_[at_nodes[nodes], values[sloped][large] / 2]

    return Samples(
        np.r_[z[nodes], z[cells[large]].mean(axis=1)],
        np.log(np.r_[sizes[nodes], sizes[cells[large]].mean(axis=1)]),
        np.r_[zones.of_node[nodes], zones.of_cell[sloped][large]],
        shared_out(field.areas),
        shared_out(zones.sites),
    )


def _means(grain: Array, z: Array, weights: Array) -> Array:
    return (np.bincount(grain, weights * z.real) + 1j * np.bincount(grain, weights * z.imag)) / np.bincount(
        grain, weights
    )


def _fitted(samples: Samples, grain: Array, drawn: Array) -> tuple[LogSizes, Array]:
    """Each grain's fit, and its largest error, which is as large below the size as above it."""
    sizes = fit_log_sizes(samples.z[drawn], samples.log_size[drawn])
    residual = samples.log_size - sizes.at(grain, samples.z).real
    low, high = np.full(len(drawn), np.inf), np.full(len(drawn), -np.inf)
    np.minimum.at(low, grain, residual)
    np.maximum.at(high, grain, residual)
    # In a grain that misses the tolerance anyway, a few outliers must not push all the rest off.
    return sizes.shifted(np.clip((low + high) / 2, -TOLERANCE / 2, TOLERANCE / 2)), (high - low) / 2


def _to_split(error: Array, sites: Array) -> Array:
    """A split halves the error. Of the grains that need only one, half wait: their neighbours' may be enough."""
    bad = np.flatnonzero((error > TOLERANCE) & (sites >= FEWEST_SITES))
    bad = bad[np.argsort(-error[bad], kind="stable")]
    count = max((error[bad] > 2 * TOLERANCE).sum(), (len(bad) + 1) // 2)
    return bad[: min(count, max(MOST_GRAINS - len(error), 0))]


def _split(found: Partition, grains: Array) -> Seeds:
    """Two seeds in place of one, along the grain's long axis."""
    centre = found.sizes.centre[grains]
    offsets = found.places[grains] - centre[:, None]
    axis = np.exp(0.5j * np.angle((offsets**2).mean(axis=1)))
    half = axis * np.abs((offsets / axis[:, None]).real).mean(axis=1)
    z = np.r_[found.seeds.z, centre + half]
    z[grains] = centre - half
    return Seeds(z, np.r_[found.seeds.zone, found.seeds.zone[grains]])


def _centred(seeds: Seeds, found: Partition, pull: Array) -> Seeds:
    """Lloyd's method, on a share of the earlier grains' places."""
    places = found.places[:, ::3]
    z, (zone, weights) = places.ravel(), (np.repeat(each, places.shape[1]) for each in (found.seeds.zone, pull))
    for _ in range(CENTRING_STEPS):
        used, grain = np.unique(seeds.nearest(z, zone), return_inverse=True)
        seeds = Seeds(_means(grain, z, weights), seeds.zone[used])
    return seeds
