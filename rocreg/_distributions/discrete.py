"""A discrete marker takes only its recorded values, as a rating or a rounded measurement does."""

from dataclasses import dataclass, replace

import numpy as np

from rocreg._distributions.basic_errors import PROBABILITY_SLACK
from rocreg._distributions.conditional import Conditional, Placed
from rocreg._support.types import Array


@dataclass(frozen=True)
class Discrete(Conditional):
    """The marker is `levels[k]` if location + scale × error is from `edges[k]` to `edges[k + 1]`.

    The first and the last edge are infinite. Both groups have the same levels, but their own edges.
    """

    levels: Array
    edges: Array

    def mirrored(self) -> "Discrete":
        """Return the distribution of minus the marker."""
        return replace(super().mirrored(), levels=-self.levels[::-1], edges=-self.edges[::-1])

    @property
    def size(self) -> int:
        """Return the number of levels."""
        return len(self.levels)

    def _up_to(self, places: Array) -> Array:
        """Return the (batch, points, ...) probability of the first k levels, for k in `places`."""
        inner = super().around(self.edges.take(places.clip(1, self.size - 1)))[0]
        return np.where(places == 0, 0, np.where(places == self.size, 1, inner))

    def below(self, y: Array) -> Array:
        """Return P(marker < y)."""
        return self._up_to(self.levels.searchsorted(y - self.tolerance[..., None]))

    def around(self, y: Array) -> tuple[Array, Array]:
        """Return P(marker < y) and P(marker <= y), which are one array if no y is a level."""
        slack = self.tolerance[..., None]
        n_below = self.levels.searchsorted(y - slack)
        is_level = np.r_[self.levels, np.nan].take(n_below) <= y + slack
        below = self._up_to(n_below)
        return below, self._up_to(n_below + is_level) if is_level.any() else below

    def quantile(self, p: Array) -> Array:
        """Return the lowest level whose cumulative probability reaches each p."""
        latent = super().quantile(np.maximum(p - PROBABILITY_SLACK, 0))
        return self.levels.take(self.edges[1:-1].searchsorted(latent))

    def values(self) -> Array:
        """Return the levels, repeated as a (batch, points, levels) array."""
        return np.broadcast_to(self.levels, (*self.location.shape, self.size))

    def values_at(self, places: Array) -> Array:
        """Return the levels with these (batch, points, k) indices."""
        return self.levels.take(places)

    def placed_among(self, other: Conditional) -> Placed:
        """Return where each level falls in the other group, which has the same levels."""
        assert isinstance(other, Discrete)
        places = np.arange(self.size + 1)[None, None]
        cumulative = self._up_to(places)
        other_cumulative = other._up_to(places)
        return Placed(
            below=other_cumulative[..., :-1],
            through=other_cumulative[..., 1:],
            probabilities=np.diff(cumulative),
            before=cumulative[..., :-1],
        )

    def neighbour(self, value: Array, side: int) -> Array:
        """Return the next level above (`side` 1) or below (−1) each value; infinite if none."""
        padded = np.r_[-np.inf, self.levels, np.inf]
        place = padded.searchsorted(value + side * self.tolerance)
        return padded.take(place if side > 0 else place - 1)
