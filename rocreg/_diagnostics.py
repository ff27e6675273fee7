"""Signs that a fit should not be taken at face value."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import kruskal, spearmanr

from rocreg._analysis import Analysis
from rocreg._errors import ConvergenceWarning, DataWarning, warn
from rocreg._estimators.irls import MAD_FACTOR
from rocreg._grid import is_discrete
from rocreg._group import Group
from rocreg._input.columns import Use, read_covariate
from rocreg._input.table import spelt
from rocreg._types import Array

HUBER_TOLERATES = 0.15
SPREAD_PVALUE = 0.01
SPREAD_RATIO = 1.25
SKEWNESS = 0.2
TAIL_SHARE = 0.02
FEW_ROWS = 5


def warn_of_trouble(analysis: Analysis) -> None:
    warn_if_unconverged(analysis)
    _warn_if_reversed(analysis)
    if analysis.options.method != "huber":
        return
    for group in analysis.groups:
        if (share := outlier_share(group)) > HUBER_TOLERATES:
            warn(
                f"{share:.1%} of the {group.sample.name} rows look like outliers, more than the "
                f"{HUBER_TOLERATES:.0%} or so that Huber's method tolerates. Use method='mm' or, "
                "if the marker is skewed, take its log.",
                DataWarning,
            )


def warn_if_unconverged(analysis: Analysis) -> None:
    for group in analysis.groups:
        if not group.converged:
            warn(
                f"The fit of {group.candidate.formula} did not converge in the {group.sample.name} "
                "group, so its results may be wrong. Use fewer terms or another method.",
                ConvergenceWarning,
            )


def _warn_if_reversed(analysis: Analysis) -> None:
    y0, y1 = (sample.marker for sample in analysis.cohort.samples)  # both sorted
    n0, n1 = len(y0), len(y1)
    auc = (y0.searchsorted(y1, "left").sum() + y0.searchsorted(y1, "right").sum()) / (2 * n0 * n1)
    auc = auc if analysis.sign > 0 else 1 - auc
    by_chance = np.sqrt((n0 + n1 + 1) / (12 * n0 * n1))
    if auc < min(0.45, 0.5 - 1.645 * by_chance):
        other = "lower" if analysis.sign > 0 else "higher"
        warn(
            f"The pooled AUC is {auc:.2f}, well under one half. If {other} values of "
            f"{analysis.cohort.marker.text} mean disease, use direction={other!r}; "
            "otherwise check case=.",
            DataWarning,
        )


def warn_of_odd_thresholds(analysis: Analysis, thresholds: Array) -> None:
    cohort = analysis.cohort
    marker, (column, *others) = cohort.marker.text, cohort.marker.uses
    y = np.concatenate([sample.marker for sample in cohort.samples])
    low, high = np.quantile(y, [0.025, 0.975])
    extreme = thresholds[(thresholds < low) | (thresholds > high)]
    if len(extreme) and not others and marker != spelt(column):
        raw = read_covariate(cohort.table[column], column, [Use.NUMBER])
        low, high = np.nanquantile(raw, [0.05, 0.95])
        if len(mistaken := extreme[(extreme >= low) & (extreme <= high)]):
            warn(
                f"threshold={mistaken[0]:g} is extreme for {marker} but usual for {column}. "
                f"Thresholds are on the scale of {marker}, so transform it likewise."
            )
    # With covariates the model spreads a rounded value's rows to both sides of that value.
    for sample in cohort.samples if cohort.covariates else ():
        n_equal = sample.marker.searchsorted(thresholds, "right") - sample.marker.searchsorted(
            thresholds
        )
        if n_equal.max() >= max(10, 0.05 * len(sample)):
            warn(
                f"{n_equal.max() / len(sample):.0%} of the {sample.name} rows equal "
                f"threshold={thresholds[n_equal.argmax()]:g}, and the model counts only some "
                "as positive. For a rounded marker, give a threshold midway between two values."
            )
            return


def rare_levels(analysis: Analysis, group: Group) -> list[str]:
    """The factor levels that the group's fit estimates from a handful of rows."""
    return [
        f"{name} = {level} ({count})"
        for name in group.covariates
        if is_discrete(analysis.cohort, name)
        for level, count in group.sample.covariates[name].value_counts().items()
        if count < FEW_ROWS
    ]


def outlier_share(group: Group) -> float:
    """The share of residuals beyond three scales, or far from the densest half of them.

    Past its breakdown point Huber's scale swells until no residual looks large; the densest half
    still shows them.
    """
    residuals = np.sort(group.residuals)
    half = len(residuals) // 2
    widths = residuals[half:] - residuals[: len(residuals) - half]
    start = int(widths.argmin())
    distance = np.abs(residuals - residuals[start + half // 2])
    masked = np.mean(distance > 5 * MAD_FACTOR * widths[start] / 2) if half >= 25 else 0
    return float(max(np.mean(np.abs(residuals) > 3), masked))


def has_trimmed_tail(group: Group) -> bool:
    """Whether down-weighted rows may be the marker's own tail.

    The signs are a skewed bulk, or more rows just past the cutoff than stray errors would give.
    """
    low, middle, high = np.quantile(group.residuals, [0.125, 0.5, 0.875])
    is_skewed = abs(low + high - 2 * middle) > SKEWNESS * (high - low)
    trimmed = group.weights < 1
    near = trimmed & (np.abs(group.residuals) < 2 * group.options.cutoff)
    is_heavy = near.mean() > TAIL_SHARE and near.sum() >= FEW_ROWS
    return bool(is_heavy or (is_skewed and trimmed.mean() > TAIL_SHARE))


class Spread(NamedTuple):
    """The robust scale of standardised residuals, in bins of one covariate. Ideally all equal."""

    positions: list[object]
    scales: Array
    pvalue: float

    @property
    def ratio(self) -> float:
        return float(self.scales.max() / max(self.scales.min(), 1e-12))

    @property
    def evidence(self) -> str:
        return "p < 0.001" if self.pvalue < 0.001 else f"p = {self.pvalue:.3f}"

    @property
    def is_changing(self) -> bool:
        return self.pvalue < SPREAD_PVALUE and self.ratio > SPREAD_RATIO


def spread(analysis: Analysis, group: Group, name: str | None) -> Spread:
    """Rank tests of the absolute residuals: between the bins and, if continuous, for a trend."""
    size = np.abs(group.residuals)
    if name is None:
        return Spread([None], MAD_FACTOR * np.median(size, keepdims=True), 1.0)
    column = group.sample.covariates[name]
    discrete = is_discrete(analysis.cohort, name)
    if discrete:
        codes, values = pd.factorize(column, sort=True)
    else:
        n_bins = int(np.clip(len(size) // 40, 2, 6))
        codes = np.quantile(column, np.linspace(0, 1, n_bins + 1)[1:-1]).searchsorted(column)
    present = np.unique(codes)
    bins = [size[codes == code] for code in present]
    pvalue = kruskal(*bins).pvalue if len(bins) > 1 and np.ptp(size) > 0 else 1.0
    if not discrete and pvalue < 1:
        pvalue = min(1, 2 * pvalue, 2 * spearmanr(column, size).pvalue)
    positions = list(values) if discrete else [column[codes == code].median() for code in present]
    return Spread(positions, MAD_FACTOR * np.array([np.median(b) for b in bins]), float(pvalue))
