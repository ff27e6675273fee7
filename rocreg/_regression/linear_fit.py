"""A batch of fits of a linear model, as the solvers pass them on."""

from typing import NamedTuple

import numpy as np

from rocreg._regression.basis import Basis, combined
from rocreg._regression.estimator import Points
from rocreg._support.types import Array

# A log of a ratio of scales is held within ± this, so that a diverging fit cannot overflow.
MOST_LOG_RATIO = 30


class LinearFit(NamedTuple):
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

    @classmethod
    def unpacked(cls, state: Array, p: int, q: int) -> "LinearFit":
        """The inverse of `packed`, as views of the (batch, k) states."""
        return cls(state[:, :p], state[:, p : p + q], state[:, p + q : -1], state[:, -1:])

    def broadcast(self, n_batch: int) -> "LinearFit":
        """A copy in which every part has a row for each of the batch."""
        return LinearFit(
            *(np.array(np.broadcast_to(part, (n_batch, part.shape[1]))) for part in self)
        )

    def take(self, which: Array) -> "LinearFit":
        """A copy of some fits of the batch."""
        return LinearFit(*(part[which] for part in self))


class Solution(NamedTuple):
    fit: LinearFit
    converged: Array  # (batch,)


class LinearPredictor(NamedTuple):
    """Each basis's `to_design`. A constant scale has none."""

    of_mean: Array
    of_spread: Array | None

    def __call__(self, state: Array, points: Points) -> tuple[Array, Array]:
        q = 0 if self.of_spread is None else self.of_spread.shape[1]
        fit = LinearFit.unpacked(state, self.of_mean.shape[1], q)
        location, scale = combined(fit.mean, (points.mean @ self.of_mean).T), fit.scale
        if self.of_spread is not None and points.spread is not None:
            scale = scale * _ratio(fit.scale_slopes @ (points.spread @ self.of_spread).T)
        return location, np.broadcast_to(scale, location.shape)


def relative_scale(spread: Basis, scale_slopes: Array) -> Array:
    """σ(x) / σ = exp(w'γ), (batch, n), at the basis's own rows."""
    return _ratio(spread.combine(scale_slopes))


def _ratio(logs: Array) -> Array:
    return np.exp(np.clip(logs, -MOST_LOG_RATIO, MOST_LOG_RATIO))
