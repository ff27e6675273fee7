"""A table of people, each with a marker and covariates of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocreg._analysis.grid import read_at
from rocreg._cohort.outline import CohortOutline
from rocreg._data.columns import Use, cell, distinct, read_covariate
from rocreg._data.table import Table
from rocreg._errors import RocregError
from rocreg._models.base import GroupModel
from rocreg._support.types import Array


class People(NamedTuple):
    complete: Array  # which rows of the table
    marker: Array  # of those rows
    covariates: pd.DataFrame


def read_people(
    cohort: CohortOutline, groups: Sequence[GroupModel], table: Table, covariates: list[str]
) -> People:
    """`covariates` are those to read: at least all that the groups use."""
    for name in [*cohort.marker.uses, *covariates]:
        if name not in table:
            raise RocregError(f"data lacks {name!r}, which the model uses. {table.hint(name)}")
    columns = cohort.marker.columns(table)
    empty = [pd.isna(column) for column in columns.values()]
    for name in covariates:
        if cohort.described[name].labels is not None:
            codes, values = distinct(table[name], name)
            empty.append(np.array([*(cell(value) is None for value in values), True])[codes])
        else:
            empty.append(np.isnan(read_covariate(table[name], name, [Use.NUMBER])))
    complete = ~np.any(empty, axis=0)
    if not len(used := np.flatnonzero(complete)):
        return People(complete, np.empty(0), pd.DataFrame(columns=covariates))
    try:
        marker = cohort.marker.read(table, columns, used)
    except RocregError as error:
        if "detection_limits" not in str(error):
            raise
        raise RocregError(
            f"{error} That is an argument of fit, and a model keeps the limits of its own study. "
            "Without a new fit, replace such text by a number, or leave those rows out."
        ) from None
    if np.isinf(marker).any():
        raise RocregError(
            f"{cohort.marker.text} is infinite in {np.isinf(marker).sum()} rows of data. "
            "Correct the values, or replace them with NaN."
        )
    given = pd.DataFrame(
        {name: table[name].iloc[used].array for name in covariates}, range(len(used))
    )
    return People(complete, marker, read_at(cohort, groups, given, "data"))
