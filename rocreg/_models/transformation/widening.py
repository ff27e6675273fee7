"""These corrections widen the one-step resamples, for what a plain sandwich variance leaves out.

`one_step.py` has the equation, with its three terms and the factors f and κ.

The factors depend on the resamples' `Purpose`. n is the effective number of rows, which allows for
any clusters. h = n / (n − edf) is the factor HC1 under the resamples' P, and h₀ under the fit's.

    Purpose                f                      κ                   Q has                Term 3
    ---------------------  ---------------------  ------------------  -------------------  ------
    Interval               max(h₀ / 1.15, 1)      √(n/200), 1 to 2.3  all blocks           yes
    Comparison of markers  h                      √(n/200), 1 to 2.3  all blocks           yes
    Test                   `_overfitting_in_test` 1                   the blocks not freed no

These numbers are ours, and come from no publication. Only for κ is there a record of how it was
chosen: on pilot draws of the validation's studies, though it does not say which. The last column
names the scripts in studies/ that measure the coverage or level that results.

    Value        What it is for                              Chosen by     Checked by
    -----------  ------------------------------------------  ------------  --------------------
    200 and 2.3  More room for bias in a cohort, to a cap    pilot draws   rates_study and
                                                                           varying_study
    Limit 1.15   The most overfitting that term 2 covers     not recorded  few_cases_study
    Power 1.5    A test's level where few rows decide it     not recorded  varying_study and
                                                                           level_study
    Power 1      The level of a test with s(a, b, ...)       not recorded  several_study
    P >= 0.5     A finite step along a likelihood's ridge    not recorded  none in particular
    Power 3      A test's level with ten cases               pilot draws   few_cases_study
"""

from collections.abc import Iterator
from enum import Enum

import numpy as np

from rocreg._distributions.transformation_function import LOCATION
from rocreg._models.transformation.coefficients import PenaltyBlock
from rocreg._models.transformation.group_fit import TransformationFit
from rocreg._models.transformation.model_matrix import ModelMatrix
from rocreg._models.transformation.normal_prior import Prior
from rocreg._models.transformation.posterior import Posterior
from rocreg._support.types import Array

# κ is √(rows / this), and at least 1. In a cohort the sampling error is small enough for local
# features of real markers to matter, which a normal prior thinks all but impossible.
_ROWS_OF_PLAIN_PRIOR = 200
# κ stops here, at about 1,000 rows, so that the term for bias does not grow without end.
_MOST_BIAS_FACTOR = 2.3
# The term for bias makes up for overfitting up to this factor, which a group of 100 seldom passes.
_MOST_MADE_UP_FOR = 1.15
# A test takes the largest of many ratios, some at the ends of a curve where a few rows decide the
# variance. So its f has this power, between the 1 of HC1 and the 2 of HC3 with equal leverages.
_TEST_POWER = 1.5
# No precision in P is less, because one step cannot follow a curved ridge of the likelihood.
_LEAST_PRECISION = 0.5
# Rounding error must not decide the sign of a column whose extremes are equally far from 0.
_TIE_BREAK = 1e-9


class Purpose(Enum):
    """Resamples are drawn for one of these, each of which is a row of the module's table."""

    INTERVAL = "interval"
    COMPARISON = "comparison"
    TEST = "test"


def step_precisions(fit: TransformationFit, posterior: Posterior | None) -> Array:
    """Return the (size,) diagonal penalty P for the Newton step that refits each resample.

    It has the precisions of the group's own effects, as `if_present` changes them. And the errors'
    kernel estimate is not refitted, so the shapes' intercepts must show its sampling error. They
    get the light penalty of the spread's intercept.
    """
    coefficients = fit.baseline.coefficients
    precisions = fit.maximum.prior.precisions.copy()
    precisions[coefficients.of_constant_shapes] = precisions[coefficients.of_spread.start]
    return if_present(coefficients.own_blocks, precisions, posterior)


def if_present(blocks: list[PenaltyBlock], precisions: Array, posterior: Posterior | None) -> Array:
    """Return a fit's precisions with the two changes that its resamples need.

    - Each term within an s(a, b, ...) gets the penalty that it would have if it were known to be
      present: an interval must not count on its absence. A test gives no `posterior`, and keeps
      its penalties.
    - None is below `_LEAST_PRECISION`, which keeps the step finite.
    """
    precisions = precisions.copy()
    for block in blocks:
        if block.covariates and posterior is not None:
            precisions[block.where] = posterior.lambda_if_present(block) * block.roughness
    return np.maximum(precisions, _LEAST_PRECISION)


def bias_deviations(
    blocks: list[PenaltyBlock], precisions: Array, n_rows: float, purpose: Purpose
) -> Array:
    """Return √(κ Q), each coefficient's standard deviation of the noise for the bias of smoothing.

    No resample of rows can show the bias from a penalty, so noise of that size is added to each
    resample's gradient. Q has the `precisions` of the blocks' coefficients, times their dispersion,
    and 0 for the others. The factor κ grows with the number of rows, from 1 to a cap.

    A term whose penalty a test has lightened has 0 too, except for a group's part of a shared
    factor. Its light prior is worth a few rows, which steady the variance of a level that has few.
    """
    is_test = purpose is Purpose.TEST
    kappa = 1 if is_test else np.sqrt(n_rows / _ROWS_OF_PLAIN_PRIOR).clip(1, _MOST_BIAS_FACTOR)
    variances = np.zeros(len(precisions))
    for block in blocks:
        if not (is_test and block.is_freed_in_tests and block.has_own_effects):
            variances[block.where] = kappa * block.dispersion * precisions[block.where]
    return np.sqrt(variances)


def bias_noise(
    fit: TransformationFit, design: ModelMatrix, precisions: Array, purpose: Purpose
) -> Array:
    """Return the (size,) factors that turn normal noise into one group's bias."""
    coefficients = fit.baseline.coefficients
    n_rows = fit.rows.counts.sum()
    deviations = bias_deviations(coefficients.blocks, precisions, n_rows, purpose)
    # A column's sign is arbitrary, and depends on the order of the rows. With each turned so
    # that its largest value is positive, the noise moves two markers of the same people alike.
    columns = map(design.column, range(design.size))
    signs = np.sign([column.max() + column.min() + _TIE_BREAK for column in columns])
    return signs[coefficients.columns] * deviations


def smoothness_noise(fit: TransformationFit, posterior: Posterior) -> Iterator[Array]:
    """Yield s_k P_k β, (size,), which turns normal noise into the error in curve k's smoothness.

    The curves are each s(x) of the mean or of a scale formula. With ρ_k the log of a curve's
    penalty P_k, the coefficients have the derivative J_k = −(H + P)⁻¹ P_k β in it. So if ρ_k has
    the standard error s_k, their covariance gains Σ_k s_k² J_k J_k'.

    mgcv adds J V J' + V'', where V is the covariance of all the ρ_k. We depart from it thus:

    - We omit the second-order term V'' of `Vb.corr`, which comes from the change with ρ of the
      posterior covariance's Cholesky factor.
    - We omit the covariances between penalties: our V is diagonal.
    - We skip the curves of an s(a, b, ...), and the penalties that shrink the spread and the shapes
      towards constants. mgcv takes every estimated penalty.
    - s_k comes from the posterior of the curve's degrees of freedom. mgcv's V is the inverse
      Hessian of the marginal likelihood.

    References
    ----------
    Wood, Pya and Säfken (2016), Smoothing parameter and model selection for general smooth models,
    as implemented in `gam.fit3.post.proc` and `Vb.corr`, in mgcv's R/gam.fit3.r.
    """
    coefficients = fit.baseline.coefficients
    penalty_gradient = fit.maximum.prior.pull(fit.maximum.values)  # Pβ, as these curves share none
    for block in coefficients.blocks:
        if block.is_curve and not block.covariates:
            of_curve = np.zeros(coefficients.size)
            of_curve[block.where] = penalty_gradient[block.where]
            yield posterior.log_lambda_error(block) * of_curve


def overfitting_factor(fit: TransformationFit, prior: Prior, purpose: Purpose) -> float:
    """Return the factor f by which to raise the resamples' variance, since a fit follows its rows.

    In an interval, the noise for the bias of smoothing already makes up for some overfitting.
    Between two markers that noise cancels, so a comparison takes the whole factor HC1, under the
    resamples' `prior`.
    """
    if purpose is Purpose.TEST:
        return _overfitting_in_test(fit, prior)
    if purpose is Purpose.COMPARISON:
        return _hc1(fit, prior.edf(fit.maximum.information))
    return max(_hc1(fit, fit.maximum.edf) / _MOST_MADE_UP_FOR, 1)


def _overfitting_in_test(fit: TransformationFit, prior: Prior) -> float:
    """Return the factor f of a test, whose resamples have this `prior`.

    A test's light penalties give the spread and the shapes about ten degrees of freedom in a group
    of any size. With few rows, HC1's n / (n − edf) would then grow without end, though the shapes
    take little from the variance of the mean's gradients. So f is {n / (n − p)}³, with the mean's
    p degrees of freedom alone. The power 2 would be HC3 for equal leverages, but a test looks where
    they are highest: with ten cases and three covariates, it then rejects a tenth of true nulls.

    Where the rows chose the mean's penalties, their luck has shaped it. Then f is at least
    1 + edf / n, which is HC1 to first order. Without an s(a, b, ...) every curve is freed, and that
    bound has the power 1.5.

    References
    ----------
    MacKinnon and White (1985), Journal of Econometrics 29, 305–325, as cited in the help page of
    `sandwich::vcovHC`.
    """
    coefficients, n_rows = fit.baseline.coefficients, fit.rows.counts.sum()
    edf = prior.edf(fit.maximum.information)
    of_mean = float(n_rows / max(n_rows - edf[coefficients.of_mean].sum(), 1)) ** 3
    if any(block.parameter == LOCATION for block in coefficients.blocks):
        power = 1 if any(block.part for block in coefficients.blocks) else _TEST_POWER
        return max(of_mean, float(1 + edf.sum() / n_rows) ** power)
    return of_mean


def _hc1(fit: TransformationFit, edf: Array) -> float:
    """Return n / (n − edf), the factor HC1 by which a sandwich variance is too small.

    n is the effective number of rows. In place of the number of coefficients we take the effective
    degrees of freedom, of which `edf` has each coefficient's.

    References
    ----------
    MacKinnon and White (1985), Journal of Econometrics 29, 305–325, as cited in the help page of
    `sandwich::vcovHC`.
    """
    n_rows = fit.rows.counts.sum()
    return float(n_rows / max(n_rows - edf.sum(), 1))
