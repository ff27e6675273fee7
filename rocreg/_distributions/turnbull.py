"""The distribution of values that are each known only to lie in an interval.

Each row spreads its weight over its interval, in proportion to a first guess: one step of
Turnbull's EM algorithm, with more for open intervals. That is done on the grid of the smooth
errors, so the values must be centred and of about unit spread.
"""

import numpy as np
from scipy.special import expit

from rocreg._distributions.smooth_errors import N_CELLS, NODES, cells_of
from rocreg._support.types import Array

# The first guess is a logistic distribution of unit variance, with a little in every cell of the
# grid so that an outlier has somewhere to go.
_FIRST_GUESS = np.diff(expit(NODES * np.pi / np.sqrt(3))) + 1e-6
_FIRST_GUESS /= _FIRST_GUESS.sum()
# Rounds of Turnbull's iteration for the rows whose interval has only one end. Each leaves about the
# censored share of the error before it. Further rounds would make the estimate rough.
_ROUNDS = 20


class Intervals:
    """Some (batch, rows) intervals, none of them a mere point, and their places on the grid."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.is_below, self.is_above = np.isinf(lower), np.isinf(upper)
        self._ends = cells_of(lower), cells_of(upper)

    def around(self, cumulative: Array) -> tuple[Array, Array]:
        """A (batch, nodes) distribution function, at the lower and at the upper ends."""
        lower, upper = (
            (left := cumulative.take(index)) + across * (cumulative.take(index + 1) - left)
            for index, across in self._ends
        )
        return lower, upper

    def _at_nodes(self, end: int, amounts: Array) -> Array:
        """The amounts, shared between the nodes beside one end (0 or 1) of their intervals."""
        (index, across), size = self._ends[end], len(amounts) * len(NODES)
        found = np.bincount(index.ravel(), (amounts * (1 - across)).ravel(), size)
        found += np.bincount(index.ravel() + 1, (amounts * across).ravel(), size)
        return found.reshape(len(amounts), -1)

    def distribution(self, weights: Array) -> Array:
        """The (batch, nodes) distribution function of rows with these weights."""
        shares = weights / weights.sum(axis=1, keepdims=True)
        masses = np.broadcast_to(_FIRST_GUESS, (len(shares), N_CELLS))

        # A cell gets its mass times Σ share / P(interval), over the intervals that cover it. For
        # those with two ends, which are short, the first guess is good enough.
        lower, upper = self.around(_cumulated(masses))
        factors = shares * ~(self.is_below | self.is_above) / np.maximum(upper - lower, 1e-12)
        covering = (self._at_nodes(0, factors) - self._at_nodes(1, factors)).cumsum(axis=1)
        of_measured = masses * covering[:, :-1].clip(0)
        if not (self.is_below.any() or self.is_above.any()):
            return _cumulated(of_measured)

        below = self._at_nodes(1, shares * self.is_below)
        above = self._at_nodes(0, shares * self.is_above)
        for _ in range(_ROUNDS):
            cumulative = _cumulated(masses)
            from_below = (below / np.maximum(cumulative, 1e-12))[:, :0:-1].cumsum(axis=1)[:, ::-1]
            from_above = (above / np.maximum(1 - cumulative, 1e-12))[:, :-1].cumsum(axis=1)
            masses = of_measured + masses * (from_below + from_above)
        return _cumulated(masses)


def _cumulated(masses: Array) -> Array:
    cumulative = np.zeros((len(masses), len(NODES)))
    np.cumsum(masses, axis=1, out=cumulative[:, 1:])
    return cumulative / cumulative[:, -1:]
