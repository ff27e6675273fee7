"""Means and medians of each marker in a batch, whose rows may count several times."""

import numpy as np
from scipy.special import ndtri

from rocreg._support.types import Array

MAD_FACTOR = 1 / float(ndtri(0.75))  # the paper's 1.4826
# A cumulative count this close to half the total, relatively, equals it. Otherwise the rounding
# that comes with the weights' unit would decide a tie.
_TIE = 1e-12


def average(values: Array, counts: Array | None, less: int = 0) -> Array:
    """Σ c v / (Σ c - less), (batch, 1), for (batch, n) values. `less` is degrees of freedom."""
    if counts is None:
        return values.sum(axis=1, keepdims=True) / (values.shape[1] - less)
    total = np.maximum(counts.sum(axis=1, keepdims=True) - less, 1)
    return (values * counts).sum(axis=1, keepdims=True) / total


def mean_count(counts: Array | None) -> Array | float:
    """Σ c / n, (batch, 1)."""
    return 1.0 if counts is None else counts.mean(axis=1, keepdims=True)


def median(values: Array, counts: Array | None = None) -> Array:
    """The (batch, 1) medians of (batch, n) values, as if each were repeated `counts` times."""
    if counts is not None:
        return _weighted_median(values, counts)
    n = values.shape[1]
    parted = np.partition(values, n // 2, axis=1)
    upper = parted[:, n // 2, None]
    if n % 2:
        return upper
    lower = parted[:, : n // 2].max(axis=1, keepdims=True)
    return (lower + upper) / 2


def _weighted_median(values: Array, counts: Array) -> Array:
    """Midway between the values at which the cumulative count reaches, and passes, its half."""
    order = np.argsort(values, axis=1)
    cumulative = np.take_along_axis(counts, order, axis=1).cumsum(axis=1)
    half = cumulative[:, -1:] / 2
    slack = _TIE * half
    reaches = (cumulative >= half - slack).argmax(axis=1)
    passes = (cumulative > half + slack).argmax(axis=1)
    rows = np.take_along_axis(order, np.stack([reaches, passes], axis=1), axis=1)
    return np.take_along_axis(values, rows, axis=1).mean(axis=1, keepdims=True)
