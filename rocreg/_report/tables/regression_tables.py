"""These tables describe the fitted regressions: means, coefficients, outliers and selection."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import InOwnUnit, bounds_from_resamples, frame, tabulate
from rocreg._analysis.row_statistic import RowStatistic
from rocreg._analysis.table_notes import COEFFICIENT_SCALE
from rocreg._diagnostics.covariates import differing_references
from rocreg._errors import DataWarning, warn
from rocreg._formula.candidates import SELECTION_COLUMNS
from rocreg._regression.estimator import Points
from rocreg._regression.working import SCALE_PREFIX
from rocreg._report.tables.threshold_labels import with_decimals
from rocreg._resampling.resamples import Batch
from rocreg._support.types import GROUPS, At, Quantities
from rocreg._support.weighted import row_chunks


def coefficients(analysis: Analysis) -> pd.DataFrame:
    """Return a row for each coefficient of each group, with its interval if there is a bootstrap.

    Those of a scale formula follow those of the mean. A kernel's "coefficients" are its bandwidths.
    """
    for message in differing_references(analysis):
        warn(message, DataWarning)
    tables = []
    for place, group in enumerate(analysis.groups):
        # A state is a row of a model's parameters. The fit's comes first, then the resamples'.
        states = group.estimate.state
        if analysis.bootstrap:
            states = np.concatenate([states, analysis.bootstrap.resamples.states(place)])
        mean_terms, scale_terms = group.description.coefficients(states)
        terms = mean_terms | {SCALE_PREFIX + name: values for name, values in scale_terms.items()}
        values = np.column_stack(list(terms.values()))  # (1 + resamples, terms)
        estimates, resamples = values[0], values[1:]
        bounds = {}
        if analysis.bootstrap and analysis.traits.is_smoother:
            bounds["coefficient"] = estimates, estimates  # resamples keep the bandwidths fixed
        elif analysis.bootstrap:
            bounds["coefficient"] = analysis.bootstrap.rule.bounds(estimates, resamples)
        rows = pd.DataFrame({"group": group.sample.name, "term": list(terms)})
        tables.append(frame(rows, {"coefficient": estimates}, bounds))
    table = pd.concat(tables, ignore_index=True)
    designs = [design for group in analysis.groups for design in group.designs]
    if not analysis.traits.is_smoother and all(design.has_fixed_columns for design in designs):
        transform = analysis.axis.transform
        bend = "" if transform.linear_beyond is None else f" up to {transform.linear_beyond:g}"
        table.attrs[COEFFICIENT_SCALE] = transform.describe(analysis.cohort.marker.text) + bend
    return table


def outliers(analysis: Analysis) -> pd.DataFrame:
    """Return the rows of the user's table that the robust fit gave a weight below 1, in its order.

    Three columns are added: the group, the residual in the marker's unit, and that weight.
    """
    groups = analysis.groups
    residuals = []
    for group in groups:
        locations, _ = group.prediction
        residuals.append(group.sample.marker - group.axis.transform.inverse(locations))
    group_sizes = [len(group.sample) for group in groups]
    columns = {
        "group": np.repeat([group.sample.name for group in groups], group_sizes),
        "residual": np.concatenate(residuals),
        "weight": np.concatenate([group.weights for group in groups]),
    }
    table_positions = np.concatenate([group.sample.positions for group in groups])
    outlier_places = np.flatnonzero(columns["weight"] < 1)
    outlier_places = outlier_places[np.argsort(table_positions[outlier_places])]
    rows = analysis.cohort.table.frame.iloc[table_positions[outlier_places]]
    return frame(rows, {name: values[outlier_places] for name, values in columns.items()})


def selection(analysis: Analysis) -> pd.DataFrame:
    """Return a row for each candidate model of each group, with its criterion.

    Each name in the user's `select`, such as the k of bs(age, df=k), has a column too.
    """
    table = pd.DataFrame(analysis.selection)
    setting_names = [name for name in table if name not in SELECTION_COLUMNS]
    for name in setting_names:
        if table[name].isna().any():  # the gaps have made floats of whole numbers
            table[name] = table[name].convert_dtypes()
    return table[[*SELECTION_COLUMNS[:2], *setting_names, *SELECTION_COLUMNS[2:]]]


def mean(model: FittedModel, at: At) -> pd.DataFrame:
    """Return each group's fitted mean at each row of covariates, in the marker's unit.

    If the marker was transformed, it is the mean on that scale, transformed back.
    """

    def means(batch: Batch, points: Sequence[Points]) -> Quantities:
        groups = zip(GROUPS, batch.fits, points, strict=True)
        return {name: fit.location(group_points) for name, fit, group_points in groups}

    statistic = RowStatistic.of(means, model.rows(at), model.points, len(GROUPS))
    kinds = dict.fromkeys(GROUPS, InOwnUnit(model.axis.for_means))
    return with_decimals(model, tabulate(model, statistic, kinds))


def group_mean(analysis: Analysis, place: int, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the fitted mean of the group at `place` in `analysis.groups`, in the marker's unit.

    `rows` are covariate values that are already checked, and that no other group need support.
    A mean depends on the coefficients alone, so no resample's residuals are drawn again.
    """
    group = analysis.groups[place]
    points = group.points(rows)

    def statistic(batch: Batch) -> Quantities:
        return {"mean": batch.fits[place].location(points)}

    estimates = analysis.estimate(statistic)
    bounds = {}
    if analysis.bootstrap:
        states = analysis.bootstrap.resamples.states(place)  # a row of parameters a resample
        means = [group.estimate.location(points, states[part]) for part in row_chunks(len(states))]
        resamples = {"mean": np.concatenate(means)}
        bounds = bounds_from_resamples(analysis, {"mean": None}, statistic, estimates, resamples)
    InOwnUnit(analysis.axis.for_means).convert(analysis, "mean", estimates, bounds)
    return with_decimals(analysis, frame(rows, estimates, bounds))
