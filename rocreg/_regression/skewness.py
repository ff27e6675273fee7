"""How skewed the bulk of some residuals is, whatever their outliers."""

import numpy as np

from rocreg._regression.averages import average, mean_count, median
from rocreg._regression.basis import Basis
from rocreg._regression.estimator import TINY
from rocreg._support.types import Array

# In scales: a residual's weight falls linearly from 1 at the first to 0 at the second. Wider bounds
# would see more of a skewed tail, and also take more outliers for one.
_FULL_WEIGHT = 2.5
_NO_WEIGHT = 4.0
_LEAST_SIZE = 1e-3  # in scales: the log of a residual of 0 must be finite
_PRIOR_ROWS = 30  # each term of the local spread is drawn towards 0 as if by so many rows
_CENTRING_STEPS = 3  # the weights depend on the centre, and the centre on the weights


def bulk_skewness(residuals: Array, counts: Array) -> Array:
    """The (batch,) skewness of (batch, n) standardised residuals, in standard errors.

    With weights b, and u the residuals less their weighted mean, it is Σ t / √(Σ t²) for
    t = c b (u³ - 3 s² u), where s² is the weighted variance. The term in u adds nothing to the
    sum, but allows in its variance for the estimated centre.
    """
    centre: Array | float = 0.0
    for _ in range(_CENTRING_STEPS):
        fading = (_NO_WEIGHT - np.abs(residuals - centre)) / (_NO_WEIGHT - _FULL_WEIGHT)
        weights = np.clip(fading, 0, 1)
        centre = average(residuals, counts * weights)
    u = np.clip(residuals - centre, -_NO_WEIGHT, _NO_WEIGHT)
    squares = u * u
    variance = average(squares, counts * weights)
    terms = counts * (weights * u * (squares - 3 * variance))
    return terms.sum(axis=1) / np.sqrt(np.maximum((terms**2).sum(axis=1), TINY))


def over_local_spread(residuals: Array, counts: Array, basis: Basis) -> Array:
    """(batch, n) standardised residuals, each divided by the relative spread at its covariates.

    That comes from a ridge regression of log |u| on the basis. Their median size stays as it was.
    """
    logs = np.log(np.abs(residuals).clip(_LEAST_SIZE))
    logs -= average(logs, counts)
    ridge = np.maximum(basis.roughness, 1) * _PRIOR_ROWS / basis.n_rows
    information = basis.gram(counts) + np.reshape(mean_count(counts), (-1, 1, 1)) * np.diag(ridge)
    slopes = np.linalg.solve(information, ((counts * logs) @ basis.rows.T)[..., None])[..., 0]
    scaled = residuals / np.exp(basis.combine(slopes))
    before, after = (median(np.abs(own), counts) for own in (residuals, scaled))
    return scaled * (before + TINY) / (after + TINY)
