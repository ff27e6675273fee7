"""The regression on ranks gives the placement values of a marker with many ties."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.first_order import first_order_measure
from rocreg._analysis.placer import Measure, Placer, weights_among
from rocreg._analysis.rank_model import RankModel
from rocreg._errors import ConvergenceWarning, RocregError, quietly, warn
from rocreg._measures import Placements
from rocreg._models.rank.model import NOT_CONVERGED
from rocreg._models.rank.refits import FullRefitter, OneStepRefitter, RankRefits
from rocreg._models.refits import GroupBlocks
from rocreg._resampling.blocks import Blocks
from rocreg._resampling.resamples import Resamples
from rocreg._resampling.sampling import Sampling
from rocreg._resampling.schemes import ResidualScheme, Scheme
from rocreg._support.types import Array

# At most this share of the resamples may end unsettled. Wherever they would have settled, they
# cannot move a percentile of the resamples by more than that share.
_MOST_UNSETTLED_SHARE = 0.01


@dataclass(frozen=True)
class RankPlacer:
    """This places the diseased rows by a regression on ranks, which reads ties as intervals."""

    analysis: Analysis
    model: RankModel
    most_placed: int  # how many rows stand for all, where a resample is computed to first order
    rows: Array | None = None  # the places of the diseased rows to average over; None for all

    def among(self, rows: Array) -> Placer:
        """Return a placer of only the diseased rows at these places."""
        return replace(self, rows=rows)

    def estimates(self, measure: Measure) -> list[Array]:
        """Return the measure under the fit, in a list of one: this model has no alternative."""
        weights = weights_among(self._masses(self.model.groups[1].counts), self.rows)
        return [measure(self._placed(self.model.estimate, weights, self.rows))[0]]

    def resampled(self, measure: Measure, resamples: Resamples) -> tuple[Array, Array]:
        """Return the measure in each resample that gave one, and the mask of those resamples.

        They are always of whole rows or clusters, since drawing residuals would undo the ties.
        """
        scheme = self._scheme_of_rows(resamples)
        blocks: Sequence[GroupBlocks | None] = None, None  # of each group, if those are counted
        if isinstance(scheme, Blocks) and self.model.takes_one_step:
            blocks = scheme.of_groups
        in_blocks = blocks[0] is not None
        refitter = cache(partial(self._refitter, blocks[0]))  # unneeded if all refits are kept
        measure_of = self._measure_of_refits(measure, blocks[1])
        bootstrap = self.analysis.bootstrap  # a comparison has other resamples, used only once
        refits = self.model.refits if bootstrap and bootstrap.resamples is resamples else {}

        def measure_of_counts(chunk: int, counts: list[Array]) -> Array:
            if chunk not in refits:
                refits[chunk] = refitter()(counts[0])
            return measure_of(refits[chunk], counts[1] if in_blocks else self._masses(counts[1]))

        values, is_kept = resamples.map_counts(
            scheme, measure_of_counts, self._can_be_fitted, in_blocks=in_blocks
        )
        _report_unsettled(sum(refit.n_unsettled for refit in refits.values()), len(is_kept))
        return values, is_kept

    def _refitter(self, blocks: GroupBlocks | None) -> Callable[[Array], RankRefits]:
        """Return the function that refits counts of the nondiseased rows, or of their `blocks`."""
        model = self.model
        if self.model.takes_one_step:
            return OneStepRefitter(model.regression, model.fit, model.groups[0], blocks)
        return FullRefitter(model.regression, model.fit, model.groups[0])

    def _can_be_fitted(self, counts: list[Array]) -> Array:
        """Mark the resamples that have a refit, given each group's (batch, n) counts."""
        if self.model.takes_one_step:
            return np.ones(len(counts[0]), dtype=bool)
        return self.model.regression.basis.supports(counts[0])

    def _measure_of_refits(
        self, measure: Measure, blocks: GroupBlocks | None
    ) -> Callable[[RankRefits, Array], Array]:
        """Return the function from refits, and the weights of the diseased in them, to a measure.

        The weights are those of all the diseased rows, or else the counts of their `blocks`.
        """
        if self.model.takes_one_step:
            masses = self._masses(self.model.groups[1].counts)
            return first_order_measure(
                measure,
                self._placed,
                self.model.estimate,
                masses,
                self.rows,
                self.most_placed,
                blocks,
            )
        return lambda refits, weights: measure(
            self._placed(refits, weights_among(weights, self.rows), self.rows)
        )

    def _scheme_of_rows(self, resamples: Resamples) -> Scheme:
        """Return the resamples' own scheme, or that of whole rows if they are of residuals."""
        if not isinstance(resamples.scheme, ResidualScheme):
            return resamples.scheme
        cohort = self.analysis.cohort
        with quietly():  # the bootstrap has given any warning of its clusters
            return Sampling.of(cohort).scheme(cohort)

    def _masses(self, counts: Array) -> Array:
        """Return (batch, n) counts of the diseased rows, times their weights of robustness."""
        return counts * self.model.fit.weights[1]

    def _placed(self, refits: RankRefits, weights: Array, rows: Array | None) -> Placements:
        """Place the diseased rows at `rows`, or all for None, with high values meaning disease.

        `weights` has the shape (batch, those rows), and so has the result.
        """
        regression, diseased = self.model.regression, self.model.groups[1]
        if rows is not None:
            regression = regression.with_diseased(rows)
            diseased = diseased._replace(
                lower=diseased.lower[:, rows], upper=diseased.upper[:, rows]
            )
        fits = self.model.fit._replace(coefficients=refits.coefficients)
        below, through = refits.yardstick.around(regression.residuals(fits, diseased, 1))
        if self.analysis.sign < 0:
            below, through = 1 - through, 1 - below
        return Placements(below, through, weights, is_above_all=below >= 1)


def _report_unsettled(n_unsettled: int, n_resamples: int) -> None:
    """Warn if a few refits did not converge, and refuse if more than a few did not."""
    if n_unsettled:
        message = NOT_CONVERGED.format(where=f" in {n_unsettled} of the resamples")
        if n_unsettled > _MOST_UNSETTLED_SHARE * n_resamples:
            raise RocregError(message)
        warn(message, ConvergenceWarning)
