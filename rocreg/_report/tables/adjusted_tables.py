"""The covariate-adjusted AUC and curve: of all the diseased, or at each level of a column."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis import adjusted
from rocreg._analysis.adjusted import Measure, Placer
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.frames import frame
from rocreg._analysis.grid import combinations, is_discrete, ranges_of
from rocreg._cohort.cohort import Cohort
from rocreg._data.columns import Use, is_factor, read_covariate
from rocreg._errors import DataWarning, RocregError, listed, warn
from rocreg._report.tables.curve_tables import curve_table, read_fpf
from rocreg._resampling.intervals import Bounds, Share, hull, wilson
from rocreg._resampling.sampling import FEW_PEOPLE
from rocreg._support.types import Array, Quantities
from rocreg._support.weighted import effective_size

_MOST_VALUES, _N_BANDS = 10, 4  # a number with more values is cut at its quartiles
_MOST_LEVELS = 100  # more are identifiers rather than levels


def adjusted_auc(analysis: Analysis, by: object = None) -> pd.DataFrame:
    placer = adjusted.placer_of(analysis)
    parts = []
    for labels, own, n_cases in _levels(analysis, placer, by):
        kind = Share.of_pairs(analysis.cohort.samples[0].size, n_cases)
        found = _measured(analysis, own, "auc", measures.adjusted_auc, kind, n_cases)
        parts.append(frame(labels, *found))
    return pd.concat(parts, ignore_index=True)


def adjusted_roc(analysis: Analysis, fpf: object, by: object = None) -> pd.DataFrame:
    grid = read_fpf(fpf)
    analysis.check_size(len(grid))
    placer = adjusted.placer_of(analysis, adjusted.MOST_PLACED_FOR_CURVE)
    measure, parts = partial(measures.adjusted_roc, fpf=grid), []
    for labels, own, n_cases in _levels(analysis, placer, by):
        found = _measured(analysis, own, "tpf", measure, Share(n_cases), n_cases)
        parts.append(curve_table(labels, grid, *found))
    return pd.concat(parts, ignore_index=True)


def _measured(
    analysis: Analysis, placer: Placer, name: str, measure: Measure, kind: Share, n_cases: float
) -> tuple[Quantities, dict[str, Bounds]]:
    estimate, bounds = adjusted.with_bounds(analysis, placer, measure, kind)
    is_of_level = n_cases < analysis.cohort.samples[1].size
    if bounds and analysis.bootstrap and is_of_level and n_cases < FEW_PEOPLE:
        # Resamples of so few show too little of their spread.
        bounds = hull(bounds, wilson(estimate, n_cases, analysis.bootstrap.calibrated.critical))
    return {name: estimate}, {name: bounds} if bounds else {}


def _levels(
    analysis: Analysis, placer: Placer, by: object
) -> Iterator[tuple[pd.DataFrame, Placer, float]]:
    """Each level as a table of one row, with its placer and its effective number of cases."""
    cohort, diseased = analysis.cohort, analysis.cohort.samples[1]
    if by is None:
        yield combinations({}), placer, diseased.size
        return
    name = cohort.table.require(by, "by")
    codes, levels = _read_levels(cohort, name)
    codes = codes[len(cohort.samples[0]) :]
    if (codes < 0).all():
        raise RocregError(f"by={name!r} is empty in all the diseased rows. Name another column.")
    if n_missing := int((codes < 0).sum()):
        warn(f"{name!r} is empty in {n_missing} diseased rows, which are left out.", DataWarning)
    if absent := [level for code, level in enumerate(levels) if code not in codes]:
        warn(
            f"No diseased row has {name} = {listed(absent)}, so that level is left out.",
            DataWarning,
        )
    for code in np.unique(codes[codes >= 0]):
        rows = np.flatnonzero(codes == code)
        weights = None if diseased.weights is None else diseased.weights[rows]
        yield (
            pd.DataFrame({name: [levels[code]]}),
            placer.among(rows),
            effective_size(len(rows), weights),
        )


def _read_levels(cohort: Cohort, name: str) -> tuple[Array, list[Any]]:
    """The level of each row used, as -1 where it is missing; and the levels."""
    values = pd.Series(read_covariate(cohort.table[name], name, [Use.OPEN])[cohort.positions])
    if (
        not is_factor(values)
        and not _is_used_as_factor(cohort, name)
        and values.nunique() > _MOST_VALUES
    ):
        is_known = np.isfinite(values.to_numpy())
        codes = np.full(len(values), -1)
        codes[is_known], labels = ranges_of(values.to_numpy()[is_known], _N_BANDS)
        return codes, labels
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) > _MOST_LEVELS:
        raise RocregError(
            f"by={name!r} has {len(levels)} levels, and the most is {_MOST_LEVELS}. Merge them."
        )
    return codes, [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]


def _is_used_as_factor(cohort: Cohort, name: str) -> bool:
    return name in cohort.covariates and is_discrete(cohort, name)
