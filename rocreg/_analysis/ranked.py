"""The placement values of an analysis whose marker has too many ties for its own regression."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rocreg._analysis.analysis import Analysis, ties_of
from rocreg._errors import quietly
from rocreg._estimators import made_linear
from rocreg._estimators.base import Points
from rocreg._groups.ranks import RankFit, RankRegression, Recorded, intervals_of
from rocreg._measures import Placements
from rocreg._resampling.resamples import Resamples
from rocreg._resampling.schemes import Scheme
from rocreg._support.types import Array


@dataclass(frozen=True)
class Ranked:
    analysis: Analysis
    regression: RankRegression
    groups: tuple[Recorded, Recorded]
    fit: RankFit

    @classmethod
    def if_needed(cls, analysis: Analysis, points: Points) -> "Ranked | None":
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
        if regression.is_needed(fit, first, [ties])[0]:
            return cls(analysis, regression, (first, second), fit)
        return None

    def placements(self) -> Placements:
        placed = self.regression.placements(self.fit, self.groups)[1]
        below, through = placed.below, placed.through
        if self.analysis.sign < 0:
            below, through = 1 - through, 1 - below
        weights = self.groups[1].counts * self.fit.weights[1]
        return Placements(below, through, weights, is_above_all=below >= 1)

    def resampled(
        self, resamples: Resamples, scheme: Scheme, measure: Callable[[Placements], Array]
    ) -> tuple[Array, Array]:
        """A measure in resamples of rows or clusters. Drawing residuals would undo the ties.

        With it comes the mask of the resamples that gave one.
        """

        def evaluate(counts: list[Array]) -> Array:
            first, second = (g._replace(counts=c) for g, c in zip(self.groups, counts, strict=True))
            fit = self.regression.solve(self.fit, first)
            return measure(replace(self, groups=(first, second), fit=fit).placements())

        return resamples.map_counts(scheme, evaluate, self.regression.basis.supports)
