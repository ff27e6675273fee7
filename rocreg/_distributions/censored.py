"""The marker as recorded, where values beyond a detection limit are tied at that limit."""

from dataclasses import dataclass, replace

import numpy as np

from rocreg._distributions.basic_errors import Empirical, Normal
from rocreg._distributions.conditional import Conditional, Placed, by_point
from rocreg._support.types import Array

_NUDGE = 1e-6  # scales: just inside or outside a limit, well beyond the tolerance of ties
_ABSENT = 1e7  # scales: where an absent limit is put, since sums cannot take infinity


@dataclass(frozen=True)
class Censored(Conditional):
    """Of location + scale × error, where all below `low_edge` is recorded as `low`.

    Likewise all above `high_edge` is recorded as `high`. A detection limit is its own edge. A pile,
    such as of zeros, may lie some way from the edge at which the measured values start.
    """

    low: float
    high: float
    low_edge: float
    high_edge: float

    def mirrored(self) -> "Censored":
        swapped = replace(super().mirrored(), low=-self.high, high=-self.low)
        return replace(swapped, low_edge=-self.high_edge, high_edge=-self.low_edge)

    def around(self, y: Array) -> tuple[Array, Array]:
        below, through = super().around(y.clip(self.low_edge, self.high_edge))
        slack = self.tolerance[..., None]
        return (
            np.where(y <= self.low + slack, 0, np.where(y > self.high + slack, 1, below)),
            np.where(y < self.low - slack, 0, np.where(y >= self.high - slack, 1, through)),
        )

    def quantile(self, p: Array) -> Array:
        y = super().quantile(p)
        return np.where(y <= self.low_edge, self.low, np.where(y >= self.high_edge, self.high, y))

    def density(self, y: Array) -> Array:
        return super().density(y.clip(self.low_edge, self.high_edge))

    def _finite(self, low: float, high: float) -> Array:
        """Two ends as (batch, points, 2), where an absent one lies beyond all values."""
        far = np.abs(self.location) + _ABSENT * self.scale
        return np.stack([np.maximum(low, -far), np.minimum(high, far)], axis=2)

    def tied_shares(self) -> Array:
        """The (batch, points, 2) probabilities of the low and of the high limit."""
        below, through = super().around(self._finite(self.low_edge, self.high_edge))
        return np.stack([through[..., 0], 1 - below[..., 1]], axis=2)

    def values(self) -> Array:
        """The low limit, then the errors' values kept off the limits, then the high limit."""
        ends, nudge = self._finite(self.low, self.high), _NUDGE * self.scale[..., None]
        inner = super().values().clip(self.low_edge + nudge, self.high_edge - nudge)
        return np.concatenate([ends[..., :1], inner, ends[..., 1:]], axis=2)

    def values_at(self, places: Array) -> Array:
        return np.take_along_axis(self.values(), places, axis=2)

    def placed_among(self, other: Conditional) -> Placed:
        """Each error keeps the part of its probability that lies within the limits."""
        assert not isinstance(self.errors, Normal)
        at_low, at_high = np.split(self.tied_shares(), 2, axis=2)
        cumulative = by_point(self.errors.cumulative).clip(at_low, 1 - at_high)
        inner = np.diff(cumulative)
        probabilities = np.concatenate([at_low, inner, at_high], axis=2)
        is_stepped = isinstance(self.errors, Empirical)
        # A smooth distribution's value is the middle of a cell, so half the cell lies before it.
        before_inner = cumulative[..., :-1] if is_stepped else cumulative[..., :-1] + inner / 2
        before = np.concatenate([np.zeros_like(at_low), before_inner, cumulative[..., -1:]], axis=2)
        return Placed(*other.around(self.values()), probabilities, before, probabilities > 0)

    def neighbour(self, value: Array, side: int) -> Array:
        if isinstance(self.errors, Empirical):
            found = super().neighbour(value, side).clip(self.low, self.high)
            return np.where(side * (found - value) > self.tolerance, found, side * np.inf)
        # The next value past a pile is at its edge. A threshold above a pile must also clear it.
        at_low, at_high = (np.abs(value - end) <= self.tolerance for end in (self.low, self.high))
        if side < 0:
            return np.where(at_high, self.high_edge, value)
        clear = 2 * _NUDGE * self.scale
        return np.where(at_low, self.low_edge + clear, np.where(at_high, value + clear, value))
