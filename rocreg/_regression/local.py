"""Local constant and local linear regression with a Gaussian kernel, from sums at nodes.

A *node* is a value of the covariate that stands for one or more rows. The covariate is in units of
its range.
"""

from typing import NamedTuple

import numpy as np

from rocreg._support.types import Array

# The kernel is held above exp(-300). So no sum of weights is 0, and no weight is subnormal.
_LEAST_LOG_KERNEL = -300
# Added to the local variance of the covariate. Where one node has all the weight, the slope is
# then 0 and not 0 / 0.
_RIDGE = 1e-12


class LocalFit(NamedTuple):
    """Both are (points,), or (batch, points) for a batch."""

    fitted: Array
    leverage: Array  # the share in the fitted value of a row at the point, whose kernel is 1


def gaussian(squared_distance: Array, bandwidth: float) -> Array:
    """K = exp(-d² / 2h²). It is 1 everywhere for an infinite bandwidth h."""
    return np.exp(np.maximum(squared_distance * (-0.5 / bandwidth**2), _LEAST_LOG_KERNEL))


def local_fit(counts: Array, sums: Array, kernel: Array, distance: Array | None) -> LocalFit:
    """The local constant fit or, given the distances d = node - point, the local linear one.

    `counts` and `sums` of y are (nodes,) or (batch, nodes); `kernel` and `distance` are
    (nodes, points). With moments weighted by count × K, the constant fit is mean y. The linear
    one is the regression's value at d = 0: mean y - mean d × cov(d, y) / var d.
    """
    total = counts @ kernel
    mean_y = sums @ kernel / total
    if distance is None:
        return LocalFit(mean_y, 1 / total)
    kernel_d = kernel * distance
    mean_d = counts @ kernel_d / total
    variance = np.maximum(counts @ (kernel_d * distance) / total - mean_d**2, 0) + _RIDGE
    slope = (sums @ kernel_d / total - mean_d * mean_y) / variance
    return LocalFit(mean_y - slope * mean_d, (1 + mean_d**2 / variance) / total)
