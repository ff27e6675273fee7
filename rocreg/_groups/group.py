"""One group's fitted model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg._distributions.conditional import Pair
from rocreg._distributions.errors import Empirical, Errors, Normal
from rocreg._errors import ExtrapolationWarning, RocregError, listed, warn
from rocreg._estimators.base import (
    Estimator,
    Options,
    Points,
    Traits,
)
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.columns import is_factor
from rocreg._input.design import Design
from rocreg._support.types import Array


class Fitted(NamedTuple):
    """A batch of fits of one group. `sign` is -1 where low values of the marker mean disease."""

    estimator: Estimator
    state: Array
    errors: Errors  # already multiplied by the sign
    sign: float

    def at(self, points: Points) -> tuple[Array, Array, Errors]:
        location, scale = self.estimator.predict(self.state, points)
        return self.sign * location, scale, self.errors


def pair_at(fits: tuple[Fitted, ...], points: tuple[Points, ...]) -> Pair:
    return Pair.of(fits[0].at(points[0]), fits[1].at(points[1]))


@dataclass(frozen=True)
class Group:
    sample: Sample
    candidate: Candidate
    options: Options
    designs: tuple[Design, ...]  # of the mean and, if it has a formula, of the scale
    estimator: Estimator
    state: Array
    converged: bool

    @property
    def traits(self) -> Traits:
        return self.estimator.traits

    @property
    def sign(self) -> float:
        return 1.0 if self.options.direction == "higher" else -1.0

    @property
    def covariates(self) -> list[str]:
        """The columns that the chosen formulas use."""
        return list(dict.fromkeys(name for side in self.candidate.sides for name in side.uses))

    @cached_property
    def score(self) -> float:
        return self.estimator.score(self.state, self.sample.marker)

    @cached_property
    def prediction(self) -> tuple[Array, Array]:
        """The location and scale at each of the group's rows."""
        location, scale = self.estimator.predict(self.state)
        return location[0], scale[0]

    @property
    def typical_scale(self) -> float:
        scale = self.prediction[1]
        return float(scale[0] * np.exp(np.log(scale / scale[0]).mean()))

    @cached_property
    def residuals(self) -> Array:
        """Standardised."""
        location, scale = self.prediction
        return (self.sample.marker - location) / scale

    @cached_property
    def weights(self) -> Array:
        return self.estimator.weights(self.residuals)

    @cached_property
    def estimate(self) -> Fitted:
        return self.fitted(self.state, self.sample.marker[None], None)

    def standardised(self, state: Array, y: Array) -> Array:
        location, scale = self.estimator.predict(state)
        return (y - location) / scale

    def fitted(self, state: Array, y: Array, counts: Array | None) -> Fitted:
        """A batch of states with the error distributions of their own residuals."""
        errors: Errors = Normal()
        if self.options.errors == "empirical":
            residuals = self.standardised(state, y)
            residuals *= self.sign
            if counts is None:
                residuals.sort(axis=1)
                errors = Empirical.of_sorted(residuals, self.estimator.weights(residuals))
            else:
                errors = Empirical.of(residuals, counts * self.estimator.weights(residuals))
        return Fitted(self.estimator, state, errors, self.sign)

    def points(self, at: pd.DataFrame) -> Points:
        """The designs at clean covariate values, which must suit this group."""
        columns = {name: self._suited(at[name], name) for name in self.covariates}
        rows = pd.DataFrame(columns, index=pd.RangeIndex(len(at)))
        return as_points([design.at(rows) for design in self.designs])

    def _suited(self, values: pd.Series, name: str) -> Any:
        own, group = self.sample.covariates[name], self.sample.name
        if is_factor(own):
            codes = own.cat.categories.get_indexer(pd.Index(values, dtype=object))
            if (codes < 0).any():
                raise RocregError(
                    f"No {group} row has {name} = {listed(values[codes < 0].unique())}, so the "
                    f"model says nothing there. Use {listed(own.cat.categories)}, or merge levels."
                )
            return pd.Categorical.from_codes(codes, dtype=own.dtype)
        numbers = values.to_numpy(dtype=float)
        low, high = own.to_numpy().min(), own.to_numpy().max()
        if len(outside := np.unique(numbers[(numbers < low) | (numbers > high)])):
            warn(
                f"{name} = {listed(outside)} lies outside the {group} group's range, {low:g} to "
                f"{high:g}. The model is extrapolated there; trust only values within the range.",
                ExtrapolationWarning,
            )
        return numbers


def as_points(matrices: list[Array]) -> Points:
    return Points(matrices[0], matrices[1] if len(matrices) > 1 else None)
