"""A local regression's bandwidth, by least-squares cross-validation.

Bandwidths are in units of the covariate's range. An infinite one is a straight line, or a constant.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from rocreg._regression.local import gaussian, local_fit
from rocreg._support.types import Array

# The loss may have several minima, so a grid comes first. Each candidate costs nodes² operations.
_BANDWIDTHS = np.geomspace(0.005, 4, 17)
# A far row stretches the range, so the grid may go on down, by up to this many steps, to suit the
# other rows. It stops at its usual least value for a range of this many interquartile ranges.
_FINER_STEPS = 30
_RANGE_IN_IQRS = 8
# In usual gaps, the median distance between neighbouring nodes:
_NARROWEST = 0.25  # a kernel narrower than this smooths nothing, and is not tried
_ISOLATED = 25  # a node whose second nearest is this far away may be fitted exactly
# Leverages:
_INTERPOLATING = 1 - 1e-7  # above this the curve passes through a row
_ALONE = 0.9999  # above this, residual / (1 - leverage) is too near 0 / 0 to be trusted
_WIDEST = 1e100  # stands for an infinite bandwidth where a distance is infinite too
_LOG_TOLERANCE = 2e-3  # the bandwidth is refined to about 0.2%
# The search cannot interpolate through infinite losses, so they are held to this times the best.
_CEILING = 2


def cross_validate(nodes: Array, node_of: Array, y: Array, *, linear: bool) -> float:
    """The bandwidth with the least leave-one-out sum of squares, Σ ((y - fitted) / (1 - h))².

    `nodes` is sorted. `node_of` and `y` are (n,), and h is a row's leverage.
    """
    counts, sums = np.bincount(node_of).astype(float), np.bincount(node_of, y)
    means = sums / counts
    within = np.bincount(node_of, (y - means[node_of]) ** 2)  # each node's own sum of squares
    distance = nodes[:, None] - nodes
    squared = distance**2
    usual_gap = float(np.median(np.diff(nodes)))
    to_second_nearest = np.partition(np.abs(distance), 2, axis=0)[2]  # place 0 is the node itself
    is_ordinary = to_second_nearest < _ISOLATED * usual_gap

    def fitted_without(alone: Array, bandwidth: float) -> Array:
        """At each of these nodes, the fit from all the others."""
        to_others = squared[:, alone]
        to_others[alone, np.arange(len(alone))] = np.inf
        # Giving the nearest node a kernel of 1 changes no fit, and prevents underflow.
        kernel = gaussian(to_others - to_others.min(axis=0), min(bandwidth, _WIDEST))
        return local_fit(counts, sums, kernel, distance[:, alone] if linear else None).fitted

    def loss(bandwidth: float) -> float:
        kernel = gaussian(squared, bandwidth)
        fitted, leverage = local_fit(counts, sums, kernel, distance if linear else None)
        if leverage[is_ordinary].max(initial=0) > _INTERPOLATING:
            return np.inf
        alone = np.flatnonzero(leverage > _ALONE)
        if len(alone):
            fitted[alone] = fitted_without(alone, bandwidth)
            leverage[alone] = 0
        squares = within + counts * (means - fitted) ** 2
        return float((squares / (1 - leverage) ** 2).sum())

    return _minimise(loss, _candidates(nodes, usual_gap))


def _candidates(nodes: Array, usual_gap: float) -> Array:
    """The bandwidths to try, in rising order."""
    least, ratio = _BANDWIDTHS[0], _BANDWIDTHS[1] / _BANDWIDTHS[0]
    finer = least / ratio ** np.arange(_FINER_STEPS, 0, -1)
    iqr = np.ptp(np.quantile(nodes, [0.25, 0.75]))
    grid = np.concatenate([finer[finer > _RANGE_IN_IQRS * iqr * least], _BANDWIDTHS])
    return grid[grid > _NARROWEST * usual_gap]


def _minimise(loss: Callable[[float], float], grid: Array) -> float:
    """The best of a grid, refined between its neighbours; infinite if that is no worse."""
    losses = np.array([loss(bandwidth) for bandwidth in grid])
    best = int(losses.argmin())
    if loss(np.inf) <= losses[best]:
        return np.inf
    ceiling = _CEILING * losses[best]
    neighbours = grid[[max(best - 1, 0), min(best + 1, len(grid) - 1)]]
    found = minimize_scalar(
        lambda log_bandwidth: min(loss(np.exp(log_bandwidth)), ceiling),
        bounds=np.log(neighbours),
        method="bounded",
        options={"xatol": _LOG_TOLERANCE},
    )
    return float(np.exp(found.x) if found.fun < losses[best] else grid[best])
