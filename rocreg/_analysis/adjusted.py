"""The covariate-adjusted curve places each diseased row among the nondiseased with its covariates.

The nondiseased group's own model gives those placement values, as `DistributionPlacer` describes.
If the marker has too many ties for that, the regression on ranks gives them. This module chooses.
"""

from functools import reduce

import numpy as np
import pandas as pd

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.distribution_placer import DistributionPlacer
from rocreg._analysis.placer import Measure, Placer
from rocreg._analysis.rank_placer import RankPlacer
from rocreg._cohort.extent import Extent
from rocreg._errors import ExtrapolationWarning, RocregError, quietly, warn
from rocreg._regression.estimator import Points
from rocreg._resampling.intervals import Bounds, Share, hull
from rocreg._support.types import Array

# When resamples of one step place the diseased rows anew, this many stand for all in the adjusted
# AUC. That is for speed: more would only refine a small correction to each resample.
MOST_PLACED_FOR_AUC = 200
# The steps of a curve need more rows than their mean does.
MOST_PLACED_FOR_CURVE = 5000
# This share of the diseased may lie beyond the nondiseased without a warning. Some always do.
_MOST_EXTRAPOLATED = 0.05


def placer_of(analysis: Analysis, most_placed: int = MOST_PLACED_FOR_AUC) -> Placer:
    """Return what places the diseased rows: a regression on ranks if ties need it, else the fit.

    `most_placed` is how many rows stand for all, where a resample is computed to first order.
    """
    points = _nondiseased_design_at_diseased(analysis)
    if analysis.rank_model is None:
        return DistributionPlacer(analysis, points, most_placed)
    return RankPlacer(analysis, analysis.rank_model, most_placed)


def with_bounds(
    analysis: Analysis, placer: Placer, measure: Measure, kind: Share
) -> tuple[Array, Bounds | None]:
    """Return a measure of the placement values, and its interval if there is a bootstrap.

    `kind` says how many rows the measure is worth. If the model has an alternative fit, the
    interval is widened to cover the one around that fit's estimate too.
    """
    estimates = placer.estimates(measure)
    bootstrap = analysis.bootstrap
    if bootstrap is None:
        return estimates[0], None
    resampled, _ = placer.resampled(measure, bootstrap.resamples)
    intervals = [bootstrap.rule.bounds(estimate, resampled, kind) for estimate in estimates]
    return estimates[0], reduce(hull, intervals)


def _nondiseased_design_at_diseased(analysis: Analysis) -> Points:
    """Return the nondiseased group's design matrices at the covariates of each diseased row."""
    nondiseased, diseased = analysis.groups
    for name in nondiseased.covariates:
        if name not in diseased.sample.covariates:
            raise RocregError(
                f"The adjusted curve needs {name!r} in the diseased group too. "
                "Add it to formula_diseased."
            )
    rows = diseased.sample.covariates[list(nondiseased.covariates)]
    try:
        with quietly():  # a few rows always lie out of range, so the warning below is used instead
            points = nondiseased.points(rows)
    except RocregError as error:
        raise RocregError(
            f"The adjusted curve needs every diseased row's covariates. {error}"
        ) from None
    _warn_if_many_lie_beyond(nondiseased.extent, rows)
    return points


def _warn_if_many_lie_beyond(nondiseased: Extent, diseased_rows: pd.DataFrame) -> None:
    """Warn if more than a few diseased rows have covariates where no nondiseased row lies."""
    masks = nondiseased.beyond(diseased_rows)
    n_beyond = np.any(list(masks.values()), axis=0).sum()
    if n_beyond > _MOST_EXTRAPOLATED * len(diseased_rows):
        worst_covariate = max(masks, key=lambda name: masks[name].sum())
        warn(
            f"{n_beyond} of the {len(diseased_rows)} diseased rows lie outside the nondiseased "
            f"group's values, most of them in {worst_covariate}. Their part of the adjusted curve "
            "is extrapolated, and unreliable.",
            ExtrapolationWarning,
        )
