"""The model against the counts, and what else a manuscript needs. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rocreg
from rocreg._errors import quietly
from rocreg._models.hat import HatOrder
from tests.helpers import fit_paper, fit_plain, plain_table


def widening(n=3000):
    return plain_table(n).assign(y=lambda t: 10 + t.d + t.e * t.age / 30)


@pytest.mark.parametrize("sign", [1, -1])
def test_each_row_of_check_can_be_counted_by_hand(plain, sign):
    data = plain.assign(y=sign * plain["y"], old=np.where(plain["age"] > 55, "yes", "no"))
    res = fit_plain(data, "y ~ old", direction="higher" if sign > 0 else "lower")
    for row in res.check().itertuples():
        part = data[(data["d"] == (row.group == "diseased")) & (data["old"] == row.part)]
        positive = (sign * part["y"] >= sign * row.threshold).mean()
        assert row.counted == approx(positive if row.rate == "sensitivity" else 1 - positive)
        assert row.expected == approx(
            res.accuracy({"old": row.part}, threshold=row.threshold)[row.rate].item()
        )
        assert row.nobs == len(part)


def test_a_missed_spread_is_put_in_words_and_the_remedy_works():
    res = fit_plain(widening(), errors="smooth")
    assert res.check()["pvalue"].min() < 1e-4
    (note,) = (note for note in res.summary().notes if "disagrees" in note)
    assert "At age" in note and "leave out errors" in note
    assert "more than chance" in [t.get_text() for t in res.plot_check().get_legend().get_texts()]
    mended = fit_plain(widening(), "y ~ s(age)")
    assert mended.check()["pvalue"].min() > 0.05


def crossing(n=2000):
    """Age raises the marker in one sex and lowers it in the other, so neither shows alone."""
    data = plain_table(n).assign(sex=lambda t: np.where(t.noise > 0, "m", "f"))
    return data.assign(y=data.y + np.sign(data.noise) * (data.age - 60) / 20)


@pytest.mark.parametrize("errors", ["smooth", "varying"])
def test_a_missed_interaction_is_named_and_its_formula_mends_it(errors):
    res = fit_plain(crossing(), "y ~ s(age) + sex", errors=errors)
    table = res.check()
    assert table.loc[table["pvalue"].idxmin(), "covariate"] == "age × sex"
    assert res.plot_check().get_xlabel() == "age × sex"
    assert res.plot_check(x="sex").get_xlabel() == "sex"
    (note,) = (note for note in res.summary().notes if "disagrees" in note)
    assert "'y ~ s(age, sex)', in which age and sex may interact" in note
    assert ("leave out errors" in note) == (errors != "varying")
    assert fit_plain(crossing(), "y ~ s(age, sex)", errors=errors).check()["pvalue"].min() > 0.05


def test_a_cell_of_a_pair_can_be_counted_by_hand():
    data = crossing(600)
    row = fit_plain(data, "y ~ age + sex").check().query("covariate == 'age × sex'").iloc[0]
    assert (row["group"], row["part"][:6], row["part"][-3:]) == ("nondiseased", "under ", "; f")
    cell = data.query(f"d == 0 and sex == 'f' and age < {row['part'][6:-3]}")
    assert (row["nobs"], row["counted"]) == (
        len(cell),
        approx((cell["y"] < row["threshold"]).mean()),
    )


def test_the_note_never_advises_what_the_call_has():
    # Two modes at the youngest ages alone are more than the model can follow.
    data = crossing(4000).assign(y=lambda t: t.d + t.e.mask(t.age < 45, np.sign(t.e) + t.e / 10))
    with quietly():
        res = fit_plain(data, "y ~ s(age, sex)")
    (note,) = (note for note in res.summary().notes if "disagrees" in note)
    assert "more flexible" not in note and "report the counted rates" in note


def test_overlapping_columns_count_once_in_what_a_fit_follows():
    x = np.random.default_rng(0).normal(size=(3, 40))
    columns, penalties = np.vstack([x, x[0] + 0.1 * x[1]]), np.array([1, 2, 30, 0.5])
    hat = HatOrder.of_penalised(np.arange(4), columns @ columns.T, penalties)
    expected = columns.T @ np.linalg.solve(columns @ columns.T + np.diag(penalties), columns)
    orthonormal = hat.to_orthonormal @ columns
    assert (orthonormal.T * hat.shares) @ orthonormal == approx(expected)


@pytest.mark.parametrize("errors", ["empirical", "smooth", "varying"])
def test_a_few_gross_errors_are_shown_and_raise_no_alarm(errors):
    data = plain_table(3000).assign(y=lambda t: t.y + 15 * (t.index % 33 == 0))
    table = fit_plain(data, errors=errors).check()
    assert table.drop_duplicates(["group", "part"])["n_outliers"].sum() >= 91
    assert table["pvalue"].min() > 0.05


def test_copies_of_rows_raise_no_alarm_by_cluster(plain):
    res = fit_plain(pd.concat([plain.assign(patient=plain.index)] * 10, ignore_index=True))
    assert res.check()["pvalue"].min() < 0.05 < res.check(cluster="patient")["pvalue"].min()


def test_a_rate_that_rests_on_down_weighting_is_warned_of_and_the_remedies_work():
    data = plain_table(10_000)
    data["y"] = np.random.default_rng(0).standard_t(4, len(data)) + 3 * data["d"]
    counted = (data["y"][data["d"] == 0] < 4.2).mean()
    with pytest.warns(rocreg.RocregWarning, match=f"specificity.*{counted:.3f} with them"):
        fit_paper(data, "y ~ 1").accuracy(threshold=4.2)
    for remedy in ({}, {"errors": "empirical", "cutoff": np.inf}):
        specificity = (
            fit_plain(data, "y ~ 1", **remedy).accuracy(threshold=4.2)["specificity"].item()
        )
        assert specificity == approx(counted, abs=0.001)


def test_a_threshold_beyond_the_data_is_warned_of(plain):
    with quietly() as remarks:
        fit_plain(plain).threshold({"age": 50}, specificity=1 - 1e-9)
    assert any("beyond the data" in remark for remark in remarks)


def test_the_pooled_net_benefit_is_the_best_counted_one(plain):
    risks, prevalence = np.array([0.05, 0.2, 0.4]), 0.15
    res = fit_plain(plain, "y ~ 1", method="ols").bootstrap(50, rng=1)
    table = res.net_benefit(None, risks, prevalence=prevalence)
    cuts = np.r_[plain["y"], np.inf]
    alarms, hits = (
        (group["y"].to_numpy() >= cuts[:, None]).mean(axis=1) for _, group in plain.groupby("d")
    )
    harms = (1 - prevalence) * risks / (1 - risks)
    assert table["net_benefit"].tolist() == approx(
        [max(prevalence * hits - h * alarms) for h in harms]
    )
    assert table["net_benefit_all"].tolist() == approx(prevalence - harms)
    assert (
        table["net_benefit"].between(table["net_benefit_lower"], table["net_benefit_upper"]).all()
    )
    labels = [t.get_text() for t in res.plot_net_benefit(prevalence=0.15).get_legend().get_texts()]
    assert labels == ["the test", "treat all", "treat none"]


def test_cross_validation_takes_costs_and_gives_wilsons_intervals(plain):
    res = fit_plain(plain, "y ~ 1", method="ols")
    row = res.cross_validate(prevalence=0.1, cost_ratio=3, n_repeats=1, rng=1).iloc[0]
    best = res.optimal_threshold(prevalence=0.1, cost_ratio=3)
    assert row["specificity_apparent"] == approx(best["specificity"].item())
    level = 2 * stats.norm.cdf(stats.norm.ppf(0.975) * 1.15**0.5) - 1  # for an optimal threshold
    ends = stats.binomtest(round(300 * row["sensitivity"]), 300).proportion_ci(level, "wilson")
    assert [row["sensitivity_lower"], row["sensitivity_upper"]] == approx(list(ends))
    with pytest.raises(rocreg.RocregError, match="different thresholds"):
        res.cross_validate(specificity=0.9, prevalence=0.1)


def test_z_is_the_standardised_residual_under_normal_errors(plain):
    res, healthy = fit_plain(plain, errors="normal"), plain[plain["d"] == 0]
    with quietly():
        assert res.score(healthy)["z"].tolist() == approx(res.nondiseased.std_resid.tolist())


def test_one_covariate_is_tested_given_the_others():
    data = plain_table(1500).assign(y=lambda t: t.e + t.noise + t.d * (t.age - 30) / 25)
    res = fit_plain(data, "y ~ s(age) + noise").bootstrap(200, rng=1)
    assert (
        res.test_covariate_effect("age").pvalue < 0.01 < res.test_covariate_effect("noise").pvalue
    )
    with pytest.raises(rocreg.RocregError, match="'sex' is not a covariate"):
        res.test_covariate_effect("sex")


@pytest.mark.parametrize("digits", [0, 6])
def test_two_adjusted_aucs_are_compared_in_pairs(plain, digits):
    data = plain.assign(other=(plain["y"] + plain["noise"]).round(digits))
    fits = [fit_plain(data, f"{name} ~ age") for name in ("y", "other")]
    with quietly():
        row = rocreg.compare(*fits, adjusted=True, n_resamples=100, rng=1).iloc[0]
        first, second = (res.adjusted_auc()["auc"].item() for res in fits)
        same = rocreg.compare(fits[1], fits[1], adjusted=True, n_resamples=20, rng=1).iloc[0]
    assert row["difference"] == approx(first - second) and row["difference_lower"] > 0
    assert same["difference_upper"] == approx(0, abs=1e-9)


def test_a_table_becomes_text():
    table = pd.DataFrame(
        {"site": ["R&D_1 <b>", "x"], "age": [57.5, 60], "pvalue": [0.0002, 0.0432]}
    )
    table = table.assign(auc=[0.871, 0.998], auc_lower=[0.668, 0.9], auc_upper=[0.96, 1.0])
    text = rocreg.format_table(table.assign(threshold=[142.5, 6.15], value=[0.00123456, np.nan]))
    assert text.iloc[0].tolist() == [
        "R&D_1 <b>",
        "57.5",
        "<0.001",
        "0.87 (0.67 to 0.96)",
        "142.50",
        "0.0012346",
    ]
    assert text.iloc[1].tolist() == ["x", "60", "0.043", ">0.99 (0.90 to 1.00)", "6.15", "–"]
    assert r"R\&D\_1 \textless{}b\textgreater{} & 57.5 & \textless{}0.001" in text.to_latex()
    assert all("R&amp;D_1 &lt;b&gt;" in html for html in (text.to_html(), text._repr_html_()))


def test_an_open_interval_keeps_its_digits():
    table = pd.DataFrame(
        {"threshold": [0.0345], "threshold_lower": 0.021, "threshold_upper": np.inf}
    )
    assert rocreg.format_table(table)["threshold"].item() == "0.0345 (0.0210 to ∞)"


def test_a_formatted_table_keeps_its_row_labels():
    one = pd.DataFrame({"auc": [0.8]})
    both = pd.concat({"pooled": one, "adjusted": one})
    for table in (both, both.droplevel(1)):
        text = rocreg.format_table(table)
        assert all("adjusted" in rendered for rendered in (text.to_latex(), text._repr_html_()))
    assert rocreg.format_table(one).T.to_latex().count("auc") == 1
