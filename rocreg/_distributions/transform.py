"""The scale on which the marker is modelled, and the way back to its own unit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import boxcox, inv_boxcox

from rocreg._distributions.conditional import Conditional
from rocreg._distributions.limits import Recorded
from rocreg._support.types import NO_LIMITS, Array, Limits


@dataclass(frozen=True)
class Transform:
    """An increasing map of the marker's range onto the whole line, so that it can always be undone.

    It is Box and Cox's power of v = (sign × marker + shift) / unit between two knots, and the
    tangent beyond them. A `sign` of -1 also reflects the result back. A power of 1 is the marker.
    """

    power: float = 1.0
    sign: float = 1.0
    shift: float = 0.0
    unit: float = 1.0
    knots: tuple[float, float] = (-np.inf, np.inf)  # in v
    is_rectified: bool = False  # the upper knot lies among the data
    # A marker that keeps to one side of zero has `side` × marker at least `least`. Nearer to zero
    # the map is a log, which never gets there. If zeros occur, results are cut off at zero.
    side: float = 1.0
    least: float = -np.inf

    def _power(self, marker: Array) -> tuple[Array, Array]:
        """The value and the slope."""
        if self.power == 1:
            return marker, np.ones_like(marker)
        v = (self.sign * marker + self.shift) / self.unit
        inside = np.minimum(np.maximum(v, self.knots[0]), self.knots[1])
        slope = inside ** (self.power - 1)
        return self.sign * (boxcox(inside, self.power) + slope * (v - inside)), slope / self.unit

    def __call__(self, marker: Array) -> Array:
        marker = np.asarray(marker, dtype=float)
        if not self.least > 0 or (x := self.side * marker).min(initial=np.inf) >= self.least:
            return self._power(marker)[0]
        value, slope = self._power(self.side * np.maximum(x, self.least))
        return value + self.side * slope * self.least * np.log(np.clip(x / self.least, 1e-300, 1))

    def inverse(self, values: Array) -> Array:
        marker = values = np.asarray(values, dtype=float)
        if self.power != 1:
            z, ends = self.sign * values, boxcox(np.array(self.knots), self.power)
            inside = np.clip(z, ends[0], ends[1] if self.power else min(ends[1], 600))
            v = inv_boxcox(inside, self.power)
            marker = self.sign * (
                (v + (z - inside) * v ** (1 - self.power)) * self.unit - self.shift
            )
        if not self.least > 0:
            return self.side * np.maximum(self.side * marker, self.least)
        start, slope = self._power(np.array(self.side * self.least))
        short = np.minimum(self.side * (values - start), 0) / (slope * self.least)
        return np.where(short < 0, self.side * self.least * np.exp(short), marker)

    def describe(self, marker: str) -> str:
        if self.power == 1:
            return "none"
        inner = marker if self.sign > 0 else f"-{marker}"
        if self.shift:
            inner = f"({inner} {'+' if self.shift > 0 else '-'} {abs(self.shift):.4g})"
        inner += f" / {self.unit:g}" if self.unit != 1 else ""
        text = f"Box-Cox power {self.power:g} of {inner}" if self.power else f"log of {inner}"
        if self.is_rectified:
            text += f", straight beyond {self.sign * (self.knots[1] * self.unit - self.shift):.3g}"
        return text if self.sign > 0 else f"minus {text}"

    @property
    def name(self) -> str | float | None:
        """As `fit` takes it or, for a shifted or reflected marker, in words."""
        if self.power != 1 and (self.shift or self.sign < 0):
            return self.describe("marker")
        return {1.0: None, 0.0: "log"}.get(self.power, self.power)


@dataclass(frozen=True)
class Axis:
    """Between the marker's own unit and that of the measures, on which high means disease."""

    sign: float
    transform: Transform = Transform()
    limits: Limits = NO_LIMITS  # in the marker's own unit

    @property
    def model_limits(self) -> Limits:
        """On the transformed scale."""
        low, high = (
            float(self.transform(np.array([e]))[0]) if np.isfinite(e) else e for e in self.limits
        )
        return low, high

    @property
    def kind(self) -> Callable[..., Conditional]:
        """What makes a group's distribution."""
        if self.limits == NO_LIMITS:
            return Conditional
        low, high = sorted(self.sign * end for end in self.model_limits)
        return partial(Recorded, low=low, high=high)

    def within_limits(self, thresholds: Array) -> Array:
        """A threshold at which nobody is positive stays just past its limit."""
        low, high = self.limits
        kept = thresholds.clip(low, high)
        limit = high if self.sign > 0 else low
        if np.isinf(limit):
            return kept
        past = self.sign * (thresholds - limit)
        return np.where(
            past > 1e-11 * abs(limit),
            limit + self.sign * np.minimum(past, 1e-6 * abs(limit) or past),
            kept,
        )

    def inward(self, marker: Array) -> Array:
        """Of thresholds. The model may put a little below a marker's zero, where nobody is."""
        values, side = self.transform(marker), self.transform.side
        x = side * marker
        if self.transform.least == 0:
            values = np.where(x <= 0 if side == self.sign else x < 0, -side * 1e100, values)
        return self.sign * values

    def outward(self, values: Array) -> Array:
        return self.transform.inverse(self.sign * values)
