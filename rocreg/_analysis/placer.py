"""A placer is a model of the nondiseased, as the covariate-adjusted ROC curve sees it.

That curve needs only each diseased row's *placement value*: the share of the nondiseased with the
row's covariates who lie below its marker.
"""

from collections.abc import Callable
from typing import Protocol

from rocreg._measures import Placements
from rocreg._resampling.resamples import Resamples
from rocreg._support.types import Array

# A measure turns (batch, rows) placement values into a (batch, ...) result, such as the adjusted
# AUC or curve. It is a weighted mean over the rows, and lies between 0 and 1.
Measure = Callable[[Placements], Array]


class Placer(Protocol):
    """A placer places the diseased rows among the nondiseased, in the fit and in its resamples."""

    def among(self, rows: Array) -> "Placer":
        """Return a placer of only the diseased rows at these places, such as those of one site."""

    def estimates(self, measure: Measure) -> list[Array]:
        """Return the measure under the fit, then under any alternative that intervals cover too."""

    def resampled(self, measure: Measure, resamples: Resamples) -> tuple[Array, Array]:
        """Return the measure in each resample that gave one, and the mask of those resamples."""


def weights_among(weights: Array, rows: Array | None) -> Array:
    """Return the columns of (batch, n) weights at the places `rows`, or all of them for None.

    A resample may have drawn none of those rows. It then takes them all alike, to have a mean.
    """
    if rows is None:
        return weights
    selected = weights[:, rows]
    drew_none = ~selected.any(axis=1, keepdims=True)
    return selected + drew_none
