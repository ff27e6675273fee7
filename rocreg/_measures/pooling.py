"""Cells of the marker are pooled until their likelihood ratio rises with it.

That gives the convex hull of the ROC curve (Lloyd, 2002). Unlike the hull, the ratio may still fall
where the rows clearly show that it does.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import isotonic_regression

from rocreg._distributions.basic_errors import NEGLIGIBLE_SHARE
from rocreg._support.types import Array

# A pool is taken apart if Kolmogorov and Smirnov's statistic for the two groups within it passes
# this, which it would by chance 1 time in 300.
_CLEAR_DISTANCE = 1.7
# Its parts are then tested in turn, in at most this many passes.
_N_PASSES = 4


def pooled_shares(masses: Array, sizes: Sequence[float]) -> Array:
    """Return the diseased's share m₁ / (m₀ + m₁) of each cell, made monotone by pooling cells.

    `masses` has the (2, points, cells) probabilities m₀ of the nondiseased and m₁ of the diseased,
    and `sizes` the groups' effective numbers of rows. The result is (points, cells).

    At first a point's cells are one rising stretch, fitted by isotonic regression [1]_ with the
    weights m₀ + m₁. A pool that the rows clearly contradict becomes a stretch of its own, in the
    other direction, and the regression is repeated. That step is our own.

    References
    ----------
    .. [1] The pool adjacent violators algorithm, as described in the documentation of
       `scipy.optimize.isotonic_regression`.
    """
    _, n_points, n_cells = masses.shape
    # From here on, the cells of all the points are in one row.
    diseased_masses = masses[1].ravel()
    totals = masses.sum(axis=0).ravel() + NEGLIGIBLE_SHARE**2
    shares = diseased_masses / totals
    starts_stretch = np.zeros(len(totals), dtype=bool)
    starts_stretch[::n_cells] = True
    direction = np.ones(len(totals))

    expected_rows = masses * np.reshape(sizes, (2, 1, 1))
    # The top cell is no evidence: gross errors of the nondiseased would turn the ratio there.
    expected_rows[..., -1] = 0
    expected_rows = expected_rows.reshape(2, -1)

    for _ in range(_N_PASSES):
        # Each stretch is lifted above the one before, so that one regression serves them all.
        lift = 2.0 * starts_stretch.cumsum()
        pool_starts = isotonic_regression(direction * shares + lift, weights=totals).blocks[:-1]
        pool_sizes = np.diff(pool_starts, append=len(totals))
        is_turned = (_distances(expected_rows, pool_sizes) > _CLEAR_DISTANCE).repeat(pool_sizes)
        pool = np.arange(len(pool_sizes)).repeat(pool_sizes)
        if not is_turned.any():
            break
        starts_stretch[1:] |= (pool[1:] != pool[:-1]) & (is_turned[1:] | is_turned[:-1])
        direction[is_turned] *= -1
    pool_shares = np.bincount(pool, diseased_masses) / np.bincount(pool, totals)
    cell_shares = pool_shares[pool].reshape(n_points, n_cells)
    return cell_shares.clip(NEGLIGIBLE_SHARE, 1 - NEGLIGIBLE_SHARE)


def _distances(expected_rows: Array, pool_sizes: Array) -> Array:
    """Return Kolmogorov and Smirnov's statistic for the two groups within each pool of cells.

    It is √(m n / (m + n)) max |F₀ − F₁|, where m and n are the groups' rows in the pool, and F₀ and
    F₁ their distribution functions within it. `expected_rows` is (2, cells), and the pools follow
    each other with these numbers of cells. Most have one cell, and so the statistic 0.
    """
    distances = np.zeros(len(pool_sizes))
    has_several = pool_sizes > 1
    if not has_several.any():
        return distances
    expected_rows = expected_rows.compress(has_several.repeat(pool_sizes), axis=1)
    sizes = pool_sizes[has_several]
    starts = sizes.cumsum() - sizes
    pool_rows = np.add.reduceat(expected_rows, starts, axis=1) + NEGLIGIBLE_SHARE
    rows_through = expected_rows.cumsum(axis=1)
    rows_before_pool = (rows_through - expected_rows).take(starts, axis=1)
    rows_through -= rows_before_pool.repeat(sizes, axis=1)
    of_nondiseased, of_diseased = rows_through / pool_rows.repeat(sizes, axis=1)
    largest_gaps = np.maximum.reduceat(np.abs(of_nondiseased - of_diseased), starts).clip(max=1)
    distances[has_several] = np.sqrt(pool_rows.prod(axis=0) / pool_rows.sum(axis=0)) * largest_gaps
    return distances
