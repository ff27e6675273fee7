"""Synthetic fits that go wrong without one of the models' settings."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit, ndtr

import rocreg
from rocreg._cohort.binding import columns_of
from rocreg._data.table import Table
from rocreg._distributions.completion import completed
from rocreg._distributions.smooth_errors import NODES
from rocreg._distributions.turnbull import Intervals
from rocreg._formula.design import Design
from rocreg._formula.terms import Reader
from rocreg._marker.latent_scale import Cutpoints
from rocreg._marker.rounding import Rounding
from rocreg._models.logistic import fit_logistic
from rocreg._models.rank.model import RankRegression
from rocreg._models.rank.placements import slopes_in
from rocreg._models.transformation import priors, recalibration
from rocreg._models.transformation.posterior import Posterior
from rocreg._regression.basis import Basis
from rocreg._regression.estimator import Columns
from rocreg._support.types import NO_LIMITS
from tests.helpers import fit_plain, plain_table
from tests.models.test_rank import exact_values, line_basis, line_design


def rank_fit(x, rows):
    regression = RankRegression(line_basis(x), line_design(x), np.zeros_like, cutoff=3)
    fit = regression.fit((rows, rows), units=np.ones((1, 1)))
    return fit, regression.placements(fit, (rows, rows))[0].middles[0]


def test_a_placement_values_slope_is_the_density():
    values = np.array([[-2.0, 0, 1]])
    slopes = slopes_in((values - 0.01, values + 0.01), ndtr(NODES)[None])
    assert slopes == approx(stats.norm.pdf(values), abs=0.005)


def test_the_slope_is_smooth_across_tied_residuals():
    """Ties that are half a spread apart, with a tenth of the rows each, have the density 0.2."""
    staircase = (np.floor(2 * NODES) / 10 + 0.5).clip(0, 1)[None]
    values = np.array([[0.1, 0.4, 0.9]])
    assert slopes_in((values - 0.01, values + 0.01), staircase) == approx(0.2, abs=0.03)


def test_exact_ties_get_their_mid_ranks():
    values = np.r_[np.zeros(80), np.ones(20)]
    fit, placements = rank_fit(np.arange(100.0) % 2, exact_values(values))
    assert fit.n_unsettled == 0
    assert placements == approx((stats.rankdata(values) - 0.5) / 100, abs=0.01)


@pytest.mark.filterwarnings("error::rocreg.ConvergenceWarning")
def test_the_ranks_settle_where_a_level_lies_wholly_in_a_pile():
    data = plain_table(200)
    is_all_zero = data["noise"] > 1
    y = (data["y"] + (data["age"] - 60) / 5).clip(0) * ~is_all_zero
    res = fit_plain(data.assign(y=y, level=is_all_zero), "y ~ age + level")
    table = res.bootstrap(20, rng=1).adjusted_auc()
    assert np.isfinite(table.select_dtypes("number")).all(axis=None)


def test_turnbulls_rounds_reach_the_product_limit_estimate():
    """Half the rows are only known to be below 2, so they are shared as the measured ones are."""
    values = np.repeat([-1.0, 1, 2], [10, 40, 50])[None]
    intervals = Intervals(np.where(values == 2, -np.inf, values - 0.2), values + 0.2)
    assert np.interp(0, NODES, intervals.distribution(np.ones((1, 100)))[0]) == approx(
        0.2, abs=1e-3
    )


@pytest.mark.parametrize("end_rows", [50, 120])
def test_a_ratings_edges_move_to_the_normal_quantiles_of_its_counts(end_rows):
    """The end levels are rarer than the fit says, so their edges pass all the latent values."""
    levels, edges = np.array([-1.0, 0, 1]), np.array([-np.inf, -1, 1, np.inf])
    marker = levels.repeat([end_rows, 1000 - 2 * end_rows, end_rows])
    group = recalibration.WholeGroup(
        marker, 1.2 * marker, np.ones(1000), SimpleNamespace(below=ndtr)
    )
    moved = recalibration.with_counted_edges(Cutpoints(levels, edges), group).edges[1]
    assert ndtr(moved) == approx(0.98 * end_rows / 1000 + 0.02 * ndtr(-1), abs=1e-4)


def test_a_shift_has_the_marginal_likelihood_of_an_exponential_prior():
    """One estimate b ~ Normal(β, 1 / h), where β ~ Normal(0, τ²) and τ has the mean 0.3."""
    b, h = 0.8, 25.0
    block = SimpleNamespace(
        where=slice(0, 1),
        roughness=np.ones(1),
        is_curve=False,
        is_shift=True,
        is_difference=False,
        dispersion=1,
    )
    _, log_weights = Posterior(np.array([[h]]), np.array([h * b]), np.ones(1))._candidates(block)
    sizes = stats.expon.ppf((np.arange(2000) + 0.5) / 2000, scale=0.3)
    evidence = stats.norm.pdf(b, scale=np.sqrt(1 / h + sizes**2)).mean()
    expected = evidence / stats.norm.pdf(b, scale=h**-0.5)
    assert np.exp(log_weights).sum() == approx(expected, rel=0.02)


def test_the_prevalence_settles_where_the_diseased_lie_at_the_ends():
    x = np.linspace(-1, 1, 600)
    status = ((x > 0.9) | (x == -1)) * 1.0
    basis = Basis(np.polynomial.legendre.legvander(x, 8), Columns(list("012345678"), {"s(x)": 7}))
    chances = expit(fit_logistic(basis, status, np.ones(600))[0] @ basis.rows)
    assert chances.mean() == approx(status.mean())  # the intercept's likelihood equation


@pytest.mark.parametrize("n", [600, 20000])
def test_a_line_that_separates_the_groups_is_the_mode_under_a_prior_of_ten_logits(n):
    x = np.linspace(0, 1, n)
    status = (x > 0.3) * 1.0
    basis = Basis(np.column_stack([np.ones(n), x]), Columns(["Intercept", "x"], {}))
    logits = fit_logistic(basis, status, np.ones(n))[0] @ basis.rows
    pull = (logits - logits.mean()) / (n * 10**2)
    assert basis.rows @ (status - expit(logits) - pull) == approx(0, abs=1e-6)


def test_a_curve_that_separates_the_groups_is_the_mode_under_a_prior_of_ten_logits():
    ages = plain_table(300)[["age"]]
    design = Design(Reader(Table(ages), {}).right("s(age)"), ages)
    basis = Basis(design.matrix(), columns_of(design))
    status = (ages["age"].to_numpy() // 8 % 2 == 0) * 1.0
    coefficients = fit_logistic(basis, status, np.ones(300))[0]
    scores = basis.rows @ (status - expit(coefficients @ basis.rows))
    assert scores == approx(basis.roughness * coefficients / (300 * 10**2), abs=1e-6)


def test_eight_copies_of_each_row_have_a_design_effect_of_eight():
    people = plain_table(60, seed=1)
    data = people.loc[people.index.repeat(8)].reset_index(drop=True)
    data["y"] += 0.01 * plain_table(480)["noise"]
    data["person"] = data.index // 8
    group = fit_plain(data, "y ~ s(age)", transform=1, cluster="person")._analysis.groups[0]
    assert group.fit.rows.counts == approx(1 / 8, rel=0.01)


def test_a_test_frees_a_curve_that_its_chosen_penalty_would_hide():
    with rocreg._errors.quietly():
        fit = fit_plain(plain_table(200), "y ~ s(age)", transform=1)._analysis.groups[0].fit
    coefficients = fit.baseline.coefficients
    initial = priors.initial_precisions(coefficients, 100)
    curve = next(block.where for block in coefficients.blocks if block.is_freed_in_tests)
    assert priors.lightened(coefficients, 50 * initial, 100)[curve] == approx(initial[curve])
    assert priors.lightened(coefficients, initial, 100)[curve] == approx(initial[curve] / 4)


def test_a_censored_row_is_shared_between_the_rows_and_the_normal_below_it():
    """Below the limit 0 lie 10 measured rows and half of the prior's 20, so each takes a half."""
    residuals = np.repeat([-1.01, -0.06, 1], [10, 40, 50])[None]
    values, masses = completed(residuals, np.ones((1, 100)), -1 * (residuals == -0.06), size=100)
    assert masses[values == -1.01].sum() == approx(10 + 40 / 2, rel=0.02)


def test_a_cell_does_not_bridge_one_skipped_value():
    values = np.delete(np.arange(40.0), 20)
    cells = Rounding.of(values, np.ones(39), NO_LIMITS)
    assert cells.upper - cells.lower == approx(1)
