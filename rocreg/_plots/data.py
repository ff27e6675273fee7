"""The marker itself: histograms, and each group's rows with its regression."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rocreg import _tables as tables
from rocreg._analysis import grid
from rocreg._analysis.analysis import Analysis
from rocreg._errors import quietly
from rocreg._groups.group import Group
from rocreg._input.cohort import Sample
from rocreg._plots import canvas, profiles
from rocreg._plots.canvas import GROUP_COLOURS, Style
from rocreg._plots.ruler import Ruler
from rocreg._support.arguments import choice
from rocreg._support.types import GROUPS, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_POINTS = 10_000  # ordinary rows of a group; more are thinned, being slow and overprinted
_MANY_ROWS = 500  # from here on, a group's points are smaller and fainter
_EDGE_INSET = 0.02  # share of the axis by which an off-scale mark stays inside, to be seen whole
_JITTER = 0.1  # to either side of a level; levels lie 1 apart, and the groups must not mingle
_MEAN_OFFSET = 0.06  # between the means at one level, so that their intervals do not overprint
_SIZE_CLASSES = [0.25, 0.5, 0.75]  # quantiles of the sampling weights that part the points' sizes
# A histogram has about _BINS_PER_ROOT √n bins. More show finer detail, and more noise.
_BINS_PER_ROOT = 2
_LEAST_BINS, _MOST_BINS = 8, 40


def chosen_groups(analysis: Analysis, group: str | None) -> list[Group]:
    """The group with this name, or both for None."""
    if group is None:
        return list(analysis.groups)
    return [analysis.groups[GROUPS.index(choice("group", group, GROUPS))]]


def regression_view(groups: Sequence[Group]) -> tuple[float, float]:
    """A range for the marker's axis. A regression may run on past a detection limit."""
    transform = groups[0].axis.transform
    means = [transform.inverse(group.prediction[0]) for group in groups if group.is_censored]
    return Ruler(transform).view([*(group.sample.marker for group in groups), *means])


def plot_histograms(analysis: Analysis, ax: Axes | None, style: Style) -> Axes:
    """Both groups' histograms on shared bins. The legend counts the rows that are off the scale."""
    from matplotlib.axes import Axes
    from matplotlib.patches import Patch

    canvas.check_style(style, Patch, inspect.signature(Axes.hist).parameters)
    samples, ruler = analysis.cohort.samples, Ruler(analysis.axis.transform)
    # matplotlib's own bins and densities are in the marker's unit, whatever the axis.
    is_callers = bool({"bins", "range"} & set(style)) or bool(style.get("density"))
    low, high = ruler.view(sample.marker for sample in samples)
    shown = np.concatenate([s.marker[(s.marker >= low) & (s.marker <= high)] for s in samples])
    edges = _bin_edges(shown, ruler)
    ylabel = "Density" if ruler.kind == "linear" or is_callers else "Density on this axis"
    ax = canvas.axes(ax, analysis.cohort.marker.text, ylabel)
    ruler.apply(ax, "x")
    for sample in samples:
        label = f"{sample.name}, n = {len(sample)}"
        if n_hidden := int(((sample.marker < low) | (sample.marker > high)).sum()):
            label += f" ({n_hidden} off the scale)"
        look: dict[str, Any] = {"color": GROUP_COLOURS[sample.name], "alpha": 0.5, "label": label}
        if is_callers:
            bins = len(edges) if "range" in style else edges
            look |= {"weights": _relative_weights(sample), "density": True, "bins": bins}
        else:
            look |= {"weights": _density_weights(sample, edges, ruler), "bins": edges}
        ax.hist(sample.marker, **look | dict(style))
    mark_limits(ax.axvline, analysis)
    name_grades(ax.xaxis, analysis)
    ax.margins(y=0.3)
    canvas.legend(ax)
    return ax


def _relative_weights(sample: Sample) -> Array:
    """The sampling weights, scaled to a mean of 1."""
    if sample.weights is None:
        return np.ones(len(sample))
    return sample.weights / sample.weights.mean()


def _density_weights(sample: Sample, edges: Array, ruler: Ruler) -> Array:
    """What each row adds to its bar: w / (n × the bin's width as drawn), with w of mean 1.

    A bar's area on the page is then its share of the group, even on a transformed axis.
    """
    widths = np.diff(ruler.position(edges))
    own_widths = widths.take(edges.searchsorted(sample.marker) - 1, mode="clip")
    return _relative_weights(sample) * (1 / (len(sample) * own_widths))


def mark_limits(
    line: Callable[..., Any], analysis: Analysis, label: str | None = "detection limit"
) -> None:
    """Draw the detection limits with `line`, an axhline or axvline, and label the first."""
    for limit in filter(np.isfinite, analysis.cohort.limits):
        line(limit, color="0.3", linewidth=0.8, dashes=(2, 2), label=label)
        label = None


def name_grades(axis: Axis, analysis: Analysis) -> None:
    """Put the levels of an ordered categorical marker at their ranks."""
    if (grades := analysis.cohort.marker.grades) is not None:
        labels = [canvas.plain(str(label)) for label in grades.labels]
        axis.set_ticks(range(1, len(labels) + 1), labels)


def _bin_edges(values: Array, ruler: Ruler) -> Array:
    """Edges about evenly spaced on the axis, and midway between the values of a rounded marker.

    The rounding step is taken as the least gap between two values. Bins that are a whole number of
    steps wide show no comb of alternately high and low bars.
    """
    n_bins = np.clip(_BINS_PER_ROOT * np.sqrt(len(values)), _LEAST_BINS, _MOST_BINS)
    step = np.diff(np.unique(values)).min()
    low, high = values.min(), values.max()
    if ruler.kind == "linear":
        width = np.ceil((high - low) / n_bins / step) * step
        return np.arange(low - step / 2, high + width, width)
    even = ruler.value(ruler.spaced(low, high, int(n_bins)))
    n_steps = np.unique(np.round((even[1:] - low) / step))
    upper_edges = low + step * (n_steps + 0.5)
    # On a log axis the first edge must stay positive, however close to 0 the lowest value is.
    first_step = step if low == 0 else min(step, abs(low))
    return np.r_[low - first_step / 2, upper_edges]


class Scatter:
    """Groups' rows along the covariate `x`. Rows beyond the vertical range are drawn at its edge.

    Only the groups that use `x` are kept; if none does, all rows stand at one level. `levels` is
    None for a continuous covariate.
    """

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
        """The horizontal places of covariate values. At a level, the groups stand side by side."""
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
        """Draw each row at its height, on a vertical axis that runs between `limits`.

        `heights` has a (rows,) array for each of `groups`. A row gets the first mark that applies:
        off the scale, censored, down-weighted, or ordinary. `style` is for the ordinary rows only.
        """
        ruler.apply(ax, "y")
        bottom, top = limits
        ends = ruler.position(np.array(limits))
        inset = _EDGE_INSET * np.ptp(ends)
        inner_bottom, inner_top = ruler.value(np.array([ends[0] + inset, ends[1] - inset]))
        in_legend: set[str] = set()
        for group, y in zip(self.groups, heights, strict=True):
            x = self._row_positions(group)
            above, below = y > top, y < bottom
            in_view = ~above & ~below
            censored = in_view & (group.sides() != 0)
            downweighted = in_view & ~censored & (group.weights < 1)
            ordinary = in_view & ~censored & ~downweighted
            self._draw_ordinary(ax, group, x, y, np.flatnonzero(ordinary), style)

            inside = np.clip(y, inner_bottom, inner_top)
            for rows, marker, meaning in (
                (downweighted, "x", "down-weighted"),
                (censored, "|", "censored"),
                (above, "^", "off the scale"),
                (below, "v", "off the scale"),
            ):
                if rows.any():
                    look = _point_look(group)
                    look |= {"marker": marker, "markersize": look["markersize"] + 2}
                    label = None if meaning in in_legend else meaning
                    ax.plot(x[rows], inside[rows], **look, label=label)
                    in_legend.add(meaning)
        ax.set_ylim(limits)
        if self.levels is not None:
            canvas.level_axis(ax, self.levels)

    def _row_positions(self, group: Group) -> Array:
        """Each row's horizontal place, jittered at a level; NaN hides a row that is not `held`."""
        covariates = group.sample.covariates
        values = covariates[self.x] if self.x else ["all rows"] * len(group.sample)
        x = self.positions(group, values)
        if self.levels is not None:
            # A fixed seed draws the same figure every time.
            x = x + np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(x))
        for name in self.held.keys() & set(covariates):
            x = np.where(covariates[name] == self.held[name], x, np.nan)
        return x

    def _draw_ordinary(
        self, ax: Axes, group: Group, x: Array, y: Array, rows: Array, style: Style
    ) -> None:
        """Draw the rows at these positions as faint dots, thinned if they are very many."""
        rows = rows[:: 1 + len(rows) // _MOST_POINTS]
        look = _point_look(group)
        look |= {"alpha": 0.45 if len(group.sample) < _MANY_ROWS else 0.25, "markeredgewidth": 0}
        label = group.sample.name if len(self.groups) > 1 else None
        weights = group.sample.weights
        if weights is None:
            ax.plot(x[rows], y[rows], **canvas.styled(look | {"label": label}, style))
            return
        # A line has one size of marker, so each class of weights is a line. Area shows its mean.
        classes = np.quantile(weights, _SIZE_CLASSES).searchsorted(weights[rows])
        label = label or "area: sampling weight"
        for code in np.unique(classes):
            own = rows[classes == code]
            size = look["markersize"] * np.sqrt(weights[own].mean() / weights.mean())
            sized = look | {"markersize": size, "label": label}
            ax.plot(x[own], y[own], **canvas.styled(sized, style))
            label = "_"  # which matplotlib leaves out of the legend


def _point_look(group: Group) -> dict[str, Any]:
    return {
        "color": GROUP_COLOURS[group.sample.name],
        "marker": "o",
        "linestyle": "none",
        "markersize": 4.0 if len(group.sample) < _MANY_ROWS else 2.0,
    }


def plot_regression(
    analysis: Analysis,
    name: str | None,
    x: str | None,
    by: str | None,
    ax: Axes | None,
    style: Style,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """The rows and the fitted mean of the group `name`, or of both; `limits` are the y axis's."""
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
    name_grades(ax.yaxis, analysis)
    if name:
        ax.set_title(name.capitalize(), loc="left", fontsize="medium")
    canvas.legend_below(ax)
    return ax


def _draw_mean(
    ax: Axes, analysis: Analysis, group: Group, scatter: Scatter, by: str | None, style: Style
) -> None:
    """A group's mean along x, once for each landmark of `by`, at typical values of the rest."""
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
            places = places + _MEAN_OFFSET * (index - (len(curves) - 1) / 2)
            canvas.dots(ax, places, table.iloc[positions], "mean", canvas.styled(look, style))
    profiles.note_held(ax, rows, x)
