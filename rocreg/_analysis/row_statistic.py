"""A table's rows are computed a few at a time, so that a whole cohort fits in memory.

Each row of a table has its own covariates, and its results do not depend on the other rows. All
the rows in all the resamples could take gigabytes, and would be slow for want of cache.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rocreg._regression.estimator import Points
from rocreg._resampling.resamples import Batch
from rocreg._support.arguments import check_table_size
from rocreg._support.types import Array, Quantities

# For speed, a measure gets about so many distributions at once: the fits times the rows.
_DISTRIBUTIONS_AT_ONCE = 2**14


@dataclass(frozen=True)
class RowStatistic:
    """This statistic has results for each row of a table, and can be had for some rows alone.

    `measure(batch, points, **arguments)` returns (batch, rows, ...) arrays. It gets the design
    matrices `points` of some rows, and those rows' entries of each argument.
    """

    measure: Callable[..., Quantities]
    rows: pd.DataFrame  # the covariates
    points: Sequence[Points]  # for each group that the measure needs
    arguments: dict[str, Array | None]  # each is (rows, ...), or None if the user gave none
    width: int  # how many values the measure gives for one row under one fit

    @classmethod
    def of(
        cls,
        measure: Callable[..., Quantities],
        rows: pd.DataFrame,
        points: Callable[[pd.DataFrame], Sequence[Points]],
        width: int = 1,
        **arguments: Array | None,
    ) -> "RowStatistic":
        """Make the statistic of a measure at some covariates, unless the table is far too large.

        `points` gives the design matrices at the `rows`. An argument has one entry along its first
        axis for each row, or one for all.
        """
        check_table_size(len(rows) * width, 1)
        for name, values in arguments.items():
            if values is not None:
                arguments[name] = np.broadcast_to(values, (len(rows), *values.shape[1:]))
        return cls(measure, rows, points(rows), arguments, width)

    def __call__(self, batch: Batch) -> Quantities:
        """Return the measure's (batch, rows, ...) results under a batch of fits."""
        n_at_once = max(_DISTRIBUTIONS_AT_ONCE // len(batch.fits[0].state), 1)
        if len(self.rows) <= n_at_once:
            return self.measure(batch, self.points, **self.arguments)
        parts = []
        for places in _slices(len(self.rows), n_at_once):
            points, arguments = self._inputs_at(places)
            parts.append(self.measure(batch, points, **arguments))
        return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}

    def at(self, places: Array) -> "RowStatistic":
        """Return the statistic of only the rows at these places."""
        points, arguments = self._inputs_at(places)
        return replace(self, rows=self.rows.iloc[places], points=points, arguments=arguments)

    def equal_rows(self) -> tuple[Array, Array]:
        """Return the sets of rows with equal covariates and arguments, as `equal_rows` does."""
        given = [values for values in self.arguments.values() if values is not None]
        return equal_rows(self.rows, *given)

    def _inputs_at(self, places: Array | slice) -> tuple[list[Points], dict[str, Array | None]]:
        """Return the design matrices and the arguments of the rows at these places."""
        arguments = {
            name: None if values is None else values[places]
            for name, values in self.arguments.items()
        }
        return [of_group.at(places) for of_group in self.points], arguments


def equal_rows(rows: pd.DataFrame, *more_columns: Array) -> tuple[Array, Array]:
    """Return the place of the first of each set of equal rows, and the number of each row's set.

    Rows must also agree in any `more_columns`, which are (rows,) or (rows, k). In a table without
    columns they are all equal.
    """
    columns = [column for _, column in rows.items()]
    columns += [column for values in more_columns for column in np.atleast_2d(values.T)]
    sets = np.zeros(len(rows), dtype=np.int64)
    for column in columns:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        sets = pd.factorize(sets * len(values) + codes)[0]
    return np.unique(sets, return_index=True)[1], sets


def _slices(n_rows: int, size: int) -> Iterator[slice]:
    """Yield consecutive slices of this size, which together hold all the rows."""
    return (slice(start, start + size) for start in range(0, n_rows, size))
