"""What the residuals say: outliers, a trimmed tail and a changing spread."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import kruskal, spearmanr

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import is_discrete
from rocreg._data.detection_limits import sides_of
from rocreg._diagnostics.covariates import FEW_ROWS
from rocreg._distributions.completion import imputed
from rocreg._errors import listed
from rocreg._models.base import Assumption, Group
from rocreg._models.regression import Regression
from rocreg._regression.averages import MAD_FACTOR
from rocreg._regression.linear import Linear
from rocreg._support.types import Array
from rocreg._support.weighted import representative

# Outliers. Lower bounds would count more of a clean sample's own tail.
_OUTLIER_SCALES = 3  # in the fit's scale; 0.27% of normal errors lie beyond
_OUTLIER_SHORTH_SCALES = 5  # in the scale of the shortest half, which is noisier
_LEAST_SHORTH_ROWS = 50  # among fewer, half may lie close together by chance

# A trimmed tail. Lower values would note the tails of more samples that are in fact normal.
SKEWNESS = 0.2  # octile skewness, which is 0 for symmetric errors and at most 1
TAIL_SHARE = 0.02  # of the rows
_NEAR_CUTOFFS = 2  # a residual within so many cutoffs may be the tail; further out, a stray error

# A changing spread must be both significant and large: big samples detect changes of no account.
SPREAD_PVALUE = 0.01
SPREAD_RATIO = 1.25  # of the largest bin's scale to the smallest's
# More bins show more of the spread's shape, and give each a noisier scale.
_ROWS_PER_BIN = 40
_LEAST_BINS, _MOST_BINS = 2, 6
_LEAST_SCALE = 1e-12  # keeps the ratio finite where most of a bin's residuals are 0

# Heavy rows. Lower values would warn of the weights of ordinary surveys.
_HEAVY_ROW = 0.25  # one row's share of its group's sampling weight
_HEAVY_ROW_TIMES = 5  # and its multiple of the mean weight, since in a small group all are large
_HEAVY_OUTLIERS = 0.1  # the share that heavy outliers have together
_HEAVY_OUTLIER_TIMES = 2  # the multiple of the mean weight that makes an outlier heavy
_HEAVY_OUTLIER_SCALES = 4  # the residual that makes a row an outlier in the unweighted fit
_EVEN_WEIGHTS = 0.75  # effective size over rows, from which that second fit is not worth its time


def _typical(group: Group) -> Array:
    """The positions of rows that stand for the population: all rows, unless there are weights."""
    return representative(len(group.sample), group.sample.weights)


def outlier_share(group: Group) -> float:
    """The share of a group's rows that look like outliers: the larger of two estimates.

    One is the share of standardised residuals beyond three. But past its breakdown point Huber's
    scale swells until no residual looks large, so the other does not use that scale. A model that
    tells real tails from outliers has its own count: the weight that it took away.
    """
    if Assumption.LIGHT_TAILS not in group.assumes:
        return float(1 - np.average(group.weights, weights=group.sample.weights))
    residuals = np.sort(group.imputed[_typical(group)])
    share = np.mean(np.abs(residuals) > _OUTLIER_SCALES)
    if len(residuals) >= _LEAST_SHORTH_ROWS:
        share = max(share, _share_far_from_shorth(residuals))
    return float(share)


def _share_far_from_shorth(r: Array) -> float:
    """The share of the sorted values r that lie far from their shortest half (the shorth).

    With h = n // 2, that is the narrowest interval [r[i], r[i + h]]. Its median is the centre.
    Half its width estimates the MAD, so the scale is 1.4826 (r[i + h] − r[i]) / 2.
    """
    h = len(r) // 2
    widths = r[h:] - r[: len(r) - h]
    i = int(widths.argmin())
    centre = r[i + h // 2]
    reach = _OUTLIER_SHORTH_SCALES * MAD_FACTOR * widths[i] / 2
    return np.mean(np.abs(r - centre) > reach)


def has_trimmed_tail(group: Group) -> bool:
    """Whether down-weighted rows may be the marker's own tail.

    The signs are a skewed bulk, or more rows just past the cutoff than stray errors would give.
    The skewness is that of the octiles, (Q(7/8) + Q(1/8) − 2 Q(1/2)) / (Q(7/8) − Q(1/8)).
    """
    rows = _typical(group)
    residuals = group.imputed[rows]
    low, middle, high = np.quantile(residuals, [0.125, 0.5, 0.875])
    is_skewed = abs(low + high - 2 * middle) > SKEWNESS * (high - low)
    trimmed = group.weights[rows] < 1
    near = trimmed & (np.abs(residuals) < _NEAR_CUTOFFS * group.options.cutoff)
    is_heavy = near.mean() > TAIL_SHARE and near.sum() >= FEW_ROWS
    return bool(is_heavy or (is_skewed and trimmed.mean() > TAIL_SHARE))


class Spread(NamedTuple):
    """The robust scale of standardised residuals, in bins of one covariate. Ideally all equal."""

    positions: list[object]  # each bin's level, or its median of the covariate
    scales: Array  # (bins,)
    pvalue: float  # for the hypothesis of a constant scale

    @property
    def ratio(self) -> float:
        return float(self.scales.max() / max(self.scales.min(), _LEAST_SCALE))

    @property
    def evidence(self) -> str:
        return "p < 0.001" if self.pvalue < 0.001 else f"p = {self.pvalue:.3f}"

    @property
    def is_changing(self) -> bool:
        return self.pvalue < SPREAD_PVALUE and self.ratio > SPREAD_RATIO


def spread(analysis: Analysis, group: Group, name: str | None) -> Spread:
    """The scale 1.4826 median|r| of the standardised residuals r, in bins of one covariate.

    The bins are a discrete covariate's levels, or else lie between its quantiles. The p-value is
    from the Kruskal–Wallis test of |r| between bins. For a continuous covariate, Spearman's test
    of a trend in |r| joins it, and the lesser p-value is doubled (Bonferroni).
    """
    rows = _typical(group)
    size = np.abs(group.imputed[rows])
    if name is None:
        return Spread([None], MAD_FACTOR * np.median(size, keepdims=True), 1.0)
    column = group.sample.covariates[name].iloc[rows]
    discrete = is_discrete(analysis.cohort, name)
    if discrete:
        codes, values = pd.factorize(column, sort=True)
    else:
        n_bins = int(np.clip(len(size) // _ROWS_PER_BIN, _LEAST_BINS, _MOST_BINS))
        inner_edges = np.quantile(column, np.linspace(0, 1, n_bins + 1)[1:-1])
        codes = inner_edges.searchsorted(column)
    present = np.unique(codes)
    bins = [size[codes == code] for code in present]
    pvalue = kruskal(*bins).pvalue if len(bins) > 1 and np.ptp(size) > 0 else 1.0
    if not discrete and pvalue < 1:
        pvalue = min(1, 2 * pvalue, 2 * spearmanr(column, size).pvalue)
    positions = list(values) if discrete else [column[codes == code].median() for code in present]
    return Spread(positions, MAD_FACTOR * np.array([np.median(b) for b in bins]), float(pvalue))


def heavy_rows(analysis: Analysis) -> Iterator[str]:
    """Rows whose sampling weight lets them decide the fit, above all if they are outliers."""
    if analysis.cohort.weights is None:  # any weights are for censoring: see `thin_follow_up`
        return
    for group in analysis.groups:
        if group.counts is None:
            continue
        shares, n = group.counts[0] / group.counts.sum(), len(group.y)
        heavy = (shares > _HEAVY_ROW) & (shares > _HEAVY_ROW_TIMES / n)
        kind = "rows"
        if group.sample.size < _EVEN_WEIGHTS * n:
            outliers = _unweighted_outliers(group.regression)
            outliers &= shares > _HEAVY_OUTLIER_TIMES / n
            if shares[outliers].sum() > _HEAVY_OUTLIERS:
                heavy = outliers
                kind = "rows, which are outliers among the sampled rows,"
        if heavy.any():
            rows = listed(analysis.cohort.table.frame.index[np.sort(group.sample.positions[heavy])])
            yield (
                f"{heavy.sum()} of the {group.sample.name} {kind} ({rows}) carry "
                f"{shares[heavy].sum():.0%} of that group's weight in {analysis.cohort.weights!r}, "
                "and can decide its fit. Check their values, or trim the weights."
            )


def _unweighted_outliers(regression: Regression) -> Array:
    """A mask of the outliers in a fit without sampling weights, which no heavy row can lead."""
    y, _, limits = regression.observed
    assert isinstance(regression.estimator, Linear)  # a smoother takes no weights
    state = regression.estimator.fit_many(y[None], None)[0]
    size = np.abs(imputed(regression.standardised(state, y[None])[0], sides_of(y, limits)))
    return size > _HEAVY_OUTLIER_SCALES * MAD_FACTOR * np.median(size)
