"""The regression on ranks is refitted to resamples: in full, or in one step in a large group.

A resample counts each nondiseased row some number of times. Its refit is all that the diseased rows
are placed by: the coefficients β, and the distribution F of the nondiseased residuals.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from rocreg._distributions.smooth_errors import binned
from rocreg._distributions.turnbull import Intervals, distribution_of_binned
from rocreg._models.rank.intervals import Recorded
from rocreg._models.rank.model import RankFit, RankRegression
from rocreg._models.rank.placements import Yardstick
from rocreg._models.refits import GroupBlocks
from rocreg._regression.averages import average
from rocreg._support.types import Array


class RankRefits(NamedTuple):
    """These are the regression's fits to a batch of resamples."""

    coefficients: Array  # β, (batch, p)
    yardstick: Yardstick
    n_unsettled: int = 0  # how many ended on a step that was not yet short


@dataclass(frozen=True)
class FullRefitter:
    """This solves the rank equations anew for each resample."""

    regression: RankRegression
    fit: RankFit
    nondiseased: Recorded

    def __call__(self, counts: Array) -> RankRefits:
        """Return the refits for (batch, n) counts of the nondiseased rows."""
        resampled = self.nondiseased._replace(counts=counts)
        refit = self.regression.solve(self.fit, resampled)
        yardstick = self.regression.yardstick(refit, resampled)
        return RankRefits(refit.coefficients, yardstick, refit.n_unsettled)


class _Sums(NamedTuple):
    """These are what some extra counts add to four results. Each array has a row for each."""

    coefficients: Array
    mean_placement: Array
    binned: Any  # the shares for `distribution_of_binned`; sparse if its rows are single rows
    total: Array  # of those shares


class OneStepRefitter:
    """This takes one Newton step from the fit for each resample, as the default model does.

    Let row i have the weight w_i, the covariates z_i and the placement value G_i, and be counted
    c*_i times in place of c_i. With H the slope of the rank equations,

        β* = β + (H + penalty)⁻¹ Σ (c*_i − c_i) w_i (G_i − mean G) (z_i − mean z).

    That step leaves the residuals where they are on average, so F* is the distribution of the fit's
    own residuals under the new counts. All this needs only sums over the rows, which are linear in
    the counts. If `blocks` of rows are what is drawn, the terms are added up by block in advance.

    The `Yardstick` also needs the mean placement value under F* and the new counts. To first order,
    that is the mean under F* and the old counts, plus what the new counts add to mean G.
    """

    def __init__(
        self,
        regression: RankRegression,
        fit: RankFit,
        nondiseased: Recorded,
        blocks: GroupBlocks | None,
    ) -> None:
        counts, weights, z = nondiseased.counts, fit.weights[0], regression.basis.rows
        shares = weights / (counts @ weights.T)  # of the whole weight, for one count of each row
        ends = regression.residuals(fit, nondiseased, 0)
        intervals = Intervals(*ends)
        placement_values = np.add(*intervals.around(intervals.distribution(counts * weights))) / 2
        scores = placement_values - average(placement_values, counts * weights)
        information = regression.working_model(fit, nondiseased).penalised(fit.penalty)[0]
        centred_z = z - z @ (counts * shares).T
        steps = fit.spread * np.linalg.solve(information, weights * scores * centred_z)
        binning = csc_array(intervals.binning().multiply(shares.T))

        self._coefficients, self._binned = fit.coefficients, counts @ binning
        # F at the nodes, times these, is the mean placement value of the fit's rows.
        self._end_shares = sum(binned(end, counts * shares).T for end in ends) / 2
        self._counts = counts
        self._terms = _Sums(steps.T, (shares * scores).T, binning, shares.T)  # for one more count
        if blocks is not None:
            self._counts = np.ones((1, blocks.n_blocks))
            self._terms = _Sums(*(_by_block(terms, counts[0], blocks) for terms in self._terms))

    def __call__(self, counts: Array) -> RankRefits:
        """Return the refits for (batch, n) counts of the nondiseased rows, or of their blocks."""
        extra_counts = counts - self._counts
        added = _Sums(*(extra_counts @ terms for terms in self._terms))
        distribution = distribution_of_binned((self._binned + added.binned) / (1 + added.total))
        mean_placement = distribution @ self._end_shares + added.mean_placement
        yardstick = Yardstick(distribution, error=mean_placement - 0.5)
        return RankRefits(self._coefficients + added.coefficients, yardstick)


def _by_block(terms: Array | csc_array, counts: Array, blocks: GroupBlocks) -> Array:
    """Return what one more draw of each block adds to some sums of (n, k) terms, as (blocks, k).

    The rows have these (n,) `counts` in the fit. The columns are taken one at a time, since all of
    them at once may not fit in memory.
    """
    if isinstance(terms, np.ndarray):
        return np.column_stack([blocks.sums(counts * column) for column in terms.T])
    sums = np.zeros((blocks.n_blocks, terms.shape[1]))
    for place in np.flatnonzero(np.diff(terms.indptr)):  # the other columns are empty
        entries = slice(*terms.indptr[place : place + 2])
        column = np.zeros(len(counts))
        column[terms.indices[entries]] = terms.data[entries]
        sums[:, place] = blocks.sums(counts * column)
    return sums
