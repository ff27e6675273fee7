"""How far a group's fit can follow its own rows.

A fit moves towards its rows, so a count differs less from it than from the truth. Near a true
model, any change of the distribution is a sum of Hermite polynomials in the rows' normal scores:
order 1 shifts it, order 2 spreads it, and higher orders change its shape. For each order, the fit
follows some orthonormal columns of covariates, each by a share from 0 to 1.
"""

from typing import NamedTuple

import numpy as np

from rocreg._estimators.basis import Basis
from rocreg._estimators.linear import Linear
from rocreg._estimators.working import SCALE_PREFIX
from rocreg._groups.group import Group
from rocreg._groups.varying import VaryingGroup
from rocreg._support.types import Array

N_ORDERS = 8  # higher ones hold under a fifth of a count's variance
_LAMBDAS = np.geomspace(1e6, 1e-8, 57)  # among which a curve's is found again, from its edf
# A Gaussian kernel has about this many degrees of freedom for each bandwidth in the range.
_DF_PER_BANDWIDTH, _MOST_DEGREE = 0.4, 25


class Freedom(NamedTuple):
    columns: Array  # (k, rows)
    shares: Array  # (k,)


def freedom_of(group: Group) -> list[Freedom]:
    """One for each order, from 1."""
    n_rows = len(group.sample)
    constant = np.full((1, n_rows), n_rows**-0.5)
    # Errors that come from the residuals follow all that the rows have in common.
    level = Freedom(constant, np.array([0.0 if group.kind.is_parametric else 1.0]))
    if isinstance(group, VaryingGroup):
        own = _of_varying(group)
    elif isinstance(estimator := group.estimator, Linear):
        own = [_of_basis(estimator.basis, group.edf, "")]
        if estimator.spread is not None:
            own.append(_of_basis(estimator.spread, group.edf, SCALE_PREFIX))
        elif not group.traits.robust:  # a robust scale's own noise undoes what it follows
            own.append(Freedom(constant, np.ones(1)))
    else:
        x = group.designs[0].matrix()[:, -1]
        own = [_of_kernel(x, h[0]) for h in estimator.parameters(group.state).values()]
    return [*own, *[level] * (N_ORDERS - len(own))]


def _of_basis(basis: Basis, edf: dict[str, float], prefix: str) -> Freedom:
    """A curve follows its j-th component by 1 / (1 + λ roughness_j)."""
    shares = np.ones(basis.size)
    for name, block in basis.blocks.items():
        roughness = basis.roughness[block]
        totals = (1 / (1 + _LAMBDAS[:, None] * roughness)).sum(axis=1)
        log_lambda = np.interp(edf[prefix + name] - 1, totals, np.log(_LAMBDAS))
        shares[block] = 1 / (1 + np.exp(log_lambda) * roughness)
    return Freedom(basis.rows, shares)


def _of_kernel(x: Array, bandwidth: float) -> Freedom:
    """A polynomial with as many degrees of freedom stands in for it."""
    degree = round(_DF_PER_BANDWIDTH * np.ptp(x) / bandwidth)
    degree = min(max(degree, 1), _MOST_DEGREE, len(np.unique(x)) - 1)
    polynomials = np.polynomial.legendre.legvander(2 * (x - x.min()) / np.ptp(x) - 1, degree)
    return Freedom(np.linalg.qr(polynomials)[0].T, np.ones(degree + 1))


def _of_varying(group: VaryingGroup) -> list[Freedom]:
    """Each aspect is near to one order."""
    own, shares = group.fit.frame.regression.coefficients, group.fit.maximum.edf.clip(0, 1)
    shares[own.of_constant_shapes] = 1  # the kernel estimate has the rest
    columns = own.design() / np.sqrt(len(group.sample))
    chosen = (own.aspects == aspect for aspect in range(N_ORDERS))
    return [Freedom(columns[own.columns[mask]], shares[mask]) for mask in chosen]
