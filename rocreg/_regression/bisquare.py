"""Tukey's bisquare, for absolute residuals `size`. Those beyond `reach` have no weight."""

import numpy as np

from rocreg._support.types import Array


def _taper(size: Array, reach: Array | float) -> Array:
    return 1 - np.minimum(size / reach, 1) ** 2


def weight(size: Array, reach: Array | float) -> Array:
    """ψ(u) / u = (1 - (u / reach)²)², and 0 beyond the reach."""
    return _taper(size, reach) ** 2


def rho(size: Array, reach: Array | float) -> Array:
    """ρ(u) = 1 - (1 - (u / reach)²)³, and 1 beyond the reach."""
    taper = _taper(size, reach)
    return 1 - taper * taper * taper  # NumPy's cube is several times slower
