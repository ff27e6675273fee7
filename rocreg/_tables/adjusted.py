"""The covariate-adjusted curve and its area."""

from collections.abc import Callable

import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import combinations
from rocreg._analysis.ranked import Ranked
from rocreg._errors import RocregError
from rocreg._groups.group import conditional_at
from rocreg._resampling.intervals import Bounds, Share
from rocreg._resampling.resamples import Batch
from rocreg._support.types import Array, Quantities
from rocreg._tables.curves import curve_table, read_fpf
from rocreg._tables.frames import bounds_of, frame, rate_kinds


def _adjusted(
    analysis: Analysis, name: str, measure: Callable[[measures.Placements], Array], kind: Share
) -> tuple[Quantities, dict[str, Bounds]]:
    """A measure of where each diseased row falls among the nondiseased with its covariates."""
    nondiseased, diseased = analysis.groups
    if absent := [n for n in nondiseased.covariates if n not in diseased.sample.covariates]:
        raise RocregError(
            f"The adjusted curve needs {absent[0]!r} in the diseased group too. "
            "Add it to formula_diseased."
        )
    try:
        points = nondiseased.points(diseased.sample.covariates)
    except RocregError as error:
        raise RocregError(
            f"The adjusted curve needs every diseased row's covariates. {error}"
        ) from None

    if (ranked := Ranked.if_needed(analysis, points)) is not None:
        estimate = measure(ranked.placements())[0]
        if analysis.bootstrap is None:
            return {name: estimate}, {}
        resamples = ranked.resampled(analysis.bootstrap, measure)
        return {name: estimate}, {name: analysis.bootstrap.rule.bounds(estimate, resamples, kind)}

    def statistic(batch: Batch) -> Quantities:
        others, y = conditional_at(batch.fits[0], points), analysis.sign * diseased.y
        return {name: measure(measures.Placements.among(others, y, batch.subjects()))}

    estimates = analysis.estimate(statistic)
    return estimates, bounds_of(analysis, statistic, estimates, {name: kind})


def adjusted_auc(analysis: Analysis) -> pd.DataFrame:
    found = _adjusted(analysis, "auc", measures.adjusted_auc, analysis.auc_kind)
    return frame(combinations({}), *found)


def adjusted_roc(analysis: Analysis, fpf: object) -> pd.DataFrame:
    grid, kind = read_fpf(fpf), rate_kinds(analysis)["sensitivity"]
    analysis.check_size(len(grid))
    found = _adjusted(analysis, "tpf", lambda placed: measures.adjusted_roc(placed, grid), kind)
    return curve_table(combinations({}), grid, *found)
