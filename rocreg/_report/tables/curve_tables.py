"""Tables of the ROC curve and its areas."""

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import (
    at_rows,
    auc_at,
    bounds_of,
    frame,
    rate_kinds,
    repeated,
    tabulate,
)
from rocreg._distributions.pair import Pair
from rocreg._errors import warn
from rocreg._resampling.intervals import Bounds, hull, rising
from rocreg._support.arguments import one_rate, proportion, proportions
from rocreg._support.types import Array, At, Quantities

DEFAULT_FPF = np.linspace(0, 1, 101)


def auc(model: FittedModel, at: At, simultaneous: bool = False) -> pd.DataFrame:
    bootstrap = model.for_inference("A simultaneous band") if simultaneous else None
    rows = model.rows(at)
    statistic = auc_at(model, rows)
    estimates = model.estimate(statistic)
    found = None if bootstrap is None else bootstrap.map(statistic)
    shared = found if bootstrap is model.bootstrap else None
    bounds = bounds_of(model, statistic, estimates, {"auc": model.auc_kind}, shared)
    if bootstrap is not None and found is not None:
        resamples = found["auc"]
        for centre in (estimates, model.estimate(statistic, alternative=True)):
            band = bootstrap.calibrated.band(centre["auc"], resamples, model.auc_kind)
            bounds["auc"] = hull(band, bounds["auc"])
    elif bounds:
        warn_if_no_width(*bounds["auc"])
    return frame(rows, estimates, bounds)


def warn_if_no_width(lower: Array, upper: Array) -> None:
    if ((lower == 1) | (upper == 0)).any():
        warn(
            "The groups are completely separated in nearly every resample, so the AUC's percentile "
            "interval has no width and misleads. Use bootstrap(method='calibrated')."
        )


def read_fpf(fpf: object) -> Array:
    return DEFAULT_FPF if fpf is None else proportions("fpf", fpf, zero=True, one=True)


def curve_table(
    rows: pd.DataFrame, fpf: Array, estimates: Quantities, bounds: dict[str, Bounds]
) -> pd.DataFrame:
    """In long form, from (rows, fpf) arrays of "tpf"."""
    if bounds:
        lower, upper = rising(bounds["tpf"], fpf)
        bounds = {"tpf": (np.where(fpf == 1, 1, lower), upper)}  # ROC(1) = 1 by definition
    return frame(repeated(rows, len(fpf)), {"fpf": np.tile(fpf, len(rows))} | estimates, bounds)


def roc(model: FittedModel, at: At, fpf: object) -> pd.DataFrame:
    rows, grid = model.rows(at), read_fpf(fpf)
    statistic = at_rows(model, rows, lambda pair: {"tpf": measures.roc(pair, grid)}, len(grid))
    estimates = model.estimate(statistic)
    bounds = bounds_of(model, statistic, estimates, {"tpf": rate_kinds(model)["sensitivity"]})
    return curve_table(rows, grid, estimates, bounds)


def partial_auc(
    model: FittedModel, at: At, specificity: object, sensitivity: object
) -> pd.DataFrame:
    name, value = one_rate(specificity, sensitivity)
    least = proportion(name, value, zero=True)

    def measure(pair: Pair) -> Quantities:
        oriented = pair if name == "specificity" else pair.reflected()
        return {"partial_auc": measures.partial_auc(oriented, least)}

    rows = model.rows(at)
    averaged = rate_kinds(model)["sensitivity" if name == "specificity" else "specificity"]
    kind = averaged if least else model.auc_kind
    return tabulate(model, rows, at_rows(model, rows, measure), {"partial_auc": kind})
