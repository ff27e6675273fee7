"""The columns of the three formulas at some points, without a copy of the mean's."""

from dataclasses import dataclass, replace

import numpy as np

from rocreg._support.types import Array
from rocreg._support.weighted import gram, row_chunks


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """A (columns, points) matrix, whose rows are those of `factors` × `mean`, and then of `others`.

    The mean has most of the columns. In a cohort they take hundreds of megabytes, so they stay in
    their `Basis`, and are never multiplied by the factors as a whole.
    """

    mean: Array  # (its columns, points)
    others: Array  # (the columns of the spread and the shapes, points)
    factors: Array  # (points,)

    def at(self, points: Array | slice) -> "ModelMatrix":
        return ModelMatrix(self.mean[:, points], self.others[:, points], self.factors[points])

    def with_mean_times(self, factors: Array) -> "ModelMatrix":
        return replace(self, factors=self.factors * factors)

    def written_out(self) -> Array:
        """As one array, for a few points."""
        return np.vstack([self.mean * self.factors, self.others])

    def column(self, place: int) -> Array:
        """(points,)."""
        n_mean = len(self.mean)
        return self.mean[place] * self.factors if place < n_mean else self.others[place - n_mean]

    def gram(self, weights: Array) -> Array:
        """Σ w x x' over the points, as (columns, columns)."""
        chunks = row_chunks(len(weights))
        return np.sum([gram(self.at(own).written_out(), weights[own]) for own in chunks], axis=0)
