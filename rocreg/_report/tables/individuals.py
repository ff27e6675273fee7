"""These tables say what one person's value means: centiles, scores and the prior risk."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import InOwnUnit, aligned, bounds_of, frame, repeated
from rocreg._analysis.grid import as_rows, combinations, read_at
from rocreg._analysis.new_rows import NewRows, read_new_rows, read_real, warn_of_new_levels
from rocreg._analysis.other_unit import refuse_other_unit
from rocreg._analysis.people import read_people
from rocreg._analysis.percentiles import percentile_columns
from rocreg._analysis.row_statistic import RowStatistic
from rocreg._analysis.scores import (
    Scored,
    for_each_person,
    warn_if_extrapolated,
    warn_if_impossible,
)
from rocreg._analysis.table_notes import with_notes
from rocreg._data.columns import Use, read_covariate
from rocreg._data.table import Table
from rocreg._diagnostics.one_prevalence import warn_if_risk_differs
from rocreg._distributions.basic_errors import PROBABILITY_SLACK
from rocreg._distributions.conditional import Conditional
from rocreg._errors import RocregError, listed, quietly, warn
from rocreg._models.fitted import marker_at
from rocreg._regression.estimator import Points
from rocreg._report.tables.threshold_labels import with_grades
from rocreg._resampling.intervals import Quantile
from rocreg._resampling.resamples import Batch
from rocreg._support.arguments import numbers, proportions
from rocreg._support.types import Array, At, Quantities

# The default centiles are the median, and the ends of the central 80% and 95% reference ranges.
PERCENTILES = (2.5, 10, 50, 90, 97.5)


def read_percentiles(percentiles: object) -> Array:
    """Return the user's percentiles, between 0 and 100, as a checked array, or the default ones."""
    values = numbers("percentiles", PERCENTILES if percentiles is None else percentiles)
    if ((values <= 0) | (values >= 100)).any():
        raise RocregError(f"percentiles must lie above 0 and below 100, not {listed(values)}.")
    if (values < 1).all():
        warn(f"The percentiles {listed(values)} are all below 1%. For the median, write 50.")
    return values


def centiles(model: FittedModel, at: At, percentiles: object, name: str) -> pd.DataFrame:
    """Return the marker's centiles in the group `name`, for each row of covariates and percentile.

    The centile p at the covariates x is the value that p% of that group's people with x lie below,
    whichever direction means disease.
    """
    place = model.place_of(name)
    group = model.groups[place]
    percents = read_percentiles(percentiles)
    if at is not None:
        rows = read_at(model.cohort, [group], at)
    elif group.covariates:
        rows = model.rows(None)[group.covariates].drop_duplicates()
    else:
        rows = combinations({})

    def quantiles(distribution: Conditional) -> Array:
        return model.sign * distribution.quantile(percents[None, None] / 100)

    statistic = _centile_statistic(model, place, rows, quantiles, len(percents))
    estimates = model.estimate(statistic)
    bounds = bounds_of(model, statistic, estimates, {"value": model.quantile_kind})
    InOwnUnit(model.axis).convert(model, "value", estimates, bounds)
    columns = {"percentile": np.tile(percents, len(rows))} | estimates
    return frame(repeated(rows, len(percents)), columns, bounds)


def centiles_within_levels(
    model: FittedModel, rows: pd.DataFrame, percentiles: object, name: str
) -> pd.DataFrame:
    """Return a rating's centiles, with each level's people spread evenly over its cell.

    Each lies in the cell of the centile itself. But unlike those, they are smooth in the covariates
    and never coincide, so a chart can show them. With F the distribution function, the centile p is

        the lowest edge + Σₖ widthₖ × clip{(p − F(below level k)) / P(level k), 0, 1}.
    """
    place, cells = model.place_of(name), model.axis.range.rounding
    assert cells is not None
    percents = read_percentiles(percentiles)
    levels = model.axis.transform(cells.values)[None, None]

    def spread_centiles(distribution: Conditional) -> Array:
        below, through = distribution.around(levels)
        masses = np.maximum(through - below, PROBABILITY_SLACK)
        passed = (percents[:, None] / 100 - below[:, :, None]) / masses[:, :, None]
        return cells.lower[0] + passed.clip(0, 1) @ (cells.upper - cells.lower)

    statistic = _centile_statistic(model, place, rows, spread_centiles, len(percents))
    estimates = model.estimate(statistic)
    bounds = bounds_of(model, statistic, estimates, {"value": Quantile()})
    columns = {"percentile": np.tile(percents, len(rows))} | estimates
    return frame(repeated(rows, len(percents)), columns, bounds)


def _centile_statistic(
    model: FittedModel,
    place: int,
    rows: pd.DataFrame,
    centiles_of: Callable[[Conditional], Array],
    n_centiles: int,
) -> RowStatistic:
    """Return the statistic "value": the (batch, rows, centiles) centiles of the group at `place`.

    `centiles_of` finds them in the group's distribution of the transformed marker.
    """

    def measure(batch: Batch, points: Sequence[Points]) -> Quantities:
        return {"value": centiles_of(marker_at(batch.fits[place], points[0]))}

    return RowStatistic.of(measure, rows, lambda at: [model.groups[place].points(at)], n_centiles)


def shown_centiles(model: FittedModel, at: At, percentiles: object, name: str) -> pd.DataFrame:
    """Return the table of `centiles` as the user is to see it, with a rating's own words."""
    table = centiles(model, at, percentiles, name)
    return with_notes(model, with_grades(model, table, "value", as_given=True))


def score(model: FittedModel, data: Any, prevalence: object, real: object) -> pd.DataFrame:
    """Return each person's percentile among the nondiseased, z-score and likelihood ratio.

    `data` has the marker and the covariates. A row gets NaN for each result whose model cannot take
    it, and the column "not_scored" says why. A `prevalence` adds the probability of disease, by
    Bayes' rule. The columns that end in "_held" mark a result that was not followed further into a
    tail than the study's rows can show. `real` names the columns whose odd values are real.
    """
    table = Table(as_rows(data, "data"))
    prevalences = None if prevalence is None else _read_prevalence(table, prevalence)
    real_columns = read_real(model, real)
    people = read_new_rows(model, table, real_columns)
    refuse_other_unit(model, table, people, real_columns)
    obstacles = people.for_both
    warn_of_new_levels(table, obstacles, ~obstacles.is_clear, "The column not_scored marks them.")

    marker, scores = np.full(len(table.frame), np.nan), np.full((3, len(table.frame)), np.nan)
    marker[people.positions] = people.marker
    if len(people.positions):
        labels = table.frame.index[people.positions]
        warn_if_extrapolated(model, people.covariates, people.suits_both, labels)
        warn_if_impossible(model, people.marker)
        if prevalences is not None:
            warn_if_risk_differs(model, prevalences, _covariates_of_risk(model, table, people))
        scores[:, people.positions] = for_each_person(
            model, people.covariates, people.marker, people.suits_both, _scores
        )
    shares_below, ratios, is_ratio_held = scores
    percentiles = percentile_columns(shares_below, model.percentile_reach)
    columns = {model.cohort.marker.text: marker} if model.cohort.combination else {}
    columns |= {"percentile": percentiles["percentile"], "likelihood_ratio": ratios}
    reasons = obstacles.in_words()
    if prevalences is not None:
        columns["probability"] = measures.posterior(ratios, prevalences)
        reasons[np.isnan(prevalences) & obstacles.is_clear] = "prevalence is missing"
    # The flag is a number, so that an incomplete row can have NaN.
    columns["ratio_held"] = is_ratio_held
    if model.is_reference:  # which has no diseased, and so no ratio
        columns = {}
    return pd.DataFrame(columns | percentiles | {"not_scored": reasons}, index=table.frame.index)


def _scores(people: Scored) -> list[Array]:
    """Return three arrays with a value for each person.

    They are the share of the nondiseased below the person's marker, its likelihood ratio, and
    whether that ratio is held constant because the value lies far in a tail.
    """
    ratios, is_ratio_held = people.ratios()
    return [people.shares_below(), ratios, is_ratio_held]


def _covariates_of_risk(model: FittedModel, table: Table, people: NewRows) -> pd.DataFrame:
    """Return all of the study's covariates that a table of new people has, to judge their risk.

    `people` has only those of the selected models. But a covariate that the selection has dropped
    may still tell the risk of disease.
    """
    covariates = people.covariates[people.suits_both]  # the others get no probability
    names = [name for name in model.cohort.covariates if name in table]
    if len(names) == covariates.shape[1]:
        return covariates
    try:
        with quietly():
            return read_people(model.cohort, model.groups, table, names).covariates
    except RocregError:  # the scores do not need the covariate that cannot be read
        return covariates


def _read_prevalence(table: Table, prevalence: Any) -> Array:
    """Return one prevalence, or one for each row of the table with NaN where a row has none.

    The user gives a number, a number for each row, or the name of a column.
    """
    if isinstance(prevalence, str):
        prevalence = table[table.require(prevalence, "prevalence")]
    if not pd.api.types.is_list_like(prevalence):
        return proportions("prevalence", prevalence)
    column = pd.Series(aligned(prevalence, table.frame.index))
    values = read_covariate(column, "prevalence", [Use.NUMBER])
    if len(values) not in (1, len(table.frame)):
        raise RocregError(
            f"prevalence has {len(values)} values and data has {len(table.frame)} rows. "
            "Give one, one a row, or the name of a column."
        )
    known_values = values[~np.isnan(values)]
    if len(known_values):
        proportions("prevalence", known_values)  # it refuses any that is not between 0 and 1
    return values


def prevalence(model: FittedModel, at: At) -> pd.DataFrame:
    """Return the study's fitted risk of disease at each row of covariates, before any test."""
    rows = model.rows(at)
    return frame(rows, {"prevalence": model.risk.at(rows)})
