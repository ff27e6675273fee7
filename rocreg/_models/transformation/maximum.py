"""Maximising the penalised likelihood within one baseline.

With w the rows' weights, L their log likelihoods and P the precisions, it is

    Σ_i w_i L_i(β) − ½ Σ_j P_j β_j².
"""

from typing import NamedTuple

import numpy as np

from rocreg._distributions.transformation_function import N_PARAMETERS, SPREAD
from rocreg._models.transformation import priors
from rocreg._models.transformation.baseline import Baseline
from rocreg._models.transformation.likelihood import RowLikelihoods, ScoredRows
from rocreg._support.progress import tick
from rocreg._support.types import Array
from rocreg._support.weighted import gram

_MOST_STEPS, _MOST_HALVINGS = 60, 8
_SETTLED = 0.05  # a step that gains less than this in log likelihood is the last
_CHOOSING_STEPS = 2  # the first ones, which also choose the precisions
# A row's information is averaged with that of so many normal rows, for the sake of small groups.
_PRIOR_ROWS = 20
_NORMAL_INFORMATION = np.diag(np.where(np.arange(N_PARAMETERS) == SPREAD, 2.0, 1.0))


class Maximum(NamedTuple):
    values: Array  # (size,), of the coefficients
    precisions: Array  # (size,)
    information: Array  # (size, size), of the rows alone
    gradients: Array  # (rows, parameters), of each row's log likelihood
    of_a_row: Array  # (parameters, parameters), the information of a row that is not `is_censored`
    is_censored: Array  # (rows,), a mask
    converged: bool

    @property
    def edf(self) -> Array:
        """Each coefficient's effective degrees of freedom."""
        penalised = self.information + np.diag(self.precisions)
        return np.diag(np.linalg.solve(penalised, self.information))

    @property
    def target(self) -> Array:
        """That of `priors`: gradient + Hβ, where at the maximum the gradient is Pβ."""
        return self.information @ self.values + self.precisions * self.values


class Likelihood:
    """Of one group's rows. `design` is the baseline's `scaled_design` at them.

    The information is the sum over rows of each gradient times itself. Most rows have the same in
    expectation, so theirs is averaged, which is steadier and quicker. It is not for the rows that
    are `is_censored`: those in a pile, and those measured where most others are in it.
    """

    def __init__(
        self,
        baseline: Baseline,
        rows: ScoredRows,
        design: Array,
        weights: Array,
        is_censored: Array,
    ) -> None:
        self.baseline, self.rows, self.design, self.weights = baseline, rows, design, weights
        self.coefficients = own = baseline.coefficients
        self.is_censored, self._alike = is_censored, weights * ~is_censored
        self._products = gram(design, self._alike)[own.columns[:, None], own.columns]

    def terms(self, values: Array) -> RowLikelihoods:
        return self.rows.terms(self.baseline.parameters(values[None], self.design)[0])

    def gradient(self, terms: RowLikelihoods) -> Array:
        own = self.coefficients
        return (self.design @ (terms.gradients * self.weights[:, None]))[
            own.columns, own.parameters
        ]

    def of_a_row(self, terms: RowLikelihoods) -> Array:
        total = (terms.gradients.T * self._alike) @ terms.gradients
        return (total + _PRIOR_ROWS * _NORMAL_INFORMATION) / (self._alike.sum() + _PRIOR_ROWS)

    def information(self, terms: RowLikelihoods) -> Array:
        own, gradients = self.coefficients, terms.gradients
        of_alike = self._products * self.of_a_row(terms)[own.parameters[:, None], own.parameters]
        is_censored = (
            gradients[self.is_censored][:, own.parameters]
            * self.design[:, self.is_censored][own.columns].T
        )
        return of_alike + (is_censored.T * self.weights[self.is_censored]) @ is_censored

    def penalised(self, terms: RowLikelihoods, values: Array, precisions: Array) -> float:
        return float(self.weights @ terms.log_likelihood - precisions @ values**2 / 2)


def maximise(
    likelihood: Likelihood, values: Array, precisions: Array, *, choosing: bool = True
) -> Maximum:
    """Fisher's scoring for the first steps, and then Broyden, Fletcher, Goldfarb and Shanno's."""
    terms, converged = likelihood.terms(values), False
    step = slope = np.zeros(len(values))
    for iteration in range(_MOST_STEPS):
        tick()
        gradient, slope_before = likelihood.gradient(terms), slope
        if is_scoring := iteration < _CHOOSING_STEPS:
            information = likelihood.information(terms)
            if choosing:
                target = gradient + information @ values
                precisions = priors.chosen_precisions(
                    likelihood.coefficients, information, target, precisions
                )
            curvature = information + np.diag(precisions)
        slope = gradient - precisions * values
        if not is_scoring:
            curvature = _updated(curvature, step, slope_before - slope)
        step, terms, gain = _climb(
            likelihood, terms, values, precisions, np.linalg.solve(curvature, slope)
        )
        values = values + step
        if converged := gain < _SETTLED and iteration >= _CHOOSING_STEPS - 1:
            break
    return Maximum(
        values,
        precisions,
        likelihood.information(terms),
        terms.gradients,
        likelihood.of_a_row(terms),
        likelihood.is_censored,
        converged,
    )


def _updated(curvature: Array, step: Array, fall: Array) -> Array:
    """The BFGS update, after a step along which the slope fell by `fall`."""
    if fall @ step <= 0:
        return curvature
    expected = curvature @ step
    added, removed = np.outer(fall, fall) / (fall @ step), np.outer(expected, expected)
    return curvature + added - removed / (expected @ step)


def _climb(
    likelihood: Likelihood, terms: RowLikelihoods, values: Array, precisions: Array, step: Array
) -> tuple[Array, RowLikelihoods, float]:
    """The step, halved until it gains, with the terms there and the gain.

    If even a small part of it does not, the maximum is reached as closely as rounding and the
    bounds on η's slopes allow. Both the step and the gain are then 0.
    """
    now = likelihood.penalised(terms, values, precisions)
    for _ in range(_MOST_HALVINGS):
        tried = likelihood.terms(values + step)
        if (gain := likelihood.penalised(tried, values + step, precisions) - now) > 0:
            return step, tried, gain
        step = step / 2
    return 0 * step, terms, 0.0
