"""The marker's axis. It shows the marker's own unit, spaced as the model sees it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rocreg._distributions.transform import Transform
from rocreg._plots import canvas
from rocreg._support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Ruler:
    def __init__(self, transform: Transform) -> None:
        self.kind, self._transform = "linear", Transform()
        if transform.power < 0.75 and transform.sign > 0 and not transform.shift:
            # Readers know a log axis, and it is near enough to any power that shrinks a right tail.
            self.kind, self._transform = "log", Transform(0.0, knots=(1e-300, np.inf))
        elif abs(transform.power - 1) > 0.25:
            self.kind, self._transform = "function", replace(transform, least=-np.inf)

    def position(self, marker: Array) -> Array:
        return self._transform(marker)

    def value(self, position: Array) -> Array:
        return self._transform.inverse(position)

    def spaced(self, low: float, high: float, count: int) -> Array:
        """Even positions between two values."""
        first, last = self.position(np.array([low, high]))
        return np.linspace(first, last, count)

    def view(self, samples: Iterable[Array]) -> tuple[float, float]:
        low, high = self.value(np.array(canvas.view(map(self.position, samples))))
        return low, high

    def apply(self, ax: Axes, which: str) -> None:
        """To the "x" or the "y" axis."""
        from matplotlib import ticker

        if self.kind == "linear":
            return
        options = {"functions": (self.position, self.value)} if self.kind == "function" else {}
        getattr(ax, f"set_{which}scale")(self.kind, **options)
        axis, ticks = getattr(ax, f"{which}axis"), self.ticks

        class Locator(ticker.Locator):
            def __call__(self) -> list[float]:
                return ticks(*sorted(axis.get_view_interval()))

        axis.set_major_locator(Locator())
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())

    def ticks(self, low: float, high: float) -> list[float]:
        from matplotlib import ticker

        if self.kind == "log" and high < 6 * low:
            return list(ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high))
        if self.kind == "log":
            multiples: Any = (1, 2, 5) if high < 1000 * low else (1,)
            multiples = (1, 1.5, 2, 3, 5, 7) if high < 20 * low else multiples
            return list(ticker.LogLocator(subs=multiples, numticks=9).tick_values(low, high))
        # The roundest number in each of a few equal stretches of the axis.
        edges = self.spaced(low, high, 7)
        margin = 0.15 * (edges[1] - edges[0])
        return list(map(_roundest, self.value(edges[:-1] + margin), self.value(edges[1:] - margin)))


def _roundest(low: float, high: float) -> float:
    if low <= 0 <= high:
        return 0.0
    top = np.ceil(np.log10(max(abs(low), abs(high))))
    for step in (factor * 10 ** (top - digit) for digit in range(16) for factor in (1, 0.5, 0.2)):
        if (value := np.ceil(low / step) * step) <= high:
            return float(value)
    return low
