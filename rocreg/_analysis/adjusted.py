"""Where each diseased row falls among the nondiseased with its covariates.

The adjusted curve needs only these *placement values*. The nondiseased group's own model gives
them or, if the marker has too many ties for that, the regression on ranks.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Protocol

import numpy as np

from rocreg._analysis.analysis import Analysis
from rocreg._errors import ConvergenceWarning, RocregError, quietly, warn
from rocreg._marker.ties import ties_of
from rocreg._measures import Placements
from rocreg._models.base import conditional_at
from rocreg._models.rank.model import NOT_CONVERGED, RankFit, RankRegression, Recorded, intervals_of
from rocreg._regression import made_linear
from rocreg._regression.estimator import Points
from rocreg._resampling.intervals import Bounds, Share, hull
from rocreg._resampling.resamples import Batch, Resamples
from rocreg._resampling.sampling import Sampling
from rocreg._support.types import Array, Quantities

Measure = Callable[[Placements], Array]


class Placer(Protocol):
    """A model of the nondiseased, as the adjusted curve sees it."""

    def estimates(self, measure: Measure) -> list[Array]:
        """Under the fit, and then under any alternative that an interval must cover too."""

    def resampled(
        self, measure: Measure, resamples: Resamples, sampling: Sampling | None = None
    ) -> tuple[Array, Array]:
        """In each resample that gave one, and the mask of those.

        Resamples that may be of residuals come with the `sampling` of the rows.
        """


def placer_of(analysis: Analysis) -> Placer:
    points = _at_diseased(analysis)
    return _ByRanks.if_needed(analysis, points) or _ByDistribution(analysis, points)


def with_bounds(
    analysis: Analysis, name: str, measure: Measure, kind: Share
) -> tuple[Quantities, dict[str, Bounds]]:
    """A measure of the placement values and, after a bootstrap, its interval."""
    placer, bootstrap = placer_of(analysis), analysis.bootstrap
    estimates = placer.estimates(measure)
    if bootstrap is None:
        return {name: estimates[0]}, {}
    resampled, _ = placer.resampled(measure, bootstrap.resamples, bootstrap.sampling)
    bounds = [bootstrap.rule.bounds(estimate, resampled, kind) for estimate in estimates]
    return {name: estimates[0]}, {name: reduce(hull, bounds)}


def _at_diseased(analysis: Analysis) -> Points:
    """The nondiseased design at the diseased rows."""
    nondiseased, diseased = analysis.groups
    if absent := [n for n in nondiseased.covariates if n not in diseased.sample.covariates]:
        raise RocregError(
            f"The adjusted curve needs {absent[0]!r} in the diseased group too. "
            "Add it to formula_diseased."
        )
    try:
        return nondiseased.points(diseased.sample.covariates)
    except RocregError as error:
        raise RocregError(
            f"The adjusted curve needs every diseased row's covariates. {error}"
        ) from None


@dataclass(frozen=True)
class _ByDistribution:
    analysis: Analysis
    points: Points

    def _statistic(self, measure: Measure, batch: Batch) -> Quantities:
        others = conditional_at(batch.fits[0], self.points)
        y = self.analysis.sign * self.analysis.groups[1].y
        assert batch.subjects is not None
        return {"value": measure(Placements.among(others, y, batch.subjects))}

    def estimates(self, measure: Measure) -> list[Array]:
        statistic = partial(self._statistic, measure)
        which = [False, True] if self.analysis.has_alternative else [False]
        return [self.analysis.estimate(statistic, alternative=own)["value"] for own in which]

    def resampled(
        self, measure: Measure, resamples: Resamples, sampling: Sampling | None = None
    ) -> tuple[Array, Array]:
        found = resamples.map(partial(self._statistic, measure), with_subjects=True)
        return found["value"], resamples.succeeded


@dataclass(frozen=True)
class _ByRanks:
    analysis: Analysis
    regression: RankRegression
    groups: tuple[Recorded, Recorded]
    fit: RankFit

    @classmethod
    def if_needed(cls, analysis: Analysis, points: Points) -> "_ByRanks | None":
        """None where the analysis's own regression blurs the ties, or there are too few to matter.

        `points` is the nondiseased design at the diseased rows.
        """
        nondiseased, ties = analysis.groups[0], ties_of(analysis.cohort)
        if not nondiseased.covariates or not ties.may_need_ranks:
            return None
        terms = nondiseased.candidate.mean
        if analysis.traits.is_smoother:  # a penalised spline stands in for its curve
            terms = replace(terms, text=f"s({terms.text})")
        at_diseased = nondiseased.predict(points)[1]
        scales = nondiseased.prediction[1], at_diseased
        with quietly():  # `points` has given any warning of extrapolation
            regression = RankRegression.of(
                terms,
                analysis.cohort.samples,
                made_linear(analysis.options),
                relative_scales=tuple(scale / nondiseased.typical_scale for scale in scales),
            )
        markers = [sample.marker for sample in analysis.cohort.samples]
        intervals, unit = intervals_of(ties, analysis.axis.transform, markers)
        first, second = (
            Recorded(
                lower[None], upper[None], np.ones((1, len(lower))) if g.counts is None else g.counts
            )
            for g, (lower, upper) in zip(analysis.groups, intervals, strict=True)
        )
        fit = regression.fit((first, second), np.array([[unit]]))
        if not regression.is_needed(fit, first, [ties])[0]:
            return None
        if fit.n_unsettled:
            warn(NOT_CONVERGED.format(where=", so the result may be wrong"), ConvergenceWarning)
        return cls(analysis, regression, (first, second), fit)

    def _placements(self) -> Placements:
        placed = self.regression.placements(self.fit, self.groups)[1]
        below, through = placed.below, placed.through
        if self.analysis.sign < 0:
            below, through = 1 - through, 1 - below
        weights = self.groups[1].counts * self.fit.weights[1]
        return Placements(below, through, weights, is_above_all=below >= 1)

    def estimates(self, measure: Measure) -> list[Array]:
        return [measure(self._placements())[0]]

    def resampled(
        self, measure: Measure, resamples: Resamples, sampling: Sampling | None = None
    ) -> tuple[Array, Array]:
        """Always in resamples of rows or clusters. Drawing residuals would undo the ties."""
        with quietly():  # the bootstrap has given any warning of its clusters
            scheme = resamples.scheme if sampling is None else sampling.scheme(self.analysis.cohort)

        unsettled = []

        def evaluate(counts: list[Array]) -> Array:
            first, second = (g._replace(counts=c) for g, c in zip(self.groups, counts, strict=True))
            fit = self.regression.solve(self.fit, first)
            unsettled.append(fit.n_unsettled)
            return measure(replace(self, groups=(first, second), fit=fit)._placements())

        found = resamples.map_counts(scheme, evaluate, self.regression.basis.supports)
        if n_unsettled := sum(unsettled):
            where = f" in {n_unsettled} of the resamples, so the interval may be wrong"
            warn(NOT_CONVERGED.format(where=where), ConvergenceWarning)
        return found
