"""These rules turn an estimate and its resamples into a confidence interval.

Resamples lie along the first axis of an array, whose other axes are the estimate's. Φ is the
standard normal distribution function, and the *probit* of a share p is Φ⁻¹(p).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit
from statsmodels.stats.proportion import proportion_confint

from rocreg._support.normal import LARGEST_SCORE, UNDERFLOWING_SCORE
from rocreg._support.types import Array

Bounds = tuple[Array, Array]  # the lower and the upper ends of intervals

# With this share of the resamples at 0 or 1, their spread says too little.
_SATURATED = 0.1
# A band reaches far into the tails, where the noise in the standard deviations counts for more.
# Its degrees of freedom are discounted by the efficiency of the MAD.
_BAND_EFFICIENCY = 0.37
# A share of 0 or 1 is moved inward by this many rows: less than any row that a resample can hold.
_MARGIN_ROWS = 0.25
# From this many rows, a rate's interval in probits covers 95% in real populations, and Wilson's
# 94%. With 25 rows they cover 97% and 93%.
_SMALL_GROUP = 50
# Near 0 or 1, one stray resample can hold most of a rate's variance. So the outermost resamples are
# winsorised: this share of those that a percentile interval would leave out.
_STRAY_SHARE = 0.2
# So many points around an ellipse find its extremes to one part in 5,000.
_ELLIPSE_POINTS = 180
# A guard against rounding: shares that are equal on paper differ by less than this.
_ROUNDING_NOISE = 1e-12
# A guard against division by zero, where all the resamples are equal.
_LEAST_DEVIATION = 1e-100


class Share(NamedTuple):
    """A share lies from 0 to 1. Near its ends it is as informative as a proportion of `size`."""

    size: float
    # The mean has so many coefficients. At one point, a regression is as informative as its rows
    # over this number.
    n_coefficients: float = 1

    @classmethod
    def of_pairs(cls, n0: float, n1: float) -> "Share":
        """Describe the AUC of two groups of n0 and n1 rows as a proportion of a certain size.

        As the AUC A nears 1, Hanley and McNeil's variance tends to A (1 − A) / size, with
        size = 4 n0 n1 / (n0 + n1 + 2). That is for the symmetric form of their formula, whose
        numerator has the groups' mean size in place of each one's.
        """
        return cls(4 * n0 * n1 / (n0 + n1 + 2))

    @property
    def margin(self) -> float:
        """Return how far a share of 0 or 1 is moved inward, so that its probit is finite."""
        return _MARGIN_ROWS / self.size

    def probit(self, values: Array) -> Array:
        """Return Φ⁻¹ of shares, each first kept a fraction of a row away from 0 and from 1."""
        return ndtri(np.clip(values, self.margin, 1 - self.margin))


class Rate(NamedTuple):
    """This marks a sensitivity or a specificity of the default model, in a group of `size` rows."""

    size: float
    n_coefficients: float  # the degrees of freedom of the group's mean
    n_clusters: float = np.inf
    df: float = np.inf  # of the variance from any clusters, or from an estimated threshold
    # Whether much of the error is that of a threshold, which rests on few rows of the other group.
    has_uncertain_threshold: bool = False


class Youden(NamedTuple):
    """This marks a Youden index J. (1 + J) / 2 is a share, and as a maximum it is biased upward."""

    share: Share
    is_biased: bool = True  # the maximum of smoothed rates hardly is


class Quantile:
    """This marks a threshold or centile whose resamples are smooth enough to trust their skew."""


# The kind of a quantity decides the scale of its interval. None means that it is unbounded.
Quantity = Share | Rate | Youden | Quantile | None


@dataclass(frozen=True)
class Percentile:
    """The paper's interval runs from the α/2 to the 1 − α/2 quantile of the resamples.

    α is 1 − `level`. Unlike the paper, we stretch the interval to the estimate where the resamples
    lie to one side of it.

    References
    ----------
    Inácio, Lourenço, de Carvalho, Parker and Gnanapragasam, "Robust and flexible inference for the
    covariate-specific ROC curve", section 2.5.
    """

    level: float

    def bounds(self, estimate: Array, resamples: Array, kind: Quantity = None) -> Bounds:
        """Return the percentile interval of the resamples, whatever the `kind` of quantity."""
        tail = (1 - self.level) / 2
        is_finite = np.isfinite(resamples).all(axis=0)
        lower, upper = np.quantile(np.where(is_finite, resamples, 0), [tail, 1 - tail], axis=0)
        if is_finite.all():
            return holding((lower, upper), estimate)
        # A ratio of 0/0 may be anything, so it widens both ends. Infinity cannot be interpolated.
        is_undefined = np.isnan(resamples)
        at_least = np.where(is_undefined, 0, resamples)
        at_most = np.where(is_undefined, np.inf, resamples)
        lower = np.where(is_finite, lower, np.quantile(at_least, tail, axis=0, method="lower"))
        upper = np.where(is_finite, upper, np.quantile(at_most, 1 - tail, axis=0, method="higher"))
        return holding((lower, upper), estimate)


@dataclass(frozen=True)
class Calibrated:
    """This interval is the estimate ± t bootstrap standard deviations, for shares in probits.

    t is the quantile of Student's distribution with `df` degrees of freedom for the `level`. The
    standard deviations count `widening` times, for error that the resamples cannot show.
    """

    level: float
    df: float
    widening: float = 1.0

    @property
    def critical(self) -> float:
        """Return how many standard deviations a two-sided interval at this level needs."""
        upper_level = (1 + self.level) / 2
        quantile = ndtri(upper_level) if np.isinf(self.df) else stdtrit(self.df, upper_level)
        return self.widening * float(quantile)

    def bounds(self, estimate: Array, resamples: Array, kind: Quantity = None) -> Bounds:
        """Return the interval that suits the `kind` of quantity, by default estimate ± t × SD."""
        if kind is None:
            half_width = self.critical * resamples.std(axis=0, ddof=1)
            return estimate - half_width, estimate + half_width
        if isinstance(kind, Quantile):
            return _quantile_bounds(estimate, resamples, self.critical)
        if isinstance(kind, Rate):
            return _rate_bounds(estimate, resamples, kind, self)
        if isinstance(kind, Share):
            return _share_bounds(estimate, resamples, kind, self.critical)
        return _youden_bounds(estimate, resamples, kind, self.critical)

    def band(self, estimate: Array, resamples: Array, kind: Share) -> Bounds:
        """Return bounds that hold at all the points of a curve of shares at once: the sup-t band.

        The `resamples` are (resamples, points). The critical value c is the `level` quantile of
        their largest standardised deviations over the points, in probits. We depart from the usual
        band by taking the quantile of Student's t at Φ(c), since the standard deviations are
        estimates. The band is never narrower than the pointwise intervals.

        References
        ----------
        The sup-t band, as described in the help page of `deli::confidence_bands` in R. That draws
        c from a multivariate normal distribution, and we from the resamples.
        """
        normal_critical = np.quantile(largest_deviation(kind.probit(resamples)), self.level)
        df = max(_BAND_EFFICIENCY * self.df, 1)
        critical = self.widening * float(stdtrit(df, ndtr(min(normal_critical, LARGEST_SCORE))))
        return _share_bounds(estimate, resamples, kind, max(critical, self.critical))

    def difference(self, shares_a: Array, shares_b: Array, kind: Share) -> tuple[Bounds, Array]:
        """Return the interval of the difference a − b of two paired shares, and its p-value.

        Each share is a (1 + resamples, points) array: its estimate, and then its resamples.

        Near 1 a share's spread shrinks with its distance from 1, so a plain difference and its
        standard deviation are large together and a test seldom rejects. So the test is of the gap
        g between the probits. With m their midpoint, a − b = Φ(m + g/2) − Φ(m − g/2). The bounds
        are its extremes over the confidence ellipse of (g, m), so they agree with the test.
        """
        probits_a, probits_b = kind.probit(shares_a), kind.probit(shares_b)
        gaps = probits_a - probits_b
        midpoints = (probits_a + probits_b) / 2
        edge_gaps, edge_midpoints = _confidence_ellipse(gaps, midpoints, self.critical)
        on_edge = ndtr(edge_midpoints + edge_gaps / 2) - ndtr(edge_midpoints - edge_gaps / 2)
        differences = np.vstack([on_edge, shares_a[0] - shares_b[0]])  # the estimate is held too
        bounds = differences.min(axis=0), differences.max(axis=0)
        return bounds, self.pvalue(gaps[0], gaps[1:])

    def pvalue(self, estimate: Array, resamples: Array) -> Array:
        """Return the two-sided p-value for a true value of 0, from t = estimate / bootstrap SD.

        It is below 1 − `level` just where the interval estimate ± t × SD excludes 0.
        """
        return 2 * stdtr(self.df, -np.abs(in_deviations(estimate, resamples)) / self.widening)


def _quantile_bounds(estimate: Array, resamples: Array, critical: float) -> Bounds:
    """Return the interval of a threshold or a centile, which follows the skew of its resamples.

    It reaches as far from the estimate as the resamples' quantiles at Φ(±critical) lie from their
    median. That is the interval of a rate, read the other way: it is longer where rows are sparse.
    """
    levels = ndtr(np.array([-1, 0, 1]) * critical)
    lower, median, upper = np.quantile(resamples, levels, axis=0, method="weibull")
    return estimate + lower - median, estimate + upper - median


def _share_bounds(
    estimate: Array, resamples: Array, kind: Share, critical: float, bias: Array | float = 0
) -> Bounds:
    """Return the interval of a share p, from Φ(z − bias − critical × s) to Φ(z + critical × s).

    z is the probit of p, and s the standard deviation of the resamples' probits. The upward `bias`
    of z is itself a noisy estimate, so it widens the interval rather than moving it.

    Where many resamples are at 0 or 1, s is too small, and the interval takes in Wilson's too.
    """
    wilson_bounds = wilson(estimate, kind.size / kind.n_coefficients, critical)
    lower, upper = np.where(_is_saturated(resamples, kind), wilson_bounds, estimate)
    return hull(_probit_bounds(estimate, resamples, kind, critical, bias), (lower, upper))


def _probit_bounds(
    estimate: Array, resamples: Array, kind: Share, critical: float, bias: Array | float = 0
) -> Bounds:
    """Return Φ(z − bias − critical × s) and Φ(z + critical × s), for a probit z with the SD s."""
    probit = kind.probit(estimate)
    half_width = critical * kind.probit(resamples).std(axis=0, ddof=1)
    return ndtr(probit - bias - half_width), ndtr(probit + half_width)


def _is_saturated(resamples: Array, kind: Share) -> Array:
    """Mark the shares that are 0 or 1, to within a fraction of a row, in many resamples."""
    is_at_end = np.abs(resamples - 0.5) >= 0.5 - kind.margin
    return is_at_end.mean(axis=0) >= _SATURATED


def _rate_bounds(estimate: Array, resamples: Array, kind: Rate, rule: Calibrated) -> Bounds:
    """Return the interval of a rate of the default model, in a group of n rows and k coefficients.

    In a large group, or where the threshold's error matters, it is that of any share, in probits.
    In a small group the resamples' probits have long tails, which would make that far too wide.
    There it is Wilson's interval for the resamples' variance. That takes no t for the group's own
    spread: a rate is measured in those spreads, so its variance does not rest on their estimate.

    Beyond the group's last row, the resamples show only the tail that the model assumes. So where
    many are at 0 or 1, the interval also takes in Wilson's for the rows themselves, around the
    resamples' median. A fit hugs its rows, so they count as n (1 − k / n)², as in HC3. Nothing
    there shows how alike a cluster's rows are, so they count as one.
    """
    share = Share(kind.size)
    residual_df = max(kind.size - kind.n_coefficients, 1)
    critical = replace(rule, df=min(kind.df, residual_df)).critical
    score_critical = replace(rule, df=kind.df).critical
    if kind.size < _SMALL_GROUP and not kind.has_uncertain_threshold:
        bounds = _score_bounds(estimate, resamples, share, score_critical)
    else:
        bounds = _probit_bounds(estimate, resamples, share, critical)

    near_end = np.array([estimate, estimate], dtype=float)
    if (is_saturated := _is_saturated(resamples, share)).any():
        saturated = resamples[:, is_saturated]
        n_counted = min(residual_df**2 / kind.size, kind.n_clusters)
        near_end[:, is_saturated] = hull(
            _score_bounds(estimate[is_saturated], saturated, share, score_critical),
            wilson(np.median(saturated, axis=0), n_counted, critical),
        )
    return hull(bounds, (near_end[0], near_end[1]))


def _score_bounds(estimate: Array, resamples: Array, kind: Share, critical: float) -> Bounds:
    """Return Wilson's interval of a share, for as many rows as would give the resamples' variance.

    With p the resamples' mean and v their variance, that is p (1 − p) / v rows.

    References
    ----------
    Korn and Graubard (1998), Survey Methodology, as described in the help page of
    `survey::svyciprop`. They put the effective size into the exact binomial interval, and we into
    Wilson's.
    """
    tail = _STRAY_SHARE * ndtr(-critical)
    winsorised = resamples.clip(*np.quantile(resamples, [tail, 1 - tail], axis=0))
    mean = winsorised.mean(axis=0).clip(kind.margin, 1 - kind.margin)
    variance = winsorised.var(axis=0, ddof=1) + _ROUNDING_NOISE**2
    return wilson(estimate, mean * (1 - mean) / variance, critical)


def _youden_bounds(estimate: Array, resamples: Array, kind: Youden, critical: float) -> Bounds:
    """Return the interval of a Youden index J, from that of the share (1 + J) / 2.

    J is a maximum over thresholds, and so is biased upward. The lower end allows for that bias,
    which is estimated by how far the resamples' mean probit lies above the estimate's.
    """
    share = (1 + estimate) / 2
    resampled_shares = (1 + resamples) / 2
    bias: Array | float = 0
    if kind.is_biased:
        excess = kind.share.probit(resampled_shares).mean(axis=0) - kind.share.probit(share)
        bias = np.maximum(excess, 0)
    lower, upper = _share_bounds(share, resampled_shares, kind.share, critical, bias)
    return np.clip(2 * lower - 1, 0, estimate), np.maximum(2 * upper - 1, estimate)


def _confidence_ellipse(x: Array, y: Array, radius: float) -> tuple[Array, Array]:
    """Return the (angles, points) coordinates of the edge of a confidence ellipse for x and y.

    Both are (1 + resamples, points): an estimate, and then its resamples. The edge is

        estimates + radius × L (cos θ, sin θ)',

    where L is the Cholesky factor of the resamples' covariance. L is written out, since that
    covariance may be singular.
    """
    x_resamples, y_resamples = x[1:], y[1:]
    x_deviation = x_resamples.std(axis=0, ddof=1)
    # The standard deviation of y has a part that goes along with x, and an independent part.
    x_scores = in_deviations(x_resamples - x_resamples.mean(axis=0), x_resamples)
    y_along_x = (x_scores * y_resamples).sum(axis=0) / (len(x_scores) - 1)
    y_across_x = np.sqrt(np.maximum(y_resamples.var(axis=0, ddof=1) - y_along_x**2, 0))
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)[:, None]
    along, across = radius * np.cos(angles), radius * np.sin(angles)
    return x[0] + along * x_deviation, y[0] + along * y_along_x + across * y_across_x


def in_deviations(values: Array, resamples: Array) -> Array:
    """Divide values by the resamples' standard deviation. Mere rounding noise gives 0."""
    without_noise = np.where(np.abs(values) < _ROUNDING_NOISE, 0, values)
    return without_noise / (resamples.std(axis=0, ddof=1) + _LEAST_DEVIATION)


def largest_deviation(resamples: Array) -> Array:
    """Return max |value − mean| / SD over the points, for each of (resamples, points) curves."""
    return np.abs(in_deviations(resamples - resamples.mean(axis=0), resamples)).max(axis=1)


def wilson(share: Array, size: Array | float, critical: float) -> Bounds:
    """Return Wilson's score interval for a proportion `share` of `size` rows.

    Its ends are the two p with (share − p)² = critical² × p (1 − p) / size. Wilson's critical
    value is a normal quantile, but ours may be one of Student's t, and `size` need not be whole.

    References
    ----------
    Wilson's score interval, as described in the help page of `survey::svyciprop`.
    """
    alpha = 2 * ndtr(-min(critical, UNDERFLOWING_SCORE))  # statsmodels takes a level instead
    lower, upper = proportion_confint(share * size, size, alpha, method="wilson")
    return np.clip(lower, 0, share), np.clip(upper, share, 1)


def hull(bounds: Bounds, other_bounds: Bounds) -> Bounds:
    """Return the shortest intervals that contain both of two given intervals."""
    return np.minimum(bounds[0], other_bounds[0]), np.maximum(bounds[1], other_bounds[1])


def holding(bounds: Bounds, estimate: Array) -> Bounds:
    """Stretch intervals until they contain their estimates. An estimate of NaN changes nothing."""
    return np.fmin(bounds[0], estimate), np.fmax(bounds[1], estimate)


def rising(bounds: Bounds, along: Array) -> Bounds:
    """Widen the band of a curve that never falls, so that neither edge of the band ever falls.

    The last axis of the bounds belongs to the (points,) positions `along`, in any order. Each lower
    end becomes the least of those from there on, and each upper end the greatest up to there.
    """
    ascending = np.argsort(along, kind="stable")
    descending = ascending[::-1]
    lower, upper = np.empty_like(bounds[0]), np.empty_like(bounds[1])
    lower[..., descending] = np.minimum.accumulate(bounds[0][..., descending], axis=-1)
    upper[..., ascending] = np.maximum.accumulate(bounds[1][..., ascending], axis=-1)
    return lower, upper
