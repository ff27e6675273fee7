"""Likelihood ratios of a test, and predictive values."""

import numpy as np

from rocreg._support.types import Array, Quantities


def likelihood_ratios(sensitivity: Array, specificity: Array) -> Quantities:
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "lr_positive": sensitivity / (1 - specificity),
            "lr_negative": (1 - sensitivity) / specificity,
        }


def predictive_values(ratios: Quantities, prevalence: Array) -> Quantities:
    positive, negative = (posterior(ratios[n], prevalence) for n in ("lr_positive", "lr_negative"))
    return {"ppv": positive, "npv": 1 - negative}


def posterior(ratio: Array, prevalence: Array) -> Array:
    """Bayes' rule."""
    return 1 - 1 / (1 + prevalence / (1 - prevalence) * ratio)
