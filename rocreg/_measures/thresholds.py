"""These functions find thresholds, and the rates that they give.

Thresholds are (batch, points) arrays on the scale of the measures, where high values mean disease.
A rate to be met, or a slope, has one value for each point.
"""

import numpy as np

from rocreg._distributions.basic_errors import NEGLIGIBLE_SHARE, PROBABILITY_SLACK
from rocreg._distributions.pair import Pair
from rocreg._measures.tiles import Tile, in_tiles
from rocreg._support.types import Array, Quantities


def rates(pair: Pair, cut: Array) -> Quantities:
    """Return the model's sensitivity and specificity, if values at or above `cut` are positive."""
    return {
        "sensitivity": 1 - pair.diseased.below(cut[..., None])[..., 0],
        "specificity": pair.nondiseased.below(cut[..., None])[..., 0],
    }


def real_rates(pair: Pair, threshold: Array) -> Quantities:
    """Return the rates that `accuracy` will give when a user hands these thresholds back to it.

    They differ from the model's rates at the threshold where the marker is coarse, or near an end.
    """
    return rates(pair, pair.axis.real_cut(threshold))


def _midway(pair: Pair, value: Array, side: int) -> Array:
    """Return the point halfway from each value to either group's next one above (1) or below (−1).

    Past the last value, the next is taken to lie one scale further. For a continuous marker the
    result is the value itself.
    """
    groups = pair.nondiseased, pair.diseased
    gap = np.minimum(*(np.abs(group.neighbour(value, side) - value) for group in groups))
    mean_scale = (pair.nondiseased.scale + pair.diseased.scale) / 2
    return value + side * np.where(np.isinf(gap), mean_scale, gap) / 2


def _above_quantile(pair: Pair, share: Array) -> Array:
    """Return the lowest threshold that has at least this share of the nondiseased below it.

    A distribution without an end is taken to end where a negligible share lies beyond.
    """
    share = np.minimum(share, 1 - NEGLIGIBLE_SHARE)[None, :, None]
    return _midway(pair, pair.nondiseased.quantile(share)[..., 0], 1)


def threshold_for_specificity(pair: Pair, specificity: Array) -> Array:
    """Return the lowest possible threshold whose specificity is at least the one asked for."""
    return pair.axis.possible(_above_quantile(pair, specificity), 1)


def threshold_for_sensitivity(pair: Pair, sensitivity: Array) -> Array:
    """Return the highest possible threshold whose sensitivity is at least the one asked for."""
    return pair.axis.possible(-_above_quantile(pair.reflected(), sensitivity), -1)


def two_thresholds(pair: Pair, sensitivity: Array, specificity: Array) -> Quantities:
    """Return a threshold `rule_out` with the sensitivity, and one `rule_in` with the specificity.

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
    """Return the threshold that maximises sensitivity + slope × specificity, and its two rates.

    `slope` is the cost of all false alarms over that of all missed cases. Where it is best to call
    everybody or nobody positive, the threshold lies beyond all values. The AUC needs the same sums,
    so `with_auc` adds it almost free.

    A (points, k) `slope` has several for each point, which share the work on that point's curve.
    The threshold and its rates are then (batch, points, k).
    """
    slopes = slope.reshape(len(slope), -1)

    def search(part: Pair, tile: Tile) -> Quantities:
        curve = part.curve()
        peaks = {"peaks": np.dstack([curve.peak(column) for column in slopes[tile.points].T])}
        return peaks | {"auc": curve.area(0)} if with_auc else peaks

    results = in_tiles(pair, search)
    peaks = results.pop("peaks")
    if (n_slopes := slopes.shape[1]) > 1:
        pair = pair.part(slice(None), np.arange(len(slopes)).repeat(n_slopes))
    best = _threshold_at_peak(pair, peaks.reshape(len(peaks), -1), slopes.ravel())
    return results | {name: values.reshape(-1, *slope.shape) for name, values in best.items()}


def _threshold_at_peak(pair: Pair, peak: Array, slope: Array) -> Quantities:
    """Return the best threshold and its two rates, given the `peak` of slope × F₀ − F₁.

    It is the one beside the peak that the recorded marker allows, unless no test at all is better.
    """
    # The peak is the lowest positive value, so the threshold goes into the gap below it.
    threshold = _midway(pair, peak, -1)
    if not pair.axis.allows(threshold):
        threshold = _best_possible(pair, threshold, slope)
    best_rates = real_rates(pair, threshold)
    is_worse_than_no_test = gain_over_no_test(best_rates, slope) < -PROBABILITY_SLACK
    if is_worse_than_no_test.any():
        no_test = np.where(slope > 1, _beyond_all(pair, 1), _beyond_all(pair, -1))
        threshold = np.where(is_worse_than_no_test, no_test, threshold)
        best_rates = real_rates(pair, threshold)
    return {"threshold": threshold} | best_rates


def gain_over_no_test(test_rates: Quantities, slope: Array) -> Array:
    """Return by how much a test's sensitivity + slope × specificity exceeds that of no test.

    Calling everybody positive gives 1, and calling nobody positive gives `slope`.
    """
    return test_rates["sensitivity"] + slope * test_rates["specificity"] - np.maximum(slope, 1)


def _best_possible(pair: Pair, peak: Array, slope: Array) -> Array:
    """Return the threshold that the recorded marker allows with the greatest slope × F₀ − F₁.

    The candidates are the nearest possible ones on both sides of the model's `peak` and, for a
    coarse marker, all its thresholds. Among equals, the lowest wins.
    """
    axis = pair.axis
    beside_peak = np.dstack([axis.possible(peak, side) for side in (-1, 1)])
    if not len(axis.every_threshold) and (beside_peak == peak[..., None]).all():
        return peak
    listed_cuts = axis.real_cut(axis.every_threshold)

    def search(part: Pair, tile: Tile) -> Quantities:
        def with_listed(by_point: Array, listed: Array) -> Array:
            return np.dstack(
                [by_point, np.broadcast_to(listed, (*by_point.shape[:2], len(listed)))]
            )

        thresholds = with_listed(beside_peak[tile], axis.every_threshold)
        cuts = with_listed(axis.real_cut(beside_peak[tile]), listed_cuts)
        index = slope[tile.points, None] * part.nondiseased.below(cuts) - part.diseased.below(cuts)
        is_best = index >= index.max(axis=2, keepdims=True) - PROBABILITY_SLACK
        return {"threshold": np.where(is_best, thresholds, np.inf).min(axis=2)}

    return in_tiles(pair, search)["threshold"]


def _beyond_all(pair: Pair, side: int) -> Array:
    """Return a threshold above (`side` 1) or below (−1) practically all of both groups."""
    share = np.full((1, 1, 1), 1 - NEGLIGIBLE_SHARE if side > 0 else NEGLIGIBLE_SHARE)
    ends = [side * group.quantile(share)[..., 0] for group in (pair.nondiseased, pair.diseased)]
    return pair.axis.possible(_midway(pair, side * np.maximum(*ends), side), side)


def youden(pair: Pair, *, with_auc: bool = False) -> Quantities:
    """Return Youden's index max(sensitivity + specificity − 1), with its threshold and rates.

    `with_auc` adds the AUC, which needs the same sums.
    """
    n_points = pair.diseased.location.shape[1]
    best = least_cost(pair, np.ones(n_points), with_auc=with_auc)
    area = {"auc": best.pop("auc")} if with_auc else {}
    # Only rounding can take it below 0, which is the index of calling everybody positive.
    index = np.maximum(best["sensitivity"] + best["specificity"] - 1, 0)
    return area | {"youden": index} | best


# The function that finds a threshold, by the name of the rate that it is to meet.
FINDERS = {
    "specificity": threshold_for_specificity,
    "sensitivity": threshold_for_sensitivity,
}
