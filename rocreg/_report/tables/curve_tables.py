"""These tables give the covariate-specific ROC curve, and the whole or partial area under it."""

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import (
    at_rows,
    auc_at,
    bounds_from_resamples,
    bounds_of,
    frame,
    rate_kinds,
    repeated,
    tabulate,
)
from rocreg._analysis.table_notes import SIMULTANEOUS
from rocreg._distributions.pair import Pair
from rocreg._errors import warn
from rocreg._resampling.intervals import Bounds, Quantity, hull, rising
from rocreg._support.arguments import one_rate, proportion, proportions
from rocreg._support.types import Array, At, Quantities

# Unless the user gives others, a curve is computed at each whole percent of false positives.
DEFAULT_FPF = np.linspace(0, 1, 101)


def auc(model: FittedModel, at: At, simultaneous: bool = False) -> pd.DataFrame:
    """Return the AUC at each row of covariates x, with its interval if there is a bootstrap.

    The AUC is P(Y₁ > Y₀ | x) + P(Y₁ = Y₀ | x) / 2, for a diseased Y₁ and a nondiseased Y₀. With
    `simultaneous`, the intervals are a band that holds the AUCs of all the rows at once.
    """
    if simultaneous:
        return _auc_with_band(model, at)
    rows = model.rows(at)
    statistic = auc_at(model, rows)
    estimates = model.estimate(statistic)
    bounds = bounds_of(model, statistic, estimates, {"auc": model.auc_kind})
    if bounds:
        warn_if_no_width(*bounds["auc"])
    return frame(rows, estimates, bounds)


def _auc_with_band(model: FittedModel, at: At) -> pd.DataFrame:
    """Return the AUC at each row of covariates, with a simultaneous band over all those rows.

    The band is never narrower than the pointwise intervals. It also holds the band around the
    alternative fit, by which the intervals allow for a model that is somewhat wrong.
    """
    bootstrap = model.for_inference("A simultaneous band")
    rows = model.rows(at)
    model.check_size(len(rows))
    statistic = auc_at(model, rows)
    estimates = model.estimate(statistic)
    resamples = bootstrap.map(statistic)
    kinds = {"auc": model.auc_kind}
    if bootstrap is model.bootstrap:
        bounds = bounds_from_resamples(model, kinds, statistic, estimates, resamples)
    else:  # the pointwise intervals are the paper's
        bounds = bounds_of(model, statistic, estimates, kinds)
    for centre in (estimates, model.estimate(statistic, alternative=True)):
        band = bootstrap.calibrated.band(centre["auc"], resamples["auc"], model.auc_kind)
        bounds["auc"] = hull(band, bounds["auc"])
    table = frame(rows, estimates, bounds)
    table.attrs[SIMULTANEOUS] = True
    return table


def warn_if_no_width(lower: Array, upper: Array) -> None:
    """Warn if any of the AUC's intervals, given by their ends, has shrunk to the point 0 or 1."""
    if ((lower == 1) | (upper == 0)).any():
        warn(
            "The groups are completely separated in nearly every resample, so the AUC's percentile "
            "interval has no width and misleads. Use bootstrap(method='calibrated')."
        )


def read_fpf(fpf: object) -> Array:
    """Return the user's false positive fractions as a checked array, or the default ones."""
    return DEFAULT_FPF if fpf is None else proportions("fpf", fpf, zero=True, one=True)


def curve_table(
    rows: pd.DataFrame, fpf: Array, estimates: Quantities, bounds: dict[str, Bounds]
) -> pd.DataFrame:
    """Return ROC curves in long form, with a line for each of the `rows` and each `fpf`.

    `estimates` and any `bounds` hold (rows, fpf) arrays under "tpf". A ROC curve never falls, so
    its band is widened until it does not either.
    """
    if bounds:
        lower, upper = rising(bounds["tpf"], fpf)
        bounds = {"tpf": (np.where(fpf == 1, 1, lower), upper)}  # ROC(1) = 1 by definition
    return frame(repeated(rows, len(fpf)), {"fpf": np.tile(fpf, len(rows))} | estimates, bounds)


def roc(model: FittedModel, at: At, fpf: object) -> pd.DataFrame:
    """Return the ROC curve at each row of covariates: the sensitivity "tpf" at each `fpf`."""
    rows = model.rows(at)
    fractions = read_fpf(fpf)

    def curve(pair: Pair) -> Quantities:
        return {"tpf": measures.roc(pair, fractions)}

    statistic = at_rows(model, rows, curve, width=len(fractions))
    estimates = model.estimate(statistic)
    kind = rate_kinds(model, at_fixed_threshold=False)["sensitivity"]
    bounds = bounds_of(model, statistic, estimates, {"tpf": kind})
    return curve_table(rows, fractions, estimates, bounds)


def partial_auc(
    model: FittedModel, at: At, specificity: object, sensitivity: object
) -> pd.DataFrame:
    """Return the partial AUC at each row of covariates, scaled so that a perfect test has 1.

    The user gives one of the two rates. For a `specificity` s, the result is the mean sensitivity
    over the specificities from s to 1. For a `sensitivity`, the two rates change places.
    """
    rate_name, value = one_rate(specificity, sensitivity)
    least_rate = proportion(rate_name, value, zero=True)

    def area(pair: Pair) -> Quantities:
        oriented_pair = pair if rate_name == "specificity" else pair.reflected()
        return {"partial_auc": measures.partial_auc(oriented_pair, least_rate)}

    rows = model.rows(at)
    averaged_rate = "sensitivity" if rate_name == "specificity" else "specificity"
    # From a rate of 0 on, the area is the whole AUC, and gets its interval.
    kind: Quantity = model.auc_kind
    if least_rate:
        kind = rate_kinds(model, at_fixed_threshold=False)[averaged_rate]
    return tabulate(model, at_rows(model, rows, area), {"partial_auc": kind})
