"""Likelihood ratios of a test, and predictive values."""

import numpy as np

from rocreg._support.types import Array, Quantities


def likelihood_ratios(rates: Quantities, resolutions: tuple[float, float]) -> Quantities:
    """A share of a group below its resolution counts as nobody, so that no ratio is noise."""
    sensitivity, specificity = rates["sensitivity"], rates["specificity"]

    def ratio(of_diseased: Array, of_nondiseased: Array) -> Array:
        below = np.where(of_nondiseased < resolutions[0], 0, of_nondiseased)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(of_diseased < resolutions[1], 0, of_diseased) / below

    return {
        "lr_positive": ratio(sensitivity, 1 - specificity),
        "lr_negative": ratio(1 - sensitivity, specificity),
    }


def predictive_values(ratios: Quantities, prevalence: Array) -> Quantities:
    positive, negative = (posterior(ratios[n], prevalence) for n in ("lr_positive", "lr_negative"))
    return {"ppv": positive, "npv": 1 - negative}


def posterior(ratio: Array, prevalence: Array) -> Array:
    """Bayes' rule."""
    return 1 - 1 / (1 + prevalence / (1 - prevalence) * ratio)
