"""The paper's estimator: Huber's loss with the MAD scale."""

import numpy as np
from statsmodels.robust.norms import HuberT

from rocreg._estimators.base import Traits
from rocreg._estimators.irls import MAD_FACTOR, Fit, Rule, median
from rocreg._estimators.robust import Robust
from rocreg._support.types import Array

TUNING = 1.345


class Huber(Robust):
    traits = Traits("Huber M-estimation", "rAIC", TUNING, tolerates=0.15)

    @property
    def norm(self) -> HuberT:
        return HuberT(self.options.tuning)

    def _weight(self, size: Array, scale: Array) -> Array:
        corner = self.norm.t * scale
        weights = np.maximum(size, corner)
        return np.divide(corner, weights, out=weights)

    def censored_weight(self, size: Array) -> Array:
        """It fades out beyond the cutoff: among few measured values, outliers are a large share."""
        fading = np.clip(2 - size / self.options.cutoff, 0, 1)
        return self._weight(size, np.ones(1)) * fading

    def _solve(
        self, y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> tuple[Fit, Array]:
        rule = Rule(self._weight, lambda size, counts, _: MAD_FACTOR * median(size, counts))
        return self._reweight(y, counts, start, rule, tolerance)

    def fit(self, y: Array) -> tuple[Array, bool]:
        """statsmodels' fit, started where the batched iteration ends.

        RLM's own stopping rule is absolute, so it depends on the marker's unit, and it reaches
        `maxiter` in silence. From this start it has only the last step to take.
        """
        state, converged = super().fit(y)
        if converged and self.is_plain:
            results = self._last_step(state, y)
            state = (
                self.unpack(state)
                ._replace(mean=results.params[None], scale=np.array([[results.scale]]))
                .packed()
            )
        return state, converged
