"""The figure of a screen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocreg._errors import RocregError
from rocreg._plots import canvas
from rocreg._support.arguments import whole_number
from rocreg._support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DISCOVERY = 0.05  # the false discovery rate: markers with a lower q-value are coloured
_MANY_MARKERS = 200  # beyond which the points are smaller
_LABEL_HEIGHT = 0.055  # share of the axes' height that keeps two names from overprinting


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
    size = 3 if len(rows) > _MANY_MARKERS else 5
    for own, colour, sign in (
        (rows[~found], "0.6", "≥"),
        (rows[found], canvas.GROUP_COLOURS["diseased"], "<"),
    ):
        look: dict[str, Any] = {"marker": "o", "linestyle": "none", "markersize": size}
        look |= {"color": colour, "label": f"q {sign} {_DISCOVERY} ({len(own)})"}
        ax.plot(own["pooled_auc"].to_numpy(), own["auc"].to_numpy(), **canvas.styled(look, style))
    ax.axline((0.5, 0.5), slope=1, **canvas.GUIDE)
    ax.axhline(0.5, **canvas.GUIDE)
    ax.axvline(0.5, **canvas.GUIDE)
    leading = rows.nsmallest(whole_number("n_labels", n_labels, 0), "pvalue").sort_values("auc")
    _name_markers(ax, leading)
    canvas.legend(ax, loc="upper left")
    return ax


def _name_markers(ax: Axes, rows: pd.DataFrame) -> None:
    """Name markers, sorted by `auc`, in a column beside the axes, where they hide no points."""
    low, high = ax.get_ylim()
    heights = _spaced_out(((rows["auc"] - low) / (high - low)).to_numpy())
    line = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.5, "relpos": (0, 0.5)}
    for row, height in zip(rows.itertuples(), heights, strict=True):
        ax.annotate(
            canvas.plain(row.marker),
            (row.pooled_auc, row.auc),
            xytext=(1.03, height),
            textcoords="axes fraction",
            va="center",
            fontsize="small",
            arrowprops=line,
        )


def _spaced_out(wanted: Array) -> Array:
    """Heights near the increasing `wanted` ones, at least a step apart and a step below 1.

    h[i+1] ≥ h[i] + step says that h[i] − i × step never falls. So a running maximum of that pushes
    each label above the one before, and a cap on it pushes them back under the top.
    """
    n = len(wanted)
    step = min(_LABEL_HEIGHT, 1 / max(n, 1))
    offsets = step * np.arange(n)
    bases = np.maximum.accumulate(wanted - offsets)
    return np.minimum(bases, 1 - step * n) + offsets
