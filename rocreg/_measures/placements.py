"""The covariate-adjusted ROC curve comes from the placement values of the diseased rows."""

from typing import NamedTuple

import numpy as np

from rocreg._distributions.basic_errors import ALL_BUT_ONE, PROBABILITY_SLACK
from rocreg._distributions.conditional import Conditional
from rocreg._support.types import Array

# A tie with a smaller share of the nondiseased is a step in the curve. A ramp's rounding error is
# 10⁻¹⁶ divided by its width, so a narrower one would let the curve fall.
_LEAST_WIDTH = 1e-6


class Placements(NamedTuple):
    """These (batch, rows) arrays place each diseased row among nondiseased with its covariates.

    `below` is the share of those nondiseased under the row's value, and `through` the share at or
    under it. A row is positive at every specificity up to `below`. It raises the curve evenly
    across the specificities that it ties with, from `below` to `through`.
    """

    below: Array
    through: Array
    weights: Array
    is_above_all: Array  # a row above all the nondiseased is positive at a specificity of 1

    @classmethod
    def among(cls, nondiseased: Conditional, y: Array, weights: Array) -> "Placements":
        """Place the diseased rows' values y, given `nondiseased` at the covariates of each row."""
        below, through = (share[..., 0] for share in nondiseased.around(y[None, :, None]))
        is_above_all = below > 1 - PROBABILITY_SLACK
        if is_above_all.any():  # mostly none is, and the quantile is slow
            highest = nondiseased.quantile(np.ones((1, 1, 1)))[..., 0]
            is_above_all &= y > highest + nondiseased.tolerance
        return cls(below, through, weights, is_above_all)


def adjusted_auc(placed: Placements) -> Array:
    """Return the (batch, 1) area under the covariate-adjusted ROC curve.

    It is the weighted mean, over the diseased rows, of the share of the nondiseased with a row's
    covariates who lie below it. A tie counts one half.
    """
    middles = (placed.below + placed.through) / 2
    area = np.average(middles, axis=1, weights=placed.weights, keepdims=True)
    return np.where(area > ALL_BUT_ONE, 1, area)


def adjusted_roc(placed: Placements, fpf: Array) -> Array:
    """Return the (batch, 1, fpf) covariate-adjusted ROC curve at false positive fractions t.

    With F₀(y | x) the distribution function of the nondiseased at the covariates x, it is

        AROC(t) = P(1 − F₀(Y | X) <= t),

    over the diseased rows (Y, X). Unlike in [1]_, the rows have weights, and one that is tied with
    some of the nondiseased raises the curve along a ramp, and not in one step.

    References
    ----------
    .. [1] Janes and Pepe (2009), Biometrika 96, 371-382, as described in the help page of R's
       `ROCnReg::AROC.sp`.
    """
    specificity = 1 - fpf
    curves = []
    for below, through, weights, is_above_all in zip(*placed, strict=True):
        shares = weights / weights.sum()
        width = through - below
        is_tied = width > _LEAST_WIDTH
        steps = _total_above(specificity - PROBABILITY_SLACK, below[~is_tied], shares[~is_tied])
        # A ramp from `through` down to `below` is the difference of two hinges.
        slopes = shares[is_tied] / width[is_tied]
        ramps = _hinges(specificity, through[is_tied], slopes)
        ramps -= _hinges(specificity, below[is_tied], slopes)
        curves.append(np.where(fpf == 0, shares[is_above_all].sum(), steps + ramps))
    return np.where(fpf == 1, 1.0, np.clip(curves, 0, 1))[:, None]


def _total_above(at: Array, places: Array, amounts: Array) -> Array:
    """Return, for each value of `at`, the sum of the amounts whose place is at least that value.

    `amounts` may have several rows, each with an entry for each place.
    """
    order = np.argsort(places)
    from_the_top = np.zeros((*amounts.shape[:-1], len(places) + 1))
    from_the_top[..., -2::-1] = amounts.take(order[::-1], axis=-1).cumsum(axis=-1)
    return from_the_top.take(places[order].searchsorted(at), axis=-1)


def _hinges(at: Array, corners: Array, slopes: Array) -> Array:
    """Return Σ_i slope_i × max(corner_i − a, 0), for each value a of `at`."""
    heights, total_slopes = _total_above(at, corners, np.array([slopes * corners, slopes]))
    return heights - at * total_slopes


def share_below(group: Conditional, y: Array, sign: int) -> Array:
    """Return the share of a group below each value, in the marker's own direction.

    `y` has one value for each point of the `group`, on the scale of the measures. `sign` is −1 if
    that scale reverses the marker. A tie counts one half.
    """
    below, through = group.around(y[None, :, None])
    share = ((below + through) / 2).clip(0, 1).ravel()
    return share if sign > 0 else 1 - share
