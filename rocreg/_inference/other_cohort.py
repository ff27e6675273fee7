"""Another study's table, read as the model's own was."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.grid import covariates_of, level_like
from rocreg._analysis.people import read_people
from rocreg._cohort.cohort import Cohort, Reading
from rocreg._cohort.outline import Coding
from rocreg._cohort.prognosis import Prognosis, read_study
from rocreg._data.columns import cell, distinct
from rocreg._data.table import Table, spelt
from rocreg._diagnostics.thin_follow_up import thin_follow_up
from rocreg._errors import DataWarning, RocregError, listed, warn
from rocreg._formula.candidates import read_models
from rocreg._support.types import Array


class Overrides(NamedTuple):
    """The arguments of `validate` that say how to read the table.

    None means as the model's own study did. For `weights` and `time`, False means that it has none.
    """

    disease: Any
    case: Any
    weights: Any
    time: Any
    horizon: Any
    censored: Any
    censoring_formula: Any
    scope: Mapping[str, Any]  # the caller's variables, for that formula


def read_other_cohort(model: FittedModel, table: Table, given: Overrides) -> Cohort:
    """Its marker is the model's left side, and its factors have the model's labels."""
    names, coding = covariates_of(model.groups), _coding(model.cohort.coding, table, given)
    if coding.disease not in table and given.disease is None:
        raise RocregError(
            f"data lacks {coding.disease!r}, the model's status column. Name yours with disease=. "
            "If it is of controls only, and none had a competing event, name a column of zeros."
        )
    cleaned, marker = _cleaned(model, table, names)

    def right_side(columns: list[str]) -> str:
        factors = {name for name in names if model.cohort.described[name].labels is not None}
        terms = (f"C({spelt(name)})" if name in factors else spelt(name) for name in columns)
        return "~ " + (" + ".join(terms) or "1")

    censoring = given.censoring_formula
    if censoring is None and coding.time is not None:
        censoring = right_side([name for name in coding.of_censoring if name in table])
    models = read_models(cleaned, {}, f"{spelt(marker)} {right_side(names)}", None, None, None)
    weights = None if coding.weights is None else table.require(coding.weights, "weights")
    cohort = read_study(
        cleaned,
        models,
        table.require(coding.disease, "disease"),
        coding.case,
        Reading("drop", weights=weights, needs_both=False),
        Prognosis(coding.time, coding.horizon, coding.censored, censoring, given.scope),
    )
    _check_nothing_is_lost(model.cohort.coding, coding, given, cohort)
    for message in thin_follow_up(cohort):
        warn(message, DataWarning)
    return cohort


def _coding(own: Coding, table: Table, given: Overrides) -> Coding:
    """The first study's, less what does not apply to this table, and with what is `given`."""
    if given.disease not in (None, own.disease):  # another column has its own codes
        own = own._replace(case=None, censored=None)
    if _has_none(given.weights, own.weights, table):
        own = own._replace(weights=None)
    if _has_none(given.time, own.time, table):
        own = own._replace(time=None, horizon=None, censored=None)
    changes = {name: getattr(given, name, None) for name in own._fields}
    changes |= {name: None for name in ("weights", "time") if changes[name] is False}
    return own._replace(**{name: value for name, value in changes.items() if value is not None})


def _has_none(given: Any, first_column: str | None, table: Table) -> bool:
    return given is False or (given is None and first_column not in table.names)


def _check_nothing_is_lost(first: Coding, used: Coding, given: Overrides, cohort: Cohort) -> None:
    """The first study's times or weights may be in the table under another name."""
    if first.time and not used.time and given.time is None:
        message = (
            f"The model is of the event by {first.time} = {first.horizon:g}, and data lacks that "
            "column. Name your follow-up times with time=, and give horizon= if their unit "
            f"differs. If {used.disease!r} is already the status at that horizon, give time=False."
        )
        if len(cohort.samples[1]):
            raise RocregError(message)
        if used.disease == first.disease:  # its zeros may include people who were censored early
            warn(f"All are taken to be free of the event at the horizon. {message}", DataWarning)
    if first.weights and not used.weights and given.weights is None:
        warn(
            f"The model's study had the weights {first.weights!r}, and data lacks that column, so "
            "all rows count alike. Name your weights with weights=, or give weights=False.",
            DataWarning,
        )


def _cleaned(model: FittedModel, table: Table, names: list[str]) -> tuple[Table, str]:
    """The table with the marker and the covariates as the model reads them, and the marker's name.

    They are missing in a row that the model cannot take.
    """
    marker = model.cohort.marker
    marker.check_row_by_row()
    known = np.flatnonzero(~_has_new_level(model, table, names))
    people = read_people(model.cohort, model.groups, Table(table.frame.iloc[known]), names)
    if not people.complete.any():
        raise RocregError(
            f"No row of data has a value of {listed([*marker.uses, *names])} that the model can "
            "take. Check those columns, and the spelling of any levels."
        )
    marker_name = next(iter(marker.uses)) if marker.is_a_column else marker.text
    columns = {marker_name: pd.Series(people.marker)} | dict(people.covariates.items())
    frame = table.frame.copy()
    for name, column in columns.items():
        is_factor = name in names and model.cohort.described[name].labels is not None
        values = column.astype(object if is_factor else float).set_axis(known[people.complete])
        values = values.reindex(range(len(frame))).to_numpy()
        if name in table:
            frame.isetitem(table.place(name), values)
        else:
            frame[name] = values
    return Table(frame), marker_name


def _has_new_level(model: FittedModel, table: Table, names: list[str]) -> Array:
    """The mask of the rows with a level for which some group has no model. It warns of them."""
    is_new = np.zeros(len(table.frame), dtype=bool)
    for name in names:
        if (labels := model.cohort.described[name].labels) is None or name not in table:
            continue
        of_groups = [g.extent.factors[name].dtype for g in model.groups if name in g.covariates]
        usable = [own for own in labels if all(own in dtype.categories for dtype in of_groups)]
        codes, values = distinct(table[name], name)
        new = [
            code
            for code, value in enumerate(values)
            if cell(value) is not None and level_like(value, labels) not in usable
        ]
        if (rows := np.isin(codes, new)).any():
            warn(
                f"{rows.sum()} people (rows {listed(table.frame.index[rows])}) have {name} = "
                f"{listed(values[code] for code in new)}, and the model knows only "
                f"{listed(usable, 20)}. They are left out, and counted in n_left_out.",
                DataWarning,
            )
        is_new |= rows
    return is_new
