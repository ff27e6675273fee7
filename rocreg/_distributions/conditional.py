"""A fitted group at given covariates has a location, a scale and a distribution of errors.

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

SameKind = TypeVar("SameKind", bound="Conditional")
Errors = Normal | Empirical | Smooth | VaryingErrors


class Placed(NamedTuple):
    """These (batch, points or 1, values) arrays say where one group's values fall in another."""

    below: Array  # the other group's share below it
    through: Array  # the other group's share at or below it; the same array if nothing is tied
    probabilities: Array  # the value's probability in its own group
    before: Array  # its own group's share below it
    # Whether the value keeps any probability within the detection limits. None means that all do.
    is_taken: Array | None = None

    def mean(self, values: Array) -> Array:
        """Return the (batch, points) expectation Σ probability × value, over the last axis."""
        if self.probabilities.shape[1] == 1:
            return (values @ self.probabilities.transpose(0, 2, 1))[..., 0]
        return np.einsum("bpk,bpk->bp", values, self.probabilities)


def by_point(table: Array) -> Array:
    """Return a table of the errors as (batch, points or 1, values), adding any missing axis.

    Most kinds of errors have one (batch, values) table for all the points.
    """
    return table if table.ndim == 3 else table[:, None]


@dataclass(frozen=True)
class Conditional:
    """The marker is location + scale × error, and values within `tolerance` are tied.

    The three arrays are (batch, points). Unless they say otherwise, the methods take and give
    (batch, points, k) arrays, for any k.
    """

    location: Array
    scale: Array
    errors: Errors
    tolerance: Array

    def __getitem__(self: SameKind, key: tuple[slice, slice | Array]) -> SameKind:
        """Return the distribution for some entries of the batch, at some points."""
        parts = {name: getattr(self, name)[key] for name in ("location", "scale", "tolerance")}
        return replace(self, errors=self.errors.part(*key), **parts)

    def mirrored(self: SameKind) -> SameKind:
        """Return the distribution of minus the marker."""
        return replace(self, location=-self.location, errors=self.errors.mirrored())

    @property
    def size(self) -> int:
        """Return how many values a sum over the distribution has, at each point."""
        return self.errors.size

    @property
    def has_one_baseline(self) -> bool:
        """Return whether all entries have the same values, and differ only in probabilities."""
        return isinstance(self.errors, VaryingErrors)

    def to_marker(self, z: Array) -> Array:
        """Return the marker's value location + scale × z, for each error z."""
        return self.location[..., None] + self.scale[..., None] * z

    def to_errors(self, y: Array) -> Array:
        """Return the error (y − location) / scale, for each value y of the marker."""
        return (y - self.location[..., None]) / self.scale[..., None]

    @property
    def slack(self) -> Array:
        """Return the tolerance of ties in units of the errors, as (batch, points, 1)."""
        return (self.tolerance / self.scale)[..., None]

    def below(self, y: Array) -> Array:
        """Return P(marker < y)."""
        return self.around(y)[0]

    def around(self, y: Array) -> tuple[Array, Array]:
        """Return P(marker < y) and P(marker <= y). They may be one array if nothing is tied."""
        return self.errors.cdf_around(self.to_errors(y), self.slack)

    def density(self, y: Array) -> Array:
        """Return the marker's density at each y. Empirical errors have none."""
        assert not isinstance(self.errors, Empirical)
        return self.errors.density(self.to_errors(y)) / self.scale[..., None]

    def quantile(self, p: Array) -> Array:
        """Return the marker's quantiles at the probabilities p."""
        return self.to_marker(self.errors.quantile(p))

    def values(self) -> Array:
        """Return the ascending (batch, points, values) values of a sum over the distribution."""
        assert not isinstance(self.errors, Normal)
        return self.to_marker(self.errors.values[:, None])

    def values_at(self, places: Array) -> Array:
        """Return some of the values of a sum, by their (batch, points, k) places among them."""
        assert not isinstance(self.errors, Normal)
        return self.to_marker(np.take_along_axis(self.errors.values[:, None], places, axis=2))

    def placed_among(self, other: "Conditional") -> Placed:
        """Return where each value of this group falls in the other group's distribution."""
        errors = self.errors
        assert not isinstance(errors, Normal)
        # In the other's errors, a value lies at (scale × value + location − other location) / other
        # scale. That is a matrix product here, because broadcasting over short rows is slower.
        entries = slice(1) if self.has_one_baseline else slice(None)
        slopes_and_intercepts = np.stack([self.scale, self.location - other.location], axis=2)[
            entries
        ]
        values_and_ones = np.stack([errors.values, np.ones(errors.values.shape)], axis=1)
        other_errors = (slopes_and_intercepts / other.scale[entries, :, None]) @ values_and_ones
        below, through = other.errors.cdf_around(other_errors, other.slack)
        return Placed(below, through, by_point(errors.probabilities), by_point(errors.below_values))

    def neighbour(self, value: Array, side: int) -> Array:
        """Return the marker's next value above (`side` 1) or below (−1) each (batch, points) one.

        It is infinite if there is none, and the value itself if the marker is continuous.
        """
        if not isinstance(self.errors, Empirical):
            return value
        clear_of_ties = self.to_errors(value[..., None]) + side * 2 * self.slack
        lower, higher = self.errors.neighbours(clear_of_ties)
        return self.to_marker(higher if side > 0 else lower)[..., 0]
