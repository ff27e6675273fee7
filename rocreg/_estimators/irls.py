"""Iteratively reweighted least squares for a whole batch of markers on one design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rocreg._estimators.basis import Basis
from rocreg._support.types import Array

MAX_ITERATIONS = 2000
MAD_FACTOR = 1 / float(ndtri(0.75))  # the paper's 1.4826
SHAPE_SLOPE = 1.5  # a row's information on the log scale, in χ's units
_NEAR = 0.03  # scales


class Fit(NamedTuple):
    """A batch of fits, in the coordinates of the bases."""

    mean: Array  # (batch, p)
    shape: Array  # (batch, q): the log of the scale, relative to `scale`
    penalty: Array  # (batch, p + q) on the squares of the two; without s(), no columns
    scale: Array  # (batch, 1)

    def packed(self) -> Array:
        return np.concatenate(self, axis=1)


@dataclass(frozen=True)
class Rule:
    """One kind of reweighting. Both functions take absolute residuals."""

    weight: Callable[[Array, Array], Array]  # (residuals, scale) -> weights
    scale: Callable[[Array, Array | None, Array], Array]  # (residuals, counts, scale) -> scale
    gradual: bool = False  # the scale is itself iterated, so it must settle too
    clip: float = 2.0  # no residual beyond this many scales pulls harder on the scale formula
    holds_shape: bool = False  # the scale formula is left as it starts


def relative_scale(spread: Basis, shape: Array, matrix: Array | None = None) -> Array:
    return np.exp(np.clip(spread.combine(shape, matrix), -30, 30))


def average(values: Array, counts: Array | None, less: int = 0) -> Array:
    """Each row's sum over its number of values, less some degrees of freedom."""
    if counts is None:
        return values.sum(axis=1, keepdims=True) / (values.shape[1] - less)
    total = np.maximum(counts.sum(axis=1, keepdims=True) - less, 1)
    return (values * counts).sum(axis=1, keepdims=True) / total


def mean_count(counts: Array | None) -> Array | float:
    return 1.0 if counts is None else counts.mean(axis=1, keepdims=True)


def median(values: Array, counts: Array | None = None) -> Array:
    """Each row's median, as a column."""
    n = values.shape[1]
    if counts is not None:
        order = np.argsort(values, axis=1)
        seen = np.take_along_axis(counts, order, axis=1).cumsum(axis=1)
        half = seen[:, -1:] / 2
        slack = 1e-12 * half  # so that the weights' unit cannot break a tie
        middle = np.stack(
            [(seen >= half - slack).argmax(axis=1), (seen > half + slack).argmax(axis=1)], axis=1
        )
        rows = np.take_along_axis(order, middle, axis=1)
        return np.take_along_axis(values, rows, axis=1).mean(axis=1, keepdims=True)
    parted = np.partition(values, n // 2, axis=1)
    upper = parted[:, n // 2, None]
    return upper if n % 2 else (parted[:, : n // 2].max(axis=1, keepdims=True) + upper) / 2


def reweight(
    basis: Basis,
    spread: Basis | None,
    y: Array,
    counts: Array | None,
    start: Fit,
    rule: Rule,
    *,
    tolerance: float,
    floor: float,
    max_iterations: int | None = None,
) -> tuple[Fit, Array]:
    """Iterate each fit until its fitted values move by less than `tolerance` scales.

    Returns the fits and which of them converged. A fit leaves the batch once it has converged,
    or has failed because its scale fell to `floor`.
    """
    n_batch, n = len(y), basis.n_rows
    mean, shape, penalty, scale = (
        np.array(np.broadcast_to(a, (n_batch, a.shape[1]))) for a in start
    )
    result = Fit(mean.copy(), shape.copy(), penalty.copy(), scale.copy())
    converged = np.zeros(n_batch, dtype=bool)
    active: Array = np.arange(n_batch)
    stride: Array = np.ones((n_batch, 1))
    previous: Array = np.zeros((n_batch, mean.shape[1] + shape.shape[1]))
    last = (max_iterations or MAX_ITERATIONS) - 1
    for iteration in range(last + 1):
        residuals = basis.combine(mean)
        np.subtract(y, residuals, out=residuals)
        size = np.abs(residuals)
        if spread is not None:
            relative = relative_scale(spread, shape)
            size /= relative
        before, scale = scale, np.maximum(rule.scale(size, counts, scale), floor)
        weights = rule.weight(size, scale)
        if counts is not None:
            weights *= counts
        if spread is not None:
            weights /= relative**2
        residuals *= weights
        step = basis.solve(weights, residuals, penalty[:, : basis.size], mean) / scale
        if rule.holds_shape:
            step = np.hstack([step, np.zeros_like(shape)])
        elif spread is not None:
            chi, slope = shape_scores(size / scale, counts, rule.clip)
            rough = penalty[:, basis.size :] * SHAPE_SLOPE * mean_count(counts)
            step = np.hstack([step, _shape_step(spread, chi, slope, rough, shape)])

        moved = np.sqrt(np.einsum("bi,bi->b", step, step) / n)
        if rule.gradual:
            moved = np.maximum(moved, np.abs(before / scale - 1)[:, 0])
        collapsed = scale[:, 0] <= floor
        # A marker far from zero cannot be fitted more finely than its own rounding error.
        done = (moved <= tolerance + 0.01 * floor / scale[:, 0]) & ~collapsed
        leaving = done | collapsed | (iteration == last)
        if leaving.any():
            for kept, now in zip(result, (mean, shape, penalty, scale), strict=True):
                kept[active[leaving]] = now[leaving]
            converged[active[done]] = True
            if leaving.all():
                break
            stay = np.flatnonzero(~leaving)
            active, y, mean, shape, penalty, scale, step, stride, previous = (
                a[stay] for a in (active, y, mean, shape, penalty, scale, step, stride, previous)
            )
            counts = None if counts is None else counts[stay]

        if iteration > 0:
            # Far from a solution a long stride could pass over the one that plain steps reach.
            near = (moved[~leaving] < _NEAR) & (iteration < MAX_ITERATIONS // 4)
            stride = np.clip(secant(stride, step, previous), 0.1, np.where(near, 2, 1)[:, None])
        previous = step
        mean = mean + stride * scale * step[:, : basis.size]
        shape = shape + stride * step[:, basis.size :]
    return result, converged


def secant(stride: Array, step: Array, previous: Array) -> Array:
    """The secant rule: lengthen steps that keep their direction, and shorten ones that swing."""
    overlap, size = (np.einsum("bi,bi->b", a, previous)[:, None] for a in (step, previous))
    ratio = np.minimum(overlap / (size + 1e-300), 0.9)
    return stride / (1 - ratio)


def shape_scores(size: Array, counts: Array | None, clip: float) -> tuple[Array, Array]:
    """Each row's χ - mean χ, with χ(u) = min(u², clip²), and its slope; both times its count."""
    chi = np.minimum(size, clip) ** 2
    slope = np.where(size < clip, chi, 0)
    slope += average(slope, counts)
    chi -= average(chi, counts)
    return (chi, slope) if counts is None else (chi * counts, slope * counts)


def _shape_step(spread: Basis, chi: Array, slope: Array, penalty: Array, shape: Array) -> Array:
    """A scoring step towards Σ (χ - mean χ) z = 0, or its penalised form."""
    step = spread.solve(slope, chi, penalty, shape)
    step[:, 0] = 0  # the first column is the constant, which belongs to the overall scale
    length = np.linalg.norm(step, axis=1, keepdims=True) / np.sqrt(chi.shape[1])
    return step / np.maximum(length / 0.5, 1)


def taper(size: Array, reach: Array | float) -> Array:
    """1 - (size / reach)², and 0 beyond: the bisquare weight is its square, and 1 - ρ its cube."""
    return 1 - np.minimum(size / reach, 1) ** 2
