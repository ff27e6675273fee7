"""The model against the counts, and the decision curve."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocreg._analysis import grid
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import aligned
from rocreg._inference.check import ALARM, check
from rocreg._plots import canvas, layout, profiles
from rocreg._plots.canvas import GROUP_MARKERS, Style
from rocreg._report import tables
from rocreg._support.arguments import proportions
from rocreg._support.types import GROUPS, At

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PART_WIDTH = 0.7  # over which a part's thresholds are spread; the parts lie 1 apart
_BELOW_ZERO = 0.15  # of the greatest benefit: how far a decision curve's axis reaches below 0
_HEADROOM = 1.05  # times that benefit: how far up it reaches


def plot_check(
    analysis: Analysis, x: str | None, cluster: object, ax: Axes | None, style: Style
) -> Axes:
    """Draw each counted rate less the model's, by group and by part of one covariate or pair.

    By default that is the one which fits worst.
    """
    table = check(analysis.with_design(cluster))
    if x is None:
        is_worst = table["pvalue"] == table["pvalue"].min()  # adjusted p-values may all be 1
        x = table["covariate"][is_worst].iloc[0] or None
    elif x not in set(table["covariate"]):
        x, _ = profiles.choose_axes(analysis, x, None)
    table = table[table["covariate"] == (x or "")]
    ax = canvas.axes(ax, x or "", "Counted minus expected rate")
    parts = table.groupby(["group", "part"], sort=False)
    # Each part has a slot on the axis, across which its thresholds are spread in order.
    ranks = parts.cumcount().to_numpy()
    sizes = parts["part"].transform("size").to_numpy()
    places = parts.ngroup().to_numpy() + _PART_WIDTH * ((ranks + 0.5) / sizes - 0.5)
    differences = table.filter(like="counted").sub(table["expected"], axis=0)
    for name in GROUPS:
        if (in_group := (table["group"] == name).to_numpy()).any():
            label = f"{table['rate'][in_group].iloc[0]} ({name})"
            look: dict[str, Any] = {"color": canvas.colour_of(name), "marker": GROUP_MARKERS[name]}
            look |= {"markersize": 3, "label": label}
            canvas.dots(
                ax, places[in_group], differences[in_group], "counted", canvas.styled(look, style)
            )
    for bars in ax.collections:
        bars.set(linewidth=0.7, alpha=0.6)
    if (is_alarm := (table["pvalue"] < ALARM).to_numpy()).any():
        ring: Style = {
            "color": canvas.ink(),
            "markerfacecolor": "none",
            "label": "more than chance",
        }
        ax.plot(places[is_alarm], differences["counted"][is_alarm], "o", markersize=8, **ring)
    ax.axhline(0, **canvas.GUIDE)
    if len(table):
        is_level = x in analysis.cohort.covariates and grid.is_discrete(analysis.cohort, x)
        labels = table.drop_duplicates(["group", "part"])["part"]
        canvas.level_axis(ax, list(labels) if is_level else list(map(_with_short_ranges, labels)))
    return layout.finish(ax)


def _with_short_ranges(part: str) -> str:
    """Return a part's label with its ranges written as <45, 45–60 and ≥60."""
    part = re.sub(r"([-+.e\d]+) and over", r"≥\1", part)
    return re.sub(r"under (?=-?\d)", "<", re.sub(r"(?<=\d) to under ", "–", part))


def plot_net_benefit(
    model: FittedModel, at: At, risks: object, prevalence: object, ax: Axes | None, style: Style
) -> Axes:
    """Draw a decision curve for each row of `at`, beside those of treating all and none."""
    if at is None:
        x, _ = profiles.choose_axes(model, None, None)
        levels = grid.landmarks(model.cohort, x)[: profiles.MOST_CURVES] if x else []
        at = grid.grid(model.cohort, model.groups, {x: levels} if x else {})
    rows = model.rows(at)
    table = tables.net_benefit(model, rows, risks, prevalence)
    n_risks = len(tables.RISKS) if risks is None else np.size(np.asarray(risks))
    ax = canvas.axes(ax, "Risk from which one would treat", "Net benefit")
    layer = profiles.layer_at(ax, model.cohort.marker.text, style, rows, None)
    settings = _curve_settings(rows, prevalence)
    # To treat all has one curve for each prevalence, so a single grey line may serve.
    is_one_prevalence = (table.groupby("risk")["net_benefit_all"].nunique() == 1).all()
    for index, start in enumerate(range(0, len(table), n_risks)):
        is_last = index == len(settings) - 1  # so that "treat all" follows the curves in the legend
        curve_table = table.iloc[start : start + n_risks].sort_values("risk")
        label = canvas.describe(settings[index]) or "the test"
        look = layer.look(index, label)
        bars_at = canvas.places_of_bars(n_risks, index, len(settings))
        canvas.curve(ax, curve_table["risk"], curve_table, "net_benefit", look, bars_at)
        if is_last or not is_one_prevalence:
            colour = "0.5" if is_one_prevalence else look["color"]
            treat_all_look: Style = {
                "color": colour,
                "linewidth": 0.7,
                "linestyle": "-" if is_one_prevalence else look["linestyle"],
                "label": "treat all" if is_last else None,
            }
            ax.plot(curve_table["risk"], curve_table["net_benefit_all"], **treat_all_look)
    ax.axhline(0, **canvas.GUIDE, label="treat none")
    top = np.max(table.filter(regex="^net_benefit(_upper)?$").to_numpy()) or 1
    top = max(top, ax.get_ylim()[1] / _HEADROOM) if layer.earlier else top
    ax.set_ylim(-_BELOW_ZERO * top, _HEADROOM * top)
    return layer.finish()


def _curve_settings(rows: pd.DataFrame, prevalence: object) -> list[dict[str, Any]]:
    """Return, for each decision curve, the covariates and the prevalence that set it apart."""
    varying = [name for name in rows if rows[name].nunique() > 1]
    settings = [{name: rows[name].iloc[row] for name in varying} for row in range(len(rows))]
    prevalences = np.ravel(proportions("prevalence", aligned(prevalence, rows.index)))
    if len(rows) == 1:  # as in the table, one row serves each prevalence
        settings *= len(prevalences)
    if len(set(prevalences)) == 1:
        return settings
    pairs = zip(settings, prevalences, strict=True)
    return [setting | {"prevalence": share} for setting, share in pairs]
