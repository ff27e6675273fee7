"""The coefficients of a resample: one Newton step from the fit.

A resample counts row i c_i times in place of w_i. With g_i that row's weighted gradient, H the
information and P the precisions, its coefficients are

    β* = β + (H + P)⁻¹ (Σ_i (c_i − w_i) g_i + √(κ P) ξ),    ξ standard normal.

The sum is the sampling error. The last term is what no resample of rows can show: the bias of
holding the curves, the spread and the shapes near constant. With κ = 1 the two together have the
posterior's covariance, whose intervals cover at their level on average over the curve (Nychka).
"""

import numpy as np

from rocreg._support.types import Array
from rocreg._varying.coefficients import Role
from rocreg._varying.rounds import Fit

# P is lighter here than in the fit. A curve's smoothness was chosen from these same rows, and is
# uncertain too. The constant shapes must also stand in for the kernel estimate's sampling error.
_CURVE_SLACK, _CONSTANT_SHAPE_SLACK = 2, 8
# κ is √(rows / the first), from 1 up to the second. In a cohort the sampling error is small enough
# for local features of real markers to matter, which a normal prior thinks all but impossible.
_ROWS_OF_PLAIN_PRIOR, _MOST_BIAS_FACTOR = 150, 2.3


class OneStep:
    """`with_bias` is False for tests, whose model is hardly penalised."""

    def __init__(self, fit: Fit, *, with_bias: bool) -> None:
        frame, maximum, counts = fit.frame, fit.maximum, fit.residuals.counts
        self._coefficients = own = frame.regression.coefficients
        self._values, self._counts = maximum.values, counts
        design = own.design()

        precisions, is_shrunk = maximum.precisions.copy(), np.zeros(own.size)
        precisions[own.of_constant_shapes] /= _CONSTANT_SHAPE_SLACK
        for block in own.blocks if with_bias else ():
            is_shrunk[block.where] = 1
            precisions[block.where] /= _CURVE_SLACK if block.role is Role.CURVE else 1
        inverse = np.linalg.inv(maximum.information + np.diag(precisions))

        gradients = (maximum.gradients * fit.weights[:, None])[:, own.aspects]
        gradients *= frame.design_of_aspects(design)[own.columns].T
        # Clusters make a resample's total count vary, which must not move the fit.
        gradients -= np.average(gradients, axis=0, weights=counts)
        self._of_rows = gradients @ inverse  # (rows, size)

        kappa = np.clip(np.sqrt(counts.sum() / _ROWS_OF_PLAIN_PRIOR), 1, _MOST_BIAS_FACTOR)
        # A column's sign is arbitrary. Fixing it gives two markers of the same rows the same ξ.
        signs = np.sign(design.max(axis=1) + design.min(axis=1) + 1e-9)[own.columns]
        self._of_noise = (signs * is_shrunk * np.sqrt(kappa * precisions))[:, None] * inverse

    def values(self, counts: Array, rng: np.random.Generator) -> Array:
        """(batch, size), for (batch, rows) counts in the unit of the fit's."""
        noise = rng.standard_normal((len(counts), self._coefficients.size))
        return self._values + (counts - self._counts) @ self._of_rows + noise @ self._of_noise
