"""A fitted group at given covariates: a location, a scale and an error distribution.

Every array has a leading batch axis: of length one for the estimate, and one entry per resample
for the bootstrap. Locations and scales are (batch, points); marker values add a last axis. All are
on the scale of the measures, on which high values mean disease.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from rocreg._distributions.basic_errors import Empirical, Normal
from rocreg._distributions.smooth_errors import Smooth
from rocreg._distributions.varying_errors import VaryingErrors
from rocreg._support.types import Array

Own = TypeVar("Own", bound="Conditional")
Errors = Normal | Empirical | Smooth | VaryingErrors


class Placed(NamedTuple):
    """Where each value of one group falls in another, as (batch, points or 1, values) arrays."""

    below: Array  # the other group's share below it
    through: Array  # and at or below it; the very same array if nothing is tied
    probabilities: Array  # of the value in its own group
    before: Array  # its own group's share below it
    is_taken: Array | None = None  # by any row, once those past a limit have gone to it; None: all

    def mean(self, values: Array) -> Array:
        """Σ probability × value, as (batch, points)."""
        if self.probabilities.shape[1] == 1:
            return (values @ self.probabilities.transpose(0, 2, 1))[..., 0]
        return np.einsum("bpk,bpk->bp", values, self.probabilities)


def by_point(table: Array) -> Array:
    """An errors' table as (batch, points or 1, values). Most kinds have one for all points."""
    return table if table.ndim == 3 else table[:, None]


@dataclass(frozen=True)
class Conditional:
    """The distribution of location + scale × error. Values within `tolerance` are tied."""

    location: Array
    scale: Array
    errors: Errors
    tolerance: Array

    def __getitem__(self: Own, key: tuple[slice, slice | Array]) -> Own:
        """Some entries of the batch, at some points."""
        parts = {name: getattr(self, name)[key] for name in ("location", "scale", "tolerance")}
        return replace(self, errors=self.errors.part(*key), **parts)

    def mirrored(self: Own) -> Own:
        """The distribution of minus the marker."""
        return replace(self, location=-self.location, errors=self.errors.mirrored())

    @property
    def size(self) -> int:
        """How many values a sum over the distribution has, at each point."""
        return self.errors.size

    @property
    def has_one_baseline(self) -> bool:
        """Whether all entries have the same `values`, and differ only in their probabilities."""
        return isinstance(self.errors, VaryingErrors)

    def to_marker(self, z: Array) -> Array:
        return self.location[..., None] + self.scale[..., None] * z

    def to_errors(self, y: Array) -> Array:
        return (y - self.location[..., None]) / self.scale[..., None]

    @property
    def slack(self) -> Array:
        """The tolerance in units of the errors."""
        return (self.tolerance / self.scale)[..., None]

    def below(self, y: Array) -> Array:
        """P(marker < y)."""
        return self.around(y)[0]

    def around(self, y: Array) -> tuple[Array, Array]:
        """P(marker < y) and P(marker <= y)."""
        return self.errors.cdf_around(self.to_errors(y), self.slack)

    def density(self, y: Array) -> Array:
        assert not isinstance(self.errors, Empirical)
        return self.errors.density(self.to_errors(y)) / self.scale[..., None]

    def quantile(self, p: Array) -> Array:
        return self.to_marker(self.errors.quantile(p))

    def values(self) -> Array:
        """The (batch, points, values) values that a sum over the distribution takes, ascending."""
        assert not isinstance(self.errors, Normal)
        return self.to_marker(self.errors.values[:, None])

    def values_at(self, places: Array) -> Array:
        """Some of `values`, by their (batch, points, k) places along its last axis."""
        assert not isinstance(self.errors, Normal)
        return self.to_marker(np.take_along_axis(self.errors.values[:, None], places, axis=2))

    def placed_among(self, other: "Conditional") -> Placed:
        errors = self.errors
        assert not isinstance(errors, Normal)
        # In the other's errors, a value lies at (scale × value + location − other location) / other
        # scale. That is a matrix product here, because broadcasting over short rows is slower.
        own = slice(1) if self.has_one_baseline else slice(None)
        lines = np.stack([self.scale, self.location - other.location], axis=2)[own]
        values = np.stack([errors.values, np.ones(errors.values.shape)], axis=1)
        z = (lines / other.scale[own, :, None]) @ values
        below, through = other.errors.cdf_around(z, other.slack)
        return Placed(below, through, by_point(errors.probabilities), by_point(errors.below_values))

    def neighbour(self, value: Array, side: int) -> Array:
        """The next value above (1) or below (-1): infinite if none, and itself if continuous."""
        if not isinstance(self.errors, Empirical):
            return value
        clear_of_ties = self.to_errors(value[..., None]) + side * 2 * self.slack
        lower, higher = self.errors.neighbours(clear_of_ties)
        return self.to_marker(higher if side > 0 else lower)[..., 0]
