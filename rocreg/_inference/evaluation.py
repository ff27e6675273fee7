"""A threshold's results, counted with no model."""

from typing import Any, NamedTuple

import numpy as np

from rocreg import _measures as measures
from rocreg._resampling.counted import Counted, counted_share
from rocreg._resampling.ratio_intervals import bounds_from_rates
from rocreg._support.types import Array

BETWEEN = "between", "between_lower", "between_upper"
_CLEARLY = 0.8  # two intervals at this level are apart about when a one-sided test at 5% rejects


class Classified(NamedTuple):
    """Of some people. Each array has a value for each."""

    is_diseased: Array
    is_positive: Array
    weights: Array | None
    clusters: Array | None

    def only(self, keep: Array) -> "Classified":
        weights, clusters = (
            None if own is None else own[keep] for own in (self.weights, self.clusters)
        )
        return Classified(self.is_diseased[keep], self.is_positive[keep], weights, clusters)

    def share_right(self, among: Array, level: float) -> Counted:
        own = self.only(among)
        return counted_share(
            1.0 * (own.is_diseased == own.is_positive), own.weights, own.clusters, level
        )

    @property
    def is_worse_than_chance(self) -> bool:
        """Clearly so: sensitivity + specificity is under 1 even at their upper bounds."""
        sensitivity = self.share_right(self.is_diseased, _CLEARLY).upper
        return sensitivity + self.share_right(~self.is_diseased, _CLEARLY).upper < 1


def counts_and_rates(results: Classified, prevalence: float | None, level: float) -> dict[str, Any]:
    """One row of the table of `evaluate`."""
    diseased, positive = results.is_diseased, results.is_positive
    cells = {
        "tp": diseased & positive,
        "fp": ~diseased & positive,
        "fn": diseased & ~positive,
        "tn": ~diseased & ~positive,
    }
    among = {"sensitivity": diseased, "specificity": ~diseased, "ppv": positive, "npv": ~positive}
    found = {name: results.share_right(rows, level) for name, rows in among.items()}
    found |= _from_rates(found["sensitivity"], found["specificity"], prevalence)
    row: dict[str, Any] = {name: int(rows.sum()) for name, rows in cells.items()}
    for name, values in found.items():
        row |= dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
    return row


def _from_rates(
    sensitivity: Counted, specificity: Counted, prevalence: float | None
) -> dict[str, Counted]:
    """The likelihood ratios and, with a prevalence, the predictive values."""
    rates = {"sensitivity": np.array([sensitivity]).T, "specificity": np.array([specificity]).T}
    estimates = {name: values[0] for name, values in rates.items()}
    share = None if prevalence is None else np.array([prevalence])
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = bounds_from_rates(estimates, {n: (v[1], v[2]) for n, v in rates.items()}, share)
        hits, passes = estimates.values()
        derived = {"lr_positive": hits / (1 - passes), "lr_negative": (1 - hits) / passes}
    if share is not None:
        derived |= measures.predictive_values(derived | estimates, share)
    is_known = not np.isnan(sensitivity.estimate + specificity.estimate)
    return {
        name: Counted(*(own.item() if is_known else np.nan for own in (value, *bounds[name])))
        for name, value in derived.items()
    }


def with_zone(
    row: dict[str, Any],
    ruling_out: Classified,
    ruling_in: Classified,
    prevalence: float | None,
    level: float,
) -> dict[str, Any]:
    """The `row` of the threshold that rules out, with that which rules in, and the zone between."""
    of_positives = ("tp", "fp", "specificity", "ppv", "lr_positive")
    other = counts_and_rates(ruling_in, prevalence, level)
    row = row | {name: value for name, value in other.items() if name.startswith(of_positives)}
    is_between, is_diseased = ruling_out.is_positive & ~ruling_in.is_positive, ruling_in.is_diseased

    def share(among: Array) -> Counted:
        own = ruling_in.only(among)
        return counted_share(1.0 * is_between[among], own.weights, own.clusters, level)

    found = [share(~is_diseased), share(is_diseased), share(np.ones(len(is_between), dtype=bool))]
    if prevalence is not None:  # Zou and Donner's interval of a sum
        parts = np.array(found[:2]) * [[1 - prevalence], [prevalence]]
        below, above = np.hypot(*(parts[:, 1:] - parts[:, :1]))
        found[2] = Counted(total := parts[:, 0].sum(), total - below, total + above)
    row["n_between"] = int(is_between.sum())
    for name, values in zip(
        ("between_nondiseased", "between_diseased", "between"), found, strict=True
    ):
        row |= dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
    return row
