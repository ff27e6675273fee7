"""This table gives a threshold that rules disease out, one that rules it in, and the grey zone."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import (
    aligned,
    at_rows,
    bounds_of,
    frame,
    given_estimates,
    one_a_row,
    rate_kinds,
    read_target_rate,
)
from rocreg._diagnostics.one_prevalence import warn_if_risk_differs
from rocreg._distributions.pair import Pair
from rocreg._report.tables.threshold_tables import read_prevalence, threshold_unit, with_ratios
from rocreg._report.tables.threshold_warnings import warn_if_unsupported, warn_of_pile
from rocreg._resampling.intervals import Bounds, Calibrated, Quantity, Share, holding
from rocreg._resampling.ratio_intervals import bounds_from_rates
from rocreg._support.types import Array, At, Quantities

Value = TypeVar("Value")


class _Role(NamedTuple):
    """A role says what one of the two thresholds is for."""

    rate: str  # the rate that it is to meet
    predictive_value: str  # that of the result which it gives, negative or positive


_ROLES = {"rule_out": _Role("sensitivity", "npv"), "rule_in": _Role("specificity", "ppv")}
_RATES = "sensitivity", "specificity"
_COLUMNS = [*_ROLES, "between_nondiseased", "between_diseased", "between", "npv", "ppv", *_RATES]


def grey_zone(
    model: FittedModel, at: At, sensitivity: object, specificity: object, prevalence: object
) -> pd.DataFrame:
    """Return two thresholds at each row of covariates, and the shares of people between them.

    The threshold "rule_out" has the `sensitivity`, and "rule_in" has the `specificity`. A
    `prevalence` adds the share of all people between them, the NPV of the first, and the PPV of
    the second.
    """
    rows = model.rows(at)
    target_rates = {
        "sensitivity": read_target_rate(model, "sensitivity", sensitivity, rows),
        "specificity": read_target_rate(model, "specificity", specificity, rows),
    }
    prevalences = read_prevalence(aligned(prevalence, rows.index))
    rows = one_a_row(rows, **target_rates, prevalence=prevalences)
    if prevalences is not None:
        warn_if_risk_differs(model, prevalences, rows)

    def both_thresholds(
        pair: Pair, sensitivity: Array, specificity: Array, **_: Array
    ) -> Quantities:
        return measures.two_thresholds(pair, sensitivity, specificity)

    def with_shares(
        pair: Pair,
        sensitivity: Array,
        specificity: Array,
        prevalence: Array | None,
        **reported: Array,
    ) -> Quantities:
        # A resample has other thresholds. But a clinic will use the reported ones, so the shares
        # are theirs, as in `accuracy`.
        thresholds = measures.two_thresholds(pair, sensitivity, specificity)
        as_batch = {name: values[None] for name, values in reported.items()}
        return thresholds | _shares(model, pair, as_batch, prevalence)

    reported = at_rows(
        model, rows, both_thresholds, len(_ROLES), prevalence=prevalences, **target_rates
    )
    statistic = given_estimates(model, reported, with_shares, len(_COLUMNS))
    estimates = model.estimate(statistic)
    bounds = bounds_of(model, statistic, estimates, _interval_kinds(model, estimates))
    for name, role in _ROLES.items():
        if bounds and prevalences is not None:
            bounds[role.predictive_value] = _predictive_bounds(name, estimates, bounds, prevalences)
        threshold_unit(model).convert(model, name, estimates, bounds)
        table = pd.DataFrame(
            {"threshold": estimates[name], **_rates_of(name, estimates)}, rows.index
        )
        is_past_pile = warn_of_pile(model, table, statistic.points, role.rate)
        warn_if_unsupported(model, rows, table, is_past_pile)
    return frame(rows, {name: estimates[name] for name in _COLUMNS if name in estimates}, bounds)


def _rate_key(threshold_name: str, rate: str) -> str:
    """Return the key under which a rate of "rule_out" or "rule_in" is kept among the quantities.

    The rate that the threshold is to meet is a column of the table, and so has its plain name.
    """
    return rate if rate == _ROLES[threshold_name].rate else f"{rate} of {threshold_name}"


def _rates_of(threshold_name: str, quantities: Mapping[str, Value]) -> dict[str, Value]:
    """Pick one threshold's sensitivity and specificity out of all the estimates, or intervals."""
    return {rate: quantities[_rate_key(threshold_name, rate)] for rate in _RATES}


def _shares(
    model: FittedModel, pair: Pair, thresholds: Quantities, prevalence: Array | None
) -> Quantities:
    """Return both rates of each threshold, the shares between the two, and any predictive values.

    The share of a group between the thresholds is the difference of that group's two rates. Each
    array is (batch, rows), for the `pair` of the groups' distributions.
    """
    rates = {name: measures.real_rates(pair, thresholds[name]) for name in _ROLES}
    shares = {_rate_key(name, rate): rates[name][rate] for name in _ROLES for rate in _RATES}
    rule_out, rule_in = rates["rule_out"], rates["rule_in"]
    nondiseased_share = (rule_in["specificity"] - rule_out["specificity"]).clip(0, 1)
    diseased_share = (rule_out["sensitivity"] - rule_in["sensitivity"]).clip(0, 1)
    shares["between_nondiseased"] = nondiseased_share
    shares["between_diseased"] = diseased_share
    if prevalence is not None:
        shares["between"] = prevalence * diseased_share + (1 - prevalence) * nondiseased_share
        for name, role in _ROLES.items():
            accuracy = with_ratios(model, rates[name], prevalence)
            shares[role.predictive_value] = accuracy[role.predictive_value]
    return shares


def _interval_kinds(model: FittedModel, estimates: Quantities) -> dict[str, Quantity]:
    """Return the kind of each estimate whose interval comes straight from the resamples.

    Under a calibrated bootstrap that leaves out the predictive values, whose intervals are built
    from those of the rates.
    """
    kind_of_rate = rate_kinds(model, at_fixed_threshold=True)
    kinds: dict[str, Quantity] = {
        **dict.fromkeys(_ROLES, model.quantile_kind),
        **{_rate_key(name, rate): kind_of_rate[rate] for name in _ROLES for rate in _RATES},
        "between_nondiseased": kind_of_rate["specificity"],
        "between_diseased": kind_of_rate["sensitivity"],
        "between": Share(min(model.sizes)),
    }
    if model.bootstrap and not isinstance(model.bootstrap.rule, Calibrated):
        kinds |= {"npv": None, "ppv": None}
    return {name: kind for name, kind in kinds.items() if name in estimates}


def _predictive_bounds(
    threshold_name: str, estimates: Quantities, bounds: dict[str, Bounds], prevalence: Array
) -> Bounds:
    """Return the interval of the NPV of "rule_out", or of the PPV of "rule_in".

    The paper's bootstrap has already put its percentiles among the `bounds`. A calibrated interval
    is built from those of the threshold's two rates.
    """
    name = _ROLES[threshold_name].predictive_value
    if name in bounds:
        lower, upper = bounds[name]
    else:
        rates = _rates_of(threshold_name, estimates)
        rate_bounds = _rates_of(threshold_name, bounds)
        ends = bounds_from_rates(rates, rate_bounds, prevalence)[name]
        lower, upper = holding(ends, estimates[name])
    return lower, np.minimum(upper, 1)  # a resample with 0/0 counts as infinite
