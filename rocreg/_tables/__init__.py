"""The tables of an analysis, as DataFrames."""

from rocreg._tables.adjusted import adjusted_auc, adjusted_roc
from rocreg._tables.bands import filled_in
from rocreg._tables.benefit import RISKS, net_benefit
from rocreg._tables.check import ALARM, check, objection
from rocreg._tables.comparison import paired_comparison
from rocreg._tables.curves import auc, partial_auc, roc
from rocreg._tables.grades import with_grades
from rocreg._tables.individuals import centiles, score
from rocreg._tables.inference import contrast, covariate_effect
from rocreg._tables.regression import coefficients, group_mean, mean, outliers, selection
from rocreg._tables.thresholds import (
    accuracy,
    auc_and_youden,
    is_useless,
    optimal_threshold,
    threshold,
    warn_if_useless,
    without_useless,
    youden,
)
from rocreg._tables.validation import cross_validate, read_rule

__all__ = [
    "ALARM",
    "RISKS",
    "accuracy",
    "adjusted_auc",
    "adjusted_roc",
    "auc",
    "auc_and_youden",
    "centiles",
    "check",
    "coefficients",
    "contrast",
    "covariate_effect",
    "cross_validate",
    "filled_in",
    "group_mean",
    "is_useless",
    "mean",
    "net_benefit",
    "objection",
    "optimal_threshold",
    "outliers",
    "paired_comparison",
    "partial_auc",
    "read_rule",
    "roc",
    "score",
    "selection",
    "threshold",
    "warn_if_useless",
    "with_grades",
    "without_useless",
    "youden",
]
