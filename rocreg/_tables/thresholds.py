"""Tables of thresholds and their rates."""

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.analysis import Analysis
from rocreg._diagnostics.alerts import warn_of_odd_thresholds
from rocreg._distributions.conditional import Pair
from rocreg._distributions.transform import Axis
from rocreg._errors import warn
from rocreg._groups.group import pair_at
from rocreg._resampling.intervals import Bounds, Calibrated, Kind, Youden, ratio_bounds
from rocreg._resampling.resamples import Batch
from rocreg._support.arguments import numbers, one_rate, proportion, proportions
from rocreg._support.types import At, Quantities
from rocreg._tables.frames import at_rows, bounds_of, frame, one_a_row, rate_kinds, tabulate


def youden(analysis: Analysis, at: At) -> pd.DataFrame:
    rows = analysis.rows(at)
    kinds: dict[str, Kind | Axis] = {
        "youden": Youden(analysis.auc_kind, analysis.options.errors != "smooth"),
        "threshold": analysis.axis,
        **rate_kinds(analysis),
    }
    return tabulate(analysis, rows, at_rows(analysis, rows, measures.youden, 4), kinds)


def threshold(analysis: Analysis, at: At, specificity: object, sensitivity: object) -> pd.DataFrame:
    name, value = one_rate(specificity, sensitivity)
    # Normal and smooth errors reach a rate of 1 only at an infinite threshold.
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
        return {"threshold": cut} | measures.rates(pair, cut) | held

    return tabulate(analysis, rows, statistic, {"threshold": analysis.axis, **rate_kinds(analysis)})


def accuracy(analysis: Analysis, at: At, threshold: object, prevalence: object) -> pd.DataFrame:
    given = numbers("threshold", threshold)
    cut = analysis.axis.inward(given)
    share = None if prevalence is None else proportion("prevalence", prevalence)
    rows = one_a_row(analysis.rows(at), len(cut), "threshold")

    def measure(pair: Pair) -> Quantities:
        found = measures.rates(pair, cut)
        found |= measures.likelihood_ratios(found["sensitivity"], found["specificity"])
        return found if share is None else found | measures.predictive_values(found, share)

    warn_of_odd_thresholds(analysis, given)
    statistic = at_rows(analysis, rows, measure, 6)
    estimates = analysis.estimate(statistic)
    if any(np.isnan(values).any() for values in estimates.values()):
        warn(
            "At some rows the threshold lies beyond every value of both groups, so a likelihood "
            "ratio is 0/0 and shown as NaN. Give it on the scale of "
            f"{analysis.cohort.marker.text}, within the marker's range."
        )
    if analysis.bootstrap and isinstance(analysis.bootstrap.rule, Calibrated):
        bounds = bounds_of(analysis, statistic, estimates, rate_kinds(analysis))
        bounds |= _bounds_from_rates(estimates, bounds, share)
    else:
        bounds = bounds_of(analysis, statistic, estimates, dict.fromkeys(estimates))
        bounds |= {
            n: (bounds[n][0], np.minimum(bounds[n][1], 1)) for n in {"ppv", "npv"} & {*bounds}
        }
    return frame(rows, estimates | {"threshold": np.broadcast_to(given, len(rows))}, bounds)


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
