"""The regression on ranks, which gives placement values to a marker with many ties.

An ordinary regression breaks the ties of a rounded marker in the order of its fitted values,
however little those differ. If a covariate drives the disease, a slope the size of noise then
passes for accuracy.

Here each value stands for the interval that it was rounded from, and a pile at an end
for all that lies beyond. With μ(x) = z(x)'β, and F the distribution of the nondiseased rows'
intervals less μ, a row's placement value is

    G = (F(lower − μ(x)) + F(upper − μ(x))) / 2.

The residuals are divided by any relative scale of the group's own model, and no interval is
narrower than `_LEAST_WIDTH`. For β = 0, G is the mid-rank, and it moves only as fast as β does.
β solves

    Σ_i w_i z(x_i) (G_i − ½) = penalty × β

over the nondiseased. So their placement values do not drift with the covariates, and those of a
useless marker's diseased average one half, even where the model of μ is only roughly right.

Arrays are (batch, rows) on the model's scale. The batch holds markers, or resamples.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rocreg._cohort.binding import bind_linear, points_of
from rocreg._cohort.cohort import Sample
from rocreg._distributions.turnbull import Intervals
from rocreg._formula.design import Design
from rocreg._formula.terms import Terms
from rocreg._marker.recording import Recording
from rocreg._marker.unblurred_ties import stay_tied, typical_step
from rocreg._models.base import TOLERANCE
from rocreg._models.rank.intervals import Recorded, midpoints
from rocreg._models.rank.placements import RankPlacements, Yardstick, slopes_in
from rocreg._models.rank.weights import Bulk, gross_error_weights, matching_weights
from rocreg._regression import smoothness
from rocreg._regression.averages import MAD_FACTOR, average, mean_count, median
from rocreg._regression.basis import Basis
from rocreg._regression.estimator import Observed, Options
from rocreg._regression.guards import NEGLIGIBLE, TINY
from rocreg._support.types import Array

NOT_CONVERGED = (
    "The regression on ranks, which adjusts a marker with many ties, did not converge{where}. "
    "Use fewer terms."
)
# This sets only how long Newton's method may run before the user is told that it has not settled.
_MOST_STEPS = 100
# A value that is known exactly gets an interval of this many spreads over √n. The equations are
# then smooth enough to solve, and what it blurs vanishes as the rows grow.
_LEAST_WIDTH = 1.5
# This share of the mean slope is added to each row's, so that no step overshoots far.
_LEAST_SLOPE = 0.1
# The spread is at least this share of the marker's typical distance from its commonest value. Where
# most rows tie, the median absolute deviation alone would be 0.
_LEAST_SPREAD = 0.25
# Gross errors are judged by a spread of at least this share of that distance, so that the ordinary
# values beside a heavy tie are not taken for errors.
_LEAST_BULK = 0.5


class RankFit(NamedTuple):
    """A batch of fits of the regression on ranks, with all that their equations hold fixed."""

    coefficients: Array  # β, (batch, p), in the coordinates of the basis
    spread: Array  # (batch, 1): the robust scale of the nondiseased residuals
    penalty: Array  # (batch, p)
    least_width: Array  # (batch, 1): no interval is narrower, in spreads
    weights: tuple[Array, Array]  # (batch, rows) for each group, apart from the rows' counts
    n_unsettled: int = 0  # how many of the batch ended on a step longer than `TOLERANCE`


@dataclass(frozen=True)
class RankRegression:
    """The regression on ranks for one design, which solves Σ w z (G − ½) = penalty × β.

    The sum is over the nondiseased, and G is a row's placement value among them. Pairs of groups
    come with the nondiseased first.
    """

    basis: Basis  # at the nondiseased rows, with an intercept
    at_diseased: Array  # the same design's matrix at the diseased rows
    weight: Callable[[Array], Array]  # the method's ω*, as a function of standardised residuals
    cutoff: float  # the residual, in scales, beyond which ω* falls below 1
    relative_scales: tuple[Array | float, Array | float] = (1.0, 1.0)  # at each group's rows

    @classmethod
    def of(
        cls, terms: Terms, samples: Sequence[Sample], options: Options, **fields: Any
    ) -> "RankRegression":
        """Set up the regression for a formula's right side, on the two groups' covariates.

        Gross errors get the weights of the options' method. `fields` may give `relative_scales`.
        """
        nondiseased, diseased = samples
        design = Design(terms, nondiseased.covariates, intercept="+ 1")
        # Only the estimator's basis and weights are used, so any marker will do.
        estimator = bind_linear([design], Observed(np.ones(len(nondiseased))), options)
        at_diseased = points_of([design], nondiseased, diseased.covariates).mean
        return cls(estimator.basis, at_diseased, estimator.weights, options.cutoff, **fields)

    def is_needed(self, fit: RankFit, rows: Recorded, recordings: Sequence[Recording]) -> Array:
        """Mark the (batch,) markers that have too many ties for an ordinary regression.

        Either their ties are heavy, or the fitted means of the nondiseased `rows` differ too little
        to blur them.
        """
        is_needed = np.array([recording.has_heavy_ties for recording in recordings])
        means = self.basis.combine(fit.coefficients)
        for i in np.flatnonzero(~is_needed):
            is_present = rows.counts[i] > 0
            step = typical_step(rows.lower[i, is_present], rows.upper[i, is_present])
            is_needed[i] = stay_tied(means[i, is_present], step)
        return is_needed

    def fit(self, groups: tuple[Recorded, Recorded], units: Array) -> RankFit:
        """Fit a batch of markers: find the spread, the weights and the smoothness, and then β.

        `units` holds each marker's typical distance from `intervals_of`, as (batch, 1).
        """
        nondiseased = groups[0]
        least_spread = _LEAST_SPREAD * units
        fit = self._flat_start(groups, least_spread)
        # The first round takes out the trend, so that the second can see the residuals' spread.
        for _ in range(2):
            fit = self.solve(self._centred(fit, nondiseased, least_spread), nondiseased)
        fit = self._centred(fit, nondiseased, least_spread)

        nondiseased_weights, diseased_weights = self.robustness(fit, groups, units)
        matching = matching_weights(self.basis, self.at_diseased, groups)
        fit = fit._replace(weights=(nondiseased_weights * matching, diseased_weights))
        if self.basis.blocks:
            model = self.working_model(fit, nondiseased)
            fit = fit._replace(penalty=smoothness.choose(self.basis, model, fit.penalty))
        return self.solve(fit, nondiseased)

    def _flat_start(self, groups: tuple[Recorded, Recorded], spread: Array) -> RankFit:
        """Return the fits that start the iteration: β = 0, unit weights and initial penalties.

        `spread`, (batch, 1), is a first value for the robust scale of the residuals.
        """
        counts = groups[0].counts
        n_rows = (counts > 0).sum(axis=1, keepdims=True)
        return RankFit(
            coefficients=np.zeros((len(counts), self.basis.size)),
            spread=spread,
            penalty=smoothness.START * self.basis.roughness * mean_count(counts),
            least_width=_LEAST_WIDTH / np.sqrt(n_rows),
            weights=(np.ones(counts.shape), np.ones(groups[1].counts.shape)),
        )

    def residuals(self, fit: RankFit, rows: Recorded, group: int) -> tuple[Array, Array]:
        """Return the lower and upper ends of the rows' intervals less μ(x), in spreads.

        `group` is 0 for the nondiseased and 1 for the diseased. Both results are (batch, rows). An
        interval narrower than the fit's least width is widened evenly at both ends.

        A row's interval holds the values that round to its record. A "spread" is the robust scale
        of the nondiseased residuals, times any relative scale at the row.
        """
        mean = self.basis.combine(fit.coefficients, self.at_diseased if group else None)
        scale = fit.spread * self.relative_scales[group]
        lower, upper = (rows.lower - mean) / scale, (rows.upper - mean) / scale
        margin = np.maximum(fit.least_width - (upper - lower), 0) / 2
        return lower - margin, upper + margin

    def _centred(self, fit: RankFit, rows: Recorded, least_spread: Array) -> RankFit:
        """Return the fit with the median residual in its intercept, and 1.4826 MAD as its spread.

        Ranks do not fix the intercept, and the grid of the residuals' distribution needs them
        centred and of about unit spread. `rows` are the nondiseased.
        """
        relative_scale = self.relative_scales[0]
        residuals = midpoints(*self.residuals(fit, rows, 0)) * fit.spread
        level = median(residuals * relative_scale, rows.counts)
        spread = MAD_FACTOR * median(np.abs(residuals - level / relative_scale), rows.counts)
        unit_shift = self.basis.rows.sum(axis=1)  # Z'1, the coefficients of the constant 1
        coefficients = fit.coefficients + level * unit_shift
        return fit._replace(coefficients=coefficients, spread=np.maximum(spread, least_spread))

    def robustness(
        self, fit: RankFit, groups: tuple[Recorded, Recorded], units: Array
    ) -> tuple[Array, Array]:
        """Return each group's (batch, rows) weights: 1, or less for a row far from both groups.

        One function of the residual serves both groups, so that the weights cannot make a useless
        marker useful. `units` holds each marker's typical distance, as (batch, 1).
        """
        residuals = [self.residuals(fit, rows, group) for group, rows in enumerate(groups)]
        least_spread = _LEAST_BULK * units / fit.spread
        bulks = [
            Bulk.of(lower, upper, rows.counts, least_spread)
            for (lower, upper), rows in zip(residuals, groups, strict=True)
        ]
        nondiseased_weights, diseased_weights = (
            gross_error_weights(lower, upper, bulks, self.weight, self.cutoff)
            for lower, upper in residuals
        )
        return nondiseased_weights, diseased_weights

    def working_model(self, fit: RankFit, rows: Recorded) -> smoothness.Working:
        """Linearise the rank equations at a fit, as a model whose coefficients are in spreads.

        `rows` are the nondiseased. With weight w and placement value G, a row's score is
        w (G − mean G) and its slope is w G'. The dispersion is mean w (G − mean G)² / mean G', with
        means weighted by w.

        The equations are Σ w z (G − ½) = penalty × β, for the rows' covariates z. The result gives
        Newton's step and the choice of smoothness. A "spread" is the residuals' robust scale, and
        G' is the rate at which G rises with the row's value.
        """
        weights = rows.counts * fit.weights[0]
        residuals = self.residuals(fit, rows, 0)
        intervals = Intervals(*residuals)
        distribution = intervals.distribution(weights)
        placements = RankPlacements(
            *intervals.around(distribution), slopes_in(residuals, distribution)
        )
        scores = placements.middles - average(placements.middles, weights)
        mean_slope = average(placements.slopes, weights)
        # The negligible terms count only for a marker whose placement values no shift would move.
        slopes = (placements.slopes + _LEAST_SLOPE * mean_slope + NEGLIGIBLE) / (1 + _LEAST_SLOPE)
        dispersion = average(weights * scores**2, weights) / (mean_slope + NEGLIGIBLE) + TINY
        return smoothness.Working.of(
            self.basis,
            coefficients=fit.coefficients / fit.spread,
            scores=weights * scores,
            slopes=weights * slopes / self.relative_scales[0],
            dispersion=dispersion,
        )

    def solve(self, start: RankFit, rows: Recorded) -> RankFit:
        """Solve the rank equations of the nondiseased `rows` for β, by Newton's method.

        The start's spread, penalty and weights stay fixed, and each fit of the batch stops alone.
        The equations have kinks, across which full steps would swing for ever. A swing shows that
        the root lies between the last two points, so the steps are halved, as in bisection. It is
        the halved step that must be shorter than `TOLERANCE` standard errors.
        """
        n_batch = len(rows.counts)

        def for_whole_batch(part: Array) -> Array:
            return np.array(np.broadcast_to(part, (n_batch, part.shape[-1])))

        coefficients = for_whole_batch(start.coefficients)
        spread = for_whole_batch(start.spread)
        penalty = for_whole_batch(start.penalty)
        least_width = for_whole_batch(start.least_width)
        weights = for_whole_batch(start.weights[0])
        active: Array = np.arange(n_batch)  # the fits that are still iterating
        stride = np.ones((n_batch, 1))  # the share of its step that each takes
        previous_step = np.zeros(coefficients.shape)
        for _ in range(_MOST_STEPS):
            active_fit = RankFit(
                coefficients[active],
                spread[active],
                penalty[active],
                least_width[active],
                (weights[active], start.weights[1]),  # the diseased have no part in the equations
            )
            model = self.working_model(active_fit, rows.take(active))
            information = model.penalised(active_fit.penalty)
            solution = np.linalg.solve(information, model.target[..., None])[..., 0]
            step = solution - active_fit.coefficients / active_fit.spread

            has_swung = _inner_product(model, step, previous_step[active]) < 0
            stride[active[has_swung]] /= 2
            coefficients[active] += stride[active] * step * active_fit.spread
            previous_step[active] = step

            # The step's squared length in standard errors, summed over the coefficients.
            dispersion = model.dispersion[:, 0] + NEGLIGIBLE
            squared_length = _inner_product(model, step, step) / dispersion
            active = active[stride[active, 0] ** 2 * squared_length > TOLERANCE**2]
            if not len(active):
                break
        return start._replace(coefficients=coefficients, n_unsettled=len(active))

    def yardstick(self, fit: RankFit, nondiseased: Recorded) -> Yardstick:
        """Return the distribution of the nondiseased rows' residuals, for placing any rows in."""
        weights = nondiseased.counts * fit.weights[0]
        intervals = Intervals(*self.residuals(fit, nondiseased, 0))
        distribution = intervals.distribution(weights)
        error = average(np.add(*intervals.around(distribution)) / 2, weights) - 0.5
        return Yardstick(distribution, error)

    def placements(
        self, fit: RankFit, groups: tuple[Recorded, Recorded]
    ) -> tuple[RankPlacements, RankPlacements]:
        """Return the places of each group's rows in the distribution of nondiseased residuals."""
        yardstick = self.yardstick(fit, groups[0])
        nondiseased, diseased = (
            RankPlacements(*yardstick.around(ends), slopes_in(ends, yardstick.distribution))
            for ends in (self.residuals(fit, rows, group) for group, rows in enumerate(groups))
        )
        return nondiseased, diseased

    def with_diseased(self, rows: Array) -> "RankRegression":
        """Return the same regression, with only the diseased rows at these places."""
        of_nondiseased, of_diseased = self.relative_scales
        of_diseased = np.broadcast_to(of_diseased, len(self.at_diseased))[rows]
        return replace(
            self, at_diseased=self.at_diseased[rows], relative_scales=(of_nondiseased, of_diseased)
        )


def _inner_product(model: smoothness.Working, step: Array, other_step: Array) -> Array:
    """Return a'Hb, (batch,), for two (batch, p) steps a and b and a model's information H."""
    return np.einsum("bi,bij,bj->b", step, model.information, other_step)
