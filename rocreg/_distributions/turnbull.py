"""A distribution is estimated from values that are each known only to lie in an interval.

Each row spreads its weight over its interval, in proportion to a first guess: one step of
Turnbull's EM algorithm, with more for open intervals. That is done on the grid of the smooth
errors, so the values must be centred and of about unit spread.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.special import expit

from rocreg._distributions.basic_errors import NEGLIGIBLE_SHARE
from rocreg._distributions.smooth_errors import N_CELLS, NODES, cells_of
from rocreg._support.types import Array

# The first guess is a logistic distribution of unit variance, with a little in every cell of the
# grid so that an outlier has somewhere to go.
_FIRST_GUESS = np.diff(expit(NODES * np.pi / np.sqrt(3))) + 1e-6
_FIRST_GUESS /= _FIRST_GUESS.sum()
# Rounds of Turnbull's iteration for the rows whose interval has only one end. Each leaves about the
# censored share of the error before it. Further rounds would make the estimate rough.
_ROUNDS = 20
_BINS = 3 * len(NODES)  # see `distribution_of_binned`


class Intervals:
    """These are (batch, rows) intervals, none of them a mere point, placed on the grid.

    A row that is censored has one infinite end.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        self.is_below = np.isinf(lower)
        self.is_above = np.isinf(upper)
        self._lower_cells = cells_of(lower)
        self._upper_cells = cells_of(upper)

    def around(self, cumulative: Array) -> tuple[Array, Array]:
        """Read a (batch, nodes) distribution function at the intervals' lower and upper ends."""
        return _read(cumulative, *self._lower_cells), _read(cumulative, *self._upper_cells)

    def distribution(self, weights: Array) -> Array:
        """Return the (batch, nodes) distribution function of the rows, given their weights."""
        shares = weights / weights.sum(axis=1, keepdims=True)
        binned = np.zeros(len(shares) * _BINS)
        for bins, amounts in self._entries():
            binned += np.bincount(bins.ravel(), (shares * amounts).ravel(), len(binned))
        return distribution_of_binned(binned.reshape(len(shares), _BINS))

    def binning(self) -> coo_array:
        """Return the (rows, bins) matrix that bins any shares of these rows, in a batch of one."""
        bins, amounts = (np.concatenate(parts) for parts in zip(*self._entries(), strict=True))
        rows = np.broadcast_to(np.arange(bins.shape[1]), bins.shape)
        return coo_array((amounts.ravel(), (rows.ravel(), bins.ravel())), (bins.shape[1], _BINS))

    def _entries(self) -> Iterator[tuple[Array, Array]]:
        """Yield the flat bins that a unit share of each row adds to, and the amounts that it adds.

        There are four pairs of (batch, rows) arrays, for the nodes on both sides of both ends. Each
        entry of the batch has three tables of bins, as `distribution_of_binned` describes.
        """
        n_batch = len(self.is_below)
        lower, upper = self.around(_cumulated(np.broadcast_to(_FIRST_GUESS, (n_batch, N_CELLS))))
        has_two_ends = ~(self.is_below | self.is_above)
        factors = has_two_ends / np.maximum(upper - lower, NEGLIGIBLE_SHARE)
        tables = self.is_below + 2 * self.is_above  # 0, 1 or 2
        starts = _BINS * np.arange(n_batch)[:, None] + len(NODES) * tables
        starts -= len(NODES) * np.arange(n_batch)[:, None]  # which a cell's flat index has already
        for (index, across), amounts in (
            (self._lower_cells, factors + self.is_above),
            (self._upper_cells, self.is_below - factors),
        ):
            bins = starts + index
            yield bins, amounts * (1 - across)
            yield bins + 1, amounts * across


def distribution_of_binned(binned: Array) -> Array:
    """Return the (batch, nodes) distribution function of intervals, from their binned shares.

    A step of Turnbull's EM algorithm [1]_ takes the mass m_j of the grid's cell j to

        m_j × Σ share_i / P(interval i),  over the intervals i that cover the cell.

    We do not iterate to the maximum of the likelihood, which is rough. Intervals with two ends
    are short, and take one step from a smooth first guess. The others take `_ROUNDS` steps.

    `binned` is (batch, 3 × nodes), and linear in the rows' shares. Its first table has the terms of
    that sum for intervals with two ends, which join it at one end and leave it at the other. The
    second has the shares of the rows that lie below each node, and the third of those above it.

    References
    ----------
    .. [1] Turnbull (1976), Journal of the Royal Statistical Society B 38, 290-295, as described
       in the help page of R's `interval::icfit`.
    """
    changes, *open_shares = np.split(binned, 3, axis=1)
    shares_below, shares_above = np.maximum(open_shares, 0)
    masses = np.broadcast_to(_FIRST_GUESS, (len(binned), N_CELLS))
    measured_masses = masses * changes.cumsum(axis=1)[:, :-1].clip(0)
    if not (shares_below.any() or shares_above.any()):
        return _cumulated(measured_masses)
    for _ in range(_ROUNDS):
        cumulative = _cumulated(masses)
        factors_below = shares_below / np.maximum(cumulative, NEGLIGIBLE_SHARE)
        factors_above = shares_above / np.maximum(1 - cumulative, NEGLIGIBLE_SHARE)
        # A row below a node covers all the cells under that node, and one above it the rest.
        from_below = factors_below[:, :0:-1].cumsum(axis=1)[:, ::-1]
        from_above = factors_above[:, :-1].cumsum(axis=1)
        masses = measured_masses + masses * (from_below + from_above)
    return _cumulated(masses)


def _read(table: Array, index: Array, across: Array) -> Array:
    """Interpolate a (batch, nodes) table, the share `across` of the way past each flat index."""
    left = table.take(index)
    return left + across * (table.take(index + 1) - left)


def _cumulated(masses: Array) -> Array:
    """Return the (batch, nodes) distribution function of (batch, cells) masses of any total."""
    cumulative = np.zeros((len(masses), len(NODES)))
    np.cumsum(masses, axis=1, out=cumulative[:, 1:])
    return cumulative / cumulative[:, -1:]
