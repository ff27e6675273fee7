"""Round ticks on a transformed axis. It needs matplotlib, so it is imported on first use."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis


def set_round_ticks(axis: Axis) -> None:
    axis.set_major_locator(_Round())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


class _Round(ticker.Locator):
    axis: Any

    def __call__(self) -> list[float]:
        low, high = sorted(self.axis.get_view_interval())
        if self.axis.get_scale() == "log":
            return _log_ticks(low, high)
        # The roundest number in each of a few equal stretches of the axis.
        scale = self.axis.get_transform()
        first, last = scale.transform(np.array([low, high]))
        edges = np.linspace(first, last, 7)
        margin, value = 0.15 * (edges[1] - edges[0]), scale.inverted().transform
        return list(map(_roundest, value(edges[:-1] + margin), value(edges[1:] - margin)))


def _log_ticks(low: float, high: float) -> list[float]:
    if high < 6 * low:
        return list(ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high))
    multiples: Any = (1, 2, 5) if high < 1000 * low else (1,)
    multiples = (1, 1.5, 2, 3, 5, 7) if high < 20 * low else multiples
    return list(ticker.LogLocator(subs=multiples, numticks=9).tick_values(low, high))


def _roundest(low: float, high: float) -> float:
    if low <= 0 <= high:
        return 0.0
    top = np.ceil(np.log10(max(abs(low), abs(high))))
    for step in (factor * 10 ** (top - digit) for digit in range(16) for factor in (1, 0.5, 0.2)):
        if (value := np.ceil(low / step) * step) <= high:
            return float(value)
    return low
