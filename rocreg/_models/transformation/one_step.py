"""The coefficients of a resample: one Newton step from the fit.

A resample counts row i c_i times in place of w_i. With g_i that row's weighted gradient, H the
information and P the precisions, its coefficients are

    β* = β + (H + P)⁻¹ (√f Σ_i (c_i − w_i) g_i + √(κ Q) ξ),    ξ standard normal.

The sum is the sampling error, and f allows for few rows or clusters. The last term is what no
resample of rows can show: the bias of holding the curves, the spread and the shapes near constant.
Q is P for those coefficients, and 0 for the others. Were f and κ 1, and P that of the fit, β* would
have about the posterior's covariance, whose intervals cover at their level on average over a curve
(Nychka, 1988). The constants below say how and why we depart from that.
"""

import numpy as np
from scipy.sparse import csr_array

from rocreg._distributions.transformation_function import N_PARAMETERS
from rocreg._models.transformation.coefficients import Role
from rocreg._models.transformation.rounds import TransformationFit
from rocreg._support.progress import tick
from rocreg._support.types import Array

# P is lighter here than in the fit, by these factors. A curve's smoothness was chosen from these
# same rows, and is uncertain too. The constant shapes stand in for the kernel estimate's error.
_CURVE_SLACK, _CONSTANT_SHAPE_SLACK = 2, 8
# One step cannot follow a curved ridge of the likelihood. So every P is at least the first, and
# that of the spread's level gains the second for each piled row: a binary marker has no spread.
_LEAST_PRECISION, _PRECISION_OF_PILED_ROW = 0.5, 0.05
# κ is √(rows / the first), from 1 up to the second. In a cohort the sampling error is small enough
# for local features of real markers to matter, which a normal prior thinks all but impossible.
_ROWS_OF_PLAIN_PRIOR, _MOST_BIAS_FACTOR = 150, 2.3
# Factors in f. They hold the tests to their level at 100 rows, and the coverage at 25
# clusters, whose likeness the fit takes for a signal and so hides in part.
_TEST_OVERFIT, _CLUSTER_OVERFIT = 1.4, 2
# A test's model has few rows at each end of each curve. So its factor grows by this for a second
# curve, and again for a third.
_FOR_ANOTHER_CURVE, _MOST_CURVES = 0.8, 3
_LEVERAGE_TERMS = 4  # of a series in a cluster's leverage, which seldom passes one half
_TIE_BREAK = 1e-9  # for a column whose extremes are equally far from 0
_ALL = slice(None)


class OneStep:
    """`with_bias` is False for tests, whose model is hardly penalised.

    `units` numbers the rows, or the clusters of rows, that were sampled independently. `blocks`
    numbers, from 0, the sets of rows that share one count in every resample. The resamples of a fit
    that `is_paired` are to be subtracted from another marker's, which have the same ξ. The mean has
    `n_curves` penalised curves.
    """

    def __init__(
        self,
        fit: TransformationFit,
        units: Array,
        blocks: Array,
        *,
        with_bias: bool,
        is_paired: bool,
        n_curves: int,
    ) -> None:
        maximum, counts = fit.maximum, fit.residuals.counts
        self._fit, self._coefficients = fit, fit.baseline.coefficients
        own, design = self._coefficients, fit.rows.design()
        precisions, of_bias = self._precisions(with_bias)
        self._inverse = np.linalg.inv(maximum.information + np.diag(precisions))

        kappa = np.clip(np.sqrt(counts.sum() / _ROWS_OF_PLAIN_PRIOR), 1, _MOST_BIAS_FACTOR)
        # A column's sign is arbitrary, and depends on the order of the rows. With each turned so
        # that its largest value is positive, ξ moves two markers of the same people alike.
        signs = np.sign(design.max(axis=1) + design.min(axis=1) + _TIE_BREAK)[own.columns]
        self._of_noise = (signs * np.sqrt(kappa * of_bias))[:, None] * self._inverse

        design = fit.baseline.scaled_design(design)
        self._of_blocks = self._gradients(design, blocks) @ self._inverse  # (blocks, size)
        labels, clusters = np.unique(units, return_inverse=True)
        design_effect = 1.0
        if len(labels) < len(units):
            of_clusters = self._gradients(design, clusters)
            design_effect = self._design_effect(design, of_clusters)
            # (blocks, clusters): the share of a cluster's weight that lies in each block, summed
            # over its rows. It is 1 if the block holds the cluster, and less if blocks are rows.
            shares = csr_array(
                (counts / np.bincount(clusters, counts)[clusters], (blocks, clusters))
            )
            self._of_blocks += shares @ self._hidden_by_leverage(design, clusters, of_clusters)
        if with_bias:  # that term makes up for overfitting, unless it cancels between two markers
            excess = _TEST_OVERFIT if is_paired else 0
        else:
            excess = _TEST_OVERFIT + _FOR_ANOTHER_CURVE * (np.clip(n_curves, 1, _MOST_CURVES) - 1)
        excess += _CLUSTER_OVERFIT * max(design_effect - 1, 0)
        self._of_blocks *= np.sqrt(self._overfit(excess))

    def _totals(self, pulls: Array, design: Array, sets: Array, where: slice = _ALL) -> Array:
        """(sets, coefficients): over each set's rows, Σ of the (rows, parameters) `pulls` × column.

        One coefficient at a time, since all rows by all coefficients may not fit in memory.
        """
        tick()
        own, by_parameter = self._coefficients, np.ascontiguousarray(pulls.T)
        pairs = zip(own.parameters[where], own.columns[where], strict=True)
        return np.transpose([np.bincount(sets, by_parameter[a] * design[c]) for a, c in pairs])

    def _gradients(self, design: Array, sets: Array, where: slice = _ALL) -> Array:
        """Σ w_i g_i over each set's rows, with the g_i centred.

        Clusters make a resample's total count vary, which must not move the fit.
        """
        counts = self._fit.residuals.counts
        pulls = self._fit.maximum.gradients * (counts * self._fit.weights)[:, None]
        totals = self._totals(pulls, design, sets, where)
        totals -= np.outer(np.bincount(sets, counts) / counts.sum(), totals.sum(axis=0))
        return totals

    def _precisions(self, with_bias: bool) -> tuple[Array, Array]:
        """P and Q."""
        own, maximum = self._coefficients, self._fit.maximum
        precisions, of_bias = maximum.precisions.copy(), np.zeros(own.size)
        precisions[own.of_constant_shapes] /= _CONSTANT_SHAPE_SLACK
        for block in own.blocks if with_bias else ():
            precisions[block.where] /= _CURVE_SLACK if block.role is Role.CURVE else 1
            of_bias[block.where] = precisions[block.where]
        n_piled = self._fit.residuals.counts @ maximum.is_censored
        precisions[own.of_spread.start] += _PRECISION_OF_PILED_ROW * n_piled
        return np.maximum(precisions, _LEAST_PRECISION), of_bias

    def _overfit(self, excess: float) -> float:
        """f = 1 + excess × edf / rows, since a fit looks more precise on its own rows."""
        edf = np.sum(self._inverse * self._fit.maximum.information)
        return float(1 + excess * edf / self._fit.residuals.counts.sum())

    def _design_effect(self, design: Array, of_clusters: Array) -> float:
        """The variance of the mean's gradient by clusters, as a multiple of that by rows."""
        of_mean = self._coefficients.of_mean
        of_rows = self._gradients(design, np.arange(design.shape[1]), of_mean)
        return float(np.sum(of_clusters[:, of_mean] ** 2) / (np.sum(of_rows**2) + 1e-300))

    def _hidden_by_leverage(self, design: Array, clusters: Array, of_clusters: Array) -> Array:
        """What to add to each cluster's step, since the fit has moved towards that cluster.

        With A = H + P, and H_k and g_k the sums over cluster k, leaving it out moves the fit by

            (A − H_k)⁻¹ g_k = A⁻¹g_k + (A⁻¹H_k) A⁻¹g_k + (A⁻¹H_k)² A⁻¹g_k + ...

        This is all but the first term, as (clusters, size).
        """
        own, maximum = self._coefficients, self._fit.maximum
        masses = self._fit.residuals.counts * self._fit.weights
        term = of_clusters @ self._inverse
        total = np.zeros(term.shape)
        for _ in range(_LEVERAGE_TERMS):
            moves = np.zeros((N_PARAMETERS, len(clusters)))  # of each row, by its cluster's term
            for parameter, column, values in zip(own.parameters, own.columns, term.T, strict=True):
                moves[parameter] += values[clusters] * design[column]
            along = (maximum.gradients * moves.T).sum(axis=1, keepdims=True)
            pulls = np.where(
                maximum.is_censored[:, None], maximum.gradients * along, moves.T @ maximum.of_a_row
            )
            term = self._totals(masses[:, None] * pulls, design, clusters) @ self._inverse
            total += term
        return total

    def values(self, times: Array, rng: np.random.Generator) -> Array:
        """(batch, size), for (batch, blocks) values of c / w: how many `times` each was drawn."""
        noise = rng.standard_normal((len(times), self._coefficients.size))
        return self._fit.maximum.values + (times - 1) @ self._of_blocks + noise @ self._of_noise
