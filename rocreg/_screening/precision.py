"""The adjusted AUC of a batch of markers, and its standard error from each row's influence.

Let e_i be the nondiseased rows' standardised residuals, and r_j the diseased rows' values on that
same scale. With p_i and p_j the rows' shares of their group's weight ω*, and ties counted one half,

    AUC = Σ_j p_j F₀(r_j),    F₀(r) = Σ_i p_i 1(e_i < r),    S₁(e) = Σ_j p_j 1(r_j > e).

The variance is the sum of the rows' squared influences, and a row's influence has three parts:

1. DeLong's: p_i (S₁(e_i) − AUC), or p_j (F₀(r_j) − AUC).
2. Through its group's scale, which decides how far the outliers are down-weighted.
3. Through its group's regression. That moves the outliers' weights too, and in the nondiseased
   group it moves every e_i and r_j.

A row that draws the regression towards itself hides part of its own error. That part is added at
its expected size, and so is the squared bias of any smoothing.

Arrays are (markers, rows), or (markers, 1) for one number a marker.
"""

from typing import NamedTuple

import numpy as np

from rocreg._distributions.basic_errors import Empirical
from rocreg._regression.averages import average, median
from rocreg._regression.estimator import Points
from rocreg._regression.linear import Linear
from rocreg._regression.working import Influence
from rocreg._support.normal import QUARTILES_APART
from rocreg._support.types import Array

_STEP = 0.5  # scales: the weights jump at the cutoff, so their slope is taken over this much
_TIED = 1e-10  # scales: values this close are equal, but for rounding
_LEAST_SPREAD = 1e-6  # scales, for the window of a density


class Fits(NamedTuple):
    """One group's fits of many markers. `counts` is 0 where a marker is missing, and else 1."""

    estimator: Linear
    state: Array
    y: Array
    counts: Array

    @property
    def nobs(self) -> Array:
        return self.counts.sum(axis=1, keepdims=True)

    @property
    def scale(self) -> Array:
        return self.estimator.unpack(self.state).scale

    def residuals(self) -> tuple[Array, Array]:
        """Standardised, and their weights ω*."""
        location, scale = self.estimator.predict(self.state)
        residuals = (self.y - location) / scale
        return residuals, self.counts * self.estimator.weights(residuals)


class Adjusted(NamedTuple):
    """Each has one value a marker."""

    auc: Array
    error: Array  # the standard error
    df: Array  # of its t distribution
    n_downweighted: Array


class _Values(NamedTuple):
    """One group's rows on the scale of the nondiseased errors: the e_i, or the r_j."""

    values: Array
    weights: Array
    distribution: Empirical
    nobs: Array

    @property
    def total(self) -> Array:
        return self.weights.sum(axis=1, keepdims=True)


def _on_one_scale(nondiseased: Fits, diseased: Fits, points: Points) -> tuple[_Values, _Values]:
    """`points` is the nondiseased design at the diseased rows."""
    (e, weights0), (_, weights1) = nondiseased.residuals(), diseased.residuals()
    location, scale = nondiseased.estimator.predict(nondiseased.state, points)
    r = (diseased.y - location) / scale
    return (
        _Values(e, weights0, Empirical.of(e, weights0), nondiseased.nobs),
        _Values(r, weights1, Empirical.of(r, weights1), diseased.nobs),
    )


def _share_below(distribution: Empirical, values: Array) -> Array:
    """A tie counts one half."""
    below, through = distribution.cdf_around(values[:, None], np.full((len(values), 1, 1), _TIED))
    return (below + through)[:, 0] / 2


def _density(distribution: Empirical, at: Array, nobs: Array) -> Array:
    """The share within a window of ± SD × n^(−1/5), over that window's width."""
    quartiles = distribution.quantile(np.array([[[0.25, 0.75]]]))[:, 0]
    reach = np.maximum(np.diff(quartiles) / QUARTILES_APART, _LEAST_SPREAD) * nobs**-0.2
    within = _share_below(distribution, at + reach) - _share_below(distribution, at - reach)
    return within / (2 * reach)


def area(nondiseased: Fits, diseased: Fits, points: Points) -> Array:
    """The AUC alone."""
    e, r = _on_one_scale(nondiseased, diseased, points)
    return np.average(_share_below(e.distribution, r.values), axis=1, weights=r.weights)


def adjusted(nondiseased: Fits, diseased: Fits, points: Points) -> Adjusted:
    e, r = _on_one_scale(nondiseased, diseased, points)
    f0, s1 = _share_below(e.distribution, r.values), 1 - _share_below(r.distribution, e.values)
    auc = np.average(f0, axis=1, weights=r.weights, keepdims=True)

    at_own_rows, at_diseased_rows = _slopes_in_the_mean(nondiseased, e, r, points)
    of_nondiseased = _influence(
        nondiseased, (s1 - auc) / e.total, at_own_rows, points, at_diseased_rows
    )
    # The diseased group's regression places nobody. It matters through the weights alone.
    nowhere, no_slopes = Points(np.empty((0, len(diseased.estimator.names))), None), f0[:, :0]
    of_diseased = _influence(diseased, (f0 - auc) / r.total, np.zeros(f0.shape), nowhere, no_slopes)

    variances = (
        (of_nondiseased.effects**2).sum(axis=1) + of_nondiseased.hidden,
        (of_diseased.effects**2).sum(axis=1),
    )
    dfs = nondiseased.nobs[:, 0] - nondiseased.estimator.n_parameters, diseased.nobs[:, 0] - 1
    df = degrees_of_freedom(variances, dfs, of_nondiseased.expected)
    is_downweighted = np.hstack([e.weights < nondiseased.counts, r.weights < diseased.counts])
    return Adjusted(auc[:, 0], np.sqrt(np.add(*variances)), df, is_downweighted.sum(axis=1))


def degrees_of_freedom(
    variances: tuple[Array, Array], dfs: tuple[Array, Array], through_regression: Array
) -> Array:
    """Satterthwaite's, for the two groups' parts V₀ and V₁ of the variance V:

        1 / df = (V₀² / df₀ + V₁² / df₁ + Σ_i v_i²) / V².

    v_i is what row i is expected to add `through_regression`, on one degree of freedom. It counts
    where a few rows carry the regression, as in a rare level of a factor.
    """
    squared = np.add(*variances) ** 2
    of_groups = squared / (variances[0] ** 2 / dfs[0] + variances[1] ** 2 / dfs[1] + 1e-300)
    of_rows = (through_regression**2).sum(axis=1) / (squared + 1e-300)
    return np.maximum(1 / (1 / np.maximum(of_groups, np.minimum(*dfs)) + of_rows), 1)


def _slopes_in_the_mean(
    nondiseased: Fits, e: _Values, r: _Values, points: Points
) -> tuple[Array, Array]:
    """The AUC's derivative in the nondiseased mean, at each nondiseased and each diseased row.

    Raising it at a diseased row lowers the AUC by p_j f₀(r_j) / σ. Raising it at a nondiseased row
    raises the AUC by p_i f₁(e_i) / σ. Raising it everywhere changes nothing, so the two cancel.
    """
    f0 = _density(e.distribution, r.values, e.nobs)
    # Where the regression rests on a row or two, r_j may be far off, and so may the density there.
    # The mean density stands in, as far as the fitted mean's variance reaches that of one row.
    basis, free = nondiseased.estimator.basis, slice(nondiseased.estimator.basis.n_free)
    z = basis.combine(np.eye(basis.size)[free], points.mean)
    doubt = (np.linalg.inv(basis.gram(nondiseased.counts)[:, free, free]) @ z * z).sum(axis=1)
    f0 += doubt.clip(max=1) * (average(f0, r.weights) - f0)
    falls = r.weights / r.total * f0 / nondiseased.scale

    rises = e.weights * (_density(r.distribution, e.values, r.nobs) + 1e-12)
    rises *= falls.sum(axis=1, keepdims=True) / rises.sum(axis=1, keepdims=True)
    return rises, -falls


def _influence(
    fits: Fits, per_weight: Array, at_own_rows: Array, points: Points, at_points: Array
) -> Influence:
    """Of each of one group's rows on the AUC.

    `per_weight` is the AUC's derivative in each row's weight. `at_own_rows` and `at_points` are its
    derivatives in the group's mean, with the weights held.
    """
    (u, weights), counts, n = fits.residuals(), fits.counts, fits.nobs
    direct = per_weight * weights * np.sqrt(n / (n - 1))
    if (fits.estimator.weights(np.abs(u) + _STEP) < 1).any():  # or else there is nothing to add
        through_scale, through_weights = _through_the_weights(fits, u, per_weight)
        direct, at_own_rows = direct + through_scale, at_own_rows + through_weights
    through_mean = fits.estimator.equations.influence(
        fits.estimator.unpack(fits.state), fits.y, counts, points, (at_own_rows, at_points)
    )
    return through_mean._replace(effects=direct + through_mean.effects)


def _through_the_weights(fits: Fits, u: Array, per_weight: Array) -> tuple[Array, Array]:
    """Each row's influence through the scale, and the AUC's derivative in the mean at each row.

    Both work by moving ω*(u). The scale is taken to follow m, the median of |u|, on which a row has
    the influence sign(|u| − m) / (2 n (f(m) + f(−m))).
    """
    counts, n, weight = fits.counts, fits.nobs, fits.estimator.weights
    per_fall_in_u = counts * per_weight * (weight(u - _STEP) - weight(u + _STEP)) / (2 * _STEP)
    per_log_scale = (per_fall_in_u * u).sum(axis=1, keepdims=True)

    m = median(np.abs(u), None if counts.all() else counts)
    f_below, f_above = np.hsplit(_density(Empirical.of(u, counts), m * [-1, 1], n), 2)
    per_share_beyond_m = per_log_scale / (m * (f_below + f_above) + 1e-9)
    through_scale = per_share_beyond_m * counts * np.sign(np.abs(u) - m) / (2 * n)
    # If u is skewed, a higher mean also moves more rows inside m than outside, or fewer.
    through_m = per_share_beyond_m * (f_below - f_above) * counts / n
    return through_scale, (per_fall_in_u + through_m) / fits.scale
