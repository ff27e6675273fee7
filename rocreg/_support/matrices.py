"""These helpers serve the large symmetric matrices of a model with many coefficients."""

import numpy as np

from rocreg._support.types import Array

# This sets only the speed: NumPy inverts a matrix of up to so many rows as it is.
_SMALL = 128


def plus_diagonal(matrix: Array, diagonal: Array | float) -> Array:
    """Return a square matrix with some numbers added to its diagonal."""
    total = matrix.copy()
    total.flat[:: len(total) + 1] += diagonal
    return total


def symmetric_inverse(matrix: Array) -> Array:
    """Return the inverse of a positive definite matrix, in half the work of `np.linalg.inv`.

    In halves, the matrix is [[A, B], [B', D]]. With K = A⁻¹B and S = (D − B'K)⁻¹, its inverse is

        [[A⁻¹ + K S K', −K S], [−S K', S]].

    SciPy's Cholesky routines would do as well. But SciPy has its own pool of threads, and each
    change between that and NumPy's costs milliseconds, which is more than a small fit takes.
    """
    if len(matrix) <= _SMALL:
        return np.linalg.inv(matrix)
    first, second = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    of_first = symmetric_inverse(matrix[first, first])
    k = of_first @ matrix[first, second]
    of_second = symmetric_inverse(matrix[second, second] - matrix[second, first] @ k)
    across = -k @ of_second
    return np.block([[of_first - across @ k.T, across], [across.T, of_second]])
