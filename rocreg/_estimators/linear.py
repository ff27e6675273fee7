"""What the estimators that are linear in their coefficients share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from rocreg._errors import ORDINARY_CURVE, RocregError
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
from rocreg._estimators.censoring import Censoring
from rocreg._estimators.irls import (
    Fit,
    Rule,
    average,
    mean_count,
    relative_scale,
    reweight,
    shape_scores,
)
from rocreg._estimators.skewness import bulk_skewness
from rocreg._estimators.smoothness import Working
from rocreg._input.limits import sides_of
from rocreg._support.types import NO_LIMITS, Array

# In scales. A resample needs less: its error vanishes beside the Monte Carlo error.
FIT_TOLERANCE = 1e-11
RESAMPLE_TOLERANCE = 1e-5
_ROUND_TOLERANCE = 1e-3
# A resample has its own noise on top of the sample's, and would take that for bends. In theory
# the factor is 2; a little less leaves room for the bias of smoothing.
_RESAMPLE_NOISE = 1.7
_LEAST_MEASURED = 5
_NORMAL = ndtri((np.arange(200) + 0.5) / 200)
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
        # Weights overstate the information in the rows by this factor.
        self.inflation = 1.0 if weights is None else float((weights**2).sum() / weights.sum())
        roughness[:, : self.basis.size] *= mean_count(self.counts)
        self.first_penalty = smoothness.START * roughness if self.is_penalised else np.empty((1, 0))
        self.has_level = self.basis.spans(np.ones(len(y)))
        self.floor = negligible_scale(y)
        self.censoring = None
        if limits != NO_LIMITS:
            self.censoring = Censoring(limits, self.censored_weight, self.traits.robust)
            self.level = self.spread or Basis(np.ones((len(y), 1)), Columns(["Intercept"], {}))
            self._check_measured(sides_of(y, limits) == 0)

    def _check_measured(self, measured: Array) -> None:
        needed, found = max(2 * self.n_parameters, _LEAST_MEASURED), int(measured.sum())
        if found < needed:
            raise RocregError(
                f"only {found} of the {len(measured)} values lie within detection_limits, and the "
                f"model needs {needed}. Check the limits' unit, or use fewer terms. Without "
                f"limits, {ORDINARY_CURVE}."
            )
        if not self._supports(measured[None] * 1.0)[0]:
            raise RocregError(
                "some term has no value within detection_limits, as when all the rows of a factor "
                "level are censored. Merge that level with another, or drop the term."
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

    def _unpack(self, state: Array) -> Fit:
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
            fit = self._smoothed(self._iterate(y, counts, fit, _ROUND_TOLERANCE)[0], y, counts)
        if self.options.undersmoothed:
            fit = fit._replace(penalty=np.minimum(fit.penalty / 4, self.first_penalty))
        return self._iterate(y, counts, fit, tolerance)

    def _iterate(
        self, y: Array, counts: Array | None, start: Fit, tolerance: float
    ) -> tuple[Fit, Array]:
        if self.censoring is None:
            return self._solve(y, counts, start, tolerance)
        return self.censoring.solve(self.basis, self.level, y, counts, start, tolerance)

    def _slopes_to_start(self, y: Array, counts: Array) -> Array:
        """From the measured rows alone."""
        return np.zeros((len(y), self.basis.size))

    def _censored_start(self, y: Array, counts: Array | None) -> Fit:
        assert self.censoring is not None
        sides = sides_of(y, self.censoring.limits)
        mean = self._slopes_to_start(y, (sides == 0) * (1.0 if counts is None else counts))
        level, scale = self.censoring.level(y - self.basis.combine(mean), counts, sides)
        mean += level * self.basis.rows.sum(axis=1)
        return Fit(mean, np.zeros((1, self.n_shape)), self.first_penalty, scale)

    def refit(self, y: Array, counts: Array | None, original: Array) -> tuple[Array, Array]:
        start = self._unpack(original)
        if not self.is_penalised and self.censoring is None:
            start = self._start(y, counts, start)
        elif self.is_penalised and not self.options.undersmoothed:
            # A penalty held fixed would hide the uncertainty of having chosen, say, a line.
            start = self._smoothed(start, y, counts, _RESAMPLE_NOISE)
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

    def _working(self, fit: Fit, y: Array, counts: Array | None) -> list[Working]:
        """The estimating equations near a fit, as linear models of the mean and of the spread.

        Outliers enter through ψ and χ alone, so they cannot make a curve bend.
        """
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
            shape = np.broadcast_to(fit.shape, (len(y), self.n_shape))
            shares = counts / counts.mean(axis=1, keepdims=True)
            models.append(Working.of(self.spread, shape, chi / slope, shares, noise))
        return models

    def _penalised_parts(
        self, fit: Fit, y: Array, counts: Array | None
    ) -> Iterator[tuple[Basis, Working, Array]]:
        penalties = np.split(fit.penalty, [self.basis.size], axis=1)
        bases = self.basis, self.spread or self.basis
        return zip(bases, self._working(fit, y, counts), penalties, strict=False)

    def _smoothed(self, fit: Fit, y: Array, counts: Array | None, noise: float = 1) -> Fit:
        chosen = [
            smoothness.choose(basis, model._replace(dispersion=noise * model.dispersion), penalty)
            for basis, model, penalty in self._penalised_parts(fit, y, counts)
        ]
        return fit._replace(penalty=np.hstack(chosen))

    def edf(self, state: Array, y: Array) -> dict[str, float]:
        if not self.is_penalised:
            return {}
        parts = self._penalised_parts(self._unpack(state), y[None], self.counts)
        return {
            prefix + name: 1 + float(model.edf(penalty)[0, block].sum())
            for prefix, (basis, model, penalty) in zip(("", "log scale: "), parts, strict=False)
            for name, block in basis.blocks.items()
        }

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
        u, counts = (
            (y - location) / scale,
            np.broadcast_to(1.0 if counts is None else counts, y.shape),
        )
        if self.censoring is None:
            return bulk_skewness(u, counts)
        return self.censoring.skewness(u, sides_of(y, self.censoring.limits), counts)

    def influence(
        self, state: Array, y: Array, counts: Array, points: Points, pulls: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """For a sum of the mean at the own rows and at `points`, times the two `pulls`.

        Gives each row's effect on that sum, and the squared bias that any penalty leaves in it.
        """
        fit = self._unpack(state)
        model = self._working(fit, y, counts)[0]
        penalty = fit.penalty if self.is_penalised else np.zeros((1, self.basis.size))
        inverse = np.linalg.inv(model.penalised(penalty))
        gradient = pulls[0] @ self.basis.rows.T + pulls[1] @ (points.mean @ self.basis.to_design)
        direction = np.einsum("bij,bj->bi", inverse, gradient) * fit.scale
        psi, slopes = self.psi((y - self.basis.combine(fit.mean)) / fit.scale)
        # A residual is smaller than its error, by as much as its row draws the fit to itself.
        leverage = ((inverse @ self.basis.rows) * self.basis.rows).sum(axis=1) * average(
            slopes, counts
        )
        effects = counts * self.basis.combine(direction) * psi / np.sqrt(1 - leverage.clip(0, 0.9))
        return effects, (penalty * direction**2).sum(axis=1) * model.dispersion[:, 0]

    def _slopes(self, state: Array, y: Array) -> float:
        """How many coefficients a scale formula adds, in effect."""
        if self.spread is None:
            return 0
        curves = [n - 1 for name, n in self.edf(state, y).items() if name.startswith("log scale")]
        return self.spread.n_free - 1 + sum(curves)

    def predict(self, state: Array, points: Points | None = None) -> tuple[Array, Array]:
        mean, shape, _, scale = self._unpack(state)
        mean_matrix, spread_matrix = points or (None, None)
        location = self.basis.combine(mean, mean_matrix)
        if self.spread is not None:
            scale = scale * relative_scale(self.spread, shape, spread_matrix)
        return location, np.broadcast_to(scale, location.shape)

    def leverages(self, rows: Array) -> Array:
        return (self.basis.rows[: self.basis.n_free, rows] ** 2).sum(axis=0)

    def parameters(self, state: Array) -> dict[str, Array]:
        values = self.basis.to_design @ self._unpack(state).mean.T
        return dict(zip(self.names, values, strict=True))

    def scale_parameters(self, state: Array) -> dict[str, Array]:
        _, shape, _, scale = self._unpack(state)
        values = (
            np.zeros((1, len(state))) if self.spread is None else self.spread.to_design @ shape.T
        )
        values[0] += np.log(scale[:, 0])
        return dict(zip(self.scale_names, values, strict=False))

    def _relative_scale(self, state: Array) -> Array:
        """Each row's scale over the group's typical one."""
        return self.predict(state)[1][0] / state[0, -1]
