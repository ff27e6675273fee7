"""Hat matrices say how far a fit follows its own rows, which `check` must allow for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocreg._support.types import Array

# A `Hat` has so many orders of Hermite polynomials. Higher ones hold under a fifth of a count's
# variance.
N_ORDERS = 8
# Smoothing the residuals leaves them following this share of the finest detail in the rows. It was
# chosen on pilot runs of studies/check_study.py.
FOLLOWED_BY_KERNEL = 0.7
# A guard against rounding: an eigenvalue below this share of the greatest is really 0.
_NEGLIGIBLE = 1e-13


class HatOrder(NamedTuple):
    """One order's hat matrix is Σ_k s_k b_k b_k', with shares s_k and orthonormal columns b_k.

    The b_k are combinations of some of the columns of the `Hat`, and are never written out.
    """

    places: Array  # (p,), of those columns among the hat's
    to_orthonormal: Array  # (k, p): the combination that makes each b_k
    shares: Array  # (k,), from 0 to 1. Their sum is the effective degrees of freedom.

    @classmethod
    def of(cls, places: Array, shares: Array) -> "HatOrder":
        """Return the hat matrix of the columns in these places, if they are orthonormal already."""
        return cls(places, np.eye(len(shares)), shares)

    @classmethod
    def of_penalised(cls, places: Array, products: Array, penalties: Array) -> "HatOrder":
        """Return the hat matrix X'(XX' + P)⁻¹X of a ridge regression on the columns X in `places`.

        `products` is the (p, p) XX', and `penalties` is the positive diagonal of P. If
        P^(−1/2) XX' P^(−1/2) has the eigenvalues λ_k, the shares are λ_k / (1 + λ_k). They say how
        fully the fit follows the rows along each eigenvector of the hat matrix.
        """
        units = penalties**-0.5  # in these, P is the identity
        eigenvalues, eigenvectors = np.linalg.eigh(products * units * units[:, None])
        is_kept = eigenvalues > _NEGLIGIBLE * eigenvalues.max()
        eigenvalues, eigenvectors = eigenvalues[is_kept], eigenvectors[:, is_kept]
        to_orthonormal = (eigenvectors * units[:, None] / np.sqrt(eigenvalues)).T
        return cls(places, to_orthonormal, eigenvalues / (1 + eigenvalues))


class Hat(NamedTuple):
    """A fitted distribution has one hat matrix for each way in which it can follow its rows.

    Near a true model, any change of the distribution is a sum of Hermite polynomials in the rows'
    normal scores: order 1 shifts it, order 2 spreads it, and higher orders change its shape.
    """

    # This gives the columns at some rows, as (columns, those rows). All may be too many at once.
    columns_at: Callable[[Array], Array]
    orders: list[HatOrder]  # `N_ORDERS` of them, starting with order 1
    beyond: float  # from 0 to 1: how far it follows all higher orders, in the group as a whole
