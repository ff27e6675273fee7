"""A marker that takes only its recorded values: a rating, a score, or a rounded measurement."""

from dataclasses import dataclass, replace

import numpy as np

from rocreg._distributions.basic_errors import PROBABILITY_SLACK
from rocreg._distributions.conditional import Conditional, Placed
from rocreg._support.types import Array


@dataclass(frozen=True)
class Discrete(Conditional):
    """It is `levels[k]` where location + scale × error lies between `edges[k]` and `edges[k + 1]`.

    The first and the last edge are infinite. Both groups have the same levels, but their own edges.
    """

    levels: Array
    edges: Array

    def mirrored(self) -> "Discrete":
        return replace(super().mirrored(), levels=-self.levels[::-1], edges=-self.edges[::-1])

    @property
    def size(self) -> int:
        return len(self.levels)

    def _up_to(self, places: Array) -> Array:
        """The probability of the levels before each of these places."""
        inner = super().around(self.edges.take(places.clip(1, self.size - 1)))[0]
        return np.where(places == 0, 0, np.where(places == self.size, 1, inner))

    def around(self, y: Array) -> tuple[Array, Array]:
        slack = self.tolerance[..., None]
        before, after = (
            self.levels.searchsorted(y - slack),
            self.levels.searchsorted(y + slack, "right"),
        )
        below = self._up_to(before)
        return below, below if (before == after).all() else self._up_to(after)

    def quantile(self, p: Array) -> Array:
        latent = super().quantile(np.maximum(p - PROBABILITY_SLACK, 0))
        return self.levels.take(self.edges[1:-1].searchsorted(latent))

    def values(self) -> Array:
        return np.broadcast_to(self.levels, (*self.location.shape, self.size))

    def values_at(self, places: Array) -> Array:
        return self.levels.take(places)

    def placed_among(self, other: Conditional) -> Placed:
        assert isinstance(other, Discrete)
        own, others = (
            group._up_to(np.arange(self.size + 1)[None, None]) for group in (self, other)
        )
        return Placed(others[..., :-1], others[..., 1:], np.diff(own), own[..., :-1])

    def neighbour(self, value: Array, side: int) -> Array:
        padded = np.r_[-np.inf, self.levels, np.inf]
        past = padded.searchsorted(value + side * self.tolerance)
        return padded.take(past if side > 0 else past - 1)
