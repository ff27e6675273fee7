"""Each kind of errors has its own way to the area and the peak of two groups' ROC curve.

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
from rocreg._regression.guards import TINY
from rocreg._support.types import Array

# A smooth curve's peak is sought only where both rates reach this. Further out, a kernel's tail
# would decide it.
_LEAST_RATE = 0.005
# The densities are compared at so many points, across the cells around the peak.
_REFINING_POINTS = 9
# A sum over the diseased cells gives areas to about 10⁻⁴ as long as no cell covers more than this
# share of the specificities that count.
_WIDEST_CELL = 0.125
# A wider cell does no harm if it is so light that it could move the area by no more than this.
_NEGLIGIBLE_AREA = 1e-4


class Curve(Protocol):
    """A curve gives the area and the peak of the ROC curve, as (batch, points) arrays."""

    def area(self, least_specificity: float) -> Array:
        """Return the area under the curve where it has at least this specificity; the AUC for 0."""

    def peak(self, slope: Array) -> Array:
        """Return the lowest value c that maximises slope × F₀(c) − F₁(c), with one slope a point.

        For a slope of 1 that is Youden's index. It may be a local maximum, and no match for
        calling everybody or nobody positive.
        """


def curve_of(nondiseased: Conditional, diseased: Conditional) -> Curve:
    """Return the ROC curve of two groups, in the form that suits their kind of errors."""
    if isinstance(diseased.errors, Normal):
        return Binormal(nondiseased, diseased)
    is_stepped = isinstance(diseased.errors, Empirical) or isinstance(diseased, Discrete)
    kind = Stepped if is_stepped else Smoothed
    return kind(nondiseased, diseased)


class _Summed:
    """This ROC curve is computed by sums over the diseased values, placed among the nondiseased."""

    def __init__(self, nondiseased: Conditional, diseased: Conditional) -> None:
        self.nondiseased, self.diseased = nondiseased, diseased
        self.placed = diseased.placed_among(nondiseased)

    def area(self, least_specificity: float) -> Array:
        """Return the (batch, points) area under the curve where it has at least this specificity.

        A diseased value is positive at all specificities up to `below`, the share of the
        nondiseased under it. It raises the curve evenly across those that it ties with, from
        `below` to `through`. So, with p the values' probabilities, the whole area is the weighted
        Mann-Whitney sum Σ p (below + through) / 2. A tie counts one half; [1]_ counts it whole.

        References
        ----------
        .. [1] Inácio, Lourenço, de Carvalho, Parker and Gnanapragasam, "Robust and flexible
           inference for the covariate-specific ROC curve", the closed form of the AUC.
        """
        below, through = self.placed.below, self.placed.through
        if least_specificity == 0:
            area = self.placed.mean(through if below is through else (below + through) / 2)
            return np.where(area > ALL_BUT_ONE, 1, area)
        # Only the part of each tie from `start` to `through` lies in the range that counts.
        start = np.clip(least_specificity, below, through)
        width = through - below
        share_in_range = np.divide(through - start, width, out=np.ones_like(width), where=width > 0)
        mean_reach = np.maximum((start + through) / 2 - least_specificity, 0)
        return self.placed.mean(share_in_range * mean_reach)

    def _index(self, slope: Array) -> Array:
        """Return slope × F₀ − F₁ at each diseased value, as (batch, points, values)."""
        below = self.placed.below
        return (below if (slope == 1).all() else below * slope[:, None]) - self.placed.before


def _is_best(index: Array, is_candidate: Array | None = None) -> Array:
    """Mark the candidates at which a (batch, points, values) index is greatest, up to rounding."""
    index = index if is_candidate is None else np.where(is_candidate, index, -np.inf)
    # Along a short axis, `argmax` is several times as fast as `max`.
    greatest = np.take_along_axis(index, index.argmax(axis=2, keepdims=True), axis=2)
    return index >= greatest - PROBABILITY_SLACK


class Stepped(_Summed):
    """This is the ROC curve of empirical errors, or of a marker with only its recorded values."""

    def peak(self, slope: Array) -> Array:
        """Return the lowest diseased value that maximises slope × F₀ − F₁, as (batch, points)."""
        # The sensitivity drops only at diseased values, so the maximum is at one of them.
        index = self._index(slope)
        first_best = np.argmax(_is_best(index, self.placed.is_taken), axis=2)
        return self.diseased.values_at(first_best[..., None])[..., 0]


class Smoothed(_Summed):
    """This is the ROC curve of errors that are tabulated on a grid.

    The diseased values are the middles of its cells. Where the diseased are far more spread out
    than the nondiseased, or only a narrow range of specificities counts, one such cell covers too
    much of the curve. The values of both groups then serve together.
    """

    def area(self, least_specificity: float) -> Array:
        """Return the (batch, points) area under the curve where it has at least this specificity.

        It is a sum over the diseased cells or, where those are too coarse, over both groups' cells.
        """
        area = super().area(least_specificity)
        is_coarse = (
            self._is_coarse(least_specificity) if least_specificity else self._is_coarse_anywhere
        )
        if not is_coarse.any():
            return area
        return np.where(is_coarse, self._polygon.area(least_specificity), area)

    def peak(self, slope: Array) -> Array:
        """Return the (batch, points) thresholds that maximise slope × F₀ − F₁.

        The search is among the diseased cells or, where those are too coarse, both groups' cells.
        """
        below0, below1 = self.placed.below, self.placed.before
        peak = self._refined(self._index(slope), below0, below1, self.diseased.values_at, slope)
        is_coarse = self._is_coarse_anywhere
        if not is_coarse.any():
            return peak
        polygon = self._polygon
        index = slope[:, None] * polygon.below0 - polygon.below1
        values_at = partial(np.take_along_axis, polygon.values, axis=2)
        finer_peak = self._refined(index, polygon.below0, polygon.below1, values_at, slope)
        return np.where(is_coarse, finer_peak, peak)

    @cached_property
    def _is_coarse_anywhere(self) -> Array:
        """Mark the curves that are too coarse at any specificity. Each peak asks this."""
        return self._is_coarse(0)

    def _is_coarse(self, least_specificity: float) -> Array:
        """Mark the (batch, points) curves on which the diseased cells are too coarse for a sum.

        They are if, from one diseased value to the next, the specificity crosses much of the range
        above `least_specificity`, and the sensitivity also moves enough to matter.
        """
        breadth = 1 - least_specificity
        specificity_spans = self.placed.below[..., 1:] - self.placed.through[..., :-1]
        is_wide = specificity_spans > _WIDEST_CELL * breadth
        if not is_wide.any():
            return np.zeros(specificity_spans.shape[:2], dtype=bool)
        is_wide &= self.placed.below[..., 1:] > least_specificity
        area_errors = specificity_spans * np.diff(self.placed.before, axis=2) / breadth
        return (is_wide & (area_errors > _NEGLIGIBLE_AREA)).any(axis=2)

    @cached_property
    def _polygon(self) -> "Polygon":
        """Return the curve through the values of both groups together."""
        values = np.concatenate([self.nondiseased.values(), self.diseased.values()], axis=2)
        return Polygon(self.nondiseased, self.diseased, np.sort(values, axis=2))

    def _refined(
        self,
        index: Array,
        below0: Array,
        below1: Array,
        values_at: Callable[[Array], Array],
        slope: Array,
    ) -> Array:
        """Return the (batch, points) peak of slope × F₀ − F₁, from its heights at some thresholds.

        The thresholds ascend, and `values_at` gives them by their places. At them F₀ is `below0`,
        F₁ is `below1` and slope × F₀ − F₁ is `index`, all (batch, points, thresholds). The peak is
        where the densities cross, between the two neighbours of the best threshold.
        """
        is_too_far = (below0 < _LEAST_RATE) | (below1 > 1 - _LEAST_RATE)
        is_too_far &= ~is_too_far.all(axis=2, keepdims=True)  # something must be left to choose
        is_best = _is_best(index, ~is_too_far)
        last_place = index.shape[2] - 1
        first_best = is_best.argmax(axis=2)
        last_best = last_place - is_best[..., ::-1].argmax(axis=2)
        # The first value may be a detection limit, at which there is no density.
        places = [np.maximum(first_best - 1, 1), first_best, last_best, last_best + 1]
        values = values_at(np.stack(places, axis=2).clip(max=last_place))
        start, first_value, last_value, end = np.moveaxis(values, 2, 0)

        # Between groups that lie wholly apart, every threshold is as good: take the middle.
        is_plateau = (last_best > first_best + 1) & (last_value > first_value)
        way = np.where(is_plateau, 0.5, self._share_rising(start, end, slope))
        return start + (end - start) * way

    def _share_rising(self, start: Array, end: Array, slope: Array) -> Array:
        """Return the share of the way from `start` to `end` on which slope × F₀ − F₁ rises.

        It rises as long as slope × f₀ exceeds f₁, where f are the densities. That excess is taken
        as linear over each of a few steps. With one peak between the (batch, points) ends, the
        result is the share of the way to that peak.
        """
        points = start[..., None] + (end - start)[..., None] * np.linspace(0, 1, _REFINING_POINTS)
        excess = slope[:, None] * self.nondiseased.density(points) - self.diseased.density(points)
        positive_part = np.maximum(excess, 0)
        size = np.abs(excess)
        # A line from a to b is positive on the share (a₊ + b₊) / (|a| + |b|) of its step.
        step_totals = size[..., 1:] + size[..., :-1] + TINY
        return ((positive_part[..., 1:] + positive_part[..., :-1]) / step_totals).mean(axis=2)


class Polygon:
    """This ROC curve joins its points at ascending (batch, points, values) thresholds by lines.

    `below` and `through` are a group's shares under each threshold, and at or under it. The suffix
    0 is for the nondiseased, and 1 for the diseased.
    """

    def __init__(self, nondiseased: Conditional, diseased: Conditional, values: Array) -> None:
        self.values = values
        self.below0, self.through0 = nondiseased.around(values)
        self.below1, self.through1 = diseased.around(values)

    def area(self, least_specificity: float) -> Array:
        """Return the (batch, points) area under the curve where it has at least this specificity.

        It is the trapezoid rule for ∫ (1 − F₁) dF₀, over each tie and from each value to the next.
        A side that straddles `least_specificity` counts only from there on.
        """
        specificity = _corners(self.below0, self.through0)
        sensitivity = 1 - _corners(self.below1, self.through1)
        widths, rises = np.diff(specificity), np.diff(sensitivity)
        widths_in_range = np.diff(np.maximum(specificity, least_specificity))
        share_in_range = np.divide(
            widths_in_range, widths, out=np.zeros_like(widths), where=widths > 0
        )
        return (widths_in_range * (sensitivity[..., 1:] - rises * share_in_range / 2)).sum(axis=2)


def _corners(below: Array, through: Array) -> Array:
    """Return a group's distribution function at each corner of the ROC polygon.

    That is 0, then the shares `below` and `through` each threshold in turn, then 1. The arguments
    are (batch, points, values), and the result is (batch, points, 2 × values + 2).
    """
    interleaved = np.stack([below, through], axis=3).reshape(*below.shape[:2], -1)
    return np.pad(interleaved, ((0, 0), (0, 0), (1, 1)), constant_values=((0, 0), (0, 0), (0, 1)))
