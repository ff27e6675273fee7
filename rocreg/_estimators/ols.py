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

from rocreg._estimators.base import Traits
from rocreg._estimators.irls import Fit, Rule, average
from rocreg._estimators.linear import Linear
from rocreg._support.types import Array


class LeastSquares(Linear):
    traits = Traits("least squares", "AIC")
    clip = np.inf

    def _scale(self, size: Array, counts: Array | None, _: Array) -> Array:
        return np.sqrt(average(size**2, counts, less=self.basis.n_parameters))

    def _solve(
        self, y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> tuple[Fit, Array]:
        rule = Rule(lambda size, _: np.ones_like(size), self._scale, clip=self.clip)
        return self._reweight(y, counts, start, rule, tolerance)

    def psi(self, residuals: Array) -> tuple[Array, Array]:
        return residuals, np.ones(residuals.shape)

    def weights(self, residuals: Array) -> Array:
        return np.ones(residuals.shape)

    def _criterion(self, state: Array, y: Array, u: Array, scale: Array, counts: Array) -> float:
        """The normal AIC as statsmodels counts it, without a parameter for the overall scale."""
        variance = np.average(u**2, weights=counts)
        deviance = counts @ (np.log(2 * np.pi * variance * scale**2) + 1)
        return float(deviance + 2 * self._size(state, y))

    def regression(self, state: Array, y: Any, design: Any, order: Array) -> Any:
        if not self.is_plain:
            return None
        # statsmodels drops the small columns of a badly scaled design, so it fits in the basis.
        weights = self._relative_scale(state)[order] ** -2
        found, back = (
            WLS(y.to_numpy(), self.basis.rows.T[order], weights).fit(),
            self.basis.to_design,
        )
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
