"""A threshold keeps its meaning in a file and in print, and evaluate accounts for every row."""

import io

import numpy as np
import pandas as pd
import pytest

import rocreg
from rocreg._errors import quietly

CELLS = ["tp", "fp", "fn", "tn"]
COLUMNS = {"marker": "y", "disease": "d"}


@pytest.fixture
def people():
    rng = np.random.default_rng(3)
    status = np.arange(600) % 3 // 2
    noise = rng.normal(size=600) + 1.5 * status
    return pd.DataFrame({"y": np.exp(noise / 3), "d": status, "x": rng.uniform(0.2, 0.8, 600)})


def fit(formula, people, **options):
    return rocreg.fit(formula, people, disease="d", progress=False, **options)


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)), **options)


def counts(rule, people, **options):
    return rocreg.evaluate(rule, people, **COLUMNS | options)[CELLS].iloc[0].tolist()


def by_hand(is_positive, people):
    sides = [(True, 1), (True, 0), (False, 1), (False, 0)]
    return [((is_positive == side) & (people["d"] == status)).sum() for side, status in sides]


def rules(res, at=None, threshold=1.2):
    with quietly():
        return [
            res.threshold(at, specificity=0.9),
            res.youden(at),
            res.optimal_threshold(at, prevalence=0.4),
            res.accuracy(at, threshold=threshold),
            res.net_benefit(at, 0.3, prevalence=0.4),
        ]


def test_every_table_keeps_its_direction_in_a_file(people):
    people["y"] = 1 / people["y"]
    res = fit("y ~ 1", people, direction="lower")
    for rule in map(through_csv, rules(res, threshold=0.8)):
        assert counts(rule, people) == by_hand(people["y"] <= rule["threshold"].item(), people)
        with pytest.raises(rocreg.RocregError, match="Leave direction= out"):
            counts(rule, people, direction="higher")
    zone = through_csv(res.grey_zone())
    assert counts(zone, people)[:2] == by_hand(people["y"] <= zone["rule_in"].item(), people)[:2]


def test_a_scale_is_refused_until_a_column_is_on_it(people):
    rule = through_csv(fit("log(y) ~ 1", people).youden())
    for table, marker in (
        (people, "y"),
        (people.assign(copy=people["y"]), "copy"),
        (people.rename(columns={"y": "result"}), "result"),
    ):
        with pytest.raises(rocreg.RocregError, match=r"pass marker='log\(y\)'"):
            counts(rule, table, marker=marker)
    people["log(y)"] = np.log(people["y"])
    expected = by_hand(people["log(y)"] >= rule["threshold"].item(), people)
    assert counts(rule, people, marker="log(y)") == expected


def test_a_column_may_be_renamed_but_not_mistaken_for_another(people):
    rule = {"threshold": [1.2], "positive_if": "y >= threshold"}
    expected = by_hand(people["y"] >= 1.2, people)
    assert counts(rule, people.rename(columns={"y": "result"}), marker="result") == expected
    with pytest.raises(rocreg.RocregError, match="Pass marker='y'"):
        counts(rule, people, marker="x")


@pytest.mark.parametrize(
    ("statements", "message"),
    [(["y >= threshold", "y <= threshold"], "several tests"), (["high", "high"], "must read like")],
)
def test_an_unclear_statement_is_refused(people, statements, message):
    with pytest.raises(rocreg.RocregError, match=message):
        counts({"x": [0, 1], "threshold": 1.2, "positive_if": statements}, people)


def test_a_ratings_order_is_obeyed_whatever_the_new_table_declares(people):
    rating = pd.qcut(people["y"], 4, labels=["None", "mild", "a < b", "severe"])
    res = fit("y ~ 1", people.assign(y=rating))
    rule = res.accuracy(threshold="a < b")
    alphabetical = pd.Categorical(rating.astype(str), ordered=True)
    for column in (rating, rating.astype(str), alphabetical):
        expected = by_hand(rating >= "a < b", people)
        assert counts(through_csv(rule), people.assign(y=column)) == expected

    rule = rule.assign(threshold="None", positive_if="y <= threshold")
    people = people.assign(y=rating, d=1 - people["d"])
    with pytest.raises(rocreg.RocregError, match="keep_default_na=False"):
        counts(through_csv(rule), people)
    expected = by_hand(rating == "None", people)
    assert counts(through_csv(rule, keep_default_na=False), people) == expected


@pytest.mark.parametrize(
    "name", ["risk", "prevalence", "threshold", "direction", "auc", "rule_in", "positive_if"]
)
def test_a_covariate_may_have_any_name(people, name):
    renamed = people.rename(columns={"x": name})
    res = fit(f"y ~ {name}", renamed, errors="normal")
    for rule in map(through_csv, rules(res, {name: [0.2, 0.8]})):
        thresholds = np.interp(people["x"], [0.2, 0.8], rule["threshold"])
        assert counts(rule, renamed) == by_hand(people["y"] >= thresholds, people)
    assert "positive_if" in res.summary().tables["pooled"]


def test_each_dropped_row_has_one_cause_and_each_level_a_row(people):
    people = people.assign(w=1.0, t=2.0 - people["d"], site=np.where(people.index < 50, "A", "B"))
    people.loc[:49, "y"] = np.nan
    people.loc[45:56, "w"] = 0
    people.loc[55:59, "t"] = np.nan
    people.loc[58:61, "d"] = np.nan
    options = COLUMNS | {"weights": "w", "by": "site"}
    table = rocreg.evaluate(1.2, people, **options)
    assert table.iloc[:, -4:].to_dict("list") == {
        "n_dropped": [50, 11],
        "n_no_marker": [50, 0],
        "n_no_weight": [0, 7],
        "n_no_status": [0, 4],
    }
    table = rocreg.evaluate(1.2, people, time="t", horizon=1.5, **options)
    assert table.iloc[1, -3:].tolist() == [7, 3, 2]
    assert table[[*CELLS, "n_censored", "n_dropped"]].sum(axis=1).tolist() == [50, 550]


def test_control_and_competing_reach_the_status(people):
    expected = by_hand(people["y"] >= 1.2, people)
    words = np.where(people["d"], "ill", np.where(people["x"] < 0.5, "well", "other"))
    table = people.assign(d=words, t=np.where(words == "well", 2, 1))
    assert counts(1.2, table, case="ill", control=["well", "other"]) == expected
    follow_up = {"time": "t", "horizon": 1.5, "censored": "well", "competing": "other"}
    assert counts(1.2, table, case="ill", **follow_up) == expected


@pytest.mark.parametrize(("offset", "unit"), [(1, 0.01), (7.4, 0.05), (140, 3), (1e4, 0.1)])
def test_a_printed_value_is_close_for_the_markers_spread(people, offset, unit):
    people["y"] = offset + unit * np.log(people["y"])
    res = fit("y ~ 1", people, errors="normal")
    tables = {
        "threshold": res.threshold(specificity=0.9)[["threshold"]],
        "value": res.centiles(percentiles=97.5),
        "diseased": res.mean(),
    }
    for name, table in tables.items():
        for copy in (table, through_csv(table))[: 1 if offset > 1000 else 2]:
            printed = float(rocreg.format_table(copy)[name].item())
            assert abs(printed - table[name].item()) < people["y"].std() / 40


def test_a_printed_threshold_keeps_its_rates_if_the_marker_is_rounded_or_follows_age(people):
    noise = 3 * np.log(people["y"])
    for marker in ((140 + 4 * noise).round(), 1000 * people["x"] + noise):
        res = fit("y ~ x", people.assign(y=marker))
        at = {"x": np.linspace(0.3, 0.7, 9)}
        table = res.threshold(at, specificity=0.8)
        printed = rocreg.format_table(table)["threshold"].astype(float)
        exact, rounded = (res.accuracy(at, threshold=cut) for cut in (table["threshold"], printed))
        assert (exact["specificity"] - rounded["specificity"]).abs().max() <= 0.005


def test_a_spreadsheet_gets_no_formula_and_a_reader_no_apostrophe():
    index = pd.Index(["@home"], name="+ve")
    table = rocreg.format_table(pd.DataFrame({"=a": " =SUM(1)", "difference": -0.04}, index))
    assert table.to_csv().splitlines() == ["'+ve,'=a,difference", "'@home,' =SUM(1),'-0.040"]
    assert table.to_csv(columns=["=a"], index=False).splitlines() == ["'=a", "' =SUM(1)"]
    assert "\n'-x,'=a," in "\n" + pd.concat({"-x": table}).to_csv(index_label=["-x", "=a"])
    assert "'" not in str(table) + table.to_html() + table.to_latex()


def test_a_formatted_file_of_negative_thresholds_is_still_a_rule(people):
    people = people.assign(y=people["y"] - 2, test=np.where(people["x"] < 0.5, "-ve", "+ve"))
    rule = pd.DataFrame({"test": ["-ve", "+ve"], "threshold": [-0.8, -0.7]})
    expected = by_hand(people["y"] >= np.where(people["x"] < 0.5, -0.8, -0.7), people)
    assert counts(through_csv(rocreg.format_table(rule)), people) == expected


def test_genotypes_keep_their_own_thresholds(people):
    people["gene"] = np.resize(["AA", "Aa", "aa", "aa"], 600)
    rule = {"gene": ["AA", "Aa", "aa"], "threshold": [1.0, 1.2, 1.4]}
    thresholds = np.resize([1.0, 1.2, 1.4, 1.4], 600)
    assert counts(rule, people) == by_hand(people["y"] >= thresholds, people)


def test_a_code_in_the_marker_is_refused_unless_it_is_said_to_be_real(people):
    people.loc[:29, "y"] = 999
    with pytest.raises(rocreg.RocregError, match=r"999 in 30.*detection_limits=\(None, 999.0\)"):
        counts(1.2, people)
    expected = by_hand(people["y"] >= 1.2, people)
    assert counts(1.2, people, detection_limits=(None, 999.0)) == expected


def test_a_threshold_at_a_detection_limit_reads_stored_values_as_the_limit(people):
    """Half of the limit stands for "below it", and must not escape a threshold at the limit."""
    stored = people.assign(y=people["y"].where(people["y"] > 0.9, 0.45))
    res = fit("y ~ 1", stored, detection_limits=(0.9, None))
    with quietly():
        rule = through_csv(res.accuracy(threshold=0.9))
    assert rule["detection_limits"].item() == "[0.9, null]"
    with pytest.warns(rocreg.DataWarning, match="Everybody is on one side"):
        assert counts(rule, stored) == by_hand(stored["y"].clip(0.9) >= 0.9, stored)
    overruled = counts(rule, stored, detection_limits=(0.1, None))
    assert overruled == by_hand(stored["y"] >= 0.9, stored)


def test_a_measurement_with_few_close_values_is_interpolated_if_the_table_says_so(people):
    rule = fit("y ~ x", people.assign(x=people["x"] * 10)).threshold({"x": [3, 7]}, specificity=0.9)
    new = people.assign(x=np.resize([3, 4, 5, 7], len(people)))
    thresholds = np.interp(new["x"], rule["x"], rule["threshold"])
    assert counts(through_csv(rule), new) == by_hand(new["y"] >= thresholds, new)
    with pytest.warns(rocreg.DataWarning, match="taken for a code"):
        counts(rule.drop(columns="interpolated"), new)


def test_a_tables_detection_limit_hides_no_code_and_binds_no_other_tables_rows(people):
    res = fit("y ~ 1", people, detection_limits=(0.9, None))
    with quietly():
        at_limit, inside = res.accuracy(threshold=0.9), res.accuracy(threshold=1.2)
    assert "detection_limits" not in inside
    with pytest.raises(rocreg.RocregError, match="99"):
        counts(at_limit, people.assign(y=people["y"].mask(people.index < 60, -99)))

    people["sex"] = np.resize(["F", "M"], len(people))
    joined = pd.concat([at_limit.assign(sex="F"), inside.assign(sex="M")])
    assert counts(joined, people) == by_hand((people["sex"] == "F") | (people["y"] >= 1.2), people)
    with pytest.raises(rocreg.RocregError, match="several tests"):
        counts(joined.assign(threshold=[0.9, 0.7]), people)


@pytest.mark.parametrize("is_stated", [True, False])
def test_a_site_that_the_table_lacks_gets_no_threshold_from_its_neighbours(people, is_stated):
    res = fit("y ~ C(site)", people.assign(site=np.resize([1, 2, 4, 20], len(people))))
    rule = through_csv(res.threshold({"site": [1, 2, 4, 20]}, specificity=0.9))
    sites = [1, 2, 3, 20] if is_stated else [1, 2, 3, 4]
    with pytest.warns(rocreg.DataWarning, match="150 of the 600"):
        counts(
            rule if is_stated else rule.drop(columns="interpolated"),
            people.assign(site=np.resize(sites, len(people))),
        )


def test_a_narrow_range_of_ages_is_interpolated_in_a_wide_table(people):
    rule = {"age": [40, 50, 60, 70], "threshold": [1.0, 1.1, 1.5, 1.6]}
    new = people.assign(age=np.resize(range(50, 55), len(people)))
    assert counts(rule, new) == by_hand(new["y"] >= 1.1 + 0.04 * (new["age"] - 50), new)
