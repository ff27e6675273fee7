"""Intervals of likelihood ratios and predictive values, from those of the two rates."""

import numpy as np

from rocreg import _measures as measures
from rocreg._resampling.intervals import Bounds
from rocreg._support.types import Array, Quantities


def ratio_bounds(top: tuple[Array, ...], bottom: tuple[Array, ...]) -> Bounds:
    """For a ratio of two (estimate, lower, upper): Donner and Zou's MOVER, which allows zeros."""

    def least(top: tuple[Array, ...], bottom: tuple[Array, ...]) -> Array:
        (a, a_lower, _), (b, _, b_upper) = top, bottom
        a_term, b_term = a_lower * (2 * a - a_lower), b_upper * (2 * b - b_upper)
        root = np.sqrt(np.maximum((a * b) ** 2 - a_term * b_term, 0))
        return np.divide(a_term, a * b + root, out=np.zeros_like(a), where=a_term > 0)

    with np.errstate(divide="ignore"):
        return least(top, bottom), 1 / least(bottom, top)


def bounds_from_rates(
    estimates: Quantities, bounds: dict[str, Bounds], prevalence: Array | None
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
