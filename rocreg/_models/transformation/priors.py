"""Normal priors shrink the coefficients towards 0, as strongly as the data say that they should.

The priors are given by one (size,) array of `precisions`, the diagonal of the penalty P. The
coefficients of a `PenaltyBlock` have λ × their roughness, with one λ for the block.
"""

import numpy as np

from rocreg._distributions.transformation_function import LOCATION
from rocreg._models.transformation.coefficients import Coefficients, PenaltyBlock
from rocreg._models.transformation.normal_prior import Evidence, Prior
from rocreg._models.transformation.posterior import TYPICAL_SIZE, Posterior
from rocreg._regression import smoothness
from rocreg._support.types import Array

# The precision of a free coefficient. It only keeps a level that is all in a pile finite.
_FLAT = 1e-3
# The precision of effects that a block does not have. It holds them at 0.
_ABSENT = 1e8
# Each censored row adds this to the precision of the spread's intercept. Nothing in a pile can show
# the spread, and the likelihood has a ridge along which a step would run off: a binary marker has
# no spread at all.
_PRECISION_OF_CENSORED_ROW = 0.125
# A free coefficient costs this in the criterion of `select`, as in the paper's rAIC. Each formula
# has a separate kernel estimate, which adds noise: with AIC's 2, a useless factor would win three
# times in ten.
_COST_OF_FREE = 4


def initial_precisions(coefficients: Coefficients, n_rows: float) -> Array:
    """Return the precisions of the priors with which the fit starts, before any are chosen.

    The blocks have their `starting_precisions`, unless they have no own effects.
    """
    precisions = np.full(coefficients.size, _FLAT)
    # The kernel estimate has the shape that all rows share, a little blurred. These coefficients
    # sharpen it, and a prior that is worth all the rows lets them go halfway.
    precisions[coefficients.of_constant_shapes] = n_rows
    for block in coefficients.blocks:
        precisions[block.where] = (
            starting_precisions(block, n_rows) if block.has_own_effects else _ABSENT
        )
    return precisions


def starting_precisions(block: PenaltyBlock, n_rows: float) -> Array:
    """Return the precisions that one block's coefficients have before its penalty is chosen.

    A curve in the user's formula gets about four degrees of freedom. A change in the spread or the
    shapes gets a prior standard deviation of its typical size. A factor's effect on the groups'
    difference starts at nothing.
    """
    if block.is_difference:
        return np.full(len(block.roughness), _ABSENT)
    penalty = smoothness.START * n_rows if block.is_in_formula else TYPICAL_SIZE**-2
    return penalty * block.roughness


def with_censored(coefficients: Coefficients, precisions: Array, n_censored: float) -> Array:
    """Return the priors' precisions, with that of the log spread's intercept set by censoring.

    Censored rows say next to nothing of the spread, and a step of the fit could run off in it. So
    the precision grows with `n_censored`, their weighted number, and keeps the overall spread near
    the one that the round of the fit started from.
    """
    precisions = precisions.copy()
    precisions[coefficients.of_spread.start] = _FLAT + _PRECISION_OF_CENSORED_ROW * n_censored
    return precisions


def chosen_precisions(blocks: list[PenaltyBlock], posterior: Posterior) -> Array:
    """Return precisions that are chosen from the data, for one block at a time.

    A block is the coefficients of one penalised term. Their prior precisions are λ × their
    roughness, and it is the smoothing parameter λ that is chosen. Each block is judged with the
    others at their latest precisions, starting from those of the `posterior`, which is used up.
    """
    prior_log_odds = posterior.prior_log_odds(blocks)
    for block, log_odds in zip(blocks, prior_log_odds, strict=True):
        chosen = posterior.chosen_lambda(block, log_odds) * block.roughness + _FLAT
        posterior.settle(block.where, chosen)
    return posterior.precisions


def chosen_prior(
    coefficients: Coefficients, evidence: Evidence, prior: Prior, n_rows: float
) -> Prior:
    """Return a group's prior, with the precisions of its own effects chosen from its `evidence`.

    Last, the penalties on the mean of any s(a, b, ...) are raised until `n_rows` rows can bear its
    degrees of freedom.
    """
    information, target = prior.on_own_effects(evidence)
    posterior = Posterior(information, target, prior.precisions)
    chosen = chosen_precisions(coefficients.own_blocks, posterior)

    in_joint_mean = np.zeros(coefficients.size, dtype=bool)
    for block in coefficients.own_blocks:
        in_joint_mean[block.where] = block.part is not None and block.parameter == LOCATION
    linear_model = smoothness.Working(information[None], target[None], np.ones((1, 1)))
    precisions = smoothness.within_budget(linear_model, chosen[None], in_joint_mean, n_rows)[0]
    return Prior(precisions, prior.borrowed)


def lightened(coefficients: Coefficients, precisions: Array, n_rows: float) -> Array:
    """Return the lighter prior precisions, or penalties, that a test of a covariate's effect uses.

    Shrinkage would hide the effect. So each term that is freed in tests gets a fraction of its
    chosen precisions, and no more than the fit started with. A precision that follows the data's
    luck would let the test reject too often.
    """
    lighter = precisions.copy()
    for block in coefficients.blocks:
        if block.is_freed_in_tests:
            fraction = precisions[block.where] / smoothness.UNDERSMOOTHING
            lighter[block.where] = np.minimum(fraction, starting_precisions(block, n_rows))
    return lighter


def complexity_cost(
    coefficients: Coefficients, information: Array, prior: Prior, values: Array
) -> float:
    """Return the charge for a model's complexity that the marginal AIC adds to −2 log likelihood.

    With the fitted `values` β, the mean m and precision Λ of their `prior`, and the `information`
    H, all taken over the penalised coefficients alone, it is

        (β − m)' Λ (β − m) + log det(I + Λ⁻¹H) + _COST_OF_FREE × (the number of the others).

    The first two terms are what integrating the penalised coefficients out adds, by Laplace's
    method. `coefficients` is the layout that says which are penalised.

    Within an s(a, b, ...) in the mean, each covariate's straight line or factor levels are charged
    as if unpenalised. They could otherwise shrink to 0 at no cost, and a formula with a useless
    covariate would win the selection every second time.
    """
    is_penalised = np.zeros(coefficients.size, dtype=bool)
    for block in coefficients.blocks:
        is_penalised[block.where] = not block.is_shift
    penalised = np.ix_(is_penalised, is_penalised)
    precision, deviations = prior.matrix[penalised], (values - prior.mean)[is_penalised]
    relative_information = np.linalg.solve(precision, information[penalised])
    _, log_determinant = np.linalg.slogdet(np.eye(len(deviations)) + relative_information)
    n_free = (~is_penalised).sum()
    return float(deviations @ precision @ deviations + log_determinant + _COST_OF_FREE * n_free)
