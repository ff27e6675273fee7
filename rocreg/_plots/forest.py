"""Forest plots: of the covariates' effects, and of a validation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._errors import RocregError
from rocreg._inference.effects import differences
from rocreg._plots import canvas, layout
from rocreg._plots.canvas import Style
from rocreg._report.effect_lines import comparison_label
from rocreg._support.arguments import choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH, _ROW_HEIGHT, _MARGINS = 5.2, 0.42, 1.1  # inches
_MEASURES = {
    "adjusted_auc": "Adjusted AUC",
    "z_mean": "Mean z",
    "z_sd": "SD of z",
    "specificity": "Specificity",
    "sensitivity": "Sensitivity",
    "calibration_slope": "Calibration slope",
}
_N_TICKS = 4  # the labels leave the panel little width
_LABEL_SHARE = 0.45  # of the panel's width, to which the labels are wrapped


def plot_effects(analysis: Analysis, quantity: str, ax: Axes | None, style: Style) -> Axes:
    median = f"Difference in median {analysis.cohort.marker.text}, nondiseased"
    titles = {"auc": "Difference in AUC", "median": median}
    name = f"{choice('quantity', quantity, list(titles))}_difference"
    table = differences(analysis)
    if table.empty:
        raise RocregError("The model has no covariate. Fit 'marker ~ covariate' for its effect.")
    labels = list(map(comparison_label, table.itertuples()))
    return _forest(table, name, labels, titles[quantity], ax, style)


def plot_validation(table: pd.DataFrame, ax: Axes | None, style: Style) -> Axes:
    table = table[table["counted"].notna()]
    shown = table[["counted", "expected"]].round(2) + 0  # adding 0 turns −0 into 0
    labels = [
        f"{_MEASURES.get(name, name)}\n{counted:.2f} vs {expected:.2f}"
        for name, (counted, expected) in zip(table["measure"], shown.to_numpy(), strict=True)
    ]
    gaps = table.filter(like="counted").sub(table["expected"], axis=0)
    return _forest(gaps, "counted", labels, "Counted minus expected", ax, style)


def _forest(
    table: pd.DataFrame, name: str, labels: list[str], title: str, ax: Axes | None, style: Style
) -> Axes:
    """A difference and its interval in each row, the first at the top."""
    if ax is None:
        ax = canvas.figure(1, 1, (_WIDTH, _MARGINS + _ROW_HEIGHT * len(table)))[1][0, 0]
    ax, places = canvas.axes(ax, title, ""), np.arange(len(table))
    look = canvas.styled({"marker": "o", "linestyle": "none"}, style)
    (dots,) = ax.plot(table[name].to_numpy(), places, **look)
    if f"{name}_lower" in table:
        ax.hlines(places, table[f"{name}_lower"], table[f"{name}_upper"], color=dots.get_color())
    ax.locator_params("x", nbins=_N_TICKS)
    ax.axvline(0, **canvas.GUIDE)
    font, width = ax.yaxis.label.get_fontproperties(), _LABEL_SHARE * layout.room(ax)[0]
    # A label of two lines is laid out already, and a third would run into the next.
    labels = [
        own if "\n" in own else layout.wrapped(own, font, width)
        for own in map(canvas.plain, labels)
    ]
    ax.set_yticks(places, labels, fontsize="small")
    ax.set_ylim(len(table) - 0.4, -0.6)
    return layout.finish(ax)
