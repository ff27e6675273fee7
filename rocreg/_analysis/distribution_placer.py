"""The nondiseased group's fitted distribution gives the placement values of most markers."""

from dataclasses import dataclass, replace
from functools import partial

from rocreg._analysis.analysis import Analysis
from rocreg._analysis.first_order import first_order_measure
from rocreg._analysis.placer import Measure, Placer, weights_among
from rocreg._measures import Placements
from rocreg._models.fitted import Fitted, conditional_at
from rocreg._models.refits import GroupBlocks
from rocreg._regression.estimator import Points
from rocreg._resampling.blocks import Blocks
from rocreg._resampling.resamples import Batch, Resamples, Statistic
from rocreg._support.types import Array, Quantities

_DISEASED = 1  # their place among the groups


@dataclass(frozen=True)
class DistributionPlacer:
    """This places each diseased row (y, x) at F₀(y | x), the fitted share of nondiseased below it.

    A measure then averages over the diseased rows, as in [1]_. Unlike there, F₀ comes from any of
    our models and not from least squares, and the rows have their robustness and sampling weights.

    References
    ----------
    .. [1] Janes and Pepe (2009), Biometrika 96, 371-382, as described in the help page of R's
       `ROCnReg::AROC.sp`.
    """

    analysis: Analysis
    points: Points  # the nondiseased design at all the diseased rows
    most_placed: int  # how many rows stand for all, where a resample is computed to first order
    rows: Array | None = None  # the places of the diseased rows to average over; None for all

    def among(self, rows: Array) -> Placer:
        """Return a placer of only the diseased rows at these places."""
        return replace(self, rows=rows)

    def estimates(self, measure: Measure) -> list[Array]:
        """Return the measure under the fit, then under any alternative that intervals cover too."""
        nondiseased, diseased = self.analysis.groups
        pairs = [(nondiseased, diseased)]
        if self.analysis.has_alternative:
            pairs.append((nondiseased.alternative, diseased.alternative))
        batches = [Batch((controls.estimate,), cases.masses[None]) for controls, cases in pairs]
        return [self._exact_statistic(measure, batch)["value"][0] for batch in batches]

    def resampled(self, measure: Measure, resamples: Resamples) -> tuple[Array, Array]:
        """Return the measure in each resample that succeeded, and the mask of those resamples.

        Where the refits are themselves only of first order and the rows are many, so is this.
        """
        nondiseased, diseased = self.analysis.groups
        n_rows = len(diseased.y if self.rows is None else self.rows)
        statistic: Statistic
        if isinstance(resamples.scheme, Blocks):
            statistic = self._first_order_statistic(measure, resamples.scheme.of_groups[_DISEASED])
        elif nondiseased.refits_in_one_step and n_rows > self.most_placed:
            statistic = self._first_order_statistic(measure, blocks=None)
        else:
            statistic = partial(self._exact_statistic, measure)
        return resamples.map(statistic, subjects_of=_DISEASED)["value"], resamples.succeeded

    def _placed(self, fit: Fitted, weights: Array, rows: Array | None) -> Placements:
        """Place the diseased rows at `rows`, or all for None, under a batch of nondiseased fits.

        `weights` has the shape (batch, those rows), and so has the result.
        """
        selection = slice(None) if rows is None else rows
        _, diseased = self.analysis.groups
        y = self.analysis.sign * diseased.y[selection]
        return Placements.among(conditional_at(fit, self.points.at(selection)), y, weights)

    def _exact_statistic(self, measure: Measure, batch: Batch) -> Quantities:
        """Compute the measure by placing every row anew under each nondiseased fit of a batch."""
        assert batch.subjects is not None
        weights = weights_among(batch.subjects, self.rows)
        return {"value": measure(self._placed(batch.fits[0], weights, self.rows))}

    def _first_order_statistic(self, measure: Measure, blocks: GroupBlocks | None) -> Statistic:
        """Return a statistic for a resample's measure, at a cost that hardly grows with the rows.

        `blocks` are those of the diseased, if blocks are what is drawn.
        """
        nondiseased, diseased = self.analysis.groups
        measure_of = first_order_measure(
            measure,
            self._placed,
            nondiseased.estimate,
            diseased.masses[None],
            self.rows,
            self.most_placed,
            blocks,
        )

        def statistic(batch: Batch) -> Quantities:
            assert batch.subjects is not None
            return {"value": measure_of(batch.fits[0], batch.subjects)}

        return statistic
