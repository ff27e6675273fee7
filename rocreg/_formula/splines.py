"""Spline bases. `bs` is patsy's inside the boundary knots, and R's outside."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy.interpolate import BSpline

from rocreg._errors import RocregError
from rocreg._formula.nodes import (
    Column,
    Combined,
    Constant,
    Function,
    Joined,
    Node,
    Pieces,
    standardised,
)
from rocreg._support.arguments import numbers, whole_number
from rocreg._support.types import Array

# `Curvature` fits its lines to at most so many rows. More cost time, and only move a part of the
# curve between these columns and the unpenalised intercept and slope.
_MOST_LINE_ROWS = 2000
# Of a group's rows, within which a curve may turn steeply towards an end. Past the largest share
# the spline itself can follow. A share is left out if it has too few rows to outvote an outlier.
_END_SHARES, _LEAST_END_ROWS = 0.04 / 3.0 ** np.arange(4), 25
N_KNOTS = 10  # by default; the penalty sets the smoothness, and more knots allow finer detail
# A fine curve has as many knots as the cube root of its rows, from `N_KNOTS` up to this.
_MOST_FINE_KNOTS = 30
END_NAMES = {-1: " at its low end", 1: " at its high end"}


class Spline:
    """A B-spline basis, as a patsy stateful transform. A bare `bs(x)` has no interior knots.

    patsy calls `memorize_chunk` with a group's own rows, which places the knots, and `transform`
    with any rows. Without `include_intercept` the first B-spline is dropped, as in R.
    """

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
        self.n_dropped = 0 if include_intercept else 1
        least_df = self.degree + 1 - self.n_dropped
        self._place(_finite(x), df, knots, least_df, lower_bound, upper_bound)

    def _place(
        self, x: Array, df: Any, knots: Any, least_df: int, low: float | None, high: float | None
    ) -> None:
        """Set the interior knots, at quantiles of x unless given, and the full knot sequence.

        `least_df` is the number of columns without interior knots, and each knot adds one.
        """
        self.has_data_knots = df is not None and df != least_df
        if isinstance(df, float) and df.is_integer():
            df = int(df)
        n_knots = 0 if df is None else whole_number("df", df, least_df) - least_df
        if knots is not None:
            self.interior = np.sort(numbers("knots", knots)) if np.size(knots) else np.empty(0)
            if df is not None and len(self.interior) != n_knots:
                raise RocregError(f"df={df} means {n_knots} knots; give df or knots, not both")
            n_knots = len(self.interior)
        needed, present = n_knots + least_df + self.n_dropped, len(np.unique(x))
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

    def of(self, x: Node) -> Node:
        """The basis of df columns. Beyond the boundary knots, the end polynomials continue."""
        spline = BSpline(self.knots, self._kept(), self.degree)
        return Pieces.of_spline(x, spline, straight_beyond=False)

    def transform(self, x: Any, *args: Any, **kwargs: Any) -> Array:
        return at_values(self.of, _column(x))

    def _kept(self) -> Array:
        """Coefficients that pick out each B-spline that is not dropped: (all, kept)."""
        n_splines = len(self.knots) - self.degree - 1
        return np.eye(n_splines)[:, self.n_dropped :]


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
        self.degree = 3
        self.n_dropped = 0 if include_intercept else 1
        low = x.min() if lower_bound is None else lower_bound
        high = x.max() if upper_bound is None else upper_bound
        least_df = 2 - self.n_dropped  # without interior knots, the spline is a line
        self._place(x[(x >= low) & (x <= high)], df, knots, least_df, lower_bound, upper_bound)
        self.has_data_knots = bool(len(self.interior))  # the boundary knots matter too

    def of(self, x: Node) -> Node:
        """Its df columns: combinations of B-splines with f'' = 0 at both boundary knots."""
        kept = self._kept()
        curvatures = BSpline(self.knots, kept, self.degree)(self.knots[[0, -1]], nu=2)  # (2, kept)
        # Adding 0.0 turns -0.0 into 0.0. The sign of a zero decides the signs of the columns of Q.
        q, _ = np.linalg.qr((curvatures + 0.0).T, mode="complete")
        null_space = q[:, 2:]
        spline = BSpline(self.knots, kept @ null_space, self.degree)
        return Pieces.of_spline(x, spline, straight_beyond=True)


class Curvature:
    """The nonlinear part of a natural cubic spline, in a basis whose penalty is the identity.

    x is rescaled to t in [0, 1], with K knots at quantiles of its distinct values. A natural cubic
    spline's second derivative is linear between knots and 0 at the two outer ones:

        f''(t) = Σ γ_j h_j(t),    ∫ f''(t)² dt = γ' R γ,

    where h_j is the hat function that is 1 at interior knot j, and R_jk = ∫ h_j h_k. With
    R = L L' and γ = inv(L)' b, the penalty is Σ b_j². Column j is the f for which b is the j-th
    unit vector, less its least-squares line over the group's rows. So the coefficient of the
    term's linear column remains the curve's average slope.

    There are `size` = K − 2 columns, and none if x has under three distinct values.
    """

    def __init__(self, x: Array, n_knots: int) -> None:
        values = np.unique(x)
        self.origin = values[0]
        self.range = np.ptp(values) if len(values) > 1 else 1.0
        shares = np.linspace(0, 1, min(n_knots, len(values)))
        self.knots = self._rescaled(np.quantile(values, shares))
        self.size = max(len(self.knots) - 2, 0)
        if not self.size:
            return
        root = np.linalg.cholesky(_hat_products(self.knots))
        # f'' of each column at each knot, (K, size), with a row of zeros for each outer knot.
        curvatures = np.pad(np.linalg.inv(root).T, ((1, 1), (0, 0)))
        # Hat functions are the B-splines of degree 1.
        self.spline = BSpline(np.r_[0, self.knots, 1], curvatures, 1).antiderivative(2)
        step = 1 + len(x) // _MOST_LINE_ROWS
        t = self._rescaled(np.sort(x)[::step])
        self.line = np.polyfit(t, self.spline(t), 1)  # (2, size): slopes, then intercepts

    def _rescaled(self, x: Array) -> Array:
        return (x - self.origin) / self.range

    def of(self, x: Node) -> Node:
        """The `size` columns. They are linear beyond the outer knots."""
        if not self.size:
            return Joined([])
        t = standardised(x, self.origin, self.range)
        pieces = Pieces.of_spline(t, self.spline, straight_beyond=True)
        slopes, intercepts = self.line
        pieces.coefficients[:, 0] -= intercepts + pieces.starts[:, None] * slopes
        pieces.coefficients[:, 1] -= slopes
        return pieces


class EndDecays:
    """Columns exp(−d / τ), where d is the distance from one end of the range of x.

    They let a curve be far steeper there than anywhere else, as a marker is in infancy. A spline
    cannot: one penalty serves its whole range. Each τ is the distance that holds one of the
    `_END_SHARES` of the rows. Beyond the end, they go no further.
    """

    def __init__(self, x: Array, side: int) -> None:
        """`side` is −1 for the low end and 1 for the high one."""
        self.side, self.end = side, side * np.max(side * x)
        shares = _END_SHARES[_END_SHARES * len(x) >= _LEAST_END_ROWS]
        reaches = np.unique(np.quantile(np.abs(x - self.end), shares, method="lower"))
        self.reaches = reaches[reaches > 0]
        self.size = len(self.reaches)
        self.centre, self.spread = x.mean(), x.std() or 1.0
        line, decays = np.split(at_values(self._line_and_decays, x), [2], axis=1)
        self.line = line.T @ decays / len(x)  # the line's two columns are orthonormal

    def of(self, x: Node) -> Node:
        """The `size` columns, each less its least-squares line, as in `Curvature`."""
        return Combined(self._line_and_decays(x), np.vstack([-self.line, np.eye(self.size)]))

    def _line_and_decays(self, x: Node) -> Node:
        """1, x standardised, and then exp(−d / τ) for each τ."""
        past_the_end = (standardised(x, self.end, self.side * reach) for reach in self.reaches)
        decays = (Function("exp", [Function("minimum", [d, Constant(0.0)])]) for d in past_the_end)
        return Joined([Constant(1.0), standardised(x, self.centre, self.spread), *decays])


def curve_parts(x: Array, n_knots: int | None, is_fine: bool) -> dict[str, Curvature | EndDecays]:
    """The blocks of one curve, by what they add to its name."""
    if n_knots or not is_fine:
        return {"": Curvature(x, n_knots or N_KNOTS)}
    n_knots = int(np.clip(np.cbrt(len(x)), N_KNOTS, _MOST_FINE_KNOTS))
    ends = {name: EndDecays(x, side) for side, name in END_NAMES.items()}
    return {"": Curvature(x, n_knots), **{name: end for name, end in ends.items() if end.size}}


def _hat_products(knots: Array) -> Array:
    """The tridiagonal R_jk = ∫ h_j h_k, for the hat functions of the interior knots.

    With g_j the gap after knot j, R_jj = (g_{j−1} + g_j) / 3 and R_{j,j+1} = g_j / 6.
    """
    gaps = np.diff(knots)
    above_diagonal = np.diag(gaps[1:-1] / 6, 1)
    return np.diag(gaps[:-1] + gaps[1:]) / 3 + above_diagonal + above_diagonal.T


def at_values(basis: Callable[[Node], Node], x: Array) -> Array:
    """The (rows, columns) matrix of a basis at some numbers."""
    return basis(Column("x")).at(pd.DataFrame({"x": x}, copy=False))


def _column(x: Any) -> Array:
    return np.asarray(x, dtype=float).ravel()


def _finite(x: Any) -> Array:
    if not np.isfinite(x := _column(x)).all():
        raise RocregError("its argument is infinite or undefined in some rows (a log of zero?)")
    return x


bs = patsy.stateful_transform(Spline)
ns = patsy.stateful_transform(NaturalSpline)
