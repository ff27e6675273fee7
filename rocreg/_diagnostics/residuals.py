"""What the residuals say: outliers, a trimmed tail and a changing spread."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import kruskal, spearmanr

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import is_discrete
from rocreg._diagnostics.covariates import FEW_ROWS
from rocreg._distributions.completion import imputed
from rocreg._errors import listed
from rocreg._estimators.irls import MAD_FACTOR
from rocreg._estimators.linear import Linear
from rocreg._groups.group import Group
from rocreg._support.types import Array
from rocreg._support.weighted import representative

SPREAD_PVALUE = 0.01
SPREAD_RATIO = 1.25
SKEWNESS = 0.2
TAIL_SHARE = 0.02
_HEAVY_ROW, _HEAVY_OUTLIERS = 0.25, 0.1  # shares of a group's sampling weight
_FAR = 4  # scales


def _typical(group: Group) -> Array:
    """Rows that stand for the population, if the sample has weights."""
    return representative(len(group.sample), group.sample.weights)


def outlier_share(group: Group) -> float:
    """The share of residuals beyond three scales, or far from the densest half of them.

    Past its breakdown point Huber's scale swells until no residual looks large; the densest half
    still shows them.
    """
    residuals = np.sort(group.imputed[_typical(group)])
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
    residuals = group.imputed[rows := _typical(group)]
    low, middle, high = np.quantile(residuals, [0.125, 0.5, 0.875])
    is_skewed = abs(low + high - 2 * middle) > SKEWNESS * (high - low)
    trimmed = group.weights[rows] < 1
    near = trimmed & (np.abs(residuals) < 2 * group.options.cutoff)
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
    size = np.abs(group.imputed[rows := _typical(group)])
    if name is None:
        return Spread([None], MAD_FACTOR * np.median(size, keepdims=True), 1.0)
    column = group.sample.covariates[name].iloc[rows]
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


def heavy_rows(analysis: Analysis) -> Iterator[str]:
    """Rows whose sampling weight lets them decide the fit, above all if they are outliers."""
    for group in analysis.groups:
        if group.counts is None or not isinstance(group.estimator, Linear):
            continue
        shares, n = group.counts[0] / group.counts.sum(), len(group.y)
        heavy, kind = (shares > _HEAVY_ROW) & (shares > 5 / n), "rows"
        if group.sample.size < 0.75 * n:
            plain = group.estimator.fit_many(group.y[None], None)[0]
            size = np.abs(imputed(group.standardised(plain, group.y[None])[0], group.sides()))
            far = (size > _FAR * MAD_FACTOR * np.median(size)) & (shares > 2 / n)
            if shares[far].sum() > _HEAVY_OUTLIERS:
                heavy, kind = far, "rows, which are outliers among the sampled rows,"
        if heavy.any():
            rows = listed(analysis.cohort.table.frame.index[np.sort(group.sample.positions[heavy])])
            yield (
                f"{heavy.sum()} of the {group.sample.name} {kind} ({rows}) carry "
                f"{shares[heavy].sum():.0%} of that group's weight in {analysis.cohort.weights!r}, "
                "and can decide its fit. Check their values, or trim the weights."
            )
