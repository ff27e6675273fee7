"""Each row's log likelihood in the transformation model, and its gradient in the parameters α.

A row is known by its normal scores: one z if it was measured exactly, or else the two ends of an
interval, of which one is infinite for a row in a pile. Its likelihood is φ(η(z)) η'(z), or
Φ(η(upper)) − Φ(η(lower)).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from rocreg._distributions import transformation_function
from rocreg._distributions.transformation_function import MOST_LOG_SLOPE, directions, log_slopes
from rocreg._support.normal import LARGEST_SCORE
from rocreg._support.types import Array

_NARROW = 0.02  # an interval of scores that is narrower than this counts as its middle
_ROWS_AT_ONCE = 2048  # so that the (rows, pieces) arrays stay in the cache
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class RowLikelihoods(NamedTuple):
    log_likelihood: Array  # (rows,)
    gradients: Array  # (rows, parameters)


class ScoredRows:
    """Rows whose normal scores lie from `lower` to `upper`, which are equal for an exact value."""

    def __init__(self, lower: Array, upper: Array) -> None:
        is_open = np.isinf(lower), np.isinf(upper)
        self.in_pile = is_open[0] | is_open[1]
        lower, upper = (
            lower.clip(-LARGEST_SCORE, LARGEST_SCORE),
            upper.clip(-LARGEST_SCORE, LARGEST_SCORE),
        )
        is_exact = (upper - lower < _NARROW) & ~self.in_pile
        self.is_exact = is_exact
        self._exact, self._wide = np.flatnonzero(is_exact), np.flatnonzero(~is_exact)
        middles = (lower + upper)[is_exact] / 2
        self._pieces, self._lengths = (
            transformation_function.piece_of(middles),
            transformation_function.lengths(middles),
        )
        self._ends = [
            (transformation_function.lengths(z[self._wide]), own[self._wide])
            for z, own in zip((lower, upper), is_open, strict=True)
        ]

    def terms(self, parameters: Array) -> RowLikelihoods:
        """For the (rows, parameters) values of α at each row's covariates."""
        parameters = np.ascontiguousarray(parameters)  # or else each `take` would copy it all
        found = RowLikelihoods(np.empty(len(parameters)), np.empty(parameters.shape))
        for rows, of in ((self._exact, self._of_exact), (self._wide, self._of_intervals)):
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                own = rows[part := slice(start, start + _ROWS_AT_ONCE)]
                found.log_likelihood[own], found.gradients[own] = of(parameters.take(own, 0), part)
        return found

    def _of_exact(self, parameters: Array, part: slice) -> RowLikelihoods:
        """log η'(z) − η(z)² / 2."""
        pieces = _LinearPieces.of(parameters)
        eta, gradient = pieces.eta(self._lengths[part])
        own = np.arange(len(eta)), self._pieces[part]
        of_log_slope = directions().log_slopes.T.take(own[1], 0) * pieces.is_free[own][:, None]
        return RowLikelihoods(
            pieces.log_slopes[own] - eta**2 / 2, of_log_slope - eta[:, None] * gradient
        )

    def _of_intervals(self, parameters: Array, part: slice) -> RowLikelihoods:
        """log{Φ(η(upper)) − Φ(η(lower))}."""
        pieces = _LinearPieces.of(parameters)
        (lengths_below, is_open_below), (lengths_above, is_open_above) = (
            (lengths[part], is_open[part]) for lengths, is_open in self._ends
        )
        (lower, at_lower), (upper, at_upper) = pieces.eta(lengths_below), pieces.eta(lengths_above)
        lower[is_open_below], upper[is_open_above] = -np.inf, np.inf
        # Φ(upper) − Φ(lower) is also Φ(−lower) − Φ(−upper), which keeps its digits further up.
        is_high = upper > -lower
        larger = log_ndtr(np.where(is_high, -lower, upper))
        smaller = log_ndtr(np.where(is_high, -upper, lower))
        log_likelihood = larger + np.log1p(-np.exp(smaller - larger))
        rise, fall = (
            np.exp(-(eta**2) / 2 - _LOG_ROOT_TWO_PI - log_likelihood) for eta in (upper, lower)
        )
        return RowLikelihoods(log_likelihood, rise[:, None] * at_upper - fall[:, None] * at_lower)


class _LinearPieces(NamedTuple):
    """The linear pieces of each row's η. All but the shifts are (rows, pieces)."""

    shifts: Array  # (rows,)
    log_slopes: Array
    slopes: Array
    is_free: Array  # a slope at its bound does not move with α

    @classmethod
    def of(cls, parameters: Array) -> "_LinearPieces":
        logs = log_slopes(parameters)
        is_free = np.abs(logs) < MOST_LOG_SLOPE
        return cls(parameters @ directions().shifts, logs, np.exp(logs), is_free)

    def eta(self, lengths: Array) -> tuple[Array, Array]:
        """η at each row's score, and its (rows, parameters) gradient in α."""
        rises, own = self.slopes * lengths, directions()
        gradient = (rises * self.is_free) @ own.log_slopes.T - own.shifts
        return np.einsum("rp->r", rises) - self.shifts, gradient
