"""The chance of disease given the covariates alone: a penalised logistic regression."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from rocreg._cohort.binding import columns_of
from rocreg._cohort.cohort import Cohort, Sample
from rocreg._cohort.extent import Extent
from rocreg._cohort.occupancy import Occupancy
from rocreg._data.columns import is_factor
from rocreg._data.table import Table, spelt
from rocreg._errors import ConvergenceWarning, warn
from rocreg._formula.design import Design, DesignOutline
from rocreg._formula.joint import MOST_COVARIATES
from rocreg._formula.terms import Reader
from rocreg._regression import smoothness
from rocreg._regression.basis import Basis
from rocreg._support.types import Array

# The penalties are chosen at each of the first steps, from the linearised model, and then held.
_CHOOSING_STEPS, _MOST_STEPS = 5, 50
_SETTLED = 1e-8  # the squared length of a step, in standard errors
_LONGEST_MOVE = 2.0  # of any row's logit in one step: where a covariate separates, it would run off
# No curve's penalty is lighter than a prior of this standard deviation for its logits.
_WIDEST_PRIOR = 10.0
_MOST_CELLS = 100  # with more, two factors' interaction would take long, and all terms are added


class Risk(NamedTuple):
    """logit P(diseased | x) = design(x) × coefficients."""

    design: Design | DesignOutline
    coefficients: Array
    extent: Extent  # of both groups' rows
    chi_squared: float  # of the likelihood ratio, against one risk for all

    def at(self, at: pd.DataFrame) -> Array:
        rows = self.extent.checked(at, self.design.uses)
        return expit(self.design.at(rows) @ self.coefficients)


def fit_risk(cohort: Cohort) -> Risk:
    """On the covariates that both groups have, in one s() as far as it can hold them."""
    rows = _both_groups(cohort)
    names = [
        f"C({spelt(name)})" if name in cohort.discrete and not is_factor(column) else spelt(name)
        for name, column in rows.covariates.items()
    ]
    is_joint = len(names) <= MOST_COVARIATES and _n_cells(rows.covariates) <= _MOST_CELLS
    text = " + ".join(f"s({own})" for own in ([", ".join(names)] if is_joint else names) if own)
    design = Design(Reader(Table(rows.covariates), {}).right(text or "1"), rows.covariates)
    basis = Basis(design.matrix(), columns_of(design))
    counts = np.ones(len(rows)) if rows.weights is None else rows.weights
    counts, status = counts * rows.size / counts.sum(), rows.marker
    found = _logistic(basis, status, counts)
    logits = found @ basis.rows, logit(np.average(status, weights=counts))
    fitted, constant = (counts @ (status * own - np.logaddexp(0, own)) for own in logits)
    extent = rows.extent._replace(occupancy=Occupancy({}, {}))  # the groups have their own
    return Risk(design, basis.to_design @ found, extent, 2 * (fitted - constant))


def _n_cells(covariates: pd.DataFrame) -> int:
    """Of the two factors with most levels."""
    sizes = sorted(column.nunique() for _, column in covariates.items() if is_factor(column))
    return int(np.prod(sizes[-2:]))


def _both_groups(cohort: Cohort) -> Sample:
    """With the status in place of the marker. A covariate that is constant is left out."""
    first, second = cohort.samples
    names = [name for name in first.covariates if name in second.covariates]
    table = pd.concat([own.covariates[names] for own in cohort.samples], ignore_index=True)
    for name in (name for name in names if is_factor(first.covariates[name])):
        levels = [level for own in cohort.samples for level in own.covariates[name].cat.categories]
        table[name] = pd.Categorical(table[name], pd.Index(dict.fromkeys(levels), dtype=object))
    weights = None if first.weights is None else np.r_[first.weights, second.weights]
    status = np.repeat([0.0, 1.0], [len(first), len(second)])
    varying = table[[name for name in names if table[name].nunique() > 1]]
    return Sample("study", "", cohort.positions, status, varying, 0, weights)


def _logistic(basis: Basis, status: Array, counts: Array) -> Array:
    """The (p,) coefficients on the basis, by Newton's method."""
    beta = basis.rows.sum(axis=1) * logit(np.average(status, weights=counts))
    beta[basis.n_free :] = 0
    penalty = smoothness.START * basis.roughness[None]
    lightest = basis.roughness / (basis.n_rows * _WIDEST_PRIOR**2)
    for n_steps in range(_MOST_STEPS):
        chances = expit(beta @ basis.rows)
        scores, slopes = counts * (status - chances), counts * chances * (1 - chances)
        model = smoothness.Working.of(
            basis, beta[None], scores[None], slopes[None], np.ones((1, 1))
        )
        if n_steps < _CHOOSING_STEPS:
            penalty = np.maximum(smoothness.choose(basis, model, penalty), lightest)
        information = model.penalised(penalty)[0]
        step = np.linalg.solve(information, model.target[0]) - beta
        beta = beta + step / max(np.abs(step @ basis.rows).max() / _LONGEST_MOVE, 1)
        if n_steps >= _CHOOSING_STEPS and step @ information @ step < _SETTLED:
            return beta
    warn(
        "The model of the prevalence did not converge, as when a covariate all but decides who is "
        "diseased. It may be wrong near 0 and 1.",
        ConvergenceWarning,
    )
    return beta
