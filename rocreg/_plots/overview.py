"""The one-page overview."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rocreg._analysis.analysis import Analysis
from rocreg._plots import canvas, curves, data, histograms, layout
from rocreg._plots.ruler import Ruler
from rocreg._support.types import GROUPS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OUTLINE = {"histtype": "stepfilled"}  # it looks like the bars, and is one shape to draw


def plot_overview(analysis: Analysis) -> Figure:
    """Draw the histograms and regressions above, and the ROC curves, AUC and threshold below.

    Without covariates there is one row: the histograms, the ROC curve and the groups' rows.
    """
    if not analysis.cohort.covariates:
        figure, panels = canvas.figure(1, 3)
        histograms.plot_histograms(analysis, panels[0, 0], _OUTLINE)
        curves.plot_roc(analysis, None, panels[0, 1], {})
        data.plot_regression(analysis, None, None, None, panels[0, 2], {})
        return figure
    figure, panels = canvas.figure(2, 3)
    histograms.plot_histograms(analysis, panels[0, 0], _OUTLINE)
    limits = data.regression_view(analysis.groups, Ruler.of(analysis))
    for name, ax in zip(GROUPS, panels[0, 1:], strict=True):
        data.plot_regression(analysis, name, None, None, ax, {}, limits)
    _match_horizontal_axes(panels[0, 1:])
    curves.plot_roc(analysis, None, panels[1, 0], {})
    curves.plot_auc_and_threshold(analysis, *panels[1, 1:])
    # Upright names of levels would otherwise squeeze the panels.
    extra_height = len(panels) * layout.upright_names_length(panels[1, 2])
    figure.set_figheight(figure.get_figheight() + extra_height)
    return figure


def _match_horizontal_axes(panels: Sequence[Axes]) -> None:
    """Give the groups' panels one range of the covariate, if both have the same one."""
    if len({ax.get_xlabel() for ax in panels}) == 1:
        lows, highs = zip(*(ax.get_xlim() for ax in panels), strict=True)
        for ax in panels:
            ax.set_xlim(min(lows), max(highs))
