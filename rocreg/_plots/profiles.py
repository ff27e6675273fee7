"""A quantity along a covariate: which values to draw, and a curve for each setting of the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg._analysis import grid
from rocreg._analysis.fitted_model import FittedModel
from rocreg._errors import RocregError, listed
from rocreg._plots import canvas
from rocreg._plots.canvas import Style
from rocreg._plots.layer import Layer
from rocreg._support.types import Array, At

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_POINTS = 81  # along a mean or a centile, so that it looks smooth
# For speed, a measure of accuracy has fewer points, since each takes all the resamples. In a
# journal's column they lie two millimetres apart.
_N_MEASURED = 41
MOST_CURVES = len(canvas.DASHES)  # more could not be told apart without colour


def choose_axes(
    model: FittedModel, x: str | None, by: str | None, among: Sequence[str] | None = None
) -> tuple[str | None, str | None]:
    """Return the covariate on the horizontal axis, and the one that gets a curve for each value.

    By default `x` is the first continuous covariate, and `by` is a factor with few levels or else a
    number.

    Those defaults are from `among`, or from all the model's covariates.
    """
    cohort = model.cohort
    among = cohort.covariates if among is None else among
    for argument, name in (("x", x), ("by", by)):
        if name is not None and (not isinstance(name, str) or name not in cohort.covariates):
            raise RocregError(
                f"{argument}={name!r} is not a covariate of the model, which has "
                f"{listed(cohort.covariates) or 'none'}."
            )
    if x is not None and x == by:
        raise RocregError(f"x and by are both {x!r}. Name two covariates, or leave by out.")
    x = x or grid.main_covariate(cohort, [name for name in among if name != by])
    others = [name for name in among if name != x]
    others.sort(key=lambda name: not grid.is_discrete(cohort, name))
    with_few_curves = (name for name in others if len(grid.landmarks(cohort, name)) <= MOST_CURVES)
    return x, by or next(with_few_curves, None)


def series(rows: pd.DataFrame, x: str | None) -> Iterator[tuple[str, Any]]:
    """Yield each curve's label and row positions: one for each setting of the columns but `x`."""
    varying = [name for name in rows if name != x and rows[name].nunique() > 1]
    if not varying:
        yield "", np.arange(len(rows))
        return
    codes, settings = pd.MultiIndex.from_frame(rows[varying]).factorize()
    for code, setting in enumerate(settings):
        yield (
            canvas.describe(dict(zip(varying, setting, strict=True))),
            np.flatnonzero(codes == code),
        )


def fixed_values(rows: pd.DataFrame, x: str | None) -> dict[str, Any]:
    """Return the value of each covariate, other than `x`, that is the same in all the rows."""
    return {name: rows[name].iloc[0] for name in rows if name != x and rows[name].nunique() == 1}


def held_at(rows: pd.DataFrame, x: str | None) -> str:
    """Say where the covariates that do not vary are held, or nothing if there are none."""
    fixed = fixed_values(rows, x)
    return f"at {canvas.describe(fixed)}" if fixed else ""


def layer_at(ax: Axes, name: str, style: Style, rows: pd.DataFrame, x: str | None) -> Layer:
    """Start a panel's next layer, for curves along `x` at some `rows` of covariates."""
    return Layer(ax, name, style, held_at(rows, x))


def swept_covariate(model: FittedModel, rows: pd.DataFrame, by: str | None) -> str | None:
    """Return the covariate, other than `by`, along which the user's rows are best drawn."""
    most_values_first = sorted(
        (name for name in rows if name != by), key=lambda name: -rows[name].nunique()
    )
    varying = [name for name in most_values_first if rows[name].nunique() > 1]
    return grid.main_covariate(model.cohort, varying or most_values_first)


def sorted_with_breaks(
    places: Array, table: pd.DataFrame, swept: Sequence[Any]
) -> tuple[Any, pd.DataFrame]:
    """Sort a curve's places and rows from left to right, with NaN at any `swept` place it skips.

    So the line and its band break where no rows lie near.
    """
    table = table.set_axis(places)
    if skipped := [x for x in swept if places.min() < x < places.max() and x not in places]:
        table = table.reindex([*places, *skipped])
    table = table.sort_index(kind="stable")
    return table.index.to_numpy(), table


class Profile(NamedTuple):
    """A profile holds the covariate values at which a quantity is drawn, and which is the axis."""

    rows: pd.DataFrame  # the covariate values to draw
    x: str | None  # the covariate on the axis
    is_discrete: bool
    swept: Sequence[Any] = ()  # the values of x that we chose, of which a curve may lack some

    @classmethod
    def of(cls, model: FittedModel, at: At | str, x: str | None, by: str | None) -> Profile:
        """Make a profile from the user's rows `at`, or else sweep `x` for each value of `by`.

        A string for `at` names `x`.
        """
        cohort = model.cohort
        if isinstance(at, str):
            at, x = None, at
        swept = []
        if at is None:
            x, by = choose_axes(model, x, by)
            swept = grid.sweep(cohort, x, _N_MEASURED) if x else []
            values = {x: swept} if x else {}
            values |= {by: grid.curve_values(cohort, by)} if by else {}
            rows = grid.near_rows(model.groups, grid.grid(cohort, model.groups, values))
        else:
            rows = model.rows(at)
            x, _ = choose_axes(model, x or swept_covariate(model, rows, by), by)
        return cls(rows, x, x is None or grid.is_discrete(cohort, x), swept)

    def draw(self, ax: Axes, marker: str, table: pd.DataFrame, name: str, style: Style) -> Layer:
        """Draw the column `name` of a table with a row for each of `rows`, as curves or dots.

        Return their layer, which has the name of the `marker`, for the caller to finish.
        """
        rows, x, is_discrete, swept = self
        layer = layer_at(ax, marker, style, rows, x)
        curves = list(series(rows, x))
        values = rows[x].to_numpy() if x else np.full(len(rows), "all rows", dtype=object)
        levels = layer.with_levels(pd.unique(values))
        for index, (label, positions) in enumerate(curves):
            look = layer.look(index, label)
            if is_discrete or len(set(values[positions])) == 1:
                look.setdefault("marker", layer.nth_marker(index))
                places = values[positions]
                if is_discrete:
                    places = (
                        canvas.level_positions(places, levels, index, len(curves)) + layer.shift
                    )
                canvas.dots(ax, places, table.iloc[positions], name, look)
            else:
                places, curve_table = sorted_with_breaks(
                    values[positions], table.iloc[positions], swept
                )
                canvas.curve(
                    ax,
                    places,
                    curve_table,
                    name,
                    look,
                    canvas.places_of_bars(len(places), index, len(curves)),
                )
        if is_discrete:
            canvas.level_axis(ax, levels)
        return layer
