"""The covariate-adjusted curve and its area."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import combinations
from rocreg._distributions.conditional import Pair
from rocreg._distributions.errors import Empirical
from rocreg._errors import RocregError
from rocreg._resampling.resamples import Batch, Statistic
from rocreg._support.types import Quantities
from rocreg._tables.curves import curve_table, read_fpf
from rocreg._tables.frames import tabulate


def _adjusted(analysis: Analysis, measure: Callable[[Pair], Quantities]) -> Statistic:
    """Janes and Pepe's curve is the ROC curve of the marker standardised as if nondiseased."""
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

    def statistic(batch: Batch) -> Quantities:
        location, scale, errors = batch.fits[0].at(points)
        placed = (analysis.sign * diseased.y - location) / scale
        one = np.ones((len(placed), 1))
        subjects = Empirical.of(placed, batch.subjects())
        return measure(Pair.of((0 * one, one, errors), (0 * one, one, subjects)))

    return statistic


def adjusted_auc(analysis: Analysis) -> pd.DataFrame:
    statistic = _adjusted(analysis, lambda pair: {"auc": measures.auc(pair)})
    return tabulate(analysis, combinations({}), statistic, {"auc": analysis.auc_kind})


def adjusted_roc(analysis: Analysis, fpf: object) -> pd.DataFrame:
    grid = read_fpf(fpf)
    analysis.check_size(len(grid))
    statistic = _adjusted(analysis, lambda pair: {"tpf": measures.roc(pair, grid)})
    return curve_table(analysis, combinations({}), grid, statistic)
