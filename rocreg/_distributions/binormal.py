"""The ROC curve of two normal distributions, in closed form."""

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from rocreg._distributions.conditional import Conditional
from rocreg._support.types import Array

_FARTHEST = 10  # standard deviations: densities that cross further out might as well not cross


class Binormal:
    def __init__(self, nondiseased: Conditional, diseased: Conditional) -> None:
        self.nondiseased, self.diseased = nondiseased, diseased

    def area(self, least_specificity: float) -> Array:
        """P(Y₁ > Y₀ and Y₀ above its quantile). Y₁ − Y₀ and Y₀ are jointly normal."""
        scale_of_difference = np.hypot(self.nondiseased.scale, self.diseased.scale)
        separation = (self.diseased.location - self.nondiseased.location) / scale_of_difference
        if least_specificity == 0:
            return ndtr(separation)
        correlation = -self.nondiseased.scale / scale_of_difference
        return _bivariate_normal(-ndtri(least_specificity), separation, correlation)

    def peak(self, slope: Array) -> Array:
        location, scale = self.nondiseased.location, self.nondiseased.scale
        shift, ratio = (self.diseased.location - location) / scale, self.diseased.scale / scale
        return location + scale * _crossing(shift, ratio, slope)


def _bivariate_normal(h: Array, k: Array, correlation: Array) -> Array:
    """P(U <= h, V <= k) for standard normals, by Owen's T function."""
    h, k = (np.where(v == 0, 1e-15, v) for v in (h, k))  # the formula divides by both
    root = np.sqrt(np.maximum(1 - correlation**2, 1e-30))
    tails = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return (ndtr(h) + ndtr(k)) / 2 - tails - (h * k < 0) / 2


def _crossing(shift: Array, ratio: Array, slope: Array) -> Array:
    """Where the N(shift, ratio²) density rises above `slope` times the standard normal one.

    That is a root of (ratio² − 1) c² + 2 shift c − shift² − ratio² L, with L = 2 log(ratio slope).
    """
    log_term = 2 * np.log(ratio * slope)
    root = ratio * np.sqrt(np.maximum(shift**2 + (ratio**2 - 1) * log_term, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        # Two forms of the one root, each free of cancellation on its own side.
        crossing = np.where(
            shift > 0,
            (shift**2 + ratio**2 * log_term) / (shift + root),
            (root - shift) / (ratio**2 - 1),
        )
    far = np.abs(shift) + _FARTHEST * np.maximum(ratio, 1)
    return np.clip(np.nan_to_num(crossing), -far, far)
