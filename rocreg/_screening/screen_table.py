"""The table of a screen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr, stdtrit
from scipy.stats import false_discovery_control

from rocreg._cohort.cohort import Cohort
from rocreg._data.columns import is_factor
from rocreg._data.table import Table
from rocreg._diagnostics.covariates import far_values, rare_levels
from rocreg._errors import DataWarning, ExtrapolationWarning, listed, warn
from rocreg._resampling.intervals import Share
from rocreg._resampling.resamples import Settings
from rocreg._screening.panel import Panel
from rocreg._support.parallel import run_tasks
from rocreg._support.types import Array

_BLOCK_VALUES = 2**17  # rows times markers fitted at once
_OUTSIDE = 0.25  # of the diseased rows: with more outside the nondiseased's range, it warns
# A marker's gaps are lopsided if its missing shares in the two groups differ by this much, and by
# so many standard errors that chance would give it to one marker in a thousand.
_LOPSIDED, _LOPSIDED_ERRORS = 0.1, 3.3
_NEAR_SEPARATION = 2  # a probit, which is an AUC of 0.977


def screen_table(
    panel: Panel, table: Table, markers: list[Any], settings: Settings
) -> pd.DataFrame:
    _warn_of_covariates(panel.cohort)
    for message in far_values(panel.cohort, panel.candidate.sides):
        warn(message, DataWarning)
    places = [table.place(name) for name in markers]
    step = max(_BLOCK_VALUES // len(table.frame), 1)
    blocks = _ColumnSlices(table.frame, [places[i : i + step] for i in range(0, len(places), step)])
    light = replace(panel, cohort=replace(panel.cohort, table=Table(pd.DataFrame())))
    done = run_tasks(
        light, blocks, label="Screening", n_jobs=settings.n_jobs, progress=settings.progress
    )
    found = pd.concat(done, ignore_index=True)
    _warn_of_lopsided_gaps(panel.cohort, markers, found)
    lower, upper, pvalue = _inference(found, settings.level)
    qvalue, known = pvalue.copy(), np.isfinite(pvalue)
    if known.any():
        qvalue[known] = false_discovery_control(pvalue[known])
    return pd.DataFrame(
        {
            "marker": pd.Series(markers, dtype=object).infer_objects(),
            "nobs": (found["n0"] + found["n1"]).astype(int),
            "auc": found["auc"],
            "auc_lower": lower,
            "auc_upper": upper,
            "pvalue": pvalue,
            "qvalue": qvalue,
            "pooled_auc": found["pooled_auc"],
            "n_downweighted": found["n_downweighted"].astype("Int64"),
            "skipped": found["skipped"],
        }
    )


class _ColumnSlices(Sequence[pd.DataFrame]):
    """Copies of some columns at a time, made as the workers ask for them."""

    def __init__(self, frame: pd.DataFrame, places: list[list[int]]) -> None:
        self.frame, self.places = frame, places

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return _ColumnSlices(self.frame, self.places[key])
        return self.frame.iloc[:, self.places[key]].reset_index(drop=True)


def _inference(found: pd.DataFrame, level: float) -> tuple[Array, Array, Array]:
    """Intervals and p-values on the probit scale."""
    n0, n1, auc, error, df = (found[name].to_numpy() for name in ("n0", "n1", "auc", "error", "df"))
    probit = Share.of_pairs(n0.clip(1), n1.clip(1)).probit(auc)
    slope = np.exp(-(probit**2) / 2) / np.sqrt(2 * np.pi)
    # Near separation the rows show next to no variance, so the binormal model's stands in.
    # There the probit is d / √2, and a standardised difference d has the variance
    # (1 / n₀ + 1 / n₁) (1 + d² / 8) in groups of one size.
    binormal = np.sqrt((1 / n0.clip(1) + 1 / n1.clip(1)) * (0.5 + probit**2 / 8))
    deviation = np.maximum(error / slope, binormal * (np.abs(probit) > _NEAR_SEPARATION))
    reach = stdtrit(df, (1 + level) / 2) * deviation
    lower, upper = np.minimum(ndtr(probit - reach), auc), np.maximum(ndtr(probit + reach), auc)
    return lower, upper, 2 * stdtr(df, -np.abs(probit) / deviation)


def _warn_of_covariates(cohort: Cohort) -> None:
    if rare := rare_levels(cohort, cohort.samples[0], cohort.covariates):
        warn(
            f"Very few nondiseased rows have {', '.join(rare)}. The diseased of such a level are "
            "judged against those few, and one outlier there can fake a discovery. Merge levels.",
            DataWarning,
        )
    nondiseased, diseased = (sample.covariates for sample in cohort.samples)
    for name in cohort.covariates:
        if is_factor(own := nondiseased[name]):
            continue
        if (share := 1 - diseased[name].between(own.min(), own.max()).mean()) > _OUTSIDE:
            warn(
                f"{share:.0%} of the diseased have {name} outside the nondiseased group's range, "
                f"{own.min():g} to {own.max():g}, so the adjustment is extrapolated.",
                ExtrapolationWarning,
            )


def _warn_of_lopsided_gaps(cohort: Cohort, markers: list[Any], found: pd.DataFrame) -> None:
    """Of markers that are missing far more often in one group, by a test of two proportions."""
    sizes = np.array([len(sample) for sample in cohort.samples])
    shares = 1 - found[["n0", "n1"]].to_numpy() / sizes
    overall, difference = shares @ sizes / sizes.sum(), np.abs(shares[:, 1] - shares[:, 0])
    error = np.sqrt(overall * (1 - overall) * (1 / sizes).sum())
    is_lopsided = (difference >= _LOPSIDED) & (difference > _LOPSIDED_ERRORS * error)
    if len(which := np.flatnonzero(is_lopsided & found["auc"].notna())):
        first = which[0]
        warn(
            f"{len(which)} of the markers ({listed(markers[i] for i in which)}) are missing far "
            f"more often in one group: {markers[first]!r} in {shares[first, 0]:.0%} of the "
            f"nondiseased and {shares[first, 1]:.0%} of the diseased. Such gaps are usually values "
            "below a detection limit, and dropping them hides accuracy. If so, fill them with "
            "one number below all the measured values, such as half the lowest.",
            DataWarning,
        )
