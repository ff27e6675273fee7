"""What matplotlib's layout engines leave undone: wrapping text, and placing a legend outside.

Lengths are in points. An engine gives a panel its last size only when the figure is drawn. To
measure it before would take as long as drawing, so `room` is an estimate.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rocreg._support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.font_manager import FontProperties
    from matplotlib.text import Text

_POINTS_PER_INCH = 72
_USUAL_MARGIN = 8  # that an engine takes from a panel's first size, for the ticks and the labels
_LEAST_ROOM = 70  # text is not wrapped to less, however small the panel
_LINE_HEIGHT = 1.25  # of the font's size
# Of a legend, in units of its font's size.
_HANDLE, _HANDLE_GAP, _COLUMN_GAP, _ROW_GAP = 2.2, 0.5, 1.0, 0.25
_THICKEST_KEY = 0.7  # as tall as matplotlib draws the key of a patch
_MOST_COLUMNS = 4
_SPACINGS = "left", "right", "bottom", "top", "wspace", "hspace"
_SMALLER_FROM = 12  # so many upright names, or more, get smaller type
_LONGEST_NAME = 24  # in letters; a longer upright one loses its middle
_MOST_DIGITS = 4  # matplotlib leaves room for so many in each tick
_LABEL_GAP = 4  # between two labels side by side


def width_of(text: str, font: FontProperties) -> float:
    from matplotlib.textpath import text_to_path

    lines = text.split("\n")
    return max(text_to_path.get_text_width_height_descent(s, font, False)[0] for s in lines)


def wrapped(text: str, font: FontProperties, width: float) -> str:
    """In the fewest lines that fit, of about equal length. A long word is not broken."""
    if width_of(text, font) <= width:
        return text
    words = " ".join(text.split())
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    tries = list(dict.fromkeys(textwrap.fill(words, n + 1, **options) for n in range(len(words))))
    by_lines = sorted(tries, key=lambda own: own.count("\n"))
    return next((own for own in by_lines if width_of(own, font) <= width), tries[0])


def _wrap(label: Text, width: float) -> None:
    label.set_text(wrapped(label.get_text(), label.get_fontproperties(), max(width, _LEAST_ROOM)))


def _in_points(ax: Axes, pixels: float) -> float:
    return pixels * _POINTS_PER_INCH / ax.figure.dpi


def _height_of(text: Text) -> float:
    return _LINE_HEIGHT * float(text.get_fontsize()) * len(text.get_text().splitlines())


def _depth_below(ax: Axes) -> float:
    """Of the ticks and the label of the horizontal axis."""
    tick: Any = ax.xaxis.get_major_ticks(1)[0]
    labels = turned_length(ax) * _POINTS_PER_INCH or _LINE_HEIGHT * float(
        tick.label1.get_fontsize()
    )
    depth = tick.get_tick_padding() + tick.get_pad() + labels
    return depth + ax.xaxis.labelpad + _height_of(ax.xaxis.label)


def _has_engine(ax: Axes) -> bool:
    """tight_layout() leaves a placeholder, which does nothing."""
    from matplotlib.layout_engine import PlaceHolderLayoutEngine

    engine = ax.figure.figure.get_layout_engine()
    return engine is not None and not isinstance(engine, PlaceHolderLayoutEngine)


def _can_make_room(ax: Axes) -> bool:
    """Not around a panel that was placed by hand. Only a constrained layout knows subfigures."""
    figure = ax.figure.figure
    if figure.get_constrained_layout():
        return ax.get_subplotspec() is not None
    is_grid = ax.figure is figure and ax in figure.axes
    places = [own.get_subplotspec() for own in figure.axes]
    return is_grid and None not in places and not _is_spaced_by_hand(figure, places)


def _is_spaced_by_hand(figure: Any, places: list[Any]) -> bool:
    """By `gridspec_kw` or `subplots_adjust`. Spacing by tight_layout() leaves an engine behind."""
    from matplotlib.figure import SubplotParams

    usual = SubplotParams()
    is_adjusted = any(getattr(figure.subplotpars, k) != getattr(usual, k) for k in _SPACINGS)
    grids = (own.get_topmost_subplotspec().get_gridspec() for own in places)
    has_own_spacing = any(grid.locally_modified_subplot_params() for grid in grids)
    return has_own_spacing or (is_adjusted and figure.get_layout_engine() is None)


def _make_room(ax: Axes) -> None:
    """In a figure with no layout engine, fit the margins once."""
    if _can_make_room(ax) and not _has_engine(ax):
        ax.figure.figure.tight_layout(pad=0.5)


def room(ax: Axes) -> tuple[float, float]:
    """The width and the height that the panel will have."""
    width, height = (_in_points(ax, side) - _USUAL_MARGIN for side in ax.bbox.size)
    if legend := ax.get_legend():  # as if it had one column
        height -= sum(map(_height_of, legend.texts))
    return max(width, _LEAST_ROOM), max(height - turned_length(ax) * _POINTS_PER_INCH, _LEAST_ROOM)


def finish(ax: Axes, legend_title: str | None = None) -> Axes:
    """Add the legend, and wrap or thin any text that would not fit. Call it last."""
    from matplotlib.ticker import AutoLocator

    width = room(ax)[0]
    is_long = np.abs(ax.get_xlim()).max() >= 10**_MOST_DIGITS
    if is_long and isinstance(locator := ax.xaxis.get_major_locator(), AutoLocator):
        locator.set_params(nbins=max(ax.xaxis.get_tick_space() // 2, 2))
    _wrap(ax.xaxis.label, width)
    _wrap_remark(ax, width)
    _legend_below(ax, width, legend_title)
    _wrap(ax.yaxis.label, room(ax)[1])
    _make_room(ax)
    return ax


def _wrap_remark(ax: Axes, width: float) -> None:
    """The title on the right, which shares its line with any on the left."""
    from matplotlib.font_manager import FontProperties

    if remark := ax.get_title("right"):
        taken = width_of(ax.get_title("left"), FontProperties(size="medium")) + _LABEL_GAP
        text = wrapped(remark, FontProperties(size="small"), width - taken)
        ax.set_title(text, loc="right", fontsize="small")


def _legend_below(ax: Axes, width: float, title: str | None) -> None:
    """Outside the axes, where it can neither hide the data nor pass for them, and no wider."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.transforms import ScaledTranslation

    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    if not (_can_make_room(ax) and ax.xaxis.get_visible()):  # a twin has no axis of its own
        ax.legend(fontsize="small", title=title, title_fontsize="small")
        return
    font = FontProperties(size="small")
    size = font.get_size_in_points()
    labels = [wrapped(label, font, width - size * (_HANDLE + _HANDLE_GAP)) for label in labels]
    widths = np.array([width_of(label, font) for label in labels]) + size * (_HANDLE + _HANDLE_GAP)
    down = ScaledTranslation(0, -_depth_below(ax) / _POINTS_PER_INCH, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + down,
        ncols=_n_columns(widths, width, size * _COLUMN_GAP),
        title=title and wrapped(title, font, width),
        fontsize="small",
        title_fontsize="small",
        frameon=False,
        handlelength=_HANDLE,
        handletextpad=_HANDLE_GAP,
        columnspacing=_COLUMN_GAP,
        labelspacing=_ROW_GAP,
        borderpad=0,
    )
    for line in legend.get_lines():
        line.set_linewidth(min(line.get_linewidth(), size * _THICKEST_KEY))
        if line.get_marker() != "None":  # the rows of a large cohort are too faint to tell apart
            line.set(alpha=1, markersize=max(line.get_markersize(), 4))


def _n_columns(widths: Array, room: float, gap: float) -> int:
    """The most that fit. matplotlib fills the columns one after another."""
    for n in range(min(len(widths), _MOST_COLUMNS), 1, -1):
        if sum(column.max() for column in np.array_split(widths, n)) + (n - 1) * gap <= room:
            return n
    return 1


def name_levels(ax: Axes, places: Sequence[float], names: Sequence[str]) -> None:
    """Along the horizontal axis, 1 apart. Names that would overprint are turned, and thinned."""
    from matplotlib.font_manager import FontProperties

    slot, font = _in_points(ax, ax.bbox.width) / len(names), FontProperties()
    look: dict[str, Any] = {}
    step = 1
    if len(names) > 1 and max(width_of(name, font) for name in names) + _LABEL_GAP > slot:
        look = {"rotation": 90, "fontsize": "small" if len(names) < _SMALLER_FROM else "x-small"}
        line = _LINE_HEIGHT * FontProperties(size=look["fontsize"]).get_size_in_points()
        step = int(np.ceil(line / slot))
        half = _LONGEST_NAME // 2
        names = [n if len(n) <= _LONGEST_NAME else f"{n[:half]}…{n[1 - half :]}" for n in names]
    ax.set_xticks(places[::step], names[::step], **look)


def turned_length(ax: Axes) -> float:
    """In inches, of the longest name that `name_levels` has turned upright."""
    if ax.xaxis.get_major_ticks(1)[0].label1.get_rotation() != 90:
        return 0
    labels = ax.get_xticklabels()
    return max(width_of(t.get_text(), t.get_fontproperties()) for t in labels) / _POINTS_PER_INCH


def label_beside(ax: Axes, points: Array, texts: Sequence[str]) -> None:
    """Name some (labels, 2) points, given from low to high, in a column to the right of the axes.

    Call it after `finish`, which decides the panel's height.
    """
    from matplotlib.font_manager import FontProperties

    ax.get_ylim()  # it brings any automatic limits up to date
    wanted = (ax.transData - ax.transAxes).transform(points.reshape(-1, 2))[:, 1]
    line = _LINE_HEIGHT * FontProperties(size="small").get_size_in_points() / room(ax)[1]
    arrow = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "relpos": (0, 0.5), "shrinkB": 0}
    for point, text, height in zip(points, texts, _spaced_out(wanted, line), strict=True):
        ax.annotate(
            text,
            tuple(point),
            xytext=(1.04, height),
            textcoords="axes fraction",
            va="center",
            fontsize="small",
            arrowprops=arrow,
            annotation_clip=False,
        )
    _make_room(ax)


def _spaced_out(wanted: Array, step: float) -> Array:
    """Heights near the increasing `wanted` ones that are a step apart and within 0 to 1.

    h[i+1] ≥ h[i] + step says that h[i] − i × step never falls. Running maxima from below and minima
    from above both give that, and their mean spreads a crowd of labels evenly to both sides.
    """
    offsets = step * np.arange(len(wanted))
    bases = wanted - offsets
    even = (np.maximum.accumulate(bases) + np.minimum.accumulate(bases[::-1])[::-1]) / 2
    return np.minimum(np.maximum(even, step / 2), 1 - step * (len(wanted) - 0.5)) + offsets
