"""The coefficients of a resample: one Newton step from the fit.

A resample counts row i c_i times in place of w_i. With g_i that row's weighted gradient, H the
information and P the precisions, its coefficients are

    β* = β + (H + P)⁻¹ (√f Σ_i (c_i − w_i) g_i + √(κ Q) ξ + Σ_k s_k P_k β ζ_k),

where ξ and ζ are standard normal. The three terms are:

1. The sampling error, which alone would give the sandwich variance.
2. What no resample of rows can show: the bias of holding the curves, the spread and the shapes
   near constant. Q is P for those coefficients, and 0 for the others. Were f and κ 1, the first
   two terms would give about the posterior's covariance (Nychka, 1988).
3. The error in each curve's smoothness, to first order (Wood, Pya and Säfken, 2016). Curve k has
   the part P_k of the penalty, and s_k is the standard error of its log.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from rocreg._distributions.transformation_function import N_PARAMETERS
from rocreg._models.base import GroupBlocks, Sampled
from rocreg._models.transformation.model_matrix import ModelMatrix
from rocreg._models.transformation.rounds import TransformationFit
from rocreg._support.progress import tick
from rocreg._support.types import Array

_LEAST_PRECISION = 0.5  # one step cannot follow a curved ridge of the likelihood
# κ is √(rows / the first), from 1 up to the second. In a cohort the sampling error is small enough
# for local features of real markers to matter, which a normal prior thinks all but impossible.
_ROWS_OF_PLAIN_PRIOR, _MOST_BIAS_FACTOR = 200, 2.3
# Of a series in a cluster's leverage, which seldom passes one half. Ending it keeps the step finite
# where one cluster decides a coefficient.
_LEVERAGE_TERMS = 4
# A test takes the largest of many ratios, some at the ends of a curve where a few rows decide the
# variance. So its f has this power, between the 1 of HC1 and the 2 of HC3 with equal leverages.
_TEST_POWER = 1.5
# The term for bias makes up for overfitting up to this factor, which a group of 100 seldom passes.
_MOST_MADE_UP_FOR = 1.15
_TIE_BREAK = 1e-9  # for a column whose extremes are equally far from 0
_ALL = slice(None)


class OneStep:
    """A fit `for_test` is hardly penalised, and gets the first term alone.

    But most parts of an s(a, b, ...) keep their penalties in it, and so their second term.
    """

    def __init__(self, fit: TransformationFit, sampled: Sampled, *, for_test: bool) -> None:
        self._fit, self._coefficients = fit, fit.baseline.coefficients
        self._posterior, self._for_test = fit.maximum.posterior(), for_test
        design, (units, blocks, is_paired) = fit.design(), sampled
        blocks = blocks or GroupBlocks.of(np.arange(len(units)))
        self._inverse = np.linalg.inv(fit.maximum.information + np.diag(self._precisions))

        noise = [self._bias(design), *(() if for_test else self._smoothness())]
        self._of_noise = np.vstack(noise) @ self._inverse  # (entries of ξ and ζ, size)

        design = fit.baseline.scaled_design(design)
        self._of_blocks = _gradients(fit, design, blocks) @ self._inverse  # (blocks, size)
        labels, clusters = np.unique(units, return_inverse=True)
        design_effect = 1.0
        if len(labels) < len(units):
            of_clusters, counts = _gradients(fit, design, GroupBlocks.of(clusters)), fit.rows.counts
            design_effect = max(design_effect_of(fit, clusters) / fit.rows.design_effect, 1)
            # (blocks, clusters): the share of a cluster's weight that lies in each block, summed
            # over its rows. It is 1 if the block holds the cluster, and less if blocks are rows.
            shares = csr_array(
                (counts / np.bincount(clusters, counts)[clusters], (blocks.of_row, clusters)),
                shape=(blocks.n_blocks, len(labels)),
            )
            self._of_blocks += shares @ self._hidden_by_leverage(design, clusters, of_clusters)
        # The term for bias makes up for the overfitting of independent rows. But a test has no such
        # term, and between two markers it cancels.
        made_up_for = 0 if for_test or is_paired else 1
        is_joint = any(block.part for block in self._coefficients.blocks)
        design_effect *= _TEST_POWER if for_test and not is_joint else 1
        f = self._overfitting(self._inverse) ** (design_effect - made_up_for)
        if made_up_for:
            fitted = np.linalg.inv(fit.maximum.information + np.diag(fit.maximum.precisions))
            f *= max(self._overfitting(fitted) / _MOST_MADE_UP_FOR, 1)
        self._of_blocks *= np.sqrt(f)

    def values(self, times: Array, rng: np.random.Generator) -> Array:
        """(batch, size), for (batch, blocks) values of c / w: how many `times` each was drawn."""
        noise = rng.standard_normal((len(times), len(self._of_noise)))
        return self._fit.maximum.values + (times - 1) @ self._of_blocks + noise @ self._of_noise

    @cached_property
    def _precisions(self) -> Array:
        """P. The constant shapes stand for the error of the kernel estimate.

        So they go as free as the spread's level, which only censored rows hold back. And each part
        of an s(a, b, ...) is taken to be there: an interval must not count on its absence.
        """
        own, precisions = self._coefficients, self._fit.maximum.precisions.copy()
        precisions[own.of_constant_shapes] = precisions[own.of_spread.start]
        for block in own.blocks:
            if block.covariates and not self._for_test:
                precisions[block.where] = (
                    self._posterior.tightness_if_present(block) * block.roughness
                )
        return np.maximum(precisions, _LEAST_PRECISION)

    def _bias(self, design: ModelMatrix) -> Array:
        """√(κ Q), (size, size)."""
        own, fit = self._coefficients, self._fit
        kappa = np.sqrt(fit.rows.counts.sum() / _ROWS_OF_PLAIN_PRIOR).clip(1, _MOST_BIAS_FACTOR)
        variances = np.zeros(own.size)
        for block in own.blocks:
            if not self._for_test:
                variances[block.where] = kappa * self._precisions[block.where]
            elif block.part and not block.is_trend:
                variances[block.where] = self._precisions[block.where]
        # A column's sign is arbitrary, and depends on the order of the rows. With each turned so
        # that its largest value is positive, ξ moves two markers of the same people alike.
        columns = map(design.column, range(own.columns.max() + 1))
        signs = np.sign([column.max() + column.min() + _TIE_BREAK for column in columns])
        return np.diag(signs[own.columns] * np.sqrt(variances))

    def _smoothness(self) -> Iterator[Array]:
        """s_k P_k β, (size,), for each s(x) of the mean or of a scale formula."""
        maximum = self._fit.maximum
        for block in self._coefficients.blocks:
            if block.is_curve and not block.covariates:
                pull = np.zeros(self._coefficients.size)
                pull[block.where] = (maximum.precisions * maximum.values)[block.where]
                yield self._posterior.log_lambda_error(block) * pull

    def _overfitting(self, inverse: Array) -> float:
        """n / (n − edf), the factor HC1: a fit looks more precise on its own rows than it is.

        f is this to the power of any design effect that the fit has not allowed for, since alike
        rows are overfitted so much more.
        `inverse` is (H + P)⁻¹.
        """
        n_rows = self._fit.rows.counts.sum()
        edf = np.sum(inverse * self._fit.maximum.information)
        return float(n_rows / max(n_rows - edf, 1))

    def _hidden_by_leverage(
        self, design: ModelMatrix, clusters: Array, of_clusters: Array
    ) -> Array:
        """What to add to each cluster's step for the correction CR3 (Bell and McCaffrey, 2002).

        The fit has moved towards each cluster. With A = H + P, and H_k and g_k the sums over
        cluster k, leaving it out moves the fit by

            (A − H_k)⁻¹ g_k = A⁻¹g_k + (A⁻¹H_k) A⁻¹g_k + (A⁻¹H_k)² A⁻¹g_k + ...

        This is all but the first term, as (clusters, size).
        """
        own, maximum = self._coefficients, self._fit.maximum
        masses = self._fit.rows.counts * self._fit.weights
        term = of_clusters @ self._inverse
        total = np.zeros(term.shape)
        for _ in range(_LEVERAGE_TERMS):
            moves = np.zeros((N_PARAMETERS, len(clusters)))  # of each row's α, by its term
            for parameter, column, values in zip(own.parameters, own.columns, term.T, strict=True):
                moves[parameter] += values[clusters] * design.column(column)
            # Each row's information in α, as `Likelihood` takes it, times its move.
            along = (maximum.gradients * moves).sum(axis=0)
            pulls = np.where(
                maximum.is_censored, maximum.gradients * along, maximum.of_a_row @ moves
            )
            term = (
                _totals(self._fit, masses * pulls, design, GroupBlocks.of(clusters)) @ self._inverse
            )
            total += term
        return total


def design_effect_of(fit: TransformationFit, clusters: Array) -> float:
    """The variance of the mean's gradient by clusters, as a multiple of that by rows."""
    design, of_mean = fit.baseline.scaled_design(fit.design()), fit.baseline.coefficients.of_mean
    by_cluster, by_row = (
        np.sum(_gradients(fit, design, GroupBlocks.of(sets), of_mean) ** 2)
        for sets in (clusters, np.arange(len(clusters)))
    )
    return float(by_cluster / (by_row + 1e-300))


def _gradients(
    fit: TransformationFit, design: ModelMatrix, sets: GroupBlocks, where: slice = _ALL
) -> Array:
    """Σ w_i g_i over each set's rows, with the g_i centred.

    Clusters make a resample's total count vary, which must not move the fit.
    """
    counts = fit.rows.counts
    pulls = fit.maximum.gradients * (counts * fit.weights)
    totals = _totals(fit, pulls, design, sets, where)
    totals -= np.outer(sets.sums(counts) / counts.sum(), totals.sum(axis=0))
    return totals


def _totals(
    fit: TransformationFit,
    pulls: Array,
    design: ModelMatrix,
    sets: GroupBlocks,
    where: slice = _ALL,
) -> Array:
    """(sets, coefficients): over each set's rows, Σ of the (parameters, rows) `pulls` × column.

    One coefficient at a time, since all rows by all coefficients may not fit in memory.
    """
    tick()
    own = fit.baseline.coefficients
    pairs = zip(own.parameters[where], own.columns[where], strict=True)
    return np.transpose([sets.sums(pulls[a] * design.column(c)) for a, c in pairs])
