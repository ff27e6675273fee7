"""A table of thresholds, and the threshold that it gives each person."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from rocreg._data.columns import Use, cell, distinct, fold, is_factor, read_covariate
from rocreg._data.grades import Grades
from rocreg._data.table import Table, as_frame
from rocreg._errors import RocregError, listed
from rocreg._support.arguments import as_number
from rocreg._support.types import Array

ON_SCALE = "on the scale of "  # starts the name of a column that says what the thresholds are for
# The columns of our own tables that are no covariates, and the index that `to_csv` writes.
_RESULTS = re.compile(
    r"(threshold|sensitivity|specificity|youden|auc|ppv|npv|lr_positive|lr_negative|net_benefit)"
    rf"(_lower|_upper|_all)?|(rule_out|rule_in|between(_diseased|_nondiseased)?)(_lower|_upper)?"
    rf"|{ON_SCALE}.*|Unnamed: \d+"
)
_SETTINGS = ("prevalence", "risk")  # no covariates either, where they hold shares
# A column of the data with so few values, each in so many rows on average, holds codes if they are
# all closer together than the first number. Nothing is interpolated between those.
_MOST_CODES, _ROWS_A_CODE = 10, 5


def read_thresholds(threshold: Any, people: Table) -> Table:
    """From one value or a table. Covariates that stand in its index become columns."""
    if isinstance(threshold, pd.Series) and any(threshold.index.names):
        threshold = threshold.to_frame("threshold")
    if isinstance(threshold, pd.Series | list | tuple | np.ndarray) and np.size(threshold) == 1:
        threshold = np.ravel(threshold)[0]
    if np.isscalar(threshold) or as_number(threshold) is not None:
        threshold = {"threshold": [threshold]}
    rule = Table(as_frame(threshold, "threshold, unless it is one value,"))
    levels = [n for n in rule.frame.index.names if n is not None and n in people and n not in rule]
    own = [rule[name] for name in rule.names if _is_covariate(rule[name], name)]
    if own and not pd.concat(own, axis=1).duplicated().any():
        # The index is not needed to tell the rows apart. If it has many values, it is a patient's.
        levels = [name for name in levels if _holds_codes(people[name], name, steps=False)]
    return Table(rule.frame.reset_index(levels)) if levels else rule


def zone_ends(rule: Table) -> list[Table]:
    """Of a table from `grey_zone`: a table of thresholds to rule out, and one to rule in.

    Any other table stands alone.
    """
    if "threshold" in rule or not ("rule_out" in rule and "rule_in" in rule):
        return [rule]
    return [
        Table(rule.frame.drop(columns=other, errors="ignore").assign(threshold=rule[name]))
        for name, other in (("rule_out", "specificity"), ("rule_in", "sensitivity"))
    ]


def thresholds_for(
    rule: Table, people: Table, grades: Grades | None, steps: bool, sign: int
) -> Array:
    """One for each person, and NaN for those whom the rule does not cover.

    `sign` is 1 if high values are positive, and else −1.
    """
    if "threshold" not in rule or not len(rule.frame):
        raise RocregError(
            "The table of thresholds needs some rows and a column 'threshold', as threshold() "
            f"gives. It has {listed(rule.names) or 'no columns'}."
        )
    if grades is None:
        if rule["threshold"].astype(str).str.contains(" to ").any():
            raise RocregError(
                "The thresholds are text, with their intervals. Pass the table as it was before "
                "format_table."
            )
        values = read_covariate(rule["threshold"], "threshold", [Use.NUMBER])
    else:  # nothing lies between two levels
        values, steps = grades.ranks(rule["threshold"], "threshold"), True
        values[np.isnan(values)] = sign * np.inf  # our tables have none where nobody is positive
    names = [name for name in rule.names if _is_covariate(rule[name], name)]
    if absent := [name for name in names if name not in people]:
        raise RocregError(
            f"The table of thresholds has the column {absent[0]!r}, which data lacks. Rename it, "
            f"or drop it if the thresholds do not depend on it. {people.hint(absent[0])}"
        )
    numeric = [
        name
        for name in names
        if _is_numeric(rule[name], name) and not _holds_codes(people[name], name, steps)
    ]
    factors = [name for name in names if name not in numeric]
    own_cells, cells = _cells(rule, people, factors)
    own_points, points = (_numbers(table, numeric) for table in (rule, people))
    if np.isnan(own_points).any():
        raise RocregError(f"The table of thresholds has gaps in {listed(numeric)}. Fill them in.")

    found = np.full(len(people.frame), np.nan)
    for code in np.unique(own_cells):
        own, members = own_cells == code, (cells == code) & np.isfinite(points).all(axis=1)
        axes, grid = _grid(own_points[own], values[own], numeric)
        found[members] = _read_off(axes, grid, points[members], steps)
    return found


def _is_covariate(column: pd.Series, name: str) -> bool:
    if name in _SETTINGS and column.dtype.kind == "f":
        return not column.between(0, 1, inclusive="neither").all()
    return not _RESULTS.fullmatch(name)


def _holds_codes(column: pd.Series, name: str, steps: bool) -> bool:
    """Bands may span several codes, so with `steps` only a factor or two values count."""
    values = [own for own in map(cell, distinct(column, name)[1]) if own is not None]
    is_few = len(values) <= min(2 if steps else _MOST_CODES, len(column) / _ROWS_A_CODE)
    numbers = [own for own in values if isinstance(own, float)]
    is_measured = len(numbers) > 2 and np.ptp(numbers) >= _MOST_CODES  # as ages in steps of 5 are
    return is_factor(column) or (is_few and not is_measured)


def _is_numeric(column: pd.Series, name: str) -> bool:
    return all(isinstance(cell(value), float) for value in distinct(column, name)[1])


def _numbers(table: Table, names: list[str]) -> Array:
    """(rows, names)."""
    columns = [read_covariate(table[name], name, [Use.NUMBER]) for name in names]
    return np.reshape(columns, (len(names), len(table.frame))).T


def _cells(rule: Table, people: Table, factors: list[str]) -> tuple[Array, Array]:
    """For the rule's rows and for the people: a number for each combination of levels.

    It is negative for a person with a level that the rule lacks.
    """
    cells = [np.zeros(len(table.frame), int) for table in (rule, people)]
    for name in factors:
        keys = [_keys(table[name], name) for table in (rule, people)]
        levels = {
            key: place for place, key in enumerate(dict.fromkeys(keys[0][1])) if key is not None
        }
        if not set(levels) & set(keys[1][1]):
            raise RocregError(
                f"No row of data has any of the thresholds' levels of {name!r}, {listed(levels)}. "
                "Spell them alike. For bands of a number, give their lower ends and steps=True."
            )
        for own, (codes, found) in zip(cells, keys, strict=True):
            places = np.array([levels.get(key, -1) for key in [*found, None]])[codes]
            own[:] = np.where((own < 0) | (places < 0), -1, own * len(keys[0][1]) + places)
    if (cells[0] < 0).any():
        raise RocregError(f"The table of thresholds has gaps in {listed(factors)}. Fill them in.")
    return cells[0], cells[1]


def _keys(column: pd.Series, name: str) -> tuple[Array, list[Any]]:
    codes, values = distinct(column, name)
    return codes, [fold(value) for value in values]


def _grid(points: Array, values: Array, names: list[str]) -> tuple[list[Array], Array]:
    """The values of each numeric covariate, and the threshold at each of their combinations."""
    rows = pd.DataFrame(np.column_stack([points, values])).drop_duplicates().to_numpy()
    points, values = rows[:, :-1], rows[:, -1]
    if len(values) > (len(np.unique(points, axis=0)) if names else 1):
        raise RocregError(
            "The table has several thresholds for the same covariate values, as when it was made "
            "for several rates or risks. Keep the rows of one."
        )
    axes = [np.unique(column) for column in points.T]
    if len(values) != np.prod([len(axis) for axis in axes]):
        raise RocregError(
            f"The table of thresholds lacks some combinations of {listed(names)}. Make it with "
            "grid(...), or drop a column on which the thresholds do not depend."
        )
    order = np.lexsort(points.T[::-1]) if names else [0]
    return axes, values[order].reshape([len(axis) for axis in axes])


def _read_off(axes: list[Array], grid: Array, points: Array, steps: bool) -> Array:
    """At (people, covariates) points. With `steps`, the last row holds from its value on."""
    if not axes:
        return np.full(len(points), grid.item())
    if steps:
        places = [
            axis.searchsorted(own, "right") - 1 for axis, own in zip(axes, points.T, strict=True)
        ]
        return np.where(np.min(places, axis=0) >= 0, grid[tuple(places)], np.nan)

    def linear(values: Array) -> Array:
        return RegularGridInterpolator(axes, values, bounds_error=False)(points)

    # A missing threshold leaves out the people on either side of it, but not those at the next row.
    return np.where(linear(1.0 * np.isnan(grid)) > 0, np.nan, linear(np.nan_to_num(grid)))
