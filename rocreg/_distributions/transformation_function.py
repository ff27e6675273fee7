"""The transformation function η: an increasing map of a distribution's normal scores z.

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

N_SHAPES = 6  # parameters beyond location and spread: enough for two modes
N_PARAMETERS = 2 + N_SHAPES
LOCATION, SPREAD = 0, 1

_N_PIECES, _LAST_KNOT = 16, 3.0  # a study has next to no rows past a normal score of 3
KNOTS = np.linspace(-_LAST_KNOT, _LAST_KNOT, _N_PIECES + 1)
_WIDTH = KNOTS[1] - KNOTS[0]
_STARTS, _ENDS = np.r_[-np.inf, KNOTS[1:-1]], np.r_[KNOTS[1:-1], np.inf]  # of the pieces
_ALL_PIECES = slice(None)
_MIDDLES = (KNOTS[1:] + KNOTS[:-1]) / 2
# The shapes are cosines of Φ(z / this). Above 1, it gives the tails more of the detail than their
# share of the rows, since thresholds and centiles lie there.
_TAIL_EMPHASIS = 1.3
MOST_LOG_SLOPE = 3.0  # far outside the rows' covariates, the parameters could take any size
_QUADRATURE_POINTS = 4000
_MANY_ENTRIES = 8  # from here on, a matrix of interpolation weights is worth making


class Directions(NamedTuple):
    log_slopes: Array  # L, (parameters, pieces)
    shifts: Array  # a, (parameters,)


@cache
def directions() -> Directions:
    """Each shape is made orthogonal to the parameters before it, with unit information.

    So a change of shape leaves the mean and the variance of the scores as they are, to first order.
    """
    orders = np.arange(1, N_SHAPES + 1)[:, None]
    cosines = np.cos(np.pi * orders * ndtr(_MIDDLES / _TAIL_EMPHASIS))
    raw = Directions(np.vstack([0 * _MIDDLES, 0 * _MIDDLES - 1, cosines]), np.eye(N_PARAMETERS)[0])
    z = ndtri((np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS)
    # At α = 0, the log density log φ(η) + log η' has the gradient L(z) − z ∂η/∂α.
    scores = raw.log_slopes.T[piece_of(z)] - z[:, None] * (
        lengths(z) @ raw.log_slopes.T - raw.shifts
    )
    mixing = np.linalg.inv(np.linalg.cholesky(scores.T @ scores / len(z)))
    mixing[:2] = np.eye(N_PARAMETERS)[:2]
    return Directions(mixing @ raw.log_slopes, mixing @ raw.shifts)


def piece_of(z: Array) -> Array:
    """The linear piece of η that each score lies on."""
    return np.clip((z + _LAST_KNOT) / _WIDTH, 0, _N_PIECES - 1).astype(np.intp)


def lengths(z: Array, pieces: slice = _ALL_PIECES) -> Array:
    """How much of each piece lies between 0 and each score, with its sign: (..., pieces)."""
    starts, ends = _STARTS[pieces], _ENDS[pieces]
    return np.clip(z[..., None], starts, ends) - np.clip(0, starts, ends)


_LENGTHS_TO_KNOTS = lengths(KNOTS).T


def log_slopes(parameters: Array) -> Array:
    """Of η's pieces, for (..., parameters) values of α."""
    return np.clip(parameters @ directions().log_slopes, -MOST_LOG_SLOPE, MOST_LOG_SLOPE)


def heights(parameters: Array) -> Array:
    """η at the knots, for (..., parameters) values of α."""
    flat = parameters.reshape(-1, N_PARAMETERS)  # one product of matrices is quicker than many
    found = np.empty((len(flat), len(KNOTS)))
    for rows in row_chunks(len(flat)):
        np.matmul(np.exp(log_slopes(flat[rows])), _LENGTHS_TO_KNOTS, out=found[rows])
        found[rows] -= (flat[rows] @ directions().shifts)[:, None]
    return found.reshape(*parameters.shape[:-1], len(KNOTS))


def eta_at(heights: Array, z: Array) -> Array:
    """η(z), for (batch, points, knots) heights and scores that broadcast to (batch, points, k)."""
    if len(heights) < _MANY_ENTRIES or z.shape[:-2] not in ((), (1,)) or not np.isfinite(z).all():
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
    """η(z) and η'(z)."""
    piece = piece_of(z)
    index = piece + _starts(heights)
    left = heights.take(index)
    slope = (heights.take(index + 1) - left) / _WIDTH
    return left + slope * (z - KNOTS.take(piece)), slope


def eta_inverse(heights: Array, eta: Array) -> Array:
    """The inverse of `eta_at`."""
    piece = (heights[..., None, 1:-1] <= eta[..., None]).sum(axis=-1)
    index = piece + _starts(heights)
    left = heights.take(index)
    return KNOTS.take(piece) + _WIDTH * (eta - left) / (heights.take(index + 1) - left)


def _starts(heights: Array) -> Array:
    """The flat index of each entry's and point's first height, as (batch, points, 1)."""
    return len(KNOTS) * np.arange(heights.size // len(KNOTS)).reshape(*heights.shape[:2], 1)
