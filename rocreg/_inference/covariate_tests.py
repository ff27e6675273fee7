"""These tests ask whether the AUC changes with the covariates.

`contrast` tests chosen differences. `covariate_effect` tests that the AUC is constant, by one of
three tests that suit different models. They all work on the distances of probit AUCs from their
mean. An array of distances is (1 + resamples, distances), with the estimate in its first row.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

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

_PURPOSE = "test_covariate_effect"  # an error names it, if there is no bootstrap
# A covariate of an s(a, b, ...) is tested at so many values, at each setting of the others.
_N_JOINT_POINTS = 5
# The test of a trend gets this share of the level. Most real effects have a trend, and the other
# test seldom uses its share, since the parts that it looks at are shrunk.
_TREND_SHARE = 0.9
# Šidák's formula is matched to the resamples at this quantile. It is near enough to the tail, and
# still steady in a few hundred resamples.
_MATCHED_QUANTILE = 0.9
# With this many degrees of freedom or more, the other corrections cover the gap between t and z.
_FEW_DEGREES = 25
# A covariate is tested at no more than this many settings of the others. Their number would
# otherwise grow threefold with each covariate.
_MOST_SETTINGS = 12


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


class _ProbitDistances(NamedTuple):
    """These are the distances of probit AUCs from their mean, all 0 if the AUC is constant."""

    tested: Array  # (1 + resamples, distances): all that a test looks at
    profile: Array  # (1 + resamples, points): those among them that trace one curve
    points: pd.DataFrame  # the covariates that the curve runs along


def contrast(model: FittedModel, at: At, reference: At) -> pd.DataFrame:
    """Return the AUC at each row of `at` less that at the `reference`, with intervals and p-values.

    The difference over its bootstrap standard deviation is referred to Student's t.
    """
    bootstrap = model.for_inference("contrast")
    rows = model.rows(at)
    reference_rows = model.rows(reference, "reference")
    if len(reference_rows) not in (1, len(rows)):
        raise RocregError(
            f"reference has {len(reference_rows)} rows and at has {len(rows)}. "
            "Give one reference, or one for each row of at."
        )
    model.check_size(len(rows) + len(reference_rows))
    statistic = auc_at(model, pd.concat([rows, reference_rows], ignore_index=True))
    all_aucs = np.vstack([model.estimate(statistic)["auc"], bootstrap.map(statistic)["auc"]])
    aucs, reference_aucs = np.hsplit(all_aucs, [len(rows)])
    warn_if_separated(aucs, reference_aucs)
    differences = aucs - reference_aucs
    estimate, resamples = differences[0], differences[1:]
    lower, upper = np.clip(bootstrap.calibrated.bounds(estimate, resamples), -1, 1)
    columns = {"difference": estimate, "pvalue": bootstrap.calibrated.pvalue(estimate, resamples)}
    return frame(rows, columns, {"difference": (lower, upper)})


def warn_if_separated(aucs: Array, other_aucs: Array) -> None:
    """Warn if two compared (1 + resamples, points) AUCs are both always 0 or 1 at some point."""
    if (np.isin(aucs, (0, 1)) & np.isin(other_aucs, (0, 1))).all(axis=0).any():
        warn(
            "At some rows the groups are completely separated in every resample, so the "
            "difference's interval has no width and misleads. Report each AUC's own interval."
        )


def covariate_effect(analysis: Analysis, at: At | str) -> CovariateEffect:
    """Test that the AUC is the same at all the rows of `at`, or along the covariate that it names.

    If the data chose the curve's flexibility, a rich and lightly smoothed model is tested in place
    of the fit. A selection favours a candidate whose wiggles are large by chance, and so would the
    test. A penalty flattens the two groups' curves unequally, and the estimate more than its
    resamples. The default model shrinks its spread and shapes, whatever its formula.
    """
    if not analysis.cohort.covariates:
        raise RocregError("The model has no covariate to test. Fit 'marker ~ covariate'.")
    is_adaptive = analysis.is_selected or analysis.is_penalised
    model = analysis.unselected if is_adaptive and analysis.bootstrap is not None else analysis
    warn_if_unconverged(model)
    if isinstance(at, str) and analysis.is_joint and at in analysis.cohort.covariates:
        return _test_average_trend_or_local_change(model, at)
    if is_adaptive:
        return _test_largest_distance_or_trend(model, at)
    return _test_largest_distance(model, at)


def _test_largest_distance(model: Analysis, at: At | str) -> CovariateEffect:
    """Test a constant AUC by the largest standardised distance of a probit AUC from their mean.

    This is the test for a formula that was fixed beforehand.
    """
    return _refer_to_resamples(model, _probit_distances(model, at).tested)


def _test_largest_distance_or_trend(model: Analysis, at: At | str) -> CovariateEffect:
    """Test a constant AUC by the largest of the probit AUCs' distances and their linear trends.

    This is the test of the default model, and that after a selection or with s(). The rich curve
    that is then tested is noisy at each point, and its trends keep the power against a steady
    change.
    """
    distances = _probit_distances(model, at)
    trends = distances.profile @ _standardised_columns(distances.points)
    with_trends = np.hstack([distances.tested, trends])
    df = model.for_inference(_PURPOSE).calibrated.df
    has_few_clusters = model.cohort.cluster is not None and df < _FEW_DEGREES
    if model.groups[0].refits_in_one_step and not has_few_clusters:
        # Steps in the spread and the shapes give the resamples heavier tails than the estimate has,
        # so counting their largest distances would make the test too cautious. With few clusters
        # that caution is needed.
        return _refer_to_sidak(with_trends, df)
    if _has_few_units(model):
        return _refer_to_resamples(model, with_trends)
    return _rank_among_resamples(with_trends)


def _test_average_trend_or_local_change(model: Analysis, name: str) -> CovariateEffect:
    """Test one covariate of an s(a, b, ...) for an effect on the AUC, on average or anywhere.

    The first test is of the probit AUC averaged over the other covariates: its slope along a
    number, or its differences between levels. The second is of any change, at any setting of the
    others. They share the level unequally, by Bonferroni's rule: if the first has the share w,

        p = min(p_trend / w, p_local / (1 − w), 1).
    """
    cohort = model.cohort
    bootstrap = model.for_inference(_PURPOSE)
    values = grid.sweep(cohort, name, _N_JOINT_POINTS)
    if len(values) < 2:
        raise RocregError(f"The groups share only one value of {name!r}, so it cannot be tested.")

    def distances_at(others: OtherCovariates, *, resampled: bool) -> Array:
        """Return each probit AUC less its mean over the values, as (fits, values, settings)."""
        with quietly():  # a test holds wherever it looks, and finds nothing where no rows are
            statistic = auc_at(model, at_each(others, [{name: value} for value in values]))
        quantities = bootstrap.resamples.map(statistic) if resampled else model.estimate(statistic)
        probits = model.auc_kind.probit(quantities["auc"])
        probits = probits.reshape(-1, len(values), len(others.shares))
        return probits - probits.mean(axis=1, keepdims=True)

    # The estimate of an average needs many settings of the others, and its spread only a few.
    study = StudyRows(cohort)
    many_settings = study.others([name], N_SETTINGS)
    few_settings = study.few_others(name)
    resampled = distances_at(few_settings, resampled=True)
    estimated_average = distances_at(many_settings, resampled=False) @ many_settings.shares
    trends = np.vstack([estimated_average, resampled @ few_settings.shares])
    if not grid.is_discrete(cohort, name):
        # The distances add up to 0, so this is proportional to their least-squares slope.
        trends = trends @ np.array(values)[:, None]
    local = np.vstack([distances_at(few_settings, resampled=False), resampled])

    trend_test = _refer_to_sidak(trends, bootstrap.calibrated.df)
    local_test = _refer_to_sidak(local.reshape(len(local), -1), bootstrap.calibrated.df)
    pvalue = min(trend_test.pvalue / _TREND_SHARE, local_test.pvalue / (1 - _TREND_SHARE), 1)
    return CovariateEffect(max(trend_test.statistic, local_test.statistic), pvalue)


def _probit_distances(model: Analysis, at: At | str) -> _ProbitDistances:
    """Return how far each probit AUC lies from their mean, in the fit and in each resample.

    If `at` names a covariate, the mean is taken along it, at each setting of the others. The
    distances are then also averaged over those settings, which keeps the power against an effect
    that they all share.
    """
    bootstrap = model.for_inference(_PURPOSE)
    rows = _rows_along(model, at) if isinstance(at, str) else model.rows(at).drop_duplicates()
    if len(rows) < 2:
        raise RocregError("at needs at least two different rows for their AUCs to be compared.")
    model.check_size(len(rows))
    statistic = auc_at(model, rows)
    aucs = np.vstack([model.estimate(statistic)["auc"], bootstrap.resamples.map(statistic)["auc"]])
    probits = model.auc_kind.probit(aucs)
    if not isinstance(at, str):
        distances = probits - probits.mean(axis=1, keepdims=True)
        return _ProbitDistances(tested=distances, profile=distances, points=rows)
    n_values = rows[at].nunique()
    by_setting = probits.reshape(len(probits), -1, n_values)
    by_setting = by_setting - by_setting.mean(axis=2, keepdims=True)
    profile = by_setting.mean(axis=1)
    tested = np.hstack([by_setting.reshape(probits.shape), profile])
    return _ProbitDistances(tested, profile, points=rows[[at]].iloc[:n_values])


def _rows_along(model: Analysis, name: str) -> pd.DataFrame:
    """Return rows that sweep one covariate at each combination of the others' landmark values.

    The swept covariate varies fastest.
    """
    cohort = model.cohort
    if name not in cohort.covariates:
        raise RocregError(
            f"{name!r} is not a covariate of the model, which has {listed(cohort.covariates)}."
        )
    others = {other: grid.landmarks(cohort, other) for other in cohort.covariates if other != name}
    if math.prod(map(len, others.values())) > _MOST_SETTINGS:
        others = {}  # `grid` then puts them at their typical values
    swept = {name: grid.sweep(cohort, name, grid.N_POINTS)}
    return grid.grid(cohort, model.groups, others | swept)


def _standardised_columns(rows: pd.DataFrame) -> Array:
    """Return a column of mean 0 and variance 1 for each number, and each level, that varies."""
    columns = pd.get_dummies(rows).to_numpy(dtype=float)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _has_few_units(model: Analysis) -> bool:
    """Return whether clusters, or few rows, leave the bootstrap's standard deviations uncertain."""
    bootstrap = model.for_inference(_PURPOSE)
    return model.cohort.cluster is not None or bootstrap.calibrated.df < _FEW_DEGREES


def _largest_observed(distances: Array) -> float:
    """Return the largest of the estimate's distances from 0, in bootstrap standard deviations."""
    return float(np.abs(in_deviations(distances[0], distances[1:])).max())


def _counted_pvalue(observed: float, resampled: Array) -> float:
    """Return (1 + k) / (1 + B), where k of the B resampled statistics reach the observed one."""
    return (1 + int((resampled >= observed).sum())) / (1 + len(resampled))


def _refer_to_resamples(model: Analysis, distances: Array) -> CovariateEffect:
    """Test the largest standardised distance against the same maximum in the centred resamples.

    With few units the observed ratio follows Student's t, while the resamples' ratios, which share
    one denominator, are normal. So it is first turned into the normal score with the same tail.
    """
    observed = _largest_observed(distances)
    as_normal = observed
    if _has_few_units(model):
        as_normal = -ndtri(stdtr(model.for_inference(_PURPOSE).calibrated.df, -observed))
    return CovariateEffect(observed, _counted_pvalue(as_normal, largest_deviation(distances[1:])))


def _rank_among_resamples(distances: Array) -> CovariateEffect:
    """Test the largest standardised distance by treating the estimate as one more resample.

    A resample adds to the standard deviation that it is divided by, which keeps its ratios small.
    With many distances that would show, so here the estimate adds to the standard deviations too.
    """
    estimate, resamples = distances[0], distances[1:]
    exchangeable = np.vstack([estimate, resamples - resamples.mean(axis=0)])
    largest = np.abs(in_deviations(exchangeable, exchangeable)).max(axis=1)
    return CovariateEffect(_largest_observed(distances), _counted_pvalue(largest[0], largest[1:]))


def _refer_to_sidak(distances: Array, df: float) -> CovariateEffect:
    """Test the largest standardised distance as if it were the largest of k independent ones.

    With p₁ its two-sided p-value under Student's t, p = 1 − (1 − p₁)^k. Counting resamples could
    give no p-value below 1 / their number, which is too coarse for a small share of the level.

    The distances are correlated, so k is not their number. It solves (1 − 2 Φ(−c))^k = q, where c
    is the quantile q of the resamples' largest distance, and is kept from 1 to their rank.

    References
    ----------
    Šidák's one-step correction, as in `statsmodels.stats.multitest.multipletests`.
    """
    observed, resamples = _largest_observed(distances), distances[1:]
    # Resamples that do not vary give c = 0. Any c below 1 would give k = 1 in the end.
    c = max(np.quantile(largest_deviation(resamples), _MATCHED_QUANTILE), 1)
    k = np.log(_MATCHED_QUANTILE) / np.log1p(-2 * ndtr(-c))
    k = np.clip(k, 1, np.linalg.matrix_rank(resamples) or 1)
    with np.errstate(divide="ignore"):  # p₁ = 1 has log(1 − p₁) = −∞, which rightly gives p = 1
        pvalue = -np.expm1(k * np.log1p(-2 * stdtr(df, -observed)))
    return CovariateEffect(observed, float(pvalue))
