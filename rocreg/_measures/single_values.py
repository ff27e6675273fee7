"""The likelihood ratio of a single value: the slope of the fitted ROC curve there.

The marker's range is cut into cells. A cell's ratio is its probability among the diseased over that
among the nondiseased. So the ratio of a range, as `accuracy` gives it, is the mean of its values'
ratios over the nondiseased there.

Noise makes that ratio rise and fall. So cells are pooled until it only rises, which gives the
curve's convex hull (Lloyd, 2002), except where the curve is clearly not convex.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri

from rocreg._distributions.pair import Pair
from rocreg._support.types import Array

# The outer cells start where a group is expected to have so few rows further out. Each group is
# taken to have that many in them, so no ratio is above four times the number of nondiseased.
LEAST_ROWS = 0.25
_N_CUTS = 32  # at each group's quantiles
# A pooled stretch is taken apart if Kolmogorov and Smirnov's statistic for the two groups within it
# passes this, which it would by chance 1 time in 300. Its parts are then tested in turn.
_CLEAR_DISTANCE, _N_PASSES = 1.7, 4
_EMPTY = 1e-12  # a cell with less probability lies between two equal cuts


class Ratios(NamedTuple):
    """Both are (people,)."""

    ratio: Array
    is_held: Array  # at the last value that the rows support, which makes it a bound


def value_ratio(pair: Pair, places: Array, y: Array, sizes: Sequence[float]) -> Ratios:
    """For people with the values y, each at one of the points of a `pair` of smooth estimates.

    `sizes` are the groups' effective numbers of rows.
    """
    cuts, low, high = _cuts(pair, sizes)  # (points, cells − 1), and two of (points,)
    below = np.concatenate([group.below(cuts[None]) for group in pair[:2]])
    masses = np.maximum(np.diff(below, prepend=0, append=1), 0)  # (groups, points, cells)
    least = LEAST_ROWS / np.reshape(sizes, (2, 1, 1))
    is_thin = (masses[..., [0, -1]] < least).any(axis=0)
    masses[..., [0, -1]] = np.maximum(masses[..., [0, -1]], least)
    shares = _pooled(masses, sizes)
    logs = np.log(shares / (1 - shares)).clip(np.log(least[1, 0, 0]), -np.log(least[0, 0, 0]))

    # A cell's ratio stands at its middle, or at its one value if the marker is rounded.
    last_values = _neighbours(pair, cuts[:, 1:], -1)
    middles = np.column_stack(
        [low, (cuts[:, :-1] + np.maximum(last_values, cuts[:, :-1])) / 2, high]
    )
    is_taken = masses.sum(axis=0) > _EMPTY
    taken = np.maximum.accumulate(is_taken * np.arange(is_taken.shape[1]), axis=1)
    middles, logs = (np.take_along_axis(own, taken, 1)[places] for own in (middles, logs))

    low, high, is_thin = low[places], high[places], is_thin[places]
    slack = pair.nondiseased.tolerance[0, places]
    is_held = (y < low - slack) | (y > high + slack)
    is_held |= (is_thin[:, 0] & (y <= low + slack)) | (is_thin[:, 1] & (y >= high - slack))
    return Ratios(np.exp(_interpolated(y, middles, logs)), is_held)


def _cuts(pair: Pair, sizes: Sequence[float]) -> tuple[Array, Array, Array]:
    """Each cell holds its lower cut. The first reaches up to `low`; the last starts at `high`."""
    each = [
        group.quantile(ndtr(np.linspace(1, -1, _N_CUTS) * ndtri(LEAST_ROWS / size))[None, None])[0]
        for group, size in zip(pair[:2], sizes, strict=True)
    ]
    starts, ends = np.maximum(*(q[:, 0] for q in each)), np.minimum(*(q[:, -1] for q in each))
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)  # the groups may lie apart
    first = np.minimum(_neighbours(pair, low[:, None], 1), high[:, None])
    cuts = np.hstack(each).clip(first, high[:, None])
    if not np.array_equal(following := _neighbours(pair, cuts, 1), cuts):
        cuts = np.hstack([cuts, following.clip(first, high[:, None])])  # a cell for each value
    return np.sort(cuts, axis=1), low, high


def _neighbours(pair: Pair, values: Array, side: int) -> Array:
    """The next values that the marker can take, for (points, k) ones; themselves if continuous."""
    return pair.nondiseased.neighbour(values.T, side).T


def _pooled(masses: Array, sizes: Sequence[float]) -> Array:
    """The diseased's share of each cell's two masses, (points, cells), monotone in each stretch.

    At first a point's cells are one rising stretch. A pool that the rows clearly contradict becomes
    a stretch of its own, in the other direction.
    """
    shape, totals = masses.shape[1:], masses.sum(axis=0).ravel() + _EMPTY**2
    shares, places = masses[1].ravel() / totals, np.arange(len(totals))
    is_start, direction = places % shape[1] == 0, np.ones(len(totals))
    # The top cell is no evidence: gross errors of the nondiseased would turn the ratio there.
    rows = (masses * np.reshape(sizes, (2, 1, 1)) * (np.arange(shape[1]) < shape[1] - 1)).reshape(
        2, -1
    )
    for _ in range(_N_PASSES):
        # Each stretch is lifted above the one before, so that one regression serves them all.
        lift = 2.0 * is_start.cumsum()
        firsts = isotonic_regression(direction * shares + lift, weights=totals).blocks[:-1]
        pool = firsts.searchsorted(places, "right") - 1
        is_turned = (_distances(rows, firsts, pool) > _CLEAR_DISTANCE)[pool]
        if not is_turned.any():
            break
        is_start[1:] |= (pool[1:] != pool[:-1]) & (is_turned[1:] | is_turned[:-1])
        direction[is_turned] *= -1
    pooled = np.bincount(pool, masses[1].ravel()) / np.bincount(pool, totals)
    return pooled[pool].reshape(shape).clip(_EMPTY, 1 - _EMPTY)


def _distances(rows: Array, firsts: Array, pool: Array) -> Array:
    """For each pool, √(m n / (m + n)) max |F₀ − F₁|, from the (2, cells) expected rows."""
    counts = np.add.reduceat(rows, firsts, axis=1) + _EMPTY
    sums = rows.cumsum(axis=1)
    within = (sums - (sums - rows)[:, firsts][:, pool]) / counts[:, pool]
    gaps = np.maximum.reduceat(np.abs(within[0] - within[1]), firsts)
    return np.sqrt(counts.prod(axis=0) / counts.sum(axis=0)) * np.minimum(gaps, 1)


def _interpolated(y: Array, middles: Array, logs: Array) -> Array:
    """Linearly, between each person's own (people, cells) points. It is flat beyond the last."""
    after = (middles <= y[:, None]).sum(axis=1).clip(1, middles.shape[1] - 1)
    people = np.arange(len(y))
    start, end = middles[people, after - 1], middles[people, after]
    way = np.divide(y - start, end - start, out=1.0 * (y >= end), where=end > start).clip(0, 1)
    return logs[people, after - 1] * (1 - way) + logs[people, after] * way
