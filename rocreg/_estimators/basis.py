"""A design in coordinates in which no unit matters, and its weighted least squares."""

import copy

import numpy as np

from rocreg._errors import RocregError
from rocreg._estimators.base import Columns
from rocreg._support.types import Array

_MANY_ROWS = 2**14
_MOST_PRODUCTS = 2**22


class Basis:
    """Orthonormal columns that span a design, so that no covariate's unit can matter."""

    def __init__(self, matrix: Array, columns: Columns) -> None:
        self.n_free = free = len(columns.names) - sum(columns.smooths.values())
        triangle = np.linalg.qr(matrix[:, :free], mode="r")
        dependent = np.abs(np.diag(triangle)) <= 1e-9 * np.linalg.norm(triangle, axis=0)
        if dependent.any():
            raise RocregError(
                f"{columns.names[dependent.argmax()]} is constant or collinear with the terms "
                "before it. Remove a term that repeats another, merge rare factor levels, or "
                "lower df."
            )
        self.to_design = np.linalg.inv(triangle)
        self.blocks: dict[str, slice] = {}
        self.roughness = np.zeros(free)
        if columns.smooths:
            self._add_curves(matrix, columns.smooths)
        self.n_rows = len(matrix)
        self._set_rows((matrix @ self.to_design).T)

    def _set_rows(self, rows: Array) -> None:
        self.rows = np.ascontiguousarray(rows)  # (p, n)
        self.size, n = rows.shape
        self._products = None
        if n <= _MANY_ROWS and n * self.size**2 <= _MOST_PRODUCTS:
            first, second = np.triu_indices(self.size)
            self._products = self.rows[first] * self.rows[second]
            self._places = np.empty((self.size, self.size), dtype=np.intp)
            self._places[first, second] = self._places[second, first] = np.arange(len(first))

    def _add_curves(self, matrix: Array, smooths: dict[str, int]) -> None:
        """Demmler and Reinsch's basis: each curve's bends, from the gentlest to the roughest.

        They are orthonormal within a curve and orthogonal to the free columns, and the penalty is
        diagonal. Bends that the rows cannot show are left out.
        """
        start, inverse = self.n_free, self.to_design
        free = matrix[:, :start] @ inverse
        self.to_design = np.pad(inverse, ((0, matrix.shape[1] - start), (0, 0)))
        for name, size in smooths.items():
            bends = matrix[:, start : start + size]
            overlap = free.T @ bends
            rest = bends - free @ overlap
            squares, directions = (a[..., ::-1] for a in np.linalg.eigh(rest.T @ rest))
            shown = squares > 1e-9 * (overlap**2).sum() + 1e-9 * squares.sum()
            part = np.zeros((matrix.shape[1], shown.sum()))
            part[start : start + size] = directions[:, shown] / np.sqrt(squares[shown])
            part[: self.n_free] = -inverse @ overlap @ part[start : start + size]
            self.blocks[name] = slice(len(self.roughness), len(self.roughness) + shown.sum())
            self.to_design = np.hstack([self.to_design, part])
            self.roughness = np.r_[self.roughness, squares[:1] / squares[shown]]
            start += size

    @property
    def n_parameters(self) -> int:
        """A penalised curve counts for its line and its smoothness."""
        return self.n_free + len(self.blocks)

    def first(self, n: int) -> "Basis":
        """The same coordinates, at the first rows alone."""
        part = copy.copy(self)
        part._set_rows(self.rows[:, :n])
        return part

    def combine(self, coefficients: Array, matrix: Array | None = None) -> Array:
        """Values at the rows of a design matrix; by default the basis's own."""
        rows = self.rows if matrix is None else (matrix @ self.to_design).T
        return coefficients * rows if self.size == 1 else coefficients @ rows  # BLAS is slow for 1

    def gram(self, weights: Array) -> Array:
        if self._products is not None:
            return (weights @ self._products.T).take(self._places, axis=1)
        if self.size > 8:
            return np.stack([np.dot(self.rows * w, self.rows.T) for w in weights])
        # For few columns BLAS gains nothing, and its spinning threads would starve those of n_jobs.
        return np.stack([np.einsum("pn,qn->pq", self.rows * w, self.rows) for w in weights])

    def solve(
        self, weights: Array, weighted: Array, penalty: Array | None = None, now: Array | float = 0
    ) -> Array:
        """The weighted least-squares step, given the weights and the weights times residuals.

        A penalty on each column's square needs the coefficients as they are `now`.
        """
        gram, pull = self.gram(weights), weighted @ self.rows.T
        # The ridge keeps a singular system finite. It shortens steps but moves no solution.
        diagonal = np.einsum("bii->bi", gram)
        diagonal += 1e-13 * np.einsum("bi->b", diagonal)[:, None] + 1e-300
        if self.blocks and penalty is not None:
            diagonal += penalty
            pull -= penalty * now
        return np.linalg.solve(gram, pull[..., None])[..., 0]

    def spans(self, column: Array) -> bool:
        free = self.rows[: self.n_free]
        return bool(np.allclose(free @ column @ free, column, atol=1e-6))

    def supports(self, counts: Array) -> Array:
        """Which resamples hold enough different rows to determine every coefficient."""
        gram = self.gram(np.minimum(counts, 1))  # heavy weights would drown a zero in rounding
        return np.linalg.eigvalsh(gram[:, : self.n_free, : self.n_free])[:, 0] > 1e-10
