"""The cohort of a study in which diseased means having had an event by a horizon."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg._cohort.binding import columns_of
from rocreg._cohort.cohort import (
    Cohort,
    Reading,
    cohort_of,
    incomplete,
    read_cohort,
    sort_key,
    uses_of,
    with_compared_labels,
)
from rocreg._cohort.left_side import Marker
from rocreg._data.columns import Use, Values, read_covariate, take_rows
from rocreg._data.outcomes import Ending, Outcomes, check_horizon, read_outcomes
from rocreg._data.status import NO_GROUP, read_weights
from rocreg._data.table import Table, spelt
from rocreg._errors import RocregError, quietly
from rocreg._formula.candidates import Models
from rocreg._formula.design import Design
from rocreg._formula.scope import Scope
from rocreg._formula.terms import Reader, Terms, split
from rocreg._regression.basis import Basis
from rocreg._support.types import Array
from rocreg._survival.follow_up import FollowUp

# The prior standard deviation of the log hazard of censoring, along the smoothest component of each
# part of an s(). It lets a hazard change severalfold, and keeps the weights steady among few.
_SMOOTH_SIZE = 0.5


class Prognosis(NamedTuple):
    """The arguments of `fit` and `evaluate` that describe follow-up, as they were given."""

    time: object
    horizon: object
    censored: Any
    censoring_formula: object
    scope: Mapping[str, Any]  # the caller's variables, for that formula


def read_study(
    table: Table, models: Models, disease: str, case: Any, reading: Reading, given: Prognosis
) -> Cohort:
    """The two groups, by their status or, with a `time`, by their status at the horizon."""
    if given.time is not None:
        cohort = _read_followed(table, models, disease, case, reading, given)
    else:
        for name in ("horizon", "censored", "censoring_formula"):
            if getattr(given, name) is not None:
                raise RocregError(f"{name} needs time=, the column of follow-up times.")
        cohort = read_cohort(table, models, disease, case, reading)
    return replace(cohort, case=_copied(case), censored=_copied(given.censored))


def _copied(values: Any) -> Any:
    return list(values) if pd.api.types.is_list_like(values) else values


class Rereading(NamedTuple):
    """All that it takes to read a cohort with follow-up again, at another horizon."""

    models: Models
    reading: Reading
    censoring_formula: object
    variables: Scope  # the caller's that this formula uses, as they were

    @classmethod
    def of(cls, table: Table, models: Models, reading: Reading, given: Prognosis) -> "Rereading":
        variables = _censoring_terms(table, models, given).variables
        return cls(models, reading, given.censoring_formula, variables)

    def at(self, cohort: Cohort, horizon: float) -> Cohort:
        own = cohort.coding
        given = Prognosis(own.time, horizon, own.censored, self.censoring_formula, self.variables)
        return read_study(cohort.table, self.models, own.disease, own.case, self.reading, given)


def _read_followed(
    table: Table, models: Models, disease: str, case: Any, reading: Reading, given: Prognosis
) -> Cohort:
    outcomes, status = read_outcomes(
        table,
        disease,
        case,
        given.time,
        given.horizon,
        given.censored,
        needs_events=reading.needs_both,
    )
    terms = _censoring_terms(table, models, given)
    _check_no_outcome_is_used(models, terms, disease, outcomes.column)
    marker, covariates = _read_columns(table, models, terms, reading)
    covariates = with_compared_labels(covariates, [terms])
    sampling = _sampling(table, reading)

    gaps = {name: pd.isna(column) for name, column in (marker | covariates).items()}
    gaps |= {outcomes.column: np.isnan(outcomes.times), disease: outcomes.endings == Ending.UNKNOWN}
    if reading.missing == "raise" and any(own.any() for own in gaps.values()):
        raise incomplete({name: int(own.sum()) for name, own in gaps.items() if own.any()})
    is_patient = ~np.any(list(gaps.values()), axis=0) & (sampling > 0)
    if not is_patient.any():
        raise RocregError(
            f"No row has all of {', '.join(map(repr, gaps))} and a positive weight. "
            "Check the table and any filter on it."
        )
    check_horizon(outcomes.only(is_patient), disease, needs_events=reading.needs_both)

    order = _order(outcomes, marker | covariates, sampling)
    patients = order[is_patient[order]]
    rows = take_rows(covariates, patients)
    design, n_smooth = _design(terms, rows)
    follow_up = FollowUp(
        patients, outcomes.only(patients), terms.text, rows, design, sampling[patients], n_smooth
    )
    lacks_covariate = np.any([gaps[name] for name in covariates], axis=0)
    usable = status._replace(codes=np.where(lacks_covariate, NO_GROUP, status.codes))
    cohort = cohort_of(table, models, usable, reading, order).with_follow_up(follow_up)
    samples = (
        replace(sample, n_dropped=int((status.codes == code).sum()) - len(sample))
        for code, sample in enumerate(cohort.samples)
    )
    return replace(cohort, samples=tuple(samples))


def _censoring_terms(table: Table, models: Models, given: Prognosis) -> Terms:
    reader = Reader(table, given.scope)
    if given.censoring_formula is not None:
        text = given.censoring_formula
        if not isinstance(text, str) or (sides := split(text, "censoring_formula")).left:
            raise RocregError(f"censoring_formula must be a right side like '~ age', not {text!r}.")
        return reader.right(sides.right)
    # Each covariate of the nondiseased group's formulas, as a line or a factor, and read as there.
    uses = uses_of(side for candidate in models.candidates[0] for side in candidate.sides)
    terms = [f"C({spelt(n)})" if own == {Use.FACTOR} else spelt(n) for n, own in uses.items()]
    return replace(reader.right(" + ".join(terms) or "1"), uses=uses)


def _check_no_outcome_is_used(models: Models, terms: Terms, disease: str, time: str) -> None:
    sides = [side for own in models.candidates for candidate in own for side in candidate.sides]
    if time in uses_of([models.marker, *sides]):
        raise RocregError(
            f"The time column {time!r} is also in the formula, but it is not known when the marker "
            "is measured. Leave it out."
        )
    for name in {disease, time} & set(terms.uses):
        raise RocregError(
            f"Column {name!r} is part of the outcome, so it cannot be a covariate of the marker or "
            "of censoring. Leave it out of the formula and of censoring_formula."
        )


def _read_columns(
    table: Table, models: Models, terms: Terms, reading: Reading
) -> tuple[Values, Values]:
    """Those of the marker, and those of the model of censoring, which may name the marker too."""
    in_formulas = uses_of(side for candidate in models.candidates[0] for side in candidate.sides)
    with quietly():  # `cohort_of` reads the formulas' columns again, and warns
        marker = Marker(models.marker, reading.limits, reading.grades).columns(table)
        shared = [name for name in terms.uses if name in in_formulas and name not in marker]
        known = marker | {n: read_covariate(table[n], n, terms.uses[n]) for n in shared}
    return marker, {
        name: known[name] if name in known else read_covariate(table[name], name, uses)
        for name, uses in terms.uses.items()
    }


def _sampling(table: Table, reading: Reading) -> Array:
    if reading.weights is None:
        return np.ones(len(table.frame))
    return read_weights(table[reading.weights], reading.weights)


def _order(outcomes: Outcomes, columns: Values, sampling: Array) -> Array:
    """The table's rows, sorted by all that is known of their follow-up."""
    return np.lexsort(
        [sampling, *map(sort_key, columns.values()), outcomes.endings, outcomes.times]
    )


def _design(terms: Terms, rows: pd.DataFrame) -> tuple[Array, int]:
    """The matrix, and how many of its last columns are penalised: those are in the prior's unit."""
    try:
        design = Design(terms, rows, intercept="+ 1")
        if not design.smooths:
            return design.matrix(), 0
        basis = Basis(design.matrix(), columns_of(design))
    except RocregError as error:
        raise RocregError(f"In the model of censoring (censoring_formula), {error}") from None
    sizes = _SMOOTH_SIZE * np.sqrt(len(rows) / np.maximum(basis.roughness, 1))
    return basis.rows.T * sizes, basis.size - basis.n_free
