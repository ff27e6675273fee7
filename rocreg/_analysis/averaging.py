"""A few rows that stand for a study's covariates, over which an effect is averaged."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg._analysis import grid
from rocreg._cohort.cohort import Cohort
from rocreg._errors import RocregError
from rocreg._support.types import Array
from rocreg._support.weighted import evenly_spaced

N_SETTINGS = 128  # of the other covariates, for an estimate
# A standard error needs far fewer: one for each level of the largest factor, within these bounds.
_RESAMPLED_SETTINGS = 8, 40


class OtherCovariates(NamedTuple):
    rows: pd.DataFrame  # of some covariates
    shares: Array  # (rows,), adding up to 1


class StudyRows:
    """Both groups' covariates, with their sampling weights, where both models have rows."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort, names = cohort, cohort.covariates
        samples = [s for s in cohort.samples if s.covariates.shape[1] == len(names)]
        samples = samples or list(cohort.samples)  # each group's formula has a column of its own
        filled = [
            _with(
                s.covariates, {n: grid.typical(cohort, n) for n in names if n not in s.covariates}
            )
            for s in samples
        ]
        rows = pd.concat(filled, ignore_index=True)
        weights = np.concatenate(
            [np.ones(len(s)) if s.weights is None else s.weights for s in samples]
        )
        is_shared = np.ones(len(rows), dtype=bool)
        self._keys: dict[str, Array] = {}  # numbers in the order of each covariate
        for name in names:
            if grid.is_discrete(cohort, name):
                self._keys[name] = pd.Index(grid.levels(cohort, name)).get_indexer(rows[name])
                is_shared &= self._keys[name] >= 0
            else:
                self._keys[name] = x = rows[name].to_numpy()
                for own in (s.covariates[name] for s in cohort.samples if name in s.covariates):
                    is_shared &= (x >= own.min()) & (x <= own.max())
        if not is_shared.any():
            raise RocregError(
                "The two groups share no values of the covariates, so there is nothing to average "
                "over. Use contrast(), knowing that one group's model is then extrapolated."
            )
        self._rows, self._weights = rows[is_shared], weights[is_shared]
        self._keys = {name: key[is_shared] for name, key in self._keys.items()}
        # Sorting a cohort is slow. So each order is kept, with where its combinations start.
        self._orders: dict[tuple[Any, ...], tuple[Array, Array]] = {}

    def few_others(self, name: str) -> OtherCovariates:
        """For resamples."""
        factors = (n for n in self._keys if n != name and grid.is_discrete(self._cohort, n))
        n_levels = max((len(np.unique(self._keys[n])) for n in factors), default=0)
        return self.others([name], int(np.clip(n_levels, *_RESAMPLED_SETTINGS)))

    def others(self, without: Collection[str], most: int) -> OtherCovariates:
        """Of the other covariates: all their combinations, or else a systematic sample of rows.

        The rows are in the order of the factors' cells, then of slices of each number, and last of
        the final number. So the sample is balanced in all of them.
        """
        names = [name for name in self._keys if name not in without]
        if not names:
            return OtherCovariates(grid.combinations({}), np.ones(1))
        numbers = [name for name in names if not grid.is_discrete(self._cohort, name)]
        keys = [self._keys[name] for name in names if name not in numbers]
        n_slices = max(round(most ** (1 / len(names))), 2)
        for name in numbers[:-1]:
            edges = np.quantile(self._keys[name], np.arange(1, n_slices) / n_slices)
            keys.append(edges.searchsorted(self._keys[name]))
        keys += [self._keys[name] for name in reversed(numbers)]
        if (sorted_by := (*names, n_slices if numbers[:-1] else 0)) not in self._orders:
            order = np.lexsort(keys[::-1])
            is_new = np.diff(np.array(keys)[:, order]).any(axis=0)
            self._orders[sorted_by] = order, np.flatnonzero(np.r_[True, is_new])
        order, starts = self._orders[sorted_by]
        if len(starts) <= most:
            taken, shares = starts, np.add.reduceat(self._weights[order], starts)
        else:
            taken, shares = evenly_spaced(self._weights[order], most), np.ones(most)
        rows = self._rows[names].iloc[order[taken]].reset_index(drop=True)
        return OtherCovariates(rows, shares / shares.sum())


def at_each(others: OtherCovariates, cells: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """All the settings of the others at the first cell, then at the second, and so on."""
    return pd.concat([_with(others.rows, cell) for cell in cells], ignore_index=True)


def _with(rows: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """As `assign`, which cannot take a column named "self"."""
    rows = rows.copy()
    for name, value in values.items():
        rows[name] = value
    return rows
