"""Iteratively reweighted least squares for a whole batch of markers on one design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rocreg._regression import scale_formula, steps
from rocreg._regression.basis import Basis
from rocreg._regression.linear_fit import LinearFit, Solution, relative_scale
from rocreg._support.progress import tick
from rocreg._support.types import Array

MAX_ITERATIONS = 2000  # only fits that are slow to converge pay for a high limit
# After this share of them no step is lengthened, in case that is what keeps a fit from settling.
_ACCELERATED_SHARE = 0.25
# A marker far from zero cannot be fitted more finely than its own rounding error. So a step also
# counts as converged if it is less than this share of the scale's floor.
_ROUNDING_SHARE = 0.01


@dataclass(frozen=True)
class Reweighting:
    """One kind of reweighting.

    Both functions take `size`, the (batch, n) absolute residuals |y - μ| / exp(w'γ), in the
    marker's unit, and the (batch, 1) scale σ.
    """

    weight: Callable[[Array, Array], Array]  # (size, scale) -> ψ(u) / u, as a new array
    scale: Callable[[Array, Array | None, Array], Array]  # (size, counts, scale) -> the next scale
    iterates_scale: bool = False  # the next scale is only a step, so it must converge too
    clip: float = scale_formula.ROBUST_CLIP  # of χ, in a scale formula
    holds_slopes: bool = False  # γ is left as it starts


def reweight(
    basis: Basis,
    spread: Basis | None,
    y: Array,
    counts: Array | None,
    start: LinearFit,
    rule: Reweighting,
    *,
    tolerance: float,
    floor: float,
    max_iterations: int | None = None,
) -> Solution:
    """Solve Σ c ψ(u) z / exp(w'γ) = Pβ / σ for each of the (batch, n) markers y.

    P is the diagonal of the mean's penalties, if any. Each iteration takes σ from the rule, and
    then a weighted least-squares step for β and, given a `spread`, a scoring step for γ.

    A fit leaves the batch once its step is shorter than `tolerance` scales, or once it has failed
    because its scale fell to `floor`.
    """
    n_batch, n, p = len(y), basis.n_rows, basis.size
    fit = start.broadcast(n_batch)  # of those still in the batch
    result = LinearFit(*(part.copy() for part in fit))
    converged = np.zeros(n_batch, dtype=bool)
    active: Array = np.arange(n_batch)  # the places of `fit` in `result`
    stride: Array = np.ones((n_batch, 1))
    previous_step: Array = np.zeros((n_batch, p + fit.scale_slopes.shape[1]))
    last = (max_iterations or MAX_ITERATIONS) - 1
    for iteration in range(last + 1):
        tick()
        # The residuals and the scale. The (batch, n) arrays are changed in place, for speed.
        residuals = basis.combine(fit.mean)
        np.subtract(y, residuals, out=residuals)
        size = np.abs(residuals)
        if spread is not None:
            relative = relative_scale(spread, fit.scale_slopes)
            size /= relative
        previous_scale = fit.scale
        scale = np.maximum(rule.scale(size, counts, previous_scale), floor)
        fit = LinearFit(fit.mean, fit.scale_slopes, fit.penalty, scale)

        # The step: of β / σ in the first p columns, and of γ in the others.
        weights = rule.weight(size, scale)
        if counts is not None:
            weights *= counts
        if spread is not None:
            weights /= relative**2
        scores = np.multiply(residuals, weights, out=residuals)
        step = basis.solve(weights, scores, fit.penalty[:, :p], fit.mean) / scale
        if rule.holds_slopes:
            step = np.hstack([step, np.zeros_like(fit.scale_slopes)])
        elif spread is not None:
            slopes_step = scale_formula.scoring_step(
                spread, size / scale, counts, rule.clip, fit.penalty[:, p:], fit.scale_slopes
            )
            step = np.hstack([step, slopes_step])

        # Fits that have converged or failed leave the batch, without taking this step.
        moved = np.sqrt(np.einsum("bi,bi->b", step, step) / n)
        if rule.iterates_scale:
            moved = np.maximum(moved, np.abs(previous_scale / scale - 1)[:, 0])
        collapsed = scale[:, 0] <= floor
        done = (moved <= tolerance + _ROUNDING_SHARE * floor / scale[:, 0]) & ~collapsed
        leaving = done | collapsed | (iteration == last)
        if leaving.any():
            for stored, part in zip(result, fit, strict=True):
                stored[active[leaving]] = part[leaving]
            converged[active[done]] = True
            if leaving.all():
                break
            stay = np.flatnonzero(~leaving)
            fit, active, y = fit.take(stay), active[stay], y[stay]
            counts = None if counts is None else counts[stay]
            step, previous_step = step[stay], previous_step[stay]
            moved, stride = moved[stay], stride[stay]

        # The others take it.
        if iteration > 0:
            is_near = (moved < steps.NEAR) & (iteration < _ACCELERATED_SHARE * MAX_ITERATIONS)
            stride = steps.next_stride(stride, step, previous_step, is_near[:, None])
        previous_step = step
        mean = fit.mean + stride * fit.scale * step[:, :p]
        scale_slopes = fit.scale_slopes + stride * step[:, p:]
        fit = LinearFit(mean, scale_slopes, fit.penalty, fit.scale)
    return Solution(result, converged)
