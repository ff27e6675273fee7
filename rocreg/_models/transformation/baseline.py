"""From coefficients to distributions."""

from dataclasses import dataclass

import numpy as np

from rocreg._distributions import transformation_function
from rocreg._distributions.pair import Parts
from rocreg._distributions.transformation_function import LOCATION, SPREAD
from rocreg._distributions.varying_errors import NormalScores, Recalibration, VaryingErrors
from rocreg._marker.recording import Recording
from rocreg._models.transformation.coefficients import Coefficients
from rocreg._support.types import Array

_MOST_LOG_SCALE = 5  # to either side of the unit: far outside the rows, a line could overflow


@dataclass(frozen=True)
class Link:
    """μ(x) = origin + unit × (its sum of terms), and σ(x) = unit × exp(its sum of terms)."""

    coefficients: Coefficients
    origin: float
    unit: float

    def location_and_scale(self, values: Array, design: Array) -> tuple[Array, Array]:
        """μ and σ, (batch, points), for (batch, size) coefficients."""
        own = self.coefficients
        mean, spread = (own.summed(values, design, s) for s in (own.of_mean, own.of_spread))
        log_scale = spread.clip(-_MOST_LOG_SCALE, _MOST_LOG_SCALE)
        return self.origin + self.unit * mean, self.unit * np.exp(log_scale)

    def nearest_values(self, location: Array, scale: Array, design: Array) -> Array:
        """The coefficients that best give this μ and σ at the rows, with no shapes."""
        own, values = self.coefficients, np.zeros(self.coefficients.size)
        wanted = {LOCATION: (location - self.origin) / self.unit, SPREAD: np.log(scale / self.unit)}
        for parameter, where in ((LOCATION, own.of_mean), (SPREAD, own.of_spread)):
            columns = design[own.columns[where]]
            values[where] = np.linalg.lstsq(columns @ columns.T, columns @ wanted[parameter], None)[
                0
            ]
        return values


@dataclass(frozen=True)
class Baseline:
    """What a round of the fit holds fixed: μ, σ, the scores z and the recording.

    `held` has the coefficients of that μ and σ, and 0 for the shapes. Other coefficients act
    through η alone: what they differ by in the mean shifts it, and in the spread stretches it.
    """

    link: Link
    held: Array
    scores: NormalScores
    recording: Recording
    recalibration: Recalibration | None = None  # only the last baseline may have one
    has_even_density: bool = False

    @property
    def coefficients(self) -> Coefficients:
        return self.link.coefficients

    def held_at(self, design: Array) -> tuple[Array, Array]:
        """μ and σ, (points,)."""
        location, scale = self.link.location_and_scale(self.held[None], design)
        return location[0], scale[0]

    def scaled_design(self, design: Array) -> Array:
        """With the mean's columns in scales: a change of μ shifts the scores by that over σ."""
        own = design.copy()
        own[self.coefficients.of_mean] *= self.link.unit / self.held_at(design)[1]
        return own

    def parameters(self, values: Array, scaled_design: Array) -> Array:
        """α, (batch, points, parameters), for (batch, size) coefficients."""
        return self.coefficients.combined(values - self.held, scaled_design)

    def parts(self, values: Array, design: Array) -> Parts:
        """The distributions of (batch, size) coefficients, at each point of a design."""
        heights = transformation_function.heights(
            self.parameters(values, self.scaled_design(design))
        )
        location, scale = self.held_at(design)
        errors = VaryingErrors(
            self.scores,
            heights,
            location[:, None],
            scale[:, None],
            self.recalibration,
            self.has_even_density,
        )
        location, scale = (np.broadcast_to(own, heights.shape[:2]) for own in (location, scale))
        return Parts(location, scale, errors, self.recording)
