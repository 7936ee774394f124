"""Cut the slopes into grains, in each of which the logarithm of the size is nearly harmonic.

Grains are the Voronoi cells of seeds. Their number follows from how the size bends, not from how fine it is.
"""

from typing import NamedTuple

import numpy as np

from .....arrays import Array
from .....sizing.field import SizeField
from .conformal import LogSizes, fit_log_sizes, spread_samples
from .zones import NO_ZONE, Zones

TOLERANCE = 0.09  # of a grain's size: seams need the rest of the size error that finishing allows
SLACK = 1.1  # a grain is split beyond this many tolerances: centring would spoil as many near it as it remeshes
GRAINS_PER_SLOPE = 1.4  # to start with, times the integral of |grad log h|^2: a polynomial follows a factor of about e
LEVEL_DEMAND = 1e-3  # for each unit of area, so that every sample has some weight
FEWEST_SITES = 250  # a grain with fewer is not split, and loses the sites that miss the size
MOST_GRAINS = 20_000  # with the plateaus', they must fit the 15 bits that a site's key has for them
MOST_ROUNDS = 8
MOST_PARTS = 3  # of one grain in a round
LEAST_DEMAND = 0.8  # of a grain that fits well: with less, its neighbours would pull it too far
CENTRING_STEPS = 3  # of Lloyd's method, in each round
LARGEST_RATIO = 1.08  # a cell whose sizes differ more is large beside a grain, and adds its middle to the samples
ZONE_GAP = 10.0  # along a third axis, which keeps a zone's samples from another zone's seeds


class Samples(NamedTuple):
    z: Array
    log_size: Array
    zone: Array
    area: Array
    sites: Array
    slope: Array  # the integral of |grad log h|^2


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
    places: Array  # (grains, samples): to fit each grain's map at


def partition(field: SizeField, zones: Zones) -> Partition:
    """Each sample demands a share of a grain: first by the slope there, and then by how badly its grain fits."""
    samples = _samples(field, zones)
    demand = np.minimum(GRAINS_PER_SLOPE * samples.slope, samples.sites / FEWEST_SITES) + LEVEL_DEMAND * samples.area
    grain = _first_grains(samples, demand)
    for _ in range(MOST_ROUNDS):
        seeds = _centred(samples, grain, demand)
        used, grain = np.unique(seeds.nearest(samples.z, samples.zone), return_inverse=True)
        drawn = spread_samples(grain, np.sqrt(samples.area * demand), len(used))
        sizes, error = _fitted(samples, grain, drawn)
        found = Partition(Seeds(seeds.z[used], seeds.zone[used]), sizes, _rims(samples, grain, sizes))
        excess = np.where(np.bincount(grain, samples.sites) >= FEWEST_SITES, error / TOLERANCE, 0)
        if excess.max() <= SLACK or len(used) + (MOST_PARTS - 1) * (excess > SLACK).sum() > MOST_GRAINS:
            break
        # A grain's error grows like its area.
        demand = demand * (np.clip(excess, LEAST_DEMAND, MOST_PARTS) / np.bincount(grain, demand))[grain]
        parts = np.where(excess > SLACK, np.clip(np.round(excess), 2, MOST_PARTS), 1)
        grain = _cut(grain, _along_axes(samples, grain, sizes.centre), demand, parts)
    return found


def _first_grains(samples: Samples, demand: Array) -> Array:
    from scipy.spatial import cKDTree

    zone = np.unique(samples.zone, return_inverse=True)[1]
    target = np.bincount(zone, demand)
    parts = np.maximum(np.round(target * min(MOST_GRAINS / 2 / target.sum(), 1)), 1)
    tree = cKDTree(np.c_[samples.z.real, samples.z.imag])
    winding = np.argsort(tree.indices)  # samples that are near in the tree's order are near in the plane
    return _cut(zone, winding, demand, parts)


def _cut(group: Array, position: Array, weights: Array, parts: Array) -> Array:
    """Cut each group into so many parts of equal weight, in order of position. Returns the new groups."""
    order = np.lexsort((position, group))
    shares = (weights * (parts / np.bincount(group, weights))[group])[order]
    part = np.empty(len(group), int)
    part[order] = np.cumsum(shares) - shares / 2
    return np.unique(part + group, return_inverse=True)[1]


def _along_axes(samples: Samples, grain: Array, centres: Array) -> Array:
    """How far each sample lies along its grain's long axis."""
    offsets = samples.z - centres[grain]
    axis = np.exp(0.5j * np.angle(_means(grain, offsets**2, samples.area)))
    return (offsets / axis[grain]).real


def _rims(samples: Samples, grain: Array, sizes: LogSizes) -> Array:
    """Places in each grain, most of them far out: that is where a fitted map errs most."""
    reach = np.abs(samples.z - sizes.centre[grain]) / sizes.radius[grain]
    return samples.z[spread_samples(grain, 0.1 + reach**4, len(sizes.centre))]


def _samples(field: SizeField, zones: Zones) -> Samples:
    nodes = np.flatnonzero(zones.of_node != NO_ZONE)
    sizes = field.size.astype(float)
    z = field.xy @ (1, 1j)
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
        shared_out(_squared_slopes(field)),
    )


def _squared_slopes(field: SizeField) -> Array:
    """The integral of |grad log h|^2 over each cell."""
    z = (field.xy @ (1, 1j))[field.cells]
    values = np.log(field.size[field.cells], dtype=float)
    turned = (values[:, 1] - values[:, 0]) * (z[:, 2] - z[:, 0]) - (values[:, 2] - values[:, 0]) * (z[:, 1] - z[:, 0])
    return np.abs(turned) ** 2 / np.maximum(4 * field.areas, 1e-300)


def _means(grain: Array, z: Array, weights: Array) -> Array:
    return (np.bincount(grain, weights * z.real) + 1j * np.bincount(grain, weights * z.imag)) / np.bincount(
        grain, weights
    )


def _fitted(samples: Samples, grain: Array, drawn: Array) -> tuple[LogSizes, Array]:
    """Each grain's fit, and half the range of its errors."""
    sizes = fit_log_sizes(samples.z[drawn], samples.log_size[drawn])
    residual = samples.log_size - sizes.at(grain, samples.z).real
    low = np.full(len(drawn), np.inf)
    high = np.full(len(drawn), -np.inf)
    np.minimum.at(low, grain, residual)
    np.maximum.at(high, grain, residual)
    # The mean gives the right count of bubbles, and is taken as far as the errors stay within the tolerance.
    mean = np.bincount(grain, residual * samples.sites) / np.bincount(grain, samples.sites)
    middle = (low + high) / 2
    error = (high - low) / 2
    room = np.maximum(TOLERANCE - error, 0)
    # In a grain that misses the tolerance anyway, a few outliers must not push all the rest off.
    shift = np.where(error > SLACK * TOLERANCE, mean, np.clip(mean, middle - room, middle + room))
    return sizes.shifted(shift), error


def _centred(samples: Samples, grain: Array, demand: Array) -> Seeds:
    """Lloyd's method. Seeds gather like the root of the weights' density, so like the demand's."""
    weights = demand**2 / samples.area
    zone = np.zeros(grain.max() + 1, int)
    zone[grain] = samples.zone
    seeds = Seeds(_means(grain, samples.z, weights), zone)
    drawn = spread_samples(grain, demand, len(zone))[:, 1::3].ravel()
    z = samples.z[drawn]
    zone = samples.zone[drawn]
    weights = (demand / samples.area * np.bincount(grain, demand)[grain])[drawn]
    for _ in range(CENTRING_STEPS):
        used, grain = np.unique(seeds.nearest(z, zone), return_inverse=True)
        seeds = Seeds(_means(grain, z, weights), seeds.zone[used])
    return seeds
