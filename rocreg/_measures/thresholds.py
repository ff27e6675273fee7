"""Thresholds and the rates that they give. Arguments have one value a point."""

import numpy as np

from rocreg._distributions.pair import Pair
from rocreg._measures.blocks import in_blocks
from rocreg._support.types import Array, Quantities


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
    groups = pair.nondiseased, pair.diseased
    gap = np.minimum(*(np.abs(group.neighbour(value, side) - value) for group in groups))
    typical = (pair.nondiseased.scale + pair.diseased.scale) / 2
    return value + side * np.where(np.isinf(gap), typical, gap) / 2


def threshold_for_specificity(pair: Pair, specificity: Array) -> Array:
    """The lowest threshold whose specificity is at least the one asked for."""
    return _midway(pair, pair.nondiseased.quantile(specificity[None, :, None])[..., 0], 1)


def threshold_for_sensitivity(pair: Pair, sensitivity: Array) -> Array:
    """The highest threshold whose sensitivity is at least the one asked for."""
    return -threshold_for_specificity(pair.reflected(), sensitivity)


def least_cost(pair: Pair, slope: Array, *, with_auc: bool = False) -> Quantities:
    """The threshold that maximises sensitivity + slope × specificity, and its rates.

    `slope` is the cost of all false alarms over that of all missed cases. The AUC needs the same
    sums, and so comes almost free.
    """

    def search(part: Pair, points: slice) -> Quantities:
        curve = part.curve()
        return {"peak": curve.peak(slope[points])} | ({"auc": curve.area(0)} if with_auc else {})

    found = in_blocks(pair, search)
    threshold = _just_below(pair, found.pop("peak"))
    return found | {"threshold": threshold} | rates(pair, threshold)


def _just_below(pair: Pair, value: Array) -> Array:
    """The threshold at which a value is the lowest positive one. For infinity, nobody is."""
    is_nobody = np.isinf(value)
    threshold = _midway(pair, np.where(is_nobody, 0, value), -1)
    if is_nobody.any():
        groups = pair.nondiseased, pair.diseased
        highest = np.maximum(*(group.quantile(np.ones((1, 1, 1)))[..., 0] for group in groups))
        threshold = np.where(is_nobody, _midway(pair, highest, 1), threshold)
    return threshold


def youden(pair: Pair, *, with_auc: bool = False) -> Quantities:
    best = least_cost(pair, np.ones(pair.diseased.location.shape[1]), with_auc=with_auc)
    index = np.maximum(best["sensitivity"] + best["specificity"] - 1, 0)
    return ({"auc": best.pop("auc")} if with_auc else {}) | {"youden": index} | best
