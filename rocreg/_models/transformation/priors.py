"""The normal priors that hold the coefficients near 0, and their choice from the data.

A prior is given by each coefficient's precision. Near the fit, the data are a linear model whose
`target` is Normal(information × coefficients, information).
"""

import numpy as np

from rocreg._models.transformation.coefficients import Coefficients, PenaltyBlock
from rocreg._regression import smoothness
from rocreg._support.types import Array

# The precision of a free coefficient. It only keeps a level that is all in a pile finite.
_FLAT = 1e-3
# The mean of the exponential prior of a block's τ. A term of this size in the spread changes it by
# 10% for each standard deviation of the covariate.
_TYPICAL_SIZE = 0.1
# Of the spread's level, for each censored row. Nothing in a pile can show it, and the likelihood
# has a ridge along which a step would run off: a binary marker has no spread at all.
_PRECISION_OF_CENSORED_ROW = 0.125
_SIZES = np.geomspace(0.003, 3, 31)  # the candidates for τ
# Of each candidate: the exponential density, times the stretch of τ that it stands for.
_LOG_PRIOR = np.log(_SIZES) - _SIZES / _TYPICAL_SIZE


def first_precisions(coefficients: Coefficients, n_rows: float) -> Array:
    """Before the rows have had their say."""
    precisions = np.full(coefficients.size, _FLAT)
    # The kernel estimate has the shape that all rows share, a little blurred. These coefficients
    # sharpen it, and a prior that is worth all the rows lets them go halfway.
    precisions[coefficients.of_constant_shapes] = n_rows
    for block in coefficients.blocks:
        tightness = smoothness.START * n_rows if block.is_users_curve else _TYPICAL_SIZE**-2
        precisions[block.where] = tightness * block.roughness
    return precisions


def with_censored(coefficients: Coefficients, precisions: Array, n_censored: float) -> Array:
    """With the spread's level held near that of the baseline, by so many censored rows."""
    precisions = precisions.copy()
    precisions[coefficients.of_spread.start] = _FLAT + _PRECISION_OF_CENSORED_ROW * n_censored
    return precisions


def chosen_precisions(
    coefficients: Coefficients, information: Array, target: Array, precisions: Array
) -> Array:
    """Each block's in turn, with the others held."""
    chosen, posterior = precisions.copy(), Posterior(information, target, precisions)
    for block in coefficients.blocks:
        components = posterior.components(block)
        if block.is_users_curve:
            tightness = smoothness.chosen_lambda(components).item()
        else:
            tightness = _tightness(components)
        chosen[block.where] = tightness * block.roughness + _FLAT
        posterior.change(block.where, chosen[block.where])
    return chosen


def lightened(coefficients: Coefficients, precisions: Array, n_rows: float) -> Array:
    """For tests: lighter than those chosen, and none stiffer than it started.

    A precision that follows the data's luck would let a test reject too often.
    """
    lighter, first = precisions.copy(), first_precisions(coefficients, n_rows)
    for block in coefficients.blocks:
        lighter[block.where] = np.minimum(precisions / smoothness.UNDERSMOOTHING, first)[
            block.where
        ]
    return lighter


class Posterior:
    """Of the linear model's coefficients, whose covariance is V = (H + P)⁻¹."""

    def __init__(self, information: Array, target: Array, precisions: Array) -> None:
        self._target, self._precisions = target, precisions.copy()
        self._covariance = np.linalg.inv(information + np.diag(precisions))

    def components(self, block: PenaltyBlock) -> smoothness.Components:
        """With the other coefficients integrated out, block b has the information V_bb⁻¹ − P_b.

        Its target is V_bb⁻¹ times its posterior mean.
        """
        where = block.where
        precision = np.linalg.inv(self._covariance[where, where])
        information = precision - np.diag(self._precisions[where])
        target = precision @ (self._covariance[where] @ self._target)
        return smoothness.diagonalised(information[None], target[None], block.roughness, 1.0)

    def change(self, where: slice, precisions: Array) -> None:
        """Give some coefficients new precisions. Woodbury's identity saves inverting again."""
        change, rows = precisions - self._precisions[where], self._covariance[where]
        inner = np.eye(len(change)) + change[:, None] * rows[:, where]
        self._covariance -= rows.T @ np.linalg.solve(inner, change[:, None] * rows)
        self._precisions[where] = precisions

    def log_bayes_factor(self, block: PenaltyBlock) -> float:
        """For a block of the spread or the shapes, against its coefficients all being 0."""
        log_posterior = _log_likelihood(self.components(block)) + _LOG_PRIOR
        return float(np.logaddexp.reduce(log_posterior) - np.logaddexp.reduce(_LOG_PRIOR))

    def log_lambda_error(self, block: PenaltyBlock) -> float:
        """The standard error of the log λ of a user's curve.

        It is that of the edf, over the edf's slope Σ d λ / (d + λ)². So it stays finite for a curve
        that may be a line, whose log λ has no upper end.
        """
        components = self.components(block)
        d, chosen = components.information, self._precisions[block.where][0] / block.roughness[0]
        variance = smoothness.posterior_edf(components)[2].item()
        return float(np.sqrt(variance) / (d * chosen / (d + chosen) ** 2).sum())


def _log_likelihood(components: smoothness.Components) -> Array:
    """Of each candidate λ = 1 / τ², as in `smoothness.chosen_lambda`."""
    lambdas = _SIZES[:, None] ** -2
    total = lambdas + components.information
    return (components.signal / total + np.log(lambdas / total)).sum(axis=1) / 2


def _tightness(components: smoothness.Components) -> float:
    """The λ whose degrees of freedom equal their posterior mean, as for a curve."""
    log_posterior = _log_likelihood(components) + _LOG_PRIOR
    edf = (components.information / (_SIZES[:, None] ** -2 + components.information)).sum(axis=1)
    mean_edf = np.average(edf, weights=np.exp(log_posterior - log_posterior.max()))
    return float(np.exp(np.interp(mean_edf, edf, -2 * np.log(_SIZES))))
