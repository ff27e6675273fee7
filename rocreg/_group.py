"""One group's fitted model, and its choice among candidates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocreg._arguments import MAX_KERNEL_ROWS
from rocreg._distributions import Empirical, Errors, Normal, Pair
from rocreg._errors import ExtrapolationWarning, RocregError, listed, warn
from rocreg._estimators import ESTIMATORS
from rocreg._estimators.base import COLLAPSED_SCALE, Estimator, Options, Points, negligible_scale
from rocreg._input.candidates import Candidate
from rocreg._input.cohort import Sample
from rocreg._input.columns import is_factor
from rocreg._input.design import Design
from rocreg._parallel import run_tasks
from rocreg._types import Array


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
        return _points([design.at(rows) for design in self.designs])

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


def _points(matrices: list[Array]) -> Points:
    return Points(matrices[0], matrices[1] if len(matrices) > 1 else None)


def fit_group(sample: Sample, candidate: Candidate, options: Options) -> Group:
    y = sample.marker
    kind = ESTIMATORS[options.method]
    try:
        if options.method == "kernel" and len(y) > MAX_KERNEL_ROWS:
            raise RocregError(
                f"{len(y):,} rows are beyond the kernel method's limit of {MAX_KERNEL_ROWS:,} a "
                "group. Use a spline with method='huber' or 'ols', and scale_formula."
            )
        _check_marker_varies(y, kind.robust)
        designs = [Design(candidate.mean, sample.covariates)]
        if candidate.spread is not None:
            designs.append(Design(candidate.spread, sample.covariates, intercept="+ 1"))
        points = _points([design.matrix() for design in designs])
        names = designs[0].names, [name for design in designs[1:] for name in design.names]
        estimator = kind(points, names, y, options)
        group = Group(sample, candidate, options, tuple(designs), estimator, *estimator.fit(y))
        _check_scale(group)
    except RocregError as error:
        raise RocregError(f"In the {sample.name} group, {error}") from None
    return group


def _check_marker_varies(y: Array, robust: bool) -> None:
    middle = y[len(y) // 2]  # sorted, so a value that most rows share stands here
    shared = int((y == middle).sum())
    if len(y) > 1 and shared == len(y):
        raise RocregError(
            f"the scale is zero: the marker is {middle:g} in all {len(y)} rows. No method can "
            "model a constant; check the marker column and any filter on the table."
        )
    if robust and len(y) > 1 and shared > len(y) / 2:
        raise RocregError(
            f"the robust scale is zero or meaningless: {shared} of {len(y)} marker values equal "
            f"{middle:g}, as at a detection limit. method='ols' will work, and with 'marker ~ 1' "
            "gives the ordinary empirical ROC curve."
        )


def _check_scale(group: Group) -> None:
    y = group.sample.marker
    location, scale = group.prediction
    spread = np.quantile(np.abs(y - location), 0.9)
    if not scale.min() > max(10 * negligible_scale(y), COLLAPSED_SCALE * spread):
        remedy = "Use method='ols' or fewer terms" if group.estimator.robust else "Use fewer terms"
        if group.candidate.spread is not None:
            remedy = "A scale_formula can single out a few such rows, so try a simpler one"
        raise RocregError(
            f"the scale is zero or nearly so ({scale.min():.2g}): the model fits most values "
            "exactly, as when they sit at a detection limit or a covariate determines the marker. "
            f"{remedy}."
        )


def select_group(
    sample: Sample, candidates: list[Candidate], options: Options
) -> tuple[Group, list[dict[str, Any]]]:
    """The candidate with the lowest criterion (the first, if equal), and a record of each."""
    best: Group | None = None

    def attempt(candidate: Candidate) -> tuple[float, str]:
        nonlocal best
        try:
            group = fit_group(sample, candidate, options)
        except RocregError as error:
            return np.nan, str(error)
        if len(candidates) > 1 and np.isinf(group.score):
            return np.nan, "A coefficient rests on outliers alone, so the rAIC is undefined."
        if best is None or group.score < best.score - 1e-8:
            best = group
        return group.score, ""

    outcomes = run_tasks(attempt, candidates, label=f"Selecting ({sample.name})")
    if best is None:
        first = f"No candidate can be fitted. For {candidates[0].formula}: "
        raise RocregError(first * (len(candidates) > 1) + outcomes[0][1])
    return best, [
        {
            "group": sample.name,
            "formula": candidate.formula,
            **candidate.values,
            "raic": score,
            "selected": candidate is best.candidate,
            "criterion": best.estimator.criterion,
            "skipped": reason,
        }
        for candidate, (score, reason) in zip(candidates, outcomes, strict=True)
    ]
