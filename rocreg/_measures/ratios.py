"""Likelihood ratios and predictive values."""

import numpy as np

from rocreg._support.types import Array, Quantities


def likelihood_ratios(sensitivity: Array, specificity: Array) -> Quantities:
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "lr_positive": sensitivity / (1 - specificity),
            "lr_negative": (1 - sensitivity) / specificity,
        }


def predictive_values(ratios: Quantities, prevalence: float) -> Quantities:
    """Bayes' rule, from the likelihood ratios."""
    odds = prevalence / (1 - prevalence)
    return {
        "ppv": 1 - 1 / (1 + odds * ratios["lr_positive"]),
        "npv": 1 / (1 + odds * ratios["lr_negative"]),
    }
