"""What the estimators that are linear in their coefficients share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rocreg._errors import RocregError
from rocreg._estimators import smoothness
from rocreg._estimators.averages import mean_count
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
from rocreg._estimators.coefficients import Fit, Solution, relative_scale
from rocreg._estimators.irls import Rule, reweight
from rocreg._estimators.procedures import ROWS_PER_PARAMETER, Censored, Uncensored
from rocreg._estimators.scale_formula import ROBUST_CLIP
from rocreg._estimators.working import SCALE_PREFIX, Equations, Psi
from rocreg._support.types import NO_LIMITS, Array

# In scales. A resample needs less: its error vanishes beside the Monte Carlo error.
FIT_TOLERANCE = 1e-11
RESAMPLE_TOLERANCE = 1e-5
# Rounds of fitting, and choosing the penalties from the fit. Each costs a fit, though a coarse one:
# it serves only to choose them.
_ROUNDS = 2
_ROUND_TOLERANCE = 1e-3
# A resample has its own noise on top of the sample's, and would take that for curvature. In theory
# the factor is 2; a little less leaves room for the bias of smoothing.
_RESAMPLE_NOISE = 1.7
# For tests, the chosen penalties are divided by this: less bias of smoothing, for more variance.
_UNDERSMOOTHING = 4


class RoughFit(NamedTuple):
    mean: Array  # (batch, p)
    is_outlier: Array  # (batch, n)


class Linear(ABC):
    """An estimator of μ(x) = z(x)'β and log σ(x) = log σ + w(x)'γ. Its state is a packed `Fit`.

    A subclass supplies a method. All that differs under detection limits is in `procedure`.

    Attributes
    ----------
    basis, spread : Basis
        The columns z of the mean, and w of the log scale. `spread` is None for a constant scale.
    counts : (1, n) or None
        The sampling weights.
    inflation : float
        Σ c² / Σ c. Divided by it, the sampling weights add up to Kish's effective size.
    first_penalty : (1, p + q), or (1, 0) without s()
        The penalties before any are chosen from the data.
    floor : float
        A scale that falls to this is rounding error, and its fit has failed.
    censoring : Censoring or None
        The scores under the detection limits, if there are any.
    """

    traits: ClassVar[Traits]
    clip = ROBUST_CLIP  # of χ, in a scale formula

    def __init__(
        self, points: Points, columns: list[Columns], observed: Observed, options: Options
    ) -> None:
        """`columns` are those of the mean and then, if it has a formula, of the scale."""
        y, weights, limits = observed
        self.options = options
        self.names = columns[0].names
        self.scale_names = [name for own in columns[1:] for name in own.names]
        sizes = [own.n_free + len(own.smooths) for own in columns]
        self.n_parameters = sum(sizes) - len(columns[1:])  # the scale's level does not count
        self._check_size(len(y))

        self.basis = Basis(points.mean, columns[0])
        self.spread = None
        if points.spread is not None and len(self.scale_names) > 1:
            self.spread = Basis(points.spread, columns[1])
        self.n_scale_columns = 0 if self.spread is None else self.spread.size
        self.has_level = self.basis.spans(np.ones(len(y)))
        self.floor = negligible_scale(y)
        self.counts = None if weights is None else weights[None]
        self.inflation = 1.0 if weights is None else float((weights**2).sum() / weights.sum())

        bases = [self.basis] if self.spread is None else [self.basis, self.spread]
        self.is_penalised = any(basis.blocks for basis in bases)
        roughness = np.concatenate([basis.roughness for basis in bases])[None]
        roughness[:, : self.basis.size] *= mean_count(self.counts)  # as the information is
        self.first_penalty = smoothness.START * roughness if self.is_penalised else np.empty((1, 0))

        self.censoring: Censoring | None
        self.procedure: Uncensored | Censored
        if limits == NO_LIMITS:
            self.censoring = None
            self.procedure = Uncensored()
        else:
            self.censoring = Censoring(limits, self.censored_weight, self.traits.robust)
            self.procedure = Censored(self, self.censoring, y)
        self.equations = Equations(
            self.basis, self.spread, self.psi, self.clip, self.censoring, self.inflation
        )

    def _check_size(self, n_rows: int) -> None:
        if not self.names:
            raise RocregError("the formula has no terms. For no covariates, write 'marker ~ 1'.")
        needed = ROWS_PER_PARAMETER * self.n_parameters
        if n_rows < needed:
            raise RocregError(
                f"{n_rows} rows are too few for {self.n_parameters} coefficients, which need at "
                f"least {needed}. Lower df, drop a term, or merge factor levels."
            )

    # What a method supplies, with or without limits.

    @abstractmethod
    def psi(self, residuals: Array) -> Psi:
        """ψ and its derivative, for standardised residuals."""

    @abstractmethod
    def weights(self, residuals: Array) -> Array:
        """The paper's ω* for standardised residuals."""

    @abstractmethod
    def regression(self, state: Array, y: Any, design: Any, order: Array) -> Any:
        """statsmodels' results of the same fit, or None. The labelled rows come in `order`."""

    # What a method supplies to `Uncensored`.

    def start(self, y: Array, counts: Array | None) -> Fit:
        """Least squares, for (batch, n) markers."""
        if counts is None and not self.is_penalised:
            mean = y @ self.basis.rows.T  # the columns are orthonormal
        else:
            counts = np.ones(y.shape) if counts is None else counts
            mean = self.basis.solve(counts, counts * y, self.first_penalty[:, : self.basis.size])
        return self.starting_at(mean, np.ones((1, 1)))

    def resample_start(self, y: Array, counts: Array | None, original: Fit) -> Fit:
        """The same start as for the data, not the original fit.

        With the MAD scale the equations can have two solutions, and the start decides which.
        """
        return self.start(y, counts)

    @abstractmethod
    def solve(self, y: Array, counts: Array | None, start: Fit, tolerance: float) -> Solution:
        """Fit (batch, n) markers from a start, with the penalties held."""

    @abstractmethod
    def criterion(self, state: Array, y: Array, u: Array, scale: Array, counts: Array) -> float:
        """What `select` minimises, for one fit. The arrays after its state are (n,)."""

    # What a method supplies to `Censored`.

    def censored_weight(self, size: Array) -> Array:
        """ψ(u) / u, for absolute standardised residuals, where there are detection limits."""
        return np.ones(size.shape)

    def rough_fit(self, y: Array, counts: Array) -> RoughFit:
        """A mean to start from, given the measured rows alone. By default it is flat."""
        return RoughFit(np.zeros((len(y), self.basis.size)), np.zeros(y.shape, dtype=bool))

    # Fitting.

    def fit(self, y: Array) -> tuple[Array, bool]:
        """The (1, k) state for the (n,) observed marker, and whether it converged."""
        solution = self._fit(y[None], self.counts, FIT_TOLERANCE)
        return solution.fit.packed(), bool(solution.converged[0])

    def fit_many(
        self, y: Array, counts: Array | None, tolerance: float = RESAMPLE_TOLERANCE
    ) -> tuple[Array, Array]:
        """States for (batch, n) unrelated markers, and which succeeded."""
        solution = self._fit(y, counts, tolerance)
        return solution.fit.packed(), self._succeeded(solution, y, counts)

    def refit(self, y: Array, counts: Array | None, original: Array) -> tuple[Array, Array]:
        """States for (batch, n) resamples of the `original` state's data, and which succeeded."""
        start = self.unpack(original)
        if not self.is_penalised:
            start = self.procedure.resample_start(self, y, counts, start)
        elif not self.options.undersmoothed:
            # A penalty held fixed would hide the uncertainty of having chosen, say, a line.
            start = self.equations.with_chosen_penalties(start, y, counts, _RESAMPLE_NOISE)
        solution = self.procedure.solve(self, y, counts, start, RESAMPLE_TOLERANCE)
        return solution.fit.packed(), self._succeeded(solution, y, counts)

    def _fit(self, y: Array, counts: Array | None, tolerance: float) -> Solution:
        """Start, choose any penalties, and solve with those held."""
        fit = self.procedure.start(self, y, counts)
        if self.is_penalised:
            for _ in range(_ROUNDS):
                coarse = self.procedure.solve(self, y, counts, fit, _ROUND_TOLERANCE).fit
                fit = self.equations.with_chosen_penalties(coarse, y, counts)
        if self.options.undersmoothed:
            lighter = np.minimum(fit.penalty / _UNDERSMOOTHING, self.first_penalty)
            fit = fit._replace(penalty=lighter)
        return self.procedure.solve(self, y, counts, fit, tolerance)

    def _succeeded(self, solution: Solution, y: Array, counts: Array | None) -> Array:
        """(batch,): the fit converged, is determined by its rows, and has a scale at each."""
        succeeded = solution.converged & self.procedure.is_determined(self, solution.fit, y, counts)
        if self.spread is not None:
            least = relative_scale(self.spread, solution.fit.scale_slopes).min(axis=1)
            succeeded &= least > COLLAPSED_SCALE
        return succeeded

    def starting_at(self, mean: Array, scale: Array) -> Fit:
        """A fit with this β, a constant scale and the first penalties."""
        return Fit(mean, np.zeros((1, self.n_scale_columns)), self.first_penalty, scale)

    def supports(self, counts: Array) -> Array:
        """Which of (batch, n) counts leave enough different rows for the mean and the scale."""
        supported = self.basis.supports(counts)
        return supported if self.spread is None else supported & self.spread.supports(counts)

    def _reweight(
        self, y: Array, counts: Array | None, start: Fit, rule: Rule, tolerance: float
    ) -> Solution:
        return reweight(
            self.basis, self.spread, y, counts, start, rule, tolerance=tolerance, floor=self.floor
        )

    # Reading a fit.

    @property
    def is_plain(self) -> bool:
        """Whether statsmodels can make the same fit."""
        return not self.is_penalised and self.counts is None and self.censoring is None

    def unpack(self, state: Array) -> Fit:
        """The inverse of `Fit.packed`, as views of the (batch, k) states."""
        p, q = self.basis.size, self.n_scale_columns
        return Fit(state[:, :p], state[:, p : p + q], state[:, p + q : -1], state[:, -1:])

    def predict(self, state: Array, points: Points | None = None) -> tuple[Array, Array]:
        """The (batch, points) location and scale; by default at the group's own rows."""
        fit = self.unpack(state)
        mean_matrix, spread_matrix = (None, None) if points is None else points[:2]
        location, scale = self.basis.combine(fit.mean, mean_matrix), fit.scale
        if self.spread is not None:
            scale = scale * relative_scale(self.spread, fit.scale_slopes, spread_matrix)
        return location, np.broadcast_to(scale, location.shape)

    def score(self, state: Array, y: Array) -> float:
        """The selection criterion of one fit. With weights, the rows count as Kish's size."""
        location, scale = (part[0] for part in self.predict(state))
        counts = np.ones(len(y)) if self.counts is None else self.counts[0] / self.inflation
        return self.procedure.score(self, state, y, (y - location) / scale, scale, counts)

    def skewness(self, state: Array, y: Array, counts: Array | None) -> Array:
        """The (batch,) skewness of the bulk of each fit's residuals, in standard errors."""
        location, scale = self.predict(state)
        counts = np.ones(y.shape) if counts is None else counts
        return self.procedure.skewness(y, (y - location) / scale, counts)

    def edf(self, state: Array, y: Array) -> dict[str, float]:
        """The effective degrees of freedom of each penalised curve. A line has 1."""
        if not self.is_penalised:
            return {}
        return self.equations.edf(self.unpack(state), y[None], self.counts)

    def effective_size(self, state: Array, y: Array) -> float:
        """The number of coefficients, with each curve's edf in place of the 2 that it counts."""
        return self.n_parameters + sum(edf - 2 for edf in self.edf(state, y).values())

    def _effective_scale_slopes(self, state: Array, y: Array) -> float:
        """How many coefficients a scale formula adds to the level, a curve counting for its edf."""
        if self.spread is None:
            return 0
        curves = [edf for name, edf in self.edf(state, y).items() if name.startswith(SCALE_PREFIX)]
        return self.spread.n_free - 1 + sum(edf - 1 for edf in curves)  # n_free holds their lines

    def leverages(self, rows: Array) -> Array:
        """The hat values of these rows in unweighted least squares on the unpenalised columns."""
        return (self.basis.rows[: self.basis.n_free, rows] ** 2).sum(axis=0)

    def parameters(self, state: Array) -> dict[str, Array]:
        """The (batch,) coefficients of the mean, on the design's own columns."""
        values = self.basis.to_design @ self.unpack(state).mean.T
        return dict(zip(self.names, values, strict=True))

    def scale_parameters(self, state: Array) -> dict[str, Array]:
        """The (batch,) coefficients of the log scale, if it has a formula, with log σ added in."""
        if not self.scale_names:
            return {}
        fit = self.unpack(state)
        if self.spread is None:  # the formula is "~ 1"
            values = np.zeros((1, len(state)))
        else:
            values = self.spread.to_design @ fit.scale_slopes.T
        values[0] += np.log(fit.scale[:, 0])
        return dict(zip(self.scale_names, values, strict=True))

    def _relative_scale(self, state: Array) -> Array:
        """σ(x) / σ at the group's rows, (n,), for one fit."""
        _, scale = self.predict(state)
        return scale[0] / self.unpack(state).scale[0, 0]
