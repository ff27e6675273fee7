"""The ROC curve of two distributions. Each kind of errors finds its area and its peak its own way.

With F₀ and F₁ the shares of the nondiseased and of the diseased below a threshold c, the
specificity is F₀(c) and the sensitivity 1 − F₁(c).
"""

from typing import Protocol

import numpy as np

from rocreg._distributions.binormal import Binormal
from rocreg._distributions.conditional import Conditional
from rocreg._distributions.errors import PROBABILITY_SLACK, Empirical, Normal
from rocreg._support.types import Array

# A smooth curve's peak is sought only where both rates reach this. Further out, a kernel's tail
# would decide it.
_LEAST_RATE = 0.005
_REFINING_POINTS = 9  # at which the densities are compared, across the cells around the peak
_ALL_BUT_ONE = 1 - 1e-14  # rounding in a sum of probabilities must not spoil complete separation


class Curve(Protocol):
    """At each entry of a batch and each point. Both methods give (batch, points) arrays."""

    def area(self, least_specificity: float) -> Array:
        """Under the part of the curve that has at least this specificity. For 0 it is the AUC."""

    def peak(self, slope: Array) -> Array:
        """The lowest value c that maximises slope × F₀(c) − F₁(c), with one slope a point.

        For a slope of 1 that is Youden's index. Infinity means that nobody should be positive.
        """


def curve_of(nondiseased: Conditional, diseased: Conditional) -> Curve:
    if isinstance(diseased.errors, Normal):
        return Binormal(nondiseased, diseased)
    kind = Stepped if isinstance(diseased.errors, Empirical) else Smoothed
    return kind(nondiseased, diseased)


class _Summed:
    """A curve as sums over the diseased values, each placed among the nondiseased."""

    def __init__(self, nondiseased: Conditional, diseased: Conditional) -> None:
        self.nondiseased, self.diseased = nondiseased, diseased
        self.placed = diseased.placed_among(nondiseased)

    def area(self, least_specificity: float) -> Array:
        """The weighted Mann-Whitney sum, in which a tie counts one half.

        A diseased value is positive at all specificities up to `below`. It raises the curve evenly
        across those that it ties with, from `below` to `through`.
        """
        below, through = self.placed.below, self.placed.through
        if least_specificity == 0:
            area = self.placed.mean(through if below is through else (below + through) / 2)
            return np.where(area > _ALL_BUT_ONE, 1, area)
        start, width = np.clip(least_specificity, below, through), through - below
        share_in_range = np.divide(through - start, width, out=np.ones_like(width), where=width > 0)
        mean_reach = np.maximum((start + through) / 2 - least_specificity, 0)
        return self.placed.mean(share_in_range * mean_reach)

    def _index(self, slope: Array) -> Array:
        """slope × F₀ − F₁ at each diseased value, as (batch, points, values)."""
        below = self.placed.below
        return (below if (slope == 1).all() else below * slope[:, None]) - self.placed.before

    def _values_at(self, places: Array) -> Array:
        """The diseased value at one place for each entry and point."""
        return self.diseased.values_at(places[..., None])[..., 0]


class Stepped(_Summed):
    """Of empirical errors."""

    def peak(self, slope: Array) -> Array:
        # The sensitivity drops only at diseased values, so the maximum is at one of them.
        index = self._index(slope)
        highest = index.max(axis=2)
        first_best = np.argmax(index >= highest[..., None] - PROBABILITY_SLACK, axis=2)
        nobody_is_better = highest < slope - 1 - PROBABILITY_SLACK
        return np.where(nobody_is_better, np.inf, self._values_at(first_best))


class Smoothed(_Summed):
    """Of errors that are tabulated on a grid. The diseased values are the middles of its cells."""

    def peak(self, slope: Array) -> Array:
        index = self._index(slope)
        is_too_far = (self.placed.below < _LEAST_RATE) | (self.placed.before > 1 - _LEAST_RATE)
        is_too_far &= ~is_too_far.all(axis=2, keepdims=True)  # something must be left to choose
        index[is_too_far] = -np.inf
        highest = index.max(axis=2)
        peak = self._refined(index >= highest[..., None] - PROBABILITY_SLACK, slope)

        # The values tied at a limit keep that peak far from calling everybody, or nobody, positive.
        piles = np.maximum(self.nondiseased.tied_shares(), self.diseased.tied_shares())
        has_low_pile, has_high_pile = np.moveaxis(piles > _LEAST_RATE, 2, 0)
        is_beaten = highest < np.maximum(slope - 1, 0)
        if (everybody := is_beaten & has_low_pile & (slope <= 1)).any():
            peak = np.where(everybody, self._values_at(np.zeros(peak.shape, dtype=int)), peak)
        return np.where(is_beaten & has_high_pile & (slope > 1), np.inf, peak)

    def _refined(self, is_best: Array, slope: Array) -> Array:
        """Where the densities cross, between the two neighbours of the best tabulated values."""
        n_values = is_best.shape[2]
        first, last = is_best.argmax(axis=2), n_values - 1 - is_best[..., ::-1].argmax(axis=2)
        places = np.stack([np.maximum(first - 1, 1), first, last, last + 1], axis=2)
        values = self.diseased.values_at(places.clip(max=n_values - 1))
        start, first_value, last_value, end = np.moveaxis(values, 2, 0)

        # The index rises as long as slope × f₀ exceeds f₁. With that excess taken as linear over
        # each step, the share of the way on which it is positive is the way to the peak.
        points = start[..., None] + (end - start)[..., None] * np.linspace(0, 1, _REFINING_POINTS)
        excess = slope[:, None] * self.nondiseased.density(points) - self.diseased.density(points)
        rising, size = np.maximum(excess, 0), np.abs(excess)
        shares = (rising[..., 1:] + rising[..., :-1]) / (size[..., 1:] + size[..., :-1] + 1e-300)

        # Between groups that lie wholly apart, every threshold is as good: take the middle.
        is_plateau = (last > first + 1) & (last_value > first_value)
        return start + (end - start) * np.where(is_plateau, 0.5, shares.mean(axis=2))
