"""The `bs` of formulas: patsy's basis inside the boundary knots, and R's behaviour outside."""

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
        x = np.asarray(x, dtype=float).ravel()
        if not np.isfinite(x).all():
            raise RocregError("its argument is infinite or undefined in some rows (a log of zero?)")
        self.degree = whole_number("degree", degree, 0)
        self.first = 0 if include_intercept else 1
        least = self.degree + 1 - self.first
        if isinstance(df, float) and df.is_integer():
            df = int(df)
        n_knots = 0 if df is None else whole_number("df", df, least) - least
        if knots is not None:
            self.interior = np.sort(numbers("knots", knots)) if np.size(knots) else np.empty(0)
            if df is not None and len(self.interior) != n_knots:
                raise RocregError(f"df={df} means {n_knots} knots; give df or knots, not both")
            n_knots = len(self.interior)
        needed, present = n_knots + self.degree + 1, len(np.unique(x))
        if present < needed:
            raise RocregError(
                f"the spline needs {needed} distinct values and the rows have only {present}; "
                "lower df, or use a linear term or a factor"
            )
        if knots is None:
            self.interior = np.quantile(x, np.linspace(0, 1, n_knots + 2)[1:-1])
        low = x.min() if lower_bound is None else lower_bound
        high = x.max() if upper_bound is None else upper_bound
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
        return spline(np.asarray(x, dtype=float).ravel())


bs = patsy.stateful_transform(Spline)
