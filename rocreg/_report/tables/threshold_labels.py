"""Tables that say what their thresholds are: an ordered categorical's levels, or a function's."""

import numpy as np
import pandas as pd

from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import aligned
from rocreg._data.rules import ON_SCALE
from rocreg._errors import RocregError
from rocreg._support.types import Array


def labelled(model: FittedModel, table: pd.DataFrame, *, as_given: bool = False) -> pd.DataFrame:
    """A table of thresholds. If they are for a function of a column, a last column names it.

    That column holds ones, so that the table stays numeric.
    """
    marker, table = model.cohort.marker, with_grades(model, table, as_given=as_given)
    return table if marker.is_a_column else table.assign(**{ON_SCALE + marker.text: 1.0})


def with_grades(
    model: FittedModel,
    table: pd.DataFrame,
    column: str = "threshold|rule_out|rule_in",
    *,
    as_given: bool = False,
) -> pd.DataFrame:
    """The columns that match `column`, and their intervals, hold thresholds that a model found.

    With `as_given`, they hold ranks.
    """
    if (grades := model.cohort.marker.grades) is None:
        return table
    ranks = table.filter(regex=f"^({column})(_lower|_upper)?$")
    if not as_given:
        ranks = ranks.apply(lambda thresholds: _first_positive(model, thresholds.to_numpy()))
    return table.assign(**{name: grades.named(ranks[name].round()) for name in ranks})


def _first_positive(model: FittedModel, thresholds: Array) -> Array:
    """The rank from which each threshold calls a person positive, among those that rows have.

    It is NaN if nobody is positive.
    """
    sign = model.sign
    taken = np.sort(sign * np.array(model.cohort.marker_values.ranks))
    return sign * np.r_[taken, np.nan][taken.searchsorted(sign * thresholds)]


def as_ranks(model: FittedModel, thresholds: object, index: pd.Index) -> object:
    """The thresholds that a user gives, for the rows with this index."""
    thresholds = aligned(thresholds, index)
    if (grades := model.cohort.marker.grades) is None:
        return thresholds
    if pd.isna(ranks := grades.ranks(thresholds, "threshold")).any():
        raise RocregError(
            "threshold has a missing value, which stands for calling nobody positive. "
            f"Give a level of {grades.column!r} in each row."
        )
    return ranks
