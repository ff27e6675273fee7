"""The ROC curve of two distributions. Each kind of errors finds its area and its peak its own way.

With F₀ and F₁ the shares of the nondiseased and of the diseased below a threshold c, the
specificity is F₀(c) and the sensitivity 1 − F₁(c).
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from rocreg._distributions.basic_errors import ALL_BUT_ONE, PROBABILITY_SLACK, Empirical, Normal
from rocreg._distributions.binormal import Binormal
from rocreg._distributions.conditional import Conditional
from rocreg._distributions.discrete import Discrete
from rocreg._support.types import Array

# A smooth curve's peak is sought only where both rates reach this. Further out, a kernel's tail
# would decide it.
_LEAST_RATE = 0.005
_REFINING_POINTS = 9  # at which the densities are compared, across the cells around the peak
# A sum over the diseased cells gives areas to about 10⁻⁴ as long as no cell covers more than this
# share of the specificities that count, or those that do are too light to matter.
_WIDEST_CELL, _NEGLIGIBLE_AREA = 0.125, 1e-4


class Curve(Protocol):
    """At each entry of a batch and each point. Both methods give (batch, points) arrays."""

    def area(self, least_specificity: float) -> Array:
        """Under the part of the curve that has at least this specificity. For 0 it is the AUC."""

    def peak(self, slope: Array) -> Array:
        """The lowest value c that maximises slope × F₀(c) − F₁(c), with one slope a point.

        For a slope of 1 that is Youden's index. It may be a local maximum, and no match for
        calling everybody or nobody positive.
        """


def curve_of(nondiseased: Conditional, diseased: Conditional) -> Curve:
    if isinstance(diseased.errors, Normal):
        return Binormal(nondiseased, diseased)
    is_stepped = isinstance(diseased.errors, Empirical) or isinstance(diseased, Discrete)
    kind = Stepped if is_stepped else Smoothed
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
            return np.where(area > ALL_BUT_ONE, 1, area)
        start, width = np.clip(least_specificity, below, through), through - below
        share_in_range = np.divide(through - start, width, out=np.ones_like(width), where=width > 0)
        mean_reach = np.maximum((start + through) / 2 - least_specificity, 0)
        return self.placed.mean(share_in_range * mean_reach)

    def _index(self, slope: Array) -> Array:
        """slope × F₀ − F₁ at each diseased value, as (batch, points, values)."""
        below = self.placed.below
        return (below if (slope == 1).all() else below * slope[:, None]) - self.placed.before


def _is_best(index: Array, is_candidate: Array | None = None) -> Array:
    index = index if is_candidate is None else np.where(is_candidate, index, -np.inf)
    return index >= index.max(axis=2, keepdims=True) - PROBABILITY_SLACK


class Stepped(_Summed):
    """Of empirical errors, or of a marker that takes only its recorded values."""

    def peak(self, slope: Array) -> Array:
        # The sensitivity drops only at diseased values, so the maximum is at one of them.
        index = self._index(slope)
        first_best = np.argmax(_is_best(index, self.placed.is_taken), axis=2)
        return self.diseased.values_at(first_best[..., None])[..., 0]


class Smoothed(_Summed):
    """Of errors that are tabulated on a grid. The diseased values are the middles of its cells.

    Where the diseased are far more spread out than the nondiseased, or only a narrow range of
    specificities counts, one such cell covers too much of the curve. The values of both groups then
    serve together.
    """

    def area(self, least_specificity: float) -> Array:
        area, is_coarse = super().area(least_specificity), self._is_coarse(least_specificity)
        if not is_coarse.any():
            return area
        return np.where(is_coarse, self._polygon.area(least_specificity), area)

    def peak(self, slope: Array) -> Array:
        below, before = self.placed.below, self.placed.before
        peak = self._refined(self._index(slope), below, before, self.diseased.values_at, slope)
        if not (is_coarse := self._is_coarse(0)).any():
            return peak
        values, below, before = self._polygon.values, self._polygon.below0, self._polygon.below1
        values_at = partial(np.take_along_axis, values, axis=2)
        finer = self._refined(slope[:, None] * below - before, below, before, values_at, slope)
        return np.where(is_coarse, finer, peak)

    def _is_coarse(self, least_specificity: float) -> Array:
        """At which entries and points some cell covers too much of the range that counts."""
        breadth = 1 - least_specificity
        spans = self.placed.below[..., 1:] - self.placed.through[..., :-1]
        is_wide = spans > _WIDEST_CELL * breadth
        if not is_wide.any():
            return np.zeros(spans.shape[:2], dtype=bool)
        is_wide &= self.placed.below[..., 1:] > least_specificity
        errors = spans * np.diff(self.placed.before, axis=2) / breadth
        return (is_wide & (errors > _NEGLIGIBLE_AREA)).any(axis=2)

    @cached_property
    def _polygon(self) -> "Polygon":
        values = np.concatenate([self.nondiseased.values(), self.diseased.values()], axis=2)
        return Polygon(self.nondiseased, self.diseased, np.sort(values, axis=2))

    def _refined(
        self,
        index: Array,
        below: Array,
        before: Array,
        values_at: Callable[[Array], Array],
        slope: Array,
    ) -> Array:
        """Where the densities cross, between the two neighbours of the best of some values.

        At those values F₀ is `below`, F₁ is `before`, and `index` is slope × F₀ − F₁.
        """
        is_too_far = (below < _LEAST_RATE) | (before > 1 - _LEAST_RATE)
        is_too_far &= ~is_too_far.all(axis=2, keepdims=True)  # something must be left to choose
        is_best, n_values = _is_best(index, ~is_too_far), index.shape[2]
        first, last = is_best.argmax(axis=2), n_values - 1 - is_best[..., ::-1].argmax(axis=2)
        # The first value may be a detection limit, at which there is no density.
        places = np.stack([np.maximum(first - 1, 1), first, last, last + 1], axis=2)
        values = values_at(places.clip(max=n_values - 1))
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


class Polygon:
    """The curve through its points at some ascending (batch, points, values) thresholds."""

    def __init__(self, nondiseased: Conditional, diseased: Conditional, values: Array) -> None:
        self.values = values
        self.below0, self.through0 = nondiseased.around(values)
        self.below1, self.through1 = diseased.around(values)

    def area(self, least_specificity: float) -> Array:
        """The trapezoid rule for ∫ (1 − F₁) dF₀, over each tie and from each value to the next."""
        specificity = _corners(self.below0, self.through0)
        sensitivity = 1 - _corners(self.below1, self.through1)
        widths, rises = np.diff(specificity), np.diff(sensitivity)
        in_range = np.diff(np.maximum(specificity, least_specificity))
        share = np.divide(in_range, widths, out=np.zeros_like(widths), where=widths > 0)
        return (in_range * (sensitivity[..., 1:] - rises * share / 2)).sum(axis=2)


def _corners(below: Array, through: Array) -> Array:
    """0, then the two shares at each value in turn, then 1."""
    both = np.stack([below, through], axis=3).reshape(*below.shape[:2], -1)
    return np.pad(both, ((0, 0), (0, 0), (1, 1)), constant_values=((0, 0), (0, 0), (0, 1)))
