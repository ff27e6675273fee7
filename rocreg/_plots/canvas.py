"""What all figures share: colours, axes, plain-text labels, curves with bands, and limits."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocreg._errors import RocregError, listed, short_text
from rocreg._plots import layout
from rocreg._support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

Style = Mapping[str, Any]

# Whatever differs in colour also differs in its mark or its dashes, for greyscale print and for
# colour-blind readers. The groups' colours differ in lightness too. Each has a second shade, for a
# second level of a covariate. The first curve has the colour of the text, and the others have
# Okabe and Ito's.
_ON_LIGHT = {"nondiseased": ("#3C8FCB", "#0A2F5C"), "diseased": ("#A31F04", "#E69F00")}
_ON_DARK = {"nondiseased": ("#3C8FCB", "#C9E4FA"), "diseased": ("#FF8F70", "#B87F00")}
GROUP_MARKERS = {"nondiseased": "o", "diseased": "s"}
CURVE_COLOURS = ("#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 3)))
MARKERS = ("o", "s", "D", "P", "*", "<")
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "linestyle": ":", "zorder": 0}
MOST_BANDS = 2  # more would overlap into one grey, so further curves all get bars instead
_N_BARS = 4  # along each of those curves
PANEL = (4.0, 3.7)  # inches, of a panel among several
SINGLE_PANEL = (5.2, 4.3)  # inches, of a figure with one panel
# Steps between so few points are far from any of them. Marks then show where the table has a value.
_FEW_POINTS = 15
_BULK = 0.2, 0.8  # the quantiles between which the bulk of a sample lies
_VIEW_REACH = 3  # times the width of that bulk: values further from it would flatten the rest
# An interval without an end is drawn to this many times the largest finite value: past any view.
_FAR_OUT = 1000


def ink() -> Any:
    """Return the current style's colour of text."""
    from matplotlib import rcParams

    return rcParams["text.color"]


def paper() -> Any:
    """Return the current style's colour of a panel's background."""
    from matplotlib import rcParams

    return rcParams["axes.facecolor"]


def shades_of(group: str) -> tuple[str, str]:
    """Return a group's two colours, chosen to show on the current style's background."""
    from matplotlib.colors import to_rgb

    has_light_text = np.mean(to_rgb(ink())) > 0.5
    return (_ON_DARK if has_light_text else _ON_LIGHT)[group]


def colour_of(group: str) -> str:
    """Return the main colour of the nondiseased or the diseased group."""
    return shades_of(group)[0]


def figure(
    n_rows: int, n_columns: int, size: tuple[float, float] = PANEL, **shared: Any
) -> tuple[Figure, Any]:
    """Make a figure with a constrained layout, and its (n_rows, n_columns) array of panels.

    `size` is one panel's, in inches. `shared` is passed to `plt.subplots`, as `sharey` may be.
    """
    import matplotlib.pyplot as plt

    figure_size = (size[0] * n_columns, size[1] * n_rows)
    new_figure, panels = plt.subplots(
        n_rows, n_columns, figsize=figure_size, layout="constrained", squeeze=False, **shared
    )
    for ax in panels.flat:  # the tick labels reach further, and measuring a spine is slow
        ax.spines[:].set_in_layout(False)
    new_figure._repr_mimebundle_ = partial(_close_when_shown, new_figure)  # type: ignore[attr-defined]
    return new_figure, panels


def _close_when_shown(figure: Figure, **_: Any) -> None:
    """Close a figure that a notebook is showing as a cell's value, so that it appears only once.

    A notebook shows a cell's value, and then every figure that is still open.
    """
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Label the caller's panel, or that of a new figure, and hide its top and right borders."""
    if ax is None:
        ax = figure(1, 1, SINGLE_PANEL)[1][0, 0]
    ax.set_xlabel(plain(xlabel))
    ax.set_ylabel(plain(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """Return text that matplotlib will not read as mathematics, or hide from a legend.

    A formula's Q("name") becomes the name alone.
    """
    escaped = re.sub(r"""\bQ\((["'])(.*?)\1\)""", r"\2", str(text)).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def describe(values: Mapping[str, Any]) -> str:
    """Return a label such as "age = 60, sex = f" for some named values."""
    phrases = [f"{name} = {short_text(value)}" for name, value in values.items()]
    return plain(", ".join(phrases))


def styled(defaults: Style, style: Style) -> dict[str, Any]:
    """Merge a line's default properties with the caller's, which win under any alias."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    properties = normalize_kwargs(dict(style), Line2D)
    check_style(properties, Line2D)
    return {**defaults, **properties}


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
    """Return the colour and the dashes of a panel's curve, counting from 0.

    When the colours start again, they are paired with other dashes.
    """
    colours = ink(), *CURVE_COLOURS
    n_rounds, place = divmod(index, len(colours))
    return {"color": colours[place], "linestyle": DASHES[(place + n_rounds) % len(DASHES)]}


def nth_marker(index: int) -> str:
    """Return the mark of a panel's series of points, counting from 0."""
    return MARKERS[index % len(MARKERS)]


def curve(
    ax: Axes, x: Any, table: pd.DataFrame, name: str, style: Style, bars_at: Array | None = None
) -> None:
    """Draw the column `name` as a line along `x`, with its interval, if any, as a band.

    With `bars_at`, the interval is instead drawn as bars, at the rows in those places.
    """
    if "steps" in style.get("drawstyle", "") and len(x) <= _FEW_POINTS:
        style = {"marker": "o", "markersize": 3, **style}
    (line,) = ax.plot(x, table[name].to_numpy(), **style)
    if f"{name}_lower" not in table:
        return
    if bars_at is None:
        lower, upper = table[f"{name}_lower"].to_numpy(), table[f"{name}_upper"].to_numpy()
        band(ax, line, lower, upper, {"color": line.get_color(), "alpha": 0.15})
    else:
        _bars(
            ax,
            np.asarray(x)[bars_at],
            table.iloc[bars_at],
            name,
            color=line.get_color(),
            linewidth=0.9,
        )


def places_of_bars(n_points: int, index: int, n_curves: int) -> Array | None:
    """Return the points at which one of several curves gets bars, or None if it can have a band.

    The curves take turns, so that their bars do not overprint unless the points are few.
    """
    if n_curves <= MOST_BANDS:
        return None
    turns = (np.arange(_N_BARS) * n_curves + index + 0.5) / (_N_BARS * n_curves)
    return np.unique((turns * n_points).astype(int))


def band(ax: Axes, line: Line2D, lower: Array, upper: Array, style: Style) -> None:
    """Shade between `lower` and `upper` along a line, in steps if the line has steps."""
    step: Any = line.get_drawstyle().partition("-")[2] or None
    x = np.asarray(line.get_xdata())
    with _open_ends(ax, x, np.array([lower, line.get_ydata(), upper], dtype=float)) as (low, high):
        ax.fill_between(x, low, high, step=step, linewidth=0, **style)


@contextmanager
def _open_ends(ax: Axes, x: Any, heights: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the ends of intervals to draw, of which an infinite one runs out of the panel.

    `heights` is (3, points): the lower ends, the estimates and the upper ends. matplotlib would
    leave out an infinite end, so it gets a far value, which the panel's limits then ignore.
    """
    is_open, is_finite = np.isinf(heights), np.isfinite(heights)
    if not is_open.any():
        yield heights[0], heights[2]
        return
    far = _FAR_OUT * (np.abs(heights[is_finite]).max(initial=0) or 1)
    lower, _, upper = np.where(is_open, np.sign(heights) * far, heights)
    data_limits = ax.dataLim.frozen()
    yield lower, upper
    ax.dataLim.set(data_limits)
    places = np.broadcast_to(ax.convert_xunits(x), heights.shape)
    ax.update_datalim(np.column_stack([places[is_finite], heights[is_finite]]))


def dots(ax: Axes, x: Any, table: pd.DataFrame, name: str, style: Style) -> None:
    """Draw the column `name` as points at `x`, with its interval, if any, as bars."""
    (line,) = ax.plot(x, table[name].to_numpy(), **{"marker": "o", **style, "linestyle": "none"})
    if f"{name}_lower" in table:
        _bars(ax, x, table, name, color=line.get_color())


def _bars(ax: Axes, x: Any, table: pd.DataFrame, name: str, **style: Any) -> None:
    """Draw the interval of the column `name` as an upright bar at each `x`."""
    heights = table[[f"{name}_lower", name, f"{name}_upper"]].to_numpy(dtype=float).T
    with _open_ends(ax, x, heights) as (lower, upper):
        ax.vlines(x, lower, upper, **style)


def level_axis(ax: Axes, levels: Sequence[Any]) -> None:
    """Make the horizontal axis show the names of some levels, at 0, 1, 2, ..."""
    names = [plain(short_text(level)) for level in levels]
    layout.name_levels(ax, range(len(names)), names)
    ax.set_xlim(-0.6, len(levels) - 0.4)


def level_positions(
    values: Iterable[Any], levels: Sequence[Any], index: int, n_series: int
) -> Array:
    """Return the places of values on an axis of `levels`, for one of several series.

    The levels lie at 0, 1, 2, ..., and the series stand side by side around each of them.
    """
    places = pd.Index(levels, dtype=object).get_indexer(pd.Index(values, dtype=object))
    gap = min(0.35, 0.6 / n_series)  # so that the series stay clear of the next level's
    return places + (index - (n_series - 1) / 2) * gap


def view(samples: Iterable[Array]) -> tuple[float, float]:
    """Return a range that holds every sample, but for values so far out as to flatten the rest."""
    ends = []
    for values in samples:
        low, high = np.quantile(values, _BULK)
        reach = _VIEW_REACH * (high - low) or np.inf
        near_values = values[(values >= low - reach) & (values <= high + reach)]
        ends += [near_values.min(), near_values.max()]
    margin = 0.06 * (max(ends) - min(ends)) or 0.5
    return min(ends) - margin, max(ends) + margin
