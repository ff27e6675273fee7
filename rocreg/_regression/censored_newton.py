"""Newton's method for a censored marker's mean and scale at once: censoring ties them closely."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rocreg._regression import steps
from rocreg._regression.averages import mean_count
from rocreg._regression.basis import Basis
from rocreg._regression.censored_scores import Censoring
from rocreg._regression.estimator import TINY
from rocreg._regression.linear_fit import LinearFit, Solution, relative_scale
from rocreg._regression.scale_formula import CHI_SLOPE
from rocreg._support.progress import tick
from rocreg._support.types import Array

_MAX_ITERATIONS = 300  # only fits that are slow to converge pay for a high limit
# A marker far from zero cannot be fitted more finely than its own rounding error. So a step also
# counts as converged if it is less than this share of the marker's size.
_ROUNDING = 1e-13
# Of the trace. It keeps a singular system finite; it shortens steps but moves no solution.
_RIDGE = 1e-10

# The start rests on two quantiles of the measured values. Outliers lie on the side away from the
# censoring, where they are a larger share, so the quantiles move towards the censored side if its
# share of the rows exceeds the other side's by `_ONE_SIDED`.
_ONE_SIDED = 0.2
_QUARTILES = (0.25, 0.75)
_LOWER_QUANTILES = (0.15, 0.6)
_UPPER_QUANTILES = (0.4, 0.85)
_PROBIT_GUARD = 1e-9  # keeps the probits finite, and apart, where almost nothing is measured
_LEAST_START_SCALE = 1e-100  # for residuals that are all equal


class NormalStart(NamedTuple):
    location: Array  # (batch, 1)
    scale: Array  # (batch, 1)


def starting_normal(residuals: Array, counts: Array, sides: Array) -> NormalStart:
    """The normal distribution through two quantiles of the measured (batch, n) residuals.

    If shares `low` and `high` of the rows are censored, the quantile at p of the measured ones is
    that at low + p (1 - low - high) of them all.
    """
    total = counts.sum(axis=1, keepdims=True)
    low = (counts * (sides == -1)).sum(axis=1, keepdims=True) / total
    high = (counts * (sides == 1)).sum(axis=1, keepdims=True) / total
    levels = np.where(high > low + _ONE_SIDED, _UPPER_QUANTILES, _QUARTILES)  # (batch, 2)
    levels = np.where(low > high + _ONE_SIDED, _LOWER_QUANTILES, levels)
    quantiles = _quantiles(residuals, counts * (sides == 0), levels)
    probits = ndtri(np.clip(low + levels * (1 - low - high), _PROBIT_GUARD, 1 - _PROBIT_GUARD))
    scale = np.diff(quantiles) / (np.diff(probits) + _PROBIT_GUARD)
    # Ties can make the two quantiles equal.
    scale = np.where(scale > 0, scale, residuals.std(axis=1, keepdims=True) + _LEAST_START_SCALE)
    return NormalStart(quantiles[:, :1] - scale * probits[:, :1], scale)


def _quantiles(values: Array, counts: Array, levels: Array) -> Array:
    """The least of (batch, n) values whose cumulative share reaches each of (batch, k) levels."""
    order = np.argsort(values, axis=1)
    cumulative = np.take_along_axis(counts, order, axis=1).cumsum(axis=1)
    needed = levels * cumulative[:, -1:]
    ranks = (cumulative[:, None] >= needed[..., None]).argmax(axis=2)
    return np.take_along_axis(values, np.take_along_axis(order, ranks, axis=1), axis=1)


def solve(
    censoring: Censoring,
    basis: Basis,
    spread: Basis,
    y: Array,
    counts: Array | None,
    start: LinearFit,
    tolerance: float,
) -> Solution:
    """Solve Σ c ψ z / exp(w'γ) = 0 and Σ c χ w = 0, or their penalised forms, for (batch, n) y.

    `spread` is the constant alone if the scale has no formula. A fit leaves the batch once its
    step is shorter than `tolerance` scales.
    """
    (n_batch, n), p = y.shape, basis.size
    fit, sides = start.broadcast(n_batch), censoring.sides(y)
    converged = np.zeros(n_batch, dtype=bool)
    active: Array = np.arange(n_batch)
    stride: Array = np.ones((n_batch, 1))
    previous_step: Array = np.zeros((n_batch, p + spread.size))
    for iteration in range(_MAX_ITERATIONS):
        tick()
        current = fit.take(active)
        own_counts = None if counts is None else counts[active]
        step = _step(censoring, basis, spread, y[active], own_counts, sides[active], current)
        moved = steps.length(step, n)
        if iteration > 0:
            stride = steps.next_stride(stride, step, previous_step, moved < steps.NEAR)
        taken = steps.shortened(step * stride, moved)
        fit.mean[active] += current.scale * taken[:, :p]
        fit.scale[active] *= np.exp(taken[:, [p]] * spread.constant)
        fit.scale_slopes[active, 1:] += taken[:, p + 1 :]

        rounding = _ROUNDING * np.abs(y[active, :1]) / current.scale
        done = (moved <= tolerance + rounding)[:, 0]
        converged[active[done]] = True
        active, stride, previous_step = active[~done], stride[~done], step[~done]
        if not len(active):
            break
    return Solution(fit, converged)


def _step(
    censoring: Censoring,
    basis: Basis,
    spread: Basis,
    y: Array,
    counts: Array | None,
    sides: Array,
    fit: LinearFit,
) -> Array:
    """The step δ of β / σ, then of the log scale's level and slopes: (batch, p + spread.size).

    With r = exp(w'γ), a row's weight a, and m = 1 if it is measured and else 0, δ solves

        [ Σ c a z z' / r²     Σ c a u z w' / r    ]       [ Σ c ψ z / r ]
        [ Σ c a u w z' / r    Σ c a (u² + m) w w' ]  δ =  [ Σ c χ w     ]

    Penalties P add P to the matrix, and take P (β / σ, γ) from the right side.
    """
    relative = relative_scale(spread, fit.scale_slopes) if fit.scale_slopes.size else 1.0
    u = (y - basis.combine(fit.mean)) / (fit.scale * relative)
    psi, chi, weight = censoring.scores(u, sides)
    if counts is not None:
        psi, chi, weight = psi * counts, chi * counts, weight * counts

    weighted_u = weight * u
    of_mean = basis.gram(weight / relative**2)
    of_scale = spread.gram(weighted_u * u + weight * (sides == 0))
    cross = np.stack([(weighted_u / relative * w) @ basis.rows.T for w in spread.rows], axis=2)
    information = np.block([[of_mean, cross], [cross.transpose(0, 2, 1), of_scale]])
    gradient = np.hstack([(psi / relative) @ basis.rows.T, chi @ spread.rows.T])

    diagonal = np.einsum("bii->bi", information)  # a view, through which the matrix is changed
    diagonal += _RIDGE * diagonal.sum(axis=1, keepdims=True) + TINY
    n_penalties = fit.penalty.shape[1]
    if n_penalties:
        penalty = fit.penalty.copy()
        penalty[:, basis.size :] *= CHI_SLOPE * mean_count(counts)
        diagonal[:, :n_penalties] += penalty
        gradient[:, :n_penalties] -= penalty * np.hstack([fit.mean / fit.scale, fit.scale_slopes])
    return np.linalg.solve(information, gradient[..., None])[..., 0]
