"""The standard normal distribution Φ has some constants, and a quick form for large arrays."""

import numpy as np
from scipy.special import ndtr

from rocreg._support.types import Array

# A guard against rounding: a little beyond this normal score, Φ rounds to 1.
LARGEST_SCORE = 8.0
# A guard against underflow: a little beyond this normal score, the tail Φ(−z) becomes 0.
UNDERFLOWING_SCORE = 37
# A normal distribution's interquartile range in standard deviations, 2 Φ⁻¹(0.75).
QUARTILES_APART = 1.349
# The golden ratio less 1. Its multiples, modulo 1, fall more evenly than random draws.
GOLDEN = (np.sqrt(5) - 1) / 2

# Φ is tabulated at so many scores in each unit, which gives it to 10⁻¹⁵.
_NODES_IN_UNIT = 1024
_LAST_NODE = UNDERFLOWING_SCORE * _NODES_IN_UNIT
_NODES = np.arange(-_LAST_NODE, _LAST_NODE + 1) / _NODES_IN_UNIT
_CUMULATIVE = ndtr(_NODES)
_CUMULATIVE[0] = 0  # which also serves all lower scores
_DENSITIES = np.exp(-(_NODES**2) / 2) / np.sqrt(2 * np.pi)


def normal_cdf(z: Array) -> Array:
    """Return Φ(z), as SciPy's `ndtr` does, but several times as fast for a large array.

    Most of the time of a table's intervals goes into this function. From the nearest tabulated
    score x, with d = z − x and the density φ, Taylor's series gives

        Φ(z) = Φ(x) + φ(x) d {1 − x d / 2 + (x² − 1) d² / 6}.
    """
    d = z.clip(-UNDERFLOWING_SCORE, UNDERFLOWING_SCORE)
    nodes = np.rint(d * _NODES_IN_UNIT)
    x = nodes / _NODES_IN_UNIT
    d -= x
    with np.errstate(invalid="ignore"):  # a NaN gets some node, and stays NaN through d
        places = (nodes + _LAST_NODE).astype(np.intp)
    series = (x * x - 1) * d * (1 / 6)
    series -= x * 0.5
    series *= d
    series += 1
    series *= d
    series *= _DENSITIES.take(places, mode="clip")
    series += _CUMULATIVE.take(places, mode="clip")
    return series
