"""The figure of a screen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocreg._errors import RocregError
from rocreg._plots import canvas
from rocreg._support.arguments import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DISCOVERY = 0.05


def plot_screen(
    table: pd.DataFrame, *, n_labels: int = 8, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw each marker's adjusted AUC against its pooled one, and name the leading markers.

    A marker far from the diagonal owes its pooled AUC, or its lack of one, to the covariates.

    Parameters
    ----------
    table : DataFrame
        From :func:`rocreg.screen`.
    n_labels : int
        So many markers with the least p-values are named.
    ax : matplotlib.axes.Axes, optional
    **style
        Line properties for matplotlib.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import rocreg
    >>> adults = rocreg.datasets.load_nhanes_markers()
    >>> table = rocreg.screen(["hba1c", "hdl"], "~ age", adults, disease="diabetes")
    >>> [text.get_text() for text in rocreg.plot_screen(table).texts]
    ['hdl', 'hba1c']
    """
    needed = ["marker", "auc", "pooled_auc", "pvalue", "qvalue"]
    if not isinstance(table, pd.DataFrame) or not set(needed) <= set(table):
        raise RocregError("table must be what rocreg.screen returned.")
    rows = table[needed].dropna()
    ax = canvas.axes(ax, "Pooled AUC", "Covariate-adjusted AUC")
    found = rows["qvalue"] < _DISCOVERY
    for own, colour, sign in (
        (rows[~found], "0.6", "≥"),
        (rows[found], canvas.GROUP_COLOURS["diseased"], "<"),
    ):
        look = {"marker": "o", "linestyle": "none", "markersize": 3 if len(rows) > 200 else 5}
        look |= {"color": colour, "label": f"q {sign} {_DISCOVERY} ({len(own)})"}
        ax.plot(own["pooled_auc"].to_numpy(), own["auc"].to_numpy(), **canvas.styled(look, style))
    ax.axline((0.5, 0.5), slope=1, **canvas.GUIDE)
    ax.axhline(0.5, **canvas.GUIDE)
    ax.axvline(0.5, **canvas.GUIDE)
    leading = rows.nsmallest(whole_number("n_labels", n_labels, 0), "pvalue").sort_values("auc")
    # The names stand in a column beside the axes, so that they hide neither points nor each other.
    low, high = ax.get_ylim()
    step = min(0.055, 1 / max(len(leading), 1))
    gaps = step * np.arange(len(leading))
    heights = np.maximum.accumulate(((leading["auc"] - low) / (high - low)).to_numpy() - gaps)
    heights = np.minimum(heights, 1 - step * len(leading)) + gaps
    line = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.5, "relpos": (0, 0.5)}
    for row, height in zip(leading.itertuples(), heights, strict=True):
        place: dict[str, Any] = {
            "xytext": (1.03, height),
            "textcoords": "axes fraction",
            "va": "center",
        }
        ax.annotate(
            canvas.plain(row.marker),
            (row.pooled_auc, row.auc),
            fontsize="small",
            arrowprops=line,
            **place,
        )
    canvas.legend(ax, loc="upper left")
    return ax
