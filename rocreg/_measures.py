"""Measures of accuracy: array functions of a `Pair`, each giving (batch, points) arrays.

A test is positive when marker >= threshold.
"""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from rocreg._distributions import PROBABILITY_SLACK, Empirical, Normal, Pair
from rocreg._types import Array, Quantities

Options = ParamSpec("Options")

_BLOCK = 2**15  # values in one (batch, points, rows) array: small enough to stay in the cache


def _in_blocks(
    measure: Callable[Concatenate[Pair, Options], Array],
) -> Callable[Concatenate[Pair, Options], Array]:
    """Run a measure that expands every diseased value on a few entries and points at a time."""

    @wraps(measure)
    def blocked(pair: Pair, /, *args: Options.args, **kwargs: Options.kwargs) -> Array:
        result: Array = np.empty(pair.diseased.location.shape)
        n_batch, n_points = result.shape
        cells = max(3, _BLOCK // pair.diseased.errors.size)
        height, width = max(1, cells // n_points), min(cells, n_points)
        for top in range(0, n_batch, height):
            for left in range(0, n_points, width):
                key = slice(top, top + height), slice(left, left + width)
                block = Pair(pair.nondiseased[key], pair.diseased[key])
                result[key] = measure(block, *args, **kwargs)
        return result

    return blocked


def _placements(pair: Pair, errors: Empirical) -> tuple[Array, Array]:
    """For each diseased value, the share of the nondiseased below it, and at or below it."""
    nondiseased, diseased = pair
    # ratio * value + shift, as a matrix product because broadcasting over short rows is slower.
    lines = np.stack([diseased.scale, diseased.location - nondiseased.location], axis=2)
    values = np.stack([errors.values, np.ones(errors.values.shape)], axis=1)
    z = (lines / nondiseased.scale[..., None]) @ values
    return nondiseased.errors.cdf_around(z, nondiseased.slack)


def _average(values: Array, errors: Empirical) -> Array:
    return (values @ errors.probabilities[..., None])[..., 0]


def _separation(pair: Pair) -> Array:
    """The probit of the binormal AUC."""
    nondiseased, diseased = pair
    return (diseased.location - nondiseased.location) / np.hypot(nondiseased.scale, diseased.scale)


@_in_blocks
def auc(pair: Pair) -> Array:
    """The weighted Mann-Whitney sum of equation (rmws), a tie counting one half."""
    errors = pair.diseased.errors
    if isinstance(errors, Normal):
        return ndtr(_separation(pair))
    below, through = _placements(pair, errors)
    area = _average(through if below is through else (below + through) / 2, errors)
    # Rounding in the weights' sum must not keep complete separation from being exactly 1.
    return np.where(area > 1 - 1e-14, 1, area)


def roc(pair: Pair, fpf: Array) -> Array:
    """Equation (rocls) as (batch, points, fpf), crossing ties diagonally."""
    specificity = 1 - fpf[None, None, :]
    cut = pair.nondiseased.quantile(specificity)
    below0, through0 = pair.nondiseased.around(cut)
    below1, through1 = pair.diseased.around(cut)
    crossed = (through0 - specificity) / np.maximum(through0 - below0, PROBABILITY_SLACK)
    tpf = 1 - through1 + np.clip(crossed, 0, 1) * (through1 - below1)
    return np.where(fpf == 1, 1.0, np.clip(tpf, 0, 1))


@_in_blocks
def partial_auc(pair: Pair, specificity: float) -> Array:
    """The mean height of the curve where the specificity is at least the value given."""
    errors = pair.diseased.errors
    if specificity == 0:
        return auc(pair)
    if isinstance(errors, Normal):
        # P(the nondiseased value is above its quantile, and the diseased value is higher still)
        correlation = -pair.nondiseased.scale / np.hypot(*(group.scale for group in pair))
        area = _bivariate_normal(-ndtri(specificity), _separation(pair), correlation)
    else:
        # Each diseased value raises the curve evenly across the specificities that it ties with.
        below, through = _placements(pair, errors)
        start = np.clip(specificity, below, through)
        width = through - below
        share = np.divide(through - start, width, out=np.ones_like(width), where=width > 0)
        area = _average(share * np.maximum((start + through) / 2 - specificity, 0), errors)
    return np.clip(area / (1 - specificity), 0, 1)


def _bivariate_normal(h: Array, k: Array, correlation: Array) -> Array:
    """P(U <= h, V <= k) for standard normals, by Owen's T function."""
    h, k = (np.where(v == 0, 1e-15, v) for v in (h, k))
    root = np.sqrt(np.maximum(1 - correlation**2, 1e-30))
    tails = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return (ndtr(h) + ndtr(k)) / 2 - tails - (h * k < 0) / 2


def rates(pair: Pair, threshold: Array) -> Quantities:
    cut = threshold[..., None]
    return {
        "sensitivity": 1 - pair.diseased.below(cut)[..., 0],
        "specificity": pair.nondiseased.below(cut)[..., 0],
    }


def _midway(pair: Pair, value: Array, side: int) -> Array:
    """Halfway from a value to the next one of either group, above (1) or below (-1).

    Past the last value, the next is taken to lie one scale further.
    """
    gap = np.full(value.shape, np.inf)
    for group in pair:
        if isinstance(group.errors, Normal):
            return value
        z = group.to_errors(value[..., None]) + side * 2 * group.slack
        neighbour = group.to_marker(group.errors.neighbours(z)[side > 0])[..., 0]
        gap = np.minimum(gap, np.abs(neighbour - value))
    typical = (pair.nondiseased.scale + pair.diseased.scale) / 2
    return value + side * np.where(np.isinf(gap), typical, gap) / 2


def threshold_for_specificity(pair: Pair, specificity: Array) -> Array:
    """The lowest threshold whose specificity is at least the one asked for."""
    return _midway(pair, pair.nondiseased.quantile(specificity[None, :, None])[..., 0], 1)


def threshold_for_sensitivity(pair: Pair, sensitivity: Array) -> Array:
    """The highest threshold whose sensitivity is at least the one asked for."""
    return -threshold_for_specificity(pair.reflected(), sensitivity)


@_in_blocks
def _youden_value(pair: Pair) -> Array:
    """The lowest marker value at which equation (YI) has its maximum."""
    nondiseased, diseased = pair
    errors = diseased.errors
    if isinstance(errors, Normal):
        shift = (diseased.location - nondiseased.location) / nondiseased.scale
        crossing = _normal_crossing(shift, diseased.scale / nondiseased.scale)
        return nondiseased.location + nondiseased.scale * crossing
    # The sensitivity drops only at diseased values, so the maximum is at one of them.
    index = _placements(pair, errors)[0] - errors.cumulative[:, None, :-1]
    best = np.argmax(index >= index.max(axis=2, keepdims=True) - PROBABILITY_SLACK, axis=2)
    return diseased.location + diseased.scale * np.take_along_axis(errors.values, best, axis=1)


def _normal_crossing(shift: Array, ratio: Array) -> Array:
    """Where the N(shift, ratio²) density rises above the standard normal one."""
    log_variance = 2 * np.log(ratio)
    root = ratio * np.sqrt(shift**2 + (ratio**2 - 1) * log_variance)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Two forms of one root of a quadratic, each free of cancellation on its own side.
        crossing = np.where(
            shift > 0,
            (shift**2 + ratio**2 * log_variance) / (shift + root),
            (root - shift) / (ratio**2 - 1),
        )
    far = np.abs(shift) + 10 * np.maximum(ratio, 1)
    return np.clip(np.nan_to_num(crossing), -far, far)


def youden(pair: Pair) -> Quantities:
    threshold = _midway(pair, _youden_value(pair), -1)
    found = rates(pair, threshold)
    index = np.maximum(found["sensitivity"] + found["specificity"] - 1, 0)
    return {"youden": index, "threshold": threshold, **found}


def likelihood_ratios(sensitivity: Array, specificity: Array) -> Quantities:
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "lr_positive": sensitivity / (1 - specificity),
            "lr_negative": (1 - sensitivity) / specificity,
        }


def predictive_values(ratios: Quantities, prevalence: float) -> Quantities:
    """Bayes' rule, from the likelihood ratios."""
    odds = prevalence / (1 - prevalence)
    return {
        "ppv": 1 - 1 / (1 + odds * ratios["lr_positive"]),
        "npv": 1 / (1 + odds * ratios["lr_negative"]),
    }
