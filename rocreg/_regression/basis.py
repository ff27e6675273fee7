"""A design in coordinates in which no covariate's unit matters, and its weighted least squares."""

import copy
from functools import cached_property

import numpy as np

from rocreg._errors import RocregError
from rocreg._regression.estimator import Columns
from rocreg._regression.guards import NEGLIGIBLE, TINY
from rocreg._support.types import Array
from rocreg._support.weighted import gram, row_chunks

# Storing the product of each pair of columns turns a batch of Z'WZ into one matrix product. That
# is done up to this many rows, a bound that sets only speed and memory.
_MOST_ROWS_FOR_PRODUCTS = 2**14
# The rows times the squared number of columns are bounded likewise, for the sake of memory.
_MOST_PRODUCTS = 2**22
# This sets only the speed. Up to this many columns BLAS gains nothing, and its spinning threads
# would starve those of n_jobs.
_FEW_COLUMNS = 8
# This share of the trace is added to the diagonal. It keeps a singular system finite; it shortens
# steps but moves no solution.
_RIDGE = 1e-13
# A column lies in the span of the basis if its projection matches it this closely.
_SPAN_TOLERANCE = 1e-6
# Eigenvalues that differ by less than this share are equal but for rounding.
_TIED = 1e-7
# An eigenvalue of Z'WZ below this counts as zero. With unit weights they are all 1.
SINGULAR = 1e-10


def first_collinear(matrix: Array) -> int | None:
    """Return the place of a matrix's first column that those before it span, or None.

    In a QR decomposition, the diagonal of R is the length that the earlier columns leave of each.
    """
    triangle = np.linalg.qr(matrix, mode="r")
    is_spanned = np.abs(np.diag(triangle)) <= NEGLIGIBLE * np.linalg.norm(triangle, axis=0)
    return int(is_spanned.argmax()) if is_spanned.any() else None


class Basis:
    """Columns Z = X T that span a design X, so that no covariate's unit can matter.

    The first `n_free` columns are unpenalised and orthonormal. The columns of each penalised
    curve follow, as `_add_curves` describes.

    Attributes
    ----------
    rows : (p, n)
        Z', so that `coefficients @ rows` are the fitted values. `size` is p.
    to_design : (columns of X, p)
        T, which takes coefficients on Z to coefficients on X.
    blocks : dict
        For each penalised curve, the slice of its columns.
    blocks_to_design : dict
        For each penalised curve, the part of T that takes its coefficients to its own columns of X.
    roughness : (p,)
        A curve's penalty is λ Σ roughness_j β_j². It is 0 for an unpenalised column.
    """

    def __init__(self, matrix: Array, columns: Columns) -> None:
        """Orthonormalise an (n, columns) design, and refuse it if its columns are collinear."""
        self.n_rows = len(matrix)
        self.n_free = columns.n_free
        self.n_parameters = columns.n_parameters
        self.joint_parts = columns.joint_parts
        triangle = np.asarray(np.linalg.qr(matrix[:, : self.n_free], mode="r"))
        if (collinear := first_collinear(triangle)) is not None:
            raise RocregError(
                f"{columns.names[collinear]} is constant or collinear with the terms "
                "before it. Remove a term that repeats another, merge rare factor levels, or "
                "lower df."
            )
        self.to_design = np.linalg.inv(triangle)
        self.blocks: dict[str, slice] = {}
        self.blocks_to_design: dict[str, Array] = {}
        self.roughness = np.zeros(self.n_free)
        if columns.smooths:
            self._add_curves(matrix, columns.smooths)
        self._set_rows(self.to_design.T @ matrix.T)

    def _set_rows(self, rows: Array) -> None:
        """Store the (p, n) Z' and, if they are few enough, the products z_j z_k for j ≤ k."""
        self.rows = np.ascontiguousarray(rows)
        self.size, n = rows.shape
        self._products = None
        vars(self).pop("_unweighted_gram", None)  # a copy may have that of other rows
        if n <= _MOST_ROWS_FOR_PRODUCTS and n * self.size**2 <= _MOST_PRODUCTS:
            j, k = np.triu_indices(self.size)
            self._products = self.rows[j] * self.rows[k]  # (pairs, n)
            self._pair_of = np.empty((self.size, self.size), dtype=np.intp)
            self._pair_of[j, k] = self._pair_of[k, j] = np.arange(len(j))

    def _add_curves(self, matrix: Array, smooths: dict[str, int]) -> None:
        """Append the Demmler-Reinsch basis of each penalised curve, smoothest component first.

        The design gives a curve's nonlinear part as columns B whose penalty is the sum of their
        squared coefficients. With R the residual of B on the unpenalised columns, and
        R'R = V diag(d) V', the *components* are the columns of R V diag(d)^(-1/2). They are
        orthonormal, and the penalty on the j-th is in proportion to 1 / d_j, so its roughness is
        d_1 / d_j. Different curves are not made orthogonal to each other.

        Components with d_j = 0, which these rows cannot determine, are left out. But those of a
        factor's levels stay, on the scale of the first: their prior is all that is known of a
        level that no row has.

        References
        ----------
        Demmler and Reinsch's orthonormal basis with a diagonal penalty, as described in the help
        page of `gamsel::pseudo.bases`, which approximates it by polynomials.
        """
        n_columns = matrix.shape[1]
        free_to_design = self.to_design
        free_columns = matrix[:, : self.n_free] @ free_to_design
        self.to_design = np.pad(free_to_design, ((0, n_columns - self.n_free), (0, 0)))
        start = self.n_free
        for name, size in smooths.items():
            in_design = slice(start, start + size)
            projection = free_columns.T @ matrix[:, in_design]
            eigenvalues, eigenvectors = _residual_spectrum(
                matrix[:, in_design], free_columns, projection
            )
            sum_of_squares = (projection**2).sum() + eigenvalues.sum()
            is_kept = eigenvalues > NEGLIGIBLE * sum_of_squares  # the others are rounding error
            has_factor = name in self.joint_parts and self.joint_parts[name].has_factor
            if has_factor and is_kept.any():
                eigenvalues = np.where(is_kept, eigenvalues, eigenvalues[0])
                is_kept[:] = True
                eigenvalues, eigenvectors = _with_settled_ties(eigenvalues, eigenvectors)

            n_components = is_kept.sum()
            curve_to_design = np.zeros((n_columns, n_components))
            curve_to_design[in_design] = eigenvectors[:, is_kept] / np.sqrt(eigenvalues[is_kept])
            curve_to_design[: self.n_free] = (
                -free_to_design @ projection @ curve_to_design[in_design]
            )
            roughness = eigenvalues[:1] / eigenvalues[is_kept]
            self.blocks[name] = slice(len(self.roughness), len(self.roughness) + n_components)
            self.blocks_to_design[name] = curve_to_design[in_design]
            self.to_design = np.hstack([self.to_design, curve_to_design])
            self.roughness = np.concatenate([self.roughness, roughness])
            start += size

    def has_line(self, name: str) -> bool:
        """Say whether a block is the curvature of an s(x), whose line is an unpenalised column."""
        return name not in self.joint_parts

    @property
    def is_joint(self) -> Array:
        """A (p,) mask of the columns that belong to an s(a, b, ...)."""
        mask = np.zeros(self.size, dtype=bool)
        for name in self.joint_parts:
            mask[self.blocks[name]] = True
        return mask

    @property
    def n_lines(self) -> int:
        """The number of unpenalised columns that are the linear part of an s(x)."""
        return sum(map(self.has_line, self.blocks))

    @property
    def constant(self) -> float:
        """The value ±1/√n of the first column, in a design that starts with an intercept."""
        return self.rows[0, 0]

    def first(self, n: int) -> "Basis":
        """Return a basis in the same coordinates that has only the first n rows.

        `n_rows` stays that of the whole design, over which the columns have unit length.
        """
        shortened = copy.copy(self)
        shortened._set_rows(self.rows[:, :n])
        return shortened

    def combine(self, coefficients: Array, matrix: Array | None = None) -> Array:
        """Return the fitted values Zβ, (batch, points), for (batch, p) coefficients β.

        The points are the rows of a design `matrix` or, by default, the rows of the basis.
        """
        columns = self.rows if matrix is None else (matrix @ self.to_design).T
        return combined(coefficients, columns)

    def gram(self, weights: Array) -> Array:
        """Return the weighted cross-products Z'WZ, (batch, p, p), for (batch, n) weights."""
        if self._products is not None:
            return (weights @ self._products.T).take(self._pair_of, axis=1)
        if self.size > _FEW_COLUMNS:
            return np.stack([self._gram_of_one(w) for w in weights])
        return np.stack([np.einsum("pn,qn->pq", self.rows * w, self.rows) for w in weights])

    def _gram_of_one(self, weights: Array) -> Array:
        """Return Z'WZ for (n,) weights. If most are 1, as Huber's are, Z'Z saves time."""
        lighter = np.flatnonzero(weights != 1)
        if 2 * len(lighter) > len(weights):
            return gram(self.rows, weights)
        return self._unweighted_gram - gram(self.rows.take(lighter, axis=1), 1 - weights[lighter])

    @cached_property
    def _unweighted_gram(self) -> Array:
        """Return Z'Z, (p, p)."""
        return self.rows @ self.rows.T

    def solve(
        self,
        weights: Array,
        scores: Array,
        penalty: Array | None = None,
        current: Array | float = 0,
    ) -> Array:
        """Return the (batch, p) step δ that solves (Z'WZ + P) δ = Z's - Pβ, from the `current` β.

        `weights` and `scores` are (batch, n), and P is the diagonal of the (batch, p) `penalty`.
        With weights times residuals as the scores s, β + δ is the weighted least-squares fit.
        """
        information = self.gram(weights)
        gradient = scores @ self.rows.T
        diagonal = np.einsum("bii->bi", information)  # a view, through which the matrix is changed
        diagonal += _RIDGE * np.einsum("bi->b", diagonal)[:, None] + TINY
        if self.blocks and penalty is not None:
            diagonal += penalty
            gradient -= penalty * current
        return np.linalg.solve(information, gradient[..., None])[..., 0]

    def spans(self, column: Array) -> bool:
        """Say whether an (n,) column is a linear combination of the unpenalised columns."""
        free_rows = self.rows[: self.n_free]
        projected = (free_rows @ column) @ free_rows
        return bool(np.allclose(projected, column, atol=_SPAN_TOLERANCE))

    def supports(self, counts: Array) -> Array:
        """Mark the (batch, n) counts whose rows determine every unpenalised coefficient."""
        products = self.gram(np.minimum(counts, 1))  # heavy weights would drown a zero in rounding
        least_eigenvalue = np.linalg.eigvalsh(products[:, : self.n_free, : self.n_free])[:, 0]
        return least_eigenvalue > SINGULAR


def _residual_spectrum(
    curve_columns: Array, free_columns: Array, projection: Array
) -> tuple[Array, Array]:
    """Return the eigenvalues of R'R, largest first, and its eigenvectors as columns.

    R = curve_columns - free_columns @ projection is what the unpenalised columns leave of a curve's
    (n, k) columns. It is formed a few rows at a time, to save memory.
    """
    residual_chunks = (
        curve_columns[rows] - free_columns[rows] @ projection
        for rows in row_chunks(len(curve_columns))
    )
    products = np.sum([residuals.T @ residuals for residuals in residual_chunks], axis=0)
    eigenvalues, eigenvectors = np.linalg.eigh(products)
    return eigenvalues[::-1], eigenvectors[:, ::-1]


def _with_settled_ties(eigenvalues: Array, eigenvectors: Array) -> tuple[Array, Array]:
    """Return a spectrum in which rounding error decides nothing, with its largest values first.

    The contrasts of equally large levels have one eigenvalue, so any rotation of their eigenvectors
    would do, and processors differ in which they find. Such eigenvalues are made exactly equal.
    Their eigenvectors are found anew, by Gram and Schmidt's method from some fixed directions.
    """
    order = np.argsort(-eigenvalues, kind="stable")
    eigenvalues, eigenvectors = eigenvalues[order], eigenvectors[:, order]
    directions = np.random.default_rng(0).standard_normal(eigenvectors.shape)
    is_first_of_tie = np.r_[True, eigenvalues[1:] < (1 - _TIED) * eigenvalues[:-1]]
    for tie in np.split(np.arange(len(eigenvalues)), np.flatnonzero(is_first_of_tie)[1:]):
        rotation, triangle = np.linalg.qr(eigenvectors[:, tie].T @ directions[:, tie])
        eigenvectors[:, tie] = eigenvectors[:, tie] @ rotation * np.sign(np.diag(triangle))
        eigenvalues[tie] = eigenvalues[tie[0]]
    return eigenvalues, eigenvectors


def combined(coefficients: Array, columns: Array) -> Array:
    """Return the (batch, points) product of (batch, p) coefficients and (p, points) columns."""
    if len(columns) == 1:  # BLAS is slow here
        return coefficients * columns
    return coefficients @ columns
