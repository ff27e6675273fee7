"""Summaries of rows that stand for several people. None for the weights means one each."""

import numpy as np
from numpy.typing import ArrayLike

from rocreg._support.types import Array


def quantile(values: ArrayLike, shares: ArrayLike, weights: Array | None) -> Array:
    """NumPy's quantile of the rows, each repeated as often as it outweighs the lightest."""
    if weights is None:
        return np.quantile(np.asarray(values), np.asarray(shares))
    order = np.argsort(values)
    repeats = weights[order] / weights.min()
    ends = repeats.cumsum()
    places = np.maximum.accumulate(np.column_stack([ends - repeats, ends - 1]).ravel())
    return np.interp(np.asarray(shares) * places[-1], places, np.asarray(values)[order].repeat(2))


def effective_size(n: int, weights: Array | None) -> float:
    """Kish's: how many rows of equal weight would give a mean as precisely."""
    return n if weights is None else float(weights.sum() ** 2 / (weights**2).sum())


def representative(n: int, weights: Array | None) -> Array:
    """A systematic sample of the rows, in proportion to the weights and of the effective size."""
    if weights is None:
        return np.arange(n)
    size, ends = round(effective_size(n, weights)), weights.cumsum()
    return ends.searchsorted((np.arange(size) + 0.5) * ends[-1] / size)
