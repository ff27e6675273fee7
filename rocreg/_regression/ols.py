"""Least squares with unit weights: Pepe (1998)."""

from typing import Any

import numpy as np
from statsmodels.regression.linear_model import (
    OLS,
    WLS,
    OLSResults,
    RegressionResults,
    RegressionResultsWrapper,
)

from rocreg._regression.averages import average
from rocreg._regression.estimator import TINY, Traits
from rocreg._regression.irls import Reweighting
from rocreg._regression.linear import Linear
from rocreg._regression.linear_fit import LinearFit, Solution
from rocreg._regression.working import Psi
from rocreg._support.types import Array

# Where no scale is needed, a constant marker gets this many times the floor in place of zero.
_STAND_IN = 10


class LeastSquares(Linear):
    traits = Traits("least squares", "AIC")
    clip = np.inf  # χ(u) = u²

    def _scale(self, size: Array, counts: Array | None, _: Array) -> Array:
        """σ = √(RSS / (n - p)), (batch, 1), from (batch, n) absolute residuals."""
        scale = np.sqrt(average(size**2, counts, less=self.basis.n_parameters))
        return scale if self.options.needs_scale else np.maximum(scale, _STAND_IN * self.floor)

    def solve(self, y: Array, counts: Array | None, start: LinearFit, tolerance: float) -> Solution:
        rule = Reweighting(lambda size, _: np.ones_like(size), self._scale, clip=self.clip)
        return self._reweight(y, counts, start, rule, tolerance)

    def psi(self, residuals: Array) -> Psi:
        return Psi(residuals, np.ones(residuals.shape))

    def weights(self, residuals: Array) -> Array:
        return np.ones(residuals.shape)

    def criterion(self, state: Array, y: Array, u: Array, scale: Array, counts: Array) -> float:
        """The normal AIC as statsmodels counts it, without a parameter for the overall scale.

        It is Σ c (log(2π s² σ(x)²) + 1) + 2p. The factor s² = mean u² takes the scale to that of
        maximum likelihood.
        """
        variance = np.average(u**2, weights=counts) + TINY
        deviance = counts @ (np.log(2 * np.pi * variance) + 2 * np.log(scale) + 1)
        return float(deviance + 2 * self.effective_size(state, y))

    def regression(self, state: Array, y: Any, design: Any, order: Array) -> Any:
        if not self.is_plain:
            return None
        # statsmodels drops the small columns of a badly scaled design, so it fits in the basis.
        # The results then go back to the design's columns: T β, with covariance T V T'.
        weights = self._relative_scale(state)[order] ** -2
        found = WLS(y.to_numpy(), self.basis.rows.T[order], weights).fit()
        back = self.basis.to_design
        if self.spread is None:
            model, kind = OLS(y, design, hasconst=self.has_level), OLSResults
        else:
            model, kind = WLS(y, design, weights, hasconst=self.has_level), RegressionResults
        model.rank, model.pinv_wexog = self.basis.size, back @ found.model.pinv_wexog
        model.df_model, model.df_resid = self.basis.size - self.has_level, found.df_resid
        model.normalized_cov_params = back @ found.normalized_cov_params @ back.T
        return RegressionResultsWrapper(
            kind(model, back @ found.params, model.normalized_cov_params)
        )
