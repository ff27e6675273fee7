"""Summaries of rows that stand for several people. None for the weights means one each."""

import numpy as np
from numpy.typing import ArrayLike

from rocreg._support.types import Array

_ROWS_AT_ONCE = 4096  # so that a weighted copy of some columns stays in the cache


def quantile(values: ArrayLike, shares: ArrayLike, weights: Array | None) -> Array:
    """NumPy's quantile of the rows, each repeated as often as it outweighs the lightest.

    Sorted row i stands for r_i = w_i / min(w) copies, which need not be a whole number. With
    R_i = r_1 + ... + r_i, they fill the places from R_i − r_i to R_i − 1, counting from 0. The
    quantile p is the value at place p (R_n − 1), interpolated linearly between two rows.

    NumPy's and statsmodels' weighted quantiles do not interpolate, so equal weights would not give
    the unweighted result.

    `values` and `weights` have shape (rows,), and the result has the shape of `shares`.
    """
    values, shares = np.asarray(values), np.asarray(shares)
    if weights is None:
        return np.quantile(values, shares)
    order = np.argsort(values)
    repeats = weights[order] / weights.min()
    totals = repeats.cumsum()
    first, last = totals - repeats, totals - 1
    # Each row's first and last place in turn. Rounding must not make them decrease.
    places = np.maximum.accumulate(np.column_stack([first, last]).ravel())
    return np.interp(shares * places[-1], places, values[order].repeat(2))


def effective_size(n: int, weights: Array | None) -> float:
    """Kish's (Σw)² / Σw²: how many rows of equal weight would give a mean as precisely."""
    return n if weights is None else float(weights.sum() ** 2 / (weights**2).sum())


def representative(n: int, weights: Array | None) -> Array:
    """The positions of a systematic sample of the rows, drawn in proportion to their weights.

    With m the effective size, it takes the rows at which the cumulative weight reaches the shares
    (j + ½) / m, for j = 0, ..., m − 1. A heavy row may be taken several times.
    """
    if weights is None:
        return np.arange(n)
    return evenly_spaced(weights, round(effective_size(n, weights)))


def evenly_spaced(weights: Array, size: int) -> Array:
    """The places of so many rows, at equal steps of the cumulative weight. Heavy ones repeat."""
    totals = weights.cumsum()
    return totals.searchsorted((np.arange(size) + 0.5) * totals[-1] / size)


def row_chunks(n_rows: int) -> list[slice]:
    return [slice(start, start + _ROWS_AT_ONCE) for start in range(0, n_rows, _ROWS_AT_ONCE)]


def gram(columns: Array, weights: Array) -> Array:
    """Z'WZ, for the (p, rows) transpose of Z, summed over a few thousand rows at a time."""
    total, has_roots = np.zeros((len(columns), len(columns))), bool((weights >= 0).all())
    for rows in row_chunks(len(weights)):
        own, w = columns[:, rows], weights[rows]
        if has_roots:  # a matrix times its own transpose takes half the time
            own = own * np.sqrt(w)
        total += (own if has_roots else own * w) @ own.T
    return total


def tally(picks: Array, n: int) -> Array:
    """(batch, n): how often each of n units stands in each row of the (batch, draws) `picks`."""
    places = picks + n * np.arange(len(picks))[:, None]  # each resample has n bins of its own
    return np.bincount(places.ravel(), minlength=len(picks) * n).reshape(-1, n).astype(float)
