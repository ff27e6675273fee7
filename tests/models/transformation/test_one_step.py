"""The covariance of one-step resamples, against the method's equation in dense matrices."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy.special import softmax

from rocreg._models.refits import Sampled
from rocreg._models.transformation import widening
from rocreg._models.transformation.one_step import OneStep
from tests.helpers import fit_plain, interacting_table, plain_table

NO_NOISE = SimpleNamespace(standard_normal=np.zeros)
EACH_IN_TURN = SimpleNamespace(standard_normal=lambda shape: np.eye(*shape))


def fitted(n_rows, marker=lambda t: t.y + np.sin(t.age / 6), formula="y ~ s(age, k=6)"):
    data = plain_table(2 * n_rows).assign(y=marker)
    return fit_plain(data, formula, transform=1)._analysis.groups[0].fit


def covariance(fit, units, *, for_test=False, is_paired=False):
    """Of β*, were each unit's count of variance 1. β* is linear in the counts and in the noise."""
    step = OneStep([fit], None, [Sampled(units, None, is_paired)], for_test=for_test)
    one_more = 1.0 + (units == np.unique(units)[:, None])
    (of_counts,) = step.values([one_more], [NO_NOISE])
    (of_noise,) = step.values([np.ones((300, len(units)))], [EACH_IN_TURN])
    moves = np.vstack([of_counts, of_noise]) - fit.maximum.values
    return moves.T @ moves


class Equation:
    """The parts of β* = β + A⁻¹ (√f Σ (c − w) g + √(κ Q) ξ + Σ s P β ζ), with A = H + P."""

    def __init__(self, fit):
        self.fit, self.coefficients, best = fit, fit.baseline.coefficients, fit.maximum
        self.n = len(fit.weights)
        self.x = fit.baseline.scaled_design(fit.design()).written_out()[self.coefficients.columns].T
        self.g = best.gradients[self.coefficients.parameters].T * self.x * fit.weights[:, None]
        self.g -= self.g.mean(axis=0)
        precisions = best.prior.precisions.copy()
        precisions[self.coefficients.of_constant_shapes] = best.is_censored.sum() / 8
        self.a = best.information + np.diag(np.maximum(precisions, 0.5))
        self.inverse = np.linalg.inv(self.a)
        self.hc1 = self.n / (self.n - np.trace(self.inverse @ best.information))
        fitted = self.n / (self.n - best.edf.sum())
        self.beyond_made_up_for = max(fitted / 1.15, 1)
        self.sandwich = self.inverse @ self.g.T @ self.g @ self.inverse

    def bias(self):
        q = np.zeros(self.coefficients.size)
        for block in self.coefficients.blocks:
            q[block.where] = self.fit.maximum.prior.precisions[block.where]
        kappa = np.clip(np.sqrt(self.n / 200), 1, 2.3)
        return self.inverse @ np.diag(kappa * q) @ self.inverse

    def smoothness(self):
        """The posterior of the one curve's edf comes from the dense marginal likelihood."""
        best, block = self.fit.maximum, self.coefficients.blocks[0]

        def at(log_lambda):
            p = best.prior.precisions.copy()
            p[block.where] = np.exp(log_lambda) * block.roughness
            a = best.information + np.diag(p)
            twice = (
                best.evidence.target @ np.linalg.solve(a, best.evidence.target)
                - np.linalg.slogdet(a)[1]
            )
            edf = np.diag(np.linalg.solve(a, best.information))[block.where].sum()
            return (twice + np.log(p).sum()) / 2, edf

        heights, edf = np.transpose([at(log) for log in np.linspace(-8, 25, 200)])
        prior = -np.gradient(edf) * np.exp(-edf / 2)
        prior = 0.7 * prior / prior.sum() + 0.3 * (edf == edf[-1])
        deviation = np.sqrt(np.cov(edf, aweights=prior * np.exp(heights - heights.max()), ddof=0))
        chosen = np.log(best.prior.precisions[block.where][0] / block.roughness[0])
        slope = (at(chosen - 0.01)[1] - at(chosen + 0.01)[1]) / 0.02
        move = self.inverse[:, block.where] @ (best.prior.precisions * best.values)[block.where]
        return np.outer(move, move) * (deviation / slope) ** 2


def assert_close(actual, expected, within=0.01):
    sizes = np.sqrt(np.diag(expected))
    assert (actual - expected) / np.outer(sizes, sizes) == approx(0, abs=within)


@pytest.mark.parametrize("n_rows", [30, 100, 500, 1200])
def test_an_estimate_has_all_three_terms(n_rows):
    equation = Equation(fit := fitted(n_rows))
    assert_close(
        covariance(fit, np.arange(n_rows)),
        equation.beyond_made_up_for * equation.sandwich + equation.bias() + equation.smoothness(),
    )


def test_censored_rows_hold_back_the_constant_shapes():
    equation = Equation(fit := fitted(300, lambda t: t.y.clip(lower=0.5), "y ~ age"))
    assert_close(covariance(fit, np.arange(300)), equation.sandwich + equation.bias())


@pytest.mark.parametrize("n_rows", [15, 100])
def test_a_test_has_the_sandwich_with_more_than_hc1_to_first_order(n_rows):
    equation = Equation(fit := fitted(n_rows))
    of_mean = np.diag(equation.inverse @ fit.maximum.information)[equation.coefficients.of_mean]
    first_order = 2 - 1 / equation.hc1  # 1 + edf / n, from n / (n − edf)
    factor = max(first_order**1.5, (1 - of_mean.sum() / n_rows) ** -3)
    assert_close(covariance(fit, np.arange(n_rows), for_test=True), factor * equation.sandwich)


def test_a_test_of_a_line_has_the_cube_of_hc1():
    equation = Equation(fit := fitted(20, formula="y ~ age"))
    actual = covariance(fit, np.arange(20), for_test=True)
    assert_close(actual, (20 / 18) ** 3 * equation.sandwich, within=0.02)


def test_two_markers_have_hc1_too():
    equation = Equation(fit := fitted(100, formula="y ~ age"))
    actual = covariance(fit, np.arange(100), is_paired=True)
    assert_close(actual, equation.hc1 * equation.sandwich + equation.bias())


def test_clusters_have_cr3():
    equation = Equation(fit := fitted(200, formula="y ~ age"))
    # The rows are in the order of the marker, so these clusters are alike within.
    units = np.arange(200) // 50 * 10 + np.arange(200) % 10
    parameters = equation.coefficients.parameters
    of_a_row = fit.maximum.row_information[parameters[:, None], parameters]
    members = units == np.unique(units)[:, None]
    steps = [
        np.linalg.solve(
            equation.a - (equation.x.T * fit.weights * rows) @ equation.x * of_a_row,
            rows @ equation.g,
        )
        for rows in members
    ]
    assert_close(covariance(fit, units), np.transpose(steps) @ steps + equation.bias())


def test_a_resamples_total_count_does_not_move_the_fit():
    fit = fitted(100)
    step = OneStep([fit], None, [Sampled(np.arange(100), None, False)], for_test=True)
    (twice,) = step.values([np.full((1, 100), 2.0)], [np.random.default_rng(0)])
    assert twice[0] == approx(fit.maximum.values)


def joint_fit():
    """The diseased have no s(), so that the nondiseased share nothing with them."""
    data = interacting_table(500)
    return (
        fit_plain(data, "y ~ s(a, h)", formula_diseased="~ a", transform=1)._analysis.groups[0].fit
    )


def dense_posterior(best, block):
    """Of a part's τ, given that it is there, from the marginal likelihood: (τ, edf, chances)."""
    sizes, heights, edf = np.geomspace(30, 0.003, 60), [], []
    for size in sizes:
        p = best.prior.precisions.copy()
        p[block.where] = block.roughness / size**2
        a = best.information + np.diag(p)
        twice = (
            best.evidence.target @ np.linalg.solve(a, best.evidence.target)
            - np.linalg.slogdet(a)[1]
        )
        heights.append((twice + np.log(p).sum()) / 2)
        edf.append(np.diag(np.linalg.solve(a, best.information))[block.where].sum())
    prior = np.log(sizes) - sizes / (0.3 if block.is_shift else 0.1)
    return sizes, np.array(edf), softmax(heights + prior)


def test_an_interval_takes_each_part_of_a_joint_smooth_to_be_there():
    fit = joint_fit()
    used = widening.step_precisions(fit, fit.maximum.posterior())
    for block in (b for b in fit.baseline.coefficients.blocks if b.covariates == ("h",)):
        if not block.is_curve:
            sizes, edf, chances = dense_posterior(fit.maximum, block)
            matched = np.exp(np.interp(-chances @ edf, -edf, np.log(sizes)))
            size = np.sqrt(chances @ sizes**2) if block.is_shift else matched
            assert used[block.where] == approx(block.roughness / size**2, rel=0.05)
            assert (used[block.where] < fit.maximum.prior.precisions[block.where]).all()


def test_a_test_of_a_joint_smooth_has_hc1_and_the_bias_of_all_but_its_trends():
    equation = Equation(fit := joint_fit())
    q = np.zeros(equation.coefficients.size)
    for block in equation.coefficients.blocks:
        if not (len(block.covariates) == 1 and block.is_trend):
            q[block.where] = fit.maximum.prior.precisions[block.where].clip(0.5)
    sampling = (2 - 1 / equation.hc1) * equation.sandwich
    expected = sampling + equation.inverse @ np.diag(q) @ equation.inverse
    assert_close(covariance(fit, np.arange(250), for_test=True), expected)
