"""These tables give thresholds, with their rates, likelihood ratios and predictive values."""

from functools import partial

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import (
    InOwnUnit,
    aligned,
    at_rows,
    bounds_from_resamples,
    bounds_in_parts,
    bounds_of,
    frame,
    given_estimates,
    one_a_row,
    rate_kinds,
    read_target_rate,
    tabulate,
)
from rocreg._analysis.row_statistic import RowStatistic
from rocreg._diagnostics.alerts import check_given_thresholds
from rocreg._diagnostics.one_prevalence import warn_if_risk_differs
from rocreg._distributions.pair import Pair
from rocreg._errors import RocregError, listed, warn
from rocreg._measures.thresholds import FINDERS
from rocreg._report.tables.curve_tables import warn_if_no_width
from rocreg._report.tables.threshold_labels import as_ranks
from rocreg._report.tables.threshold_warnings import (
    is_useless,
    warn_if_extreme,
    warn_if_unsupported,
    warn_of_pile,
    warn_of_thin_ratios,
    without_useless,
)
from rocreg._resampling.intervals import Bounds, Calibrated, Quantity, Youden, holding
from rocreg._resampling.ratio_intervals import bounds_from_rates
from rocreg._resampling.resamples import Statistic
from rocreg._support.arguments import numbers, one_rate, proportions
from rocreg._support.types import Array, At, Quantities

# A row has two rates, two likelihood ratios and two predictive values. This only sets how many
# rows are computed at once.
_N_ACCURACY_COLUMNS = 6


def threshold_unit(model: FittedModel) -> InOwnUnit:
    """Return the rule that brings a threshold and its interval back to the marker's unit."""
    return InOwnUnit(model.axis, is_threshold=True, kind=model.quantile_kind)


def youden(model: FittedModel, at: At, *, with_auc: bool = False) -> pd.DataFrame:
    """Return Youden's index at each row of covariates, with its threshold and that one's rates.

    The index is the greatest sensitivity + specificity − 1 of any threshold. No warning is given
    of a useless marker, because the summary and the figures have other ways to show it.

    References
    ----------
    .. [1] Youden's criterion, as described in the help page of `pROC::coords`. We apply it to the
       fitted distributions at given covariates, and not to the rows.
    """
    measure = partial(measures.youden, with_auc=with_auc)
    rows = model.rows(at)
    kinds: dict[str, Quantity | InOwnUnit] = {
        "youden": Youden(model.auc_kind, is_biased=not model.kind.is_smoothed),
        "threshold": threshold_unit(model),
        **rate_kinds(model, at_fixed_threshold=False),
    }
    if with_auc:
        kinds["auc"] = model.auc_kind
    return tabulate(model, at_rows(model, rows, measure, width=len(kinds)), kinds)


def auc_and_youden(model: FittedModel, at: At) -> pd.DataFrame:
    """Return the AUC and Youden's threshold at each row of covariates, from one pass."""
    table = youden(model, at, with_auc=True)
    if model.bootstrap:
        warn_if_no_width(table["auc_lower"], table["auc_upper"])
    return table


def threshold(model: FittedModel, at: At, specificity: object, sensitivity: object) -> pd.DataFrame:
    """Return the threshold that has a given rate at each row of covariates, and both of its rates.

    The user gives either the `specificity` or the `sensitivity`, as one value or one for each row.

    That rate's interval is for the reported threshold. The other rate's interval also allows for
    the error in the threshold, as the ROC curve's does, unless the marker moves in large steps
    there. A neighbouring threshold is then quite another test, so that interval too is for the
    reported one.
    """
    rate_name, value = one_rate(specificity, sensitivity)
    rows = model.rows(at)
    target_rates = read_target_rate(model, rate_name, value, rows)
    rows = one_a_row(rows, **{rate_name: target_rates})
    other_name = "sensitivity" if rate_name == "specificity" else "specificity"
    kinds: dict[str, Quantity] = {
        "threshold": model.quantile_kind,
        **rate_kinds(model, at_fixed_threshold=True),
        "on curve": rate_kinds(model, at_fixed_threshold=False)[other_name],
    }
    find_thresholds = FINDERS[rate_name]

    def thresholds_for(pair: Pair, targets: Array) -> Quantities:
        return {"reported": find_thresholds(pair, targets)}

    def thresholds_and_rates(pair: Pair, targets: Array, reported: Array) -> Quantities:
        thresholds = find_thresholds(pair, targets)
        own_rates = measures.real_rates(pair, thresholds)
        return {
            "threshold": thresholds,
            **measures.real_rates(pair, reported[None]),
            "on curve": own_rates[other_name],
            "overshoot": own_rates[rate_name] - targets,
        }

    def bounds_of_part(
        statistic: Statistic, estimates: Quantities, resamples: Quantities
    ) -> dict[str, Bounds]:
        assert model.bootstrap is not None
        bounds = bounds_from_resamples(model, kinds, statistic, estimates, resamples)
        # A step is large if it takes the rate past its target by more than a standard error. The
        # steps of empirical errors are single rows, and say nothing of the marker.
        has_large_steps = resamples["overshoot"].max(axis=0) > resamples[rate_name].std(axis=0)
        is_exempt = model.kind.is_stepped or model.bootstrap.keeps_first_rules
        is_fixed = has_large_steps & (not is_exempt)
        lower, upper = np.where(is_fixed, bounds[other_name], bounds.pop("on curve"))
        return bounds | {other_name: (lower, upper)}

    reported = at_rows(model, rows, thresholds_for, targets=target_rates)
    statistic = given_estimates(model, reported, thresholds_and_rates, len(kinds))
    estimates = model.estimate(statistic)
    bounds = bounds_in_parts(model, statistic, estimates, bounds_of_part)
    del estimates["on curve"], estimates["overshoot"]
    threshold_unit(model).convert(model, "threshold", estimates, bounds)
    table = frame(rows, estimates, bounds)
    is_past_pile = warn_of_pile(model, table, statistic.points, rate_name)
    warn_if_unsupported(model, rows, table, is_past_pile)
    return table


def read_prevalence(prevalence: object) -> Array | None:
    """Return the user's prevalences as a checked array, or None if none were given."""
    return None if prevalence is None else proportions("prevalence", prevalence)


def with_ratios(model: FittedModel, rates: Quantities, prevalence: Array | None) -> Quantities:
    """Return a test's rates with its likelihood ratios and, given a prevalence, its PPV and NPV."""
    # In a ratio, a share of a group that is too small to be told from none counts as 0.
    least_nondiseased, least_diseased = map(model.kind.resolution, model.sizes)
    quantities = rates | measures.likelihood_ratios(rates, (least_nondiseased, least_diseased))
    if prevalence is not None:
        quantities |= measures.predictive_values(quantities, prevalence)
    return quantities


def _accuracy_bounds(
    model: FittedModel, statistic: RowStatistic, estimates: Quantities, prevalence: Array | None
) -> dict[str, Bounds]:
    """Return the intervals of a test's rates, ratios and predictive values, and of any threshold.

    A calibrated bootstrap builds those of the ratios and predictive values from the intervals of
    the two rates. The paper's bootstrap takes each quantity's percentiles.
    """
    if model.bootstrap and isinstance(model.bootstrap.rule, Calibrated):
        kinds: dict[str, Quantity] = dict(
            rate_kinds(model, at_fixed_threshold="threshold" not in estimates)
        )
        if "threshold" in estimates:
            kinds["threshold"] = model.quantile_kind
        bounds = bounds_of(model, statistic, estimates, kinds)
        for name, ends in bounds_from_rates(estimates, bounds, prevalence).items():
            bounds[name] = holding(ends, estimates[name])
        return bounds
    bounds = bounds_of(model, statistic, estimates, dict.fromkeys(estimates))
    for name in {"ppv", "npv"} & set(bounds):
        lower, upper = bounds[name]
        bounds[name] = lower, np.minimum(upper, 1)  # a resample with 0/0 counts as infinite
    return bounds


def accuracy(model: FittedModel, at: At, threshold: object, prevalence: object) -> pd.DataFrame:
    """Return the rates and likelihood ratios of the user's threshold, at each row of covariates.

    A `prevalence` adds the predictive values. It and the `threshold`, which is in the marker's
    unit, are each one value or one for each row.
    """
    rows = model.rows(at)
    thresholds = numbers("threshold", as_ranks(model, threshold, rows.index))
    prevalences = read_prevalence(aligned(prevalence, rows.index))
    cuts = model.axis.cut_of(thresholds)  # on the scale of the measures
    rows = one_a_row(rows, threshold=thresholds, prevalence=prevalences)
    check_given_thresholds(model, thresholds)
    if prevalences is not None:
        warn_if_risk_differs(model, prevalences, rows)

    def accuracy_of_cuts(pair: Pair, cuts: Array, prevalences: Array | None) -> Quantities:
        return with_ratios(model, measures.rates(pair, cuts), prevalences)

    statistic = at_rows(
        model, rows, accuracy_of_cuts, _N_ACCURACY_COLUMNS, cuts=cuts, prevalences=prevalences
    )
    estimates = model.estimate(statistic)
    if any(np.isnan(values).any() for values in estimates.values()):
        warn(
            "At some rows everybody in both groups is positive, or nobody is, so a likelihood "
            "ratio is 0/0 and shown as NaN. Give the threshold on the scale of "
            f"{model.cohort.marker.text}, strictly within the marker's range."
        )
    warn_of_thin_ratios(model, rows.index, estimates)
    bounds = _accuracy_bounds(model, statistic, estimates, prevalences)
    if bounds and any((bounds[rate][0] >= 1).any() for rate in ("sensitivity", "specificity")):
        warn(
            "At some rows a rate is 1 in nearly every resample, so its percentile interval has no "
            "width, and those of the ratios mislead too. Use bootstrap(method='calibrated')."
        )
    table = frame(rows, estimates | {"threshold": np.broadcast_to(thresholds, len(rows))}, bounds)
    is_undefined = np.isnan(estimates["lr_positive"] + estimates["lr_negative"])
    warn_if_unsupported(model, rows, table, is_undefined)
    return table


def optimal_threshold(
    model: FittedModel, at: At, prevalence: object, cost_ratio: object, *, for_figure: bool = False
) -> pd.DataFrame:
    """Return the threshold of least expected cost at each row, with its rates, PPV and NPV.

    With the prevalence π, and a missed case that costs `cost_ratio` false alarms, it maximises

        sensitivity + slope × specificity,    slope = (1 − π) / (π × cost_ratio).

    Unlike in [1]_, the rates are those of the fitted distributions at the covariates.
    `for_figure` blanks the useless thresholds, and drops the warning that the risk differs by row.

    References
    ----------
    .. [1] Perkins and Schisterman (2006), American Journal of Epidemiology 163, 670–675, as
       described in the help page of `pROC::coords`.
    """
    rows = model.rows(at)
    prevalences = read_prevalence(aligned(prevalence, rows.index))
    if prevalences is None:
        raise RocregError(
            "prevalence is needed: that of the disease where the test will be used, such as 0.1. "
            "It is never taken from the sample."
        )
    cost_ratios = numbers("cost_ratio", aligned(cost_ratio, rows.index))
    if (cost_ratios <= 0).any():
        raise RocregError(
            f"cost_ratio must be positive, not {listed(cost_ratios[cost_ratios <= 0])}. It is the "
            "cost of a missed case over that of a false alarm."
        )
    rows = one_a_row(rows, prevalence=prevalences, cost_ratio=cost_ratios)
    if not for_figure:
        warn_if_risk_differs(model, prevalences, rows)
    slope = np.broadcast_to((1 - prevalences) / (prevalences * cost_ratios), len(rows))

    def best_threshold(pair: Pair, slope: Array, prevalences: Array) -> Quantities:
        return with_ratios(model, measures.least_cost(pair, slope), prevalences)

    statistic = at_rows(
        model, rows, best_threshold, _N_ACCURACY_COLUMNS + 1, slope=slope, prevalences=prevalences
    )
    estimates = model.estimate(statistic)
    warn_if_extreme(model, rows.index, estimates, slope)
    bounds = _accuracy_bounds(model, statistic, estimates, prevalences)
    del estimates["lr_positive"], estimates["lr_negative"]
    threshold_unit(model).convert(model, "threshold", estimates, bounds)
    table = frame(rows, estimates, bounds)
    warn_if_unsupported(model, rows, table, is_useless(table, slope))
    return without_useless(table, slope) if for_figure else table
