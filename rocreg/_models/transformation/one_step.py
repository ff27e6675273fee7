"""The coefficients of a resample are one Newton step from the fit.

A resample counts row i c_i times in place of w_i. With g_i that row's weighted gradient, H the
information and P the diagonal precisions of the group's own effects, its coefficients are

    β* = β + (H + P)⁻¹ (√f Σ_i (c_i − w_i) g_i + √(κ Q) ξ + Σ_k s_k P_k β ζ_k),

where ξ and ζ are standard normal. The three terms are:

1. The sampling error, which alone would give the sandwich variance. f allows for overfitting.
2. What no resample of rows can show: the bias of holding the curves, the spread and the shapes
   near constant. Q is P for those coefficients, and 0 for the others. Were f and κ 1, the first
   two terms would give about the posterior's covariance (H + P)⁻¹ (Nychka, 1988).
3. The error in each curve's smoothness, to first order (Wood, Pya and Säfken, 2016). Curve k has
   the part P_k of the penalty, and s_k is the standard error of its log. `smoothness_noise` says
   where this departs from mgcv.

Where the groups share effects, each group's step moves those too, and so the other group
(`_SharedStep`).

`widening.py` has the factors and the noise, and `block_steps.py` the sums of the gradients.

References
----------
Nychka (1988), Journal of the American Statistical Association 83, 1134–1143, as cited for the
coverage of Bayesian intervals in the help page of `scam::plot.scam`.
Wood, Pya and Säfken (2016), Journal of the American Statistical Association 111, 1548–1575, as
implemented in mgcv's `gam.fit3.post.proc` and `Vb.corr`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocreg._models.refits import Sampled
from rocreg._models.transformation.block_steps import block_steps
from rocreg._models.transformation.group_fit import TransformationFit
from rocreg._models.transformation.normal_prior import Prior
from rocreg._models.transformation.piles import separation
from rocreg._models.transformation.sharing import Sharing
from rocreg._models.transformation.widening import (
    Purpose,
    bias_deviations,
    bias_noise,
    if_present,
    overfitting_factor,
    smoothness_noise,
    step_precisions,
)
from rocreg._support.matrices import plus_diagonal, symmetric_inverse
from rocreg._support.types import Array


class OneStep:
    """This gives the coefficients of the groups' resamples, each by one Newton step from the fit.

    Each group first takes the step of the module's docstring, with any shared effects held. Then
    those take their step, and the groups follow. `for_test` says that the fits have the light
    penalties of a test.
    """

    def __init__(
        self,
        fits: Sequence[TransformationFit],
        sharing: Sharing | None,
        sampled: Sequence[Sampled],
        *,
        for_test: bool,
    ) -> None:
        purpose = Purpose.COMPARISON if sampled[0].is_paired else Purpose.INTERVAL
        purpose = Purpose.TEST if for_test else purpose
        self._groups = [
            _GroupStep(fit, how, purpose) for fit, how in zip(fits, sampled, strict=True)
        ]
        self._shared = sharing and _SharedStep(sharing, self._groups, purpose)

    def values(self, times: Sequence[Array], rngs: Sequence[np.random.Generator]) -> list[Array]:
        """Return each group's (batch, size) coefficients in a batch of resamples.

        Each of `times`, (batch, blocks), says how often each block of one group's rows was drawn.
        """
        moves = list(map(_GroupStep.move, self._groups, times, rngs))
        steps = self._shared.steps(moves, rngs[0]) if self._shared else [u for u, _ in moves]
        return [group.estimate + step for group, step in zip(self._groups, steps, strict=True)]


class _Move(NamedTuple):
    """This is how one group's coefficients move in a batch of resamples, with the shared held."""

    step: Array  # u, (batch, size)
    noise: Array  # e, (batch, size): the second and third terms of the module's equation


class _GroupStep:
    """This gives one group's step, as in the module's docstring.

    The step is linear in how often each block of rows is drawn, and in some normal noise. So both
    matrices are computed once, here.
    """

    def __init__(self, fit: TransformationFit, sampled: Sampled, purpose: Purpose) -> None:
        if separated := separation(fit):  # without its information, the noise would leave the pile
            information = fit.maximum.information + separated.information
            fit = replace(fit, maximum=replace(fit.maximum, information=information))
        posterior = None if purpose is Purpose.TEST else fit.maximum.posterior()
        self.estimate = fit.maximum.values
        self.n_rows = fit.rows.counts.sum()
        self.precisions = step_precisions(fit, posterior)  # P
        self.inverse = symmetric_inverse(plus_diagonal(fit.maximum.information, self.precisions))
        design = fit.design()

        self._bias_noise = bias_noise(fit, design, self.precisions, purpose)  # (size,), for ξ
        of_curves = [] if posterior is None else list(smoothness_noise(fit, posterior))
        self._smoothness_noise = np.reshape(of_curves, (-1, len(self.estimate)))  # for the ζ

        steps = block_steps(fit, fit.baseline.scaled_design(design), sampled, self.inverse)
        prior = Prior(self.precisions, fit.maximum.prior.borrowed)
        steps *= np.sqrt(overfitting_factor(fit, prior, purpose))
        self._block_steps = steps  # (blocks, size)

    def move(self, times: Array, rng: np.random.Generator) -> _Move:
        """Return the move in some resamples, which drew each block of rows (batch, blocks) times.

        The step is a precomputed one for each extra draw of a block, plus normal noise for the bias
        of smoothing and the error in the smoothness.
        """
        size = len(self.estimate)
        normals = rng.standard_normal((len(times), size + len(self._smoothness_noise)))
        noise = normals[:, :size] * self._bias_noise + normals[:, size:] @ self._smoothness_noise
        return _Move((times - 1) @ self._block_steps + noise @ self.inverse, noise)


class _SharedStep:
    """This completes the groups' steps to the Newton step of their joint model.

    The matrix A_g carries the shared effects s to group g, whose move has the step u_g and the
    noise e_g. With V_g = (H_g + P_g)⁻¹, the precision S of the prior of s, and its own noise e for
    the bias of smoothing,

        Δs = {S + Σ A_g'(P_g − P_g V_g P_g) A_g}⁻¹ {e + Σ A_g'(P_g u_g − e_g)},

    and the group's whole step is u_g + V_g P_g A_g Δs.
    """

    def __init__(self, sharing: Sharing, groups: Sequence[_GroupStep], purpose: Purpose) -> None:
        blocks = sharing.blocks
        posterior = None if purpose is Purpose.TEST else sharing.posterior()
        precisions = if_present(blocks, sharing.precisions, posterior)
        n_rows = sum(group.n_rows for group in groups)
        self._deviations = bias_deviations(blocks, precisions, n_rows, purpose)
        self._groups = groups
        self._to_groups = sharing.to_groups
        self._responses = []  # each group's (V_g P_g A_g)', (k, size)
        information = np.diag(precisions)
        for group, to_group in zip(groups, sharing.to_groups, strict=True):
            pull = to_group.T * group.precisions
            self._responses.append(pull @ group.inverse)
            information += pull @ (to_group - self._responses[-1].T)
        self._inverse = symmetric_inverse(information)

    def steps(self, moves: Sequence[_Move], rng: np.random.Generator) -> list[Array]:
        """Return each group's whole (batch, size) step, given its move with the shared held."""
        force = rng.standard_normal((len(moves[0].step), len(self._deviations))) * self._deviations
        for group, to_group, move in zip(self._groups, self._to_groups, moves, strict=True):
            force += (move.step * group.precisions - move.noise) @ to_group
        shared_step = force @ self._inverse
        return [
            move.step + shared_step @ response
            for move, response in zip(moves, self._responses, strict=True)
        ]
