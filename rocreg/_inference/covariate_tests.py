"""Does the covariate matter? Contrasts of AUCs, and a test that the AUC is constant."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr

from rocreg._analysis import grid
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.averaging import N_SETTINGS, OtherCovariates, StudyRows, at_each
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import auc_at, frame
from rocreg._diagnostics.alerts import warn_if_unconverged
from rocreg._errors import RocregError, listed, quietly, warn
from rocreg._resampling.intervals import in_deviations, largest_deviation
from rocreg._support.types import Array, At

_N_JOINT_POINTS = 5  # along a covariate of an s(a, b, ...), at each setting of the others
# Of the level, for the test of a trend. Most real effects have one, and the other test seldom uses
# its share, since the parts that it looks at are shrunk.
_TREND_SHARE = 0.9
_MATCHED_QUANTILE = 0.9  # near enough to the tail, and still steady in a few hundred resamples
_FEW_DEGREES = 25  # of freedom; with more, the other corrections cover the gap between t and z
_MOST_SETTINGS = 12  # of the other covariates, at each of which one is tested


@dataclass(frozen=True)
class CovariateEffect:
    """The result of :meth:`rocreg.ROCResults.test_covariate_effect`.

    Parameters
    ----------
    statistic : float
        The greatest distance of a probit AUC from their mean, in bootstrap standard deviations.
    pvalue : float
        For the hypothesis that the AUC is the same at all the covariate values.
    """

    statistic: float
    pvalue: float


def warn_if_separated(first: Array, second: Array) -> None:
    if (np.isin(first, (0, 1)) & np.isin(second, (0, 1))).all(axis=0).any():
        warn(
            "At some rows the groups are completely separated in every resample, so the "
            "difference's interval has no width and misleads. Report each AUC's own interval."
        )


def contrast(model: FittedModel, at: At, reference: At) -> pd.DataFrame:
    bootstrap = model.for_inference("contrast")
    rows, base = model.rows(at), model.rows(reference, "reference")
    if len(base) not in (1, len(rows)):
        raise RocregError(
            f"reference has {len(base)} rows and at has {len(rows)}. "
            "Give one reference, or one for each row of at."
        )
    statistic = auc_at(model, pd.concat([rows, base], ignore_index=True))
    aucs = np.vstack([model.estimate(statistic)["auc"], bootstrap.map(statistic)["auc"]])
    first, second, rule = aucs[:, : len(rows)], aucs[:, len(rows) :], bootstrap.calibrated
    warn_if_separated(first, second)
    estimate, resamples = (first - second)[0], (first - second)[1:]
    lower, upper = np.clip(rule.bounds(estimate, resamples), -1, 1)
    columns = {"difference": estimate, "pvalue": rule.pvalue(estimate, resamples)}
    return frame(rows, columns, {"difference": (lower, upper)})


def covariate_effect(analysis: Analysis, at: At | str) -> CovariateEffect:
    if not analysis.cohort.covariates:
        raise RocregError("The model has no covariate to test. Fit 'marker ~ covariate'.")
    is_selected = (analysis.is_selected or analysis.is_penalised) and analysis.bootstrap is not None
    # A selection favours a candidate whose wiggles are large by chance, and so would the test.
    # A penalty flattens the two groups' curves unequally, and the estimate more than its resamples.
    tested = analysis.unselected if is_selected else analysis
    warn_if_unconverged(tested)
    bootstrap = tested.for_inference("test_covariate_effect")
    if isinstance(at, str) and analysis.is_joint and at in analysis.cohort.covariates:
        return _trend_or_other_change(tested, at)
    rows = _along(tested, at) if isinstance(at, str) else tested.rows(at).drop_duplicates()
    if len(rows) < 2:
        raise RocregError("at needs at least two different rows for their AUCs to be compared.")
    statistic = auc_at(tested, rows)
    aucs = np.vstack([tested.estimate(statistic)["auc"], bootstrap.resamples.map(statistic)["auc"]])
    distances = tested.auc_kind.probit(aucs)
    if isinstance(at, str):
        within, common = _given_the_others(distances, rows, at)
        distances, rows = np.hstack([within, common]), rows[[at]].iloc[: common.shape[1]]
    else:
        common = distances = distances - distances.mean(axis=1, keepdims=True)
    if is_selected:
        # A rich curve is noisy at each point. Its trends keep the power against a steady change.
        distances = np.hstack([distances, common @ _trends(rows)])
    estimate, resamples = distances[0], distances[1:]
    observed = float(np.abs(in_deviations(estimate, resamples)).max())
    as_normal = observed
    # Few rows or clusters leave the observed ratio's denominator uncertain: t against z.
    is_few = bootstrap.sampling.cluster is not None or bootstrap.calibrated.df < _FEW_DEGREES
    if is_few:
        as_normal = -ndtri(stdtr(bootstrap.calibrated.df, -observed))
    largest: Any = largest_deviation(resamples)
    if is_selected and not is_few:
        # With so many distances, the resamples' share in their own standard deviations would show.
        alike = np.vstack([estimate, resamples - resamples.mean(axis=0)])
        as_normal, *largest = np.abs(in_deviations(alike, alike)).max(axis=1)
    as_extreme = int((np.array(largest) >= as_normal).sum())
    return CovariateEffect(observed, (1 + as_extreme) / (1 + len(resamples)))


def _trend_or_other_change(tested: Analysis, name: str) -> CovariateEffect:
    """For an s(a, b, ...): two tests that share the level unequally, by Bonferroni's rule.

    The first is of the probit AUC averaged over the other covariates: its slope along a number, or
    its differences between levels. The second is of any change, at any setting of the others.
    """
    cohort, bootstrap = tested.cohort, tested.for_inference("test_covariate_effect")
    values = grid.sweep(cohort, name, _N_JOINT_POINTS)
    if len(values) < 2:
        raise RocregError(f"The groups share only one value of {name!r}, so it cannot be tested.")

    def distances(others: OtherCovariates, *, resampled: bool) -> Array:
        """Of each probit AUC from its mean over the values, as (fits, values, settings)."""
        with quietly():  # a test holds wherever it looks, and finds nothing where no rows are
            statistic = auc_at(tested, at_each(others, [{name: value} for value in values]))
        aucs = (bootstrap.resamples.map if resampled else tested.estimate)(statistic)["auc"]
        probits = tested.auc_kind.probit(aucs).reshape(-1, len(values), len(others.shares))
        return probits - probits.mean(axis=1, keepdims=True)

    study, df = StudyRows(cohort), bootstrap.calibrated.df
    many, few = study.others([name], N_SETTINGS), study.few_others(name)
    resampled = distances(few, resampled=True)
    trends = np.vstack([distances(many, resampled=False) @ many.shares, resampled @ few.shares])
    if not grid.is_discrete(cohort, name):
        trends = trends @ np.array(values)[:, None]
    local = np.vstack([distances(few, resampled=False), resampled])
    of_trend, of_any = _largest(trends, df), _largest(local.reshape(len(local), -1), df)
    pvalue = min(of_trend.pvalue / _TREND_SHARE, of_any.pvalue / (1 - _TREND_SHARE), 1)
    return CovariateEffect(max(of_trend.statistic, of_any.statistic), pvalue)


def _largest(distances: Array, df: float) -> CovariateEffect:
    """The test of the largest of some (1 + resamples, k) distances from 0, the estimate's first.

    Šidák's formula gives its p-value, for as many independent distances as would give an upper
    quantile of the resamples' largest. Counting resamples could give none below 1 / their number.
    """
    estimate, resamples = distances[0], distances[1:]
    observed = float(np.abs(in_deviations(estimate, resamples)).max())
    typical = np.quantile(largest_deviation(resamples), _MATCHED_QUANTILE)
    n_independent = np.log(_MATCHED_QUANTILE) / np.log1p(-2 * ndtr(-max(typical, 1)))
    n_independent = np.clip(n_independent, 1, np.linalg.matrix_rank(resamples) or 1)
    single = min(2 * stdtr(df, -observed), np.nextafter(1, 0))
    return CovariateEffect(observed, float(-np.expm1(n_independent * np.log1p(-single))))


def _along(analysis: Analysis, name: str) -> pd.DataFrame:
    """One covariate swept, varying fastest, at each combination of the others' landmarks."""
    cohort = analysis.cohort
    if name not in cohort.covariates:
        raise RocregError(
            f"{name!r} is not a covariate of the model, which has {listed(cohort.covariates)}."
        )
    others = {n: grid.landmarks(cohort, n) for n in cohort.covariates if n != name}
    if math.prod(map(len, others.values())) > _MOST_SETTINGS:
        others = {}  # they are held at their typical values
    swept = {name: grid.sweep(cohort, name, grid.N_POINTS)}
    return grid.grid(cohort, analysis.groups, others | swept)


def _given_the_others(probits: Array, rows: pd.DataFrame, name: str) -> tuple[Array, Array]:
    """Each probit's distance from the mean at its setting of the others; and those averaged.

    The average over the settings keeps the power against an effect that they all share.
    """
    by_setting = probits.reshape(len(probits), -1, rows[name].nunique())
    by_setting = by_setting - by_setting.mean(axis=2, keepdims=True)
    return by_setting.reshape(probits.shape), by_setting.mean(axis=1)


def _trends(rows: pd.DataFrame) -> Array:
    """A standardised column for each number, and for each level, that varies among the rows."""
    columns = pd.get_dummies(rows).to_numpy(dtype=float)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)
