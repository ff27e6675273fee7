"""Between the marker's own unit and the scale of the measures."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rocreg._distributions.transform import Transform
from rocreg._distributions.values import Range
from rocreg._support.types import NO_LIMITS, Array, Limits


@dataclass(frozen=True)
class Axis:
    """The measures see sign × T(marker), on which high values always mean disease.

    `sign` is −1 for direction="lower". The estimators see T(marker): the *model's scale*.
    """

    sign: int = 1
    transform: Transform = field(default_factory=Transform)

    @property
    def range(self) -> Range:
        return self.transform.range

    def with_range(self, **changes: Any) -> "Axis":
        transform = replace(self.transform, range=replace(self.range, **changes))
        return replace(self, transform=transform)

    @property
    def for_means(self) -> "Axis":
        """A regression goes on past a detection limit."""
        return self.with_range(limits=NO_LIMITS)

    @property
    def limits(self) -> Limits:
        """The detection limits, in the marker's unit."""
        return self.range.limits

    @cached_property
    def model_limits(self) -> Limits:
        """The detection limits, on the model's scale."""
        low, high = (
            float(self.transform(np.array(limit))) if np.isfinite(limit) else limit
            for limit in self.limits
        )
        return low, high

    def inward(self, marker: Array) -> Array:
        """People's values, on the scale of the measures."""
        return self.sign * self.transform(marker)

    def cut_of(self, thresholds: Array) -> Array:
        """Where, on the scale of the measures, the rates of a user's thresholds are to be read."""
        cuts = self.range.cut_of(thresholds, self.sign)
        is_infinite = np.isinf(cuts)
        finite = self.inward(np.where(is_infinite, thresholds, cuts))
        return np.where(is_infinite, self.sign * cuts, finite)

    def outward(self, values: Array) -> Array:
        """Thresholds, centiles or means, as the user is to see them."""
        return self.range.shown(self.transform.inverse(self.sign * values), self.sign)

    def outward_interval(self, ends: tuple[Array, Array], shown: Array) -> tuple[Array, Array]:
        """Intervals around the estimates that `outward` has `shown`."""
        in_order = np.sort(self.transform.inverse(self.sign * np.array(ends)), axis=0)
        return self.range.shown_interval(in_order, shown)
