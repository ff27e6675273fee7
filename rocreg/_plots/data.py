"""The marker itself: histograms, and each group's rows with its regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rocreg import _tables as tables
from rocreg._analysis import grid
from rocreg._analysis.analysis import Analysis
from rocreg._errors import quietly
from rocreg._groups.group import Group
from rocreg._plots import canvas, profiles
from rocreg._plots.canvas import GROUP_COLOURS, Style
from rocreg._plots.ruler import Ruler
from rocreg._support.arguments import choice
from rocreg._support.types import GROUPS, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 10_000


def chosen_groups(analysis: Analysis, group: str | None) -> list[Group]:
    if group is None:
        return list(analysis.groups)
    return [analysis.groups[GROUPS.index(choice("group", group, GROUPS))]]


def regression_view(groups: Sequence[Group]) -> tuple[float, float]:
    """A range for the marker's axis. A regression may run on past a detection limit."""
    transform = groups[0].axis.transform
    means = [transform.inverse(group.prediction[0]) for group in groups if group.is_censored]
    return Ruler(transform).view([*(group.sample.marker for group in groups), *means])


def plot_histograms(analysis: Analysis, ax: Axes | None, style: Style) -> Axes:
    samples, ruler = analysis.cohort.samples, Ruler(analysis.axis.transform)
    low, high = ruler.view(sample.marker for sample in samples)
    shown = np.concatenate([s.marker[(s.marker >= low) & (s.marker <= high)] for s in samples])
    edges = _bin_edges(shown, ruler)
    widths = np.diff(ruler.position(edges))
    ylabel = "Density" if ruler.kind == "linear" else "Density on this axis"
    ax = canvas.axes(ax, analysis.cohort.marker.text, ylabel)
    ruler.apply(ax, "x")
    for sample in samples:
        hidden = int(((sample.marker < low) | (sample.marker > high)).sum())
        label = f"{sample.name}, n = {len(sample)}" + (
            f" ({hidden} off the scale)" if hidden else ""
        )
        look: dict[str, Any] = {
            "bins": edges,
            "color": GROUP_COLOURS[sample.name],
            "alpha": 0.5,
            "label": label,
        }
        weights = 1 / (
            len(sample) * widths.take(edges.searchsorted(sample.marker) - 1, mode="clip")
        )
        shares = (
            np.ones(len(sample))
            if sample.weights is None
            else sample.weights / sample.weights.mean()
        )
        own = (
            {"weights": shares, "density": True}
            if "bins" in style
            else {"weights": shares * weights}
        )
        ax.hist(sample.marker, **look | own | dict(style))
    mark_limits(ax.axvline, analysis)
    ax.margins(y=0.3)
    canvas.legend(ax)
    return ax


def mark_limits(
    line: Callable[..., Any], analysis: Analysis, label: str | None = "detection limit"
) -> None:
    for limit in filter(np.isfinite, analysis.cohort.limits):
        line(limit, color="0.3", linewidth=0.8, dashes=(2, 2), label=label)
        label = None


def _bin_edges(values: Array, ruler: Ruler) -> Array:
    """Bins a whole number of rounding steps wide, so that a rounded marker shows no comb."""
    n_bins = np.clip(2 * np.sqrt(len(values)), 8, 40)
    step = np.diff(np.unique(values)).min()
    if ruler.kind == "linear":
        width = np.ceil(np.ptp(values) / n_bins / step) * step
        return np.arange(values.min() - step / 2, values.max() + width, width)
    even = ruler.value(ruler.spaced(values.min(), values.max(), int(n_bins)))
    above = values.min() + step * (np.unique(np.round((even[1:] - values.min()) / step)) + 0.5)
    return np.r_[values.min() - min(step, abs(values.min()) or step) / 2, above]


class Scatter:
    """Groups' rows along a covariate. Rows beyond the vertical range are drawn at its edge."""

    def __init__(self, analysis: Analysis, groups: Sequence[Group], x: str | None) -> None:
        if not any(x in group.sample.covariates for group in groups):
            x = None
        self.groups = [g for g in groups if x is None or x in g.sample.covariates]
        self.x = x
        self.held: dict[str, Any] = {}  # only the rows with these levels are drawn
        self.levels: list[Any] | None = None
        if x is None:
            self.levels = ["all rows"]
        elif grid.is_discrete(analysis.cohort, x):
            found = (grid.values_of(g.sample.covariates[x]) for g in self.groups)
            self.levels = list(dict.fromkeys(level for own in found for level in own))

    def positions(self, group: Group, values: Any) -> Array:
        if self.levels is None:
            return np.asarray(values, dtype=float)
        index = [g is group for g in self.groups].index(True)
        return canvas.level_positions(values, self.levels, index, len(self.groups))

    def draw(
        self,
        ax: Axes,
        heights: Sequence[Array],
        limits: tuple[float, float],
        style: Style,
        ruler: Ruler,
    ) -> None:
        ruler.apply(ax, "y")
        ends = ruler.position(np.array(limits))
        inset = ruler.value(ends + 0.02 * np.ptp(ends) * np.array([1, -1]))
        seen: set[str] = set()
        for group, y in zip(self.groups, heights, strict=True):
            x = self.positions(
                group, group.sample.covariates[self.x] if self.x else ["all rows"] * len(y)
            )
            if self.levels is not None:
                x = x + np.random.default_rng(0).uniform(-0.1, 0.1, len(x))
            for name in self.held.keys() & set(group.sample.covariates):
                x = np.where(group.sample.covariates[name] == self.held[name], x, np.nan)
            above, below = y > limits[1], y < limits[0]
            censored = (group.sides() != 0) & ~above & ~below
            light = (group.weights < 1) & ~above & ~below & ~censored
            colour = GROUP_COLOURS[group.sample.name]
            size = 4.0 if len(y) < 500 else 2.0
            ordinary = np.flatnonzero(~(light | above | below | censored))
            ordinary = ordinary[:: 1 + len(ordinary) // _MOST_POINTS]
            look: dict[str, Any] = {
                "color": colour,
                "marker": "o",
                "linestyle": "none",
                "markersize": size,
            }
            faint = {"alpha": 0.45 if len(y) < 500 else 0.25, "markeredgewidth": 0}
            label = group.sample.name if len(self.groups) > 1 else None
            if (weights := group.sample.weights) is None:
                ax.plot(
                    x[ordinary],
                    y[ordinary],
                    **canvas.styled(look | faint | {"label": label}, style),
                )
            else:
                # Four sizes of marker, with areas in proportion to the weights.
                bins = np.quantile(weights, [0.25, 0.5, 0.75]).searchsorted(weights[ordinary])
                for rows in (ordinary[bins == code] for code in np.unique(bins)):
                    area = {"markersize": size * np.sqrt(weights[rows].mean() / weights.mean())}
                    own = look | faint | area | {"label": label or "area: sampling weight"}
                    ax.plot(x[rows], y[rows], **canvas.styled(own, style))
                    label = "_"
            edge = np.clip(y, *inset)
            kinds = [
                (light, "x", "down-weighted"),
                (censored, "|", "censored"),
                (above, "^", "off the scale"),
                (below, "v", "off the scale"),
            ]
            for rows, marker, meaning in kinds:
                if rows.any():
                    marked: dict[str, Any] = {"marker": marker, "markersize": size + 2}
                    ax.plot(
                        x[rows],
                        edge[rows],
                        **look | marked,
                        label=None if meaning in seen else meaning,
                    )
                    seen.add(meaning)
        ax.set_ylim(limits)
        if self.levels is not None:
            canvas.level_axis(ax, self.levels)


def plot_regression(
    analysis: Analysis,
    name: str | None,
    x: str | None,
    by: str | None,
    ax: Axes | None,
    style: Style,
    limits: tuple[float, float] | None = None,
) -> Axes:
    groups = chosen_groups(analysis, name)
    x, by = profiles.choose_axes(analysis, x, by)
    scatter = Scatter(analysis, groups, x)
    ax = canvas.axes(ax, scatter.x or "", analysis.cohort.marker.text)
    markers = [group.sample.marker for group in scatter.groups]
    ruler = Ruler(analysis.axis.transform)
    scatter.draw(ax, markers, limits or regression_view(scatter.groups), {}, ruler)
    for group in scatter.groups:
        _draw_mean(
            ax, analysis, group, scatter, by if by in group.sample.covariates else None, style
        )
    mark_limits(ax.axhline, analysis, label=None)
    if name:
        ax.set_title(name.capitalize(), loc="left", fontsize="medium")
    canvas.legend_below(ax)
    return ax


def _draw_mean(
    ax: Axes, analysis: Analysis, group: Group, scatter: Scatter, by: str | None, style: Style
) -> None:
    cohort, x, own = analysis.cohort, scatter.x, group.sample.covariates
    values = {name: [grid.typical(cohort, name)] for name in own}
    if by:
        values[by] = grid.landmarks(cohort, by)
    if x:
        is_continuous = scatter.levels is None
        values[x] = (
            np.linspace(own[x].min(), own[x].max(), profiles.N_POINTS).tolist()
            if is_continuous
            else grid.values_of(own[x])
        )
    rows = grid.combinations(values)
    # A covariate that is held may lie outside a group's range. The title says where it is held.
    with quietly():
        table = tables.group_mean(analysis, GROUPS.index(group.sample.name), rows)
    curves = list(profiles.series(rows, x))
    for index, (label, positions) in enumerate(curves):
        places = scatter.positions(group, rows[x].iloc[positions] if x else ["all rows"])
        look: dict[str, Any] = {"label": label if label and group is scatter.groups[0] else None}
        if scatter.levels is None:
            look |= {"color": GROUP_COLOURS[group.sample.name], "linewidth": 2}
            look["linestyle"] = canvas.nth_curve(index)["linestyle"]
            canvas.curve(ax, places, table.iloc[positions], "mean", canvas.styled(look, style))
        else:
            look |= {"color": canvas.nth_curve(index)["color"], "marker": "D"}
            places = places + 0.06 * (index - (len(curves) - 1) / 2)
            canvas.dots(ax, places, table.iloc[positions], "mean", canvas.styled(look, style))
    profiles.note_held(ax, rows, x)
