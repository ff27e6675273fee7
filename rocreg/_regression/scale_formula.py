"""The estimating equations for γ in log σ(x) = log σ + w(x)'γ, without detection limits."""

from typing import NamedTuple

import numpy as np

from rocreg._regression import bisquare, steps
from rocreg._regression.averages import average, mean_count
from rocreg._regression.basis import Basis
from rocreg._regression.estimator import TINY
from rocreg._regression.linear_fit import relative_scale
from rocreg._support.types import Array

# In scales: χ(u) = min(u², clip²). Lower resists outliers better, and is less efficient.
ROBUST_CLIP = 2.0
# About -dχ / d log σ for an average row. Penalties on γ are chosen as if it were 1, so they are
# multiplied by this where they meet χ.
CHI_SLOPE = 1.5

# In scales of the bulk: a row beyond this has no weight in `fit_to_bulk`. Lower keeps nearer
# outliers out, and is less efficient.
_BULK_REACH = 3.5
# The steps are not tested for convergence, so their number trades accuracy against time.
_LEVEL_STEPS = 10
_FORMULA_STEPS = 20
_KAPPA_CELLS = 400  # of the midpoint rule for κ


class ChiScores(NamedTuple):
    """Each row's part in the equations, times its count. Both are (batch, n)."""

    chi: Array  # χ(u) - mean χ
    slope: Array  # its weight in a step


def chi_scores(size: Array, counts: Array | None, clip: float) -> ChiScores:
    """For (batch, n) absolute standardised residuals, with χ(u) = min(u², clip²).

    -dχ / d log σ is 2u² within the clip and 0 beyond. The slope is midway between a row's own
    value of it and the average one, so that every row has some weight.
    """
    chi = np.minimum(size, clip) ** 2
    slope = np.where(size < clip, chi, 0)
    slope += average(slope, counts)
    chi -= average(chi, counts)
    return ChiScores(chi, slope) if counts is None else ChiScores(chi * counts, slope * counts)


def scoring_step(
    spread: Basis, size: Array, counts: Array | None, clip: float, penalty: Array, slopes: Array
) -> Array:
    """A (batch, q) step from γ = `slopes` towards Σ c (χ(u) - mean χ) w = Pγ.

    `size` is |u|, (batch, n), and P is in proportion to the (batch, q) `penalty`.
    """
    scores = chi_scores(size, counts, clip)
    step = spread.solve(scores.slope, scores.chi, penalty * CHI_SLOPE * mean_count(counts), slopes)
    step[:, 0] = 0  # the first column is the constant, which belongs to the overall scale
    return steps.shortened(step, steps.length(step, size.shape[1]))


def fit_to_bulk(spread: Basis, size: Array, counts: Array | None, penalty: Array) -> Array:
    """The (batch, q) γ, level included, that solves Σ c b(u) (u² / κ - 1) w = 0 or is penalised.

    Here u = size / exp(w'γ) for the (batch, n) `size`, b is the bisquare weight, and
    κ = E[b(u) u²] / E[b(u)] at the normal.

    The level is fitted first. Outliers inflate the S-scale, and judged by that they would be near
    enough to draw the formula, and then the mean, towards them.
    """
    edges = np.linspace(0, _BULK_REACH, _KAPPA_CELLS + 1)
    midpoints = edges[:-1] + _BULK_REACH / (2 * _KAPPA_CELLS)
    weighted_normal = np.exp(-(midpoints**2) / 2) * bisquare.weight(midpoints, _BULK_REACH)
    kappa = np.average(midpoints**2, weights=weighted_normal)

    gamma = np.zeros((len(size), spread.size))
    for step in range(_LEVEL_STEPS + _FORMULA_STEPS):
        u = size / relative_scale(spread, gamma)
        weights = bisquare.weight(u, _BULK_REACH) * (1 if counts is None else counts)
        scores = weights * (u**2 / kappa - 1) / CHI_SLOPE
        if step < _LEVEL_STEPS:
            level_step = scores.sum(axis=1) / (weights.sum(axis=1) + TINY)
            gamma[:, 0] += level_step / spread.constant
        else:
            mean_weight = weights.mean(axis=1, keepdims=True)
            gamma += spread.solve(weights, scores, penalty * mean_weight, gamma)
    return gamma
