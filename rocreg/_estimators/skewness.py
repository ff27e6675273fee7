"""How skewed the bulk of some residuals is, whatever their outliers."""

import numpy as np

from rocreg._estimators.irls import average
from rocreg._support.types import Array

_BULK = 2.5, 4.0  # scales: a residual counts in full up to the first, and not beyond the second


def bulk_skewness(residuals: Array, counts: Array) -> Array:
    """Of the bulk of each row of standardised residuals, in standard errors."""
    centre: Array | float = 0.0
    for _ in range(3):
        weights = np.clip((_BULK[1] - np.abs(residuals - centre)) / (_BULK[1] - _BULK[0]), 0, 1)
        centre = average(residuals, counts * weights)
    u = np.clip(residuals - centre, -_BULK[1], _BULK[1])
    squares = u * u
    variance = average(squares, counts * weights)
    parts = weights * u * (squares - 3 * variance)
    noise = np.maximum(((counts * parts) ** 2).sum(axis=1), 1e-300)
    return (counts * parts).sum(axis=1) / np.sqrt(noise)
