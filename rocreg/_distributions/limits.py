"""The marker as recorded, where values beyond a detection limit are tied at that limit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from rocreg._distributions.conditional import Conditional, Placed
from rocreg._distributions.errors import Empirical, Normal
from rocreg._support.types import Array

_NUDGE = 1e-6  # scales: just inside or outside a limit, well beyond the tolerance of ties
_LENT_ROWS = 20
_NORMAL = np.r_[-1e6, np.arange(-6, 6.01, 0.125), 1e6]
_NORMAL_SHARES = np.exp(-(_NORMAL**2) / 2) * 0.125 / np.sqrt(2 * np.pi) + 1e-14


@dataclass(frozen=True)
class Recorded(Conditional):
    low: float
    high: float

    def mirrored(self) -> "Recorded":
        return replace(super().mirrored(), low=-self.high, high=-self.low)

    def around(self, y: Array) -> tuple[Array, Array]:
        (below, through), slack = super().around(y), self.tolerance[..., None]
        return (
            np.where(y <= self.low + slack, 0, np.where(y > self.high + slack, 1, below)),
            np.where(y < self.low - slack, 0, np.where(y >= self.high - slack, 1, through)),
        )

    def quantile(self, p: Array) -> Array:
        return super().quantile(p).clip(self.low, self.high)

    def _ends(self) -> Array:
        """The limits, where an absent one lies beyond all values."""
        far = np.abs(self.location) + 1e7 * self.scale
        return np.stack([np.maximum(self.low, -far), np.minimum(self.high, far)], axis=2)

    def tied_shares(self) -> Array:
        below, through = super().around(self._ends())
        return np.stack([through[..., 0], 1 - below[..., 1]], axis=2)

    def values(self) -> Array:
        """The limits, and between them the errors' values, kept off the limits."""
        ends, nudge = self._ends(), _NUDGE * self.scale[..., None]
        inner = super().values().clip(ends[..., :1] + nudge, ends[..., 1:] - nudge)
        return np.concatenate([ends[..., :1], inner, ends[..., 1:]], axis=2)

    def values_at(self, places: Array) -> Array:
        return np.take_along_axis(self.values(), places, axis=2)

    def placed_among(self, other: Conditional) -> Placed:
        assert not isinstance(self.errors, Normal)
        shares = self.tied_shares()
        edges = self.errors.cumulative[:, None].clip(shares[..., :1], 1 - shares[..., 1:])
        inner = np.diff(edges)
        probabilities = np.concatenate([shares[..., :1], inner, shares[..., 1:]], axis=2)
        before = edges[..., :-1] + (0 if isinstance(self.errors, Empirical) else inner / 2)
        before = np.concatenate([0 * edges[..., :1], before, edges[..., -1:]], axis=2)
        if isinstance(self.errors, Empirical):  # what has gone to a limit is no threshold
            before += probabilities == 0
        return Placed(*other.around(self.values()), probabilities, before)

    def neighbour(self, value: Array, side: int) -> Array:
        limit = np.array([self.low, self.high])
        if isinstance(self.errors, Empirical):
            found = super().neighbour(value, side).clip(*limit)
            return np.where(side * (found - value) > self.tolerance, found, side * np.inf)
        is_tied = (np.abs(value[..., None] - limit) <= self.tolerance[..., None]).any(axis=2)
        return value + side * 2 * _NUDGE * self.scale * (is_tied & (side > 0))

    def density(self, y: Array) -> Array:
        return super().density(y.clip(self.low, self.high))


def completed(residuals: Array, weights: Array, sides: Array, size: float) -> tuple[Array, Array]:
    """Values and masses in which each censored row's weight has gone to the values beyond it.

    It is Kaplan and Meier's estimate, with some normal rows lent to fill the stretch that no
    measured residual reaches.
    """
    n_batch, lent = len(residuals), weights.sum(axis=1, keepdims=True) * _LENT_ROWS / size
    values = np.hstack([residuals, np.tile(_NORMAL, (n_batch, 1))])
    order = np.argsort(values, axis=1)
    own, every = (
        np.pad(weights, ((0, 0), (0, len(_NORMAL)))),
        np.hstack([weights, lent * _NORMAL_SHARES]),
    )
    sides = np.pad(np.broadcast_to(sides, residuals.shape), ((0, 0), (0, len(_NORMAL))))
    values, own, every, sides = (
        np.take_along_axis(a, order, 1) for a in (values, own, every, sides)
    )
    masses = own * (sides == 0)
    for side in (-1, 1):
        if (sides == side).any():
            inward = np.s_[:, ::-side]
            present = (every * (sides != -side))[inward]
            beyond = np.maximum(present.cumsum(axis=1) - present, 1e-14 * lent)
            gains = np.where(sides[inward] == side, 1 + present / beyond, 1)
            growth = np.cumprod(gains[:, ::-1], axis=1)[:, ::-1] - 1
            masses += (present * growth)[inward] * (sides == 0)
    return values, masses


def imputed(residuals: Array, sides: Array) -> Array:
    """One group's residuals, with censored ones spread evenly over a normal beyond their limit."""
    residuals = residuals.copy()
    for side in (-1, 1):
        rows = np.flatnonzero(sides == side)
        even = (np.arange(len(rows)) + 0.5) * (np.sqrt(5) - 1) / 2 % 1
        limit = -side * residuals[rows]
        residuals[rows] = -side * np.where(limit < -8, limit, ndtri(even * ndtr(limit.clip(-8))))
    return residuals
