"""A rounded marker: each recorded value stands for a cell of the values that round to it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from rocreg._support.types import Array, Limits

_NEARBY_GAPS = 7  # whose median is the step of the rounding there; laboratories change it with size
_MOST_STEPS = 1.5  # in a gap between neighbouring values. A wider gap skips some that nobody has
COMMON_ROWS = 5  # a value with so many rows is one that the marker takes, and no stray
_EQUAL = 1e-9  # of a cell's width: a threshold this near to a recorded value is that value
_TYPED_FRACTIONS = 1000  # of a step: people write thresholds with at most three digits more
_OFF_THE_LIMIT = 1e-6  # of the gap from a detection limit to the nearest measured value


@dataclass(frozen=True, eq=False)
class Cells:
    """The distinct measured values, ascending, and the two edges of each one's cell.

    Neighbouring values share an edge, midway between them. In a sparse tail, where some possible
    values do not occur, a cell reaches half a step, and what lies between the cells is in none.
    """

    values: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, values: Array, counts: Array, limits: Limits) -> "Cells":
        """From at least two distinct values, which include any limit that rows are recorded at."""
        gaps = np.diff(values)
        steps = median_filter(gaps, _NEARBY_GAPS, mode="reflect")
        is_common = counts >= COMMON_ROWS
        are_neighbours = (gaps <= _MOST_STEPS * steps) | (is_common[:-1] & is_common[1:])
        reach = np.where(are_neighbours, gaps, steps) / 2
        upper = values + np.r_[reach, reach[-1]]
        lower = values - np.r_[reach[0], reach]
        lower[1:][are_neighbours] = upper[:-1][are_neighbours]  # to the last digit
        # All that a model puts within a detection limit belongs to the measured values.
        if values[0] <= limits[0]:
            lower[1] = values[0] + _OFF_THE_LIMIT * gaps[0]
        if values[-1] >= limits[1]:
            upper[-2] = values[-1] - _OFF_THE_LIMIT * gaps[-1]
        is_measured = (values > limits[0]) & (values < limits[1])
        return cls(values[is_measured], lower[is_measured], upper[is_measured])

    def around(self, marker: Array) -> tuple[Array, Array, Array]:
        """The lower edge, the value and the upper edge of the cell that each lies strictly within.

        One that lies within none is returned three times.
        """
        if not len(self.values):
            return marker, marker, marker
        place = (self.lower.searchsorted(marker) - 1).clip(0)
        lower, value, upper = self.lower[place], self.values[place], self.upper[place]
        slack = _EQUAL * (upper - lower)
        is_within = (marker > lower + slack) & (marker < upper - slack)
        lower, value, upper = (np.where(is_within, part, marker) for part in (lower, value, upper))
        return lower, value, upper

    def cut_of(self, thresholds: Array, positive: int, *, only_if_typed: bool) -> Array:
        """The edge that parts the recorded values as each threshold does.

        Values on the `positive` side of a threshold, or equal to it, are positive. With
        `only_if_typed`, a threshold with as many digits as only a model gives it stays as it is.
        """
        lower, value, upper = self.around(thresholds)
        is_equal = np.abs(thresholds - value) <= _EQUAL * (upper - lower)
        value_is_positive = is_equal | (positive * (value - thresholds) > 0)
        edge = np.where(value_is_positive == (positive > 0), lower, upper)
        if not only_if_typed:
            return edge
        fractions = _TYPED_FRACTIONS * (thresholds - value) / np.maximum(upper - lower, 1e-300)
        is_typed = np.abs(fractions - fractions.round()) <= _EQUAL * _TYPED_FRACTIONS
        return np.where(is_typed, edge, thresholds)

    def first_positive(self, thresholds: Array, positive: int) -> Array:
        """The recorded value that each threshold acts as; itself, if it lies within no cell."""
        edges = self.cut_of(thresholds, positive, only_if_typed=False)
        above = self.values.searchsorted(edges)
        following = self.values.take(above if positive > 0 else above - 1, mode="clip")
        return np.where(edges == thresholds, thresholds, following)

    @property
    def edges(self) -> Array:
        return np.union1d(self.lower, self.upper)
