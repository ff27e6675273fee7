"""Each row's part in the estimating equations, when some values lie beyond a detection limit.

A measured row has the scores ψ(u) for the mean and χ(u) for the log scale. A censored row has
their expectations, were the errors normal beyond its limit. With least squares, ψ(u) = u and
χ(u) = u² - 1, and these are the scores of the Tobit model's likelihood.

`sides` is -1 for a row at the lower limit, 1 for one at the upper limit, and 0 for a measured one.
The standardised residual u of a censored row is that of its limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from rocreg._data.detection_limits import sides_of
from rocreg._regression import bisquare
from rocreg._regression.estimator import TINY
from rocreg._support.types import Array, Limits

# Expectations at the normal are sums over cells of this width, from -_END to _END scales. Narrower
# cells are more accurate, and make the tables slower to build.
_WIDTH = 0.005
_END = 12.0
_EDGES = np.arange(-_END, _END + _WIDTH / 2, _WIDTH)  # each cell's upper edge
_MIDPOINTS = _EDGES - _WIDTH / 2
_MASSES = np.diff(ndtr(_EDGES), prepend=0)
_LAST_PLACE = len(_EDGES) - 1.001  # just short of the last edge, so that a next entry exists

# In scales: a measured value beyond this has no weight in a robust scale, or in the skewness. It
# is the bisquare's usual constant.
_REACH = 4.685
_MOST_SIZE = 1e6  # in scales: a residual is held to this in χ, so that its square stays finite
# A standardised limit is held between these. Below, φ / Φ loses its digits; above, it is all but 0.
_LOWEST_LIMIT = -1e3
_HIGHEST_LIMIT = 30
_LEAST_PSI = 1e-9  # keeps a ratio of two expectations of ψ finite where both vanish


class RowScores(NamedTuple):
    """Each has the shape of the residuals that it comes from."""

    psi: Array  # for the mean
    chi: Array  # for the log scale
    weight: Array  # stands for dψ / du in a Newton step


class Censoring:
    """The scores of one method, under one pair of limits.

    `weight` gives ψ(u) / u for absolute standardised residuals. A robust method has
    χ(u) = g b(u) (u² - κ), where b is the bisquare weight. At the normal, κ makes its mean 0, and
    g makes its slope in log σ, E[χ(u) (u² - 1)], equal to the E[weight(u) (u² + 1)] that a Newton
    step takes it to have. For least squares b, κ and g are 1.
    """

    def __init__(self, limits: Limits, weight: Callable[[Array], Array], robust: bool) -> None:
        self.limits, self._weight = limits, weight
        self._reach, self._kappa, self._gain = np.inf, 1.0, 1.0
        self._tables: Array | None = None  # least squares has closed forms
        if robust:
            u = _MIDPOINTS
            kept = bisquare.weight(np.abs(u), _REACH)
            self._reach = _REACH
            self._kappa = np.average(u**2, weights=_MASSES * kept)
            slope = _MASSES @ (kept * (u**2 - self._kappa) * (u**2 - 1))
            self._gain = _MASSES @ (weight(np.abs(u)) * (u**2 + 1)) / slope
            self._tables = self._tabulate()

    def sides(self, y: Array) -> Array:
        return sides_of(y, self.limits)

    def _measured(self, u: Array) -> RowScores:
        size = np.abs(u)
        weight, kept = self._weight(size), bisquare.weight(size, self._reach)
        chi = self._gain * kept * (np.minimum(size, _MOST_SIZE) ** 2 - self._kappa)
        return RowScores(weight * u, chi, weight)

    def _tabulate(self) -> Array:
        """The three scores of a value below each edge, (3, edges).

        The weight is that of least squares, reduced in the same proportion as ψ is.
        """
        measured, tobit = self._measured(_MIDPOINTS), _tobit(_EDGES)
        psi, chi = _mean_below(measured.psi), _mean_below(measured.chi)
        proportion = np.clip(psi / np.minimum(tobit.psi, -_LEAST_PSI), 0, 1)
        return np.stack([psi, chi, tobit.weight * proportion])

    def _below(self, limit: Array) -> RowScores:
        """The scores of values that lie below these standardised limits."""
        if self._tables is None:
            return _tobit(limit)
        return RowScores(*_interpolate(self._tables, limit))

    def scores(self, u: Array, sides: Array) -> RowScores:
        """For (batch, n) standardised residuals."""
        scores = self._measured(u)
        sides = np.broadcast_to(sides, u.shape)
        censored = np.flatnonzero(sides)
        # A value above u is the mirror image of one below -u. ψ is odd, and the others are even.
        mirror = -sides.take(censored)
        below = self._below(mirror * u.take(censored))
        scores.psi.put(censored, mirror * below.psi)
        scores.chi.put(censored, below.chi)
        scores.weight.put(censored, below.weight)
        return scores

    def skewness(self, u: Array, sides: Array, counts: Array) -> Array:
        """The (batch,) score test of normal against skewed errors, from (batch, n) residuals.

        A row's score is b(u) u³, or its expectation beyond the limit. To allow for the estimated
        mean and scale, the scores are regressed on ψ and χ. The statistic is Σ t / √(Σ t²), over
        the residuals t of that regression.
        """
        table = _mean_below(_bounded_cube(_MIDPOINTS))
        mirror = -sides
        expected = mirror * _interpolate(table[None], mirror * u)[0]
        cubes = counts * np.where(sides != 0, expected, _bounded_cube(u))
        scores = self.scores(u, sides)
        nuisance = counts[..., None] * np.stack([scores.psi, scores.chi], axis=2)  # (batch, n, 2)
        coefficients = np.linalg.pinv(nuisance) @ cubes[..., None]
        terms = cubes - (nuisance @ coefficients)[..., 0]
        return terms.sum(axis=1) / np.sqrt((terms**2).sum(axis=1) + TINY)


def deviance(u: Array, scale: Array, sides: Array, most: float) -> Array:
    """Each row's normal deviance, with residuals held to `most` scales.

    It is u² + log(2πσ²) for a measured row, and -2 log P(beyond the limit) for a censored one.
    """
    measured = np.minimum(np.abs(u), most) ** 2 + np.log(2 * np.pi * scale**2)
    censored = -2 * log_ndtr(np.maximum(-sides * u, -most))
    return np.where(sides != 0, censored, measured)


def _tobit(limit: Array) -> RowScores:
    """The least-squares scores below a limit a. With m = φ(a) / Φ(a): -m, -a m and m (m + a)."""
    limit = np.clip(limit, _LOWEST_LIMIT, _HIGHEST_LIMIT)
    mills = np.exp(-(limit**2) / 2 - log_ndtr(limit)) / np.sqrt(2 * np.pi)
    return RowScores(-mills, -limit * mills, np.clip(mills * (mills + limit), 0, 1))


def _bounded_cube(u: Array) -> Array:
    """b(u) u³, with the bisquare weight b."""
    u = np.clip(u, -_REACH, _REACH)
    return bisquare.weight(np.abs(u), _REACH) * u**3


def _mean_below(values: Array) -> Array:
    """E[f(u) | u < edge] at the normal, for each edge, from the values of f at the midpoints."""
    return np.cumsum(values * _MASSES) / np.cumsum(_MASSES)


def _interpolate(tables: Array, at: Array) -> Array:
    """(k, edges) tables, read linearly at any points: (k, *at.shape). Even edges need no search."""
    place = np.clip((at + _END) / _WIDTH, 0, _LAST_PLACE)
    index = place.astype(np.intp)
    left = tables.take(index, axis=1)
    return left + (place - index) * (tables.take(index + 1, axis=1) - left)
