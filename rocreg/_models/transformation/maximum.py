"""Each round of the fit maximises a penalised likelihood around one baseline.

With w the rows' weights, L their log likelihoods, and m and Λ the prior's mean and precision, it is

    Σ_i w_i L_i(β) − ½ (β − m)' Λ (β − m).

The coefficients β, of which there are `size`, give each row its distributional parameters α.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocreg._distributions.transformation_function import N_PARAMETERS, SPREAD
from rocreg._models.base import TOLERANCE
from rocreg._models.transformation.baseline import Baseline
from rocreg._models.transformation.likelihood import ScoredRows
from rocreg._models.transformation.model_matrix import ModelMatrix
from rocreg._models.transformation.normal_prior import Evidence, Prior
from rocreg._models.transformation.posterior import Posterior
from rocreg._support.progress import tick
from rocreg._support.types import Array
from rocreg._support.weighted import gram, row_chunks

# This sets only how long a fit may run, in tried steps, before it counts as not converged.
_MOST_STEPS = 100
# A row's information is averaged with that of so many normal rows, for the sake of small groups.
_PRIOR_ROWS = 20
# This only saves memory: with more rows, their gradients are kept in single precision. Every fit,
# pooled fit and model of a test keeps one for each row and distributional parameter. Their sum, by
# which the maximum is found, is taken before they are rounded.
_MOST_ROWS_IN_DOUBLE = 200_000
# A standard normal row has the information 2 on its log spread, and 1 on its shift and each shape.
_NORMAL_INFORMATION = np.diag(np.where(np.arange(N_PARAMETERS) == SPREAD, 2.0, 1.0))


@dataclass(frozen=True, eq=False)
class Maximum:
    """This is the maximum of the penalised likelihood, with what resamples and criteria need."""

    values: Array  # β, (size,)
    prior: Prior
    information: Array  # H, (size, size), of the rows alone
    gradients: Array  # (parameters, rows), of each row's log likelihood in α
    row_information: Array  # (parameters, parameters), in α, of a row that is not censored
    is_censored: Array  # (rows,)
    converged: bool
    log_likelihoods: Array  # (rows,), of the normal scores

    @cached_property
    def edf(self) -> Array:
        """Return each coefficient's effective degrees of freedom, (size,)."""
        return self.prior.edf(self.information)

    @property
    def evidence(self) -> Evidence:
        """Return the linear model that approximates the likelihood, with the target gradient + Hβ.

        At the maximum, the gradient of the log likelihood is that of the penalty.
        """
        target = self.information @ self.values + self.prior.pull(self.values)
        return Evidence(self.information, target)

    def posterior(self) -> Posterior:
        """Return the normal approximation to the posterior of the group's own effects."""
        return Posterior(*self.prior.on_own_effects(self.evidence), self.prior.precisions)


class Evaluated(NamedTuple):
    """These are the rows' log likelihoods L and their gradients, at some coefficients β."""

    log_likelihood: Array  # L, (rows,)
    gradients: Array  # of each L in α, (parameters, rows)
    gradient: Array  # of Σ w L in β, (size,)


class Linearised(NamedTuple):
    """This is the likelihood at the values from which a search starts, with its information."""

    values: Array  # β, (size,)
    evaluated: Evaluated
    information: Array  # H, (size, size)

    @property
    def evidence(self) -> Evidence:
        """Return the linear model that approximates the likelihood. Its target is gradient + Hβ."""
        return Evidence(self.information, self.evaluated.gradient + self.information @ self.values)


class Likelihood:
    """This is the weighted likelihood of one group's coefficients β, around a fixed baseline.

    `ends` has the lower and the upper end of each row's normal score, and `design` is the
    baseline's `scaled_design` at the rows. A row `is_censored` if it lies in a pile, or if most
    people with its covariates do.
    """

    def __init__(
        self,
        baseline: Baseline,
        ends: Sequence[Array],
        design: ModelMatrix,
        weights: Array,
        is_censored: Array,
    ) -> None:
        self.baseline = baseline
        self.coefficients = baseline.coefficients
        self.design = design
        self.weights = weights
        self.is_censored = is_censored
        lower, upper = ends
        self._chunks = [
            (chunk, ScoredRows(lower[chunk], upper[chunk])) for chunk in row_chunks(len(weights))
        ]
        self._uncensored_weights = weights * ~is_censored
        # Σ w x_j x_k over the uncensored rows, for the columns of each two coefficients j and k.
        columns = self.coefficients.columns
        self._column_products = design.gram(self._uncensored_weights)[columns[:, None], columns]

    def evaluate(self, values: Array) -> Evaluated:
        """Return the rows' log likelihoods and gradients at (size,) values of the coefficients.

        It takes one pass over the design, which in a cohort is far larger than the cache.
        """
        n_rows = len(self.weights)
        dtype = np.float32 if n_rows > _MOST_ROWS_IN_DOUBLE else np.float64
        log_likelihood = np.empty(n_rows)
        row_gradients = np.empty((N_PARAMETERS, n_rows), dtype)
        gradient = np.zeros(self.coefficients.size)
        for chunk, rows in self._chunks:
            design = self.design.at(chunk)
            of_chunk = rows.evaluate(self.baseline.parameters(values[None], design)[:, 0])
            log_likelihood[chunk], row_gradients[:, chunk] = of_chunk
            gradient += self.coefficients.gradient(of_chunk.gradients * self.weights[chunk], design)
        return Evaluated(log_likelihood, row_gradients, gradient)

    def row_information(self, evaluated: Evaluated) -> Array:
        """Return the (parameters, parameters) information in α of one uncensored row.

        It is the weighted mean of g g' over those rows' gradients g, shrunk towards a normal row's.

        α is a row's distributional parameters: its shift, log spread and shapes. The shrinkage
        steadies the estimate in a small group.
        """
        total = gram(evaluated.gradients, self._uncensored_weights)
        n_rows = self._uncensored_weights.sum()
        return (total + _PRIOR_ROWS * _NORMAL_INFORMATION) / (n_rows + _PRIOR_ROWS)

    def information(self, evaluated: Evaluated) -> Array:
        """Return the (size, size) information H on the coefficients, without the penalty.

        It is Σ w g g' over the rows' gradients g in β. Uncensored rows have the same information
        in α in expectation, so theirs is averaged, which is steadier and quicker. That does not
        hold for censored rows, which are added one by one.
        """
        parameters, columns = self.coefficients.parameters, self.coefficients.columns
        of_parameters = self.row_information(evaluated)[parameters[:, None], parameters]
        information = self._column_products * of_parameters
        censored = np.flatnonzero(self.is_censored)
        for chunk in row_chunks(len(censored)):
            rows = censored[chunk]
            column_values = self.design.at(rows).written_out()[columns]
            gradients = evaluated.gradients[:, rows][parameters] * column_values  # (size, rows)
            information += gram(gradients, self.weights[rows])
        return information

    def linearised(self, values: Array) -> Linearised:
        """Return the likelihood and its information at (size,) values of the coefficients."""
        evaluated = self.evaluate(values)
        return Linearised(values, evaluated, self.information(evaluated))

    def penalised(self, evaluated: Evaluated, values: Array, prior: Prior) -> float:
        """Return Σ w L less the prior's penalty, given the likelihood `evaluated` at the values."""
        return float(self.weights @ evaluated.log_likelihood - prior.penalty(values))


def maximise(likelihood: Likelihood, start: Linearised, prior: Prior) -> Maximum:
    """Maximise the penalised likelihood by the BFGS method.

    The first curvature is the information plus the prior's precision, H + Λ, and a step that fails
    to gain is halved.
    """
    values, evaluated, information = start
    del start  # so that its rows' gradients are freed after the first step
    objective = likelihood.penalised(evaluated, values, prior)
    gradient = evaluated.gradient - prior.pull(values)
    inverse = prior.posterior_covariance(information)  # of the curvature
    # With the curvature A and the gradient g, the step A⁻¹g has the squared length g'A⁻¹g in
    # standard errors, which is shared among the degrees of freedom. Only that shows convergence: a
    # step that is short because it was halved shows nothing.
    negligible_length = TOLERANCE**2 * max((inverse * information).sum(), 1)
    step_share = 1.0
    for _ in range(_MOST_STEPS):
        tick()
        full_step = inverse @ gradient
        if converged := bool(gradient @ full_step < negligible_length):
            break
        step = step_share * full_step
        trial = likelihood.evaluate(values + step)
        trial_objective = likelihood.penalised(trial, values + step, prior)
        if not trial_objective > objective:  # which also refuses a NaN
            step_share /= 2
            continue
        values = values + step
        evaluated, objective = trial, trial_objective
        new_gradient = evaluated.gradient - prior.pull(values)
        inverse = _bfgs_update(inverse, step, gradient - new_gradient)
        gradient = new_gradient
        step_share = 1.0
    return Maximum(
        values,
        prior,
        likelihood.information(evaluated),
        evaluated.gradients,
        likelihood.row_information(evaluated),
        likelihood.is_censored,
        converged,
        evaluated.log_likelihood,
    )


def _bfgs_update(inverse: Array, step: Array, fall: Array) -> Array:
    """Return the inverse V of the curvature after a step s over which the gradient fell by y.

    By the BFGS rule it is V + u s' + s u', where u = {(1 + y'V y / y's) s / 2 − V y} / y's. Unless
    y's > 0 that would not be positive definite, and V is kept.
    """
    if (product := fall @ step) <= 0:
        return inverse
    expected_step = inverse @ fall
    u = ((1 + fall @ expected_step / product) * step / 2 - expected_step) / product
    return inverse + np.column_stack([u, step]) @ np.vstack([step, u])
