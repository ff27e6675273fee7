"""The tables of several imputed data sets are read, and refused if they cannot be pooled.

A column's name says what it holds. A *quantity* has an interval. A *label*, such as a covariate,
says which row this is, and must be the same in all the tables.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rocreg._analysis.table_notes import COEFFICIENT_SCALE, DF, LEVEL, SCALES_OF_SCORE, SIMULTANEOUS
from rocreg._data.meaning import LIMITS
from rocreg._data.rules import MISSING_INFORMATION
from rocreg._errors import RocregError, listed
from rocreg._report.manuscript import MARKER_VALUES, PVALUES
from rocreg._support.arguments import positive, proportion
from rocreg._support.types import Array

# These counts and results have no interval, and may differ between the tables.
AVERAGED = re.compile(
    r"tp|fp|fn|tn|nobs|pooled_auc|auc_alone|net_benefit_all|(sensitivity|specificity)_apparent"
    r"|n_(between|uncovered|censored|dropped|downweighted|no_(marker|weight|follow_up|status))"
)
# These columns hold a row's warning, or the reason why it has no result.
REMARKS = ("note", "skipped")


class ImputedTables:
    """These are the same table from each imputed data set, with matching rows and columns.

    Attributes
    ----------
    tables : list of DataFrame
    first : DataFrame
        The first of them, whose labels serve for all.
    quantities : list of str
        The names of the columns that have an interval.
    """

    def __init__(self, tables: object) -> None:
        self.tables = _read_tables(tables)
        self.first = self.tables[0]
        self.quantities = [
            name for name in self.first if {f"{name}_lower", f"{name}_upper"} <= set(self.first)
        ]
        self._check_kind()
        self._check_labels()

    def values(self, name: str) -> Array:
        """Return a column of numbers from all the tables, as (tables, rows)."""
        if not all(pd.api.types.is_numeric_dtype(table[name]) for table in self.tables):
            raise RocregError(
                f"Column {name!r} does not hold numbers, so it has no mean. For a rating, choose a "
                "level, and pool the tables of accuracy(threshold=level)."
            )
        return np.array([table[name].to_numpy(float, na_value=np.nan) for table in self.tables])

    def results(self, name: str) -> Array:
        """Return a quantity's estimates, lower ends and upper ends, as (3, tables, rows)."""
        return np.array([self.values(column) for column in with_ends(name)])

    def notes(self, key: str, default: Any = None) -> list[Any]:
        """Return what each table notes in its `attrs` under this key."""
        return [table.attrs.get(key, default) for table in self.tables]

    def level(self, stated: object) -> float:
        """Return the confidence level that the tables note, or that the user has `stated`."""
        level = None if stated is None else proportion("confidence_level", stated)
        levels = {*self.notes(LEVEL, level), level or self.first.attrs.get(LEVEL)}
        if None in levels:
            raise RocregError(
                "A table does not note the level of its intervals, as when it was read from a CSV "
                "file or joined with another. State it, as in confidence_level=0.95."
            )
        if len(levels) > 1:
            raise RocregError(
                f"There are several confidence levels: {listed(sorted(levels))}. Make all the "
                "tables with the level that you want, and leave confidence_level out of pool."
            )
        return float(levels.pop())

    def df(self, stated: object) -> float:
        """Return the degrees of freedom that the user has `stated`, or the least that are noted."""
        if stated is None:
            return float(min(self.notes(DF, np.inf)))
        return positive("degrees_of_freedom", stated)

    def _check_kind(self) -> None:
        """Refuse a table that has no intervals, or whose intervals Rubin's rules do not suit."""
        if not self.quantities:
            raise RocregError(
                "The tables have no intervals, from which pool takes each one's variance. Call "
                "bootstrap() on each fit, keep the columns that end in _lower and _upper, and use "
                "format_table only afterwards."
            )
        if MISSING_INFORMATION in self.first:
            raise RocregError("The tables are pooled already. Pool all the original ones at once.")
        if any(self.notes(SIMULTANEOUS)):
            raise RocregError(
                "A simultaneous band cannot be pooled, since Rubin's rules treat each row alone. "
                "Leave out simultaneous=True."
            )
        if "counted" in self.quantities:
            raise RocregError(
                "The tables of check and validate cannot be pooled: they hold a model against "
                "counts, and imputed values would test the imputation instead. Call them on the "
                "rows as observed. For a threshold's rates, pool the tables of evaluate."
            )
        if "rule_in" in self.first and set(self.quantities) - {"rule_out", "rule_in"}:
            raise RocregError(
                "The shares of grey_zone cannot be pooled, since each table has them for other "
                "thresholds. Keep only the covariates and the columns that start with rule_, and "
                "pool those. Then pool the tables of accuracy or evaluate at the pooled thresholds."
            )
        is_in_scores_unit = {"weight", *MARKER_VALUES} & set(self.quantities)
        if is_in_scores_unit and len(scales := dict.fromkeys(self.notes(SCALES_OF_SCORE))) > 1:
            raise RocregError(
                f"The scores have their markers on different scales: {listed(scales)}. Give each "
                "call of combine the same ones, such as transform='log'."
            )
        if "coefficient" in self.quantities:
            self._check_coefficients()

    def _check_coefficients(self) -> None:
        """Refuse coefficients whose terms or scale may differ from one data set to the next."""
        scales = dict.fromkeys(self.notes(COEFFICIENT_SCALE))
        if None in scales:
            raise RocregError(
                "These coefficients may mean something else in each table: the rows shape a "
                "spline, a kernel or a centred term, and a file does not note the scale. Pool the "
                "tables of mean or effects instead, or the coefficients of fits with plain terms."
            )
        if len(scales) > 1:
            raise RocregError(
                f"The coefficients are on different scales, after the transforms {listed(scales)}. "
                "Give each fit the same one, such as transform='log'."
            )

    def _check_labels(self) -> None:
        """Refuse tables whose rows are not the same ones, in the same order."""
        results = [column for name in self.quantities for column in with_ends(name)]
        results += [*REMARKS, *PVALUES]
        labels = [
            name for name in self.first if name not in results and not AVERAGED.fullmatch(str(name))
        ]
        for number, table in enumerate(self.tables[1:], start=2):
            if len(table) != len(self.first):
                difference = f"they have {len(self.first)} and {len(table)} rows"
            elif differing := [name for name in labels if _differ(table[name], self.first[name])]:
                difference = f"they differ in {listed(differing)}"
            elif not table.index.equals(self.first.index):
                difference = "their indexes differ"
            else:
                continue
            raise RocregError(
                f"Tables 1 and {number} do not have the same rows: {difference}. {self._remedy()}"
            )

    def _remedy(self) -> str:
        """Say how to get the same rows from each data set."""
        if "auc_difference" in self.quantities:
            return (
                "effects compares a number's quartiles, which move if it was imputed. Pool the "
                "tables of contrast at values that you choose, or keep the other covariates' rows."
            )
        return (
            "Make each with the same arguments, and do not sort or filter it by its results. A "
            "default grid and the bands of by= move if a covariate was imputed, so give at=, or "
            "for by= a column that you have cut at fixed values."
        )


def with_ends(name: str) -> list[str]:
    """Return the names of a quantity's three columns: its estimate, and its interval's ends."""
    return [name, f"{name}_lower", f"{name}_upper"]


def _read_tables(tables: Any) -> list[pd.DataFrame]:
    """Return the argument as a list of at least two DataFrames that have the same columns."""
    if isinstance(tables, Mapping):
        tables = tables.values()
    if isinstance(tables, pd.DataFrame) or not isinstance(tables, Iterable):
        tables = [tables]
    frames: list[Any] = list(tables)
    for frame in frames:
        if not isinstance(frame, pd.DataFrame):
            raise RocregError(
                f"tables must be a list of DataFrames, but has a {type(frame).__name__}. Give the "
                "same table of each imputed data set, as in [res.auc(at) for res in results]."
            )
        if not frame.columns.is_unique:
            raise RocregError("A table has two columns of one name. Drop or rename one.")
    # A table states its detection limits only if its own thresholds reach one.
    if limits := [value for frame in frames for value in frame.get(LIMITS, [])]:
        frames = [
            frame if LIMITS in frame else frame.assign(**{LIMITS: limits[0]}) for frame in frames
        ]
    for frame in frames:
        if unshared := frame.columns.symmetric_difference(frames[0].columns, sort=False).tolist():
            raise RocregError(
                f"Only some of the tables have the columns {listed(unshared)}. Make each with the "
                "same call, after the same bootstrap."
            )
    if len(frames) < 2:
        raise RocregError(
            f"pool needs at least two tables to see how they vary, and got {len(frames)}. Give a "
            "list with one for each imputed data set."
        )
    return frames


def _differ(labels: pd.Series, other_labels: pd.Series) -> bool:
    """Say whether two columns of one length differ anywhere. Missing values are alike."""
    values, other_values = (
        column.astype(object).where(column.notna(), None).tolist()
        for column in (labels, other_labels)
    )
    return bool(values != other_values)
