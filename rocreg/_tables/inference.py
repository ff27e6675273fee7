"""Does the covariate matter? Contrasts of AUCs, and a test that the AUC is constant."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from rocreg._analysis.analysis import Analysis
from rocreg._errors import RocregError, warn
from rocreg._resampling.intervals import Calibrated, in_deviations, largest_deviation
from rocreg._support.types import Array, At
from rocreg._tables.frames import auc_at, frame


@dataclass(frozen=True)
class CovariateEffect:
    """The result of :meth:`ROCResults.test_covariate_effect`.

    Attributes
    ----------
    statistic : float
        The greatest distance of a probit AUC from their mean, in bootstrap standard deviations.
    pvalue : float
        For the hypothesis that the AUC is the same at all the covariate values.
    """

    statistic: float
    pvalue: float


def differences(rows: pd.DataFrame, first: Array, second: Array, rule: Calibrated) -> pd.DataFrame:
    """The table of a difference of AUCs. Each array holds the estimate, then the resamples."""
    difference = first - second
    estimate, resamples = difference[0], difference[1:]
    if (np.isin(first, (0, 1)) & np.isin(second, (0, 1))).all(axis=0).any():
        warn(
            "At some rows the groups are completely separated in every resample, so the "
            "difference's interval has no width and misleads. Report each AUC's own interval."
        )
    lower, upper = np.clip(rule.bounds(estimate, resamples), -1, 1)
    columns = {"difference": estimate, "pvalue": rule.pvalue(estimate, resamples)}
    return frame(rows, columns, {"difference": (lower, upper)})


def contrast(analysis: Analysis, at: At, reference: At) -> pd.DataFrame:
    bootstrap = analysis.for_inference("contrast")
    rows, base = analysis.rows(at), analysis.rows(reference, "reference")
    if len(base) not in (1, len(rows)):
        raise RocregError(
            f"reference has {len(base)} rows and at has {len(rows)}. "
            "Give one reference, or one for each row of at."
        )
    statistic = auc_at(analysis, pd.concat([rows, base], ignore_index=True))
    aucs = np.vstack(
        [analysis.estimate(statistic)["auc"], bootstrap.resamples.map(statistic)["auc"]]
    )
    return differences(rows, aucs[:, : len(rows)], aucs[:, len(rows) :], bootstrap.calibrated)


def covariate_effect(analysis: Analysis, at: At) -> CovariateEffect:
    if not analysis.cohort.covariates:
        raise RocregError("The model has no covariate to test. Fit 'marker ~ covariate'.")
    bootstrap = analysis.for_inference("test_covariate_effect")
    rows = analysis.rows(at).drop_duplicates()
    if len(rows) < 2:
        raise RocregError("at needs at least two different rows for their AUCs to be compared.")
    statistic = auc_at(analysis, rows)
    estimate, resamples = (
        probit - probit.mean(axis=-1, keepdims=True)
        for found in (analysis.estimate(statistic), bootstrap.resamples.map(statistic))
        for probit in [analysis.auc_kind.probit(found["auc"])]
    )
    observed = float(np.abs(in_deviations(estimate, resamples)).max())
    as_normal = observed
    if bootstrap.cluster is not None:
        # Clusters may be few, which leaves the observed ratio's denominator uncertain: t against z.
        as_normal = -ndtri(stdtr(bootstrap.calibrated.df, -observed))
    as_extreme = int((largest_deviation(resamples) >= as_normal).sum())
    return CovariateEffect(observed, (1 + as_extreme) / (1 + len(resamples)))
