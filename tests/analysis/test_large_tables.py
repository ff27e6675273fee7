"""The shortcuts that make a large study or a long table quick leave its results as they were."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import rocreg
from rocreg._analysis import frames, rank_model, row_statistic
from rocreg._errors import quietly
from rocreg._inference.cross_validation import default_repeats
from rocreg._models.rank.model import RankRegression


def study(n_rows):
    """Return a synthetic study, whose marker comes skewed, rounded, as a rating and with a pile."""
    rng = np.random.default_rng(n_rows)
    age, d = rng.uniform(20, 80, n_rows), rng.random(n_rows) < 0.3
    z = 0.02 * (age - 50) + d + rng.normal(size=n_rows)
    y = np.exp(z / 2)
    markers = {"y": y, "rounded": y.round(1), "rating": (z + 2).round().clip(1, 5)}
    markers["piled"] = (y - 0.9).clip(0)
    columns = {"site": rng.integers(40, size=n_rows), "w": rng.uniform(1, 4, n_rows)}
    return pd.DataFrame({"age": age, "d": d, **markers, **columns})


AGES = pd.DataFrame({"age": [30.0, 70, 50, 30, 40, 50, 30]}, index=list("abcdefg"))
RATES = [0.9, 0.8, 0.9, 0.7, 0.9, 0.9, 0.9]  # two of the three people aged 30 share a rate
TABLES = {
    "auc": lambda res, rows, rates: res.auc(rows),
    "roc": lambda res, rows, rates: res.roc(rows, fpf=[0.1, 0.5]),
    "mean": lambda res, rows, rates: res.mean(rows),
    "centiles": lambda res, rows, rates: res.centiles(rows, [10, 90]),
    "threshold": lambda res, rows, rates: res.threshold(rows, specificity=rates),
    "accuracy": lambda res, rows, rates: res.accuracy(rows, threshold=2, prevalence=rates),
    "optimal": lambda res, rows, rates: res.optimal_threshold(
        rows, prevalence=0.3, cost_ratio=rates
    ),
    "grey_zone": lambda res, rows, rates: res.grey_zone(rows, sensitivity=rates, prevalence=0.2),
    "net_benefit": lambda res, rows, rates: res.net_benefit(rows, [0.1, 0.6], prevalence=rates),
}


@pytest.fixture(scope="module", params=["y", "rounded"])
def res(request):
    return rocreg.fit(f"{request.param} ~ s(age)", study(400), disease="d").bootstrap(50, rng=1)


@pytest.mark.parametrize("name", TABLES)
def test_a_table_in_parts_is_that_of_each_row_alone(res, name, monkeypatch):
    table_of = TABLES[name]
    with quietly():
        alone = [table_of(res, AGES.iloc[[i]], [rate]) for i, rate in enumerate(RATES)]
        monkeypatch.setattr(frames, "_VALUES_AT_ONCE", 600)
        monkeypatch.setattr(row_statistic, "_DISTRIBUTIONS_AT_ONCE", 3)
        in_parts = table_of(res, AGES, RATES)
    assert_frame_equal(in_parts.reset_index(drop=True), pd.concat(alone, ignore_index=True))


def test_a_cohorts_thresholds_take_less_memory_than_one_column_of_their_resamples():
    res, n_people = rocreg.fit("y ~ s(age)", study(400), disease="d").bootstrap(rng=1), 12_000
    tracemalloc.start()
    table = res.threshold({"age": np.linspace(25, 75, n_people)}, specificity=0.9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(table) == n_people and peak < 8 * n_people * 1000


@pytest.mark.parametrize(
    ("marker", "n_rows", "options"),
    [
        ("rating", 3000, {}),
        ("rating", 3000, {"direction": "lower", "weights": "w"}),
        ("piled", 3000, {"cluster": "site"}),
        ("rating", 5000, {}),  # which is drawn in blocks
        ("rating", 5000, {"time": "w", "horizon": 3}),
    ],
    ids=str,
)
def test_one_step_of_the_ranks_gives_the_intervals_of_full_refits(
    marker, n_rows, options, monkeypatch
):
    def widths(least_rows):
        monkeypatch.setattr(rank_model, "_ROWS_FOR_ONE_STEP", least_rows)
        with quietly():
            res = rocreg.fit(f"{marker} ~ s(age)", study(n_rows), disease="d", **options)
            res = res.bootstrap(200, rng=1)
            auc, curve = res.adjusted_auc(), res.adjusted_roc(fpf=[0.3])
        assert res._analysis.rank_model.takes_one_step == (least_rows == 0)
        return np.r_[auc["auc_upper"] - auc["auc_lower"], curve["tpf_upper"] - curve["tpf_lower"]]

    assert widths(least_rows=0) == approx(widths(least_rows=np.inf), rel=0.05)


@pytest.mark.parametrize("formula", ["piled ~ age + ward", "piled ~ s(age, ward)"])
@pytest.mark.parametrize("weight", [1, 10])
def test_the_ranks_are_refitted_in_full_where_many_cases_have_few_controls(formula, weight):
    data = study(3500)
    is_special = data.index < np.where(data["d"], 330, 15)
    data = data.assign(
        ward=np.where(is_special, "B", "A"), piled=data["piled"] * (1 + 3 * is_special)
    )
    data["w"] = np.where(is_special & ~data["d"], weight, 1)
    with quietly():
        res = rocreg.fit(formula, data, disease="d", weights="w")
    assert not res._analysis.rank_model.takes_one_step


def test_the_ranks_are_refitted_once_for_all_the_adjusted_tables(monkeypatch):
    res = rocreg.fit("rating ~ s(age)", study(400), disease="d").bootstrap(50, rng=1)
    first = res.adjusted_auc()
    monkeypatch.setattr(RankRegression, "solve", None)
    assert_frame_equal(res.adjusted_auc(), first)
    assert len(res.adjusted_auc(by="rating")) == 5


@pytest.mark.parametrize(("n_rows", "n_repeats"), [(150, 5), (1000, 3), (5000, 1)])
def test_a_larger_study_deals_its_folds_less_often(n_rows, n_repeats):
    res = rocreg.fit("y ~ age", study(n_rows), disease="d")
    assert default_repeats(res._analysis) == n_repeats
