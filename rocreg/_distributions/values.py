"""Which values the marker can take. Everything here is in the marker's own unit.

Two things can end its range:

- A *bound*, which no value passes: zero, for a concentration.
- A *detection limit*. Values do lie beyond it, but all are recorded as the limit.
"""

from dataclasses import dataclass

import numpy as np

from rocreg._support.types import NO_LIMITS, Array, Limits

LOW, HIGH = -1, 1  # the two sides of the range, as directions along the marker

# Both are relative to a detection limit. A value that comes back from a transform may miss the
# limit by the first. The second is far enough to tell from it, and too near to show in print.
_ROUNDING_ERROR = 1e-11
_JUST_PAST = 1e-6


@dataclass(frozen=True)
class Bound:
    """A floor (`side` is LOW) or a ceiling (HIGH) at `value`, and the value nearest to it.

    If no row lies on the bound, it is *open*: a model must never reach it. The gap between
    `nearest` and the bound is then stretched to infinity,

        stretch(y) = side × gap × log(gap / |value − y|),

    which starts from 0 with a slope of 1.
    """

    side: int
    value: float
    nearest: float

    @property
    def gap(self) -> float:
        return abs(self.value - self.nearest)

    @property
    def is_open(self) -> bool:
        return self.gap > 0

    def stretch(self, marker: Array) -> Array:
        """0 up to `nearest`. It is large but finite on the bound and past it."""
        share_left = self.side * (self.value - marker) / self.gap
        return -self.side * self.gap * np.log(np.clip(share_left, 1e-300, 1))

    def unstretch(self, stretch: Array) -> Array:
        """The values within the gap that have this stretch."""
        return self.value - self.side * self.gap * np.exp(-np.abs(stretch) / self.gap)


@dataclass(frozen=True)
class Range:
    bounds: tuple[Bound, ...] = ()
    limits: Limits = NO_LIMITS

    @classmethod
    def keeping_sign(cls, lowest: float, highest: float) -> "Range":
        """For a marker with these extremes: zero is a bound, if no value lies across it."""
        if lowest >= 0:
            return cls((Bound(LOW, 0.0, lowest),))
        return cls((Bound(HIGH, 0.0, highest),)) if highest <= 0 else cls()

    @property
    def open_bounds(self) -> list[Bound]:
        return [bound for bound in self.bounds if bound.is_open]

    @property
    def closed_ends(self) -> Limits:
        """The floor and the ceiling on which some rows lie; infinite where there is none."""
        closed = {bound.side: bound.value for bound in self.bounds if not bound.is_open}
        return closed.get(LOW, -np.inf), closed.get(HIGH, np.inf)

    def is_impossible(self, marker: Array) -> Array:
        """Which values lie past a bound."""
        past = np.zeros(marker.shape, dtype=bool)
        for bound in self.bounds:
            past |= bound.side * (marker - bound.value) > 0
        return past

    def cut_of(self, thresholds: Array, positive: int) -> Array:
        """Where to cut a model of the marker, so that it gives the rates of these thresholds.

        Values on the `positive` side of a threshold, or equal to it, are positive. A model may
        put a little probability past a closed bound, where nobody is. A threshold that leaves all
        possible values on one side must leave that probability there too: its cut is infinite.
        """
        floor, ceiling = self.closed_ends
        if positive == HIGH:
            all_above, all_below = thresholds <= floor, thresholds > ceiling
        else:
            all_above, all_below = thresholds < floor, thresholds >= ceiling
        return np.where(all_above, -np.inf, np.where(all_below, np.inf, thresholds))

    def shown(self, values: Array, positive: int) -> Array:
        """Thresholds or centiles, within the detection limits.

        A threshold at the limit on the `positive` side calls the censored values positive. So one
        that lies past that limit, where nobody is positive, stays just past it.
        """
        within = values.clip(*self.limits)
        limit = self.limits[positive == HIGH]
        if np.isinf(limit):
            return within
        past = positive * (values - limit)
        allowed = _JUST_PAST * abs(limit) if limit != 0 else np.inf
        is_past = past > _ROUNDING_ERROR * abs(limit)
        return np.where(is_past, limit + positive * np.minimum(past, allowed), within)

    def shown_interval(self, ends: Array, estimates: Array) -> tuple[Array, Array]:
        """The (2, ...) ends of intervals, within the limits as far as the estimates are."""
        low, high = self.limits
        lower, upper = ends.clip(np.minimum(low, estimates), np.maximum(high, estimates))
        return lower, upper
