"""The covariate-adjusted ROC curve of Janes and Pepe, from the diseased rows' placement values."""

from typing import NamedTuple

import numpy as np

from rocreg._distributions.basic_errors import ALL_BUT_ONE, PROBABILITY_SLACK
from rocreg._distributions.conditional import Conditional
from rocreg._support.types import Array

# A tie with a smaller share of the nondiseased is a step in the curve. A ramp's rounding error is
# 10⁻¹⁶ divided by its width, so a narrower one would let the curve fall.
_LEAST_WIDTH = 1e-6


class Placements(NamedTuple):
    """Where each diseased row falls among the nondiseased with its covariates: (batch, rows).

    A row is positive at every specificity up to `below`. It raises the curve evenly across the
    specificities that it ties with, from `below` to `through`.
    """

    below: Array
    through: Array
    weights: Array
    is_above_all: Array  # the nondiseased, and so positive even at a specificity of 1

    @classmethod
    def among(cls, nondiseased: Conditional, y: Array, weights: Array) -> "Placements":
        """`nondiseased` has a point for each of the values `y`."""
        below, through = (share[..., 0] for share in nondiseased.around(y[None, :, None]))
        highest = nondiseased.quantile(np.ones((1, 1, 1)))[..., 0]
        return cls(below, through, weights, y > highest + nondiseased.tolerance)


def adjusted_auc(placed: Placements) -> Array:
    """The mean placement, as (batch, 1)."""
    middles = (placed.below + placed.through) / 2
    area = np.average(middles, axis=1, weights=placed.weights, keepdims=True)
    return np.where(area > ALL_BUT_ONE, 1, area)


def adjusted_roc(placed: Placements, fpf: Array) -> Array:
    """The share of the rows that are positive at each specificity 1 − fpf, as (batch, 1, fpf)."""
    specificity, curves = 1 - fpf, []
    for below, through, weights, is_above_all in zip(*placed, strict=True):
        shares, width = weights / weights.sum(), through - below
        is_tied = width > _LEAST_WIDTH
        steps = _total_above(specificity - PROBABILITY_SLACK, below[~is_tied], shares[~is_tied])
        # A ramp from `through` down to `below` is the difference of two hinges.
        slopes = shares[is_tied] / width[is_tied]
        ramps = _hinges(specificity, through[is_tied], slopes)
        ramps -= _hinges(specificity, below[is_tied], slopes)
        curves.append(np.where(fpf == 0, shares[is_above_all].sum(), steps + ramps))
    return np.where(fpf == 1, 1.0, np.clip(curves, 0, 1))[:, None]


def _total_above(at: Array, places: Array, amounts: Array) -> Array:
    """Σ of the amounts whose place is at least each value of `at`."""
    order = np.argsort(places)
    from_the_top = np.r_[amounts[order][::-1].cumsum()[::-1], 0]
    return from_the_top[places[order].searchsorted(at)]


def _hinges(at: Array, corners: Array, slopes: Array) -> Array:
    """Σ slope × max(corner − at, 0)."""
    return _total_above(at, corners, slopes * corners) - at * _total_above(at, corners, slopes)


def share_below(group: Conditional, y: Array, sign: int) -> Array:
    """In the marker's own direction, for one value a point. A tie counts one half."""
    below, through = group.around(y[None, :, None])
    share = ((below + through) / 2).clip(0, 1).ravel()
    return share if sign > 0 else 1 - share
