"""Likelihood ratios of a test and of a single value, and predictive values."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from rocreg._distributions.conditional import Pair
from rocreg._support.types import Array, Quantities

_MOST_LOG_RATIO = np.log(1e4)


def likelihood_ratios(sensitivity: Array, specificity: Array) -> Quantities:
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "lr_positive": sensitivity / (1 - specificity),
            "lr_negative": (1 - sensitivity) / specificity,
        }


def predictive_values(ratios: Quantities, prevalence: Array) -> Quantities:
    positive, negative = (posterior(ratios[n], prevalence) for n in ("lr_positive", "lr_negative"))
    return {"ppv": positive, "npv": 1 - negative}


def posterior(ratio: Array, prevalence: Array) -> Array:
    """Bayes' rule."""
    return 1 - 1 / (1 + prevalence / (1 - prevalence) * ratio)


def density_ratio(pair: Pair, y: Array, tails: Sequence[float]) -> Array:
    """The likelihood ratio of one value a point, for smooth errors without their outliers.

    A group's density is trusted until only its share in `tails` lies further out. The ratio is held
    where either is no longer trusted, but not before the median of the group on that side.
    """
    ends = [
        g.quantile(np.array([[[tail, 0.5, 1 - tail]]])) for g, tail in zip(pair, tails, strict=True)
    ]
    is_above = ends[1][..., [1]] >= ends[0][..., [1]]
    lower, upper = np.where(is_above, ends[0], ends[1]), np.where(is_above, ends[1], ends[0])
    least = np.maximum(lower[..., 0], np.minimum(upper[..., 0], lower[..., 1]))
    most = np.minimum(upper[..., 2], np.maximum(lower[..., 2], upper[..., 1]))
    y = y.clip(least, most)[..., None]
    logs = []
    for group, own, tail in zip(pair, ends, tails, strict=True):
        inside = y.clip(own[..., :1], own[..., 2:])
        # Between groups that lie apart, a density falls on as steeply as a normal one would there.
        rate = 2 * ndtri(tail) ** 2 / (own[..., 2:] - own[..., :1])
        logs.append(np.log(group.density(inside) + 1e-300) - rate * np.abs(y - inside))
    return np.exp(np.clip(logs[1] - logs[0], -_MOST_LOG_RATIO, _MOST_LOG_RATIO))[..., 0]
