"""This table is the decision curve: what a test gains, for each risk at which one would act."""

import numpy as np
import pandas as pd

from rocreg import _measures as measures
from rocreg._analysis.fitted_model import FittedModel
from rocreg._analysis.frames import (
    InOwnUnit,
    aligned,
    at_rows,
    bounds_of,
    frame,
    one_a_row,
    repeated,
)
from rocreg._diagnostics.one_prevalence import warn_if_risk_differs
from rocreg._distributions.pair import Pair
from rocreg._errors import RocregError
from rocreg._report.guards import ROUNDING_ERROR
from rocreg._support.arguments import proportions
from rocreg._support.types import Array, At, Quantities

# The default risks run from 2% to 50%, since few would wait for a higher one before they act.
RISKS = np.arange(1, 26) / 50


def net_benefit(model: FittedModel, at: At, risks: object, prevalence: object) -> pd.DataFrame:
    """Return the net benefit of the best threshold, for each row of covariates and each risk.

    Someone who would treat from a risk r on holds a false alarm to cost r / (1 − r) of a case
    found. With the prevalence π, a test's net benefit, in cases found for each person, is then

        π × sensitivity − (1 − π) × (1 − specificity) × r / (1 − r).

    `net_benefit_all` is that of treating everybody, and treating nobody has 0. Where [1]_ counts
    the people whose predicted risk exceeds r, we take the rates from the fitted distributions, at
    the marker's threshold with the greatest net benefit, and π from the user.

    References
    ----------
    .. [1] Vickers and Elkin (2006), as described in the source and help page of `funcml::dca`.
    """
    if prevalence is None:
        raise RocregError(
            "Give the prevalence where the test will be used, such as prevalence=0.1."
        )
    rows = model.rows(at)
    risk_grid = proportions("risks", RISKS if risks is None else risks, zero=True, one=True)
    prevalences = proportions("prevalence", aligned(prevalence, rows.index))
    rows = one_a_row(rows, prevalence=prevalences)
    warn_if_risk_differs(model, prevalences, rows)

    # From here on, the arrays are (rows, risks).
    row_prevalences, row_risks = np.broadcast_arrays(
        np.broadcast_to(prevalences, len(rows))[:, None], risk_grid
    )

    def false_alarm_costs(prevalences: Array) -> Array:
        risks = risk_grid.clip(ROUNDING_ERROR, 1 - ROUNDING_ERROR)  # at 0 or 1 it is the limit
        return (1 - prevalences) * risks / (1 - risks)

    def best_threshold(pair: Pair, prevalences: Array) -> Quantities:
        costs = false_alarm_costs(prevalences)
        best = measures.least_cost(pair, costs / prevalences)
        benefit = prevalences * best["sensitivity"] - costs * (1 - best["specificity"])
        return {"threshold": best["threshold"], "net_benefit": benefit}

    statistic = at_rows(
        model, rows, best_threshold, 2 * len(risk_grid), prevalences=prevalences[:, None]
    )
    estimates = model.estimate(statistic)
    kinds = {"threshold": model.quantile_kind, "net_benefit": None}
    bounds = bounds_of(model, statistic, estimates, kinds)
    InOwnUnit(model.axis, is_threshold=True).convert(model, "threshold", estimates, bounds)

    benefit_of_all = np.select(
        [row_risks == 0, row_risks == 1],
        [row_prevalences, -np.inf],
        default=row_prevalences - false_alarm_costs(row_prevalences),
    )
    # The best threshold may treat all or none, so it is never worse than those. Nor can it find
    # more cases than there are.
    possible_range = np.maximum(benefit_of_all, 0), row_prevalences
    estimates["net_benefit"] = estimates["net_benefit"].clip(*possible_range)
    if bounds:
        lower, upper = bounds["net_benefit"]
        bounds["net_benefit"] = lower.clip(*possible_range), upper.clip(*possible_range)
    columns = {"risk": row_risks} | estimates | {"net_benefit_all": benefit_of_all}
    return frame(repeated(rows, len(risk_grid)), columns, bounds)
