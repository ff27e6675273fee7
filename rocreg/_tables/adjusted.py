"""The covariate-adjusted curve and its area."""

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import combinations
from rocreg._distributions.conditional import Pair
from rocreg._distributions.errors import Empirical
from rocreg._errors import RocregError
from rocreg._resampling.resamples import Batch, Statistic
from rocreg._support.types import Array, Quantities
from rocreg._tables.curves import curve_table, read_fpf
from rocreg._tables.frames import tabulate


def _adjusted(analysis: Analysis, name: str, fpf: Array | None) -> Statistic:
    """Janes and Pepe's curve is the ROC curve of the marker standardised as if nondiseased.

    Without `fpf`, it gives the area.
    """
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

    sides = int(analysis.sign) * diseased.sides()

    def statistic(batch: Batch) -> Quantities:
        location, scale, errors = batch.fits[0].at(points)
        placed = (analysis.sign * diseased.y - location) / scale
        one = np.ones((len(placed), 1))
        weights = batch.subjects()
        weights = weights / weights.sum(axis=1, keepdims=True)
        subjects = Empirical.of(placed, weights * (sides == 0) + 1e-300 * sides.any())
        pair = Pair.of((0 * one, one, errors), (0 * one, one, subjects))
        found = measures.auc(pair) if fpf is None else measures.roc(pair, fpf)
        if sides.any():
            below, through = pair.nondiseased.around(placed[:, None, sides != 0])
            found = measures.with_tied(
                found, below, through, weights[:, sides != 0], sides[sides != 0], fpf
            )
        return {name: found}

    return statistic


def adjusted_auc(analysis: Analysis) -> pd.DataFrame:
    statistic = _adjusted(analysis, "auc", None)
    return tabulate(analysis, combinations({}), statistic, {"auc": analysis.auc_kind})


def adjusted_roc(analysis: Analysis, fpf: object) -> pd.DataFrame:
    grid = read_fpf(fpf)
    analysis.check_size(len(grid))
    statistic = _adjusted(analysis, "tpf", grid)
    return curve_table(analysis, combinations({}), grid, statistic)
