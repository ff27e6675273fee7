"""ROC curves, and measures of accuracy along a covariate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocreg import _tables as tables
from rocreg._analysis import grid
from rocreg._analysis.analysis import Analysis
from rocreg._errors import RocregError, listed, quietly
from rocreg._plots import canvas
from rocreg._plots.canvas import Style
from rocreg._plots.ruler import Ruler
from rocreg._support.types import At

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_POINTS = 81
_FPF = np.linspace(0, 1, 501)
_MOST_CURVES = 6


def choose_axes(analysis: Analysis, x: str | None, by: str | None) -> tuple[str | None, str | None]:
    """By default the first continuous covariate, and the first other one with few enough levels."""
    cohort = analysis.cohort
    for argument, name in (("x", x), ("by", by)):
        if name is not None and (not isinstance(name, str) or name not in cohort.covariates):
            raise RocregError(
                f"{argument}={name!r} is not a covariate of the model, which has "
                f"{listed(cohort.covariates) or 'none'}."
            )
    if x is not None and x == by:
        raise RocregError(f"x and by are both {x!r}. Name two covariates, or leave by out.")
    x = x or grid.main_covariate(cohort, [name for name in cohort.covariates if name != by])
    others = (name for name in cohort.covariates if name != x)
    return x, by or next(
        (n for n in others if len(grid.landmarks(cohort, n)) <= _MOST_CURVES), None
    )


def series(rows: pd.DataFrame, x: str | None) -> Iterator[tuple[str, Any]]:
    """The label and the row positions of each curve: one for each setting of the other columns."""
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


def note_held(ax: Axes, rows: pd.DataFrame, x: str | None) -> None:
    """Say where the covariates that do not vary are held."""
    held = {name: rows[name].iloc[0] for name in rows if name != x and rows[name].nunique() == 1}
    if held:
        ax.set_title(f"at {canvas.describe(held)}", loc="right", fontsize="small")


def profile(
    ax: Axes,
    rows: pd.DataFrame,
    table: pd.DataFrame,
    name: str,
    x: str | None,
    discrete: bool,
    style: Style,
) -> None:
    curves = list(series(rows, x))
    values = rows[x].to_numpy() if x else np.full(len(rows), "all rows", dtype=object)
    levels = list(pd.unique(values))
    for index, (label, positions) in enumerate(curves):
        look = canvas.styled(canvas.nth_curve(index) | {"label": label or None}, style)
        if discrete or len(positions) == 1:
            places = values[positions]
            if discrete:
                places = canvas.level_positions(places, levels, index, len(curves))
            canvas.dots(ax, places, table.iloc[positions], name, look)
        else:
            positions = positions[np.argsort(values[positions], kind="stable")]
            canvas.curve(ax, values[positions], table.iloc[positions], name, look)
    if discrete:
        canvas.level_axis(ax, levels)
    note_held(ax, rows, x)


def axis_of(analysis: Analysis, rows: pd.DataFrame, by: str | None) -> str | None:
    """The covariate that some rows sweep."""
    ranked = sorted((name for name in rows if name != by), key=lambda n: -rows[n].nunique())
    varying = [name for name in ranked if rows[name].nunique() > 1]
    return grid.main_covariate(analysis.cohort, varying or ranked)


def banded(
    analysis: Analysis,
    rows: pd.DataFrame,
    x: str | None,
    table: Callable[[Analysis, pd.DataFrame], pd.DataFrame],
) -> pd.DataFrame:
    """A table to draw along x. In a large cohort its band is filled in between fewer points."""
    sketch = analysis.sketched()
    if sketch is analysis or x is None or len(rows) % N_POINTS or rows[x].nunique() != N_POINTS:
        return table(analysis, rows)
    return tables.filled_in(sketch, rows, [own for _, own in series(rows, x)], x, table)


def profile_rows(
    analysis: Analysis, at: At | str, x: str | None, by: str | None
) -> tuple[pd.DataFrame, str | None, bool]:
    """The covariate values to draw, the covariate on the axis, and whether it is discrete."""
    cohort = analysis.cohort
    if isinstance(at, str):
        at, x = None, at
    if at is None:
        x, by = choose_axes(analysis, x, by)
        values = {x: grid.sweep(cohort, x, N_POINTS)} if x else {}
        values |= {by: grid.landmarks(cohort, by)} if by else {}
        rows = grid.grid(cohort, analysis.groups, values)
    else:
        rows = analysis.rows(at)
        x, _ = choose_axes(analysis, x or axis_of(analysis, rows, by), by)
    return rows, x, x is None or grid.is_discrete(cohort, x)


def plot_auc(
    analysis: Analysis,
    at: At | str,
    x: str | None,
    by: str | None,
    simultaneous: bool,
    pooled: bool,
    ax: Axes | None,
    style: Style,
) -> Axes:
    rows, x, discrete = profile_rows(analysis, at, x, by)
    if simultaneous:
        table = tables.auc(analysis.sketched(), rows, simultaneous)
    else:
        table = banded(analysis, rows, x, tables.auc)
    ax = canvas.axes(ax, x or "", "AUC, with a simultaneous band" if simultaneous else "AUC")
    profile(ax, rows, table, "auc", x, discrete, style)
    ax.axhline(0.5, **canvas.GUIDE)
    if pooled and x:
        value, kind = _pooled_auc(analysis)
        label = f"pooled AUC {value:.2f}{kind}"
        ax.axhline(value, color="0.4", linewidth=1, dashes=(6, 3), label=label)
    ax.set_ylim(max(min(ax.dataLim.y0, 0.5) - 0.05, -0.01), 1.01)
    canvas.legend(ax)
    return ax


def _pooled_auc(analysis: Analysis) -> tuple[float, str]:
    """The value, and the words that say which kind it is."""
    try:
        pooled = analysis.without_bootstrap().pooled
    except RocregError:  # the summary says why
        return analysis.ordinary_auc, " (ordinary)"
    label = analysis.pooled_label.removeprefix("outliers ").partition(",")[0]
    kind = f" ({label})" if label else ""
    return float(tables.auc(pooled, None)["auc"].iloc[0]), kind


def plot_youden(
    analysis: Analysis, at: At | str, x: str | None, by: str | None, ax: Axes | None, style: Style
) -> Axes:
    rows, x, discrete = profile_rows(analysis, at, x, by)
    ax = canvas.axes(ax, x or "", "Youden index")
    profile(ax, rows, banded(analysis, rows, x, tables.youden), "youden", x, discrete, style)
    ax.set_ylim(-0.01, 1.01)
    canvas.legend(ax)
    return ax


def plot_threshold(
    analysis: Analysis,
    at: At | str,
    x: str | None,
    by: str | None,
    aims: Mapping[str, Any],
    ax: Axes | None,
    style: Style,
) -> Axes:
    """`aims` holds a rate to meet, or a prevalence and costs; or nothing, for Youden's."""
    rows, x, discrete = profile_rows(analysis, at, x, by)
    aims = {name: value for name, value in aims.items() if value is not None}
    marker = analysis.cohort.marker.text
    if not aims:
        table, label = banded(analysis, rows, x, tables.youden), f"Youden threshold of {marker}"
    elif set(aims) <= {"prevalence", "cost_ratio"}:
        costs = aims.get("prevalence"), aims.get("cost_ratio", 1)
        table, label = (
            tables.optimal_threshold(analysis, rows, *costs),
            f"Least-cost threshold of {marker}",
        )
    elif len(aims) == 1:
        table = tables.threshold(analysis, rows, aims.get("specificity"), aims.get("sensitivity"))
        ((name, rate),) = aims.items()
        amount = "the given" if np.ndim(rate) else f"{100 * rate:g}%"
        label = f"Threshold of {marker}, {amount} {name}"
    else:
        raise RocregError(
            f"{listed(aims)} ask for different thresholds. Give one rate, or a prevalence."
        )
    if len(table) != len(rows):
        raise RocregError(f"{listed(aims)} must have one value, or one for each row of at.")
    ax = canvas.axes(ax, x or "", label)
    profile(ax, rows, table, "threshold", x, discrete, style)
    Ruler(analysis.axis.transform).apply(ax, "y")
    canvas.legend(ax)
    return ax


def _roc_axes(ax: Axes | None) -> Axes:
    ax = canvas.axes(
        ax, "False positive fraction (1 − specificity)", "True positive fraction (sensitivity)"
    )
    ax.plot([0, 1], [0, 1], **canvas.GUIDE)
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01))
    return ax


def _roc_curve(
    ax: Axes, table: pd.DataFrame, label: str, auc: float, index: int, style: Style
) -> None:
    shares = table.filter(regex="^tpf(_lower|_upper)?$")
    from_origin = pd.concat([shares.iloc[:1] * 0, shares])
    text = f"{label}: AUC {auc:.2f}" if label else f"AUC {auc:.2f}"
    look = canvas.styled(canvas.nth_curve(index) | {"label": text}, style)
    canvas.curve(ax, np.r_[0, _FPF], from_origin, "tpf", look)


def plot_roc(analysis: Analysis, at: At, ax: Axes | None, style: Style) -> Axes:
    remark = None
    if at is None:
        x, _ = choose_axes(analysis, None, None)
        levels = grid.landmarks(analysis.cohort, x) if x else []
        at = grid.grid(analysis.cohort, analysis.groups, {x: levels[:_MOST_CURVES]} if x else {})
        if len(levels) > _MOST_CURVES:
            remark = f"{_MOST_CURVES} of {len(levels)} levels; choose with at="
    rows = analysis.rows(at).drop_duplicates()
    table = tables.roc(analysis.sketched(), rows, _FPF)
    with quietly():  # the curves have given any warning
        aucs = tables.auc(analysis.without_bootstrap(), rows)["auc"]
    ax = _roc_axes(ax)
    for index, (label, (row, *_)) in enumerate(series(rows, None)):
        own = table.iloc[row * len(_FPF) : (row + 1) * len(_FPF)]
        _roc_curve(ax, own, label, aucs.iloc[row], index, style)
    note_held(ax, rows, None)
    canvas.legend(ax, loc="lower right", title=remark, title_fontsize="small")
    return ax


def plot_adjusted_roc(analysis: Analysis, ax: Axes | None, style: Style) -> Axes:
    adjusted, pooled = (
        tables.adjusted_roc(analysis, _FPF),
        tables.roc(analysis.pooled, None, _FPF),
    )
    with quietly():
        auc = tables.adjusted_auc(analysis.without_bootstrap())["auc"].iloc[0]
    ax = _roc_axes(ax)
    _roc_curve(ax, adjusted, "covariate-adjusted", auc, 0, style)
    value, kind = _pooled_auc(analysis)
    _roc_curve(ax, pooled, f"pooled{kind}", value, 1, {})
    canvas.legend(ax, loc="lower right")
    return ax


def plot_comparison(
    table: pd.DataFrame, *, x: str | None = None, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw a difference of AUCs against a covariate, with its pointwise band.

    Parameters
    ----------
    table : DataFrame
        From :func:`rocreg.compare` or :meth:`ROCResults.contrast`.
    x : str, optional
        The covariate on the horizontal axis; by default the one with the most values.
        Each combination of the others gets a curve.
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
    >>> fits = [rocreg.fit(f"{m} ~ age", adults, disease="diabetes") for m in ("waist", "bmi")]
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
    x = x or max(rows, key=lambda name: rows[name].nunique(), default=None)
    discrete = x is None or rows[x].dtype.kind not in "iuf" or rows[x].nunique() <= 2
    ax = canvas.axes(
        ax, x or "", "AUC of a minus AUC of b" if "nobs" in table else "AUC minus the reference AUC"
    )
    profile(ax, rows, table, "difference", x, discrete, style)
    ax.axhline(0, **canvas.GUIDE)
    canvas.legend(ax)
    return ax
