"""A Kalman filter's update, and its test of which readings to believe."""

from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats

SURPRISE_LIMIT = 6.0
"""A reading is set aside at this many standard deviations from what all the others imply."""
STEPS = 1000
"""Estimates are rounded to a thousandth, so that they do not depend on the machine's BLAS."""
_TAIL = 4
"""The degrees of freedom of Student's t: a day that is wild everywhere widens the limit."""
_CALMEST = 0.65
_FEWEST, _MANY = 4, 30
_MEDIAN_SURPRISE = 0.6745


def rounded(figures: Floats) -> Floats:
    steps: Floats = np.rint(figures * STEPS) / STEPS + 0.0  # adding 0 turns -0.0 into 0.0
    return steps


def root_of(covariance: Floats) -> Floats:
    """It adds a trace to the diagonal of `covariance`, which rounding can have left singular."""
    covariance.flat[:: len(covariance) + 1] += 1e-9
    return np.linalg.cholesky(covariance).astype(np.float64, copy=False)


class Gaussian(NamedTuple):
    """An estimate of several quantities. Its covariance is `root @ root.T`.

    `root` is lower triangular. Unlike a covariance, it stays valid when it is rounded.
    """

    mean: Floats
    root: Floats

    def widened(self, covariance: Floats) -> "Gaussian":
        """With `covariance` added to that of its first quantities."""
        total, size = self.root @ self.root.T, len(covariance)
        total[:size, :size] += covariance
        return Gaussian(self.mean, root_of(total))

    def variances(self, loadings: Floats) -> Floats:
        """The variance of each row's sum of the first quantities."""
        size = loadings.shape[1]
        spread = loadings @ self.root[:size, :size]
        variances: Floats = np.einsum("ij,ij->i", spread, spread)
        return variances


class Readings(NamedTuple):
    """What some input says, less what an estimate expected it to say."""

    loadings: Floats
    """How far each reading moves with each of the estimate's first quantities."""
    miss: Floats
    variance: Floats


class Update(NamedTuple):
    """An estimate after the readings that are `used`, and how each reading fits the others."""

    after: Gaussian
    used: Bools
    rest: Floats
    """What the new estimate leaves unexplained in each reading."""
    away: Floats
    """How far each reading is from what the estimate and all the other readings imply."""
    surprise: Floats
    """`away`, in standard deviations."""
    roughness: float
    """How wild the used readings are together: about 1 on an ordinary day."""
    step: Floats
    """The move of the estimate, in standard deviations along each column of its old root."""


def update(before: Gaussian, readings: Readings, used: Bools | None = None) -> Update:
    loadings, miss, variance = readings
    used = np.ones(len(miss), bool) if used is None else used
    size, weight = loadings.shape[1], used / variance
    # In units of the root's columns, the estimate before has the identity for its covariance.
    spread = loadings @ before.root[:size, :size]
    weighted = spread.T * weight
    information = weighted @ spread
    information.flat[:: size + 1] += 1
    # Factored in reverse order, so that the inverse factor is lower triangular too.
    shrink = np.linalg.inv(np.linalg.cholesky(information[::-1, ::-1]))[::-1, ::-1].T
    step = shrink @ (shrink.T @ (weighted @ miss))
    root = before.root.copy()
    root[:, :size] = before.root[:, :size] @ shrink
    after = Gaussian(before.mean + before.root[:, :size] @ step, root)

    rest, left = miss - spread @ step, spread @ shrink
    explained = np.einsum("ij,ij->i", left, left)
    # A used reading has pulled the estimate towards itself, which hides part of its distance.
    unexplained = np.maximum(variance + np.where(used, -explained, explained), 1e-9)
    away = np.where(used, rest * variance / unexplained, rest)
    squares = max(float(miss @ (weight * rest)), 0.0)
    roughness = ((_TAIL + squares) / (_TAIL + np.count_nonzero(used))) ** 0.5
    return Update(after, used, rest, away, rest / np.sqrt(unexplained), roughness, step)


def sift(before: Gaussian, readings: Readings, harmless: Floats) -> Update:
    """Update with all the readings but those that the rest speak against.

    None is set aside that is no further `away` than its `harmless`. The worst go first, since
    each makes its neighbours look wrong, and at most a third can go. Each is then judged again
    beside those that are left, so that two wrong readings cannot hide each other.
    """
    found, count = update(before, readings), len(readings.miss)
    if np.abs(found.surprise).max() <= SURPRISE_LIMIT * _CALMEST:
        return found
    while count >= _FEWEST and (room := count // 3 - np.count_nonzero(~found.used)) > 0:
        surprise = np.abs(found.surprise) * (found.used & (np.abs(found.away) > harmless))
        typical = np.median(np.abs(found.surprise)) / _MEDIAN_SURPRISE if count >= _MANY else 0.0
        (far,) = (surprise > SURPRISE_LIMIT * max(typical, _CALMEST)).nonzero()
        if not len(far):
            break
        used = found.used.copy()
        used[far[np.argsort(-surprise[far])][: min(room, 1 + count // 50)]] = False
        found = update(before, readings, used)
    is_near = np.abs(found.surprise) <= SURPRISE_LIMIT * found.roughness
    cleared = ~found.used & (is_near | (np.abs(found.away) <= harmless))
    return update(before, readings, found.used | cleared) if cleared.any() else found
