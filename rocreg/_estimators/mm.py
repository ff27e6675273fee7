"""MM-estimation (Yohai 1987): an S-estimate with 50% breakdown, then the bisquare.

statsmodels' RLMDetSMM finds its starts from robust covariances of the design, which are singular
for splines by factors. The start here draws elemental subsets instead, as robustbase does.
"""

from typing import Any

import numpy as np
from scipy.linalg import qr
from statsmodels.robust.norms import TukeyBiweight
from statsmodels.robust.robust_linear_model import RLM

from rocreg._estimators.base import Traits
from rocreg._estimators.irls import MAD_FACTOR, Basis, Fit, Rule, average, median, reweight
from rocreg._estimators.linear import Robust
from rocreg._support.types import Array

TUNING = 4.685061  # 95% efficiency at the normal
S_TUNING = 1.54764  # 50% breakdown, and consistent for the normal scale
_S_TOLERANCE = 1e-4  # the scale is at its minimum, so its own error is about the square of this
_N_SUBSETS = 500
_N_REFINED = 5
_SEARCH_ROWS = 2000


def _taper(size: Array, reach: Array) -> Array:
    """1 - (size / reach)², and 0 beyond: the bisquare weight is its square, and 1 - ρ its cube."""
    return 1 - np.minimum(size / reach, 1) ** 2


class MM(Robust):
    traits = Traits("MM-estimation (bisquare)", "rAIC", TUNING, least_tuning=S_TUNING)

    @property
    def norm(self) -> TukeyBiweight:
        return TukeyBiweight(self.options.tuning)

    def _m_scale(self, size: Array, counts: Array | None, scale: Array) -> Array:
        """Two steps towards the scale at which ρ averages one half."""
        for _ in range(2):
            taper = _taper(size, S_TUNING * scale)
            rho = average(1 - taper * taper * taper, counts, less=self.basis.size)
            scale = np.maximum(scale * np.sqrt(2 * rho), self.floor)
        return scale

    def _m_weight(self, size: Array, scale: Array) -> Array:
        return _taper(size, self.norm.c * scale) ** 2

    def _s_estimate(
        self, basis: Basis, y: Array, counts: Array | None, start: Fit, steps: int | None = None
    ) -> tuple[Fit, Array]:
        rule = Rule(
            lambda size, scale: _taper(size, S_TUNING * scale) ** 2, self._m_scale, gradual=True
        )
        return reweight(
            basis,
            None,
            y,
            counts,
            start,
            rule,
            tolerance=_S_TOLERANCE,
            floor=self.floor,
            max_iterations=steps,
        )

    def _start(self, y: Array, counts: Array | None = None, original: Fit | None = None) -> Fit:
        """A resample starts from the original fit, in place of a search of its own."""
        return self._search(y[0]) if original is None else original

    def _search(self, y: Array) -> Fit:
        """The S-estimate. Its seed is fixed and the rows are sorted, so it is repeatable."""
        rng = np.random.default_rng(0)
        rows = np.arange(len(y))
        if len(y) > _SEARCH_ROWS:
            spanning = qr(self.basis.rows, mode="r", pivoting=True)[1][: self.basis.size]
            rows = np.union1d(rng.choice(len(y), _SEARCH_ROWS, replace=False), spanning)
        search = Basis(self.basis.rows.T[rows], self.names)
        subsets = _elemental_subsets(search.rows.T, rng)
        exact = np.linalg.solve(search.rows.T[subsets], y[rows][subsets][..., None])[..., 0]
        markers = np.broadcast_to(y[rows], (_N_SUBSETS, len(rows)))
        scale = MAD_FACTOR * median(np.abs(markers - search.combine(exact))) + self.floor
        no_shape = np.empty((1, 0))
        rough, _ = self._s_estimate(search, markers, None, Fit(exact, no_shape, scale), steps=3)
        best = np.argsort(rough.scale[:, 0], kind="stable")[:_N_REFINED]
        start = Fit(rough.mean[best] @ search.to_design.T, no_shape, rough.scale[best])
        refined, _ = self._s_estimate(self.basis, np.tile(y, (_N_REFINED, 1)), None, start)
        winner = [refined.scale[:, 0].argmin()]
        shape = np.zeros((1, len(self.scale_names)))
        return Fit(refined.mean[winner], shape, refined.scale[winner])

    def _solve(
        self, y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> tuple[Fit, Array]:
        if self.spread is not None:
            rule = Rule(self._m_weight, self._m_scale, gradual=True)
            return self._reweight(y, counts, start, rule, tolerance)
        start, started = self._s_estimate(self.basis, y, counts, start)
        fixed_scale = Rule(self._m_weight, lambda size, counts, scale: scale)
        found, converged = self._reweight(y, counts, start, fixed_scale, tolerance)
        return found, started & converged

    def regression(self, state: Array, y: Any, design: Any) -> Any:
        return RLM(y, design, M=self.norm).fit(
            start_params=self._coefficients(state),
            start_scale=float(state[0, -1]),
            update_scale=False,
            maxiter=2,
            conv="coefs",
        )


def _elemental_subsets(design: Array, rng: np.random.Generator) -> Array:
    """Random sets of p rows, each row drawn from those independent of the rows before it.

    Plain random sets are nearly all singular once a factor has a rare level.
    """
    n, p = design.shape
    lengths = np.einsum("ij,ij->i", design, design)
    unexplained = np.tile(lengths, (_N_SUBSETS, 1))
    priority = rng.random((_N_SUBSETS, n))
    directions = np.zeros((_N_SUBSETS, p, p))
    subsets = np.empty((_N_SUBSETS, p), dtype=np.intp)
    for k in range(p):
        subsets[:, k] = np.where(unexplained > 1e-8 * lengths, priority, -1).argmax(axis=1)
        new = design[subsets[:, k]]
        new = new - np.einsum("bk,bkj->bj", np.einsum("bkj,bj->bk", directions, new), directions)
        directions[:, k] = new / np.linalg.norm(new, axis=1, keepdims=True)
        unexplained -= (directions[:, k] @ design.T) ** 2
    return subsets
