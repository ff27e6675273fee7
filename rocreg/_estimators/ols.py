"""Least squares with unit weights: Pepe (1998)."""

from typing import Any

import numpy as np
from statsmodels.regression.linear_model import OLS

from rocreg._estimators.base import Traits
from rocreg._estimators.irls import Fit, Rule, average
from rocreg._estimators.linear import Linear
from rocreg._support.types import Array


class LeastSquares(Linear):
    traits = Traits("least squares", "AIC")

    def _scale(self, size: Array, counts: Array | None, _: Array) -> Array:
        return np.sqrt(average(size**2, counts, less=self.basis.size))

    def _solve(
        self, y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> tuple[Fit, Array]:
        rule = Rule(lambda size, _: np.ones_like(size), self._scale, clip=np.inf)
        return self._reweight(y, counts, start, rule, tolerance)

    def weights(self, residuals: Array) -> Array:
        return np.ones(residuals.shape)

    def score(self, state: Array, y: Array) -> float:
        """The normal AIC as statsmodels counts it, without a parameter for the overall scale."""
        location, scale = self.predict(state)
        variance = np.mean(((y - location) / scale) ** 2)
        deviance = len(y) * (np.log(2 * np.pi * variance) + 1) + 2 * np.log(scale).sum()
        return float(deviance + 2 * self.n_parameters)

    def regression(self, state: Array, y: Any, design: Any) -> Any:
        return OLS(y, design).fit()
