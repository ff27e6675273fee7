"""These functions translate thresholds between the model's numbers and the user's terms.

A marker of ordered words, such as "mild" < "severe", is fitted as the ranks of those words, which
are called its grades. A marker such as log(psa) has thresholds that are not in its column's unit.
"""

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import aligned
from rocreg._analysis.grid import is_discrete
from rocreg._data.meaning import ON_SCALE, Meaning
from rocreg._data.rules import RESULT_COLUMNS, stated_measurements
from rocreg._errors import RocregError, quietly
from rocreg._models.fitted import pair_at
from rocreg._report.rounded_numbers import DECIMALS, FIGURES, decimals_for_figures
from rocreg._support.types import Array

# A rounded threshold is the same test if neither rate moves by more than this, which is half of the
# last decimal that is printed of a rate.
_SAME_RATE = 0.005


def labelled(
    model: FittedModel, table: pd.DataFrame, *, as_given: bool = False, is_pooled: bool = False
) -> pd.DataFrame:
    """Return a table of thresholds as the user is to see it, with last columns for their meaning.

    A marker's grades become words. A covariate that `evaluate` would take for a result gets the
    suffix _data. `as_given` says that the user gave the thresholds, and `is_pooled` that the table
    ignores the model's covariates.
    """
    marker = model.cohort.marker
    covariates = [] if is_pooled else model.cohort.covariates
    clashing = [name for name in covariates if RESULT_COLUMNS.fullmatch(name)]
    table = table.rename(
        columns={name: f"{name}_data" for name in clashing if f"{name}_data" not in table}
    )
    ends = ["threshold"] if "threshold" in table else ["rule_out", "rule_in"]
    of_limits = marker.stated_limits(table[ends].to_numpy(float).ravel())
    table = with_grades(model, table, as_given=as_given)
    if not marker.is_a_column:
        table = table.assign(**{ON_SCALE + marker.text: 1.0})
    meaning = Meaning(
        direction="higher" if model.sign > 0 else "lower",
        scale=marker.text.strip(),
        levels=marker.grades.labels if marker.grades else None,
    )
    is_code = {name: is_discrete(model.cohort, name) for name in covariates}
    table = table.assign(
        **meaning.as_columns(ends[-1]), **of_limits, **stated_measurements(table, is_code)
    )
    if marker.grades is None and not is_pooled:
        table.attrs[DECIMALS] = _decimals_of_same_test(model, table)
    return table


def with_decimals(model: FittedModel, table: pd.DataFrame) -> pd.DataFrame:
    """Note on a table in the marker's unit, for `format_table`, the decimals that its spread needs.

    They show the width of the marker's central 95% to three figures, so that rounding moves a value
    by at most 0.5% of that width.
    """
    low, high = model.cohort.marker_values.central
    table.attrs[DECIMALS] = decimals_for_figures(high - low, FIGURES)
    return table


def _decimals_of_same_test(model: FittedModel, table: pd.DataFrame) -> int:
    """Return the fewest decimals at which each of a table's thresholds keeps both of its rates.

    The search starts from those of the marker's spread. More are needed if the spread at given
    covariates is much less, or if rounding would move a threshold onto a recorded value.
    """
    least_decimals = table.attrs[DECIMALS]
    rows = pd.DataFrame(index=table.index)
    for name in model.cohort.covariates:
        is_renamed = f"{name}_data" in table and f"{name}_data" not in model.cohort.covariates
        if (column := f"{name}_data" if is_renamed else name) in table:
            rows[name] = table[column]
    thresholds = table.filter(regex="^(threshold|rule_out|rule_in)$").to_numpy().T
    with quietly():  # the table has given any warning of extrapolation
        pair = pair_at(model.batch().fits, model.points(rows))

    def rates(columns: Array) -> Array:
        by_column = [measures.rates(pair, model.axis.cut_of(column)) for column in columns]
        return np.array([list(both_rates.values()) for both_rates in by_column])

    exact_rates = rates(thresholds)
    most_decimals = least_decimals + 2 * FIGURES
    for decimals in range(least_decimals, most_decimals):
        if not (np.abs(rates(thresholds.round(decimals)) - exact_rates) > _SAME_RATE).any():
            return decimals
    return most_decimals


def with_grades(
    model: FittedModel,
    table: pd.DataFrame,
    column: str = "threshold|rule_out|rule_in",
    *,
    as_given: bool = False,
) -> pd.DataFrame:
    """Return the table with words in place of numbers, if the marker is one of ordered words.

    The columns that match the pattern `column`, and their intervals, hold thresholds that a model
    found. Each becomes the first grade that it calls positive. With `as_given`, they hold ranks
    already, and each becomes its word. A table of numbers gets a note of their decimals instead.
    """
    if (grades := model.cohort.marker.grades) is None:
        return with_decimals(model, table)
    ranks = table.filter(regex=f"^({column})(_lower|_upper)?$")
    if not as_given:
        ranks = ranks.apply(lambda thresholds: _first_positive(model, thresholds.to_numpy()))
    return table.assign(**{name: grades.named(ranks[name].round()) for name in ranks})


def _first_positive(model: FittedModel, thresholds: Array) -> Array:
    """Return the first rank that each threshold calls positive, among the ranks that rows have.

    It is NaN if nobody is positive.
    """
    sign = model.sign  # times this, higher values mean disease
    signed_ranks = np.sort(sign * np.array(model.cohort.marker_values.ranks))
    places = signed_ranks.searchsorted(sign * thresholds)
    return sign * np.append(signed_ranks, np.nan)[places]


def as_ranks(model: FittedModel, thresholds: object, index: pd.Index) -> object:
    """Return a user's thresholds in the order of the rows' `index`, with ranks for any words."""
    thresholds = aligned(thresholds, index)
    if (grades := model.cohort.marker.grades) is None:
        return thresholds
    ranks = grades.ranks(thresholds, "threshold")
    if pd.isna(ranks).any():
        raise RocregError(
            "threshold has a missing value, which stands for calling nobody positive. "
            f"Give a level of {grades.column!r} in each row."
        )
    return ranks
