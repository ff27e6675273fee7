"""One prevalence, given for people whose risk plainly differs."""

import numpy as np
import pandas as pd
from scipy.special import logit

from rocreg._analysis.fitted_model import FittedModel
from rocreg._errors import quietly, warn
from rocreg._support.types import Array

_PLAIN_ODDS_RATIO = 3  # between the people given, leaving out a twentieth of them at each end
# Of the study's fitted risks against a constant one. A few smooth terms seldom reach it by chance.
_LEAST_CHI_SQUARED = 15
_MOST_ROWS = 5000  # of those given, evenly spaced, are looked at


def warn_if_risk_differs(model: FittedModel, prevalence: Array, rows: pd.DataFrame) -> None:
    """Odds ratios hold in a study that chose its numbers of cases, too."""
    if pd.Series(prevalence).nunique() > 1 or not (rows.nunique() > 1).any():
        return
    with quietly():
        if not set((risk := model.risk).design.uses) <= set(rows):
            return
        given = logit(risk.at(rows.iloc[:: len(rows) // _MOST_ROWS + 1]))
    ratio = np.exp(min(np.ptp(np.quantile(given, [0.05, 0.95], method="nearest")), np.log(1000)))
    if ratio > _PLAIN_ODDS_RATIO and risk.chi_squared > _LEAST_CHI_SQUARED:
        times = f"{ratio:.0f}-fold" if ratio < 999 else "more than 1000-fold"
        warn(
            "One prevalence is given for all rows, but in the study the odds of disease differ "
            f"{times} between such people. So the results that depend on it are too high for "
            "some and too low for others. Give one for each row: for a cohort, "
            "prevalence=res.prevalence(rows)['prevalence']."
        )
