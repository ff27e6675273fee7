"""Combinations of covariates that no rows come near."""

import numpy as np
import pytest

import rocreg
from tests.helpers import fit_plain, plain_table


def growing(n=800):
    """Synthetic: height rises with age up to 18."""
    rng, data = np.random.default_rng(1), plain_table(n)
    age = rng.uniform(2, 40, n)
    return data.assign(age=age, height=80 + 5 * age.clip(max=18) + rng.normal(0, 7, n))


@pytest.mark.parametrize("formula", ["y ~ s(age, height)", "y ~ age + height"])
def test_a_childs_height_at_an_adults_age_warns(formula):
    res = fit_plain(growing(), formula)
    assert len(res.auc({"age": [5, 35], "height": [105, 170]})) == 2
    with pytest.warns(rocreg.ExtrapolationWarning, match="near age = 35 with height = 105"):
        res.auc({"age": 35, "height": 105})


def test_a_level_at_ages_that_it_never_has_warns():
    data = growing().assign(job=lambda t: np.where((t["age"] > 20) & (t["noise"] > 0), "y", "n"))
    with pytest.warns(rocreg.ExtrapolationWarning, match="near age = 5 with job = y"):
        fit_plain(data, "y ~ s(age, job)").auc({"age": 5, "job": "y"})


@pytest.mark.parametrize("n", [100, 3000])
def test_independent_covariates_never_warn_within_their_ranges(n):
    res = fit_plain(plain_table(n), "y ~ s(age, noise)")
    assert len(res.auc({"age": [43, 43, 77, 77], "noise": [-1.5, 1.5, -1.5, 1.5]})) == 4


def test_the_default_grid_keeps_to_where_people_are():
    table = fit_plain(growing(), "y ~ s(age, height)").auc()
    assert len(table) and not len(table.query("age > 30 and height < 130"))


def test_an_effect_that_is_averaged_over_such_combinations_warns():
    with pytest.warns(rocreg.ExtrapolationWarning, match="goes closely with another covariate"):
        fit_plain(growing(), "y ~ s(age, height)").effects()
