"""What tables and grids need to know of a cohort. None of it is a row."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from rocreg._cohort.extent import Extent
from rocreg._cohort.left_side import Marker
from rocreg._data.columns import is_factor
from rocreg._support.types import Array, Limits
from rocreg._support.weighted import quantile

# A spline is wild at the ends of its range, so a grid leaves out a share of each group's rows at
# either end. A larger share gives steadier estimates over a narrower range.
_TAIL = 0.05
_TAIL_ROWS = 4  # the least number left out, in a small group
_LARGEST_TAIL = 0.25  # so that the middle half always remains
# A covariate is a grade or a count if it has few values, each in many rows. Without the second
# condition, a continuous covariate in a small sample would pass for one.
_MOST_STEPS = 10
_LEAST_ROWS_PER_STEP = 5  # on average
# Quantiles. A threshold outside the first pair for the left side, but within the second for the
# column that it is a function of, was probably given in the column's unit.
ALL_BUT_EXTREMES, USUAL = (0.025, 0.975), (0.05, 0.95)


class Covariate(NamedTuple):
    """Over the groups that use it, with their sampling weights."""

    labels: list[Any] | None  # all the levels of a factor; None for a number
    # If only its own values make sense, as for a factor or a column of two values: those that all
    # the groups have.
    levels: list[Any] | None
    typical: Any  # at which it is held; None if the groups share no level
    # Of a number: the overlap of the groups' ranges, without their tails if that leaves any.
    support: Limits | None
    steps: list[float]  # within that, the values of a grade or a count; else none
    quartiles: list[float]

    @classmethod
    def of(
        cls, columns: list[pd.Series], weights: list[Array | None], *, is_used_as_factor: bool
    ) -> "Covariate":
        """From its values and the sampling weights in each group."""
        known = [own for own in weights if own is not None]
        pooled = np.concatenate(known) if known else None
        if is_factor(columns[0]):
            labels = list(dict.fromkeys(v for column in columns for v in values_of(column)))
            return cls(labels, *_levels_and_commonest(columns, pooled), None, [], [])
        values, support = np.concatenate(columns), _support(columns, weights)
        quartiles = quantile(values, [0.25, 0.5, 0.75], pooled).tolist()
        steps = [] if support is None else _steps(values, support)
        if is_used_as_factor or ((values == values.min()) | (values == values.max())).all():
            return cls(None, *_levels_and_commonest(columns, pooled), support, steps, quartiles)
        # The median is moved into the overlap of the groups' ranges and, for a grade or a count, to
        # the nearest value that occurs (the lower of two).
        low, high = max(own.min() for own in columns), min(own.max() for own in columns)
        median = np.clip(quartiles[1], low, high) if low <= high else quartiles[1]
        if steps:
            distances = np.abs(values - median)
            median = values[distances == distances.min()].min()
        return cls(None, None, float(median), support, steps, quartiles)


def values_of(column: pd.Series) -> list[Any]:
    """A factor's levels, or a numeric column's distinct values in order."""
    return list(column.cat.categories) if is_factor(column) else np.unique(column).tolist()


def _levels_and_commonest(columns: list[pd.Series], weights: Array | None) -> tuple[list[Any], Any]:
    first, *others = map(values_of, columns)
    shared = [level for level in first if all(level in own for own in others)]
    places = np.concatenate([pd.Index(shared, dtype=object).get_indexer(own) for own in columns])
    totals = np.bincount(places + 1, weights, len(shared) + 1)[1:]
    return shared, shared[totals.argmax()] if shared else None


def _support(columns: list[pd.Series], weights: list[Array | None]) -> Limits | None:
    trimmed = [np.clip(_TAIL_ROWS / len(column), _TAIL, _LARGEST_TAIL) for column in columns]
    for tails in (trimmed, [0] * len(columns)):
        each = zip(columns, tails, weights, strict=True)
        ranges = np.array([quantile(x, [tail, 1 - tail], own) for x, tail, own in each])
        if (low := ranges[:, 0].max()) < (high := ranges[:, 1].min()):
            return float(low), float(high)
    return None


def _steps(values: Array, support: Limits) -> list[float]:
    inside = values[(values >= support[0]) & (values <= support[1])]
    steps = pd.unique(inside)
    is_stepped = 1 < len(steps) <= min(_MOST_STEPS, len(inside) / _LEAST_ROWS_PER_STEP)
    return np.sort(steps).tolist() if is_stepped else []


class MarkerValues(NamedTuple):
    """Of both groups, for the warnings of thresholds that lie where no rows do."""

    lowest: list[float]  # the two lowest distinct values, from the outside in
    highest: list[float]
    central: Limits  # `ALL_BUT_EXTREMES`
    usual_in_column: Limits | None  # `USUAL`, of the one column that the marker is a function of
    ranks: list[float]  # of a marker of ordered words, those that some row has

    @classmethod
    def of(cls, values: Array, column: Array | None, *, has_grades: bool) -> "MarkerValues":
        distinct = np.unique(values)
        return cls(
            lowest=distinct[:2].tolist(),
            highest=distinct[:-3:-1].tolist(),
            central=tuple(np.quantile(values, ALL_BUT_EXTREMES).tolist()),
            usual_in_column=None if column is None else tuple(np.quantile(column, USUAL).tolist()),
            ranks=distinct.tolist() if has_grades else [],
        )


class Coding(NamedTuple):
    """How the study's table said who is diseased, so that another can be read alike."""

    disease: str
    case: Any = None
    weights: str | None = None
    time: str | None = None
    horizon: float | None = None
    censored: Any = None
    of_censoring: Sequence[str] = ()  # the columns in its model


class CohortOutline(Protocol):
    """A `Cohort` finds these in its rows, and a saved model has them from its file."""

    @property
    def marker(self) -> Marker: ...

    @property
    def limits(self) -> Limits: ...

    @property
    def coding(self) -> Coding: ...

    @property
    def covariates(self) -> list[str]: ...

    @property
    def described(self) -> Mapping[str, Covariate]: ...

    @property
    def extents(self) -> tuple[Extent, ...]: ...

    @property
    def marker_values(self) -> MarkerValues: ...
