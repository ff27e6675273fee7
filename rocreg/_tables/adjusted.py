"""The covariate-adjusted curve and its area."""

import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.analysis import Analysis
from rocreg._analysis.grid import combinations
from rocreg._errors import RocregError
from rocreg._resampling.resamples import Batch, Statistic
from rocreg._support.types import Array, Quantities
from rocreg._tables.curves import curve_table, read_fpf
from rocreg._tables.frames import tabulate


def _adjusted(analysis: Analysis, name: str, fpf: Array | None) -> Statistic:
    """Janes and Pepe's curve places each diseased row among the nondiseased like it.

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

    y = analysis.sign * diseased.y

    def statistic(batch: Batch) -> Quantities:
        placed = measures.Placements.among(batch.fits[0].conditional(points), y, batch.subjects())
        return {
            name: measures.adjusted_auc(placed)
            if fpf is None
            else measures.adjusted_roc(placed, fpf)
        }

    return statistic


def adjusted_auc(analysis: Analysis) -> pd.DataFrame:
    statistic = _adjusted(analysis, "auc", None)
    return tabulate(analysis, combinations({}), statistic, {"auc": analysis.auc_kind})


def adjusted_roc(analysis: Analysis, fpf: object) -> pd.DataFrame:
    grid = read_fpf(fpf)
    analysis.check_size(len(grid))
    statistic = _adjusted(analysis, "tpf", grid)
    return curve_table(analysis, combinations({}), grid, statistic)
