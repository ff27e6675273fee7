"""The hat matrices of the paper's model say how far its fit follows its own rows; see `Hat`."""

import numpy as np

from rocreg._models.hat import N_ORDERS, Hat, HatOrder
from rocreg._models.regression import Regression
from rocreg._regression.basis import Basis
from rocreg._regression.linear import Linear
from rocreg._regression.working import SCALE_PREFIX
from rocreg._support.types import Array

# A curve's penalty λ is recovered from its degrees of freedom by interpolation on this grid, which
# runs from a straight line to no penalty at all.
_LAMBDAS = np.geomspace(1e6, 1e-8, 57)
# A guard against division by zero: an unpenalised column of unit length gets this penalty.
_NO_PENALTY = 1e-6
# A Gaussian kernel has about this many degrees of freedom, 1 / √(2π), for each bandwidth in the
# range of its covariate.
_DF_PER_BANDWIDTH = 0.4
# The polynomial that stands in for a very narrow kernel has no higher degree, to bound its memory.
_MOST_DEGREE = 25


def hat_of(regression: Regression, followed_in_shape: float, followed_beyond: float) -> Hat:
    """Return a regression's hat matrices: that of its mean, that of its scale, and the shapes'.

    The errors are the same at all covariates, so each shape's matrix has only a constant column.
    `followed_in_shape` is its share, from 0 for normal errors to 1 for the residuals themselves.

    `check` uses them to allow for the fit's having followed its own rows. There is one for each
    "order" of misfit: a shift, a change of spread, and then ever finer changes of shape. A column's
    share says how fully the fit follows the rows along it.
    """
    estimator, n_rows = regression.estimator, len(regression.y)
    columns = [np.full((1, n_rows), n_rows**-0.5)]  # each entry is (some columns, rows)
    constant = np.array([0])

    def added(more_columns: Array) -> Array:
        """Append some columns to the hat's, and return their places."""
        columns.append(more_columns)
        return sum(map(len, columns[:-1])) + np.arange(len(more_columns))

    if isinstance(estimator, Linear):
        basis, spread = estimator.basis, estimator.spread
        orders = [_hat_of_basis(added(basis.rows), basis, regression.edf, "")]
        if spread is not None:
            orders.append(_hat_of_basis(added(spread.rows), spread, regression.edf, SCALE_PREFIX))
        elif not estimator.traits.robust:  # a robust scale's own noise undoes what it follows
            orders.append(HatOrder.of(constant, np.ones(1)))
    else:
        covariate = regression.designs[0].matrix()[:, -1]
        bandwidths = estimator.parameters(regression.state).values()  # of the mean and the scale
        polynomials = [_columns_of_kernel(covariate, bandwidth[0]) for bandwidth in bandwidths]
        orders = [HatOrder.of(added(part), np.ones(len(part))) for part in polynomials]
    orders += [HatOrder.of(constant, np.array([followed_in_shape]))] * (N_ORDERS - len(orders))

    def columns_at(rows: Array) -> Array:
        return np.vstack([part.take(rows, axis=1) for part in columns])

    return Hat(columns_at, orders, followed_beyond)


def _hat_of_basis(places: Array, basis: Basis, edf: dict[str, float], prefix: str) -> HatOrder:
    """Return the hat matrix of a penalised regression on a basis, whose columns have the `places`.

    It follows an unpenalised column in full, and a curve's j-th column by 1 / (1 + λ roughness_j).
    Each curve's λ is the one at which those shares add up to its penalised degrees of freedom.
    `edf` has each curve's degrees of freedom, with any line's, under `prefix` and its name.
    """
    shares = np.ones(basis.size)
    for name, block in basis.blocks.items():
        roughness = basis.roughness[block]
        penalised_edf = edf[prefix + name] - basis.has_line(name)
        edf_on_grid = (1 / (1 + _LAMBDAS[:, None] * roughness)).sum(axis=1)
        log_lambda = np.interp(penalised_edf, edf_on_grid, np.log(_LAMBDAS))
        shares[block] = 1 / (1 + np.exp(log_lambda) * roughness)
    if not basis.joint_parts:
        return HatOrder.of(places, shares)
    # The parts of an s(a, b, ...) are not orthogonal where the covariates are correlated.
    products = basis.rows @ basis.rows.T
    penalties = np.maximum(1 / shares - 1, _NO_PENALTY)
    return HatOrder.of_penalised(places, products, penalties)


def _columns_of_kernel(covariate: Array, bandwidth: float) -> Array:
    """Return orthonormal (k, n) columns that follow an (n,) covariate much as a kernel does.

    Least squares on a polynomial with about as many degrees of freedom stands in for the kernel.
    """
    degree = round(_DF_PER_BANDWIDTH * np.ptp(covariate) / bandwidth)
    degree = min(max(degree, 1), _MOST_DEGREE, len(np.unique(covariate)) - 1)
    rescaled = 2 * (covariate - covariate.min()) / np.ptp(covariate) - 1  # from −1 to 1
    orthonormal, _ = np.linalg.qr(np.polynomial.legendre.legvander(rescaled, degree))
    return np.ascontiguousarray(orthonormal.T)
