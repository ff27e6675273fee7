"""The tables of an analysis: covariates, then each quantity with its interval."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis import Analysis
from rocreg._arguments import numbers, one_rate, proportion, proportions
from rocreg._diagnostics import warn_of_odd_thresholds
from rocreg._distributions import Empirical, Pair
from rocreg._errors import RocregError, warn
from rocreg._grid import combinations
from rocreg._group import pair_at
from rocreg._resampling.intervals import Bounds, Calibrated, Kind, Share, Youden, ratio_bounds
from rocreg._resampling.resamples import Batch, Statistic
from rocreg._types import Array, At, Quantities

DEFAULT_FPF = np.linspace(0, 1, 101)


def frame(
    rows: pd.DataFrame, estimates: Mapping[str, Any], bounds: Mapping[str, Bounds] | None = None
) -> pd.DataFrame:
    """A covariate that has a result's name gets the suffix _data."""
    columns = {}
    for name, values in estimates.items():
        columns[name] = np.ravel(values)
        if bounds and name in bounds:
            columns[f"{name}_lower"], columns[f"{name}_upper"] = map(np.ravel, bounds[name])
    covariates = rows.rename(columns={name: f"{name}_data" for name in columns})
    results = pd.DataFrame(columns, index=rows.index, copy=True)
    return pd.concat([covariates, results], axis=1)


def _bounds(
    analysis: Analysis, statistic: Statistic, estimates: Quantities, kinds: Mapping[str, Kind]
) -> dict[str, Bounds]:
    if analysis.bootstrap is None:
        return {}
    rule, resamples = analysis.bootstrap.rule, analysis.bootstrap.resamples.map(statistic)
    return {name: rule.bounds(estimates[name], resamples[name], kinds[name]) for name in kinds}


def _tabulate(
    analysis: Analysis, rows: pd.DataFrame, statistic: Statistic, kinds: Mapping[str, Kind]
) -> pd.DataFrame:
    estimates = analysis.estimate(statistic)
    return frame(rows, estimates, _bounds(analysis, statistic, estimates, kinds))


def at_rows(
    analysis: Analysis, rows: pd.DataFrame, measure: Callable[[Pair], Quantities], width: int = 1
) -> Statistic:
    """A measure at the given covariates, as a statistic. It gives `width` values a row."""
    analysis.check_size(len(rows) * width)
    points = analysis.points(rows)
    return lambda batch: measure(pair_at(batch.fits, points))


def auc_at(analysis: Analysis, rows: pd.DataFrame) -> Statistic:
    return at_rows(analysis, rows, lambda pair: {"auc": measures.auc(pair)})


def _rate_kinds(analysis: Analysis) -> dict[str, Share]:
    nondiseased, diseased = analysis.cohort.samples
    return {"sensitivity": Share(len(diseased)), "specificity": Share(len(nondiseased))}


def one_a_row(rows: pd.DataFrame, n_values: int, name: str) -> pd.DataFrame:
    """The rows to go with some values: one value serves every row, and one row every value."""
    if len(rows) == 1 < n_values:
        return rows.iloc[[0] * n_values].reset_index(drop=True)
    if n_values not in (1, len(rows)):
        raise RocregError(
            f"{name} has {n_values} values and at has {len(rows)} rows. Give one, or one a row."
        )
    return rows


def mean(analysis: Analysis, at: At) -> pd.DataFrame:
    rows = analysis.rows(at)

    def measure(pair: Pair) -> Quantities:
        return {name: analysis.sign * group.location for name, group in pair._asdict().items()}

    return _tabulate(
        analysis, rows, at_rows(analysis, rows, measure, 2), dict.fromkeys(Pair._fields)
    )


def group_mean(analysis: Analysis, group: int, rows: pd.DataFrame) -> pd.DataFrame:
    """One group's mean, at clean covariate values that the other group need not support."""
    points = analysis.groups[group].points(rows)

    def statistic(batch: Batch) -> Quantities:
        return {"mean": analysis.sign * batch.fits[group].at(points)[0]}

    return _tabulate(analysis, rows, statistic, {"mean": None})


def auc(analysis: Analysis, at: At, simultaneous: bool = False) -> pd.DataFrame:
    bootstrap = analysis.for_inference("A simultaneous band") if simultaneous else None
    rows = analysis.rows(at)
    statistic = auc_at(analysis, rows)
    estimates = analysis.estimate(statistic)
    bounds = _bounds(analysis, statistic, estimates, {"auc": analysis.auc_kind})
    if bootstrap is not None:
        resamples = bootstrap.resamples.map(statistic)["auc"]
        lower, upper = bootstrap.calibrated.band(estimates["auc"], resamples, analysis.auc_kind)
        bounds["auc"] = np.minimum(lower, bounds["auc"][0]), np.maximum(upper, bounds["auc"][1])
    elif bounds and ((bounds["auc"][0] == 1) | (bounds["auc"][1] == 0)).any():
        warn(
            "The groups are completely separated in nearly every resample, so the AUC's percentile "
            "interval has no width and misleads. Use bootstrap(method='calibrated')."
        )
    return frame(rows, estimates, bounds)


def _read_fpf(fpf: object) -> Array:
    return DEFAULT_FPF if fpf is None else proportions("fpf", fpf, zero=True, one=True)


def _curve(
    analysis: Analysis, rows: pd.DataFrame, fpf: Array, statistic: Statistic
) -> pd.DataFrame:
    estimates = analysis.estimate(statistic)
    bounds = _bounds(analysis, statistic, estimates, {"tpf": _rate_kinds(analysis)["sensitivity"]})
    for lower, _ in bounds.values():
        lower[..., fpf == 1] = 1  # ROC(1) = 1 by definition
    long = rows.iloc[np.repeat(np.arange(len(rows)), len(fpf))].reset_index(drop=True)
    return frame(long, {"fpf": np.tile(fpf, len(rows))} | estimates, bounds)


def roc(analysis: Analysis, at: At, fpf: object) -> pd.DataFrame:
    rows, grid = analysis.rows(at), _read_fpf(fpf)
    statistic = at_rows(analysis, rows, lambda pair: {"tpf": measures.roc(pair, grid)}, len(grid))
    return _curve(analysis, rows, grid, statistic)


def youden(analysis: Analysis, at: At) -> pd.DataFrame:
    def measure(pair: Pair) -> Quantities:
        found = measures.youden(pair)
        return found | {"threshold": analysis.sign * found["threshold"]}

    rows = analysis.rows(at)
    kinds = {"youden": Youden(analysis.auc_kind), "threshold": None, **_rate_kinds(analysis)}
    return _tabulate(analysis, rows, at_rows(analysis, rows, measure, 4), kinds)


def threshold(analysis: Analysis, at: At, specificity: object, sensitivity: object) -> pd.DataFrame:
    name, value = one_rate(specificity, sensitivity)
    # Normal errors reach a rate of 1 only at an infinite threshold.
    wanted = proportions(name, value, one=analysis.options.errors == "empirical")
    rows = one_a_row(analysis.rows(at), len(wanted), name)
    wanted = np.broadcast_to(wanted, len(rows))
    find = {
        "specificity": measures.threshold_for_specificity,
        "sensitivity": measures.threshold_for_sensitivity,
    }[name]
    analysis.check_size(3 * len(rows))
    points = analysis.points(rows)
    reported = find(pair_at(tuple(group.estimate for group in analysis.groups), points), wanted)

    def statistic(batch: Batch) -> Quantities:
        pair = pair_at(batch.fits, points)
        cut = find(pair, wanted)
        # At its own threshold every resample meets the rate asked for, which would give an interval
        # of no width. What is uncertain is that rate at the reported threshold.
        held = {name: measures.rates(pair, reported)[name]}
        return {"threshold": analysis.sign * cut} | measures.rates(pair, cut) | held

    return _tabulate(analysis, rows, statistic, {"threshold": None, **_rate_kinds(analysis)})


def partial_auc(
    analysis: Analysis, at: At, specificity: object, sensitivity: object
) -> pd.DataFrame:
    name, value = one_rate(specificity, sensitivity)
    least = proportion(name, value, zero=True)

    def measure(pair: Pair) -> Quantities:
        oriented = pair if name == "specificity" else pair.reflected()
        return {"partial_auc": measures.partial_auc(oriented, least)}

    rows = analysis.rows(at)
    averaged = _rate_kinds(analysis)["sensitivity" if name == "specificity" else "specificity"]
    kind = averaged if least else analysis.auc_kind
    return _tabulate(analysis, rows, at_rows(analysis, rows, measure), {"partial_auc": kind})


def accuracy(analysis: Analysis, at: At, threshold: object, prevalence: object) -> pd.DataFrame:
    cut = analysis.sign * numbers("threshold", threshold)
    share = None if prevalence is None else proportion("prevalence", prevalence)
    rows = one_a_row(analysis.rows(at), len(cut), "threshold")

    def measure(pair: Pair) -> Quantities:
        found = measures.rates(pair, cut)
        found |= measures.likelihood_ratios(found["sensitivity"], found["specificity"])
        return found if share is None else found | measures.predictive_values(found, share)

    warn_of_odd_thresholds(analysis, analysis.sign * cut)
    statistic = at_rows(analysis, rows, measure, 6)
    estimates = analysis.estimate(statistic)
    if any(np.isnan(values).any() for values in estimates.values()):
        warn(
            "At some rows the threshold lies beyond every value of both groups, so a likelihood "
            "ratio is 0/0 and shown as NaN. Give it on the scale of "
            f"{analysis.cohort.marker.text}, within the marker's range."
        )
    if analysis.bootstrap and isinstance(analysis.bootstrap.rule, Calibrated):
        bounds = _bounds(analysis, statistic, estimates, _rate_kinds(analysis))
        bounds |= _bounds_from_rates(estimates, bounds, share)
    else:
        bounds = _bounds(analysis, statistic, estimates, dict.fromkeys(estimates))
        bounds |= {
            n: (bounds[n][0], np.minimum(bounds[n][1], 1)) for n in {"ppv", "npv"} & {*bounds}
        }
    return frame(rows, estimates, bounds)


def _bounds_from_rates(
    estimates: Quantities, bounds: dict[str, Bounds], prevalence: float | None
) -> dict[str, Bounds]:
    """A likelihood ratio may be infinite, so its interval is built from those of the two rates."""
    sensitivity, specificity = ((estimates[n], *bounds[n]) for n in ("sensitivity", "specificity"))
    missed, false_alarms = ((1 - r[0], 1 - r[2], 1 - r[1]) for r in (sensitivity, specificity))
    ratios = {
        "lr_positive": ratio_bounds(sensitivity, false_alarms),
        "lr_negative": ratio_bounds(missed, specificity),
    }
    if prevalence is None:
        return ratios
    ends = measures.predictive_values({n: np.array(ends) for n, ends in ratios.items()}, prevalence)
    return ratios | {
        "ppv": (ends["ppv"][0], ends["ppv"][1]),
        "npv": (ends["npv"][1], ends["npv"][0]),
    }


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
        placed = (analysis.sign * diseased.sample.marker - location) / scale
        one = np.ones((len(placed), 1))
        subjects = Empirical.of(placed, batch.subjects())
        return measure(Pair.of((0 * one, one, errors), (0 * one, one, subjects)))

    return statistic


def adjusted_auc(analysis: Analysis) -> pd.DataFrame:
    statistic = _adjusted(analysis, lambda pair: {"auc": measures.auc(pair)})
    return _tabulate(analysis, combinations({}), statistic, {"auc": analysis.auc_kind})


def adjusted_roc(analysis: Analysis, fpf: object) -> pd.DataFrame:
    grid = _read_fpf(fpf)
    analysis.check_size(len(grid))
    statistic = _adjusted(analysis, lambda pair: {"tpf": measures.roc(pair, grid)})
    return _curve(analysis, combinations({}), grid, statistic)
