"""A fitted group at given covariates: a location, a scale and an error distribution.

Every array has a leading batch axis: of length one for the estimate, and one entry per resample
for the bootstrap. Locations and scales are (batch, points); marker values add a last axis.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rocreg._distributions.errors import Empirical, Normal
from rocreg._distributions.smooth import Smooth
from rocreg._support.types import Array

Errors = Normal | Empirical | Smooth


@dataclass(frozen=True)
class Conditional:
    """The marker's distribution in one group. Values within `tolerance` of each other are tied."""

    location: Array
    scale: Array
    errors: Errors
    tolerance: Array

    def __getitem__(self, key: tuple[slice, slice]) -> "Conditional":
        return Conditional(
            self.location[key], self.scale[key], self.errors[key[0]], self.tolerance[key]
        )

    def mirrored(self) -> "Conditional":
        """The distribution of minus the marker."""
        return replace(self, location=-self.location, errors=self.errors.mirrored())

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


class Pair(NamedTuple):
    """Both groups at the same covariate values, with high values pointing to disease."""

    nondiseased: Conditional
    diseased: Conditional

    @classmethod
    def of(
        cls, nondiseased: tuple[Array, Array, Errors], diseased: tuple[Array, Array, Errors]
    ) -> "Pair":
        """From each group's location, scale and errors."""
        # location + scale * ((y - location) / scale) is y only up to rounding. Without a tolerance
        # well above that error, the ties of a rounded marker would break at random.
        (mean0, scale0, _), (mean1, scale1, _) = nondiseased, diseased
        magnitude = np.abs(mean0) + np.abs(mean1) + scale0 + scale1
        tolerance = 1e-10 * np.minimum(scale0, scale1) + 16 * np.finfo(float).eps * magnitude
        return cls(Conditional(*nondiseased, tolerance), Conditional(*diseased, tolerance))

    def mirrored(self) -> "Pair":
        return Pair(self.nondiseased.mirrored(), self.diseased.mirrored())

    def reflected(self) -> "Pair":
        """The pair with the same AUC whose sensitivity is this pair's specificity."""
        return Pair(*reversed(self.mirrored()))
