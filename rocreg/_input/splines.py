"""Spline bases. `bs` is patsy's inside the boundary knots, and R's outside."""

from typing import Any

import numpy as np
import patsy
from scipy.interpolate import BSpline

from rocreg._errors import RocregError
from rocreg._support.arguments import numbers, whole_number
from rocreg._support.types import Array


class Spline:
    """A B-spline basis, as a patsy stateful transform. A bare `bs(x)` has no interior knots."""

    def memorize_chunk(
        self,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        degree: int = 3,
        include_intercept: bool = False,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
    ) -> None:
        self.degree = whole_number("degree", degree, 0)
        self.first = 0 if include_intercept else 1
        self._place(_finite(x), df, knots, self.degree + 1 - self.first, lower_bound, upper_bound)

    def _place(
        self, x: Array, df: Any, knots: Any, least: int, low: float | None, high: float | None
    ) -> None:
        """`least` is the number of columns without interior knots."""
        self.has_data_knots = df is not None and df != least
        if isinstance(df, float) and df.is_integer():
            df = int(df)
        n_knots = 0 if df is None else whole_number("df", df, least) - least
        if knots is not None:
            self.interior = np.sort(numbers("knots", knots)) if np.size(knots) else np.empty(0)
            if df is not None and len(self.interior) != n_knots:
                raise RocregError(f"df={df} means {n_knots} knots; give df or knots, not both")
            n_knots = len(self.interior)
        needed, present = n_knots + least + self.first, len(np.unique(x))
        if present < needed:
            raise RocregError(
                f"the spline needs {needed} distinct values and the rows have only {present}; "
                "lower df, or use a linear term or a factor"
            )
        if knots is None:
            self.interior = np.quantile(x, np.linspace(0, 1, n_knots + 2)[1:-1])
        low, high = x.min() if low is None else low, x.max() if high is None else high
        if not low < high or ((self.interior <= low) | (self.interior >= high)).any():
            raise RocregError(
                f"the knots {self.interior.round(6).tolist()} are not all strictly between "
                f"{low:g} and {high:g} (many equal values can cause this); lower df or move them"
            )
        self.knots = np.r_[[low] * (self.degree + 1), self.interior, [high] * (self.degree + 1)]

    def memorize_finish(self) -> None:
        """Nothing is left to do: a group's rows arrive as one chunk."""

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Array:
        coefficients = np.eye(len(self.knots) - self.degree - 1)[:, self.first :]
        spline = BSpline(self.knots, coefficients, self.degree, extrapolate=True)
        return spline(_column(x))


class NaturalSpline(Spline):
    """R's `ns`: cubic between the boundary knots, and a line beyond them."""

    def memorize_chunk(  # type: ignore[override]
        self,
        x: Any,
        df: int | None = None,
        knots: Any = None,
        include_intercept: bool = False,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
    ) -> None:
        x = _finite(x)
        self.degree, self.first = 3, 0 if include_intercept else 1
        inside = (x >= (x.min() if lower_bound is None else lower_bound)) & (
            x <= (x.max() if upper_bound is None else upper_bound)
        )
        self._place(x[inside], df, knots, 2 - self.first, lower_bound, upper_bound)
        self.has_data_knots = bool(len(self.interior))  # the boundary knots matter too

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Array:
        every = np.eye(len(self.knots) - 4)[:, self.first :]
        bends = BSpline(self.knots, every, 3)(self.knots[[0, -1]], 2) + 0.0
        straight = np.linalg.qr(bends.T, mode="complete")[0][:, 2:]
        return _continued(BSpline(self.knots, every @ straight, 3), _column(x), self.knots)


class Bends:
    """What a natural cubic spline adds to a line, in columns whose penalty is the identity.

    The second derivative is piecewise linear between knots at quantiles of the distinct values,
    and the sum of the squared coefficients is the integral of its square.
    """

    def __init__(self, x: Array, n_knots: int) -> None:
        values = np.unique(x)
        self.origin, self.range = values[0], np.ptp(values) or 1.0
        levels = np.linspace(0, 1, min(n_knots, len(values)))
        self.knots = (np.quantile(values, levels) - self.origin) / self.range
        self.size = max(len(self.knots) - 2, 0)
        if not self.size:
            return
        gaps = np.diff(self.knots)
        beside = np.diag(gaps[1:-1] / 6, 1)
        root = np.linalg.cholesky(np.diag(gaps[:-1] + gaps[1:]) / 3 + beside + beside.T)
        hats = np.pad(np.linalg.inv(root).T, ((1, 1), (0, 0)))
        self.spline = BSpline(np.r_[0, self.knots, 1], hats, 1).antiderivative(2)
        # Without a line of their own, the columns leave the term's slope as the average one.
        sample = (np.sort(x)[:: 1 + len(x) // 2000] - self.origin) / self.range
        self.line = np.polyfit(sample, self.spline(sample), 1)

    def at(self, x: Array) -> Array:
        if not self.size:
            return np.empty((len(x), 0))
        x = (x - self.origin) / self.range
        columns = _continued(self.spline, x, self.knots)
        columns -= np.column_stack([x, np.ones(len(x))]) @ self.line
        return columns


def _continued(spline: BSpline, x: Array, knots: Array) -> Array:
    """A spline's values, on its tangents beyond the outer knots."""
    inside = np.clip(x, knots[0], knots[-1])
    values, beyond = spline(inside), np.flatnonzero(x != inside)
    if len(beyond):
        values[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], 1)
    return values


def _column(x: Any) -> Array:
    return np.asarray(x, dtype=float).ravel()


def _finite(x: Any) -> Array:
    if not np.isfinite(x := _column(x)).all():
        raise RocregError("its argument is infinite or undefined in some rows (a log of zero?)")
    return x


bs = patsy.stateful_transform(Spline)
ns = patsy.stateful_transform(NaturalSpline)
