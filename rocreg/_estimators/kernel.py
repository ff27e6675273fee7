"""The kernel estimator of Rodríguez-Álvarez et al. (2011), for one continuous covariate.

The mean is local linear and the variance local constant, with Gaussian kernels. Rows enter only
through sums at *nodes*: the covariate's distinct values or, where those are too many, the means of
narrow bins. Time and memory are then linear in the rows.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import minimize_scalar

from rocreg._errors import RocregError
from rocreg._estimators.base import Columns, Observed, Options, Points, Traits
from rocreg._support.types import Array

MAX_NODES = 1000
_LEAST_DISTINCT = 5
_BLOCK = 1000  # points smoothed at once
# In units of the covariate's range. An infinite bandwidth is a straight line, or a constant.
_BANDWIDTHS = np.geomspace(0.005, 4, 17)
_RIDGE = 1e-12
_ISOLATED = 25  # usual gaps
_ALONE = 0.9999  # a row's leverage
_LEAST_VARIANCE = 1e-10  # of the group's: a row that stands alone is fitted exactly


def _kernel(squared: Array, bandwidth: float) -> Array:
    return np.exp(np.maximum(squared * (-0.5 / bandwidth**2), -300))


class Kernel:
    """The state holds, for each node, its count of rows, Σ marker and Σ residual²."""

    # With no covariate to smooth over, it is the plain mean and variance.
    traits: ClassVar[Traits] = Traits(
        "kernel smoothing",
        most_rows=500_000,
        is_smoother=True,
        refuses=("detection_limits", "weights"),
        pooled_as="ols",
    )
    n_parameters = 2
    has_level = True

    def __init__(
        self, points: Points, columns: list[Columns], observed: Observed, options: Options
    ) -> None:
        x, y = points.mean[:, -1], observed.y
        nodes, self.node_of = np.unique(x, return_inverse=True)
        if (
            columns[0].names[:-1] != ["Intercept"]
            or columns[0].smooths
            or len(nodes) < _LEAST_DISTINCT
        ):
            raise RocregError(
                "method='kernel' needs one continuous covariate, as in 'marker ~ age', with at "
                f"least {_LEAST_DISTINCT} distinct values. For a spline or a factor use 'huber'."
            )
        self.origin, self.range = nodes[0], nodes[-1] - nodes[0]
        self.centre = float(np.mean(y))
        x = (x - self.origin) / self.range
        if len(nodes) > MAX_NODES:
            # Half the edges are evenly spaced and half are quantiles, so no bin is wide or crowded.
            even = np.linspace(0, 1, MAX_NODES // 2)
            bins = np.union1d(even, np.quantile(x, even)).searchsorted(x)
            self.node_of = np.unique(bins, return_inverse=True)[1]
        counts = np.bincount(self.node_of).astype(float)
        self.nodes = np.bincount(self.node_of, x) / counts
        self.x = x if len(nodes) > MAX_NODES else self.nodes[self.node_of]
        self.mean_bandwidth = self._cross_validate(y - self.centre, counts, linear=True)
        mean = self._mean(counts[None], self._sums(y[None] - self.centre), self.nodes)
        squares = (y - self.centre - self._at_rows(mean)[0]) ** 2
        self.variance_bandwidth = self._cross_validate(squares, counts, linear=False)

    def _sums(self, values: Array) -> Array:
        return np.stack([np.bincount(self.node_of, row, len(self.nodes)) for row in values])

    def _at_rows(self, at_nodes: Array) -> Array:
        return np.stack([np.interp(self.x, self.nodes, row) for row in at_nodes])

    def _cross_validate(self, y: Array, counts: Array, *, linear: bool) -> float:
        """The bandwidth with the least leave-one-out sum of squares."""
        sums = self._sums(y[None])[0]
        means = sums / counts
        within = np.bincount(self.node_of, (y - means[self.node_of]) ** 2)
        distance = self.nodes[:, None] - self.nodes
        squared = distance**2
        gaps = np.partition(np.abs(distance), 2, axis=0)[2]  # to the second nearest node
        usual_gap = np.median(np.diff(self.nodes))

        def loss(bandwidth: float) -> float:
            kernel = _kernel(squared, bandwidth)
            fitted, leverage = _smooth(counts, sums, kernel, distance if linear else None)
            if leverage[gaps < _ISOLATED * usual_gap].max(initial=0) > 1 - 1e-7:
                return np.inf  # it would pass through ordinary rows
            # The shortcut is 0/0 for a row that stands alone, so such rows are really left out.
            if len(alone := np.flatnonzero(leverage > _ALONE)):
                others = squared[:, alone]
                others[alone, np.arange(len(alone))] = np.inf
                kernel = _kernel(others - others.min(axis=0), min(bandwidth, 1e100))
                slopes = distance[:, alone] if linear else None
                fitted[alone], leverage[alone] = _smooth(counts, sums, kernel, slopes)[0], 0
            return float(((within + counts * (means - fitted) ** 2) / (1 - leverage) ** 2).sum())

        # A far row stretches the range, so the grid goes on down to suit the other rows.
        bulk = np.ptp(np.quantile(self.nodes, [0.25, 0.75]))
        finer = _BANDWIDTHS[0] / (_BANDWIDTHS[1] / _BANDWIDTHS[0]) ** np.arange(30, 0, -1)
        grid = np.r_[finer[finer > 8 * bulk * _BANDWIDTHS[0]], _BANDWIDTHS]
        # A kernel much narrower than the usual gap between values smooths nothing.
        return _minimise(loss, grid[usual_gap / 4 < grid])

    def _curve(self, counts: Array, sums: Array, x: Array, bandwidth: float, linear: bool) -> Array:
        parts = []
        for start in range(0, len(x), _BLOCK):
            distance = self.nodes[:, None] - x[start : start + _BLOCK]
            squared = distance**2
            kernel = _kernel(squared - squared.min(axis=0), bandwidth)  # rescaled against underflow
            parts.append(_smooth(counts, sums, kernel, distance if linear else None)[0])
        return np.concatenate(parts, axis=1)

    def _mean(self, counts: Array, sums: Array, x: Array) -> Array:
        return self._curve(counts, sums, x, self.mean_bandwidth, linear=True)

    def fit(self, y: Array) -> tuple[Array, bool]:
        return self.refit(y[None], None, np.empty(0))[0], True

    def refit(self, y: Array, counts: Array | None, original: Array) -> tuple[Array, Array]:
        counts = np.ones(y.shape) if counts is None else counts
        y = y - self.centre
        totals, sums = self._sums(counts), self._sums(counts * y)
        succeeded = (totals > 0).sum(axis=1) > 2
        totals[~succeeded] = 1
        squares = self._sums(
            counts * (y - self._at_rows(self._mean(totals, sums, self.nodes))) ** 2
        )
        return np.hstack([totals, sums, squares]), succeeded & squares.any(axis=1)

    def predict(self, state: Array, points: Points | None = None) -> tuple[Array, Array]:
        counts, sums, squares = np.split(state, 3, axis=1)
        x = self.nodes if points is None else (points.mean[:, -1] - self.origin) / self.range
        mean = self._mean(counts, sums, x)
        variance = self._curve(counts, squares, x, self.variance_bandwidth, linear=False)
        variance += _LEAST_VARIANCE * squares.sum(axis=1)[:, None] / counts.sum(axis=1)[:, None]
        if points is None:
            mean, variance = self._at_rows(mean), self._at_rows(variance)
        return mean + self.centre, np.sqrt(variance + 1e-300)

    def weights(self, residuals: Array) -> Array:
        return np.ones(residuals.shape)

    def score(self, state: Array, y: Array) -> float:
        return np.nan

    def edf(self, state: Array, y: Array) -> dict[str, float]:
        return {}

    def leverages(self, rows: Array) -> Array:
        return np.zeros(len(rows))

    def parameters(self, state: Array) -> dict[str, Array]:
        return {
            "mean bandwidth": np.full(len(state), self.mean_bandwidth * self.range),
            "variance bandwidth": np.full(len(state), self.variance_bandwidth * self.range),
        }

    def scale_parameters(self, state: Array) -> dict[str, Array]:
        return {}

    def regression(self, state: Array, y: Any, design: Any, order: Array) -> None:
        return None


def _smooth(
    counts: Array, sums: Array, kernel: Array, distance: Array | None
) -> tuple[Array, Array]:
    """The local constant fit or, given distances, the local linear one; and a row's leverage."""
    total = counts @ kernel
    level = sums @ kernel / total
    if distance is None:
        return level, 1 / total
    tilted = kernel * distance
    offset = counts @ tilted / total
    variance = np.maximum(counts @ (tilted * distance) / total - offset**2, 0) + _RIDGE
    slope = (sums @ tilted / total - offset * level) / variance
    return level - slope * offset, (1 + offset**2 / variance) / total


def _minimise(loss: Callable[[float], float], grid: Array) -> float:
    """The best of a grid, refined between its neighbours; infinite if that is no worse."""
    losses = np.array([loss(bandwidth) for bandwidth in grid])
    best = int(losses.argmin())
    if loss(np.inf) <= losses[best]:
        return np.inf
    ceiling = 2 * losses[best]  # the search cannot interpolate through infinite losses
    found = minimize_scalar(
        lambda log: min(loss(np.exp(log)), ceiling),
        bounds=np.log(grid[[max(best - 1, 0), min(best + 1, len(grid) - 1)]]),
        method="bounded",
        options={"xatol": 2e-3},
    )
    return float(np.exp(found.x) if found.fun < losses[best] else grid[best])
