"""effects(), and the adjusted AUC at each level of a column, against sums over the rows."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import ndtr

import rocreg
from rocreg._errors import quietly
from tests.helpers import (
    fit_paper,
    fit_plain,
    interacting_gap,
    interacting_level,
    interacting_table,
    mann_whitney,
    plain_table,
)

KINDS = [
    ("y ~ a * g + b", {"errors": "empirical"}),
    ("y ~ s(a, b, g)", {"errors": "smooth"}),
    ("y ~ s(a, b, g)", {}),
    ("y ~ s(a, b, g)", {"direction": "lower", "weights": "w"}),
]


def over_rows(table, data, measure, weights=None):
    """Each row's difference, with every person given its value and then its reference."""
    return [
        np.average(
            measure(data.assign(**{row.covariate: row.value}))
            - measure(data.assign(**{row.covariate: row.reference})),
            weights=weights,
        )
        for row in table.itertuples()
    ]


@pytest.mark.parametrize(("formula", "options"), KINDS, ids=str)
def test_effects_are_means_over_the_rows(formula, options):
    data = interacting_table(500).assign(w=lambda t: np.where(t["a"] > 0, 3.0, 1.0))
    data["y"] *= -1 if "direction" in options else 1
    res = fit_plain(data, formula, **options)
    table, weights = res.effects(), data["w"] if "weights" in options else None
    with quietly():
        aucs = over_rows(table, data, lambda t: res.auc(t[[*"abg"]])["auc"], weights)
        medians = over_rows(table, data, lambda t: res.centiles(t[[*"abg"]], 50)["value"], weights)
    assert table["auc_difference"].tolist() == approx(aucs, abs=0.006)
    assert table["median_difference"].tolist() == approx(medians, abs=0.03)
    assert table["pvalue"].isna().all()


def test_effects_have_the_true_values_within_their_intervals():
    data = interacting_table(3000)
    res = fit_plain(data, "y ~ s(a, b, g, h)").bootstrap(200, rng=1)
    table = res.effects()
    assert list(table)[:3] == ["covariate", "value", "reference"] and list(table)[-1] == "pvalue"
    assert table["value"].tolist()[2:] == [*"myz"] and table["reference"].tolist()[2:] == [*"fxx"]
    assert table.loc[0, ["reference", "value"]].tolist() == approx(
        data["a"].quantile([0.25, 0.75]).tolist(), abs=0.01
    )
    for name, measure, widest in (
        ("auc_difference", lambda t: ndtr(interacting_gap(t) / np.sqrt(2)), 0.11),
        ("median_difference", interacting_level, 0.35),
    ):
        lower, upper = table[f"{name}_lower"], table[f"{name}_upper"]
        truth = over_rows(table, data, measure)
        assert ((lower < truth) & (upper > truth) & (upper - lower < widest)).all()
    # The effect of a is opposite in the sexes, so it cancels in the mean, and only its test shows.
    assert (table["pvalue"] < 0.01).tolist() == [True, False, True, False, False]
    assert table["pvalue"][0] == res.test_covariate_effect("a").pvalue


def test_the_median_is_in_the_markers_unit():
    data = plain_table(3000).assign(y=lambda t: np.exp(0.3 * t["y"] + t["age"] / 40))
    row = fit_plain(data).effects().iloc[0]
    expected = np.exp(row["value"] / 40) - np.exp(row["reference"] / 40)
    assert row["median_difference"] == approx(expected, rel=0.05)


def test_a_median_below_the_detection_limit_has_no_difference_and_a_higher_centile_does():
    data = interacting_table(2000).assign(y=lambda t: (t["e"] + t["d"] + (t["g"] == "m")).clip(0.5))
    res = fit_plain(data, "y ~ g", detection_limits=(0.5, None))
    with pytest.warns(rocreg.RocregWarning, match="beyond a detection limit"):
        assert res.effects().filter(like="difference").isna().iloc[0].tolist() == [False, True]
    assert np.diff(res.centiles({"g": [*"fm"]}, 80)["value"]) == approx([1], abs=0.15)


def test_a_covariate_may_be_named_self(plain):
    res = fit_plain(plain.rename(columns={"age": "self"}), "y ~ self + noise")
    assert res.effects()["covariate"].tolist() == ["self", "noise"]


@pytest.mark.parametrize("term", ["C(h, Treatment('y'))", "s(C(h, Treatment('y')), a)"])
def test_the_formulas_reference_level_is_used(term):
    table = fit_plain(interacting_table(), f"y ~ {term}").effects().query("covariate == 'h'")
    assert table[["value", "reference"]].to_numpy().tolist() == [["x", "y"], ["z", "y"]]


def test_the_kernel_method_has_effects_too():
    data = plain_table(400).assign(y=lambda t: t["y"] + t["age"] / 10)
    row = fit_plain(data, method="kernel").bootstrap(20, rng=1).effects().iloc[0]
    assert row["median_difference"] == approx((row["value"] - row["reference"]) / 10, abs=0.3)
    assert row["auc_difference_lower"] < 0 < row["auc_difference_upper"]


def test_without_covariates_there_are_no_effects(plain):
    res = fit_plain(plain, "y ~ 1")
    assert res.effects().empty
    with pytest.raises(rocreg.RocregError, match="no covariate"):
        res.plot_effects()


def test_the_summary_says_what_matters_and_which_way():
    res = fit_plain(interacting_table(3000), "y ~ s(a, g, noise)")
    summary = res.bootstrap(100, rng=1).summary()
    text, effects = " ".join(str(summary).split()), summary.tables["effects"]
    assert f"The AUC is {effects['auc_difference'][1]:.3f} higher for m than for f." in text
    assert "a × g They interact." in text and "× noise" not in text
    assert summary.tables["adjusted"]["auc"][0] == res.adjusted_auc()["auc"][0]


def test_the_adjusted_auc_by_level_is_each_levels_mann_whitney():
    data = interacting_table(900)
    # Against the same residuals, a level's cases are placed as they are among all the nondiseased.
    table = fit_plain(data, "y ~ 1", method="ols").adjusted_auc(by="h")
    expected = [mann_whitney(data[(data["d"] == 0) | (data["h"] == level)]) for level in "xyz"]
    assert table["h"].tolist() == [*"xyz"] and table["auc"].tolist() == approx(expected)


@pytest.mark.parametrize("errors", ["empirical", "varying"])
@pytest.mark.parametrize("marker", [lambda t: t["y"], lambda t: t["y"].round().clip(-1, 3)])
def test_the_levels_add_up_to_the_whole(errors, marker):
    data = interacting_table(900).assign(y=marker)
    with quietly():
        res = fit_plain(data, "y ~ s(a, g)", errors=errors).bootstrap(40, rng=1)
        table, curves = res.adjusted_auc(by="g"), res.adjusted_roc([0.1, 0.3], by="g")
        whole, whole_curve = res.adjusted_auc(), res.adjusted_roc([0.1, 0.3])
    shares = data.query("d == 1")["g"].value_counts(normalize=True).sort_index().to_numpy()
    assert shares @ table["auc"] == approx(whole["auc"][0])
    assert shares @ curves["tpf"].to_numpy().reshape(2, 2) == approx(whole_curve["tpf"].tolist())
    assert (table["auc_lower"] < table["auc"]).all() and (table["auc"] < table["auc_upper"]).all()


def test_a_number_is_cut_at_its_quartiles(plain):
    labels = fit_plain(plain).adjusted_auc(by="age")["age"].tolist()
    low, _, high = plain["age"].quantile([0.25, 0.5, 0.75]).round()
    assert (labels[0], labels[3]) == (f"under {low:g}", f"{high:g} and over")


def test_a_level_of_one_case_has_an_interval_that_shows_it(plain):
    res = fit_plain(plain.assign(site=np.where(plain.index == 1, "a", "b"))).bootstrap(50, rng=1)
    row = res.adjusted_auc(by="site").iloc[0]
    assert row["auc_upper"] - row["auc_lower"] > 0.75


def test_by_names_the_rows_and_levels_that_it_leaves_out(plain):
    site = pd.Series(np.where(plain["d"] == 0, "a", "b")).mask(plain.index < 4)
    res = fit_plain(plain.assign(site=site))
    with pytest.warns(rocreg.DataWarning) as said:
        assert res.adjusted_auc(by="site")["site"].tolist() == ["b"]
    assert "empty in 2 diseased rows" in str(said[0].message) and "'a'" in str(said[1].message)
    with pytest.raises(rocreg.RocregError, match="by"):
        res.adjusted_auc(by="ward")


def test_the_shortcut_for_many_cases_gives_the_interval_of_placing_them_all(monkeypatch):
    res = fit_plain(interacting_table(1600), "y ~ s(a, g)").bootstrap(100, rng=1)
    quick = res.adjusted_auc()
    monkeypatch.setattr("rocreg._analysis.adjusted.placer_of.__defaults__", (10**6,))
    whole = res.adjusted_auc()
    assert not quick.equals(whole) and quick.to_numpy() == approx(whole.to_numpy(), abs=0.001)


def test_the_adjusted_auc_warns_only_if_many_cases_lie_beyond_the_nondiseased(plain):
    assert fit_plain(plain.assign(age=plain["age"] + plain["d"])).adjusted_auc()["auc"][0] > 0.7
    with pytest.warns(rocreg.ExtrapolationWarning, match="outside the nondiseased"):
        fit_plain(plain.assign(age=plain["age"] + 6 * plain["d"])).adjusted_auc()


def test_the_interval_of_a_shrunk_effect_lies_around_the_unshrunk_one():
    data = plain_table(300, seed=2).assign(g=lambda t: np.where(t["noise"] > 0, "m", "f"))
    data["y"] += 0.3 * (data["g"] == "m")
    res = fit_plain(data, "y ~ s(age, g)").bootstrap(100, rng=1)
    estimate, *ends = res.effects().filter(like="median").iloc[1]
    unshrunk = fit_paper(data, "y ~ age + g").nondiseased.params["g[T.m]"]
    assert abs(np.mean(ends) - unshrunk) < abs(estimate - unshrunk) / 2


def test_the_summary_gives_no_medians_of_a_pair_beyond_a_detection_limit():
    plain, censored = (
        str(fit_plain(interacting_table(), "y ~ s(a, g)", detection_limits=limits).summary())
        for limits in (None, (0.5, None))
    )
    assert "They interact" in plain and ", median of the nondiseased" in plain
    assert "They interact" in censored and ", median of the nondiseased" not in censored


def test_an_effect_is_measured_where_both_groups_have_rows_and_counts_their_weights():
    data = plain_table(600)
    data = data[(data["d"] == 0) | (data["age"] > data["age"].quantile(0.6))]
    data = data.assign(w=np.where(data["age"] < data["age"].quantile(0.6), 2, 1))
    ranges = data.groupby("d")["age"].agg(["min", "max"])
    ages = data["age"].repeat(data["w"])
    shared = ages[ages.between(ranges["min"].max(), ranges["max"].min())]
    row = fit_plain(data, "y ~ age", weights="w").effects().iloc[0]
    assert [row["reference"], row["value"]] == approx(shared.quantile([0.25, 0.75]).tolist())
