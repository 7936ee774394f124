"""Rigid motions, in the plane or in space."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

TRANSLATION = 1e-9  # radians: a fitted turn below this is round-off


class Motion(NamedTuple):
    """A point p goes to pivot + rotation (p - pivot) + offset."""

    offset: Array  # (d)
    rotation: Array  # (d, d)
    pivot: Array  # (d)

    @classmethod
    def translation(cls, offset: Array) -> "Motion":
        return cls(offset, np.eye(len(offset)), np.zeros(len(offset)))

    @classmethod
    def turning(cls, rotation: Array, start: Array, end: Array) -> "Motion":
        """With this rotation, and taking one point to another."""
        pivot = np.linalg.lstsq(np.eye(len(start)) - rotation, end - rotation @ start, rcond=TRANSLATION)[0]
        return cls(end - pivot - rotation @ (start - pivot), rotation, pivot)

    @classmethod
    def fitted(cls, sources: Array, copies: Array) -> "Motion":
        """To two sets of (n, d) points, by Kabsch's method. A translation is preferred where it fits."""
        arms = sources - sources.mean(axis=0)
        copied_arms = copies - copies.mean(axis=0)
        noise = TRANSLATION * np.abs(arms).max() + 16 * np.spacing(np.abs(copies).max())
        if np.abs(copied_arms - arms).max() <= noise:
            return cls.translation(copies[0] - sources[0])
        left, _, right = np.linalg.svd(copied_arms.T @ arms)
        left[:, -1] *= np.sign(np.linalg.det(left @ right))
        return cls.turning(left @ right, sources.mean(axis=0), copies.mean(axis=0))

    @property
    def is_translation(self) -> bool:
        return np.array_equal(self.rotation, np.eye(len(self.offset)))

    @property
    def affine(self) -> Array:
        """(4, 4): its matrix in homogeneous coordinates."""
        dimension = len(self.offset)
        matrix = np.eye(4)
        matrix[:dimension, :dimension] = self.rotation
        matrix[:dimension, 3] = self(np.zeros(dimension))
        return matrix + 0.0  # no negative zeros

    def __call__(self, points: Array) -> Array:
        if self.is_translation:
            return points + self.offset
        return self.pivot + (points - self.pivot) @ self.rotation.T + self.offset

    def inverse(self) -> "Motion":
        return Motion(-self.offset @ self.rotation, self.rotation.T, self.pivot)
