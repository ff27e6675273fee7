"""The tables of an analysis, as DataFrames."""

from rocreg._tables.adjusted import adjusted_auc, adjusted_roc
from rocreg._tables.comparison import paired_comparison
from rocreg._tables.curves import auc, partial_auc, roc
from rocreg._tables.inference import contrast, covariate_effect
from rocreg._tables.regression import coefficients, group_mean, mean, outliers, selection
from rocreg._tables.thresholds import accuracy, threshold, youden

__all__ = [
    "accuracy",
    "adjusted_auc",
    "adjusted_roc",
    "auc",
    "coefficients",
    "contrast",
    "covariate_effect",
    "group_mean",
    "mean",
    "outliers",
    "paired_comparison",
    "partial_auc",
    "roc",
    "selection",
    "threshold",
    "youden",
]
