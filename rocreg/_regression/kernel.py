"""The kernel estimator of Rodríguez-Álvarez et al. (2011), for one continuous covariate.

The mean is local linear and the variance local constant, with Gaussian kernels. Rows enter only
through sums at *nodes*: the covariate's distinct values or, where those are too many, the means of
narrow bins. Time and memory are then linear in the rows.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from rocreg._errors import RocregError
from rocreg._regression.bandwidth import cross_validate
from rocreg._regression.estimator import TINY, Columns, Observed, Options, Points, Predictor, Traits
from rocreg._regression.local import gaussian, local_fit
from rocreg._support.types import Array

MAX_NODES = 1000  # more would lose less to binning, but a fit takes nodes² operations
_LEAST_DISTINCT = 5  # values of the covariate: with fewer, there is little to smooth over
_LEAST_NODES_DRAWN = 3  # by a resample: a line would pass through two
_BLOCK = 1000  # points smoothed at once, which bounds the memory of the (nodes, points) kernel
# This share of the group's variance is added everywhere: a row that stands alone is fitted exactly.
_LEAST_VARIANCE = 1e-10


class KernelCurves(NamedTuple):
    """The mean and the variance at any covariate value, from a state of `Kernel`."""

    nodes: Array  # at (x − origin) / width
    origin: float
    width: float
    centre: float  # the marker's mean, which is taken off so that the sums lose no digits
    mean_bandwidth: float
    variance_bandwidth: float

    def __call__(self, state: Array, points: Points) -> tuple[Array, Array]:
        mean, variance = self.moments(state, (points.mean[:, -1] - self.origin) / self.width)
        return mean + self.centre, np.sqrt(variance + TINY)

    def moments(self, state: Array, x: Array) -> tuple[Array, Array]:
        """The (batch, points) centred mean and variance, at x on the scale of the nodes."""
        counts, sums, squares = np.split(state, 3, axis=1)
        variance = self._curve(counts, squares, x, self.variance_bandwidth, linear=False)
        variance += _LEAST_VARIANCE * squares.sum(axis=1)[:, None] / counts.sum(axis=1)[:, None]
        return self.mean(counts, sums, x), variance

    def mean(self, counts: Array, sums: Array, x: Array) -> Array:
        return self._curve(counts, sums, x, self.mean_bandwidth, linear=True)

    def _curve(self, counts: Array, sums: Array, x: Array, bandwidth: float, linear: bool) -> Array:
        """The (batch, points) local fit at x, from (batch, nodes) counts and sums."""
        parts = []
        for start in range(0, len(x), _BLOCK):
            distance = self.nodes[:, None] - x[start : start + _BLOCK]
            squared = distance**2
            # Giving the nearest node a kernel of 1 changes no fit, and prevents underflow.
            kernel = gaussian(squared - squared.min(axis=0), bandwidth)
            parts.append(local_fit(counts, sums, kernel, distance if linear else None).fitted)
        return np.concatenate(parts, axis=1)


class Kernel:
    """The state is (batch, 3 × nodes): the nodes' Σ c, then Σ c (y - centre), then Σ c (y - μ)².

    Attributes
    ----------
    nodes : (nodes,)
        Sorted, and scaled so that the covariate runs from 0 to 1.
    x, node_of : (n,)
        Each row's covariate on that scale, and the index of its node.
    """

    # With no covariate to smooth over, it is the plain mean and variance.
    traits: ClassVar[Traits] = Traits(
        "kernel smoothing",
        most_rows=500_000,
        is_smoother=True,
        refuses=("detection_limits", "weights", "time"),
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
        origin, width, centre = nodes[0], nodes[-1] - nodes[0], float(np.mean(y))
        x = (x - origin) / width
        is_binned = len(nodes) > MAX_NODES
        if is_binned:
            self.node_of = _bins(x)
        counts = np.bincount(self.node_of).astype(float)
        self.nodes = np.bincount(self.node_of, x) / counts
        self.x = x if is_binned else self.nodes[self.node_of]

        centred = y - centre
        of_mean = cross_validate(self.nodes, self.node_of, centred, linear=True)
        curves = KernelCurves(self.nodes, origin, width, centre, of_mean, np.inf)
        mean = curves.mean(counts[None], self._sums(centred[None]), self.nodes)
        squares = (centred - self._at_rows(mean)[0]) ** 2
        of_variance = cross_validate(self.nodes, self.node_of, squares, linear=False)
        self.curves = curves._replace(variance_bandwidth=of_variance)
        self.predictor: Predictor = self.curves

    def _sums(self, values: Array) -> Array:
        """The (batch, nodes) sums of (batch, n) values."""
        return np.stack([np.bincount(self.node_of, row, len(self.nodes)) for row in values])

    def _at_rows(self, at_nodes: Array) -> Array:
        """(batch, nodes) values, interpolated linearly at the rows: (batch, n)."""
        return np.stack([np.interp(self.x, self.nodes, row) for row in at_nodes])

    def fit(self, y: Array) -> tuple[Array, bool]:
        """Nothing is iterated, so it always converges."""
        state, _ = self.refit(y[None], None, original=np.empty(0))
        return state, True

    def refit(self, y: Array, counts: Array | None, original: Array) -> tuple[Array, Array]:
        """States for (batch, n) markers, with the bandwidths held, and which succeeded."""
        counts = np.ones(y.shape) if counts is None else counts
        centred = y - self.curves.centre
        totals, sums = self._sums(counts), self._sums(counts * centred)
        has_nodes = (totals > 0).sum(axis=1) >= _LEAST_NODES_DRAWN
        totals[~has_nodes] = 1  # these have failed, but must not divide by zero
        mean = self._at_rows(self.curves.mean(totals, sums, self.nodes))
        squares = self._sums(counts * (centred - mean) ** 2)
        return np.hstack([totals, sums, squares]), has_nodes & squares.any(axis=1)

    def predict(self, state: Array, points: Points | None = None) -> tuple[Array, Array]:
        """The (batch, points) location and scale; by default at the group's own rows."""
        if points is not None:
            return self.curves(state, points)
        mean, variance = map(self._at_rows, self.curves.moments(state, self.nodes))
        return mean + self.curves.centre, np.sqrt(variance + TINY)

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
            "mean bandwidth": np.full(len(state), self.curves.mean_bandwidth * self.curves.width),
            "variance bandwidth": np.full(
                len(state), self.curves.variance_bandwidth * self.curves.width
            ),
        }

    def scale_parameters(self, state: Array) -> dict[str, Array]:
        return {}

    def regression(self, state: Array, y: Any, design: Any, order: Array) -> None:
        return None


def _bins(x: Array) -> Array:
    """Each row's bin, numbered without gaps, for a covariate that runs from 0 to 1.

    Half the edges are evenly spaced and half are quantiles, so no bin is wide or crowded.
    """
    even = np.linspace(0, 1, MAX_NODES // 2)
    edges = np.union1d(even, np.quantile(x, even))
    _, bins = np.unique(edges.searchsorted(x), return_inverse=True)
    return bins
