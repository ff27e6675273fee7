"""Many markers at once."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy import stats

import rocreg
from rocreg._errors import quietly
from tests.helpers import fit_paper, mann_whitney, plain_table, reference

pytestmark = pytest.mark.filterwarnings("ignore::rocreg.ExtrapolationWarning")


def panel(n_markers=6, n=160, seed=0):
    rng = np.random.default_rng(seed)
    data = plain_table(n, seed).assign(sex=rng.choice(["F", "M"], n))
    data["age"] += 4 * data["d"]
    logs = rng.normal(size=(n_markers, n)) + data["age"].to_numpy() / 20
    values = np.exp(logs / 2) * np.where(rng.random(logs.shape) < 0.05, 30, 1)
    names = [f"protein {i}-α" for i in range(n_markers)]
    return names, pd.concat([data, pd.DataFrame(values.T, columns=names)], axis=1)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("1", {"method": "ols"}),
        ("age + sex", {}),
        ("bs(age)", {"cutoff": 2.5}),
        ("bs(age, df=5)", {"transform": "log"}),
        ("ns(age, 2)", {"transform": 0.5}),
        ("s(age)", {}),
        ("age", {"transform": 1}),
        ("age", {"method": "mm"}),
        ("0 + age", {"method": "ols", "transform": 1}),
        ("bs(age, knots=[60])", {}),
        ("bs(age):sex", {}),
        ("0 + bs(age)", {"transform": 1}),
        ("0 + bs(age)", {}),
    ],
    ids=str,
)
def test_each_row_is_the_markers_own_fit(right, options):
    names, data = panel()
    data.loc[:20, names[1]] = data.loc[150:, names[2]] = data.loc[5, "age"] = np.nan
    data[names[5]] = data[names[5]].where(data["age"] > 50)
    data[names[3]] = 1e-9 * (1 / data[names[3]])
    data[names[4]] = (data[names[4]] + 1e3).round(0)
    with quietly():
        table = rocreg.screen(names, f"~ {right}", data, disease="d", **options)
        for row in table.itertuples():
            res = fit_paper(data, f'Q("{row.marker}") ~ {right}', **{"transform": "auto"} | options)
            # A marker with scattered gaps takes the knots of all the rows, which moves its AUC by
            # less than a tenth of the standard error.
            has_few_gaps = row.marker in (names[1], names[2])
            tolerance = 0.004 if has_few_gaps and re.search(r"s\(age(?!, knots)", right) else 1e-6
            assert row.auc == approx(res.adjusted_auc()["auc"].item(), abs=tolerance)
            assert row.pooled_auc == approx(res.pooled().auc()["auc"].item(), abs=1e-6)
            assert row.nobs == res.nondiseased.nobs + res.diseased.nobs
            if row.marker != names[4]:  # ranks need to down-weight only its gross errors
                assert row.n_downweighted == len(res.outliers())


def test_a_marker_with_gaps_does_not_depend_on_the_markers_beside_it():
    names, data = panel()
    data.loc[:10, names[:2]] = data.loc[30:40, names[1]] = np.nan
    together, alone = (
        rocreg.screen(markers, "~ bs(age, df=5)", data, disease="d")
        for markers in (names, names[1:2])
    )
    columns = ["auc", "auc_lower", "pvalue"]
    assert alone.loc[0, columns].tolist() == approx(together.loc[1, columns].tolist(), abs=1e-6)


def test_without_covariates_the_interval_is_delongs(men):
    row = rocreg.screen(["psa"], "~ 1", men, disease="gleason7", method="ols").iloc[0]
    (expected,) = (
        c["delong_95"]
        for c in reference("peers")
        if "pROC" in c["source"] and c["data"] == "prostate.csv"
    )
    probit = stats.norm.ppf(row["auc"])
    reach = (stats.norm.ppf(row["auc_upper"]) - probit) * stats.norm.pdf(probit)
    assert reach / stats.t.ppf(0.975, 60) == approx(np.diff(expected).item() / 3.92, rel=0.01)


def test_the_level_holds_where_age_confounds_and_real_markers_are_found():
    names, data = panel(1500, 200)
    data[names[0]] *= 2.0 ** data["d"]
    data[names[1]] /= 2.0 ** data["d"]
    table = rocreg.screen(names, "~ age", data, disease="d", transform="log")
    null = table[2:]
    assert 0.035 < (null["pvalue"] < 0.05).mean() < 0.065 and null["pooled_auc"].mean() > 0.53
    assert (
        (null["pvalue"] < 0.05) == ~(null["auc_lower"].le(0.5) & null["auc_upper"].ge(0.5))
    ).all()
    assert table["auc"][0] > 0.7 and table["auc"][1] < 0.3 and (table["qvalue"][:2] < 1e-4).all()
    ordered = table.sort_values("pvalue", ascending=False)
    expected = (ordered["pvalue"] * 1500 / np.arange(1500, 0, -1)).cummin()
    assert ordered["qvalue"].tolist() == approx(expected.tolist())
    ax = rocreg.plot_screen(table, n_labels=2)
    assert [text.get_text() for text in ax.texts] == [names[1], names[0]]


def test_useless_concentrations_that_rise_with_age_are_significant_one_time_in_twenty():
    """The cases are older. Without a transform, their wider spread passes for an effect."""
    rng, data = np.random.default_rng(0), plain_table(300)
    data["age"] += 8 * data["d"]
    logs = rng.normal(size=(300, 1000)) + data[["age"]].to_numpy() / 20
    data = data.join(pd.DataFrame(np.exp(logs)))
    pvalues = rocreg.screen(range(1000), "s(age)", data, disease="d")["pvalue"]
    # The share has a standard error of 0.007.
    assert pvalues.notna().all() and (pvalues < 0.05).mean() == approx(0.05, abs=0.02)


def test_a_marker_that_cannot_be_fitted_is_a_row_with_its_reason():
    names, data = panel(2)
    bad = {
        "constant": (1.0, "scale is zero"),
        "empty": (np.nan, "missing in all"),
        "few": (data["y"].where(data.index < 6), "too few"),
        "text": (data["y"].astype(object).mask(data.index == 3, "<0.1"), "'<0.1'"),
        "infinite": (data["y"].mask(data.index == 3, np.inf), "infinite"),
        "negative": (data["y"], "needs positive values"),
        "age": (data["age"], "a covariate"),
        "exact": (np.exp(data["age"] / 9), "scale is zero"),
    }
    data = data.assign(**{name: values for name, (values, _) in bad.items()})
    data["few"] = data["few"].abs()
    table = rocreg.screen([*bad, *names], "age", data, disease="d", transform="log").set_index(
        "marker"
    )
    for name, (_, reason) in bad.items():
        assert (
            reason in table.loc[name, "skipped"]
            and table.loc[name, "auc":"pooled_auc"].isna().all()
        )
    alone = rocreg.screen(names, "age", data, disease="d", transform="log").set_index("marker")
    assert_frame_equal(table.loc[names], alone)


def test_complete_separation_has_a_finite_interval(plain):
    row = rocreg.screen("y", "age", plain.assign(y=plain["e"] + 50 * plain["d"]), disease="d").iloc[
        0
    ]
    assert row["auc"] == approx(1) and 0.98 < row["auc_lower"] < 1 and row["pvalue"] < 1e-20


def test_a_code_in_a_covariate_is_refused(plain):
    with pytest.raises(rocreg.RocregError, match="999"):
        rocreg.screen(
            ["y"], "age", plain.assign(age=plain["age"].mask(plain.index == 2, 999)), disease="d"
        )


def test_workers_and_blocks_change_no_number_and_the_table_is_left_alone(monkeypatch, capsys):
    (names, data), k = panel(30), 2  # noqa: F841
    original = data.copy()
    expected = rocreg.screen(names, "ns(age, k)", data, disease="d", case=[1])
    monkeypatch.setattr("rocreg._screening.screen_table._BLOCK_VALUES", 1000)
    table = rocreg.screen(names, "ns(age, k)", data, disease="d", n_jobs=2, progress=True)
    assert_frame_equal(table, expected, rtol=1e-7)
    assert "Screening: 100%" in capsys.readouterr().err
    assert_frame_equal(data, original)


@pytest.mark.parametrize(
    ("markers", "formula", "options", "message"),
    [
        (["yy"], "age", {}, "'yy', which is not a column"),
        ([], "age", {}, "markers must list"),
        (["y", "y"], "age", {}, "twice"),
        (["y"], "y ~ age", {}, "left side"),
        (["y"], "agee", {}, "Did you mean age"),
        (["y"], "age", {"method": "kernel"}, "one marker at a time"),
        (["gappy"], "age", {"missing": "raise"}, "1 in column 'gappy'"),
    ],
)
def test_a_bad_request_is_explained(plain, markers, formula, options, message):
    data = plain.assign(gappy=plain["y"].mask(plain.index == 0))
    with pytest.raises(rocreg.RocregError, match=message):
        rocreg.screen(markers, formula, data, disease="d", **options)


def test_the_error_of_a_levels_only_nondiseased_row_counts():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(160, 600)))
    data = data.assign(d=data.index % 2, site=(data.index == 0) | (data.index % 6 == 1))
    with pytest.warns(rocreg.DataWarning, match=r"site = True \(1\)"):
        table = rocreg.screen(range(600), "~ site", data, disease="d")
    assert (table["pvalue"] < 0.05).mean() < 0.06 and (table["qvalue"] > 0.05).all()


@pytest.mark.parametrize("right", ["1", "age", "s(age)"])
def test_a_binary_marker_and_one_that_no_control_has_are_screened(plain, right):
    data = plain.assign(flag=1.0 * (plain["y"] > 1.5), ct=(plain["d"] * (plain["e"] + 2)).clip(0))
    table = rocreg.screen(["flag", "ct"], right, data, disease="d")
    expected = [mann_whitney(data, name) for name in table["marker"]]
    assert table["auc"].tolist() == approx(expected, abs=0.004)
    assert table["pooled_auc"].tolist() == approx(expected) and (table["qvalue"] < 1e-6).all()


@pytest.mark.parametrize("right", ["age", "bs(age, knots=[60]) + sex", "s(age)"])
@pytest.mark.parametrize(
    "options", [{}, {"transform": 1}, {"method": "mm", "transform": 1}], ids=str
)
def test_a_row_depends_on_that_marker_alone(right, options):
    rng, data = np.random.default_rng(3), plain_table(80, 3)
    markers = pd.DataFrame(rng.normal(size=(80, 8))).add(0.6 * data["d"], axis=0)
    markers[0] = pd.Series(rng.standard_t(2, 80)).mask(rng.random(80) < 0.5)
    markers[1], markers[2] = markers[1].round(), markers[2].clip(0).mask(markers.index < 20)
    markers[3] = markers[3].round(1).mask(data["age"] > 72)
    data = data.assign(sex=rng.choice(["F", "M"], 80)).join(markers)
    with quietly():
        together = rocreg.screen(range(8), right, data, disease="d", **options)
        alone = pd.concat(rocreg.screen([i], right, data, disease="d", **options) for i in range(8))
    columns = together.columns.drop("qvalue")
    assert_frame_equal(together[columns], alone[columns].reset_index(drop=True), rtol=1e-4)


def test_gaps_in_one_group_are_reported_with_no_advice_to_fill_them():
    data = plain_table(2000).assign(y=lambda t: np.exp(t["e"] + 1.5 * t["d"]))
    data = data.assign(y=data["y"].where(data["y"] > 2.2), e=data["e"].mask(data["noise"] > 0))
    with pytest.warns(rocreg.DataWarning, match=r"1 of the markers \('y'\).*rows that have the"):
        auc = rocreg.screen(["y", "e"], "age", data, disease="d")["auc"][0]
    assert auc == approx(mann_whitney(data.dropna(subset="y")), abs=0.01)


def test_cases_far_older_than_the_controls_are_reported(plain):
    with pytest.warns(rocreg.ExtrapolationWarning, match="of the diseased have age outside"):
        rocreg.screen(["y"], "age", plain.assign(age=plain["age"] + 20 * plain["d"]), disease="d")


@pytest.mark.parametrize(("n_rows", "n_missing"), [(40, 4), (4000, 100)], ids=["chance", "slight"])
def test_gaps_in_one_group_raise_no_warning_if_they_are_slight_or_may_be_chance(n_rows, n_missing):
    data = plain_table(n_rows)
    data.loc[data.index[data["d"] == 1][:n_missing], "y"] = np.nan
    assert rocreg.screen(["y"], "~ 1", data, disease="d")["nobs"].item() == n_rows - n_missing


def test_a_marker_around_zero_that_a_covariate_determines_is_skipped(plain):
    centred_age = plain["age"] - plain.loc[plain["d"] == 0, "age"].median()
    data = plain.assign(y=centred_age + 1e-10 * plain["e"])
    table = rocreg.screen(["y"], "age", data, disease="d", method="ols", transform=1)
    assert "scale is zero" in table["skipped"].item()


@pytest.mark.parametrize("gap", ["site == 'C'", "d == 0 and age > 76"])
@pytest.mark.parametrize("decimals", [0, 9])
@pytest.mark.parametrize("right", ["~ bs(age, df=5) + site", "~ age + site"])
def test_a_marker_that_lacks_a_level_or_an_end_of_the_range_gets_its_own_fit(gap, decimals, right):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"d": np.arange(1000) % 2, "age": rng.uniform(20, 78, 1000)})
    data["site"] = rng.choice(list("ABC"), 1000, p=[0.5, 0.47, 0.03])
    for name in "uv":
        logs = np.sin(data["age"] / 12) + data["d"] + rng.normal(size=1000)
        data[name] = (3 * np.exp(logs / 2)).round(decimals)
    data["u"] = data["u"].mask(data.eval(gap))
    with quietly():
        for row in rocreg.screen(["u", "v"], right, data, disease="d").itertuples():
            res = fit_paper(data, f"{row.marker} {right}", transform="auto")
            assert row.auc == approx(res.adjusted_auc()["auc"].item(), abs=1e-6)
