"""The covariate-adjusted curve and its area."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import combinations
from rocreg._analysis.ranked import Ranked
from rocreg._errors import RocregError, quietly
from rocreg._estimators.base import Points
from rocreg._groups.group import conditional_at
from rocreg._resampling.intervals import Bounds, Share
from rocreg._resampling.resamples import Batch, Resamples, Statistic
from rocreg._support.types import Array, Quantities
from rocreg._tables.curves import curve_table, read_fpf
from rocreg._tables.frames import bounds_of, frame, rate_kinds

Measure = Callable[[measures.Placements], Array]


def _at_diseased(analysis: Analysis) -> Points:
    """The nondiseased design at the diseased rows."""
    nondiseased, diseased = analysis.groups
    if absent := [n for n in nondiseased.covariates if n not in diseased.sample.covariates]:
        raise RocregError(
            f"The adjusted curve needs {absent[0]!r} in the diseased group too. "
            "Add it to formula_diseased."
        )
    try:
        return nondiseased.points(diseased.sample.covariates)
    except RocregError as error:
        raise RocregError(
            f"The adjusted curve needs every diseased row's covariates. {error}"
        ) from None


def _statistic(analysis: Analysis, points: Points, name: str, measure: Measure) -> Statistic:
    def statistic(batch: Batch) -> Quantities:
        others, y = conditional_at(batch.fits[0], points), analysis.sign * analysis.groups[1].y
        assert batch.subjects is not None
        return {name: measure(measures.Placements.among(others, y, batch.subjects))}

    return statistic


def _adjusted(
    analysis: Analysis, name: str, measure: Measure, kind: Share
) -> tuple[Quantities, dict[str, Bounds]]:
    """A measure of where each diseased row falls among the nondiseased with its covariates."""
    points, bootstrap = _at_diseased(analysis), analysis.bootstrap
    if (ranked := Ranked.if_needed(analysis, points)) is not None:
        estimate = measure(ranked.placements())[0]
        if bootstrap is None:
            return {name: estimate}, {}
        with quietly():  # the bootstrap has given any warning of its clusters
            scheme = bootstrap.sampling.scheme(analysis.cohort)
        resamples, _ = ranked.resampled(bootstrap.resamples, scheme, measure)
        return {name: estimate}, {name: bootstrap.rule.bounds(estimate, resamples, kind)}
    statistic = _statistic(analysis, points, name, measure)
    estimates = analysis.estimate(statistic)
    resampled = bootstrap.resamples.map(statistic, with_subjects=True) if bootstrap else None
    return estimates, bounds_of(analysis, statistic, estimates, {name: kind}, resampled)


class Aucs(NamedTuple):
    estimates: Array  # (points,)
    resampled: Array  # (kept resamples, points)
    is_kept: Array  # (resamples,)


def adjusted_aucs(analysis: Analysis, resamples: Resamples) -> Aucs:
    """In resamples of rows or clusters."""
    points = _at_diseased(analysis)
    if (ranked := Ranked.if_needed(analysis, points)) is not None:
        found = ranked.resampled(resamples, resamples.scheme, measures.adjusted_auc)
        return Aucs(measures.adjusted_auc(ranked.placements())[0], *found)
    statistic = _statistic(analysis, points, "auc", measures.adjusted_auc)
    estimate = analysis.estimate(statistic)["auc"]
    return Aucs(estimate, resamples.map(statistic, with_subjects=True)["auc"], resamples.succeeded)


def adjusted_auc(analysis: Analysis) -> pd.DataFrame:
    found = _adjusted(analysis, "auc", measures.adjusted_auc, analysis.auc_kind)
    return frame(combinations({}), *found)


def adjusted_roc(analysis: Analysis, fpf: object) -> pd.DataFrame:
    grid, kind = read_fpf(fpf), rate_kinds(analysis)["sensitivity"]
    analysis.check_size(len(grid))
    found = _adjusted(analysis, "tpf", lambda placed: measures.adjusted_roc(placed, grid), kind)
    return curve_table(combinations({}), grid, *found)
