"""The estimating equations near a fit, as linear models. Penalties and influences come from them.

The mean's *working model* is the regression of the pseudo-values μ + σ ψ(u) / mean ψ' on its
basis, and the log scale has one likewise. Outliers enter through ψ and χ alone, so they cannot
make a curve rougher. Markers `y` and `counts` are (batch, n).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from rocreg._regression import smoothness
from rocreg._regression.averages import average
from rocreg._regression.basis import Basis
from rocreg._regression.censored_scores import Censoring
from rocreg._regression.estimator import TINY, Points
from rocreg._regression.linear_fit import LinearFit, relative_scale
from rocreg._regression.scale_formula import ChiScores, chi_scores
from rocreg._regression.smoothness import Working
from rocreg._support.types import Array

SCALE_PREFIX = "log scale: "  # before the name of a curve in the scale formula
# An average over these evenly spaced quantiles stands for an expectation at the normal.
_N_QUANTILES = 200
_NORMAL_QUANTILES = ndtri((np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES)
# The mean ψ' divides the pseudo-values, and with many outliers it may be 0 or negative. It is held
# above this, at the price of overstating the information in such a fit.
_LEAST_MEAN_SLOPE = 0.05
# How much levels differ is estimated from a few of them, and drawn towards 0. So the variance of
# their bias is multiplied by this, which was chosen on pilot runs of studies/several_study.py.
_LEVEL_CAUTION = 2
_LEAST_ROW_SLOPE = 1e-9  # so that rows censored far from their mean leave no coefficient singular


class Psi(NamedTuple):
    value: Array  # ψ(u)
    derivative: Array  # ψ'(u)


class Influence(NamedTuple):
    """Of the rows on some function of the fitted mean."""

    effects: Array  # (batch, n): of each row
    expected: Array  # (batch, n): each row's squared effect through the regression, on average
    hidden: Array  # (batch,): squared error that the effects cannot show, with smoothing's bias


class _RowTerms(NamedTuple):
    """What the rows give to the working models."""

    psi: Array  # (batch, n)
    slope: Array  # the expected ψ': (batch, n), or (batch, 1) if it is the same for all rows
    mean_slope: Array  # (batch, 1)
    of_scale: ChiScores | None  # if the scale has a formula


class _WorkingPart(NamedTuple):
    """The mean or the log scale."""

    prefix: str
    basis: Basis
    model: Working
    penalty: Array  # (batch, basis.size)


@dataclass(frozen=True)
class Equations:
    basis: Basis
    spread: Basis | None
    psi: Callable[[Array], Psi]
    clip: float  # of χ, in a scale formula
    censoring: Censoring | None
    inflation: float  # by how much sampling weights overstate the information in the rows

    def _uncensored_rows(self, u: Array, counts: Array) -> _RowTerms:
        """Every row's expected ψ' is the average one."""
        psi = self.psi(u)
        slope = np.maximum(average(psi.derivative, counts), _LEAST_MEAN_SLOPE)
        of_scale = None if self.spread is None else chi_scores(np.abs(u), counts, self.clip)
        return _RowTerms(psi.value, slope, slope, of_scale)

    def _censored_rows(self, censoring: Censoring, y: Array, u: Array, counts: Array) -> _RowTerms:
        """A measured row's expected ψ' is that at the normal, and a censored row has a share of it.

        The slope of χ is taken to be χ², as for the score of a likelihood.
        """
        sides = censoring.sides(y)
        scores = censoring.scores(u, sides)
        at_normal = self.psi(_NORMAL_QUANTILES).derivative.mean()
        slope = np.where(sides != 0, scores.weight, 1) * at_normal + _LEAST_ROW_SLOPE
        of_scale = None
        if self.spread is not None:
            of_scale = ChiScores(counts * scores.chi, counts * scores.chi**2)
        return _RowTerms(scores.psi, slope, average(slope, counts), of_scale)

    def _parts(self, fit: LinearFit, y: Array, counts: Array | None) -> list[_WorkingPart]:
        """The working models of the mean and, if it has a formula, of the scale."""
        relative = 1.0 if self.spread is None else relative_scale(self.spread, fit.scale_slopes)
        u = (y - self.basis.combine(fit.mean)) / (fit.scale * relative)
        counts = np.ones(u.shape) if counts is None else counts
        if self.censoring is None:
            rows = self._uncensored_rows(u, counts)
        else:
            rows = self._censored_rows(self.censoring, y, u, counts)
        p = self.basis.size
        model = self._mean_model(fit, rows, counts, relative)
        parts = [_WorkingPart("", self.basis, model, fit.penalty[:, :p])]
        if self.spread is not None and rows.of_scale is not None:
            model = self._scale_model(self.spread, fit, rows.of_scale, counts)
            parts.append(_WorkingPart(SCALE_PREFIX, self.spread, model, fit.penalty[:, p:]))
        return parts

    def _mean_model(
        self, fit: LinearFit, rows: _RowTerms, counts: Array, relative: Array | float
    ) -> Working:
        """For β / σ: scores c ψ / r, slopes c ψ' / r² and dispersion mean ψ² / mean ψ'.

        Here r is the `relative` scale, and ψ' is as expected.
        """
        variance = average(rows.psi**2, counts, less=self.basis.n_parameters) * self.inflation
        return Working.of(
            self.basis,
            coefficients=np.broadcast_to(fit.mean / fit.scale, (len(rows.psi), self.basis.size)),
            scores=counts * rows.psi / relative,
            slopes=counts * rows.slope / relative**2,
            dispersion=variance / rows.mean_slope + TINY,
        )

    def _scale_model(
        self, spread: Basis, fit: LinearFit, scores: ChiScores, counts: Array
    ) -> Working:
        """For γ: scores c χ / s, slopes c / mean c and dispersion mean(c χ²) / s².

        Here s is the mean over the rows of c times the slope of χ.
        """
        slope = scores.slope.mean(axis=1, keepdims=True) + TINY
        variance = (scores.chi**2 / (counts + TINY)).mean(axis=1, keepdims=True)
        return Working.of(
            spread,
            coefficients=np.broadcast_to(fit.scale_slopes, (len(scores.chi), spread.size)),
            scores=scores.chi / slope,
            slopes=counts / counts.mean(axis=1, keepdims=True),
            dispersion=(variance / slope**2 + TINY) * self.inflation,
        )

    def with_chosen_penalties(
        self, fit: LinearFit, y: Array, counts: Array | None, noise: float = 1
    ) -> LinearFit:
        """The fit with new penalties, chosen as if the dispersion were `noise` times as great."""
        chosen = []
        for part in self._parts(fit, y, counts):
            noisier = part.model._replace(dispersion=noise * part.model.dispersion)
            chosen.append(smoothness.choose(part.basis, noisier, part.penalty))
        return fit._replace(penalty=np.hstack(chosen))

    def edf(self, fit: LinearFit, y: Array, counts: Array | None) -> dict[str, float]:
        """Each curve's degrees of freedom in one fit: 1 for any line, and those of its block."""
        return {
            part.prefix + name: part.basis.has_line(name)
            + float(part.model.edf(part.penalty)[0, block].sum())
            for part in self._parts(fit, y, counts)
            for name, block in part.basis.blocks.items()
        }

    def log_bayes_factors(self, fit: LinearFit, y: Array, counts: Array | None) -> dict[str, float]:
        """For each block of the mean in one fit, against its coefficients all being 0."""
        mean, found = self._parts(fit, y, counts)[0], {}
        for name, block in self.basis.blocks.items():
            if block.stop > block.start:
                roughness = self.basis.roughness[block]
                components = smoothness.components_of(mean.model, mean.penalty, block, roughness)
                own = smoothness.curve_candidates(components)
                found[name] = float(logsumexp(own.log_likelihood, b=own.prior))
        return found

    def bias_of_levels(self, fit: LinearFit, y: Array, counts: Array | None) -> Array:
        """B, (k, p), such that ξ'B for standard normal ξ is the bias of shrinking factors' levels.

        With A the penalised information, and P the penalties of the parts that have a factor, that
        bias has the covariance σ² A⁻¹ P A⁻¹ times the dispersion (Nychka, 1988).
        """
        mean, is_level = self._parts(fit, y, counts)[0], np.zeros(self.basis.size, dtype=bool)
        for name, part in self.basis.joint_parts.items():
            is_level[self.basis.blocks[name]] = part.has_factor
        inverse = np.linalg.inv(mean.model.penalised(mean.penalty))[0]
        variances = _LEVEL_CAUTION * mean.penalty[0] * mean.model.dispersion[0]
        deviations = fit.scale[0] * np.sqrt(variances)
        return (deviations[:, None] * inverse)[is_level]

    def influence(
        self,
        fit: LinearFit,
        y: Array,
        counts: Array,
        points: Points,
        derivatives: tuple[Array, Array],
    ) -> Influence:
        """On T = Σ a_i μ(x_i) + Σ b_j μ(point j), for a constant scale and no limits.

        `derivatives` are a, (batch, n), and b, (batch, points). With H the penalised information,
        let d = σ H⁻¹ ∂T/∂β. Then row i moves T by c_i (z_i'd) ψ(u_i). The expected squared bias of
        smoothing is d'Pd times the dispersion, where P is the diagonal of the penalties.
        """
        model = self._parts(fit, y, counts)[0].model
        penalty = fit.penalty if fit.penalty.size else np.zeros((1, self.basis.size))
        inverse = np.linalg.inv(model.penalised(penalty))
        at_rows, at_points = derivatives
        gradient = at_rows @ self.basis.rows.T + at_points @ (points.mean @ self.basis.to_design)
        direction = np.einsum("bij,bj->bi", inverse, gradient) * fit.scale
        effect_per_psi = counts * self.basis.combine(direction)

        psi = self.psi((y - self.basis.combine(fit.mean)) / fit.scale)
        slope = average(psi.derivative, counts)
        expected = effect_per_psi**2 * slope * model.dispersion  # slope × dispersion is mean ψ²
        # A row that draws the fit to itself hides that share of its error; a lone one hides all.
        leverage = ((inverse @ self.basis.rows) * self.basis.rows).sum(axis=1) * slope
        hidden = (expected * leverage.clip(0, 1)).sum(axis=1)
        squared_bias = (penalty * direction**2).sum(axis=1) * model.dispersion[:, 0]
        return Influence(effect_per_psi * psi.value, expected, hidden + squared_bias)
