"""M-estimation when some values are known only to lie beyond a limit.

A censored row contributes what its scores would be on average, were the errors normal beyond the
limit. With least squares that is the Tobit model's likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from rocreg._errors import ORDINARY_CURVE, RocregError
from rocreg._estimators.basis import Basis
from rocreg._estimators.irls import SHAPE_SLOPE, Fit, mean_count, relative_scale, secant, taper
from rocreg._input.limits import sides_of
from rocreg._support.types import Array, Limits

_STEP, _END = 0.005, 12.0
_GRID = np.arange(-_END, _END + _STEP / 2, _STEP)
_SCALE_REACH = 4.685  # scales: a measured value beyond this has no say in a robust scale
_MOST_STEPS = 300
_LEAST_MEASURED = 5


class Scores(NamedTuple):
    """Each row's pull on the mean and on the log scale, and its weight in a Newton step."""

    psi: Array
    chi: Array
    weight: Array


class Censoring:
    """`weight` gives ψ(u) / u for absolute standardised residuals."""

    def __init__(self, limits: Limits, weight: Callable[[Array], Array], robust: bool) -> None:
        self.limits, self._weight, self._reach = limits, weight, _SCALE_REACH if robust else np.inf
        u = _GRID - _STEP / 2
        mass, kept = np.diff(ndtr(_GRID), prepend=0), taper(np.abs(u), self._reach) ** 2
        self._kappa = np.average(u**2, weights=mass * kept) if robust else 1.0
        # χ is scaled so that its slope is the one that the Newton step takes it to have.
        slope = mass @ (kept * (u**2 - self._kappa) * (u**2 - 1))
        self._gain = mass @ (weight(np.abs(u)) * (u**2 + 1)) / slope if robust else 1.0
        self._tables = self._beyond(self._measured(u), mass) if robust else None

    def _measured(self, u: Array) -> Scores:
        size = np.abs(u)
        weight, kept = self._weight(size), taper(size, self._reach) ** 2
        return Scores(
            weight * u, self._gain * kept * (np.minimum(size, 1e6) ** 2 - self._kappa), weight
        )

    def _beyond(self, scores: Scores, mass: Array) -> Array:
        """The scores of a value below each point of the grid."""
        psi, chi = (np.cumsum(part * mass) / np.cumsum(mass) for part in scores[:2])
        plain = _tobit(_GRID)
        return np.stack(
            [psi, chi, plain.weight * np.clip(psi / np.minimum(plain.psi, -1e-9), 0, 1)]
        )

    def below(self, limit: Array) -> Scores:
        """The scores of values that lie below these standardised limits."""
        return _tobit(limit) if self._tables is None else Scores(*_read(self._tables, limit))

    def scores(self, u: Array, sides: Array) -> Scores:
        found = self._measured(u)
        rows = np.flatnonzero(np.broadcast_to(sides, u.shape))
        turn = -np.broadcast_to(sides, u.shape).take(rows)
        psi, chi, weight = self.below(turn * u.take(rows))
        for whole, part in zip(found, (turn * psi, chi, weight), strict=True):
            whole.put(rows, part)
        return found

    def skewness(self, u: Array, sides: Array, counts: Array) -> Array:
        """The score test of normal against skewed errors, for each row of residuals."""

        def cubic(u: Array) -> Array:
            u = np.clip(u, -_SCALE_REACH, _SCALE_REACH)
            return taper(np.abs(u), _SCALE_REACH) ** 2 * u**3

        mass = np.diff(ndtr(_GRID), prepend=0)
        table = np.cumsum(cubic(_GRID - _STEP / 2) * mass) / np.cumsum(mass)
        parts = counts * np.where(sides, -sides * _read(table[None], -sides * u)[0], cubic(u))
        fitted = counts[..., None] * np.stack(self.scores(u, sides)[:2], axis=2)
        left = parts - (fitted @ (np.linalg.pinv(fitted) @ parts[..., None]))[..., 0]
        return left.sum(axis=1) / np.sqrt((left**2).sum(axis=1) + 1e-300)

    def solve(
        self,
        basis: Basis,
        spread: Basis,
        y: Array,
        counts: Array | None,
        start: Fit,
        tolerance: float,
    ) -> tuple[Fit, Array]:
        """Newton's method for the mean and the scale at once: censoring ties the two closely.

        `spread` is the constant alone if the scale has no formula.
        """
        (n_batch, n), p, q = y.shape, basis.size, start.shape.shape[1]
        fit = Fit(*(np.array(np.broadcast_to(a, (n_batch, a.shape[1]))) for a in start))
        sides, converged = sides_of(y, self.limits), np.zeros(n_batch, dtype=bool)
        active: Array = np.arange(n_batch)
        stride, previous = np.ones((n_batch, 1)), np.zeros((n_batch, p + spread.size))
        for iteration in range(_MOST_STEPS):
            now = Fit(*(part[active] for part in fit))
            own = None if counts is None else counts[active]
            step = self._step(basis, spread, y[active], own, sides[active], now)
            moved = np.linalg.norm(step, axis=1, keepdims=True) / np.sqrt(n)
            if iteration:
                stride = np.clip(secant(stride, step, previous), 0.1, np.where(moved < 0.03, 2, 1))
            previous, step = step, step * stride / np.maximum(moved / 0.5, 1)
            fit.mean[active] += now.scale * step[:, :p]
            fit.scale[active] *= np.exp(step[:, [p]] * spread.rows[0, 0])
            fit.shape[active, 1:] += step[:, p + 1 : p + q]
            # A marker far from zero cannot be fitted more finely than its own rounding error.
            done = (moved <= tolerance + 1e-13 * np.abs(y[active, :1]) / now.scale)[:, 0]
            converged[active[done]] = True
            active, stride, previous = active[~done], stride[~done], previous[~done]
            if not len(active):
                break
        return fit, converged

    def _step(
        self, basis: Basis, spread: Basis, y: Array, counts: Array | None, sides: Array, fit: Fit
    ) -> Array:
        relative = relative_scale(spread, fit.shape) if fit.shape.size else 1.0
        u = (y - basis.combine(fit.mean)) / (fit.scale * relative)
        psi, chi, weight = self.scores(u, sides)
        if counts is not None:
            psi, chi, weight = psi * counts, chi * counts, weight * counts
        tilted = weight * u
        across = np.stack([tilted / relative * row @ basis.rows.T for row in spread.rows], axis=2)
        own = spread.gram(tilted * u + weight * (sides == 0))
        matrix = np.block(
            [[basis.gram(weight / relative**2), across], [across.transpose(0, 2, 1), own]]
        )
        pull = np.hstack([psi / relative @ basis.rows.T, chi @ spread.rows.T])
        diagonal = np.einsum("bii->bi", matrix)
        diagonal += 1e-10 * diagonal.sum(axis=1, keepdims=True) + 1e-300
        if width := fit.penalty.shape[1]:
            penalty = fit.penalty.copy()
            penalty[:, basis.size :] *= SHAPE_SLOPE * mean_count(counts)
            diagonal[:, :width] += penalty
            pull[:, :width] -= penalty * np.hstack([fit.mean / fit.scale, fit.shape])
        return np.linalg.solve(matrix, pull[..., None])[..., 0]

    def level(self, residuals: Array, counts: Array, sides: Array) -> tuple[Array, Array]:
        """A location and a scale to start from: a normal through two measured quantiles."""
        measured = counts * (sides == 0)
        total = counts.sum(axis=1, keepdims=True)
        low, high = (
            (counts * (sides == side)).sum(axis=1, keepdims=True) / total for side in (-1, 1)
        )
        # Outliers lie on the side away from the censoring, where they are a larger share.
        shares = np.where(
            low > high + 0.2, [0.15, 0.6], np.where(high > low + 0.2, [0.4, 0.85], [0.25, 0.75])
        )
        order = np.argsort(residuals, axis=1)
        seen = np.take_along_axis(measured, order, axis=1).cumsum(axis=1)
        places = (seen[:, None] >= (shares * seen[:, -1:])[..., None]).argmax(axis=2)
        points = np.take_along_axis(residuals, np.take_along_axis(order, places, axis=1), axis=1)
        probits = ndtri(np.clip(low + shares * (1 - low - high), 1e-9, 1 - 1e-9))
        scale = np.diff(points) / (np.diff(probits) + 1e-9)
        scale = np.where(scale > 0, scale, residuals.std(axis=1, keepdims=True) + 1e-100)
        return points[:, :1] - scale * probits[:, :1], scale

    def deviance(self, u: Array, scale: Array, sides: Array, most: float) -> Array:
        """Each row's normal deviance, with that of a residual held to `most` scales."""
        measured = np.minimum(np.abs(u), most) ** 2 + np.log(2 * np.pi * scale**2)
        return np.where(sides, -2 * log_ndtr(np.maximum(-sides * u, -most)), measured)


def _tobit(limit: Array) -> Scores:
    limit = np.clip(limit, -1e3, 30)
    ratio = np.exp(-(limit**2) / 2 - log_ndtr(limit)) / np.sqrt(2 * np.pi)
    return Scores(-ratio, -limit * ratio, np.clip(ratio * (ratio + limit), 0, 1))


def _read(tables: Array, at: Array) -> Array:
    place = np.clip((at + _END) / _STEP, 0, len(_GRID) - 1.001)
    index = place.astype(np.intp)
    left = tables.take(index, axis=1)
    return left + (place - index) * (tables.take(index + 1, axis=1) - left)


def check_measured(measured: Array, n_parameters: int, has_every_term: bool) -> None:
    needed, found = max(2 * n_parameters, _LEAST_MEASURED), int(measured.sum())
    if found < needed:
        raise RocregError(
            f"only {found} of the {len(measured)} values lie within detection_limits, and the "
            f"model needs {needed}. Check the limits' unit, or use fewer terms. Without "
            f"limits, {ORDINARY_CURVE}."
        )
    if not has_every_term:
        raise RocregError(
            "some term has no value within detection_limits, as when all the rows of a factor "
            "level are censored. Merge that level with another, or drop the term."
        )
