"""What the estimators that are linear in their coefficients share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from statsmodels.robust.robust_linear_model import RLM, RLMResults, RLMResultsWrapper

from rocreg._errors import RocregError
from rocreg._estimators.base import COLLAPSED_SCALE, Options, Points, Traits, negligible_scale
from rocreg._estimators.irls import Basis, Fit, Rule, relative_scale, reweight
from rocreg._support.types import Array

# In scales. A resample needs less: its error vanishes beside the Monte Carlo error.
FIT_TOLERANCE = 1e-11
RESAMPLE_TOLERANCE = 1e-5


class Linear(ABC):
    traits: ClassVar[Traits]

    def __init__(
        self, points: Points, names: tuple[list[str], list[str]], y: Array, options: Options
    ) -> None:
        self.names, self.scale_names = names
        self.n_parameters = len(self.names) + max(len(self.scale_names) - 1, 0)
        if not self.names:
            raise RocregError("the formula has no terms. For no covariates, write 'marker ~ 1'.")
        if len(y) < 2 * self.n_parameters:
            raise RocregError(
                f"{len(y)} rows are too few for {self.n_parameters} coefficients, which need at "
                f"least {2 * self.n_parameters}. Lower df, drop a term, or merge factor levels."
            )
        self.options = options
        self.basis = Basis(points.mean, self.names)
        self.spread = None
        if points.spread is not None and len(self.scale_names) > 1:
            self.spread = Basis(points.spread, self.scale_names)
        self.n_shape = 0 if self.spread is None else self.spread.size
        self.has_level = self.basis.spans(np.ones(len(y)))
        self.floor = negligible_scale(y)

    @abstractmethod
    def _solve(
        self, y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> tuple[Fit, Array]:
        """Fit a batch from a start, and say which fits converged."""

    def _start(self, y: Array, counts: Array | None = None, original: Fit | None = None) -> Fit:
        """Least squares, for a resample as for the data.

        With the MAD scale the equations can have two solutions, and the start decides which.
        """
        mean = y @ self.basis.rows.T if counts is None else self.basis.solve(counts, counts * y)
        return Fit(mean, np.zeros((1, self.n_shape)), np.ones((1, 1)))

    def _reweight(
        self, y: Array, counts: Array | None, start: Fit, rule: Rule, tolerance: float
    ) -> tuple[Fit, Array]:
        return reweight(
            self.basis, self.spread, y, counts, start, rule, tolerance=tolerance, floor=self.floor
        )

    def _unpack(self, state: Array) -> Fit:
        return Fit(state[:, : self.basis.size], state[:, self.basis.size : -1], state[:, -1:])

    def fit(self, y: Array) -> tuple[Array, bool]:
        found, converged = self._solve(y[None], None, self._start(y[None]), FIT_TOLERANCE)
        return found.packed(), bool(converged[0])

    def refit(self, y: Array, counts: Array | None, original: Array) -> tuple[Array, Array]:
        first = self._start(y, counts, self._unpack(original))
        found, succeeded = self._solve(y, counts, first, RESAMPLE_TOLERANCE)
        if self.spread is not None:
            succeeded &= relative_scale(self.spread, found.shape).min(axis=1) > COLLAPSED_SCALE
        for basis in (self.basis, self.spread):
            if counts is not None and basis is not None:
                succeeded &= basis.supports(counts)
        return found.packed(), succeeded

    def predict(self, state: Array, points: Points | None = None) -> tuple[Array, Array]:
        mean, shape, scale = self._unpack(state)
        mean_matrix, spread_matrix = points or (None, None)
        location = self.basis.combine(mean, mean_matrix)
        if self.spread is not None:
            scale = scale * relative_scale(self.spread, shape, spread_matrix)
        return location, np.broadcast_to(scale, location.shape)

    def leverages(self, rows: Array) -> Array:
        return (self.basis.rows[:, rows] ** 2).sum(axis=0)

    def parameters(self, state: Array) -> dict[str, Array]:
        values = self.basis.to_design @ self._unpack(state).mean.T
        return dict(zip(self.names, values, strict=True))

    def scale_parameters(self, state: Array) -> dict[str, Array]:
        _, shape, scale = self._unpack(state)
        values = (
            np.zeros((1, len(state))) if self.spread is None else self.spread.to_design @ shape.T
        )
        values[0] += np.log(scale[:, 0])
        return dict(zip(self.scale_names, values, strict=False))

    def _relative_scale(self, state: Array) -> Array:
        """Each row's scale over the group's typical one."""
        return self.predict(state)[1][0] / state[0, -1]


class Robust(Linear):
    """An M-estimator, whose ψ and weights come from a statsmodels norm."""

    @property
    @abstractmethod
    def norm(self) -> Any: ...

    def weights(self, residuals: Array) -> Array:
        weights = np.ones(residuals.shape)
        far = np.abs(residuals) > self.options.cutoff
        if far.any():
            weights[far] = self.norm.weights(residuals[far])
        return weights

    def score(self, state: Array, y: Array) -> float:
        """Equation (rAIC). A scale formula adds the classical 2 for each of its slopes."""
        location, scale = self.predict(state)
        residuals = ((y - location) / scale)[0]
        precision = (state[0, -1] / scale) ** 2
        j = self.basis.gram(self.norm.psi_deriv(residuals) * precision)[0]
        u = self.basis.gram(self.norm.psi(residuals) ** 2 * precision)[0]
        if np.linalg.eigvalsh(j)[0] < 1e-10:
            return np.inf  # some coefficient rests on outliers alone
        slopes = self.n_parameters - self.basis.size
        return float(2 * np.log(scale).sum() + 4 * np.trace(np.linalg.solve(j, u)) + 2 * slopes)

    def _last_step(self, state: Array, y: Array, **options: Any) -> Any:
        """One step of RLM from the fit, in the basis, each row divided by its relative scale."""
        relative = self._relative_scale(state)
        model = RLM(y / relative, (self.basis.rows / relative).T, M=self.norm)
        with np.errstate(all="ignore"):  # RLM's covariance may be undefined where the fit is not
            start = self._unpack(state).mean[0]
            return model.fit(start_params=start, maxiter=2, conv="coefs", **options)

    def regression(self, state: Array, y: Any, design: Any, order: Array) -> Any:
        # statsmodels drops the small columns of a badly scaled design, so it fits in the basis.
        found, back = self._last_step(state, y.to_numpy()[order.argsort()]), self.basis.to_design
        relative = self._relative_scale(state)[order]
        model = RLM(y / relative, design.div(relative, axis=0), M=self.norm)
        model.df_model, model.df_resid = found.df_model, found.df_resid
        model.scale, model.weights = found.scale, found.weights[order]
        model.normalized_cov_params = back @ found.normalized_cov_params @ back.T
        results = RLMResults(model, back @ found.params, model.normalized_cov_params, found.scale)
        results.fit_history, results.fit_options = found.fit_history, found.fit_options
        return RLMResultsWrapper(results)
