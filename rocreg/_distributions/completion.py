"""The distribution of residuals, some of which are known only to lie beyond a limit.

`sides` is −1 for a row that lies at or below its residual, 1 for one at or above, and else 0.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from rocreg._support.normal import GOLDEN, LARGEST_SCORE
from rocreg._support.types import Array

# Kaplan and Meier's estimate says nothing past the last measured residual. So a standard normal
# with the weight of this many rows joins the risk sets: enough to give that stretch a shape, and
# few beside the rows that shape the rest.
_PRIOR_ROWS = 20
_PRIOR_STEP, _PRIOR_REACH = 0.125, 6  # of the grid on which that normal is tabulated, in scales
_CATCH_ALL = 1e6  # scales: a value beyond every limit, so that each row has somewhere to go
_LEAST_SHARE = 1e-14  # of the prior, at each of its values

_PRIOR_VALUES = np.r_[
    -_CATCH_ALL, np.arange(-_PRIOR_REACH, _PRIOR_REACH + _PRIOR_STEP, _PRIOR_STEP), _CATCH_ALL
]
_PRIOR_SHARES = np.exp(-(_PRIOR_VALUES**2) / 2) * _PRIOR_STEP / np.sqrt(2 * np.pi) + _LEAST_SHARE


def completed(residuals: Array, weights: Array, sides: Array, size: float) -> tuple[Array, Array]:
    """Values and masses in which each censored row's weight has gone to the values beyond it.

    It is Kaplan and Meier's estimate, in Efron's form: a censored row hands its weight to all that
    lies beyond it, in proportion to their weights. The prior's values receive their part, and
    bring no mass of their own. `size` is the effective number of rows.

    The arguments are (batch, rows). The results are (batch, rows + prior's values), ascending.
    """
    prior_weight = weights.sum(axis=1, keepdims=True) * _PRIOR_ROWS / size
    prior = prior_weight * _PRIOR_SHARES
    values = np.hstack([residuals, np.broadcast_to(_PRIOR_VALUES, prior.shape)])
    order = np.argsort(values, axis=1)

    def in_order(of_rows: Array, of_prior: Array) -> Array:
        return np.take_along_axis(np.hstack([of_rows, of_prior]), order, axis=1)

    nothing = np.zeros(prior.shape, dtype=np.int8)
    own, with_prior = in_order(weights, nothing), in_order(weights, prior)
    sides = in_order(np.broadcast_to(sides, residuals.shape), nothing)
    received = np.zeros(values.shape)
    least = _LEAST_SHARE * prior_weight
    if (sides < 0).any():
        received += _handed_down(with_prior * (sides <= 0), sides < 0, least)
    if (sides > 0).any():
        upside_down = (with_prior * (sides >= 0))[:, ::-1], (sides > 0)[:, ::-1]
        received += _handed_down(*upside_down, least)[:, ::-1]
    return np.take_along_axis(values, order, axis=1), np.where(sides == 0, own + received, 0)


def _handed_down(weights: Array, is_censored: Array, least: Array) -> Array:
    """What each of some ascending values receives from the censored rows above it.

    Row k multiplies every weight below it by 1 + w_k / Σ_{i<k} w_i. So value j receives

        w_j × (Π_{censored k > j} (1 + w_k / Σ_{i<k} w_i) − 1).
    """
    weight_below = np.maximum(weights.cumsum(axis=1) - weights, least)
    factors = np.where(is_censored, 1 + weights / weight_below, 1)
    return weights * (np.cumprod(factors[:, ::-1], axis=1)[:, ::-1] - 1)


def imputed(residuals: Array, sides: Array) -> Array:
    """One group's residuals, with censored ones spread evenly over a normal beyond their limit."""
    residuals = residuals.copy()
    for side in (-1, 1):
        rows = np.flatnonzero(sides == side)
        shares = (np.arange(len(rows)) + 0.5) * GOLDEN % 1
        limit = -side * residuals[rows]  # as if the row lay below it
        beyond = ndtri(shares * ndtr(limit.clip(-LARGEST_SCORE)))
        residuals[rows] = -side * np.where(limit < -LARGEST_SCORE, limit, beyond)
    return residuals
