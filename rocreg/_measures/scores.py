"""The likelihood ratio of a single value."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from rocreg._distributions.conditional import Conditional
from rocreg._distributions.pair import Pair
from rocreg._support.types import Array

_MOST_LOG_RATIO = np.log(1e4)  # no study is large enough to show a greater ratio
# A density is trusted as far out as so many rows lie beyond, but within these shares of a group.
_TRUSTED_ROWS = 2.5
_TRUSTED_SHARES = 0.002, 0.1
_LEAST_ROWS = 0.5  # that a pile is taken to hold, so that no ratio is infinite


def value_ratio(fitted: Pair, bulks: Pair, y: Array, sizes: Sequence[float]) -> Array:
    """The ratio of the densities at one value a point or, for a pile, of the probabilities.

    `bulks` has smooth errors without outliers, and `sizes` the groups' effective numbers of rows.
    """
    pile0 = fitted.nondiseased.pile_at(y).clip(_LEAST_ROWS / sizes[0])
    pile1 = fitted.diseased.pile_at(y).clip(_LEAST_ROWS / sizes[1])
    nondiseased, diseased = (
        _Density(bulks.nondiseased, sizes[0]),
        _Density(bulks.diseased, sizes[1]),
    )
    held = y.clip(*_trusted_range(nondiseased, diseased))
    log_ratio = np.clip(
        diseased.log(held) - nondiseased.log(held), -_MOST_LOG_RATIO, _MOST_LOG_RATIO
    )
    return np.where(np.isnan(pile0), np.exp(log_ratio), pile1 / pile0)


class _Density:
    """One group's density, which is trusted from `low` to `high`. All are (batch, points)."""

    def __init__(self, bulk: Conditional, size: float) -> None:
        tail = float(np.clip(_TRUSTED_ROWS / size, *_TRUSTED_SHARES))
        self.bulk = bulk
        quantiles = bulk.quantile(np.array([[[tail, 0.5, 1 - tail]]]))
        self.low, self.median, self.high = np.moveaxis(quantiles, 2, 0)
        # A normal log density falls by z / σ a unit at its quantile z, and high − low is 2 z σ.
        self.decay = 2 * ndtri(tail) ** 2 / (self.high - self.low)

    def log(self, y: Array) -> Array:
        """Beyond the trusted range it falls on, as steeply as a normal one would at its end."""
        inside = y.clip(self.low, self.high)
        density = self.bulk.density(inside[..., None])[..., 0]
        return np.log(density + 1e-300) - self.decay * np.abs(y - inside)


def _trusted_range(nondiseased: _Density, diseased: _Density) -> tuple[Array, Array]:
    """Where both densities are trusted, widened to reach both medians if the groups lie apart."""
    low = np.maximum(nondiseased.low, diseased.low)
    high = np.minimum(nondiseased.high, diseased.high)
    medians = nondiseased.median, diseased.median
    return np.minimum(low, np.minimum(*medians)), np.maximum(high, np.maximum(*medians))
