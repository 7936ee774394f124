"""Conformal maps that carry a lattice to a size that varies, fitted for many grains at once.

A lattice under such a map is still equilateral, and the logarithm of its size is harmonic: the real part of a complex
polynomial g, which is fitted first. Its imaginary part is then the direction of the lattice's rows.
Places are complex numbers, and the lattice's site (i, j) is w = i + j * ROW_STEP.
"""

from typing import NamedTuple

import numpy as np

from .....arrays import Array

ROW_STEP = np.exp(1j * np.pi / 3)
SIZE_TERMS = 5  # of g
MAP_TERMS = 11  # of the map from w to its place
FIT_SAMPLES = 96  # of each grain: several for each unknown
STIFFNESS = 1e-5  # holds the high terms down in a grain that has few samples, or all of them in a row
QUADRATURE_POINTS = 6
NEWTON_STEPS = 3


def polynomial(coefficients: Array, grain: Array, at: Array) -> Array:
    """Each place's value of its grain's polynomial. `coefficients` is (grains, terms), from the constant up."""
    value = np.zeros(at.shape, complex)
    for column in coefficients.T[::-1]:
        value *= at
        value += column[grain]
    return value


class LogSizes(NamedTuple):
    """For each grain, g as a polynomial in (z - centre) / radius."""

    centre: Array
    radius: Array
    coefficients: Array

    def at(self, grain: Array, z: Array) -> Array:
        return polynomial(self.coefficients, grain, (z - self.centre[grain]) / self.radius[grain])

    def shifted(self, by: Array) -> "LogSizes":
        """A real shift scales a grain's lattice, and an imaginary one turns it."""
        return self._replace(coefficients=np.c_[self.coefficients[:, 0] + by, self.coefficients[:, 1:]])

    def lattice_place(self, grain: Array, z: Array) -> Array:
        """w: the integral of exp(-g) from the grain's centre."""
        shares, weights = np.polynomial.legendre.leggauss(QUADRATURE_POINTS)
        offset = z - self.centre[grain]
        steps = (np.exp(-self.at(grain, z - offset * (1 - share) / 2)) for share in shares)
        return offset * sum(weight / 2 * step for weight, step in zip(weights, steps, strict=True))


def spread_samples(grain: Array, weights: Array, count: int) -> Array:
    """(count, FIT_SAMPLES): samples of each grain, drawn evenly by weight. Every grain must have one."""
    order = np.argsort(grain, kind="stable")
    totals = np.bincount(grain, weights, count)
    reached = np.cumsum((weights / totals[grain])[order])
    targets = np.arange(count)[:, None] + (np.arange(FIT_SAMPLES) + 0.5) / FIT_SAMPLES
    return order[np.searchsorted(reached, targets)]


def fit_log_sizes(z: Array, log_size: Array) -> LogSizes:
    """By least squares, from (grains, samples) places and values."""
    centre = z.mean(axis=1)
    radius = np.maximum(np.abs(z - centre[:, None]).max(axis=1), np.exp(log_size.max(axis=1)))
    powers = _powers((z - centre[:, None]) / radius[:, None], SIZE_TERMS)
    order = np.r_[np.arange(SIZE_TERMS), np.arange(1, SIZE_TERMS)]
    found = _least_squares(np.concatenate([powers.real, -powers.imag[..., 1:]], axis=2), log_size, STIFFNESS * order**3)
    return LogSizes(centre, radius, found[:, :SIZE_TERMS] + 1j * np.c_[np.zeros(len(z)), found[:, SIZE_TERMS:]])


def fit_maps(sizes: LogSizes, z: Array) -> Array:
    """(grains, MAP_TERMS): the polynomials in w that give the places, fitted to the (grains, samples) places z.

    With these a kernel finds a site directly, where g would need Newton's method.
    """
    w = sizes.lattice_place(np.arange(len(z))[:, None], z)
    reach = np.maximum(np.abs(w).max(axis=1, keepdims=True), 1)
    step = np.exp(sizes.coefficients[:, :1])
    bent = z - sizes.centre[:, None] - step * w
    terms = np.arange(MAP_TERMS)
    maps = _least_squares(_powers(w / reach, MAP_TERMS), bent, STIFFNESS**2 * (1 + terms**3)) / reach**terms
    maps[:, :2] += np.c_[sizes.centre, step]
    return maps


def inverted(maps: Array, grain: Array, z: Array, guess: Array) -> Array:
    """The w that each map takes to z. Far outside a grain, it may be anything."""
    slopes = maps[:, 1:] * np.arange(1, maps.shape[1])
    w = guess
    for _ in range(NEWTON_STEPS):
        w = w - (polynomial(maps, grain, w) - z) / polynomial(slopes, grain, w)
    return w


def _powers(base: Array, terms: int) -> Array:
    powers = np.ones((*base.shape, terms), complex)
    for k in range(1, terms):
        powers[..., k] = powers[..., k - 1] * base
    return powers


def _least_squares(basis: Array, values: Array, stiffness: Array) -> Array:
    adjoint = basis.conj().swapaxes(1, 2) / basis.shape[1]
    return np.linalg.solve(adjoint @ basis + np.diag(stiffness), adjoint @ values[..., None])[..., 0]
