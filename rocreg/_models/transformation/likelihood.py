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
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class RowLikelihoods(NamedTuple):
    log_likelihood: Array  # (rows,)
    gradients: Array  # (parameters, rows)


def is_exact(lower: Array, upper: Array) -> Array:
    """Of rows whose normal scores lie between these ends."""
    is_narrow = np.diff(np.clip([lower, upper], -LARGEST_SCORE, LARGEST_SCORE), axis=0)[0] < _NARROW
    return is_narrow & np.isfinite(lower) & np.isfinite(upper)


class ScoredRows:
    """Rows whose normal scores lie from `lower` to `upper`, which are equal for an exact value.

    A few thousand at a time are quickest, since their (pieces, rows) arrays then stay in the cache.
    """

    def __init__(self, lower: Array, upper: Array) -> None:
        exact, is_open = is_exact(lower, upper), np.isinf([lower, upper])
        ends = np.clip([lower, upper], -LARGEST_SCORE, LARGEST_SCORE)
        self._kinds: list[tuple[Array, _Exact | _Wide]] = []
        if len(rows := np.flatnonzero(exact)):
            self._kinds.append((rows, _Exact((ends[0] + ends[1]).take(rows) / 2)))
        if len(rows := np.flatnonzero(~exact)):
            self._kinds.append((rows, _Wide(ends[:, rows], is_open[:, rows])))

    def terms(self, parameters: Array) -> RowLikelihoods:
        """For the (parameters, rows) values of α at each row's covariates."""
        if len(self._kinds) == 1:
            return self._kinds[0][1].terms(parameters)
        found = RowLikelihoods(np.empty(parameters.shape[1]), np.empty(parameters.shape))
        for rows, own in self._kinds:
            terms = own.terms(parameters.take(rows, 1))
            found.log_likelihood[rows], found.gradients[:, rows] = terms
        return found


def _pieces_to(scores: Array) -> slice:
    """Those from 0 to any of the scores, which are all that η needs there.

    A group's rows are sorted by the marker, so a few thousand in a cohort need only a few pieces.
    """
    first, last = piece_of(np.array([scores.min(initial=0), scores.max(initial=0)]))
    return slice(first, last + 1)


def _lengths(z: Array, used: slice) -> Array:
    """(pieces, rows). NumPy is far quicker along a long last axis."""
    return np.ascontiguousarray(lengths(z, used).T)


class _Exact:
    """Rows with the log likelihood log η'(z) − η(z)² / 2."""

    def __init__(self, z: Array) -> None:
        self._used = _pieces_to(z)
        self._is_own_piece = piece_of(z) == np.arange(self._used.start, self._used.stop)[:, None]
        self._lengths = _lengths(z, self._used)

    def terms(self, parameters: Array) -> RowLikelihoods:
        pieces = _LinearPieces.of(parameters, self._used)
        eta, rises = pieces.eta(self._lengths)
        log_slope = np.einsum("pr,pr->r", pieces.log_slopes, self._is_own_piece)
        gradients = pieces.gradients(self._is_own_piece - eta * rises, in_shift=eta)
        return RowLikelihoods(log_slope - eta**2 / 2, gradients)


class _Wide:
    """Rows with the log likelihood log{Φ(η(upper)) − Φ(η(lower))}."""

    def __init__(self, ends: Array, is_open: Array) -> None:
        """Both are (2, rows): for the lower ends, and then the upper."""
        ends = np.where(is_open, 0, ends)
        self._used, self._is_open = _pieces_to(ends), is_open
        self._lengths = [_lengths(z, self._used) for z in ends]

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
    log_slopes: Array  # (pieces, rows), as is the next
    slopes: Array
    is_held: Array | None  # where a slope is at its bound, and does not move with α; None: nowhere

    @classmethod
    def of(cls, parameters: Array, used: slice) -> "_LinearPieces":
        own = directions().log_slopes[:, used]
        logs, is_held = own.T @ parameters, None
        if max(logs.max(), -logs.min()) >= MOST_LOG_SLOPE:
            is_held = np.abs(logs) >= MOST_LOG_SLOPE
            logs = logs.clip(-MOST_LOG_SLOPE, MOST_LOG_SLOPE)
        return cls(own, directions().shifts @ parameters, logs, np.exp(logs), is_held)

    def eta(self, lengths: Array) -> tuple[Array, Array]:
        """η at each row's score, and its rise on each piece: its gradient in that log slope."""
        rises = self.slopes * lengths
        return rises.sum(axis=0) - self.shifts, rises

    def gradients(self, in_log_slopes: Array, in_shift: Array) -> Array:
        """(parameters, rows), by the chain rule, from those in the log slopes and in the shift."""
        inner = np.vstack([in_log_slopes, in_shift])
        if self.is_held is not None:
            inner[:-1][self.is_held] = 0
        return np.column_stack([self.directions, directions().shifts]) @ inner
