"""These classes hold one group's fit of the default model, whose equation is in `__init__.py`.

The fit is of the transformed marker times the `sign`, which is −1 if low values mean disease. That
is the scale of the measures, and the "model's scale" is the one without the sign.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rocreg._cohort.binding import points_of
from rocreg._distributions.conditional import Conditional
from rocreg._distributions.pair import Parts
from rocreg._formula.design import Design
from rocreg._marker.axis import Axis
from rocreg._models import gross_errors
from rocreg._models.base import Group
from rocreg._models.description import Description
from rocreg._models.fitted import Fitted, conditional_of
from rocreg._models.refits import Draw
from rocreg._models.transformation import rounds
from rocreg._models.transformation.baseline import Baseline
from rocreg._models.transformation.description import TransformationDescription
from rocreg._models.transformation.model_matrix import ModelMatrix
from rocreg._models.transformation.piles import separation
from rocreg._models.transformation.rounds import TransformationFit
from rocreg._models.transformation.sharing import Sharing
from rocreg._regression.estimator import Points
from rocreg._support.types import Array

# Weights of outliers that differ by less than this factor change no likelihood ratio visibly.
_ALIKE_WEIGHTS = 2


class TransformationFits(NamedTuple):
    """This is a batch of fits of the default model, whose errors differ from point to point."""

    baseline: Baseline  # what all the fits share
    state: Array  # (batch, k): each fit's coefficients
    axis: Axis
    are_resamples: bool = False  # sums over their errors then take fewer cells, for speed

    def at(self, points: Points) -> Parts:
        """Return each fit's location, scale and errors at each point, on the measures' scale.

        That scale is the transformed marker, negated if low values mean disease.
        """
        design = self.baseline.coefficients.design(points)
        return self.baseline.parts(self.state, design, is_coarse=self.are_resamples)

    @property
    def size(self) -> int:
        """Return 0 for the values of errors that each fit keeps, since all share one baseline."""
        return 0

    def location(self, points: Points, states: Array | None = None) -> Array:
        """Return the (batch, points) mean of the transformed marker, negated if low means disease.

        It is that of these fits, or else of `states`: other (batch, k) coefficients of this model.
        """
        fits = self if states is None else self._replace(state=states)
        return fits.location_at(self.baseline.coefficients.design(points))

    def location_at(self, design: ModelMatrix) -> Array:
        """Return the (batch, points) location μ for a design, or for a rating its mean level.

        Each group has its own edges between a rating's levels, so its μ would mislead.
        """
        if not self.axis.is_rating:
            return self.baseline.link.location_and_scale(self.state, design)[0]
        levels = conditional_of(self.baseline.parts(self.state, design), self.axis)
        return levels.placed_among(levels).mean(levels.values())

    def followed_by(self, batches: Sequence[Fitted]) -> Fitted:
        """Return one batch that holds these fits, and then those of the other batches."""
        return self._replace(state=np.concatenate([batch.state for batch in (self, *batches)]))


@dataclass(frozen=True)
class TransformationGroup(Group):
    """This is one group under the default model. Its `regression` is only where the fit began."""

    shape_design: Design  # of the terms that the errors' shape may follow
    fit: TransformationFit = field(repr=False)
    sharing: Sharing | None = field(repr=False)  # the effects that it has in common with others

    refits_in_one_step = True

    # The rows.

    @property
    def weights(self) -> Array:
        """Return the (n,) robustness weights, which are below 1 only for likely gross errors."""
        return self.fit.weights

    @cached_property
    def imputed(self) -> Array:
        """Return the (n,) residuals on the model's scale, with ties spread over their intervals."""
        return self.sign * self.fit.residuals.values

    # The distribution at covariates.

    def points(self, at: pd.DataFrame) -> Points:
        """Return the design matrices of the mean, the spread and the shapes at some covariates."""
        points = points_of((*self.designs, self.shape_design), self.sample, at)
        # Without a scale formula there are two matrices, and the spread has that of the shapes.
        return points._replace(shape=points.spread) if points.shape is None else points

    def _model_matrix(self, points: Points | None) -> ModelMatrix:
        """Return the columns that the coefficients multiply, at some points or else at the rows."""
        coefficients = self.fit.baseline.coefficients
        return self.fit.design() if points is None else coefficients.design(points)

    @cached_property
    def estimate(self) -> TransformationFits:
        """Return the fit to the rows themselves, as a batch of one."""
        return TransformationFits(self.fit.baseline, self.fit.maximum.values[None], self.axis)

    def at_own_rows(self) -> Conditional:
        """Return the estimated distribution at each row's covariates, on the measures' scale."""
        parts = self.fit.baseline.parts(self.estimate.state, self.fit.design())
        return conditional_of(parts, self.axis)

    def predict(self, points: Points | None = None) -> tuple[Array, Array]:
        """Return the (points,) μ and σ on the model's scale, by default at the group's rows.

        The model's scale is that of the transformed marker, so the fit's `sign` is undone.
        """
        link = self.fit.baseline.link
        location, scale = link.location_and_scale(self.estimate.state, self._model_matrix(points))
        return self.sign * location[0], scale[0]

    def mean(self, points: Points | None = None) -> Array:
        """Return the (points,) mean that users see: μ, or for a rating its mean level."""
        return self.sign * self.estimate.location_at(self._model_matrix(points))[0]

    @cached_property
    def alternative(self) -> Group:
        """Return the fit that keeps every tail that may be real, and not only those that seem so.

        Resamples cannot show that a tail was wrongly taken for gross errors, so intervals cover
        this fit too. Nor can they move rows that all lie in one pile, so this fit also has the
        least extreme coefficients that such rows allow.
        """
        fit = self.fit
        if separated := separation(fit):
            values = fit.maximum.values + separated.step
            fit = replace(fit, maximum=replace(fit.maximum, values=values))
        weights = fit.residuals.weights(gross_errors.POSSIBLE_FALL)
        if not np.array_equal(weights, self.weights):
            baseline = replace(fit.baseline, scores=fit.residuals.scores(weights))
            fit = replace(fit, baseline=baseline, weights=weights)
        return self if fit is self.fit else replace(self, fit=fit)

    @cached_property
    def smoothed(self) -> Fitted:
        """Return the estimate without gross errors, for the likelihood ratios of single values.

        The method leaves a little weight to a cloud of gross errors, which would decide a ratio out
        there. So each down-weighted row counts only by the share that a real tail could hold.
        """
        residuals = self.fit.residuals
        real_shares = gross_errors.kept_shares(
            residuals.values, residuals.counts, gross_errors.REAL_FALL
        )
        if (self.weights <= _ALIKE_WEIGHTS * real_shares).all() or (self.weights == 1).all():
            return self.estimate
        scores = residuals.scores(np.where(self.weights < 1, real_shares, 1))
        return self.estimate._replace(baseline=replace(self.fit.baseline, scores=scores))

    # Resamples.

    def fitted(self, state: Array, draw: Draw) -> Fitted:
        """Return the resampled fits with these (batch, k) coefficients. They need no residuals."""
        return self.estimate._replace(state=state, are_resamples=True)

    def undersmoothed(self) -> Group:
        """Return this group refitted with lighter penalties, which shrink a tested effect less.

        The rows' weights and the kernel estimate of the errors stay as they are.
        """
        options = replace(self.options, undersmoothed=True)
        return replace(self, options=options, fit=rounds.undersmoothed(self.fit))

    @cached_property
    def description(self) -> Description:
        """Return the object that says what the fit found, for the selection and the summary."""
        return TransformationDescription(self.fit, self.regression, self.sign)
