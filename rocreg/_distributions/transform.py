"""The scale on which the marker is modelled, and the way back to its own unit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, inv_boxcox

from rocreg._support.types import Array


@dataclass(frozen=True)
class Transform:
    """An increasing map of the marker's range onto the whole line, so that it can always be undone.

    It is Box and Cox's power of v = (sign × marker + shift) / unit between two knots, and the
    tangent beyond them. For a power of 1 it is the marker itself. Below `least`, a positive marker
    continues as a log. A `sign` of -1 reflects the result back.
    """

    power: float = 1.0
    sign: float = 1.0
    shift: float = 0.0
    unit: float = 1.0
    knots: tuple[float, float] = (-np.inf, np.inf)  # in v
    least: float = -np.inf  # of sign × marker; at 0, results are cut off there
    is_rectified: bool = False  # a knot lies among the data

    def _power(self, x: Array) -> tuple[Array, Array]:
        """The value and the slope."""
        if self.power == 1:
            return x, np.ones_like(x)
        v = (x + self.shift) / self.unit
        inside = np.clip(v, *self.knots)
        slope = inside ** (self.power - 1)
        return boxcox(inside, self.power) + slope * (v - inside), slope / self.unit

    def __call__(self, marker: Array) -> Array:
        x = self.sign * np.asarray(marker, dtype=float)
        if not self.least > 0:
            return self.sign * self._power(x)[0]
        value, slope = self._power(np.maximum(x, self.least))
        below = np.log(np.clip(x / self.least, 1e-300, 1))
        return self.sign * (value + slope * self.least * below)

    def inverse(self, values: Array) -> Array:
        x = z = self.sign * np.asarray(values, dtype=float)
        if self.power != 1:
            ends = boxcox(np.array(self.knots), self.power)
            inside = np.clip(z, ends[0], ends[1] if self.power else min(ends[1], 600))
            v = inv_boxcox(inside, self.power)
            x = (v + (z - inside) * v ** (1 - self.power)) * self.unit - self.shift
        if not self.least > 0:
            return self.sign * np.maximum(x, self.least)
        start, slope = self._power(np.array(self.least))
        below = self.least * np.exp(np.minimum(z - start, 0) / (slope * self.least))
        return self.sign * np.where(z < start, below, x)

    def describe(self, marker: str) -> str:
        if self.power == 1:
            return "none"
        inner = marker if self.sign > 0 else f"-{marker}"
        if self.shift:
            inner = f"({inner} {'+' if self.shift > 0 else '-'} {abs(self.shift):.4g})"
        inner += f" / {self.unit:g}" if self.unit != 1 else ""
        text = f"Box-Cox power {self.power:g} of {inner}" if self.power else f"log of {inner}"
        knot = self.knots[1] if self.power < 0 else self.knots[0]
        if self.is_rectified:
            text += f", straight beyond {self.sign * (knot * self.unit - self.shift):.3g}"
        return text if self.sign > 0 else f"minus {text}"

    @property
    def name(self) -> str | float | None:
        """As `fit` takes it."""
        return {1.0: None, 0.0: "log"}.get(self.power, self.power)


@dataclass(frozen=True)
class Axis:
    """Between the marker's own unit and that of the measures, on which high means disease."""

    sign: float
    transform: Transform = Transform()

    def inward(self, marker: Array) -> Array:
        """Of thresholds. The model may put a little below a marker's zero, where nobody is."""
        values, sign = self.transform(marker), self.transform.sign
        x = sign * marker
        if self.transform.least == 0:
            values = np.where(x <= 0 if sign == self.sign else x < 0, -sign * 1e100, values)
        return self.sign * values

    def outward(self, values: Array) -> Array:
        return self.transform.inverse(self.sign * values)
