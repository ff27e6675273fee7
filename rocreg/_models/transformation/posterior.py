"""A normal approximation to the posterior says how strongly to penalise each block of coefficients.

Near the fit, the data are a linear model whose `target` is Normal(Hβ, H), where H is the
information. A block's coefficients have the prior precisions λ × roughness, with λ = 1 / τ². Each
λ is judged on a grid of candidates by its marginal likelihood, with the other blocks' λ fixed.
"edf" stands for effective degrees of freedom.
"""

import numpy as np
from scipy.special import expit, logit, softmax

from rocreg._models.transformation import inclusion
from rocreg._models.transformation.coefficients import PenaltyBlock
from rocreg._regression import smoothness
from rocreg._regression.guards import TINY
from rocreg._support.matrices import plus_diagonal, symmetric_inverse
from rocreg._support.types import Array

# The mean of the exponential prior of a block's τ. A term of this size in the spread changes it by
# 10% for each standard deviation of the covariate.
TYPICAL_SIZE = 0.1
# The prior mean of τ, in scales, for a line or a factor in the mean of an s(a, b, ...).
_TYPICAL_SHIFT = 0.3
# That of a factor's effect on the difference between the groups' means, which is mostly less.
_TYPICAL_DIFFERENCE = 0.15
# The candidates for τ, from next to no penalty to next to no term, so that λ rises.
_SIZES = np.geomspace(30, 0.003, 41)


class Posterior:
    """This is the coefficients' normal posterior, with the covariance V = (H + P)⁻¹ and mean V t.

    The information H is (size, size). The target t and the diagonal of the prior precision P are
    (size,).
    """

    def __init__(self, information: Array, target: Array, precisions: Array) -> None:
        self.precisions = precisions.copy()
        self._covariance = symmetric_inverse(plus_diagonal(information, precisions))
        self._mean = self._covariance @ target
        self._n_settled = 0  # the posterior of so many leading coefficients is out of date

    def _components(self, block: PenaltyBlock) -> smoothness.Components:
        """Return what the data say of one block, in independent coordinates, as a batch of one.

        With the other coefficients integrated out, block b has the information V_bb⁻¹ − P_b. Its
        target is V_bb⁻¹ times its posterior mean.

        A block is the coefficients of one penalised term, V is the posterior covariance and P the
        prior precision. A target t with the information H is data that are Normal(Hβ, H). The
        term's smoothing parameter is chosen from this result.
        """
        where = block.where
        precision = symmetric_inverse(self._covariance[where, where])
        information = precision - np.diag(self.precisions[where])
        target = precision @ self._mean[where]
        return smoothness.diagonalised(
            information[None], target[None], block.roughness, block.dispersion
        )

    def settle(self, where: slice, precisions: Array) -> None:
        """Give one block its new prior precisions, and update the posterior of the later ones.

        Blocks are settled in their order, so nothing is asked again of this or an earlier one.

        Woodbury's identity saves inverting again. If the precisions of block b rise by the diagonal
        D, then with K = V_·b (I + D V_bb)⁻¹ D, V falls by K V_b· and the mean by K times b's mean.
        """
        assert where.start >= self._n_settled
        self._n_settled = where.stop
        later = slice(where.stop, None)
        rise = precisions - self.precisions[where]
        middle = plus_diagonal(rise[:, None] * self._covariance[where, where], 1)
        rows = self._covariance[where, later]
        gain = rows.T @ np.linalg.solve(middle, np.diag(rise))
        self._covariance[later, later] -= gain @ rows
        self._mean[later] -= gain @ self._mean[where]
        self.precisions[where] = precisions

    def _candidates(self, block: PenaltyBlock) -> tuple[smoothness.Penalties, Array]:
        """Return a grid of smoothing parameters λ for one penalised term, with their log weights.

        A weight is the candidate's prior chance, given that the term is present, times its marginal
        likelihood relative to that of the term's being 0. So the weights add up to the term's Bayes
        factor. The grid is a batch of one. Except for a curve, λ = dispersion / τ², where the size
        τ of the coefficients has an exponential prior.
        """
        components = self._components(block)
        if block.is_curve:
            candidates = smoothness.curve_candidates(components)
        else:
            of_shift = _TYPICAL_DIFFERENCE if block.is_difference else _TYPICAL_SHIFT
            prior_mean = of_shift if block.is_shift else TYPICAL_SIZE
            # The exponential density, times the stretch of τ that a candidate stands for.
            prior = softmax(np.log(_SIZES) - _SIZES / prior_mean)
            lambdas = block.dispersion / _SIZES**2
            candidates = smoothness.candidates(components, lambdas[None], prior[None])
        log_weights = candidates.log_likelihood + np.log(candidates.prior + TINY)
        return candidates, log_weights[0]

    def log_bayes_factor(self, block: PenaltyBlock) -> float:
        """Return the log Bayes factor for one penalised term's being present, against its being 0.

        It is the ratio of their marginal likelihoods, averaged over the prior of the term's
        penalty.
        """
        _, log_weights = self._candidates(block)
        return float(np.logaddexp.reduce(log_weights))

    def prior_log_odds(self, blocks: list[PenaltyBlock]) -> Array:
        """Return the log odds that each penalised term is present, before its own evidence counts.

        A curve is absent if the truth is a line. The odds of a line, curve, factor or interaction
        within an s(a, b, ...) depend on the evidence for its other terms. Any other term is always
        present, and has infinite odds. So is a factor's effect on the groups' difference in the
        mean, since no two centres have quite the same accuracy.
        """
        of_curve = -logit(smoothness.PRIOR_OF_LINE)
        log_odds = np.array([of_curve if block.is_curve else np.inf for block in blocks])
        places = [place for place, block in enumerate(blocks) if block.covariates]
        parts = [blocks[place] for place in places]
        log_bayes_factors = np.array([self.log_bayes_factor(part) for part in parts])
        log_odds[places] = inclusion.prior_log_odds(parts, log_bayes_factors)
        log_odds[[block.is_difference and block.is_shift for block in blocks]] = np.inf
        return log_odds

    def chosen_lambda(self, block: PenaltyBlock, prior_log_odds: float) -> float:
        """Choose the smoothing parameter λ of one penalised term, by averaging over its posterior.

        The result is the λ at which the term's effective degrees of freedom (edf) equal their
        posterior mean. That mean allows for the chance that the term is absent, and so has no edf.
        `prior_log_odds` are those of its being present.
        """
        candidates, log_weights = self._candidates(block)
        edf, lambdas = candidates.edf[0], candidates.lambdas[0]
        chance_present = expit(prior_log_odds + np.logaddexp.reduce(log_weights))
        mean_edf = chance_present * softmax(log_weights) @ edf
        # The edf fall as λ rises, and np.interp needs a rising axis.
        return float(np.exp(np.interp(-mean_edf, -edf, np.log(lambdas))))

    def lambda_if_present(self, block: PenaltyBlock) -> float:
        """Return the smoothing parameter λ that a penalised term gets if it is surely present.

        Intervals use this, since they must not count on a term's absence. A line or factor within
        an s(a, b, ...) of the mean gets 1 / E(τ²), where τ² is its coefficients' prior variance and
        E the posterior mean: a level with few rows or none has that variance.
        """
        if not block.is_shift:
            return self.chosen_lambda(block, prior_log_odds=np.inf)
        candidates, log_weights = self._candidates(block)
        mean_variance = softmax(log_weights) @ (1 / candidates.lambdas[0])
        return float(1 / mean_variance)

    def log_lambda_error(self, block: PenaltyBlock) -> float:
        """Return the standard error of the log of a curve's penalty λ, by the delta method.

        With d the information on each of the curve's components, its edf are Σ d / (d + λ). The
        result is their posterior standard deviation, over the size of their slope in log λ, which
        is Σ d λ / (d + λ)². So it stays finite for a curve that may be a line, whose log λ has no
        upper end.
        """
        components = self._components(block)
        information = components.information
        penalty = self.precisions[block.where][0] / block.roughness[0]
        _, _, edf_variance = smoothness.posterior_edf(components)
        edf_slope = (information * penalty / (information + penalty) ** 2).sum()
        return float(np.sqrt(edf_variance.item()) / edf_slope)
