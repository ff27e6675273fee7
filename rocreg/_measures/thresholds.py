"""Thresholds and the rates that they give."""

import numpy as np
from scipy.special import ndtr

from rocreg._distributions.conditional import Pair, Placed
from rocreg._distributions.errors import PROBABILITY_SLACK, Normal
from rocreg._distributions.smooth import Smooth
from rocreg._measures.areas import area_of, auc
from rocreg._measures.blocks import in_blocks
from rocreg._support.types import Array, Quantities

_LEAST_RATE = 0.005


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
    gap = np.minimum(*(np.abs(group.neighbour(value, side) - value) for group in pair))
    typical = (pair.nondiseased.scale + pair.diseased.scale) / 2
    return value + side * np.where(np.isinf(gap), typical, gap) / 2


def threshold_for_specificity(pair: Pair, specificity: Array) -> Array:
    """The lowest threshold whose specificity is at least the one asked for."""
    return _midway(pair, pair.nondiseased.quantile(specificity[None, :, None])[..., 0], 1)


def threshold_for_sensitivity(pair: Pair, sensitivity: Array) -> Array:
    """The highest threshold whose sensitivity is at least the one asked for."""
    return -threshold_for_specificity(pair.reflected(), sensitivity)


@in_blocks
def _best(pair: Pair, slope: Array) -> Array:
    """The lowest value that maximises sensitivity + slope × specificity: equation (YI).

    Along a last axis it has the AUC too, which comes almost free.
    """
    nondiseased, diseased = pair
    if isinstance(diseased.errors, Normal):
        shift = (diseased.location - nondiseased.location) / nondiseased.scale
        crossing = _normal_crossing(shift, diseased.scale / nondiseased.scale, slope)
        return np.dstack([nondiseased.location + nondiseased.scale * crossing, auc(pair)])
    # The sensitivity drops only at diseased values, so the maximum is at one of them.
    placed = diseased.placed_among(nondiseased)
    index = (placed.below * slope[:, None] if (slope != 1).any() else placed.below) - placed.before
    if isinstance(diseased.errors, Smooth):
        best = _smooth_peak(pair, placed, index, slope)
        # A limit's tied values keep that peak far from calling everybody, or nobody, positive.
        is_tied = np.maximum(*(group.tied_shares() for group in pair)) > _LEAST_RATE
        is_beaten = index.max(axis=2) < np.maximum(slope - 1, 0)
        if (is_beaten & is_tied.any(axis=2)).any():
            lowest = diseased.values_at(np.zeros((*best.shape, 1), dtype=int))[..., 0]
            best = np.where(is_beaten & is_tied[..., 0] & (slope <= 1), lowest, best)
            best = np.where(is_beaten & is_tied[..., 1] & (slope > 1), np.inf, best)
        return np.dstack([best, area_of(placed)])
    most = index.max(axis=2, keepdims=True)
    best = diseased.values_at(np.argmax(index >= most - PROBABILITY_SLACK, axis=2)[..., None])
    best[most < slope[:, None] - 1 - PROBABILITY_SLACK] = np.inf  # nobody is positive
    return np.dstack([best, area_of(placed)])


def _smooth_peak(pair: Pair, placed: Placed, index: Array, slope: Array) -> Array:
    """Where the densities cross, beside the best of the tabulated values."""
    # A useless marker is best where everybody, or nobody, is positive. That is no threshold.
    index[(placed.below < _LEAST_RATE) | (placed.before > 1 - _LEAST_RATE)] -= 2 * (1 + slope.max())
    is_best = index >= index.max(axis=2, keepdims=True) - PROBABILITY_SLACK
    first, last = is_best.argmax(axis=2), index.shape[2] - 1 - is_best[..., ::-1].argmax(axis=2)
    ends = pair.diseased.values_at(
        np.stack([first - 1, last + 1], axis=2).clip(1, index.shape[2] - 1)
    )
    # Between groups that lie wholly apart, every threshold is as good: take the middle.
    plateau = np.diff(pair.diseased.values_at(np.stack([first, last], axis=2)))
    is_flat = (last > first + 1)[..., None] & (plateau > 0)
    points = ends[..., :1] + np.diff(ends) * np.linspace(0, 1, 9)
    excess = slope[:, None] * pair.nondiseased.density(points) - pair.diseased.density(points)
    # The share of each step over which the nondiseased are the denser, and the index still rises.
    rising = np.maximum(excess, 0)
    shares = (rising[..., 1:] + rising[..., :-1]) / (
        np.abs(excess[..., 1:]) + np.abs(excess[..., :-1]) + 1e-300
    )
    way = np.where(is_flat, 0.5, shares.mean(axis=2, keepdims=True))
    return (ends[..., :1] + np.diff(ends) * way)[..., 0]


def _normal_crossing(shift: Array, ratio: Array, slope: Array) -> Array:
    """Where the N(shift, ratio²) density rises above `slope` times the standard normal one."""
    log_variance = 2 * np.log(ratio * slope)
    root = ratio * np.sqrt(np.maximum(shift**2 + (ratio**2 - 1) * log_variance, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        # Two forms of one root of a quadratic, each free of cancellation on its own side.
        crossing = np.where(
            shift > 0,
            (shift**2 + ratio**2 * log_variance) / (shift + root),
            (root - shift) / (ratio**2 - 1),
        )
    far = np.abs(shift) + 10 * np.maximum(ratio, 1)
    crossing = np.clip(np.nan_to_num(crossing), -far, far)
    index = slope * ndtr(crossing) - ndtr((crossing - shift) / ratio)
    # It may be a local maximum only, and no match for calling everybody or nobody positive.
    beyond = np.where(
        slope > 1, np.maximum(5, shift + 5 * ratio), np.minimum(-5, shift - 5 * ratio)
    )
    return np.where(index < np.maximum(slope - 1, 0) - PROBABILITY_SLACK, beyond, crossing)


def least_cost(pair: Pair, slope: Array) -> Quantities:
    """`slope` is the cost of all false alarms over that of all missed cases, one a point."""
    return _just_below(pair, _best(pair, slope)[..., 0])


def _just_below(pair: Pair, value: Array) -> Quantities:
    threshold = _midway(pair, np.where(np.isinf(value), 0, value), -1)
    if np.isinf(value).any():
        highest = np.maximum(*(group.quantile(np.ones((1, 1, 1)))[..., 0] for group in pair))
        threshold = np.where(np.isinf(value), _midway(pair, highest, 1), threshold)
    return {"threshold": threshold, **rates(pair, threshold)}


def youden(pair: Pair, *, with_auc: bool = False) -> Quantities:
    best = _best(pair, np.ones(pair.diseased.location.shape[1]))
    found = _just_below(pair, best[..., 0])
    index = np.maximum(found["sensitivity"] + found["specificity"] - 1, 0)
    return ({"auc": best[..., 1]} if with_auc else {}) | {"youden": index, **found}
