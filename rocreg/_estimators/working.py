"""The estimating equations near a fit, as linear models. Penalties and influences come from them.

Outliers enter through ψ and χ alone, so they cannot make a curve bend.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rocreg._estimators import smoothness
from rocreg._estimators.base import Points
from rocreg._estimators.basis import Basis
from rocreg._estimators.censoring import Censoring
from rocreg._estimators.irls import Fit, average, relative_scale, shape_scores
from rocreg._estimators.smoothness import Working
from rocreg._input.limits import sides_of
from rocreg._support.types import Array

_NORMAL = ndtri((np.arange(200) + 0.5) / 200)


class Influence(NamedTuple):
    effects: Array  # of each row
    expected: Array  # each row's squared effect through the regression, on average
    hidden: Array  # the squared error that the effects cannot show, with any bias of smoothing


@dataclass(frozen=True)
class Equations:
    basis: Basis
    spread: Basis | None
    psi: Callable[[Array], tuple[Array, Array]]
    clip: float
    censoring: Censoring | None
    inflation: float  # by how much sampling weights overstate the information in the rows

    def _models(self, fit: Fit, y: Array, counts: Array | None) -> list[Working]:
        """The models of the mean and of any spread."""
        relative = 1.0 if self.spread is None else relative_scale(self.spread, fit.shape)
        residuals = (y - self.basis.combine(fit.mean)) / (fit.scale * relative)
        counts = np.ones(residuals.shape) if counts is None else counts
        psi, slopes = self.psi(residuals)
        slope = np.maximum(average(slopes, counts), 0.05)
        if self.censoring is not None:
            sides = sides_of(y, self.censoring.limits)
            psi, censored_chi, weights = self.censoring.scores(residuals, sides)
            slope = np.where(sides, weights, 1) * self.psi(_NORMAL)[1].mean() + 1e-9
        noise = average(psi**2, counts, less=self.basis.n_parameters) * self.inflation
        noise = noise / (slope if self.censoring is None else average(slope, counts)) + 1e-300
        mean = np.broadcast_to(fit.mean / fit.scale, (len(y), self.basis.size))
        scores, slopes = counts * psi / relative, counts * slope / relative**2
        models = [Working.of(self.basis, mean, scores, slopes, noise)]
        if self.spread is not None:
            chi, slopes = shape_scores(np.abs(residuals), counts, self.clip)
            if self.censoring is not None:
                chi, slopes = counts * censored_chi, counts * censored_chi**2
            slope = slopes.mean(axis=1, keepdims=True) + 1e-300
            noise = (chi**2 / (counts + 1e-300)).mean(axis=1, keepdims=True) / slope**2 + 1e-300
            noise *= self.inflation
            shape = np.broadcast_to(fit.shape, (len(y), self.spread.size))
            shares = counts / counts.mean(axis=1, keepdims=True)
            models.append(Working.of(self.spread, shape, chi / slope, shares, noise))
        return models

    def _parts(
        self, fit: Fit, y: Array, counts: Array | None
    ) -> Iterator[tuple[Basis, Working, Array]]:
        penalties = np.split(fit.penalty, [self.basis.size], axis=1)
        bases = self.basis, self.spread or self.basis
        return zip(bases, self._models(fit, y, counts), penalties, strict=False)

    def smoothed(self, fit: Fit, y: Array, counts: Array | None, noise: float = 1) -> Fit:
        """With the penalties chosen anew."""
        chosen = [
            smoothness.choose(basis, model._replace(dispersion=noise * model.dispersion), penalty)
            for basis, model, penalty in self._parts(fit, y, counts)
        ]
        return fit._replace(penalty=np.hstack(chosen))

    def edf(self, fit: Fit, y: Array, counts: Array | None) -> dict[str, float]:
        parts = zip(("", "log scale: "), self._parts(fit, y, counts), strict=False)
        return {
            prefix + name: 1 + float(model.edf(penalty)[0, block].sum())
            for prefix, (basis, model, penalty) in parts
            for name, block in basis.blocks.items()
        }

    def influence(
        self, fit: Fit, y: Array, counts: Array, points: Points, pulls: tuple[Array, Array]
    ) -> Influence:
        """On a sum of the mean at the own rows and at `points`, times the two `pulls`."""
        model = self._models(fit, y, counts)[0]
        penalty = fit.penalty if fit.penalty.size else np.zeros((1, self.basis.size))
        inverse = np.linalg.inv(model.penalised(penalty))
        gradient = pulls[0] @ self.basis.rows.T + pulls[1] @ (points.mean @ self.basis.to_design)
        direction = np.einsum("bij,bj->bi", inverse, gradient) * fit.scale
        psi, slopes = self.psi((y - self.basis.combine(fit.mean)) / fit.scale)
        reach, slope = counts * self.basis.combine(direction), average(slopes, counts)
        # A row that draws the fit to itself hides that share of its error; a lone one hides all.
        leverage = ((inverse @ self.basis.rows) * self.basis.rows).sum(axis=1) * slope
        expected = reach**2 * slope * model.dispersion
        bias = (penalty * direction**2).sum(axis=1) * model.dispersion[:, 0]
        return Influence(reach * psi, expected, (expected * leverage.clip(0, 1)).sum(axis=1) + bias)
