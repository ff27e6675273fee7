"""A resample's adjusted measure is found to first order, at a cost that hardly grows with the rows.

Let M(F, w) be the measure under the nondiseased fit F, with weights w on the diseased rows. If F is
the estimate, and a resample has the fit F* and the weights w*, then to first order

    M(F*, w*) = M(F, w*) + [M(F*, v) − M(F, v)].

The first term needs no new placement values. In the second, the weights v pick a few rows that
stand for all.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from rocreg._analysis.block_means import measure_from_block_counts
from rocreg._analysis.placer import Measure, weights_among
from rocreg._measures import Placements
from rocreg._models.refits import GroupBlocks
from rocreg._support.types import Array
from rocreg._support.weighted import evenly_spaced

Fits = TypeVar("Fits")  # a batch of fits of the nondiseased, by any model


def first_order_measure(
    measure: Measure,
    place: Callable[[Fits, Array, Array | None], Placements],
    estimate: Fits,
    masses: Array,
    rows: Array | None,
    most_placed: int,
    blocks: GroupBlocks | None,
) -> Callable[[Fits, Array], Array]:
    """Return the function that gives a measure in a batch of resamples.

    It takes their fits F*, and the (batch, n) weights w* of all the diseased rows, or the counts
    of the `blocks` if those are what is drawn.

    Parameters
    ----------
    place : callable
        `place(fits, weights, rows)` gives the placement values of some diseased rows, or of all for
        None, with these (batch, those rows) weights.
    estimate, masses
        The fit F, and the (1, n) weights of all the diseased rows in it.
    rows : array or None
        The places of the diseased rows to average over; None for all.
    most_placed : int
        So many rows stand for all in the second term.
    """
    placed = place(estimate, weights_among(masses, rows), rows)
    places, few_weights = _representative_rows(placed, most_placed)
    few_rows = places if rows is None else rows[places]
    few_under_estimate = measure(place(estimate, few_weights, few_rows))
    reweighted_measure = _reweighting(measure, placed, rows, blocks)

    def measure_of_resamples(fits: Fits, weights: Array) -> Array:
        few_under_refit = measure(place(fits, few_weights.repeat(len(weights), axis=0), few_rows))
        return (reweighted_measure(weights) + few_under_refit - few_under_estimate).clip(0, 1)

    return measure_of_resamples


def _representative_rows(placed: Placements, most_placed: int) -> tuple[Array, Array]:
    """Pick at most `most_placed` rows, spread evenly by weight over the placement values.

    Return their places among those placed, and the (1, rows) times that each was picked.
    """
    order = np.argsort(placed.below[0], kind="stable")
    picks = evenly_spaced(placed.weights[0, order], most_placed)
    distinct_picks, repeats = np.unique(picks, return_counts=True)
    return order[distinct_picks], repeats[None].astype(float)


def _reweighting(
    measure: Measure, placed: Placements, rows: Array | None, blocks: GroupBlocks | None
) -> Callable[[Array], Array]:
    """Return the function from resamples' weights to the measure of fixed placement values.

    It takes the (batch, n) weights of all the diseased rows, or the counts of their `blocks`.
    """
    if blocks is not None:
        places = np.arange(len(blocks.of_row)) if rows is None else rows
        return measure_from_block_counts(measure, placed, blocks, places)

    def measure_of_weights(weights: Array) -> Array:
        reweighted = placed._replace(weights=weights_among(weights, rows))
        return measure(Placements(*np.broadcast_arrays(*reweighted)))

    return measure_of_weights
