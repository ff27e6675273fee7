"""What the estimators that are linear in their coefficients share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from rocreg._errors import RocregError
from rocreg._estimators import smoothness
from rocreg._estimators.base import (
    COLLAPSED_SCALE,
    Columns,
    Observed,
    Options,
    Points,
    Traits,
    negligible_scale,
)
from rocreg._estimators.basis import Basis
from rocreg._estimators.censoring import Censoring, check_measured
from rocreg._estimators.irls import (
    Fit,
    Rule,
    mean_count,
    relative_scale,
    reweight,
)
from rocreg._estimators.skewness import bulk_skewness
from rocreg._estimators.working import Equations
from rocreg._input.limits import sides_of
from rocreg._support.types import NO_LIMITS, Array

# In scales. A resample needs less: its error vanishes beside the Monte Carlo error.
FIT_TOLERANCE = 1e-11
RESAMPLE_TOLERANCE = 1e-5
_ROUND_TOLERANCE = 1e-3
# A resample has its own noise on top of the sample's, and would take that for bends. In theory
# the factor is 2; a little less leaves room for the bias of smoothing.
_RESAMPLE_NOISE = 1.7
_ROUNDS = 2  # of fitting, and choosing the penalties from the fit


class Linear(ABC):
    traits: ClassVar[Traits]
    clip = 2.0  # no residual beyond this many scales pulls harder on a scale formula

    def __init__(
        self, points: Points, columns: list[Columns], observed: Observed, options: Options
    ) -> None:
        y, weights, limits = observed
        self.names = columns[0].names
        self.scale_names = [name for own in columns[1:] for name in own.names]
        sizes = [len(c.names) - sum(c.smooths.values()) + len(c.smooths) for c in columns]
        self.n_parameters = sum(sizes) - len(columns[1:])  # the scale's level does not count
        if not self.names:
            raise RocregError("the formula has no terms. For no covariates, write 'marker ~ 1'.")
        if len(y) < 2 * self.n_parameters:
            raise RocregError(
                f"{len(y)} rows are too few for {self.n_parameters} coefficients, which need at "
                f"least {2 * self.n_parameters}. Lower df, drop a term, or merge factor levels."
            )
        self.options = options
        self.basis = Basis(points.mean, columns[0])
        self.spread = None
        if points.spread is not None and len(self.scale_names) > 1:
            self.spread = Basis(points.spread, columns[1])
        self.n_shape = 0 if self.spread is None else self.spread.size
        bases = [self.basis] if self.spread is None else [self.basis, self.spread]
        self.is_penalised = any(basis.blocks for basis in bases)
        roughness = np.concatenate([basis.roughness for basis in bases])[None]
        self.counts = None if weights is None else weights[None]
        self.inflation = 1.0 if weights is None else float((weights**2).sum() / weights.sum())
        roughness[:, : self.basis.size] *= mean_count(self.counts)
        self.first_penalty = smoothness.START * roughness if self.is_penalised else np.empty((1, 0))
        self.has_level = self.basis.spans(np.ones(len(y)))
        self.floor = negligible_scale(y)
        self.censoring = None
        if limits != NO_LIMITS:
            self.censoring = Censoring(limits, self.censored_weight, self.traits.robust)
            self.level = self.spread or Basis(np.ones((len(y), 1)), Columns(["Intercept"], {}))
            measured = sides_of(y, limits) == 0
            check_measured(measured, self.n_parameters, self._supports(1.0 * measured[None])[0])
        self.equations = Equations(
            self.basis, self.spread, self.psi, self.clip, self.censoring, self.inflation
        )

    def _supports(self, counts: Array) -> Array:
        return self.basis.supports(counts) & (self.spread is None or self.spread.supports(counts))

    @property
    def is_plain(self) -> bool:
        """Whether statsmodels can make the same fit."""
        return not self.is_penalised and self.counts is None and self.censoring is None

    def censored_weight(self, size: Array) -> Array:
        """ψ(u) / u, for absolute standardised residuals, where there are detection limits."""
        return np.ones(size.shape)

    @abstractmethod
    def weights(self, residuals: Array) -> Array: ...

    @abstractmethod
    def regression(self, state: Array, y: Any, design: Any, order: Array) -> Any: ...

    @abstractmethod
    def psi(self, residuals: Array) -> tuple[Array, Array]:
        """ψ and its derivative, for standardised residuals."""

    @abstractmethod
    def _solve(
        self, y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> tuple[Fit, Array]:
        """Fit a batch from a start, and say which fits converged."""

    def _start(self, y: Array, counts: Array | None = None, original: Fit | None = None) -> Fit:
        """Least squares, for a resample as for the data.

        With the MAD scale the equations can have two solutions, and the start decides which.
        """
        if counts is None and not self.is_penalised:
            mean = y @ self.basis.rows.T
        else:
            counts = np.ones(y.shape) if counts is None else counts
            mean = self.basis.solve(counts, counts * y, self.first_penalty[:, : self.basis.size])
        return Fit(mean, np.zeros((1, self.n_shape)), self.first_penalty, np.ones((1, 1)))

    def _reweight(
        self, y: Array, counts: Array | None, start: Fit, rule: Rule, tolerance: float
    ) -> tuple[Fit, Array]:
        return reweight(
            self.basis, self.spread, y, counts, start, rule, tolerance=tolerance, floor=self.floor
        )

    def unpack(self, state: Array) -> Fit:
        ends = self.basis.size, self.basis.size + self.n_shape, -1
        return Fit(*np.split(state, ends, axis=1))

    def fit(self, y: Array) -> tuple[Array, bool]:
        found, converged = self._fit(y[None], self.counts, FIT_TOLERANCE)
        return found.packed(), bool(converged[0])

    def fit_many(
        self, y: Array, counts: Array | None, tolerance: float = RESAMPLE_TOLERANCE
    ) -> tuple[Array, Array]:
        """States for (batch, n) unrelated markers, and which succeeded."""
        return self._checked(*self._fit(y, counts, tolerance), y, counts)

    def _fit(self, y: Array, counts: Array | None, tolerance: float) -> tuple[Fit, Array]:
        fit = self._start(y, counts) if self.censoring is None else self._censored_start(y, counts)
        for _ in range(_ROUNDS if self.is_penalised else 0):
            fit = self.equations.smoothed(
                self._iterate(y, counts, fit, _ROUND_TOLERANCE)[0], y, counts
            )
        if self.options.undersmoothed:
            fit = fit._replace(penalty=np.minimum(fit.penalty / 4, self.first_penalty))
        return self._iterate(y, counts, fit, tolerance)

    def _iterate(
        self, y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> tuple[Fit, Array]:
        if self.censoring is None:
            return self._solve(y, counts, start, tolerance)
        return self.censoring.solve(self.basis, self.level, y, counts, start, tolerance)

    def _rough_mean(self, y: Array, counts: Array) -> tuple[Array, Array | bool]:
        """From the measured rows alone: coefficients to start from, and which rows are outliers."""
        return np.zeros((len(y), self.basis.size)), False

    def _censored_start(self, y: Array, counts: Array | None) -> Fit:
        assert self.censoring is not None
        sides = sides_of(y, self.censoring.limits)
        counts = np.ones(y.shape) if counts is None else counts
        mean, is_far = self._rough_mean(y, counts * (sides == 0))
        counts = np.where(is_far & (sides == 0), 0, counts)
        level, scale = self.censoring.level(y - self.basis.combine(mean), counts, sides)
        mean += level * self.basis.rows.sum(axis=1)
        return Fit(mean, np.zeros((1, self.n_shape)), self.first_penalty, scale)

    def refit(self, y: Array, counts: Array | None, original: Array) -> tuple[Array, Array]:
        start = self.unpack(original)
        if not self.is_penalised and self.censoring is None:
            start = self._start(y, counts, start)
        elif self.is_penalised and not self.options.undersmoothed:
            # A penalty held fixed would hide the uncertainty of having chosen, say, a line.
            start = self.equations.smoothed(start, y, counts, _RESAMPLE_NOISE)
        return self._checked(*self._iterate(y, counts, start, RESAMPLE_TOLERANCE), y, counts)

    def _checked(
        self, found: Fit, succeeded: Array, y: Array, counts: Array | None
    ) -> tuple[Array, Array]:
        if self.spread is not None:
            succeeded &= relative_scale(self.spread, found.shape).min(axis=1) > COLLAPSED_SCALE
        if self.censoring is not None:
            counts = (sides_of(y, self.censoring.limits) == 0) * (1.0 if counts is None else counts)
            succeeded &= found.scale[:, 0] > self.floor
        if counts is not None:
            succeeded &= self._supports(counts)
        return found.packed(), succeeded

    def edf(self, state: Array, y: Array) -> dict[str, float]:
        if not self.is_penalised:
            return {}
        return self.equations.edf(self.unpack(state), y[None], self.counts)

    def score(self, state: Array, y: Array) -> float:
        """With weights, the rows count as their effective number. With limits it is a deviance."""
        location, scale = (part[0] for part in self.predict(state))
        counts = np.ones(len(y)) if self.counts is None else self.counts[0] / self.inflation
        u = (y - location) / scale
        if self.censoring is None:
            return self._criterion(state, y, u, scale, counts)
        most = self.options.cutoff if self.traits.robust else np.inf
        deviance = self.censoring.deviance(u, scale, sides_of(y, self.censoring.limits), most)
        return float(counts @ deviance + 2 * self._size(state, y))

    @abstractmethod
    def _criterion(
        self, state: Array, y: Array, u: Array, scale: Array, counts: Array
    ) -> float: ...

    def _size(self, state: Array, y: Array) -> float:
        """The effective number of coefficients."""
        return self.n_parameters + sum(edf - 2 for edf in self.edf(state, y).values())

    def skewness(self, state: Array, y: Array, counts: Array | None) -> Array:
        """Of the bulk of each fit's residuals, in standard errors."""
        location, scale = self.predict(state)
        u, counts = (y - location) / scale, np.ones(y.shape) if counts is None else counts
        if self.censoring is None:
            return bulk_skewness(u, counts)
        return self.censoring.skewness(u, sides_of(y, self.censoring.limits), counts)

    def _slopes(self, state: Array, y: Array) -> float:
        """How many coefficients a scale formula adds, in effect."""
        if self.spread is None:
            return 0
        curves = [n - 1 for name, n in self.edf(state, y).items() if name.startswith("log scale")]
        return self.spread.n_free - 1 + sum(curves)

    def predict(self, state: Array, points: Points | None = None) -> tuple[Array, Array]:
        mean, shape, _, scale = self.unpack(state)
        mean_matrix, spread_matrix = points or (None, None)
        location = self.basis.combine(mean, mean_matrix)
        if self.spread is not None:
            scale = scale * relative_scale(self.spread, shape, spread_matrix)
        return location, np.broadcast_to(scale, location.shape)

    def leverages(self, rows: Array) -> Array:
        return (self.basis.rows[: self.basis.n_free, rows] ** 2).sum(axis=0)

    def parameters(self, state: Array) -> dict[str, Array]:
        values = self.basis.to_design @ self.unpack(state).mean.T
        return dict(zip(self.names, values, strict=True))

    def scale_parameters(self, state: Array) -> dict[str, Array]:
        _, shape, _, scale = self.unpack(state)
        values = (
            np.zeros((1, len(state))) if self.spread is None else self.spread.to_design @ shape.T
        )
        values[0] += np.log(scale[:, 0])
        return dict(zip(self.scale_names, values, strict=False))

    def _relative_scale(self, state: Array) -> Array:
        """Each row's scale over the group's typical one."""
        return self.predict(state)[1][0] / state[0, -1]
