"""The model matrix holds the columns of the mean, the spread and the shapes at some points."""

from dataclasses import dataclass, replace

import numpy as np

from rocreg._support.types import Array
from rocreg._support.weighted import gram, row_chunks


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """This stands for the (columns, points) matrix that stacks `factors` × `mean` on `others`.

    The mean has most of the columns. In a cohort they take hundreds of megabytes, so they stay in
    their `Basis`, and are never multiplied by the factors as a whole.
    """

    mean: Array  # (columns of the mean, points)
    others: Array  # (columns of the spread and the shapes, points)
    factors: Array  # (points,): each multiplies all the mean's columns at its point

    @property
    def size(self) -> int:
        """Return the number of columns."""
        return len(self.mean) + len(self.others)

    def at(self, points: Array | slice) -> "ModelMatrix":
        """Return the matrix at some of its points."""
        if isinstance(points, slice):
            return ModelMatrix(self.mean[:, points], self.others[:, points], self.factors[points])
        # `take` is several times as fast as an index along the last axis.
        return ModelMatrix(
            self.mean.take(points, axis=1), self.others.take(points, axis=1), self.factors[points]
        )

    def with_mean_times(self, factors: Array) -> "ModelMatrix":
        """Return the matrix with the mean's columns multiplied by a factor for each point."""
        return replace(self, factors=self.factors * factors)

    def written_out(self) -> Array:
        """Return the matrix as one (columns, points) array. This copies it, so suits few points."""
        columns = np.vstack([self.mean, self.others])
        columns[: len(self.mean)] *= self.factors
        return columns

    def column(self, place: int) -> Array:
        """Return one column's value at each point. The places count the mean's columns first."""
        n_mean = len(self.mean)
        return self.mean[place] * self.factors if place < n_mean else self.others[place - n_mean]

    def gram(self, weights: Array) -> Array:
        """Return the (columns, columns) sum Σ w x x' over points with the weights w."""
        of_chunks = [
            gram(self.at(chunk).written_out(), weights[chunk]) for chunk in row_chunks(len(weights))
        ]
        return np.sum(of_chunks, axis=0)
