"""Where intervals of residuals lie in the distribution of the nondiseased rows' residuals."""

from typing import NamedTuple

import numpy as np

from rocreg._distributions.turnbull import Intervals
from rocreg._support.types import Array

# In spreads: a placement value's slope is a difference over this much on either side. The
# distribution of tied residuals is too rough for its derivative to serve.
_SHIFT = 0.25


class RankPlacements(NamedTuple):
    """The places of some rows' intervals in a distribution F. All arrays are (batch, rows)."""

    below: Array  # F at the lower end
    through: Array  # F at the upper end
    slopes: Array  # how fast the placement value rises with the row's value, per spread

    @property
    def middles(self) -> Array:
        """The placement values G, midway between F at the two ends, as a mid-rank is."""
        return (self.below + self.through) / 2


class Yardstick(NamedTuple):
    """This is the distribution F of the nondiseased residuals, in which rows are placed.

    The grid, and stopping Turnbull's iteration early, leave the nondiseased's mean placement value
    a little off the ½ that it should be. The diseased share that error, so it is taken from all.
    """

    distribution: Array  # (batch, nodes), from `Intervals.distribution`
    error: Array  # (batch, 1)

    def around(self, residuals: tuple[Array, Array]) -> tuple[Array, Array]:
        """Return F at the (batch, rows) lower and upper ends of intervals, without the error.

        Each share s loses 6 s (1 − s) times the error. That factor averages 1 over evenly spread
        shares, and leaves 0 and 1 where they are.
        """
        below, through = (
            share - 6 * self.error * share * (1 - share)
            for share in Intervals(*residuals).around(self.distribution)
        )
        return below, through


def slopes_in(residuals: tuple[Array, Array], distribution: Array) -> Array:
    """Return how fast a shift would move the placement values of intervals in a distribution.

    `residuals` holds the intervals' lower and upper ends, each (batch, rows) and in spreads.
    `distribution` is a (batch, nodes) distribution function, from `Intervals.distribution`.
    """
    lower, upper = residuals

    def placement_values(shift: float) -> Array:
        return np.add(*Intervals(lower + shift, upper + shift).around(distribution)) / 2

    return (placement_values(_SHIFT) - placement_values(-_SHIFT)) / (2 * _SHIFT)
