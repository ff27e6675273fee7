"""The complete rows of the table, split into the two groups."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rocreg._errors import RocregError, listed
from rocreg._input.candidates import Models
from rocreg._input.columns import Use, Values, is_factor, read_covariate, take_rows
from rocreg._input.formula import Terms
from rocreg._input.limits import reached
from rocreg._input.marker import Marker, marker_columns
from rocreg._input.status import read_status, read_weights
from rocreg._input.table import Table
from rocreg._support.types import GROUPS, NO_LIMITS, Array, Limits
from rocreg._support.weighted import effective_size


@dataclass(frozen=True)
class Sample:
    """One group's rows, sorted by marker and covariates so that the table's order cannot matter."""

    name: str
    label: str  # its values in the disease column
    positions: Array  # in the table
    marker: Array
    covariates: pd.DataFrame
    n_dropped: int
    weights: Array | None = None  # of the sampling

    @cached_property
    def size(self) -> float:
        """The effective number of rows."""
        return effective_size(len(self), self.weights)

    def __len__(self) -> int:
        return len(self.marker)

    def only(self, keep: Array) -> "Sample":
        return self._taken(np.flatnonzero(keep))

    def sorted(self) -> "Sample":
        keys = [
            column.cat.codes if is_factor(column) else column
            for _, column in self.covariates.items()
        ]
        return self._taken(_order(self.marker, [key.to_numpy() for key in keys]))

    def _taken(self, rows: Array) -> "Sample":
        return replace(
            self,
            positions=self.positions[rows],
            marker=self.marker[rows],
            covariates=take_rows({name: c.values for name, c in self.covariates.items()}, rows),
            n_dropped=self.n_dropped + len(self) - len(rows),
            weights=None if self.weights is None else self.weights[rows],
        )


@dataclass(frozen=True)
class Cohort:
    table: Table
    disease: str
    marker: Marker
    samples: tuple[Sample, ...]
    discrete: frozenset[str]  # numeric covariates that the formula also uses as factors
    limits: Limits = NO_LIMITS  # those that some value reaches
    weights: str | None = None  # the column
    n_weightless: int = 0  # rows with a status that were dropped for their weight

    @property
    def positions(self) -> Array:
        return np.concatenate([sample.positions for sample in self.samples])

    @property
    def nobs(self) -> int:
        return sum(len(sample) for sample in self.samples)

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(name for s in self.samples for name in s.covariates))


def read_cohort(
    table: Table,
    models: Models,
    disease: str,
    case: Any,
    missing: str,
    limits: Limits = NO_LIMITS,
    weights: str | None = None,
) -> Cohort:
    status, labels = read_status(table[disease], disease, case)
    sides = [[side for c in candidates for side in c.sides] for candidates in models.candidates]
    uses = _uses([models.marker, *sides[0], *sides[1]])
    if disease in uses:
        raise RocregError(
            f"The disease column {disease!r} is also in the formula. The groups are fitted "
            "separately, so write 'marker ~ covariates' without it."
        )
    columns = marker_columns(table, {name: uses[name] for name in models.marker.uses})
    columns |= {
        n: read_covariate(table[n], n, used) for n, used in uses.items() if n not in columns
    }
    _check_compared_labels(columns, [models.marker, *sides[0], *sides[1]])
    if missing == "raise" and (status < 0).any():
        raise incomplete({disease: int((status < 0).sum())})
    sampling = None if weights is None else _sampling(table[weights], weights, status, missing)
    grouped = status if sampling is None else np.where(np.isnan(sampling), -1, status)
    n_weightless = int((grouped != status).sum())
    of_marker = {name: columns[name] for name in models.marker.uses}
    covariates = [{name: columns[name] for name in _uses(own)} for own in sides]
    complete = [
        _complete_rows(of_marker | own, grouped == code, GROUPS[code], missing)
        for code, own in enumerate(covariates)
    ]
    # Both groups at once, so that a transform such as standardize(marker) treats them alike.
    used = np.flatnonzero(complete[0] | complete[1])
    reader = Marker(models.marker, limits)
    marker = np.empty(len(status))
    marker[used] = reader.read(table, of_marker, used)
    samples = []
    for code, own in enumerate(covariates):
        rows = np.flatnonzero(complete[code])
        keys = [(column.codes if is_factor(column) else column)[rows] for column in own.values()]
        rows = rows[_order(marker[rows], keys if sampling is None else [sampling[rows], *keys])]
        own_weights = None if sampling is None else sampling[rows] / sampling[used].min()
        n_dropped = int((status == code).sum()) - len(rows)
        samples.append(
            Sample(
                GROUPS[code],
                labels[code],
                rows,
                marker[rows],
                take_rows(own, rows),
                n_dropped,
                own_weights,
            )
        )
    discrete = frozenset(name for name, used_as in uses.items() if Use.FACTOR in used_as)
    return Cohort(
        table,
        disease,
        reader,
        tuple(samples),
        discrete,
        reached(marker[used], limits),
        weights,
        n_weightless,
    )


def _sampling(column: pd.Series, name: str, status: Array, missing: str) -> Array:
    """The weights, with NaN where a row is to be dropped."""
    weights = read_weights(column, name)
    if missing == "raise" and np.isnan(weights).any():
        raise incomplete({name: int(np.isnan(weights).sum())})
    weights = np.where(weights > 0, weights, np.nan)
    for code, group in enumerate(GROUPS):
        if np.isnan(weights[status == code]).all():
            raise RocregError(f"No {group} row has a positive weight. Check column {name!r}.")
    return weights


def _uses(sides: Iterable[Terms]) -> dict[str, set[Use]]:
    uses: dict[str, set[Use]] = {}
    for side in sides:
        for name, used in side.uses.items():
            uses.setdefault(name, set()).update(used)
    return uses


def _check_compared_labels(columns: Values, sides: Iterable[Terms]) -> None:
    """A comparison with a label that the column lacks would be false in every row."""
    for name, label in sorted({pair for side in sides for pair in side.compared}):
        column = columns[name]
        if not is_factor(column) or label not in column.categories:
            holds = listed(column.categories) if is_factor(column) else "numbers"
            raise RocregError(
                f"The formula compares {name!r} with the text {label!r}, but the column holds "
                f"{holds}. Compare it with one of those."
            )


def _complete_rows(columns: Values, in_group: Array, group: str, missing: str) -> Array:
    empty = {name: pd.isna(column) & in_group for name, column in columns.items()}
    counts = {name: int(rows.sum()) for name, rows in empty.items() if rows.any()}
    if counts and missing == "raise":
        raise incomplete(counts)
    complete = in_group & ~np.any(list(empty.values()), axis=0)
    if not complete.any():
        raise RocregError(
            f"No {group} row is complete: {listed(counts)} is missing in all of them. "
            "A covariate that only the diseased have belongs in formula_diseased."
        )
    for name, column in columns.items():
        if not is_factor(column) and (n := np.isinf(column[complete]).sum()):
            raise RocregError(
                f"Column {name!r} is infinite in {n} of the {group} rows. "
                "Correct the values, or replace them with NaN to drop the rows."
            )
    return complete


def incomplete(counts: dict[str, int]) -> RocregError:
    found = ", ".join(f"{count} in column {name!r}" for name, count in counts.items())
    return RocregError(f"There are missing values: {found}. Fill them, or use missing='drop'.")


def _order(marker: Array, covariates: list[Array]) -> Array:
    order = np.argsort(marker)
    is_tied = (np.diff(marker[order]) == 0).any()
    return np.lexsort([*covariates, marker]) if is_tied else order
