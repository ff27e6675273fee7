"""The parts of a group in which its rows are counted, and the thresholds at which they are."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocreg._analysis.grid import is_discrete, ranges_of
from rocreg._cohort.cohort import Cohort, Sample
from rocreg._support.types import Array
from rocreg._support.weighted import quantile

# A covariate is cut into the cube root of the rows times this many parts, within these bounds.
# More parts find a local misfit, and fewer a broad one.
_PARTS_PER_ROOT, _LEAST_PARTS, _MOST_PARTS = 0.45, 2, 8
# The shares of a part that lie below its thresholds. Each needs so many rows on either side.
_SHARES, _LEAST_BEYOND = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]), 7


class Part(NamedTuple):
    covariates: tuple[str, ...]  # one, or a pair; none for all the rows of a group without any
    label: str  # such as "45 to 60"
    words: str  # such as "at age 45 to 60"
    rows: Array


class Division(NamedTuple):
    """Of some rows by one column."""

    codes: Array  # of each row's part
    labels: list[str]
    words: list[str]


def parts_of(cohort: Cohort, sample: Sample) -> Iterator[Part]:
    """Along each covariate, and then in the cells of each pair."""
    if sample.covariates.columns.empty:
        yield Part((), "all", "over all rows", np.arange(len(sample)))
    n_parts = round(_PARTS_PER_ROOT * np.cbrt(sample.size))
    n_parts = min(max(n_parts, _LEAST_PARTS), _MOST_PARTS)
    columns = {str(name): column for name, column in sample.covariates.items()}
    for name, column in columns.items():
        codes, labels, words = divided(column, name, n_parts, is_discrete(cohort, name))
        for code, texts in enumerate(zip(labels, words, strict=True)):
            yield Part((name,), *texts, np.flatnonzero(codes == code))
    n_sides = max(round(np.sqrt(n_parts)), _LEAST_PARTS)  # so a pair has about as many cells
    coarse = {n: divided(c, n, n_sides, is_discrete(cohort, n)) for n, c in columns.items()}
    for (a, first), (b, second) in combinations(coarse.items(), 2):
        cells = first.codes * len(second.labels) + second.codes
        for cell in np.unique(cells):
            i, j = divmod(cell, len(second.labels))
            label = f"{first.labels[i]}; {second.labels[j]}"
            where = f"{first.words[i]} and {second.words[j]}"
            yield Part((a, b), label, where, np.flatnonzero(cells == cell))


def divided(column: pd.Series, name: str, n_parts: int, by_value: bool) -> Division:
    """By its values if they are few, and else into ranges with about equal numbers of rows."""
    if by_value or column.nunique() <= n_parts:
        codes, levels = pd.factorize(column, sort=True)
        labels = [f"{v:g}" if isinstance(v, float) else str(v) for v in levels]
        return Division(codes, labels, [f"where {name} is {label}" for label in labels])
    codes, labels = ranges_of(column.to_numpy(), n_parts)
    return Division(codes, labels, [f"at {name} {label}" for label in labels])


def thresholds_of(marker: Array, weights: Array | None, recorded: Array) -> Array:
    """Near some quantiles of a part's rows, each midway between two of the `recorded` values."""
    shares = _SHARES[np.minimum(_SHARES, 1 - _SHARES) * len(marker) >= _LEAST_BEYOND]
    if not len(shares):
        return np.empty(0)
    above = recorded.searchsorted(quantile(marker, shares, weights), "right")
    above = np.unique(above.clip(1, len(recorded) - 1))
    return (recorded[above - 1] + recorded[above]) / 2
