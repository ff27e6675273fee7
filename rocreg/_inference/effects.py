"""The table of `effects` says what each covariate does to the AUC and to the nondiseased's median.

For a measure m, a covariate's effect is Σ_k w_k {m(value, z_k) − m(reference, z_k)}. The z_k are
settings of the other covariates that stand for the study's rows, and the w_k are their shares.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis import grid
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.averaging import N_SETTINGS, OtherCovariates, StudyRows, at_each
from rocreg._analysis.frames import frame
from rocreg._cohort.extent import far_from_rows
from rocreg._diagnostics.covariates import rare_levels
from rocreg._errors import ExtrapolationWarning, quietly, warn
from rocreg._inference.covariate_tests import covariate_effect
from rocreg._models.fitted import marker_at, pair_at
from rocreg._resampling.intervals import Bounds, hull
from rocreg._resampling.resamples import Batch, Statistic
from rocreg._support.types import Quantities
from rocreg._support.weighted import quantile

# So much of an average may lie far from all rows, or at a detection limit, without a warning.
MOST_UNKNOWN = 0.1


class Compared(NamedTuple):
    """A covariate's effect compares these values of it. The first is the reference."""

    covariate: str
    values: list[Any]

    def rows_at(self, others: OtherCovariates) -> pd.DataFrame:
        """Return all the settings of the other covariates at the first value, then the next."""
        return at_each(others, [{self.covariate: value} for value in self.values])


def effects(analysis: Analysis) -> pd.DataFrame:
    """Return each covariate's differences, with the p-value of its effect on the AUC.

    The p-values are NaN without a bootstrap.
    """
    table = differences(analysis)
    pvalues: dict[str, float] = dict.fromkeys(table["covariate"], np.nan)
    if analysis.bootstrap is not None:
        pvalues = {name: covariate_effect(analysis, name).pvalue for name in pvalues}
    return table.assign(pvalue=table["covariate"].map(pvalues).astype(float))


def differences(analysis: Analysis) -> pd.DataFrame:
    """Return the table of `effects` without its p-values, which may take another bootstrap."""
    tables = []
    if in_model := grid.covariates_of(analysis.groups):
        study = StudyRows(analysis.cohort)
        comparisons = [
            compared(analysis, name) for name in analysis.cohort.covariates if name in in_model
        ]
        tables = [
            _table_of_covariate(analysis, study, comparison)
            for comparison in comparisons
            if len(comparison.values) > 1
        ]
    if not tables:
        columns = ["covariate", "value", "reference", "auc_difference", "median_difference"]
        return pd.DataFrame(columns=columns)
    return pd.concat(tables, ignore_index=True)


def compared(analysis: Analysis, name: str) -> Compared:
    """Choose the values of a covariate between which its effect is measured.

    For a factor they are the levels that both groups can answer for, with the formula's reference
    first. For a number they are its lower and upper quartiles. If one of those lies beyond some
    group's rows, they are the quartiles of the rows within the range that all groups share.
    """
    cohort = analysis.cohort
    if grid.is_discrete(cohort, name):
        reference = analysis.groups[0].designs[0].reference_of(name)
        levels = sorted(grid.levels(cohort, name), key=lambda level: level != reference)
        return Compared(name, levels)
    lower, _, upper = grid.quartiles(cohort, name)
    samples = [sample for sample in cohort.samples if name in sample.covariates]
    columns = [sample.covariates[name] for sample in samples]
    least, most = max(map(np.min, columns)), min(map(np.max, columns))
    if least < most and (lower < least or upper > most):
        values = np.concatenate(columns)
        is_shared = (values >= least) & (values <= most)
        weights = [sample.weights for sample in samples if sample.weights is not None]
        shared_weights = np.concatenate(weights)[is_shared] if weights else None
        lower, upper = quantile(values[is_shared], [0.25, 0.75], shared_weights)
    if lower == upper:  # most rows share one value
        lower, upper = grid.support(cohort, name)
    return Compared(name, [float(lower), float(upper)])


def averaged(analysis: Analysis, others: OtherCovariates, rows: pd.DataFrame) -> Statistic:
    """Return a statistic that averages the AUC and the nondiseased's median over other covariates.

    `rows` comes from `at_each`, so it repeats all the settings of the `others` at each of some
    cells. The statistic gives `auc`, `median` and `undetected`, each of shape (batch, cells). The
    last is the share of the averaged medians that lie at a detection limit.
    """
    analysis.check_size(len(rows))
    with quietly():  # `_warn_if_extrapolated` warns once of what matters to an average
        points = analysis.points(rows)

    def statistic(batch: Batch) -> Quantities:
        nondiseased = marker_at(batch.fits[0], points[0])
        transformed_medians = nondiseased.quantile(np.full((1, 1, 1), 0.5))[..., 0]
        medians = analysis.axis.outward(analysis.sign * transformed_medians)
        at_rows = {
            "auc": measures.auc(pair_at(batch.fits, points)),
            "median": medians,
            "undetected": analysis.axis.range.is_undetected(medians),
        }
        return {
            name: values.reshape(len(values), -1, len(others.shares)) @ others.shares
            for name, values in at_rows.items()
        }

    return statistic


def _against_reference(
    analysis: Analysis, comparison: Compared, others: OtherCovariates
) -> Statistic:
    """Return a statistic of the averaged AUC and median at each value, less those at the reference.

    Its arrays are (batch, values − 1). `undetected` is the greater of the two shares of medians
    that lie at a detection limit, since either makes their difference unknown.
    """
    averages_of = averaged(analysis, others, comparison.rows_at(others))

    def statistic(batch: Batch) -> Quantities:
        averages = averages_of(batch)
        aucs, medians, undetected = averages["auc"], averages["median"], averages["undetected"]
        return {
            "auc_difference": aucs[:, 1:] - aucs[:, :1],
            "median_difference": medians[:, 1:] - medians[:, :1],
            "undetected": np.maximum(undetected[:, 1:], undetected[:, :1]),
        }

    return statistic


def _table_of_covariate(analysis: Analysis, study: StudyRows, comparison: Compared) -> pd.DataFrame:
    """Return one covariate's rows of `effects`, one for each value other than the reference."""
    name = comparison.covariate
    reference, *values = comparison.values
    others = study.others([name], N_SETTINGS)
    _warn_if_extrapolated(analysis, comparison, others)
    statistic = _against_reference(analysis, comparison, others)
    estimates = analysis.estimate(statistic)
    is_undetected = estimates.pop("undetected") > MOST_UNKNOWN
    bounds = {}
    if analysis.bootstrap is not None:
        # A standard error needs far fewer settings than an estimate.
        quick_statistic = _against_reference(analysis, comparison, study.few_others(name))
        bounds = _intervals(analysis, name, estimates, statistic, quick_statistic)
    labels = {
        "covariate": name,
        "value": pd.Series(values, dtype=object),
        "reference": pd.Series([reference] * len(values), dtype=object),
    }
    table = frame(pd.DataFrame(labels), estimates, bounds)
    if is_undetected.any():
        table.loc[is_undetected, table.filter(like="median").columns] = np.nan
        warn(
            "The median of the nondiseased lies beyond a detection limit at some values of "
            f"{name}, so its difference is unknown, and shown as NaN. Compare a higher or lower "
            "centile, with centiles()."
        )
    return table


def _intervals(
    analysis: Analysis,
    name: str,
    estimates: Quantities,
    statistic: Statistic,
    quick_statistic: Statistic,
) -> dict[str, Bounds]:
    """Return bootstrap intervals for the `estimates` of the differences along one covariate.

    An interval is ± t standard deviations of the resampled `quick_statistic`, around the
    `statistic` of the model that is resampled. It is widened to cover the same interval around that
    model's alternative fit, if there is one, and to hold the reported estimate.
    """
    model = _model_for_intervals(analysis, name)
    bootstrap = model.for_inference("effects")
    resamples = bootstrap.map(quick_statistic)
    centres = [estimates if model is analysis else model.estimate(statistic)]
    if model.has_alternative:
        centres.append(model.estimate(statistic, alternative=True))
    bounds = {}
    for quantity, estimate in estimates.items():
        intervals = [
            bootstrap.calibrated.bounds(centre[quantity], resamples[quantity]) for centre in centres
        ]
        bounds[quantity] = reduce(hull, intervals, (estimate, estimate))
    lower, upper = np.clip(bounds["auc_difference"], -1, 1)
    return bounds | {"auc_difference": (lower, upper)}


def _model_for_intervals(analysis: Analysis, name: str) -> Analysis:
    """Return the analysis whose resamples give the intervals of the named covariate's effect.

    That is the fit itself, except for an s(a, b, ...) with one-step resamples. Those allow for
    every local feature that the fit may have missed, and such features cancel in an average. So
    the lightly smoothed model of the tests serves instead, whose trends are not shrunk. It cannot
    serve after a selection, nor where a rare level borrows from the others, which it does not allow
    for.
    """
    has_wide_resamples = analysis.is_joint and analysis.groups[0].refits_in_one_step
    has_borrowing_level = any(
        rare_levels(analysis.cohort, sample, [name])
        for sample in analysis.cohort.samples
        if name in sample.borrowing
    )
    if has_wide_resamples and not has_borrowing_level and not analysis.is_selected:
        return analysis.unselected
    return analysis


def _warn_if_extrapolated(
    analysis: Analysis, comparison: Compared, others: OtherCovariates
) -> None:
    """Warn if a compared value is beyond a group's range, or many settings are far from rows."""
    name, extents = comparison.covariate, analysis.cohort.extents
    for extent in extents:
        if extent.has(name):
            extent.checked_values(pd.Series(comparison.values), name)  # for its warning
    is_far = far_from_rows(extents, comparison.rows_at(others))
    is_far_at_any_value = is_far.reshape(len(comparison.values), -1).any(axis=0)
    if (share := others.shares @ is_far_at_any_value) > MOST_UNKNOWN:
        warn(
            f"{name} goes closely with another covariate, so {share:.0%} of its effect is averaged "
            "over combinations that no rows come near, and is extrapolated. Use contrast() at "
            "combinations that people have.",
            ExtrapolationWarning,
        )
