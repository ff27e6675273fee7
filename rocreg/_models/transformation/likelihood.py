"""Each row's log likelihood in the transformation model, and its gradient in the parameters α.

A row is known by its normal scores: one z if it was measured exactly, or else the two ends of an
interval, of which one is infinite for a row in a pile. Its likelihood is φ(η(z)) η'(z), or
Φ(η(upper)) − Φ(η(lower)).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from rocreg._distributions.transformation_function import (
    MOST_LOG_SLOPE,
    directions,
    lengths,
    piece_of,
)
from rocreg._support.normal import LARGEST_SCORE
from rocreg._support.types import Array

_NARROW = 0.02  # an interval of scores that is narrower than this counts as its middle
_ROWS_AT_ONCE = 4096  # so that the (pieces, rows) arrays stay in the cache
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class RowLikelihoods(NamedTuple):
    log_likelihood: Array  # (rows,)
    gradients: Array  # (parameters, rows)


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
        middles = np.where(is_exact, (lower + upper) / 2, 0)
        self._exact = [_Exact(rows, middles[rows]) for rows in _in_chunks(is_exact, middles)]
        self._wide = [
            _Wide(rows, lower[rows], upper[rows], is_open[0][rows], is_open[1][rows])
            for rows in _in_chunks(~is_exact, np.where(is_open[0], upper, lower))
        ]

    def terms(self, parameters: Array) -> RowLikelihoods:
        """For the (parameters, rows) values of α at each row's covariates."""
        found = RowLikelihoods(np.empty(parameters.shape[1]), np.empty(parameters.shape))
        for chunks in (self._exact, self._wide):
            for own in chunks:
                terms = own.terms(parameters.take(own.rows, 1))
                found.log_likelihood[own.rows], found.gradients[:, own.rows] = terms
        return found


def _in_chunks(is_chosen: Array, scores: Array) -> list[Array]:
    """Some rows, with like scores together.

    η(z) needs only the pieces from 0 to z, which for most rows are two or three of the sixteen.
    """
    rows = np.flatnonzero(is_chosen)
    rows = rows[np.argsort(piece_of(scores[rows]).astype(np.int8), kind="stable")]
    return [rows[start : start + _ROWS_AT_ONCE] for start in range(0, len(rows), _ROWS_AT_ONCE)]


def _pieces_to(*scores: Array) -> slice:
    """Those from 0 to any of the scores."""
    pieces = piece_of(np.concatenate([[0.0], *scores]))
    return slice(pieces.min(), pieces.max() + 1)


def _lengths(z: Array, used: slice) -> Array:
    """(pieces, rows). NumPy is far quicker along a long last axis."""
    return np.ascontiguousarray(lengths(z, used).T)


class _Exact:
    """Rows with the log likelihood log η'(z) − η(z)² / 2."""

    def __init__(self, rows: Array, z: Array) -> None:
        self.rows, self._used = rows, _pieces_to(z)
        self._is_own_piece = piece_of(z) == np.arange(self._used.start, self._used.stop)[:, None]
        self._lengths = _lengths(z, self._used)

    def terms(self, parameters: Array) -> RowLikelihoods:
        pieces = _LinearPieces.of(parameters, self._used)
        eta, rises = pieces.eta(self._lengths)
        log_slope = (pieces.log_slopes * self._is_own_piece).sum(axis=0)
        gradients = pieces.gradients(self._is_own_piece - eta * rises, in_shift=eta)
        return RowLikelihoods(log_slope - eta**2 / 2, gradients)


class _Wide:
    """Rows with the log likelihood log{Φ(η(upper)) − Φ(η(lower))}."""

    def __init__(
        self, rows: Array, lower: Array, upper: Array, is_open_below: Array, is_open_above: Array
    ) -> None:
        ends = np.where(is_open_below, 0, lower), np.where(is_open_above, 0, upper)
        self.rows, self._used = rows, _pieces_to(*ends)
        self._lengths = [_lengths(z, self._used) for z in ends]
        self._is_open = is_open_below, is_open_above

    def terms(self, parameters: Array) -> RowLikelihoods:
        pieces = _LinearPieces.of(parameters, self._used)
        (lower, to_lower), (upper, to_upper) = map(pieces.eta, self._lengths)
        lower[self._is_open[0]], upper[self._is_open[1]] = -np.inf, np.inf
        # Φ(upper) − Φ(lower) is also Φ(−lower) − Φ(−upper), which keeps its digits further up.
        is_high = upper > -lower
        larger = log_ndtr(np.where(is_high, -lower, upper))
        smaller = log_ndtr(np.where(is_high, -upper, lower))
        log_likelihood = larger + np.log1p(-np.exp(smaller - larger))
        rise, fall = (
            np.exp(-(eta**2) / 2 - _LOG_ROOT_TWO_PI - log_likelihood) for eta in (upper, lower)
        )
        gradients = pieces.gradients(rise * to_upper - fall * to_lower, in_shift=fall - rise)
        return RowLikelihoods(log_likelihood, gradients)


class _LinearPieces(NamedTuple):
    """Some linear pieces of each row's η."""

    directions: Array  # (parameters, pieces): the gradient in α of each one's log slope
    shifts: Array  # (rows,)
    log_slopes: Array  # (pieces, rows), as are the next two
    slopes: Array
    is_free: Array  # a slope at its bound does not move with α

    @classmethod
    def of(cls, parameters: Array, used: slice) -> "_LinearPieces":
        own = directions().log_slopes[:, used]
        logs = (own.T @ parameters).clip(-MOST_LOG_SLOPE, MOST_LOG_SLOPE)
        is_free = np.abs(logs) < MOST_LOG_SLOPE
        return cls(own, directions().shifts @ parameters, logs, np.exp(logs), is_free)

    def eta(self, lengths: Array) -> tuple[Array, Array]:
        """η at each row's score, and its rise on each piece: its gradient in that log slope."""
        rises = self.slopes * lengths
        return rises.sum(axis=0) - self.shifts, rises

    def gradients(self, in_log_slopes: Array, in_shift: Array) -> Array:
        """(parameters, rows), by the chain rule, from those in the log slopes and in the shift."""
        inner = np.vstack([in_log_slopes * self.is_free, in_shift])
        return np.column_stack([self.directions, directions().shifts]) @ inner
