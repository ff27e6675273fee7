"""One group's fitted model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from rocreg._distributions.axis import Axis
from rocreg._distributions.completion import completed, imputed
from rocreg._distributions.conditional import Conditional, Errors
from rocreg._distributions.errors import Empirical, Normal
from rocreg._distributions.kinds import KINDS, Kind
from rocreg._distributions.pair import Pair, Parts
from rocreg._distributions.smooth import Smooth, Smoother
from rocreg._distributions.ties import stay_in_clumps, typical_step
from rocreg._errors import RocregError
from rocreg._estimators.base import Estimator, Options, Points, Traits
from rocreg._groups.binding import bind_linear, observed, points_of
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.design import Design
from rocreg._input.limits import sides_of
from rocreg._support.types import NO_LIMITS, Array

# From (batch, n) markers and counts to the resamples' states, and which of them succeeded.
Refitter = Callable[[Array, Array | None, np.random.Generator], tuple[Array, Array]]


class Fitted(Protocol):
    """A batch of fits of one group."""

    @property
    def state(self) -> Array: ...

    @property
    def axis(self) -> Axis: ...

    def at(self, points: Points) -> Parts: ...

    def location(self, points: Points) -> Array:
        """μ, (batch, points), on the scale of the measures."""


class LocationScale(NamedTuple):
    """Fits whose errors are the same at all points."""

    estimator: Estimator
    state: Array
    errors: Errors  # already multiplied by the axis's sign
    axis: Axis

    def at(self, points: Points) -> Parts:
        location, scale = self.estimator.predict(self.state, points)
        return Parts(self.axis.sign * location, scale, self.errors)

    def location(self, points: Points) -> Array:
        return self.at(points).location


def conditional_at(fit: Fitted, points: Points) -> Conditional:
    """One group's distribution, on the scale of the measures."""
    parts = fit.at(points)
    return Pair.of(parts, parts, fit.axis).nondiseased


def marker_at(fit: Fitted, points: Points) -> Conditional:
    """One group's distribution, with the marker the right way up whatever the direction."""
    found = conditional_at(fit, points)
    return found if fit.axis.sign > 0 else found.mirrored()


def pair_at(fits: tuple[Fitted, ...], points: tuple[Points, ...]) -> Pair:
    return Pair.of(fits[0].at(points[0]), fits[1].at(points[1]), fits[0].axis)


@dataclass(frozen=True)
class Group:
    sample: Sample
    candidate: Candidate
    options: Options
    axis: Axis
    y: Array  # the marker, transformed
    designs: tuple[Design, ...]  # of the mean and, if it has a formula, of the scale
    estimator: Estimator
    state: Array
    converged: bool
    unrounds: bool = False  # each residual is first spread over a step of the rounded marker

    @property
    def traits(self) -> Traits:
        return self.estimator.traits

    @property
    def kind(self) -> Kind:
        """Of the errors."""
        return KINDS[self.options.errors]

    @property
    def sign(self) -> int:
        return self.axis.sign

    @property
    def covariates(self) -> list[str]:
        """The columns that the chosen formulas use."""
        return list(dict.fromkeys(name for side in self.candidate.sides for name in side.uses))

    @cached_property
    def score(self) -> float:
        return self.estimator.score(self.state, self.y)

    @cached_property
    def prediction(self) -> tuple[Array, Array]:
        """The location and scale at each of the group's rows."""
        return self.predict()

    def predict(self, points: Points | None = None) -> tuple[Array, Array]:
        """The (points,) location and scale, on the model's scale."""
        location, scale = self.estimator.predict(self.state, points)
        return location[0], scale[0]

    def mean(self, points: Points | None = None) -> Array:
        """What the user is shown as the mean, on the model's scale."""
        return self.predict(points)[0]

    def parameters(self, states: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """The named coefficients of the mean, and of any scale formula, with one value a fit."""
        return self.estimator.parameters(states), self.estimator.scale_parameters(states)

    @property
    def start(self) -> "Group":
        """The plain regression. A model that goes further only starts from it."""
        return self

    @property
    def typical_scale(self) -> float:
        if np.ptp(self.start.y) == 0:  # a constant, whose fitted scale only stands in for zero
            return 0.0
        scale = self.prediction[1]
        logs = np.log(scale / scale[0])
        return float(scale[0] * np.exp(np.average(logs, weights=self.sample.weights)))

    @cached_property
    def residuals(self) -> Array:
        """Standardised."""
        location, scale = self.prediction
        return (self.y - location) / scale

    @cached_property
    def weights(self) -> Array:
        """The paper's ω*."""
        return self.robustness(self.residuals, self.y)

    def robustness(self, residuals: Array, y: Array) -> Array:
        """A censored value is an outlier only if its limit is: it may lie anywhere beyond."""
        if self.is_censored:
            residuals = np.where(self.sides(y) * residuals < 0, 0, residuals)
        return self.estimator.weights(residuals)

    @property
    def is_censored(self) -> bool:
        return self.axis.limits != NO_LIMITS

    def sides(self, y: Array | None = None) -> Array:
        """-1 for a value at the low limit, 1 at the high one, and else 0."""
        return sides_of(self.y if y is None else y, self.axis.model_limits)

    @cached_property
    def counts(self) -> Array | None:
        """The sampling weights, as a batch of one."""
        weights = observed(self.sample, self.axis).weights
        return None if weights is None else weights[None]

    @cached_property
    def masses(self) -> Array:
        """Each row's part in the distribution of the errors."""
        return self.weights if self.counts is None else self.weights * self.counts[0]

    @cached_property
    def imputed(self) -> Array:
        """The residuals, with plausible values for the censored ones."""
        return imputed(self.residuals, self.sides()) if self.is_censored else self.residuals

    @cached_property
    def estimate(self) -> Fitted:
        return self.fitted(self.state, self.y[None], self.counts)

    @cached_property
    def edf(self) -> dict[str, float]:
        return self.estimator.edf(self.state, self.y)

    @cached_property
    def smoother(self) -> Smoother:
        errors = Empirical.of(*self._weighted(self.state, self.y[None], self.counts))
        return Smoother.suiting(errors, self.sample.size)

    @cached_property
    def _tilted_designs(self) -> tuple[Design, ...]:
        has_spread = any(len(design.names) > 1 for design in self.designs[1:])
        lines = None if has_spread else self.designs[0].lines()
        return self.designs if lines is None else (self.designs[0], lines)

    @cached_property
    def tilted(self) -> "Group":
        """With s() and a constant scale: the fit whose log scale may change along s() instead."""
        if (designs := self._tilted_designs) is self.designs:
            return self
        try:
            estimator = bind_linear(designs, observed(self.sample, self.axis), self.options)
        except RocregError:  # too few rows for the slopes
            return self
        state, succeeded = estimator.fit_many(self.y[None], self.counts)
        tilted = replace(self, designs=designs, estimator=estimator, state=state)
        return tilted if succeeded[0] else self

    @cached_property
    def bulk(self) -> Fitted:
        """The estimate with smooth errors, whatever the fit used, and no outliers at all."""
        values, masses = self._weighted(self.state, self.y[None], self.counts)
        errors = self.smoother(values, masses * self.smoother.in_bulk(values))
        return LocationScale(self.estimator, self.state, errors, self.axis)

    @cached_property
    def counted(self) -> Fitted:
        """The estimate with its residuals as they are: none smoothed, and none down-weighted."""
        residuals = self.sign * self.imputed[None]
        errors = Empirical.of(
            residuals, np.ones(residuals.shape) if self.counts is None else self.counts
        )
        return LocationScale(self.estimator, self.state, errors, self.axis)

    def sketched(self, fit: Any) -> Fitted:
        """With errors that are quick to sum over, and close enough for a figure."""
        return fit._replace(errors=self.smoother.tabulated(fit.errors))

    def joined(self, sketches: Sequence[Any]) -> Fitted:
        """Several batches as one. Their errors must be smoothed or sketched."""
        state = np.concatenate([fit.state for fit in sketches])
        errors = Smooth.joined([fit.errors for fit in sketches])
        return LocationScale(self.estimator, state, errors, self.axis)

    @property
    def n_values(self) -> int:
        """How many values the errors of one fit keep in memory."""
        return self._errors(self.state, self.y[None], self.counts).size

    @property
    def refits_in_one_step(self) -> bool:
        """Whether a resample's fit is linear in its counts, and needs nothing else of its rows."""
        return False

    def undersmoothed(self) -> "Group | None":
        """With the light penalties that tests need; None if that takes a whole new fit."""
        return None

    def refitter(self, units: Array, blocks: Array | None, *, is_paired: bool) -> Refitter:
        """`units` numbers the rows, or the clusters of rows, that a resample draws whole.

        Only a group that `refits_in_one_step` is given each row's block, and then gets counts of
        `blocks`, without sampling weights, in place of rows'.
        If `is_paired`, the resamples are to be subtracted from those of another marker.
        """
        return lambda y, counts, rng: self.estimator.refit(y, counts, self.state)

    def weights_in(self, state: Array, y: Array) -> Array:
        """The (batch, n) ω* of the rows in some resamples."""
        return self.robustness(self.standardised(state, y), y)

    def standardised(self, state: Array, y: Array) -> Array:
        location, scale = self.estimator.predict(state)
        return (y - location) / scale

    def fitted(self, state: Array, y: Array, counts: Array | None) -> Fitted:
        """A batch of states with the error distributions of their own residuals."""
        return LocationScale(self.estimator, state, self._errors(state, y, counts), self.axis)

    def _errors(self, state: Array, y: Array, counts: Array | None) -> Errors:
        """Of the kind that the options name, from the residuals of these states."""
        if self.unrounds:
            step = self._step / self.typical_scale
            errors = self.smoother.unrounded(*self._weighted(state, y, counts), step)
            return errors.nearest_normal(step) if self.kind.is_parametric else errors
        if self.kind.is_parametric:
            return Smooth.normal(len(state)) if self.is_censored else Normal()
        if self.kind.is_stepped and counts is None and not self.is_censored:
            # A shortcut: the weights follow from the residuals, so only those need sorting.
            residuals = self.standardised(state, y)
            residuals *= self.sign
            residuals.sort(axis=1)
            return Empirical.of_sorted(residuals, self.estimator.weights(residuals))
        values, masses = self._weighted(state, y, counts)
        return (
            self.smoother(values, masses) if self.kind.is_smoothed else Empirical.of(values, masses)
        )

    @cached_property
    def _step(self) -> float:
        """Of a rounded marker, on the model's scale."""
        cells = self.axis.range.cells
        if cells is None:
            return 0.0
        lower, _, upper = cells.around(self.sample.marker)
        return typical_step(self.axis.transform(lower), self.axis.transform(upper))

    @property
    def has_clumps(self) -> bool:
        """Whether the regression moves a rounded marker's values too little to blur its ties."""
        return self._step > 0 and stay_in_clumps(self.prediction[0], self._step)

    def _weighted(self, state: Array, y: Array, counts: Array | None) -> tuple[Array, Array]:
        """The values of the errors, times the sign, and their masses."""
        residuals = self.standardised(state, y)
        weights = self.robustness(residuals, y)
        weights *= 1 if counts is None else counts
        residuals *= self.sign
        if self.is_censored:
            return completed(residuals, weights, self.sign * self.sides(y), self.sample.size)
        return residuals, weights

    def points(self, at: pd.DataFrame) -> Points:
        """The designs at clean covariate values. They serve `tilted` too."""
        return points_of(self._tilted_designs, self.sample, at)
