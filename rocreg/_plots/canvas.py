"""What all figures share: colours, axes, plain-text labels, curves with bands, and limits."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocreg._errors import RocregError, listed
from rocreg._support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Style = Mapping[str, Any]

# From the palettes of Tol and of Okabe and Ito, which colour-blind readers can tell apart.
GROUP_COLOURS = {"nondiseased": "#0077BB", "diseased": "#CC3311"}
CURVE_COLOURS = ("#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
DASHES = ("-", "--", "-.", ":")
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "linestyle": ":", "zorder": 0}
PANEL = (4.2, 3.6)
_AXIS_LETTERS = 36  # that fit along a panel
_MOST_LABELS = 24  # that can be told apart along a panel
_BULK = 0.2, 0.8  # quantiles
_VIEW_REACH = 3  # times the width of that bulk: values further from it would flatten the rest


def figure(
    n_rows: int, n_columns: int, size: tuple[float, float] = PANEL, **shared: Any
) -> tuple[Figure, Any]:
    import matplotlib.pyplot as plt

    whole = (size[0] * n_columns, size[1] * n_rows)
    made, panels = plt.subplots(
        n_rows, n_columns, figsize=whole, layout="constrained", squeeze=False, **shared
    )
    for ax in panels.flat:  # the tick labels reach further, and measuring a spine is slow
        ax.spines[:].set_in_layout(False)
    made._repr_mimebundle_ = partial(_shown, made)  # type: ignore[attr-defined]
    return made, panels


def _shown(figure: Figure, **_: Any) -> None:
    """A notebook shows a cell's value, and then every open figure. This one needs showing once."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        ax = figure(1, 1, (5.4, 4.2))[1][0, 0]
    ax.set_xlabel(plain(xlabel))
    ax.set_ylabel(plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics, or hide from a legend; without Q()."""
    escaped = re.sub(r"""\bQ\((["'])(.*?)\1\)""", r"\2", str(text)).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def describe(values: Mapping[str, Any]) -> str:
    shown = (f"{value:g}" if isinstance(value, float) else value for value in values.values())
    return plain(", ".join(f"{name} = {value}" for name, value in zip(values, shown, strict=True)))


def styled(defaults: Style, style: Style) -> dict[str, Any]:
    """Line properties in which the caller's win, under any of matplotlib's aliases."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    own = normalize_kwargs(dict(style), Line2D)
    check_style(own, Line2D)
    return {**defaults, **own}


def check_style(style: Style, artist: type, also: Collection[str] = ()) -> None:
    """Refuse keywords that are neither properties of a matplotlib artist nor `also` allowed."""
    if unknown := [
        name for name in style if not hasattr(artist, f"set_{name}") and name not in also
    ]:
        raise RocregError(
            f"This plot has no argument {listed(unknown)}, and matplotlib has no such property. "
            "Check the spelling; help() on the method lists its arguments."
        )


def nth_curve(index: int) -> dict[str, Any]:
    return {
        "color": CURVE_COLOURS[index % len(CURVE_COLOURS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def legend(ax: Axes, **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        made = ax.legend(fontsize="small", framealpha=0.7, edgecolor="0.8", **options)
        made.set_in_layout("bbox_to_anchor" in options)  # finding the best place is slow
        for line in made.get_lines():  # the rows of a large cohort are too faint to tell apart
            line.set(alpha=1, markersize=max(line.get_markersize(), 4))


def turned_letters(ax: Axes) -> int:
    """The length of the longest label that `level_axis` has turned upright."""
    if ax.xaxis.get_major_ticks(1)[0].label1.get_rotation() != 90:
        return 0
    return max(len(label.get_text()) for label in ax.get_xticklabels())


def legend_below(ax: Axes) -> None:
    """Outside the axes, where its markers can neither hide rows nor pass for them."""
    pad = 4.2 + 0.5 * turned_letters(ax)
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=pad, ncols=2)


def curve(ax: Axes, x: Any, table: pd.DataFrame, name: str, style: Style) -> None:
    """A quantity as a line, with its interval as a band."""
    (line,) = ax.plot(x, table[name].to_numpy(), **style)
    if f"{name}_lower" in table:
        lower, upper = table[f"{name}_lower"].to_numpy(), table[f"{name}_upper"].to_numpy()
        ax.fill_between(x, lower, upper, color=line.get_color(), alpha=0.15, linewidth=0)


def dots(ax: Axes, x: Any, table: pd.DataFrame, name: str, style: Style) -> None:
    """A quantity as points, with its interval as bars."""
    (line,) = ax.plot(x, table[name].to_numpy(), **{"marker": "o", **style, "linestyle": "none"})
    if f"{name}_lower" in table:
        ax.vlines(x, table[f"{name}_lower"], table[f"{name}_upper"], color=line.get_color())


def level_axis(ax: Axes, levels: Sequence[Any]) -> None:
    """Labels that would overprint are turned, and beyond `_MOST_LABELS` thinned."""
    names = [plain(f"{v:g}" if isinstance(v, float) else v) for v in levels]
    step = -(-len(names) // _MOST_LABELS)
    look: dict[str, Any] = {}
    if len(names) > 1 and len(names) * (max(map(len, names)) + 1) > _AXIS_LETTERS:
        look = {"rotation": 90, "fontsize": "small" if len(names) < 12 else "x-small"}
        names = [name if len(name) <= 24 else f"{name[:12]}…{name[-11:]}" for name in names]
    ax.set_xticks(range(0, len(names), step), names[::step], **look)
    ax.set_xlim(-0.6, len(levels) - 0.4)


def level_positions(
    values: Iterable[Any], levels: Sequence[Any], index: int, n_series: int
) -> Array:
    """Places on a level axis, with several series side by side."""
    places = pd.Index(levels, dtype=object).get_indexer(pd.Index(values, dtype=object))
    return places + (index - (n_series - 1) / 2) * min(0.35, 0.6 / n_series)


def view(samples: Iterable[Array]) -> tuple[float, float]:
    """A range that holds every sample, but for values so far out as to flatten the rest."""
    ends = []
    for values in samples:
        low, high = np.quantile(values, _BULK)
        reach = _VIEW_REACH * (high - low) or np.inf
        near = values[(values >= low - reach) & (values <= high + reach)]
        ends += [near.min(), near.max()]
    margin = 0.06 * (max(ends) - min(ends)) or 0.5
    return min(ends) - margin, max(ends) + margin
