"""The normal priors that hold the coefficients near 0, and their choice from the data.

A prior is given by each coefficient's precision. Near the fit, the data are a linear model whose
`target` is Normal(information × coefficients, information).
"""

import numpy as np
from scipy.special import expit, logit, softmax

from rocreg._distributions.transformation_function import LOCATION
from rocreg._models.transformation import inclusion
from rocreg._models.transformation.coefficients import Coefficients, PenaltyBlock
from rocreg._regression import smoothness
from rocreg._support.types import Array

# The precision of a free coefficient. It only keeps a level that is all in a pile finite.
_FLAT = 1e-3
# The mean of the exponential prior of a block's τ. A term of this size in the spread changes it by
# 10% for each standard deviation of the covariate.
_TYPICAL_SIZE = 0.1
_TYPICAL_SHIFT = 0.3  # the same, in scales, for a line or a factor in the mean of an s(a, b, ...)
# Of the spread's level, for each censored row. Nothing in a pile can show it, and the likelihood
# has a ridge along which a step would run off: a binary marker has no spread at all.
_PRECISION_OF_CENSORED_ROW = 0.125
_SIZES = np.geomspace(30, 0.003, 41)  # the candidates for τ
# In the criterion of `select`, as in the paper's rAIC. Each formula has a kernel estimate of its
# own, which adds noise: with AIC's 2, a useless factor would win three times in ten.
_COST_OF_FREE = 4
_LEAST_PRIOR = 1e-300  # keeps its log finite


def first_precisions(coefficients: Coefficients, n_rows: float) -> Array:
    """Before the rows have had their say."""
    precisions = np.full(coefficients.size, _FLAT)
    # The kernel estimate has the shape that all rows share, a little blurred. These coefficients
    # sharpen it, and a prior that is worth all the rows lets them go halfway.
    precisions[coefficients.of_constant_shapes] = n_rows
    for block in coefficients.blocks:
        tightness = smoothness.START * n_rows if block.is_in_formula else _TYPICAL_SIZE**-2
        precisions[block.where] = tightness * block.roughness
    return precisions


def with_censored(coefficients: Coefficients, precisions: Array, n_censored: float) -> Array:
    """With the spread's level held near that of the baseline, by so many censored rows."""
    precisions = precisions.copy()
    precisions[coefficients.of_spread.start] = _FLAT + _PRECISION_OF_CENSORED_ROW * n_censored
    return precisions


def chosen_precisions(
    coefficients: Coefficients, information: Array, target: Array, precisions: Array, n_rows: float
) -> Array:
    """Each block's in turn, with the others held."""
    chosen, posterior = precisions.copy(), Posterior(information, target, precisions)
    log_odds = posterior.prior_log_odds(coefficients.blocks)
    for block, own in zip(coefficients.blocks, log_odds, strict=True):
        chosen[block.where] = posterior.tightness(block, own) * block.roughness + _FLAT
        posterior.change(block.where, chosen[block.where])
    is_joint = np.zeros(coefficients.size, dtype=bool)
    for block in coefficients.blocks:
        is_joint[block.where] = block.part is not None and block.parameter == LOCATION
    model = smoothness.Working(information[None], target[None], np.ones((1, 1)))
    return smoothness.within_budget(model, chosen[None], is_joint, n_rows)[0]


def lightened(coefficients: Coefficients, precisions: Array, n_rows: float) -> Array:
    """For tests: lighter than those chosen, and none stiffer than it started.

    A precision that follows the data's luck would let a test reject too often.
    """
    first = first_precisions(coefficients, n_rows)
    lighter, freed = precisions.copy(), np.minimum(precisions / smoothness.UNDERSMOOTHING, first)
    for block in coefficients.blocks:
        # An s(a, b, ...) has too many parts to free them all, and leave a test any power.
        if block.part is None or block.is_trend:
            lighter[block.where] = freed[block.where]
    return lighter


def cost(coefficients: Coefficients, information: Array, precisions: Array, values: Array) -> float:
    """β'Pβ + log |I + P⁻¹H| over the penalised coefficients, and a fixed cost for each other.

    The lines and levels of an s(a, b, ...) count as free. They would otherwise vanish at no cost,
    and a useless covariate would win every second time.
    """
    is_penalised = np.zeros(coefficients.size, dtype=bool)
    for block in coefficients.blocks:
        is_penalised[block.where] = not block.is_shift
    own, inner = precisions[is_penalised], information[np.ix_(is_penalised, is_penalised)]
    volume = np.linalg.slogdet(np.eye(len(own)) + inner / own[:, None])[1]
    return float(own @ values[is_penalised] ** 2 + volume + _COST_OF_FREE * (~is_penalised).sum())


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

    def _candidates(self, block: PenaltyBlock) -> tuple[smoothness.Penalties, Array]:
        """For λ = 1 / τ², as a batch of one; and the log of each one's prior times likelihood."""
        components = self.components(block)
        if block.is_curve:
            found = smoothness.curve_candidates(components)
        else:
            typical = _TYPICAL_SHIFT if block.is_shift else _TYPICAL_SIZE
            # The exponential density, times the stretch of τ that a candidate stands for.
            prior = softmax(np.log(_SIZES) - _SIZES / typical)
            found = smoothness.candidates(components, _SIZES[None] ** -2, prior[None])
        return found, (found.log_likelihood + np.log(found.prior + _LEAST_PRIOR))[0]

    def log_bayes_factor(self, block: PenaltyBlock) -> float:
        """Against its coefficients all being 0."""
        return float(np.logaddexp.reduce(self._candidates(block)[1]))

    def prior_log_odds(self, blocks: list[PenaltyBlock]) -> Array:
        """That each block is there at all. A curve may be a line, and a part may be absent."""
        log_odds = np.array(
            [-logit(smoothness.PRIOR_OF_LINE) if b.is_curve else np.inf for b in blocks]
        )
        places = [place for place, block in enumerate(blocks) if block.covariates]
        parts = [blocks[place] for place in places]
        log_odds[places] = inclusion.prior_log_odds(
            parts, np.array([*map(self.log_bayes_factor, parts)])
        )
        return log_odds

    def tightness(self, block: PenaltyBlock, prior_log_odds: float) -> float:
        """The λ at which a block's edf equal their posterior mean. An absent block has none."""
        found, log_weights = self._candidates(block)
        is_there = expit(prior_log_odds + np.logaddexp.reduce(log_weights))
        mean_edf = is_there * softmax(log_weights) @ found.edf[0]
        return float(np.exp(np.interp(-mean_edf, -found.edf[0], np.log(found.lambdas[0]))))

    def tightness_if_present(self, block: PenaltyBlock) -> float:
        """For the intervals: the λ of a part that is taken to be there.

        A shift gets 1 / E(τ²), since a level with few rows or none has that variance.
        """
        if not block.is_shift:
            return self.tightness(block, prior_log_odds=np.inf)
        found, log_weights = self._candidates(block)
        return float(1 / (softmax(log_weights) @ (1 / found.lambdas[0])))

    def log_lambda_error(self, block: PenaltyBlock) -> float:
        """The standard error of the log λ of a curve.

        It is that of the edf, over the edf's slope Σ d λ / (d + λ)². So it stays finite for a curve
        that may be a line, whose log λ has no upper end.
        """
        components = self.components(block)
        d, chosen = components.information, self._precisions[block.where][0] / block.roughness[0]
        variance = smoothness.posterior_edf(components)[2].item()
        return float(np.sqrt(variance) / (d * chosen / (d + chosen) ** 2).sum())
