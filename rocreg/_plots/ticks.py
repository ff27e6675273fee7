"""Round ticks on a transformed axis. It needs matplotlib, so it is imported on first use."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

# An axis that is not logarithmic gets one tick in each of so many equal stretches. The margin at
# either end of a stretch keeps the labels apart; a wider one leaves less round numbers to choose.
_N_STRETCHES = 6
_MARGIN = 0.15  # of a stretch
# A log axis gets fewer ticks in each decade as the ratio of its ends grows, so that labels fit.
_LINEAR_RATIO = 6  # below it, the ticks are evenly spaced numbers
_DENSE_RATIO = 20  # below it, six ticks a decade
_SPARSE_RATIO = 1000  # below it, three a decade; from it on, powers of ten alone
_FLOAT_DIGITS = 16
_DIGIT, _CLEARANCE = 0.64, 0.15  # in font sizes: the width of a digit, and the space around a label


def set_round_ticks(axis: Axis) -> None:
    axis.set_major_locator(_Round())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


class _Round(ticker.Locator):
    axis: Any

    def __call__(self) -> list[float]:
        """Without those whose labels would touch the one before."""
        axis, ticks = self.axis, self._round_ticks()
        ends = axis.get_transform().transform(np.array(sorted(axis.get_view_interval())))
        shares = (axis.get_transform().transform(np.array(ticks)) - ends[0]) / np.ptp(ends)
        # matplotlib's tick space counts labels of 3 font sizes across, or 2 upright.
        is_across = axis.axis_name == "x"
        places = shares * axis.get_tick_space() * (3 if is_across else 2)
        kept, free_from = [], -np.inf
        for tick, place, share in zip(ticks, places, shares, strict=True):
            reach = (_DIGIT * len(f"{tick:g}") if is_across else 1) / 2 + _CLEARANCE
            if 0 <= share <= 1 and place - reach >= free_from:
                kept.append(tick)
                free_from = place + reach
        return kept

    def _round_ticks(self) -> list[float]:
        low, high = sorted(self.axis.get_view_interval())
        if self.axis.get_scale() == "log":
            return _log_ticks(low, high)
        # The roundest number in each of a few equal stretches of the axis.
        scale = self.axis.get_transform()
        first, last = scale.transform(np.array([low, high]))
        edges = np.linspace(first, last, _N_STRETCHES + 1)
        margin = _MARGIN * (edges[1] - edges[0])
        value_at = scale.inverted().transform
        starts, stops = value_at(edges[:-1] + margin), value_at(edges[1:] - margin)
        return [_roundest(start, stop) for start, stop in zip(starts, stops, strict=True)]


def _log_ticks(low: float, high: float) -> list[float]:
    if high < _LINEAR_RATIO * low:
        return list(ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high))
    multiples: tuple[float, ...]
    if high < _DENSE_RATIO * low:
        multiples = (1, 1.5, 2, 3, 5, 7)
    elif high < _SPARSE_RATIO * low:
        multiples = (1, 2, 5)
    else:
        multiples = (1,)
    return list(ticker.LogLocator(subs=multiples, numticks=9).tick_values(low, high))


def _roundest(low: float, high: float) -> float:
    """A number in [low, high] that is a multiple of the largest step in ..., 10, 5, 2, 1, ..."""
    if low <= 0 <= high:
        return 0.0
    exponent = np.ceil(np.log10(max(abs(low), abs(high))))
    for digit in range(_FLOAT_DIGITS):
        for factor in (1, 0.5, 0.2):
            step = factor * 10 ** (exponent - digit)
            value = np.ceil(low / step) * step
            if value <= high:
                return float(value)
    return low
