"""The ROC curve and the areas under it."""

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from rocreg._distributions.conditional import Pair, Placed
from rocreg._distributions.errors import PROBABILITY_SLACK, Normal
from rocreg._measures.blocks import in_blocks
from rocreg._support.types import Array


def _separation(pair: Pair) -> Array:
    """The probit of the binormal AUC."""
    nondiseased, diseased = pair
    return (diseased.location - nondiseased.location) / np.hypot(nondiseased.scale, diseased.scale)


@in_blocks
def auc(pair: Pair) -> Array:
    """The weighted Mann-Whitney sum of equation (rmws), a tie counting one half."""
    errors = pair.diseased.errors
    if isinstance(errors, Normal):
        return ndtr(_separation(pair))
    return area_of(pair.diseased.placed_among(pair.nondiseased))


def area_of(placed: Placed) -> Array:
    below, through = placed.below, placed.through
    area = placed.mean(through if below is through else (below + through) / 2)
    # Rounding in the weights' sum must not keep complete separation from being exactly 1.
    return np.where(area > 1 - 1e-14, 1, area)


def roc(pair: Pair, fpf: Array) -> Array:
    """Equation (rocls) as (batch, points, fpf), crossing ties diagonally."""
    specificity = 1 - fpf[None, None, :]
    cut = pair.nondiseased.quantile(specificity)
    below1, through1 = pair.diseased.around(cut)
    tpf = 1 - through1
    if below1 is not through1:
        below0, through0 = pair.nondiseased.around(cut)
        crossed = (through0 - specificity) / np.maximum(through0 - below0, PROBABILITY_SLACK)
        tpf += np.clip(crossed, 0, 1) * (through1 - below1)
    return np.where(fpf == 1, 1.0, np.clip(tpf, 0, 1))


@in_blocks
def partial_auc(pair: Pair, specificity: float) -> Array:
    """The mean height of the curve where the specificity is at least the value given."""
    errors = pair.diseased.errors
    if specificity == 0:
        return auc(pair)
    if isinstance(errors, Normal):
        # P(the nondiseased value is above its quantile, and the diseased value is higher still)
        correlation = -pair.nondiseased.scale / np.hypot(*(group.scale for group in pair))
        area = _bivariate_normal(-ndtri(specificity), _separation(pair), correlation)
    else:
        # Each diseased value raises the curve evenly across the specificities that it ties with.
        below, through, *_ = placed = pair.diseased.placed_among(pair.nondiseased)
        start = np.clip(specificity, below, through)
        width = through - below
        share = np.divide(through - start, width, out=np.ones_like(width), where=width > 0)
        area = placed.mean(share * np.maximum((start + through) / 2 - specificity, 0))
    return np.clip(area / (1 - specificity), 0, 1)


def _bivariate_normal(h: Array, k: Array, correlation: Array) -> Array:
    """P(U <= h, V <= k) for standard normals, by Owen's T function."""
    h, k = (np.where(v == 0, 1e-15, v) for v in (h, k))
    root = np.sqrt(np.maximum(1 - correlation**2, 1e-30))
    tails = owens_t(h, (k / h - correlation) / root) + owens_t(k, (h / k - correlation) / root)
    return (ndtr(h) + ndtr(k)) / 2 - tails - (h * k < 0) / 2


def with_tied(
    found: Array, below: Array, through: Array, shares: Array, sides: Array, fpf: Array | None
) -> Array:
    """A curve at one point, or its area, once some censored diseased rows are added.

    Each ties with all the nondiseased beyond its limit, and raises the curve evenly across them.
    """
    widths = np.maximum(np.where(sides < 0, through[:, 0], 1 - below[:, 0]), 1e-12)
    found = found * (1 - shares.sum(axis=1)).reshape(-1, *[1] * (found.ndim - 1))
    if fpf is None:
        return (
            found + (shares * np.where(sides < 0, widths / 2, 1 - widths / 2)).sum(axis=1)[:, None]
        )
    for entry, (width, share) in enumerate(zip(widths, shares, strict=True)):
        low, high = sides < 0, sides > 0
        found[entry, 0] += share[low].sum() - _ramps(1 - fpf, width[low], share[low])
        found[entry, 0] += _ramps(fpf, width[high], share[high])
    return found.clip(0, 1)


def _ramps(at: Array, widths: Array, heights: Array) -> Array:
    """Σ height × min(at / width, 1)."""
    order = np.argsort(widths)
    done = widths[order].searchsorted(at, "right")
    rising = np.r_[(heights / widths)[order][::-1].cumsum()[::-1], 0]
    return np.r_[0, heights[order].cumsum()][done] + at * rising[done]
