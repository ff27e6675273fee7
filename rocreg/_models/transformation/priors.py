"""The normal priors that hold the coefficients near 0, and their choice from the data.

A prior is given by each coefficient's precision. Near the fit, the data are a linear model whose
`target` is Normal(information × coefficients, information).
"""

import numpy as np

from rocreg._models.transformation.coefficients import Coefficients, PenaltyBlock, Role
from rocreg._regression import smoothness
from rocreg._support.types import Array

# The precision of a free coefficient. It only keeps a level that is all in a pile finite.
_FLAT = 1e-3
# The mean of the exponential prior of a block's τ. A term of the spread of 0.15 changes it by 15%
# for each standard deviation of the covariate. From 1,000 rows on, tripling these changes nothing.
_TYPICAL_SIZES = {
    Role.SPREAD_TERM: 0.15,
    Role.SPREAD_CURVE: 0.08,
    Role.SHAPE_TERM: 0.1,
    Role.SHAPE_CURVE: 0.07,
}
_SIZES = np.geomspace(0.003, 3, 31)  # the candidates for τ
_LIGHTER = 4  # for tests, the chosen precisions are divided by this: less bias, for more variance


def first_precisions(coefficients: Coefficients, n_rows: float) -> Array:
    """Before the rows have had their say."""
    precisions = np.full(coefficients.size, _FLAT)
    # The kernel estimate has the shape that all rows share, a little blurred. These coefficients
    # sharpen it, and a prior that is worth all the rows lets them go halfway.
    precisions[coefficients.of_constant_shapes] = n_rows
    for block in coefficients.blocks:
        is_curve = block.role is Role.CURVE
        tightness = smoothness.START * n_rows if is_curve else _TYPICAL_SIZES[block.role] ** -2
        precisions[block.where] = tightness * block.roughness
    return precisions


def chosen_precisions(
    coefficients: Coefficients, information: Array, target: Array, precisions: Array
) -> Array:
    """Each block's in turn, with the others held."""
    chosen = precisions.copy()
    for block in coefficients.blocks:
        components = _components(block, information, target, chosen)
        if block.role is Role.CURVE:
            tightness = smoothness.chosen_lambda(components).item()
        else:
            tightness = _tightness(components, block.role)
        chosen[block.where] = tightness * block.roughness + _FLAT
    return chosen


def lightened(coefficients: Coefficients, precisions: Array, n_rows: float) -> Array:
    """For tests: lighter than those chosen, and none stiffer than it started.

    A precision that follows the data's luck would let a test reject too often.
    """
    lighter, first = precisions.copy(), first_precisions(coefficients, n_rows)
    for block in coefficients.blocks:
        lighter[block.where] = np.minimum(precisions / _LIGHTER, first)[block.where]
    return lighter


def log_bayes_factor(
    block: PenaltyBlock, information: Array, target: Array, precisions: Array
) -> float:
    """For a block of the spread or the shapes, against its coefficients all being 0."""
    log_likelihood = _log_likelihood(_components(block, information, target, precisions))
    log_prior = _log_prior(block.role)
    return float(np.logaddexp.reduce(log_likelihood + log_prior) - np.logaddexp.reduce(log_prior))


def _components(
    block: PenaltyBlock, information: Array, target: Array, precisions: Array
) -> smoothness.Components:
    model = smoothness.Working(information[None], target[None], np.ones((1, 1)))
    return smoothness.components_of(model, precisions[None], block.where, block.roughness)


def _log_likelihood(components: smoothness.Components) -> Array:
    """Of each candidate λ = 1 / τ², as in `smoothness.chosen_lambda`."""
    lambdas = _SIZES[:, None] ** -2
    total = lambdas + components.information
    return (components.signal / total + np.log(lambdas / total)).sum(axis=1) / 2


def _log_prior(role: Role) -> Array:
    """Of each candidate: the exponential density, times the stretch of τ that it stands for."""
    return np.log(_SIZES) - _SIZES / _TYPICAL_SIZES[role]


def _tightness(components: smoothness.Components, role: Role) -> float:
    """The λ whose degrees of freedom equal their posterior mean, as for a curve."""
    log_posterior = _log_likelihood(components) + _log_prior(role)
    edf = (components.information / (_SIZES[:, None] ** -2 + components.information)).sum(axis=1)
    mean_edf = np.average(edf, weights=np.exp(log_posterior - log_posterior.max()))
    return float(np.exp(np.interp(mean_edf, edf, -2 * np.log(_SIZES))))
