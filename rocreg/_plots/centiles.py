"""The centile chart: reference ranges over the rows of both groups."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocreg._analysis import grid
from rocreg._analysis.analysis import Analysis
from rocreg._models.base import Group
from rocreg._plots import canvas, layout, profiles
from rocreg._plots.canvas import Style
from rocreg._plots.data import Scatter, chosen_groups, mark_limits, name_grades
from rocreg._plots.ruler import Ruler
from rocreg._report import tables
from rocreg._support.types import Array, At

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANELS_A_ROW, _PANEL = 3, (4.4, 4.3)  # the size is in inches
_MARGINS = 0.04, 0.25  # the least and the most beyond the curves, as shares of their range


def plot_centiles(
    analysis: Analysis,
    at: At | str,
    percentiles: object,
    name: str,
    x: str | None,
    by: str | None,
    ax: Axes | None,
    style: Style,
) -> Axes:
    """On a new figure, a factor's levels get a panel each, and the first is returned."""
    cohort, (group,) = analysis.cohort, chosen_groups(analysis, name)
    if at is not None and not isinstance(at, str):
        rows = grid.read_at(cohort, [group], at)
        x = profiles.choose_axes(analysis, x or profiles.axis_of(analysis, rows, by), by)[0]
        return _chart(analysis, group, rows, percentiles, x, ax, style)
    x, chosen = profiles.choose_axes(analysis, at or x, by)
    has_panels = ax is None and chosen in group.covariates and grid.is_discrete(cohort, chosen)
    by = chosen if has_panels else by
    values = {x: _along(analysis, group, x)} if x else {}
    values |= {by: grid.curve_values(cohort, by)} if by else {}
    rows = grid.read_at(cohort, [group], grid.grid(cohort, analysis.groups, values))
    rows = grid.near_rows([group], rows)
    if not has_panels:
        return _chart(analysis, group, rows, percentiles, x, ax, style)
    levels = [own for _, own in rows.groupby(by, sort=False)]
    n_columns = min(len(levels), _PANELS_A_ROW)
    panels = canvas.figure(math.ceil(len(levels) / n_columns), n_columns, _PANEL)[1].ravel()
    whole = tables.centiles(analysis, rows, percentiles, name)
    for panel, own in zip(panels, levels, strict=False):
        _chart(analysis, group, own, percentiles, x, panel, style, in_view=whole)
    for spare in panels[len(levels) :]:
        spare.remove()
    return panels[0]


def _chart(
    analysis: Analysis,
    group: Group,
    rows: pd.DataFrame,
    percentiles: object,
    x: str | None,
    ax: Axes | None,
    style: Style,
    in_view: pd.DataFrame | None = None,
) -> Axes:
    """`in_view` has the centiles of all the panels, so that they share one scale."""
    cohort, name = analysis.cohort, group.sample.name
    table = tables.centiles(analysis, rows, percentiles, name)
    scatter, ruler = Scatter(analysis, analysis.groups, x), Ruler.of(analysis.groups)
    for held in (n for n in rows if n != x and rows[n].nunique() == 1):
        kind = scatter.held if grid.is_discrete(cohort, held) else scatter.near
        kind[held] = rows[held].iloc[0]
    ax = canvas.axes(ax, x or "", cohort.marker.text)
    markers = [own.sample.marker for own in scatter.groups]
    scatter.draw(
        ax, markers, _view(table if in_view is None else in_view, ruler, markers), {}, ruler
    )
    count = len(table) // len(rows)
    ends: dict[tuple[float, float], list[float]] = {}
    for index, (label, positions) in enumerate(profiles.series(rows, x)):
        places = scatter.positions(group, rows[x].iloc[positions] if x else ["all rows"])
        order = np.argsort(places, kind="stable")
        for place in range(count):
            own = table.iloc[positions[order] * count + place]
            percentile = own["percentile"].iloc[0]
            look = canvas.nth_curve(index) | {"linewidth": 2 if percentile == 50 else 1.1}
            look["zorder"] = 3
            look["label"] = (label or f"centiles, {name}") if place == 0 else None
            if scatter.levels is None:
                canvas.curve(ax, places[order], own, "value", canvas.styled(look, style))
            else:
                dashes = {"marker": "_", "markersize": 18}
                canvas.dots(ax, places[order], own, "value", canvas.styled(look | dashes, style))
            if index == 0:  # centiles at a detection limit coincide, and share a label
                ends.setdefault((places.max(), own["value"].iloc[-1]), []).append(percentile)
    mark_limits(ax.axhline, analysis, label=None)
    name_grades(ax, "y", analysis)
    profiles.note_held(ax, rows, x)
    layout.finish(ax, scatter.remark)
    texts = [
        "–".join(f"{p:g}" for p in sorted({min(own), max(own)})) for _, own in sorted(ends.items())
    ]
    layout.label_beside(ax, np.array(sorted(ends)), texts)
    return ax


def _view(table: pd.DataFrame, ruler: Ruler, markers: list[Array]) -> tuple[float, float]:
    """The curves and their bands, with a margin. Rows further out are drawn at the edge."""
    drawn = ruler.position(table.filter(regex="^value(_lower|_upper)?$").to_numpy().ravel())
    low, high = drawn[np.isfinite(drawn)].min(), drawn[np.isfinite(drawn)].max()
    lowest, highest = ruler.position(np.array(ruler.view(markers)))
    if table["percentile"].nunique() < 2 or low == high:  # one curve says nothing of the spread
        ends = [min(low, lowest), max(high, highest)]
    else:
        least, most = (high - low) * np.array(_MARGINS)
        ends = [
            np.clip(lowest, low - most, low - least),
            np.clip(highest, high + least, high + most),
        ]
    bottom, top = ruler.value(np.array(ends))
    return bottom, top


def _along(analysis: Analysis, group: Group, x: str) -> list[Any]:
    """A chart spans its own group's range, wherever the other group lies."""
    if x not in group.sample.covariates or grid.is_discrete(analysis.cohort, x):
        return grid.sweep(analysis.cohort, x, profiles.N_POINTS)
    column = group.sample.covariates[x]
    return np.linspace(column.min(), column.max(), profiles.N_POINTS).tolist()
