"""Maximising the penalised likelihood within one frame.

With w the rows' weights, L their log likelihoods and P the precisions, it is

    Σ_i w_i L_i(β) − ½ Σ_j P_j β_j².
"""

from typing import NamedTuple

import numpy as np

from rocreg._distributions.bending import N_ASPECTS, SPREAD
from rocreg._support.progress import tick
from rocreg._support.types import Array
from rocreg._support.weighted import gram
from rocreg._varying import priors
from rocreg._varying.frame import Frame
from rocreg._varying.likelihood import ScoredRows, Terms

_MOST_STEPS, _MOST_HALVINGS = 60, 8
_SETTLED = 0.05  # a step that gains less than this in log likelihood is the last
_CHOOSING_STEPS = 2  # the first ones, which also choose the precisions
# A row's information is averaged with that of so many normal rows, for the sake of small groups.
_PRIOR_ROWS = 20
_NORMAL_INFORMATION = np.diag(np.where(np.arange(N_ASPECTS) == SPREAD, 2.0, 1.0))


class Maximum(NamedTuple):
    values: Array  # (size,), of the coefficients
    precisions: Array  # (size,)
    information: Array  # (size, size), of the rows alone
    gradients: Array  # (rows, aspects), of each row's log likelihood
    of_a_row: Array  # (aspects, aspects), the information of a row that is not `apart`
    apart: Array  # (rows,), a mask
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
    """Of one group's rows. `design` is the frame's `design_of_aspects` at them.

    The information is the sum over rows of each gradient times itself. Most rows have the same in
    expectation, so theirs is averaged, which is steadier and quicker. It is not for the rows that
    are `apart`: those in a pile, and those measured where most others are in it.
    """

    def __init__(
        self, frame: Frame, rows: ScoredRows, design: Array, weights: Array, apart: Array
    ) -> None:
        self.frame, self.rows, self.design, self.weights = frame, rows, design, weights
        self.coefficients = own = frame.regression.coefficients
        self.apart, self._alike = apart, weights * ~apart
        self._products = gram(design, self._alike)[own.columns[:, None], own.columns]

    def terms(self, values: Array) -> Terms:
        return self.rows.terms(self.frame.aspects(values[None], self.design)[0])

    def gradient(self, terms: Terms) -> Array:
        own = self.coefficients
        return (self.design @ (terms.gradients * self.weights[:, None]))[own.columns, own.aspects]

    def of_a_row(self, terms: Terms) -> Array:
        total = (terms.gradients.T * self._alike) @ terms.gradients
        return (total + _PRIOR_ROWS * _NORMAL_INFORMATION) / (self._alike.sum() + _PRIOR_ROWS)

    def information(self, terms: Terms) -> Array:
        own, gradients = self.coefficients, terms.gradients
        of_alike = self._products * self.of_a_row(terms)[own.aspects[:, None], own.aspects]
        apart = gradients[self.apart][:, own.aspects] * self.design[:, self.apart][own.columns].T
        return of_alike + (apart.T * self.weights[self.apart]) @ apart

    def penalised(self, terms: Terms, values: Array, precisions: Array) -> float:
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
        likelihood.apart,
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
    likelihood: Likelihood, terms: Terms, values: Array, precisions: Array, step: Array
) -> tuple[Array, Terms, float]:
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
