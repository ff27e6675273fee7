"""A batch of fits of a linear model, as the solvers pass them on."""

from typing import NamedTuple

import numpy as np

from rocreg._estimators.basis import Basis
from rocreg._support.types import Array

# A log of a ratio of scales is held within ± this, so that a diverging fit cannot overflow.
MOST_LOG_RATIO = 30


class Fit(NamedTuple):
    """μ = z'β and σ(x) = σ exp(w'γ), where z and w are a row of the two bases.

    A part that the whole batch shares may have a first axis of length 1.
    """

    mean: Array  # β, (batch, p)
    # γ, (batch, q), with q = 0 for a constant scale. Its first entry stays 0: σ is the level.
    scale_slopes: Array
    penalty: Array  # (batch, p + q), on the squares of β and γ; without s(), no columns
    scale: Array  # σ, (batch, 1)

    def packed(self) -> Array:
        """As states: the four parts side by side, so the last column is σ."""
        return np.concatenate(self, axis=1)

    def broadcast(self, n_batch: int) -> "Fit":
        """A copy in which every part has a row for each of the batch."""
        return Fit(*(np.array(np.broadcast_to(part, (n_batch, part.shape[1]))) for part in self))

    def take(self, which: Array) -> "Fit":
        """A copy of some fits of the batch."""
        return Fit(*(part[which] for part in self))


class Solution(NamedTuple):
    fit: Fit
    converged: Array  # (batch,)


def relative_scale(spread: Basis, scale_slopes: Array, matrix: Array | None = None) -> Array:
    """σ(x) / σ = exp(w'γ), (batch, points), at a design matrix or the basis's own rows."""
    return np.exp(np.clip(spread.combine(scale_slopes, matrix), -MOST_LOG_RATIO, MOST_LOG_RATIO))
