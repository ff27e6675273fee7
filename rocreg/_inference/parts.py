"""The parts of a group in which its rows are counted, and the thresholds at which they are."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocreg._analysis.grid import is_discrete
from rocreg._cohort.cohort import Cohort, Sample
from rocreg._support.types import Array
from rocreg._support.weighted import quantile

# A covariate is cut into the cube root of the rows times this many parts, within these bounds.
# More parts find a local misfit, and fewer a broad one.
_PARTS_PER_ROOT, _LEAST_PARTS, _MOST_PARTS = 0.45, 2, 8
_EDGE_DIGITS = 2  # of a part's edges, counted from the first digit of the covariate's range
# The shares of a part that lie below its thresholds. Each needs so many rows on either side.
_SHARES, _LEAST_BEYOND = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]), 7


class Part(NamedTuple):
    covariate: str  # empty for all the rows of a group without covariates
    label: str  # such as "45 to 60"
    words: str  # such as "at age 45 to 60"
    rows: Array


def parts_of(cohort: Cohort, sample: Sample) -> Iterator[Part]:
    if sample.covariates.columns.empty:
        yield Part("", "all", "over all rows", np.arange(len(sample)))
    for name, column in sample.covariates.items():
        n_parts = round(_PARTS_PER_ROOT * np.cbrt(sample.size))
        n_parts = min(max(n_parts, _LEAST_PARTS), _MOST_PARTS)
        if is_discrete(cohort, str(name)) or column.nunique() <= n_parts:
            codes, levels = pd.factorize(column, sort=True)
            labels = [f"{v:g}" if isinstance(v, float) else str(v) for v in levels]
            words = [f"where {name} is {label}" for label in labels]
        else:
            codes, labels = _ranges(column.to_numpy(), n_parts)
            words = [f"at {name} {label}" for label in labels]
        for code, texts in enumerate(zip(labels, words, strict=True)):
            yield Part(str(name), *texts, np.flatnonzero(codes == code))


def _ranges(x: Array, n_parts: int) -> tuple[Array, list[str]]:
    """Each row's part, between rounded quantiles. A part holds its lower edge."""
    decimals = (
        _EDGE_DIGITS - 1 - int(np.floor(np.log10(np.ptp(np.quantile(x, [0.1, 0.9])) or np.ptp(x))))
    )
    edges = np.unique(np.quantile(x, np.arange(1, n_parts) / n_parts).round(decimals))
    edges = edges[(edges > x.min()) & (edges <= x.max())]
    if not len(edges):  # most rows share the lowest value
        edges = np.unique(x)[1:2]
    texts = [f"{edge:.10g}" for edge in edges]
    inner = [f"{low} to under {high}" for low, high in pairwise(texts)]
    return edges.searchsorted(x, "right"), [f"under {texts[0]}", *inner, f"{texts[-1]} and over"]


def thresholds_of(marker: Array, weights: Array | None, recorded: Array) -> Array:
    """Near some quantiles of a part's rows, each midway between two of the `recorded` values."""
    shares = _SHARES[np.minimum(_SHARES, 1 - _SHARES) * len(marker) >= _LEAST_BEYOND]
    if not len(shares):
        return np.empty(0)
    above = recorded.searchsorted(quantile(marker, shares, weights), "right")
    above = np.unique(above.clip(1, len(recorded) - 1))
    return (recorded[above - 1] + recorded[above]) / 2
