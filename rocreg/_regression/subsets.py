"""Elemental subsets: as many rows as coefficients, so that a fit passes through them exactly."""

import numpy as np
from scipy.linalg import qr

from rocreg._regression.basis import Basis
from rocreg._support.types import Array

# Of each penalised curve. More would let a start follow more curvature, but a larger subset is
# more likely to hold an outlier.
_CURVE_COMPONENTS = 2
_RANK_TOLERANCE = 1e-4  # a singular value below this counts as 0; the columns have unit length
# A row is independent of some others if they leave more than this share of its squared length.
_INDEPENDENT = 1e-8


def searched_columns(basis: Basis, rows: Array) -> list[int]:
    """The unpenalised columns and, where these rows determine them, each curve's smoothest."""
    columns = list(range(basis.n_free))
    for block in basis.blocks.values():
        more = columns + list(range(block.start, block.stop))[:_CURVE_COMPONENTS]
        if np.linalg.matrix_rank(basis.rows[more][:, rows], tol=_RANK_TOLERANCE) == len(more):
            columns = more
    return columns


def spanning_sample(design: Array, size: int, rng: np.random.Generator) -> Array:
    """`size` random rows of an (n, p) design, joined by p that keep its rank, as sorted indices."""
    n, p = design.shape
    _, pivots = qr(design.T, mode="r", pivoting=True)
    return np.union1d(rng.choice(n, size, replace=False), pivots[:p])


def elemental_subsets(design: Array, n_subsets: int, rng: np.random.Generator) -> Array:
    """(n_subsets, p) indices of the rows of an (n, p) design.

    Plain random sets are nearly all singular once a factor has a rare level. So each row is drawn
    from those independent of the rows before it, which Gram and Schmidt's process keeps track of.
    """
    n, p = design.shape
    squared_lengths = np.einsum("ij,ij->i", design, design)
    unexplained = np.tile(squared_lengths, (n_subsets, 1))  # by the rows drawn so far
    priority = rng.random((n_subsets, n))  # the eligible row of highest priority is a random one
    directions = np.zeros((n_subsets, p, p))  # orthonormal, and spanning the rows drawn so far
    subsets = np.empty((n_subsets, p), dtype=np.intp)
    for k in range(p):
        is_eligible = unexplained > _INDEPENDENT * squared_lengths
        subsets[:, k] = np.where(is_eligible, priority, -np.inf).argmax(axis=1)
        drawn = design[subsets[:, k]]
        overlaps = np.einsum("bkj,bj->bk", directions, drawn)
        remainder = drawn - np.einsum("bk,bkj->bj", overlaps, directions)
        directions[:, k] = remainder / np.linalg.norm(remainder, axis=1, keepdims=True)
        unexplained -= (directions[:, k] @ design.T) ** 2
    return subsets
