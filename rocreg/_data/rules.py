"""A *rule* is a table of thresholds by covariate values, which gives each person a threshold.

A rule has a column "threshold". Its covariates are of two kinds: factors, whose levels must match
a person's, and numbers, between whose values the threshold is interpolated or held in steps.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from rocreg._data.columns import Use, cell, distinct, is_factor, matching_level, read_covariate
from rocreg._data.grades import Grades
from rocreg._data.meaning import (
    LIMITS,
    MEASUREMENTS,
    ON_SCALE,
    POSITIVE_IF,
    RATING_ORDER,
    measurements_column,
    measurements_in,
)
from rocreg._data.table import Table, as_frame
from rocreg._errors import RocregError, listed
from rocreg._support.arguments import as_number
from rocreg._support.types import Array

MISSING_INFORMATION = "missing_information"  # the last column of a table from `pool`
# These columns of the package's tables are no covariates, nor is the index that `to_csv` writes.
RESULT_COLUMNS = re.compile(
    r"(threshold|sensitivity|specificity|youden|auc|ppv|npv|lr_positive|lr_negative|net_benefit)"
    rf"(_lower|_upper|_all)?|(rule_out|rule_in|between(_diseased|_nondiseased)?)(_lower|_upper)?"
    rf"|{POSITIVE_IF}|{RATING_ORDER}|{LIMITS}|{MEASUREMENTS}|{MISSING_INFORMATION}"
    rf"|{ON_SCALE}.*|Unnamed: \d+"
)
# A spreadsheet takes a cell that starts like this for a formula. `format_table` writes such a cell
# to a CSV file after an apostrophe.
FORMULA_START = r"\s*[=+\-@]|[\t\r]"
# Numbers may be codes, such as sites 1 to 8, between which nothing is interpolated. Codes have at
# most this many values, and span less than this. Ages in steps of 5 span more.
_MOST_CODES = 10
# A code has at least this many rows on average. In a small table, any column has few values.
_ROWS_PER_CODE = 5


def read_thresholds(threshold: Any, people: Table) -> Table:
    """Read the argument `threshold`, which is one value or a table, as a rule.

    Levels of its index that name a column of `people` become covariates of the rule.
    """
    if isinstance(threshold, pd.Series) and any(threshold.index.names):
        threshold = threshold.to_frame("threshold")
    if isinstance(threshold, pd.Series | list | tuple | np.ndarray) and np.size(threshold) == 1:
        threshold = np.ravel(threshold)[0]
    if np.isscalar(threshold) or as_number(threshold) is not None:
        threshold = {"threshold": [threshold]}
    frame = as_frame(threshold, "threshold, unless it is one value,")
    rule = Table(frame.replace(rf"^'(?={FORMULA_START})", "", regex=True))
    index_names = _covariates_in_index(rule, people)
    return Table(rule.frame.reset_index(index_names)) if index_names else rule


def _covariates_in_index(rule: Table, people: Table) -> list[str]:
    """Return the names of the levels of a rule's index on which its thresholds depend."""
    names = [
        name
        for name in rule.frame.index.names
        if name is not None and name in people and name not in rule
    ]
    columns = [rule[name] for name in covariate_names(rule, people)]
    if columns and not pd.concat(columns, axis=1).duplicated().any():
        # The columns alone tell the rows apart, so an index of many values only names patients.
        return [name for name in names if _holds_codes(people, None, name, steps=False)]
    return names


def zone_ends(rule: Table) -> list[Table]:
    """Split a table from `grey_zone` into the rule that rules out and the one that rules in.

    Any other table is returned alone in the list.
    """
    if "threshold" in rule or not ("rule_out" in rule and "rule_in" in rule):
        return [rule]
    return [
        Table(rule.frame.drop(columns=other_rate, errors="ignore").assign(threshold=rule[end]))
        for end, other_rate in (("rule_out", "specificity"), ("rule_in", "sensitivity"))
    ]


def thresholds_for(
    rule: Table, people: Table, grades: Grades | None, steps: bool, sign: int
) -> Array:
    """Return each person's threshold under a rule, or NaN for those whom it does not cover.

    Between the values of a numeric covariate the threshold is linear or, with `steps`, constant.
    A marker with `grades` has ranks for thresholds. `sign` is 1 if high values of the marker are
    positive, and else −1.
    """
    rule_thresholds = _read_threshold_column(rule, grades, sign)
    people = with_names_of(rule, people)
    steps = steps or grades is not None  # nothing lies between two grades
    numeric, factors = _numbers_and_factors(rule, people, steps)
    rule_cells, people_cells = _cell_codes(rule, people, factors)
    rule_points = _numeric_matrix(rule, numeric)
    people_points = _numeric_matrix(people, numeric)
    if np.isnan(rule_points).any():
        raise RocregError(f"The table of thresholds has gaps in {listed(numeric)}. Fill them in.")

    thresholds = np.full(len(people.frame), np.nan)
    is_complete = np.isfinite(people_points).all(axis=1)
    for code in np.unique(rule_cells):
        is_in_cell = rule_cells == code
        axes, grid = _as_grid(rule_points[is_in_cell], rule_thresholds[is_in_cell], numeric)
        is_member = (people_cells == code) & is_complete
        thresholds[is_member] = _interpolate(axes, grid, people_points[is_member], steps)
    return thresholds


def with_names_of(rule: Table, people: Table) -> Table:
    """Return the people with a copy of each covariate that the rule has under another name.

    In the package's tables, a covariate that has a result's name gets the suffix _data.
    """
    copies = {
        name: people[stem]
        for name in rule.names
        if name not in people and (stem := name.removesuffix("_data")) in people
    }
    return Table(people.frame.assign(**copies))


def _read_threshold_column(rule: Table, grades: Grades | None, sign: int) -> Array:
    """Return a rule's thresholds as numbers, or as ranks if the marker has `grades`."""
    if "threshold" not in rule or not len(rule.frame):
        raise RocregError(
            "The table of thresholds needs some rows and a column 'threshold', as threshold() "
            f"gives. It has {listed(rule.names) or 'no columns'}."
        )
    if grades is not None:
        ranks = grades.ranks(rule["threshold"], "threshold")
        # The package's tables have no grade where nobody is positive.
        ranks[np.isnan(ranks)] = sign * np.inf
        return ranks
    if rule["threshold"].astype(str).str.contains(" to ").any():
        raise RocregError(
            "The thresholds are text, with their intervals. Pass the table as it was before "
            "format_table."
        )
    return read_covariate(rule["threshold"], "threshold", [Use.NUMBER])


def _numbers_and_factors(rule: Table, people: Table, steps: bool) -> tuple[list[str], list[str]]:
    """Return the names of a rule's numeric covariates, and those of its factors."""
    names = covariate_names(rule, people)
    if absent := [name for name in names if name not in people]:
        raise RocregError(
            f"The table of thresholds has the column {absent[0]!r}, which data lacks. Rename it, "
            f"or drop it if the thresholds do not depend on it. {people.hint(absent[0])}"
        )
    numeric = [name for name in names if _is_numeric(rule[name], name)]
    if (stated := measurements_in(rule)) is None:
        numeric = [name for name in numeric if not _holds_codes(people, rule, name, steps)]
    else:
        numeric = [name for name in numeric if name in stated and not is_factor(people[name])]
    return numeric, [name for name in names if name not in numeric]


def covariate_names(rule: Table, people: Table) -> list[str]:
    """Return the names of a rule's columns, less those that hold results or settings."""
    return [
        name
        for name in rule.names
        if not RESULT_COLUMNS.fullmatch(name) and not _is_setting(rule, people, name)
    ]


def _is_setting(rule: Table, people: Table, name: str) -> bool:
    """Say whether a rule's column is a risk or a prevalence for which the thresholds were chosen.

    Of the package's tables, only that of `net_benefit` has one. In the user's own table, it is a
    column of shares that the people lack.
    """
    if name == "risk" and "net_benefit" in rule:
        return True
    if name not in ("risk", "prevalence") or name in people or POSITIVE_IF in rule:
        return False
    return rule[name].dtype.kind == "f" and rule[name].between(0, 1, inclusive="neither").all()


def stated_measurements(table: pd.DataFrame, is_code: Mapping[str, bool]) -> dict[str, str]:
    """Return the column that says which of a table's covariates are measurements, if it needs one.

    It does if `_holds_codes` might guess wrongly: for a measurement with a narrow range, and for
    codes that are numbers. `is_code` says of each covariate whether the model took it for a code.
    """
    suffixed = {name: f"{name}_data" for name in is_code if f"{name}_data" in table}
    is_code = {suffixed.get(name, name): is_code[name] for name in is_code}
    numeric = [name for name in is_code if name in table and _is_numeric(table[name], name)]
    measurements = [name for name in numeric if not is_code[name]]
    is_narrow = any(
        0 < table[name].max() - table[name].min() < _MOST_CODES for name in measurements
    )
    has_numbered_codes = any(is_code[name] and table[name].nunique() > 2 for name in numeric)
    return measurements_column(measurements) if is_narrow or has_numbered_codes else {}


def _holds_codes(people: Table, rule: Table | None, name: str, steps: bool) -> bool:
    """Say whether a column of the people's table holds codes, which must be matched exactly.

    A step may span several codes, so with `steps` only a categorical or two values count. A
    measurement spans more than codes do. A `rule` for codes would name most of the people's, so if
    it does not, its own values count towards that span.
    """
    column = people[name]
    cells = [content for content in map(cell, distinct(column, name)[1]) if content is not None]
    has_few_values = len(cells) <= min(2 if steps else _MOST_CODES, len(column) / _ROWS_PER_CODE)
    numbers = [content for content in cells if isinstance(content, float)]
    of_rule = [] if rule is None else list(map(cell, distinct(rule[name], name)[1]))
    if len(set(numbers) - set(of_rule)) <= len(numbers) / 2:
        of_rule = []
    is_measurement = len(numbers) > 2 and np.ptp([*numbers, *of_rule]) >= _MOST_CODES
    return is_factor(column) or (has_few_values and not is_measurement)


def _is_numeric(column: pd.Series, name: str) -> bool:
    """Say whether all of a column's values are numbers, or text that spells one."""
    return all(isinstance(cell(value), float) for value in distinct(column, name)[1])


def _numeric_matrix(table: Table, names: list[str]) -> Array:
    """Return the named columns as a (rows, names) matrix, which has no columns if none is named."""
    columns = [read_covariate(table[name], name, [Use.NUMBER]) for name in names]
    return np.reshape(columns, (len(names), len(table.frame))).T


def _cell_codes(rule: Table, people: Table, factors: list[str]) -> tuple[Array, Array]:
    """Number the combinations of the factors' levels, for the rule's rows and for the people.

    Equal combinations get equal codes. A person with a level that the rule lacks gets -1.
    """
    rule_cells = np.zeros(len(rule.frame), int)
    people_cells = np.zeros(len(people.frame), int)
    for name in factors:
        levels = [level for level in distinct(rule[name], name)[1] if cell(level) is not None]
        people_positions = _level_positions(people[name], name, levels)
        if (people_positions < 0).all():
            raise RocregError(
                f"No row of data has any of the thresholds' levels of {name!r}, {listed(levels)}. "
                "Spell them alike. For bands of a number, give their lower ends and steps=True."
            )
        rule_positions = _level_positions(rule[name], name, levels)
        rule_cells = _split_cells(rule_cells, rule_positions, len(levels))
        people_cells = _split_cells(people_cells, people_positions, len(levels))
    if (rule_cells < 0).any():
        raise RocregError(f"The table of thresholds has gaps in {listed(factors)}. Fill them in.")
    return rule_cells, people_cells


def _level_positions(column: pd.Series, name: str, levels: list[Any]) -> Array:
    """Return the position of each row's value among the `levels`, or -1 if it is none of them."""
    codes, values = distinct(column, name)
    matches = [matching_level(value, levels) for value in values]
    positions = [-1 if level is None else levels.index(level) for level in matches]
    return np.array([*positions, -1])[codes]  # a missing value has the code -1


def _split_cells(cells: Array, positions: Array, n_levels: int) -> Array:
    """Refine the rows' cells by one more factor, given the position of each row's level.

    The new cell is cell × n_levels + position, or -1 if either of those is -1.
    """
    return np.where((cells < 0) | (positions < 0), -1, cells * n_levels + positions)


def _as_grid(points: Array, thresholds: Array, names: list[str]) -> tuple[list[Array], Array]:
    """Arrange the thresholds at (rows, covariates) points on a full grid, or refuse them.

    The result is each covariate's ascending values, and an array of thresholds with one axis for
    each covariate.
    """
    rows = pd.DataFrame(np.column_stack([points, thresholds])).drop_duplicates().to_numpy()
    points, thresholds = rows[:, :-1], rows[:, -1]
    n_distinct_points = len(np.unique(points, axis=0)) if names else 1
    if len(thresholds) > n_distinct_points:
        raise RocregError(
            "The table has several thresholds for the same covariate values, as when it was made "
            "for several rates or risks. Keep the rows of one."
        )
    axes = [np.unique(column) for column in points.T]
    shape = [len(axis) for axis in axes]
    if len(thresholds) != np.prod(shape):
        raise RocregError(
            f"The table of thresholds lacks some combinations of {listed(names)}. Make it with "
            "grid(...), or drop a column on which the thresholds do not depend."
        )
    order = np.lexsort(points.T[::-1]) if names else [0]
    return axes, thresholds[order].reshape(shape)


def _interpolate(axes: list[Array], grid: Array, points: Array, steps: bool) -> Array:
    """Return the thresholds at (people, covariates) points, from those on a grid with `axes`.

    They are linear between the grid's values, and NaN outside them. With `steps`, a threshold
    instead holds from its value up to the next, and the last one holds from its value on.
    """
    if not axes:
        return np.full(len(points), grid.item())
    if steps:
        positions = [
            axis.searchsorted(covariate, "right") - 1
            for axis, covariate in zip(axes, points.T, strict=True)
        ]
        return np.where(np.min(positions, axis=0) >= 0, grid[tuple(positions)], np.nan)

    def linear(values: Array) -> Array:
        return RegularGridInterpolator(axes, values, bounds_error=False)(points)

    # A missing threshold leaves out the people on either side of it, but not those at the next row.
    needs_missing_threshold = linear(1.0 * np.isnan(grid)) > 0
    return np.where(needs_missing_threshold, np.nan, linear(np.nan_to_num(grid)))
