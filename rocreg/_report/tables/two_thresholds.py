"""A threshold that rules disease out, one that rules it in, and the grey zone between them."""

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import aligned, bounds_of, frame, one_a_row, rate_kinds
from rocreg._diagnostics.one_prevalence import warn_if_risk_differs
from rocreg._distributions.pair import Pair
from rocreg._models.base import pair_at
from rocreg._report.tables import threshold_tables
from rocreg._resampling.intervals import Bounds, Calibrated, Quantity, Share, holding
from rocreg._resampling.ratio_intervals import bounds_from_rates
from rocreg._resampling.resamples import Batch
from rocreg._support.arguments import proportions
from rocreg._support.types import Array, At, Quantities

# For each threshold: the rate that it is to meet, its other rate, and its predictive value.
_ROLES = {
    "rule_out": ("sensitivity", "specificity", "npv"),
    "rule_in": ("specificity", "sensitivity", "ppv"),
}
_SHOWN = ["rule_out", "rule_in", "between_nondiseased", "between_diseased", "between", "npv", "ppv"]
_SHOWN += ["sensitivity", "specificity"]


def grey_zone(
    model: FittedModel, at: At, sensitivity: object, specificity: object, prevalence: object
) -> pd.DataFrame:
    rows, given = model.rows(at), {"sensitivity": sensitivity, "specificity": specificity}
    wanted = {
        name: proportions(name, aligned(value, rows.index), one=model.kind.is_stepped)
        for name, value in given.items()
    }
    share = threshold_tables.read_prevalence(aligned(prevalence, rows.index))
    rows = one_a_row(rows, **wanted, prevalence=share)
    wanted = {name: np.broadcast_to(own, len(rows)) for name, own in wanted.items()}
    if share is not None:
        warn_if_risk_differs(model, share, rows)
    model.check_size(len(rows) * (len(_SHOWN) + len(_ROLES)))
    points = model.points(rows)
    reported = measures.two_thresholds(pair_at(model.batch().fits, points), **wanted)

    def statistic(batch: Batch) -> Quantities:
        return _quantities(model, pair_at(batch.fits, points), wanted, reported, share)

    estimates = model.estimate(statistic)
    bounds = bounds_of(model, statistic, estimates, _kinds(model, estimates))
    if bounds and share is not None:
        bounds |= _predictive_bounds(estimates, bounds, share)
    for name, (rate, other, _) in _ROLES.items():
        threshold_tables.threshold_unit(model).convert(name, estimates, bounds)
        columns = {"threshold": name, rate: rate, other: f"{name} {other}"}
        alone = pd.DataFrame({new: estimates[own] for new, own in columns.items()}, rows.index)
        is_past = threshold_tables.warn_of_pile(model, alone, points, rate)
        threshold_tables.warn_if_unsupported(model, rows, alone, is_past)
    return frame(rows, {name: estimates[name] for name in _SHOWN if name in estimates}, bounds)


def _quantities(
    model: FittedModel, pair: Pair, wanted: Quantities, reported: Quantities, share: Array | None
) -> Quantities:
    found = measures.two_thresholds(pair, **wanted)
    rates = {name: measures.real_rates(pair, found[name]) for name in _ROLES}
    ruling_out, ruling_in = rates.values()
    of_groups = {
        "between_nondiseased": ruling_in["specificity"] - ruling_out["specificity"],
        "between_diseased": ruling_out["sensitivity"] - ruling_in["sensitivity"],
    }
    found |= {name: own.clip(0, 1) for name, own in of_groups.items()}
    for name, (rate, other, predictive) in _ROLES.items():
        # As in `threshold`: what is uncertain is the rate asked for, at the reported threshold.
        own = rates[name] | {rate: measures.real_rates(pair, reported[name])[rate]}
        found |= {rate: own[rate], f"{name} {other}": own[other]}
        if share is not None:
            found[predictive] = threshold_tables.with_ratios(model, own, share)[predictive]
    if share is not None:
        of_cases, of_controls = found["between_diseased"], found["between_nondiseased"]
        found["between"] = share * of_cases + (1 - share) * of_controls
    return found


def _kinds(model: FittedModel, estimates: Quantities) -> dict[str, Quantity]:
    of_rates = rate_kinds(model)
    kinds: dict[str, Quantity] = {
        **of_rates,
        **dict.fromkeys(_ROLES, model.quantile_kind),
        **{f"{name} {other}": of_rates[other] for name, (_, other, _) in _ROLES.items()},
        "between_nondiseased": of_rates["specificity"],
        "between_diseased": of_rates["sensitivity"],
        "between": Share(min(model.sizes)),
    }
    if model.bootstrap and not isinstance(model.bootstrap.rule, Calibrated):
        kinds |= {"npv": None, "ppv": None}
    return {name: kind for name, kind in kinds.items() if name in estimates}


def _predictive_bounds(
    estimates: Quantities, bounds: dict[str, Bounds], share: Array
) -> dict[str, Bounds]:
    """Calibrated ones are built from those of each threshold's two rates, as in `accuracy`."""
    found = {}
    for name, (rate, other, predictive) in _ROLES.items():
        if predictive not in bounds:
            keys = {rate: rate, other: f"{name} {other}"}
            rates = {new: estimates[own] for new, own in keys.items()}
            ends = bounds_from_rates(rates, {new: bounds[own] for new, own in keys.items()}, share)
            bounds = bounds | {predictive: holding(ends[predictive], estimates[predictive])}
        found[predictive] = bounds[predictive][0], np.minimum(bounds[predictive][1], 1)
    return found
