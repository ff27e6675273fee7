"""ROC curves, and measures of accuracy along a covariate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocreg._analysis import grid
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.fitted_model import FittedModel
from rocreg._errors import RocregError, listed, quietly
from rocreg._plots import canvas
from rocreg._plots.canvas import Style
from rocreg._plots.layer import Layer
from rocreg._plots.profiles import MOST_CURVES, Profile, choose_axes, layer_at, series
from rocreg._plots.ruler import Ruler, name_grades
from rocreg._report import tables
from rocreg._support.types import Array, At

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DODGE = 0.012  # of the axis, between curves, so that their bars do not overprint
_WIDEST_VIEW = 1.5  # times the range of the values; a wider band runs off the panel
# An ROC curve is drawn at these false positive fractions. An empirical one's steps need them all.
_FPF = np.linspace(0, 1, 501)
# For speed, smooth curves that are resampled take these fewer ones. They lie closer at the ends,
# where a curve is steep.
_FEWER_FPF = np.sin(np.linspace(0, np.pi / 2, 101)) ** 2
# Where bands would hide each other, the curves get bars near these false positive fractions.
_BARS_AT = np.array([0.1, 0.3, 0.5, 0.7])
_BAR_GAP = 0.02  # between the bars of neighbouring curves


def plot_auc(
    model: FittedModel,
    profile: Profile,
    simultaneous: bool,
    pooled: bool,
    ax: Axes | None,
    style: Style,
) -> Axes:
    """Draw the AUC along a covariate, with a pointwise or a simultaneous band."""
    table = tables.auc(model, profile.rows, simultaneous)
    label = "AUC, with a simultaneous band" if simultaneous else "AUC"
    return _draw_auc(model, profile, table, label, pooled, ax, style)


def _draw_auc(
    model: FittedModel,
    profile: Profile,
    table: pd.DataFrame,
    label: str,
    pooled: bool,
    ax: Axes | None,
    style: Style,
) -> Axes:
    """Draw a table of AUCs along a profile, with the pooled AUC as a level line if `pooled`."""
    ax = canvas.axes(ax, profile.x or "", label)
    layer = profile.draw(ax, model.cohort.marker.text, table, "auc", style)
    ax.axhline(0.5, **canvas.GUIDE)
    if pooled and profile.x:
        value, kind = _pooled_auc(model)
        label = layer.label(f"pooled AUC {value:.2f}{kind}")
        colour = layer.style.get("color", layer.nth_curve(0)["color"] if layer.earlier else "0.5")
        ax.axhline(value, color=colour, linewidth=0.7, dashes=(14, 5), label=label)
    _set_auc_limits(ax)
    return layer.finish()


def _set_auc_limits(ax: Axes) -> None:
    """Make the vertical axis run up to 1, from just below 0.5 or any lower value drawn."""
    lowest = min(ax.dataLim.y0, 0.5)
    ax.set_ylim(max(lowest - 0.05, -0.01), 1.01)


def _pooled_auc(model: FittedModel) -> tuple[float, str]:
    """Return the pooled AUC, and any words in brackets that say which kind it is."""
    value, kind = model.pooled_auc
    return value, kind and f" ({kind})"


def plot_youden(model: FittedModel, profile: Profile, ax: Axes | None, style: Style) -> Axes:
    """Draw the Youden index along a covariate."""
    ax = canvas.axes(ax, profile.x or "", "Youden index")
    table = tables.youden(model, profile.rows)
    layer = profile.draw(ax, model.cohort.marker.text, table, "youden", style)
    ax.set_ylim(-0.01, 1.01)
    return layer.finish()


def plot_threshold(
    model: FittedModel, profile: Profile, aims: Mapping[str, Any], ax: Axes | None, style: Style
) -> Axes:
    """Draw a threshold along a covariate.

    `aims` holds a rate to meet, or a prevalence and costs. With neither, the threshold is Youden's.
    """
    aims = {name: value for name, value in aims.items() if value is not None}
    rows, marker = profile.rows, model.cohort.marker.text
    if not aims:
        table = tables.without_useless(tables.youden(model, rows))
        label = f"Youden threshold of {marker}"
    elif set(aims) <= {"prevalence", "cost_ratio"}:
        costs = aims.get("prevalence"), aims.get("cost_ratio", 1)
        table = tables.optimal_threshold(model, rows, *costs, for_figure=True)
        label = f"Least-cost threshold of {marker}"
    elif len(aims) == 1:
        table = tables.threshold(model, rows, aims.get("specificity"), aims.get("sensitivity"))
        ((name, rate),) = aims.items()
        amount = "the given" if np.ndim(rate) else f"{100 * rate:g}%"
        label = f"Threshold of {marker}, {amount} {name}"
    else:
        raise RocregError(
            f"{listed(aims)} ask for different thresholds. Give one rate, or a prevalence."
        )
    if len(table) != len(rows):
        raise RocregError(f"{listed(aims)} must have one value, or one for each row of at.")
    return _draw_threshold(model, profile, table, label, ax, style)


def _draw_threshold(
    model: FittedModel,
    profile: Profile,
    table: pd.DataFrame,
    label: str,
    ax: Axes | None,
    style: Style,
) -> Axes:
    """Draw a table of thresholds along a profile, and say so where it has none."""
    ax = canvas.axes(ax, profile.x or "", label)
    ruler = Ruler.of(model)
    layer = profile.draw(ax, model.cohort.marker.text, table, "threshold", {**ruler.line, **style})
    name_grades(ax, "y", model)
    is_blank = table["threshold"].isna()
    if layer.earlier:  # the view must hold their thresholds too
        ax.autoscale(axis="y")
        if len({one.name for one in (*layer.earlier, layer)}) > 1:
            ax.set_yscale("linear")  # the first marker's scale may not suit the others
            ax.set_ylabel(canvas.plain(label.replace(f" of {model.cohort.marker.text}", "", 1)))
    elif is_blank.all():
        ax.set_yticks([])
    else:
        ruler.apply(ax, "y")
        _limit_view_to_values(ax, model, table)
    if is_blank.any():
        if profile.x and not profile.is_discrete:  # the axis must show where the curve is absent
            ax.update_datalim([(x, 1) for x in profile.rows[profile.x]], updatey=False)
            ax.autoscale_view()
        ax.plot([], [], " ", label="not drawn where no threshold is of use")
    return layer.finish()


def _limit_view_to_values(ax: Axes, model: FittedModel, table: pd.DataFrame) -> None:
    """Cut the vertical axis to the marker's values, if a threshold's band runs far past them.

    A bound that calls everybody or nobody positive may lie anywhere beyond all the values.
    """
    marker_values = model.cohort.marker_values
    low = min(marker_values.lowest[0], table["threshold"].min())
    high = max(marker_values.highest[0], table["threshold"].max())
    band = table.filter(regex="^threshold")
    finite_band = band.where(np.isfinite(band))  # an open end leaves the panel anyway
    bottom, top = finite_band.min(axis=None), finite_band.max(axis=None)
    ruler = Ruler.of(model)
    band_length = np.ptp(ruler.position(np.array([bottom, top])))
    values_length = np.ptp(ruler.position(np.array([low, high])))
    if band_length > _WIDEST_VIEW * values_length:
        ax.set_ylim(ruler.view([np.array([max(bottom, low), min(top, high)])]))


def plot_auc_and_threshold(model: FittedModel, left: Axes, right: Axes) -> None:
    """Draw the AUC and the Youden threshold in two panels, from one pass over the resamples."""
    profile = Profile.of(model, None, None, None)
    table = tables.auc_and_youden(model, profile.rows)
    _draw_auc(model, profile, table, "AUC", True, left, {})
    label = f"Youden threshold of {model.cohort.marker.text}"
    _draw_threshold(model, profile, tables.without_useless(table), label, right, {})


def _roc_layer(ax: Axes | None, model: FittedModel, rows: pd.DataFrame, style: Style) -> Layer:
    """Start a layer of ROC curves at some `rows`, with the diagonal of a useless marker."""
    ax = canvas.axes(ax, "1 − specificity", "Sensitivity")
    layer = layer_at(ax, model.cohort.marker.text, style, rows, None)
    ax.plot([0, 1], [0, 1], **canvas.GUIDE)
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    return layer


def _with_auc(label: str, auc: float) -> str:
    """Return the legend's text for an ROC curve."""
    return f"{label}: AUC {auc:.2f}" if label else f"AUC {auc:.2f}"


def _draw_roc_curve(
    ax: Axes, table: pd.DataFrame, look: Style, bars_at: Array | None = None
) -> None:
    """Draw an ROC curve from the origin, which is the first of its points for `bars_at`."""
    sensitivities = table.filter(regex="^tpf(_lower|_upper)?$")
    from_origin = pd.concat([sensitivities.iloc[:1] * 0, sensitivities])
    canvas.curve(ax, np.r_[0, table["fpf"]], from_origin, "tpf", look, bars_at)


def plot_roc(model: FittedModel, at: At, ax: Axes | None, style: Style) -> Axes:
    """Draw an ROC curve for each row of `at`, or for landmarks of the main covariate."""
    remark = None
    if at is None:
        x, _ = choose_axes(model, None, None)
        levels = grid.landmarks(model.cohort, x) if x else []
        at = grid.grid(model.cohort, model.groups, {x: levels[:MOST_CURVES]} if x else {})
        if len(levels) > MOST_CURVES:
            remark = f"{MOST_CURVES} of {len(levels)} levels; choose with at="
    rows = model.rows(at).drop_duplicates()
    is_resampled = model.bootstrap is not None
    fpf = _FEWER_FPF if is_resampled and model.kind.is_smoothed else _FPF
    table = tables.roc(model, rows, fpf)
    with quietly():  # the curves have given any warning
        aucs = tables.auc(model.without_bootstrap(), rows)["auc"]
    layer = _roc_layer(ax, model, rows, style)
    for index, (label, (row, *_)) in enumerate(series(rows, None)):
        curve_table = table.iloc[row * len(fpf) : (row + 1) * len(fpf)]
        look = layer.look(index, _with_auc(label, aucs.iloc[row]))
        if len(rows) <= canvas.MOST_BANDS:
            _draw_roc_curve(layer.ax, curve_table, look)
        else:
            aims = _BARS_AT + _BAR_GAP * min(MOST_CURVES / len(rows), 1) * (
                index - (len(rows) - 1) / 2
            )
            bar_rows = np.abs(fpf - aims[:, None]).argmin(axis=1)
            _draw_roc_curve(layer.ax, curve_table, look, 1 + bar_rows)
    return layer.finish(remark)


def plot_adjusted_roc(analysis: Analysis, pooled: bool, ax: Axes | None, style: Style) -> Axes:
    """Draw the covariate-adjusted ROC curve, and the `pooled` one if that is asked for."""
    adjusted = tables.adjusted_roc(analysis, _FPF)
    pooled_table = tables.roc(analysis.pooled, None, _FPF) if pooled else None
    with quietly():
        auc = tables.adjusted_auc(analysis.without_bootstrap())["auc"].iloc[0]
    layer = _roc_layer(ax, analysis, grid.combinations({}), style)
    _draw_roc_curve(layer.ax, adjusted, layer.look(0, _with_auc("covariate-adjusted", auc)))
    if pooled_table is not None:
        value, kind = _pooled_auc(analysis)
        label = layer.label(_with_auc(f"pooled{kind}", value))
        _draw_roc_curve(layer.ax, pooled_table, layer.nth_curve(1) | {"label": label})
    return layer.finish()


def plot_comparison(
    table: pd.DataFrame, *, x: str | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a difference in accuracy against a covariate, with its pointwise band.

    Parameters
    ----------
    table : DataFrame
        From :func:`rocreg.compare` or :meth:`ROCResults.contrast`.
    x : str, optional
        The covariate on the horizontal axis; by default the one with the most values.
        Each combination of the others gets a curve, and so does each of several markers.
    ax : matplotlib.axes.Axes, optional
    **style
        Line properties for matplotlib.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import rocreg
    >>> adults = rocreg.datasets.load_nhanes()
    >>> fits = [rocreg.fit(f"{m} ~ s(age)", adults, disease="diabetes") for m in ("waist", "bmi")]
    >>> rocreg.plot_comparison(rocreg.compare(*fits, n_resamples=50, rng=1)).get_xlabel()
    'age'
    """
    if not isinstance(table, pd.DataFrame) or "difference" not in table:
        raise RocregError("table must be what rocreg.compare or ROCResults.contrast returned.")
    rows = table.iloc[:, : list(table).index("difference")]
    if x is not None and x not in rows:
        raise RocregError(
            f"x={x!r} is not a covariate of the table, which has {listed(rows) or 'none'}."
        )
    results = table.iloc[:, rows.shape[1] :]
    measures = results["measure"].unique() if "measure" in results else ["AUC"]
    if len(measures) > 1:
        rows = rows.assign(measure=results["measure"].to_numpy())
    x = x or max(rows, key=lambda name: rows[name].nunique(), default=None)
    is_discrete = x is None or rows[x].dtype.kind not in "iuf" or rows[x].nunique() <= 2
    is_of_two_fits = "nobs" in table  # a contrast within one fit has no such column
    measure = str(measures[0]) if len(measures) == 1 else "accuracy"
    label = f"{measure[:1].upper()}{measure[1:]} of the first fit minus the second"
    ax = canvas.axes(ax, x or "", label if is_of_two_fits else "AUC minus the reference AUC")
    layer = Profile(rows, x, is_discrete).draw(ax, measure, table, "difference", style)
    if any(earlier.name != layer.name for earlier in layer.earlier):
        ax.set_ylabel("Difference")  # the legend names each measure
    ax.axhline(0, **canvas.GUIDE)
    return layer.finish()


def plot_auc_over_time(
    table: pd.DataFrame, marker: str, time: str, ax: Axes | None, style: Style
) -> Axes:
    """Draw the AUC against the horizon. Each is a separate fit, so its interval is a bar."""
    rows = table.iloc[:, : list(table).index("horizon")]
    ax = canvas.axes(ax, f"Horizon ({time})", "AUC" if rows.shape[1] else "Covariate-adjusted AUC")
    layer = layer_at(ax, marker, style, rows, None)
    curves, horizons = list(series(rows, None)), np.unique(table["horizon"])
    for index, (label, positions) in enumerate(curves):
        curve_table = table.iloc[positions].sort_values("horizon")
        places = curve_table["horizon"] + _DODGE * np.ptp(horizons) * (
            layer.first + index - (len(curves) - 1) / 2
        )
        look = layer.look(index, label, marker=layer.nth_marker(index))
        (line,) = ax.plot(places, curve_table["auc"], **look)
        if "auc_lower" in curve_table:
            ax.vlines(
                places, curve_table["auc_lower"], curve_table["auc_upper"], color=line.get_color()
            )
    if len(failed_horizons := table["horizon"][table["auc"].isna()].unique()):
        # On the axis itself, so that they cannot be read as an AUC.
        on_axis: Style = {"clip_on": False, "transform": ax.get_xaxis_transform()}
        ax.plot(
            failed_horizons,
            0 * failed_horizons,
            "x",
            color="0.5",
            label="no result; see the table",
            **on_axis,
        )
    ax.axhline(0.5, **canvas.GUIDE)
    _set_auc_limits(ax)
    return layer.finish()
