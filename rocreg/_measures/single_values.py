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
_TOP_VALUES = 0.95  # of the nondiseased lie below those that count as rare
_ATOM = 0.05  # of a group: so many at one value give it a ratio of its own
_SPOILT = 0.5  # a high atom with under this share of the smooth ratio holds cut-off outliers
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
    # Where the rare top values are pooled, the ratio has stopped rising for want of evidence.
    is_top = (shares == shares[:, -1:])[:, 1:] & (below[0] > _TOP_VALUES)
    # The last cell always equals itself, so it counts only if it is pooled with an occupied one.
    is_occupied = masses.sum(axis=0)[:, 1:] > _EMPTY
    is_top[:, -1] &= (is_top & is_occupied)[:, :-1].any(axis=1)
    flat_from = np.where(is_top, cuts, np.inf).min(axis=1)
    logs = np.log(shares / (1 - shares)).clip(np.log(least[1, 0, 0]), -np.log(least[0, 0, 0]))

    # A cell's ratio stands at its middle, or at its one value if the marker is rounded.
    last_values = _neighbours(pair, cuts[:, 1:], -1)
    inner = (cuts[:, :-1] + np.maximum(last_values, cuts[:, :-1])) / 2
    lowest, highest = _outer_middles(pair, below)
    middles = np.column_stack([np.minimum(lowest, low), inner, np.maximum(highest, high)])
    is_taken = masses.sum(axis=0) > _EMPTY
    taken = np.maximum.accumulate(is_taken * np.arange(is_taken.shape[1]), axis=1)
    middles, logs = (np.take_along_axis(own, taken, 1)[places] for own in (middles, logs))

    first, last, is_thin = middles[:, 0], middles[:, -1], is_thin[places]
    slack = pair.nondiseased.tolerance[0, places]
    is_held = (y < first - slack) | (y > last + slack) | (y >= flat_from[places])
    is_held |= (is_thin[:, 0] & (y <= first + slack)) | (is_thin[:, 1] & (y >= last - slack))
    return Ratios(np.exp(_interpolated(y, middles, logs)), is_held)


def with_atoms(ratios: Ratios, rows: Pair, y: Array, sizes: Sequence[float]) -> Ratios:
    """Where a pair is the `rows` themselves, a common value has its counted ratio."""
    ends = [group.around(y[None, None]) for group in rows[:2]]
    masses = np.array([(through - below)[0, 0] for below, through in ends])
    least = LEAST_ROWS / np.reshape(sizes, (2, 1))
    of_nondiseased, of_diseased = np.maximum(masses, least)
    counted, is_high = of_diseased / of_nondiseased, ends[1][0][0, 0] > 0.5
    is_spoilt = is_high & (ratios.ratio > 1) & (counted < _SPOILT * ratios.ratio)
    is_atom = (masses.max(axis=0) > _ATOM) & ~is_spoilt
    is_held = np.where(is_atom, (masses < least).any(axis=0), ratios.is_held)
    return Ratios(np.where(is_atom, counted, ratios.ratio), is_held)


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


def _outer_middles(pair: Pair, below: Array) -> tuple[Array, Array]:
    """The medians of the first and of the last cell, in the group that reaches further.

    So a value that is only just past the other group's rows does not get the ratio of the far ones.
    """
    halves = np.stack([below[..., 0] / 2, (1 + below[..., -1]) / 2], axis=2).clip(
        _EMPTY, 1 - _EMPTY
    )
    ends = np.concatenate([g.quantile(own[None]) for g, own in zip(pair[:2], halves, strict=True)])
    return ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)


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
    first, second = logs[people, after - 1], logs[people, after]
    return np.where(way == 1, second, first + way * (second - first))
