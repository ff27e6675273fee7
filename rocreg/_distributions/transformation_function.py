"""The transformation function η is an increasing map of a distribution's normal scores z.

A distribution function F becomes Φ(η(z)), where z = Φ⁻¹(F). η is linear between evenly spaced
`KNOTS`, and goes on straight past the outer ones:

    η(z) = ∫₀ᶻ exp(Σ_k α_k L_k(t)) dt − Σ_k α_k a_k.

It rises whatever the α_k are, so the result is always a distribution. They are its distributional
parameters: α₀ shifts the scores, α₁ is the log of their spread, α₂ skews them, α₃ changes both
tails, and the others give ever finer detail. With all at 0, η(z) = z.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from rocreg._support.types import Array
from rocreg._support.weighted import row_chunks

# So many parameters beyond location and spread are enough for two modes.
N_SHAPES = 6
N_PARAMETERS = 2 + N_SHAPES
# These are the places of α₀ and α₁ among the parameters.
LOCATION = 0
SPREAD = 1

# η has so many linear pieces, which gives the finest shape about three to each half wave.
_N_PIECES = 16
# The knots end at this normal score, past which a study has next to no rows.
_LAST_KNOT = 3.0
# The shapes are cosines of Φ(z / this). Above 1, it gives the tails more of the detail than their
# share of the rows, since thresholds and centiles lie there.
_TAIL_EMPHASIS = 1.3
# Log slopes are capped, since far outside the rows' covariates the parameters could take any size.
MOST_LOG_SLOPE = 3.0
# A mean over so many normal quantiles stands for the expectation in the parameters' information.
_QUADRATURE_POINTS = 4000
# For speed, a batch of at least so many entries is interpolated by a matrix of weights.
_MANY_ENTRIES = 8

KNOTS = np.linspace(-_LAST_KNOT, _LAST_KNOT, _N_PIECES + 1)
_WIDTH = KNOTS[1] - KNOTS[0]
_MIDDLES = (KNOTS[1:] + KNOTS[:-1]) / 2
# The two outer pieces go on for ever.
_PIECE_STARTS = np.r_[-np.inf, KNOTS[1:-1]]
_PIECE_ENDS = np.r_[KNOTS[1:-1], np.inf]
_ALL_PIECES = slice(None)
# A bisection finds a piece by these strides, since the number of pieces is a power of 2.
_BISECTION_STRIDES = [_N_PIECES >> halvings for halvings in range(1, _N_PIECES.bit_length())]


class Directions(NamedTuple):
    """A unit of each parameter adds `log_slopes` to those of η's pieces, and −`shifts` to η."""

    log_slopes: Array  # L, (parameters, pieces)
    shifts: Array  # a, (parameters,)


@cache
def directions() -> Directions:
    """Return how each parameter α_k changes the transformation function η.

    The first shifts η, and the second lowers all its log slopes alike. The others start as cosines
    of rising frequency. Each of those is then made orthogonal to the parameters before it, with
    unit Fisher information at α = 0. So a change of shape leaves the mean and the variance of the
    scores as they are, to first order.
    """
    orders = np.arange(1, N_SHAPES + 1)[:, None]
    cosines = np.cos(np.pi * orders * ndtr(_MIDDLES / _TAIL_EMPHASIS))
    raw_log_slopes = np.vstack([np.zeros(_N_PIECES), -np.ones(_N_PIECES), cosines])
    raw_shifts = np.eye(N_PARAMETERS)[LOCATION]

    # At α = 0, the log density log φ(η) + log η' has the gradient L(z) − z ∂η/∂α.
    z = ndtri((np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS)
    eta_gradients = lengths(z) @ raw_log_slopes.T - raw_shifts
    gradients = raw_log_slopes.T[piece_of(z)] - z[:, None] * eta_gradients
    information = gradients.T @ gradients / len(z)

    # The inverse of Cholesky's factor does Gram and Schmidt's orthogonalisation.
    mixing = np.linalg.inv(np.linalg.cholesky(information))
    mixing[:2] = np.eye(N_PARAMETERS)[:2]  # location and spread keep their plain meaning
    return Directions(mixing @ raw_log_slopes, mixing @ raw_shifts)


def piece_of(z: Array) -> Array:
    """Return the index of the linear piece of η that each normal score lies on."""
    return np.clip((z + _LAST_KNOT) / _WIDTH, 0, _N_PIECES - 1).astype(np.intp)


def lengths(z: Array, pieces: slice = _ALL_PIECES) -> Array:
    """Return how much of each of η's pieces lies between 0 and each score z, as (..., pieces).

    The lengths have the sign of z, so their product with the pieces' slopes is η(z) − η(0).
    """
    starts, ends = _PIECE_STARTS[pieces], _PIECE_ENDS[pieces]
    return np.clip(z[..., None], starts, ends) - np.clip(0, starts, ends)


_LENGTHS_TO_KNOTS = lengths(KNOTS).T


def log_slopes(parameters: Array) -> Array:
    """Return the (..., pieces) log slopes of η, Σ α_k L_k, for (..., parameters) values of α."""
    return np.clip(parameters @ directions().log_slopes, -MOST_LOG_SLOPE, MOST_LOG_SLOPE)


def heights(parameters: Array) -> Array:
    """Return the (..., knots) values of η at its knots, for (..., parameters) values of α."""
    flat = parameters.reshape(-1, N_PARAMETERS)  # one product of matrices is quicker than many
    knot_heights = np.empty((len(flat), len(KNOTS)))
    for rows in row_chunks(len(flat)):
        np.matmul(np.exp(log_slopes(flat[rows])), _LENGTHS_TO_KNOTS, out=knot_heights[rows])
        knot_heights[rows] -= (flat[rows] @ directions().shifts)[:, None]
    return knot_heights.reshape(*parameters.shape[:-1], len(KNOTS))


def eta_at(heights: Array, z: Array) -> Array:
    """Return η(z), interpolated linearly between its (batch, points, knots) heights.

    The scores z broadcast to (batch, points, k), which is the shape of the result.
    """
    entries_share_scores = z.shape[:-2] in ((), (1,))
    if len(heights) < _MANY_ENTRIES or not entries_share_scores or not np.isfinite(z).all():
        return eta_with_slope(heights, z)[0]
    # All entries interpolate at the same places, which is one matrix product for each point.
    piece = piece_of(z)
    across = (z - KNOTS.take(piece)) / _WIDTH
    weights = np.zeros((*z.shape[-2:], len(KNOTS)))
    places = piece.ravel() + len(KNOTS) * np.arange(z.size)
    weights.put(places, 1 - across)
    weights.put(places + 1, across)
    return (heights.swapaxes(0, 1) @ weights.swapaxes(-1, -2)).swapaxes(0, 1)


def eta_with_slope(heights: Array, z: Array) -> tuple[Array, Array]:
    """Return η(z) and η'(z) at (batch, points, k) scores, from (batch, points, knots) heights."""
    piece = piece_of(z)
    index = piece + _starts(heights)
    left = heights.take(index)
    slope = (heights.take(index + 1) - left) / _WIDTH
    return left + slope * (z - KNOTS.take(piece)), slope


def eta_inverse(heights: Array, eta: Array) -> Array:
    """Return the scores z at which η takes the (batch, points, k) values `eta`.

    η is linear between its (batch, points, knots) `heights`, and goes on straight past them.
    """
    starts = _starts(heights)
    index = starts + np.zeros(eta.shape, dtype=np.intp)  # of the last knot that is at most eta
    for stride in _BISECTION_STRIDES:
        index += stride * (heights.take(index + stride) <= eta)
    left = heights.take(index)
    return KNOTS.take(index - starts) + _WIDTH * (eta - left) / (heights.take(index + 1) - left)


def _starts(heights: Array) -> Array:
    """Return the flat index of each entry's and point's first height, as (batch, points, 1)."""
    return len(KNOTS) * np.arange(heights.size // len(KNOTS)).reshape(*heights.shape[:2], 1)
