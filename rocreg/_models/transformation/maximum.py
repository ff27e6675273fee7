"""Maximising the penalised likelihood around one baseline.

With w the rows' weights, L their log likelihoods and P the priors' diagonal precisions, it is

    Σ_i w_i L_i(β) − ½ β'Pβ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocreg._distributions.transformation_function import N_PARAMETERS, SPREAD
from rocreg._models.base import TOLERANCE
from rocreg._models.transformation import priors
from rocreg._models.transformation.baseline import Baseline
from rocreg._models.transformation.likelihood import ScoredRows
from rocreg._models.transformation.model_matrix import ModelMatrix
from rocreg._support.progress import tick
from rocreg._support.types import Array
from rocreg._support.weighted import gram, row_chunks

_MOST_STEPS = 100  # tried ones, halvings included. A fit that needs more has not converged
# A row's information is averaged with that of so many normal rows, for the sake of small groups.
_PRIOR_ROWS = 20
# With more rows, their gradients are kept in single precision. Every fit, pooled fit and model of a
# test keeps one for each row and distributional parameter. Their sum, by which the maximum is
# found, is taken before they are rounded.
_MOST_IN_FULL = 200_000
_NORMAL_INFORMATION = np.diag(np.where(np.arange(N_PARAMETERS) == SPREAD, 2.0, 1.0))


class Maximum(NamedTuple):
    values: Array  # β, (size,)
    precisions: Array  # the diagonal of P, (size,)
    information: Array  # H, (size, size), of the rows alone
    gradients: Array  # (parameters, rows), of each row's log likelihood in α
    of_a_row: Array  # (parameters, parameters), the information in α of a row that is not censored
    is_censored: Array  # (rows,)
    converged: bool
    log_likelihoods: Array  # (rows,), of the normal scores

    @property
    def edf(self) -> Array:
        """Each coefficient's effective degrees of freedom: the diagonal of (H + P)⁻¹H."""
        return _edf(self.information, self.precisions)

    @property
    def target(self) -> Array:
        """That of `priors`: gradient + Hβ, where at the maximum the gradient is Pβ."""
        return self.information @ self.values + self.precisions * self.values

    def posterior(self) -> priors.Posterior:
        return priors.Posterior(self.information, self.target, self.precisions)


def _edf(information: Array, precisions: Array) -> Array:
    return np.diag(np.linalg.solve(information + np.diag(precisions), information))


class Evaluated(NamedTuple):
    """The likelihood at some β."""

    log_likelihood: Array  # L, (rows,)
    gradients: Array  # of each L in α, (parameters, rows)
    gradient: Array  # of Σ w L in β, (size,)


class Likelihood:
    """Of one group's rows, whose normal scores lie between two `ends`.

    `design` is the baseline's `scaled_design` at them.

    The information is the sum over rows of each gradient times itself. Most rows have the same in
    expectation, so theirs is averaged, which is steadier and quicker. That does not hold where a
    row `is_censored`: it lies in a pile, or most people with its covariates do.
    """

    def __init__(
        self,
        baseline: Baseline,
        ends: Sequence[Array],
        design: ModelMatrix,
        weights: Array,
        is_censored: Array,
    ) -> None:
        self.baseline, self.design, self.weights = baseline, design, weights
        lower, upper = ends
        self._chunks = [(at, ScoredRows(lower[at], upper[at])) for at in row_chunks(len(weights))]
        self.coefficients = own = baseline.coefficients
        self.is_censored, self._alike = is_censored, weights * ~is_censored
        self._products = design.gram(self._alike)[own.columns[:, None], own.columns]

    def terms(self, values: Array) -> Evaluated:
        """In one pass over the design, which in a cohort is far larger than the cache."""
        n_rows, total = len(self.weights), np.zeros(self.coefficients.size)
        precision = np.float32 if n_rows > _MOST_IN_FULL else np.float64
        logs, gradients = np.empty(n_rows), np.empty((N_PARAMETERS, n_rows), precision)
        for at, rows in self._chunks:
            design = self.design.at(at)
            found = rows.terms(self.baseline.parameters(values[None], design)[:, 0])
            logs[at], gradients[:, at] = found
            total += self.coefficients.gradient(found.gradients * self.weights[at], design)
        return Evaluated(logs, gradients, total)

    def of_a_row(self, terms: Evaluated) -> Array:
        total = gram(terms.gradients, self._alike)
        return (total + _PRIOR_ROWS * _NORMAL_INFORMATION) / (self._alike.sum() + _PRIOR_ROWS)

    def information(self, terms: Evaluated) -> Array:
        """H, (size, size)."""
        own, censored = self.coefficients, np.flatnonzero(self.is_censored)
        total = self._products * self.of_a_row(terms)[own.parameters[:, None], own.parameters]
        for rows in (censored[chunk] for chunk in row_chunks(len(censored))):
            columns = self.design.at(rows).written_out()[own.columns]
            total += gram(terms.gradients[:, rows][own.parameters] * columns, self.weights[rows])
        return total

    def penalised(self, terms: Evaluated, values: Array, precisions: Array) -> float:
        return float(self.weights @ terms.log_likelihood - precisions @ values**2 / 2)


def maximise(
    likelihood: Likelihood, values: Array, precisions: Array, *, choosing: bool = True
) -> Maximum:
    """From these `values`, by the BFGS method with Fisher's information as its first curvature.

    If `choosing`, the precisions are first chosen anew, from the linear model at the start.
    """
    terms = likelihood.terms(values)
    gradient, information = terms.gradient, likelihood.information(terms)
    if choosing:
        target = gradient + information @ values
        precisions = priors.chosen_precisions(
            likelihood.coefficients, information, target, precisions, likelihood.weights.sum()
        )
    curvature, slope = information + np.diag(precisions), gradient - precisions * values
    # With the curvature A, the step A⁻¹ slope has the squared length slope'A⁻¹ slope in standard
    # errors, which is shared among the degrees of freedom. Only that shows convergence: a step that
    # fails to gain is halved, and shows nothing.
    short_enough = TOLERANCE**2 * max(_edf(information, precisions).sum(), 1)
    height, stride = likelihood.penalised(terms, values, precisions), 1.0
    for _ in range(_MOST_STEPS):
        tick()
        newton = np.linalg.solve(curvature, slope)
        if converged := bool(slope @ newton < short_enough):
            break
        step = stride * newton
        tried = likelihood.terms(values + step)
        if not (reached := likelihood.penalised(tried, values + step, precisions)) > height:
            stride /= 2
            continue
        values, terms, height, stride = values + step, tried, reached, 1.0
        before, slope = slope, terms.gradient - precisions * values
        curvature = _updated(curvature, step, before - slope)
    return Maximum(
        values,
        precisions,
        likelihood.information(terms),
        terms.gradients,
        likelihood.of_a_row(terms),
        likelihood.is_censored,
        converged,
        terms.log_likelihood,
    )


def _updated(curvature: Array, step: Array, fall: Array) -> Array:
    """The BFGS update, after a step along which the slope fell by `fall`."""
    if fall @ step <= 0:
        return curvature
    expected = curvature @ step
    added, removed = np.outer(fall, fall) / (fall @ step), np.outer(expected, expected)
    return curvature + added - removed / (expected @ step)
