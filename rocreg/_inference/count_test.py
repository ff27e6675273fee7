"""This test asks whether a counted rate differs from the model's by more than chance.

In a part of a group, at one threshold, row i is negative with the fitted chance p_i. The count less
its expectation would have the variance Σ p_i (1 − p_i), had the model not been fitted to these
rows. With z_i = Φ⁻¹(p_i), row i's result has this covariance with Hermite's polynomial m of its
normal score:

    h_im = φ(z_i) He_{m−1}(z_i) / √m!.

Each column b that the fit follows by the share s, at order m, takes (2s − s²) (Σ b_i h_im)² from
that variance; `_models/hat.py` supplies b and s. The count is then judged as a binomial one with
what variance is left.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr, xlogy

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.clusters import by_group
from rocreg._distributions.conditional import Conditional
from rocreg._inference.parts import Part, parts_of, thresholds_of
from rocreg._models.base import Group
from rocreg._models.hat import N_ORDERS, Hat
from rocreg._regression.guards import NEGLIGIBLE, TINY
from rocreg._support.progress import tick
from rocreg._support.types import Array
from rocreg._support.weighted import row_chunks

# A count keeps at least this share of its variance, since what the fit takes is only approximate.
_LEAST_VARIANCE_LEFT = 0.1
# This sets speed: so many rows give the share that the fit takes to about 1%, or to a few percent
# with many levels.
_MOST_ROWS = 4000
# So that one stray row raises no alarm, this many rows are always expected on either side of a
# threshold. It is also the variance of a count with that expectation, and so the least variance.
_HALF_A_ROW = 0.5


class Comparisons(NamedTuple):
    """These are one part's counts against the model, at each of its thresholds."""

    group: Group
    part: Part
    thresholds: Array  # (thresholds,)
    is_negative: Array  # (rows, thresholds)
    expected: Array  # (thresholds,): the share that is negative, under the model
    pvalues: Array  # (thresholds,), not adjusted for each other


def comparisons(analysis: Analysis, clusters: Array | None) -> Iterator[Comparisons]:
    """Yield the tests of the counts in each part of each group that has enough rows for any.

    `clusters` has a value for each row of the cohort.
    """
    cohort = analysis.cohort
    recorded = analysis.recording.values
    for group, group_clusters in zip(analysis.groups, by_group(analysis, clusters), strict=True):
        sample = group.sample
        fitted = group.at_own_rows()
        hat = group.description.hat()
        for part in parts_of(cohort, sample):
            tick()
            # Outliers have no say in where the thresholds lie.
            usual_rows = part.rows[group.weights[part.rows] == 1]
            weights = None if sample.weights is None else sample.weights[usual_rows]
            thresholds = thresholds_of(sample.marker[usual_rows], weights, recorded)
            if len(thresholds):
                yield _compare_part(group, part, thresholds, fitted, hat, group_clusters)


def _compare_part(
    group: Group,
    part: Part,
    thresholds: Array,
    fitted: Conditional,
    hat: Hat,
    clusters: Array | None,
) -> Comparisons:
    """Test whether as many of a part's rows are negative at each threshold as the model expects.

    The root of the binomial deviance is referred to Student's t. `fitted` has a distribution for
    each row of the whole group, and any `clusters` a value.
    """
    rows, axis = part.rows, group.axis
    cuts = axis.cut_of(thresholds)[None, None]
    chances = np.empty((len(rows), len(thresholds)))  # of a negative result
    for chunk in row_chunks(len(rows)):
        chances[chunk] = fitted[:, rows[chunk]].below(cuts)[0]
    is_negative = axis.sign * group.sample.marker[rows, None] < axis.sign * thresholds
    sampling_weights = np.ones(len(rows)) if group.counts is None else group.counts[0, rows]

    followed, of_low_orders = _variance_by_order(hat, rows, chances)
    variance = _variance_left(group, hat, chances, of_low_orders, followed)
    df = float(len(rows))
    if clusters is not None or group.counts is not None:
        residuals = _residuals_after_shift(group, rows, fitted, chances, is_negative, followed[0])
        units = rows if clusters is None else clusters[rows]
        design_effect, df = _design_effect(residuals, sampling_weights, units)
        variance *= design_effect

    # A model may allow several ways to weight its outliers, and is judged by the one that fits.
    deviances = [
        _binomial_deviance(chances, is_negative, sampling_weights * robustness, variance)
        for robustness in group.description.weightings(group.weights[rows])
    ]
    pvalues = 2 * stdtr(df, -np.sqrt(np.min(deviances, axis=0)))
    expected = sampling_weights @ chances / sampling_weights.sum()
    return Comparisons(group, part, thresholds, is_negative, expected, pvalues)


def _variance_by_order(hat: Hat, rows: Array, chances: Array) -> tuple[Array, Array]:
    """Return how much of a count's variance the fit takes, and how much its orders hold in all.

    The first is (orders, thresholds). The second is Σ_m Σ_i h_im², as (thresholds,), for the
    covariances h of `_covariances`. In a large part, every few rows stand for them all.
    """
    thinned = slice(None, None, 1 + len(rows) // _MOST_ROWS)
    covariances = _covariances(chances[thinned])
    rows_stood_for = len(rows) / covariances.shape[1]
    # What the fit takes is a square of sums over the rows, so it scales by the square.
    followed = rows_stood_for**2 * _followed(hat, rows[thinned], covariances)
    of_low_orders = rows_stood_for * np.einsum("ork,ork->k", covariances, covariances)
    return followed, of_low_orders


def _covariances(chances: Array, n_orders: int = N_ORDERS) -> Array:
    """Return the covariances of the rows' results with Hermite's polynomials of their scores.

    For (rows, thresholds) chances p and z = Φ⁻¹(p), they are h_m = φ(z) He_{m−1}(z) / √m!, for the
    orders m = 1, 2, ..., as (orders, rows, thresholds). Fitting the mean, the spread and the shape
    follows the scores' polynomials of orders 1, 2 and higher. So these covariances say how far the
    fit has already drawn its rates towards the counts, which a test of the counts must allow for.
    """
    z = ndtri(chances.clip(NEGLIGIBLE, 1 - NEGLIGIBLE))
    covariances = np.empty((n_orders, *z.shape))
    covariances[0] = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    for m in range(1, n_orders):  # by the recurrence He_m = z He_{m−1} − (m − 1) He_{m−2}
        earlier = (m - 1) / np.sqrt(m) * covariances[m - 2] if m > 1 else 0
        covariances[m] = (z * covariances[m - 1] - earlier) / np.sqrt(m + 1)
    return covariances


def _followed(hat: Hat, rows: Array, covariances: Array) -> Array:
    """Return the (orders, thresholds) variance that a fit takes from a count by following its rows.

    At each order it is Σ_k (2 s_k − s_k²) (Σ_i b_ki h_i)², for the hat matrix's columns b_k and
    shares s_k, and the (orders, rows, thresholds) `covariances` h.
    """
    columns = hat.columns_at(rows)
    followed = []
    for order, h in zip(hat.orders, covariances, strict=True):
        start, stop = order.places.min(), order.places.max() + 1  # a slice saves a copy
        sums = order.to_orthonormal @ (columns[start:stop] @ h)[order.places - start]
        followed.append(order.shares * (2 - order.shares) @ sums**2)
    return np.array(followed)


def _variance_left(
    group: Group, hat: Hat, chances: Array, of_low_orders: Array, followed: Array
) -> Array:
    """Return the variance of a count less its fitted expectation, for independent unweighted rows.

    At each threshold it is Σ p (1 − p), for the (rows, thresholds) `chances` p, less what the fit
    has `followed` at each of the hat's orders. Those orders hold the variance `of_low_orders`.

    Errors that come from the residuals also follow the higher orders. In theory that takes the
    share q of those orders' variance, where q is the part's share of the group. But a robust scale
    adds noise, which counts for more among many parts. So we take only min(q, 2q²), a form that was
    tuned on pilot runs of studies/check_study.py.
    """
    binomial_variance = (chances * (1 - chances)).sum(axis=0)
    of_higher_orders = binomial_variance - of_low_orders
    q = len(chances) / len(group.y)
    followed_beyond = min(q, 2 * q**2) * hat.beyond * of_higher_orders
    variance = binomial_variance - followed.sum(axis=0) - followed_beyond
    return np.maximum(np.maximum(variance, _LEAST_VARIANCE_LEFT * binomial_variance), _HALF_A_ROW)


def _binomial_deviance(
    chances: Array, is_negative: Array, weights: Array, variance: Array
) -> Array:
    """Return, at each threshold, the deviance of the counted share c from the expected share p.

    It is 2m {c log(c / p) + (1 − c) log((1 − c) / (1 − p))}. Here m = p (1 − p) n² / variance is
    the size of a binomial sample whose share is as precise as a count of these n rows with that
    `variance`. `chances` and `is_negative` are (rows, thresholds), and are averaged with `weights`.
    """
    n_rows = len(weights)
    least_share = _HALF_A_ROW / n_rows
    expected = (weights @ chances / weights.sum()).clip(least_share, 1 - least_share)
    counted = (weights @ is_negative / weights.sum()).clip(0, 1)
    size = expected * (1 - expected) * n_rows**2 / variance
    of_negatives = xlogy(counted, counted / expected)
    of_positives = xlogy(1 - counted, (1 - counted) / (1 - expected))
    return np.maximum(2 * size * (of_negatives + of_positives), 0)


def _residuals_after_shift(
    group: Group,
    rows: Array,
    fitted: Conditional,
    chances: Array,
    is_negative: Array,
    followed_by_mean: Array,
) -> Array:
    """Return each row's chance less its result, without the part that the fitted mean absorbs.

    With z the row's normal score and h its covariance of order 1, the (rows, thresholds) result is

        chance − is_negative − (1 − √(1 − followed_by_mean / Σ h²)) h z.

    Clusters are most alike in their level, so the part h z has the greatest design effect. Left in
    whole, it would overstate the design effect on what the fit leaves.
    """
    h = _covariances(chances, n_orders=1)[0]
    below, through = fitted[:, rows].around(group.sign * group.y[None, rows, None])
    least_share = _HALF_A_ROW / len(group.y)
    z = ndtri(((below + through) / 2).clip(least_share, 1 - least_share))[0]
    share_left = np.sqrt(np.clip(1 - followed_by_mean / (h**2).sum(axis=0), 0, 1))
    return chances - is_negative - (1 - share_left) * h * z


def _design_effect(residuals: Array, weights: Array, units: Array) -> tuple[float, float]:
    """Return the factor by which weights and clusters raise a mean's variance, and the df of that.

    With w_i the rows' shares of the weight and e_i their centred (rows, thresholds) `residuals`, it
    is Σ_units (Σ w_i e_i)² / (Σ e_i² / n²), averaged over the thresholds. For u effective units,
    it is multiplied by u / (u − 1), and has u − 1 degrees of freedom. Neither is less than 1.
    """
    unit_codes = np.unique(units, return_inverse=True)[1]
    shares = weights / weights.sum()
    centred = residuals - shares @ residuals
    unit_totals = np.array([np.bincount(unit_codes, shares * column) for column in centred.T])
    design_variances = (unit_totals**2).sum(axis=1)
    simple_variances = (centred**2).sum(axis=0) / len(centred) ** 2
    ratios = design_variances / (simple_variances + TINY)  # both are 0 if all the rows agree
    n_units = 1 / (np.bincount(unit_codes, shares) ** 2).sum()
    df = max(n_units - 1, 1)
    return max(ratios.mean() * n_units / df, 1), df
