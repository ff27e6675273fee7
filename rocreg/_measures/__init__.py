"""Measures of accuracy: array functions of a `Pair`, each giving (batch, points) arrays.

A test is positive when marker >= threshold.
"""

from rocreg._measures.areas import auc, partial_auc, roc, with_tied
from rocreg._measures.ratios import likelihood_ratios, predictive_values
from rocreg._measures.thresholds import (
    rates,
    threshold_for_sensitivity,
    threshold_for_specificity,
    youden,
)

__all__ = [
    "auc",
    "likelihood_ratios",
    "partial_auc",
    "predictive_values",
    "rates",
    "roc",
    "threshold_for_sensitivity",
    "threshold_for_specificity",
    "with_tied",
    "youden",
]
