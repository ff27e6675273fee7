"""Distributions of the standardised errors, each with a leading batch axis."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from rocreg._distributions.search import locate
from rocreg._support.types import Array

# Sums of weights that are equal on paper differ by less than this after rounding.
PROBABILITY_SLACK = 1e-11
ALL_BUT_ONE = 1 - 1e-14  # an area above this is 1: rounding must not spoil complete separation


class Normal:
    """Standard normal errors."""

    size = 1

    def part(self, entries: slice, points: slice | Array) -> "Normal":
        return self

    def mirrored(self) -> "Normal":
        return self

    def cdf_around(self, z: Array, slack: Array) -> tuple[Array, Array]:
        return (ndtr(z),) * 2

    def density(self, z: Array) -> Array:
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    def quantile(self, p: Array) -> Array:
        return ndtri(p)


@dataclass(frozen=True)
class Empirical:
    """A weighted empirical distribution, the paper's equation (wecdf).

    `steps[:, k]` is the k-th smallest value and `cumulative[:, k]` the probability up to it.
    Column 0 holds -inf and 0, so that a count of values indexes both directly.
    """

    steps: Array
    cumulative: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Empirical":
        """From (batch, n) values in any order."""
        order = np.argsort(values, axis=1)
        return cls.of_sorted(*(np.take_along_axis(a, order, axis=1) for a in (values, weights)))

    @classmethod
    def of_sorted(cls, values: Array, weights: Array) -> "Empirical":
        if not weights.all():
            # A weightless value must not count as a threshold's neighbour: merge it with one.
            present = weights > 0
            lowest = np.where(present, values, np.inf).min(axis=1, keepdims=True)
            values = np.maximum.accumulate(np.where(present, values, lowest), axis=1)
        steps = np.empty((len(values), values.shape[1] + 1))
        steps[:, 0], steps[:, 1:] = -np.inf, values
        cumulative = np.zeros_like(steps)
        np.cumsum(weights, axis=1, out=cumulative[:, 1:])
        cumulative /= cumulative[:, -1:].copy()
        return cls(steps, cumulative)

    @property
    def size(self) -> int:
        return self.steps.shape[1] - 1

    @property
    def values(self) -> Array:
        return self.steps[:, 1:]

    @property
    def probabilities(self) -> Array:
        return np.diff(self.cumulative, axis=1)

    @property
    def below_values(self) -> Array:
        """The probability before each value."""
        return self.cumulative[:, :-1]

    def part(self, entries: slice, points: slice | Array) -> "Empirical":
        return Empirical(self.steps[entries], self.cumulative[entries])

    def mirrored(self) -> "Empirical":
        steps = np.concatenate([self.steps[:, :1], -self.steps[:, :0:-1]], axis=1)
        return Empirical(steps, 1 - self.cumulative[:, ::-1])

    def cdf_around(self, z: Array, slack: Array) -> tuple[Array, Array]:
        """P(error < z) and P(error <= z), where values within `slack` of z equal it."""
        keys = z + slack
        index = locate(self.steps, keys)
        through = self.cumulative.take(index)
        nearest = self.steps.take(index)
        keys -= 2 * slack.max()  # a quick screen, before each point's own slack is used
        if not (nearest > keys).any():
            return through, through
        keys = z - slack
        tied = nearest > keys
        below = through.copy()
        for entry in np.flatnonzero(tied.any(axis=(1, 2))):
            counts = self.values[entry].searchsorted(keys[entry][tied[entry]], side="right")
            below[entry][tied[entry]] = self.cumulative[entry].take(counts)
        return below, through

    def quantile(self, p: Array) -> Array:
        """The smallest value whose cumulative probability reaches p."""
        keys = np.broadcast_to(p - PROBABILITY_SLACK, (len(self.steps), *p.shape[1:]))
        return self.steps.take(locate(self.cumulative, keys) + 1)

    def neighbours(self, z: Array) -> tuple[Array, Array]:
        """The nearest values below and above z; infinite where there is none."""
        index = locate(self.steps, z)
        above = self.steps.take(index + 1, mode="wrap")
        return self.steps.take(index), np.where(above == -np.inf, np.inf, above)
