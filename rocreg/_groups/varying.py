"""One group's model with errors="varying"."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg._distributions.axis import Axis
from rocreg._distributions.bending import LOCATION, SPREAD
from rocreg._distributions.errors import Empirical
from rocreg._distributions.pair import Pair, Parts
from rocreg._distributions.recording import EXACT
from rocreg._estimators.base import Points
from rocreg._estimators.working import SCALE_PREFIX
from rocreg._groups.binding import points_of
from rocreg._groups.group import Fitted, Group, Refitter
from rocreg._input.design import Design
from rocreg._input.smooths import curve_name
from rocreg._support.types import Array
from rocreg._varying import priors, rounds, tails
from rocreg._varying.coefficients import Role
from rocreg._varying.frame import Frame
from rocreg._varying.resampling import OneStep
from rocreg._varying.rounds import Fit

_CLEAR_EVIDENCE = np.log(10)  # a Bayes factor from which a term is said to change something
_FUNCTION, _LEVEL = re.compile(r"\b(?:s|bs|ns|C)\((\w+)[^()]*\)"), re.compile(r"\[.*?\]")


class Bent(NamedTuple):
    """Fits whose errors differ from point to point. A state is a row of coefficients."""

    frame: Frame
    state: Array
    axis: Axis

    def at(self, points: Points) -> Parts:
        return self.frame.parts(self.state, self.frame.regression.coefficients.design(points))

    def location(self, points: Points | None) -> Array:
        """For a rating it is the mean level: each group has its own edges, so μ would mislead."""
        regression = self.frame.regression
        design = regression.coefficients.design(points)
        if not self.axis.is_rating:
            return regression.location_and_scale(self.state, design)[0]
        parts = self.frame.parts(self.state, design)
        levels = Pair.of(parts, parts).nondiseased
        return levels.placed_among(levels).mean(levels.values())


class Changes(NamedTuple):
    """The terms of the formula with which each was clearly found to change."""

    spread: list[str]
    shape: list[str]


@dataclass(frozen=True, kw_only=True)
class VaryingGroup(Group):
    """Its `estimator` and `state` stay those of the `regression` that the `fit` started from."""

    regression: Group
    shape_design: Design
    fit: Fit = field(repr=False)

    @property
    def start(self) -> Group:
        return self.regression

    @property
    def score(self) -> float:  # type: ignore[override]
        return self.regression.score

    def points(self, at: pd.DataFrame) -> Points:
        if self.candidate.spread is not None:
            return points_of((*self.designs, self.shape_design), self.sample, at)
        mean, shape, _ = points_of((*self.designs, self.shape_design), self.sample, at)
        return Points(mean, spread=shape, shape=shape)

    # The estimate.

    @cached_property
    def estimate(self) -> Bent:
        return Bent(self.fit.frame, self.fit.maximum.values[None], self.axis)

    def predict(self, points: Points | None = None) -> tuple[Array, Array]:
        regression = self.fit.frame.regression
        design = regression.coefficients.design(points)
        location, scale = regression.location_and_scale(self.estimate.state, design)
        return self.sign * location[0], scale[0]

    def mean(self, points: Points | None = None) -> Array:
        return self.sign * self.estimate.location(points)[0]

    def parameters(self, states: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        regression = self.fit.frame.regression
        coefficients, basis = regression.coefficients, regression.coefficients.formulas[0].basis
        # The coefficients that give 1 in every row: the intercept, or all the levels of a factor.
        of_constant = basis.to_design[:, : basis.n_free] @ basis.rows[: basis.n_free].sum(axis=1)
        mean = regression.origin * of_constant
        mean = mean + regression.unit * coefficients.on_own_columns(states, LOCATION)
        of_mean = dict(zip(self.designs[0].names, self.sign * mean.T, strict=True))
        if self.candidate.spread is None:
            return of_mean, {}
        spread = coefficients.on_own_columns(states, SPREAD)
        spread[:, 0] += np.log(regression.unit)
        return of_mean, dict(zip(self.designs[1].names, spread.T, strict=True))

    @cached_property
    def weights(self) -> Array:
        return self.fit.weights

    @cached_property
    def imputed(self) -> Array:
        return self.sign * self.fit.residuals.values

    @cached_property
    def edf(self) -> dict[str, float]:
        maximum, found = self.fit.maximum, dict.fromkeys(self.regression.edf, 1.0)
        found = {curve_name(name): line for name, line in found.items()}
        each = maximum.edf
        for block in self.fit.frame.regression.coefficients.blocks:
            if block.role is Role.CURVE:
                prefix = SCALE_PREFIX if block.aspect == SPREAD else ""
                found[prefix + curve_name(block.term)] += float(each[block.where].sum())
        return found

    @cached_property
    def changes(self) -> Changes:
        maximum, found = self.fit.maximum, Changes([], [])
        for block in self.fit.frame.regression.coefficients.blocks:
            if block.role is Role.CURVE:
                continue
            model = maximum.information, maximum.target, maximum.precisions
            if priors.log_bayes_factor(block, *model) > _CLEAR_EVIDENCE:
                (found.spread if block.aspect == SPREAD else found.shape).append(_plain(block.term))
        return found

    # Other readings of the far rows.

    @cached_property
    def tilted(self) -> Group:
        """The fit that takes for real every tail that may be, and not only those that seem so."""
        weights = self.fit.residuals.weights(tails.POSSIBLE_FALL)
        if np.array_equal(weights, self.weights):
            return self
        frame = replace(self.fit.frame, scores=self.fit.residuals.scores(weights))
        return replace(self, fit=replace(self.fit, frame=frame, weights=weights))

    @cached_property
    def bulk(self) -> Fitted:
        scores = self.fit.residuals.scores(self.weights, bulk_only=True)
        return self.estimate._replace(
            frame=replace(
                self.fit.frame, scores=scores, recording=EXACT, warp=None, has_even_density=True
            )
        )

    @cached_property
    def counted(self) -> Fitted:
        residuals = self.fit.residuals
        errors = Empirical.of(residuals.values[None], residuals.counts[None])
        return _Counted(self.fit.frame, self.estimate.state, self.axis, errors)

    # Resamples.

    @property
    def n_values(self) -> int:
        return 0

    @property
    def refits_in_one_step(self) -> bool:
        return True

    def refitter(self, units: Array, blocks: Array | None, *, is_paired: bool) -> Refitter:
        one_step = OneStep(
            self.fit,
            units,
            np.arange(len(units)) if blocks is None else blocks,
            with_bias=not self.options.undersmoothed,
            is_paired=is_paired,
            n_curves=sum(not name.startswith(SCALE_PREFIX) for name in self.edf),
        )

        def refit(y: Array, counts: Array | None, rng: np.random.Generator) -> tuple[Array, Array]:
            assert counts is not None  # whole rows are drawn
            # Counts of rows include the sampling weights, and counts of blocks do not.
            has_weights = blocks is None and self.counts is not None
            times = counts / self.counts if has_weights else counts
            return one_step.values(times, rng), counts.sum(axis=1) > 0

        return refit

    def undersmoothed(self) -> Group:
        options = replace(self.options, undersmoothed=True)
        return replace(self, options=options, fit=rounds.undersmoothed(self.fit))

    def fitted(self, state: Array, y: Array, counts: Array | None) -> Fitted:
        return Bent(self.fit.frame, state, self.axis)

    def weights_in(self, state: Array, y: Array) -> Array:
        return self.weights

    def sketched(self, fit: Any) -> Fitted:
        return fit

    def joined(self, sketches: Sequence[Any]) -> Fitted:
        return Bent(self.fit.frame, np.concatenate([fit.state for fit in sketches]), self.axis)


def _plain(term: str) -> str:
    """A term's name as a reader would say it: s(age):sex[F] and bs(age, df=3) are of age."""
    return _FUNCTION.sub(r"\1", _LEVEL.sub("", term))


class _Counted(NamedTuple):
    """A frame's μ and σ, with the residuals around them as the errors."""

    frame: Frame
    state: Array
    axis: Axis
    errors: Empirical

    def at(self, points: Points) -> Parts:
        location, scale = self.frame.held_at(self.frame.regression.coefficients.design(points))
        return Parts(location[None], scale[None], self.errors)

    def location(self, points: Points) -> Array:
        return self.at(points).location
