"""From an estimate and its resamples (along the first axis) to an interval."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit
from statsmodels.stats.proportion import proportion_confint

from rocreg._support.normal import LARGEST_SCORE, UNDERFLOWING_SCORE
from rocreg._support.types import Array

Bounds = tuple[Array, Array]

_SATURATED = 0.1  # with this share of resamples at 0 or 1, their spread says too little
# A band reaches far into the tails, where the noise in the standard deviations counts for more.
# Its degrees of freedom are discounted by the efficiency of the MAD.
_BAND_EFFICIENCY = 0.37
_MARGIN_ROWS = 0.25  # less than any row that a resample can hold
_ELLIPSE_POINTS = 180  # they find its extremes to one part in 5,000
_ROUNDING_NOISE = 1e-12  # of a difference between shares that are equal on paper


class Share(NamedTuple):
    """A quantity between 0 and 1, as informative near its ends as a proportion of `size`."""

    size: float
    # Of the mean. At one point, a regression is as informative as its rows over this number.
    n_coefficients: float = 1

    @classmethod
    def of_pairs(cls, n0: float, n1: float) -> "Share":
        """For an AUC: the size that Hanley and McNeil's variance implies as it nears 1."""
        return cls(4 * n0 * n1 / (n0 + n1 + 2))

    @property
    def margin(self) -> float:
        """A share of 0 or 1 counts as this far from it, so that its probit is finite."""
        return _MARGIN_ROWS / self.size

    def probit(self, values: Array) -> Array:
        return ndtri(np.clip(values, self.margin, 1 - self.margin))


class Youden(NamedTuple):
    """The Youden index J: (1 + J) / 2 is a share, and as a maximum it is biased upward."""

    share: Share
    is_biased: bool = True  # the maximum of smoothed rates hardly is


class Quantile:
    """A threshold or a centile whose resamples are smooth enough for their skew to be trusted."""


Quantity = Share | Youden | Quantile | None  # None: unbounded


@dataclass(frozen=True)
class Percentile:
    """The paper's interval, stretched to the estimate where the resamples lie to one side of it."""

    level: float

    def bounds(self, estimate: Array, resamples: Array, kind: Quantity = None) -> Bounds:
        tail = (1 - self.level) / 2
        if np.isfinite(resamples).all():
            lower, upper = np.quantile(resamples, [tail, 1 - tail], axis=0)
            return holding((lower, upper), estimate)
        # A ratio of 0/0 may be anything, so it widens both ends. Infinity cannot be interpolated.
        undefined = np.isnan(resamples)
        lower = np.quantile(np.where(undefined, 0, resamples), tail, axis=0, method="lower")
        upper = np.quantile(
            np.where(undefined, np.inf, resamples), 1 - tail, axis=0, method="higher"
        )
        return holding((lower, upper), estimate)


@dataclass(frozen=True)
class Calibrated:
    """The estimate ± t bootstrap standard deviations, on the probit scale for shares."""

    level: float
    df: float

    @property
    def critical(self) -> float:
        return float(stdtrit(self.df, (1 + self.level) / 2))

    def bounds(self, estimate: Array, resamples: Array, kind: Quantity = None) -> Bounds:
        if kind is None:
            reach = self.critical * resamples.std(axis=0, ddof=1)
            return estimate - reach, estimate + reach
        if isinstance(kind, Quantile):
            # The interval of a rate, read the other way. It reaches further where rows are sparse.
            shares = ndtr(np.array([-1, 0, 1]) * self.critical)
            lower, middle, upper = np.quantile(resamples, shares, axis=0, method="weibull")
            return estimate + lower - middle, estimate + upper - middle
        if isinstance(kind, Share):
            return self._share(estimate, resamples, kind, self.critical)
        share, shares = (1 + estimate) / 2, (1 + resamples) / 2
        bias = kind.share.probit(shares).mean(axis=0) - kind.share.probit(share)
        lower, upper = self._share(
            share, shares, kind.share, self.critical, np.maximum(bias, 0) if kind.is_biased else 0
        )
        return np.clip(2 * lower - 1, 0, estimate), np.maximum(2 * upper - 1, estimate)

    def _share(
        self,
        estimate: Array,
        resamples: Array,
        kind: Share,
        critical: float,
        bias: Array | float = 0,
    ) -> Bounds:
        centre = kind.probit(estimate)
        reach = critical * kind.probit(resamples).std(axis=0, ddof=1)
        # The bias is itself a noisy estimate, so it widens the interval rather than moving it.
        lower, upper = ndtr(centre - bias - reach), ndtr(centre + reach)
        at_end = np.abs(resamples - 0.5) >= 0.5 - kind.margin
        saturated = at_end.mean(axis=0) >= _SATURATED
        least, most = np.where(
            saturated, wilson(estimate, kind.size / kind.n_coefficients, critical), estimate
        )
        return np.minimum(lower, least), np.maximum(upper, most)

    def band(self, estimate: Array, resamples: Array, kind: Share) -> Bounds:
        """Bounds that hold at all points at once: the sup-t band."""
        largest = np.quantile(largest_deviation(kind.probit(resamples)), self.level)
        df = max(_BAND_EFFICIENCY * self.df, 1)
        critical = max(float(stdtrit(df, ndtr(min(largest, LARGEST_SCORE)))), self.critical)
        return self._share(estimate, resamples, kind, critical)

    def difference(self, first: Array, second: Array, kind: Share) -> tuple[Bounds, Array]:
        """Bounds and a p-value for two shares, each given as its estimate and then its resamples.

        Near 1 a share's spread shrinks with its distance from 1, so a plain difference and its
        standard deviation are large together and a test seldom rejects. The bounds are the extremes
        of the difference over the probits' confidence ellipse, so they agree with the test.
        """
        a, b = kind.probit(first), kind.probit(second)
        gap, middle = a - b, (a + b) / 2
        deviation = gap[1:].std(axis=0, ddof=1)
        # The middle's deviation has a part that goes along with the gap, and a part across it.
        centred = in_deviations(gap[1:] - gap[1:].mean(axis=0), gap[1:])
        along = (centred * middle[1:]).sum(axis=0) / (len(centred) - 1)
        across = np.sqrt(np.maximum(middle[1:].var(axis=0, ddof=1) - along**2, 0))
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)[:, None]
        cosine, sine = self.critical * np.cos(angles), self.critical * np.sin(angles)
        gaps, middles = gap[0] + cosine * deviation, middle[0] + cosine * along + sine * across
        values = np.vstack(
            [ndtr(middles + gaps / 2) - ndtr(middles - gaps / 2), first[0] - second[0]]
        )
        return (values.min(axis=0), values.max(axis=0)), self.pvalue(gap[0], gap[1:])

    def pvalue(self, estimate: Array, resamples: Array) -> Array:
        """Two-sided, for a true value of 0. Below 1 - level just where `bounds` excludes 0."""
        return 2 * stdtr(self.df, -np.abs(in_deviations(estimate, resamples)))


def in_deviations(values: Array, resamples: Array) -> Array:
    """Values divided by the bootstrap standard deviation. Rounding noise gives 0."""
    return np.where(np.abs(values) < _ROUNDING_NOISE, 0, values) / (
        resamples.std(axis=0, ddof=1) + 1e-100
    )


def largest_deviation(resamples: Array) -> Array:
    """Each resample's greatest standardised distance from the mean, over the points."""
    return np.abs(in_deviations(resamples - resamples.mean(axis=0), resamples)).max(axis=1)


def wilson(share: Array, size: float, critical: float) -> Bounds:
    """Wilson's score interval for a proportion of `size` rows."""
    alpha = 2 * ndtr(-min(critical, UNDERFLOWING_SCORE))  # so that a quantile of t can be given
    lower, upper = proportion_confint(share * size, size, alpha, method="wilson")
    return np.clip(lower, 0, share), np.clip(upper, share, 1)


def hull(first: Bounds, second: Bounds) -> Bounds:
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])


def holding(bounds: Bounds, estimate: Array) -> Bounds:
    """Stretched as far as the estimate. One that is NaN changes nothing."""
    return np.fmin(bounds[0], estimate), np.fmax(bounds[1], estimate)


def rising(bounds: Bounds, along: Array) -> Bounds:
    """The band of a curve that never falls along the last axis, widened so that it never does."""
    order = np.argsort(along, kind="stable")
    lower, upper = np.empty_like(bounds[0]), np.empty_like(bounds[1])
    lower[..., order[::-1]] = np.minimum.accumulate(bounds[0][..., order[::-1]], axis=-1)
    upper[..., order] = np.maximum.accumulate(bounds[1][..., order], axis=-1)
    return lower, upper
