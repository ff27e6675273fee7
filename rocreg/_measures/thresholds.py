"""Thresholds and the rates that they give. Arguments have one value a point."""

import numpy as np

from rocreg._distributions.basic_errors import PROBABILITY_SLACK
from rocreg._distributions.pair import Pair
from rocreg._measures.tiles import Tile, in_tiles
from rocreg._support.types import Array, Quantities

_BEYOND_ALL = 1e-12  # a distribution without an end is taken to end where so little lies beyond


def rates(pair: Pair, cut: Array) -> Quantities:
    """The model's, where all at or above the cut is positive."""
    return {
        "sensitivity": 1 - pair.diseased.below(cut[..., None])[..., 0],
        "specificity": pair.nondiseased.below(cut[..., None])[..., 0],
    }


def real_rates(pair: Pair, threshold: Array) -> Quantities:
    """Of a threshold that was found here: those that `accuracy` will give back for it."""
    return rates(pair, pair.axis.real_cut(threshold))


def _midway(pair: Pair, value: Array, side: int) -> Array:
    """Halfway from a value to the next one of either group, above (1) or below (-1).

    Past the last value, the next is taken to lie one scale further.
    """
    groups = pair.nondiseased, pair.diseased
    gap = np.minimum(*(np.abs(group.neighbour(value, side) - value) for group in groups))
    typical = (pair.nondiseased.scale + pair.diseased.scale) / 2
    return value + side * np.where(np.isinf(gap), typical, gap) / 2


def _above_quantile(pair: Pair, share: Array) -> Array:
    """The lowest threshold that has at least this share of the nondiseased below it."""
    share = np.minimum(share, 1 - _BEYOND_ALL)[None, :, None]
    return _midway(pair, pair.nondiseased.quantile(share)[..., 0], 1)


def threshold_for_specificity(pair: Pair, specificity: Array) -> Array:
    """The lowest threshold whose specificity is at least the one asked for."""
    return pair.axis.possible(_above_quantile(pair, specificity), 1)


def threshold_for_sensitivity(pair: Pair, sensitivity: Array) -> Array:
    """The highest threshold whose sensitivity is at least the one asked for."""
    return pair.axis.possible(-_above_quantile(pair.reflected(), sensitivity), -1)


def two_thresholds(pair: Pair, sensitivity: Array, specificity: Array) -> Quantities:
    """`rule_out` meets the sensitivity, and `rule_in` the specificity.

    Where the first is the higher, any threshold between them meets both, and both are the middle.
    """
    rule_out = threshold_for_sensitivity(pair, sensitivity)
    rule_in = threshold_for_specificity(pair, specificity)
    middle = np.minimum(pair.axis.possible((rule_out + rule_in) / 2, 1), rule_out)
    meets_both = rule_out >= rule_in
    return {
        "rule_out": np.where(meets_both, middle, rule_out),
        "rule_in": np.where(meets_both, middle, rule_in),
    }


def least_cost(pair: Pair, slope: Array, *, with_auc: bool = False) -> Quantities:
    """The threshold that maximises sensitivity + slope × specificity, and its rates.

    `slope` is the cost of all false alarms over that of all missed cases. Where it is best to call
    everybody or nobody positive, the threshold lies beyond all values. The AUC needs the same sums,
    and so comes almost free.
    """

    def search(part: Pair, where: Tile) -> Quantities:
        curve = part.curve()
        return {"peak": curve.peak(slope[where.points])} | (
            {"auc": curve.area(0)} if with_auc else {}
        )

    found = in_tiles(pair, search)
    threshold = _midway(pair, found.pop("peak"), -1)
    if not pair.axis.allows(threshold):
        threshold = _best_possible(pair, threshold, slope)
    best = real_rates(pair, threshold)
    if (is_beaten := gain_over_no_test(best, slope) < -PROBABILITY_SLACK).any():
        no_test = np.where(slope > 1, _beyond_all(pair, 1), _beyond_all(pair, -1))
        threshold = np.where(is_beaten, no_test, threshold)
        best = real_rates(pair, threshold)
    return found | {"threshold": threshold} | best


def gain_over_no_test(found: Quantities, slope: Array) -> Array:
    """Sensitivity + slope × specificity, less what calling everybody or nobody positive gives."""
    return found["sensitivity"] + slope * found["specificity"] - np.maximum(slope, 1)


def _best_possible(pair: Pair, peak: Array, slope: Array) -> Array:
    """The best of the thresholds that the recorded marker allows; the lowest, among equals."""
    axis = pair.axis
    listed_cuts = axis.real_cut(axis.every_threshold)

    def search(part: Pair, where: Tile) -> Quantities:
        def with_listed(own: Array, listed: Array) -> Array:
            return np.dstack([own, np.broadcast_to(listed, (*own.shape[:2], len(listed)))])

        beside_peak = np.dstack([axis.possible(peak[where], side) for side in (-1, 1)])
        thresholds = with_listed(beside_peak, axis.every_threshold)
        cuts = with_listed(axis.real_cut(beside_peak), listed_cuts)
        index = slope[where.points, None] * part.nondiseased.below(cuts) - part.diseased.below(cuts)
        is_best = index >= index.max(axis=2, keepdims=True) - PROBABILITY_SLACK
        return {"threshold": np.where(is_best, thresholds, np.inf).min(axis=2)}

    return in_tiles(pair, search)["threshold"]


def _beyond_all(pair: Pair, side: int) -> Array:
    """A threshold above (1) or below (−1) all the values of both groups."""
    share = np.full((1, 1, 1), 1 - _BEYOND_ALL if side > 0 else _BEYOND_ALL)
    ends = [side * group.quantile(share)[..., 0] for group in (pair.nondiseased, pair.diseased)]
    return pair.axis.possible(_midway(pair, side * np.maximum(*ends), side), side)


def youden(pair: Pair, *, with_auc: bool = False) -> Quantities:
    best = least_cost(pair, np.ones(pair.diseased.location.shape[1]), with_auc=with_auc)
    # Only rounding can take it below 0, which is the index of calling everybody positive.
    index = np.maximum(best["sensitivity"] + best["specificity"] - 1, 0)
    return ({"auc": best.pop("auc")} if with_auc else {}) | {"youden": index} | best


# By the rate that a threshold is to meet.
FINDERS = {
    "specificity": threshold_for_specificity,
    "sensitivity": threshold_for_sensitivity,
}
