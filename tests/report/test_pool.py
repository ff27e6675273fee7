"""`pool` follows Rubin's rules as R's mice does, and refuses the tables that they do not suit."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy.stats import norm, t

import rocreg
from rocreg import RocregError
from tests.helpers import PBC_OUTCOME, reference

CASES = reference("pool")["cases"]
AT = {"age": [58, 68]}
Z = norm.ppf(0.975)
# Old releases of SciPy find the quantiles of t to only about eight digits.
HAS_EXACT_T = np.allclose(t.cdf(t.ppf(0.975, range(2, 50)), range(2, 50)), 0.975, 0, 1e-13)
OF_MICE = 1e-9 if HAS_EXACT_T else 1e-6


def by_hand(name, results, **columns):
    """Return a table for each (estimate, lower, upper), or for each list of them."""
    names = [name, f"{name}_lower", f"{name}_upper"]
    return [
        pd.DataFrame(np.atleast_2d(rows), columns=names).assign(
            **{column: values[i] for column, values in columns.items()}
        )
        for i, rows in enumerate(results)
    ]


def pool(tables):
    return rocreg.pool(tables, confidence_level=0.95)


def first_row(table):
    return table.iloc[0, :3].tolist()


@cache
def imputed():
    """Return three fits with their rows, in which synthetic draws stand for imputed markers."""
    men, rng, fits = rocreg.datasets.load_prostate(), np.random.default_rng(1), []
    men["other"] = np.log(men["psa"]) + rng.normal(size=len(men))
    for _ in range(3):
        data = men.assign(psa=men["psa"] * np.exp(rng.normal(0, 0.3, len(men)) * (men.index % 2)))
        fits.append((fitted(data), data))
    return fits


def fitted(data, formula="psa ~ age", **options):
    res = rocreg.fit(formula, data, disease="gleason7", **{"transform": "log"} | options)
    return res.bootstrap(50, confidence_level=0.9, rng=1)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("name", "outward"),
    [
        ("value", np.asarray),
        ("auc", norm.cdf),
        ("npv", norm.cdf),
        ("lr_positive", np.exp),
        ("youden", lambda probits: 2 * norm.cdf(probits) - 1),
    ],
)
def test_each_scale_agrees_with_mice(case, name, outward):
    tables = by_hand(name, outward(case["tables"]))
    table = rocreg.pool(
        tables, confidence_level=case["level"], degrees_of_freedom=float(case["df"])
    )
    expected = outward(case["pooled"])
    if name == "youden":  # it stops at 0, unless a table passes that
        expected = expected.clip(min(0, outward(case["tables"]).min()))
    assert table.iloc[0].tolist() == approx([*expected, case["fmi"]], rel=OF_MICE)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("name", "outward"), [("difference", np.asarray), ("auc", norm.cdf)])
def test_the_pvalue_is_that_of_the_pooled_estimate(case, name, outward):
    tables = by_hand(name, outward(case["tables"]), pvalue=case["pvalues"])
    for table in tables:
        table.attrs = {"confidence_level": case["level"], "degrees_of_freedom": float(case["df"])}
    assert rocreg.pool(tables)["pvalue"].item() == approx(case["pvalue"], rel=OF_MICE)


def test_each_side_has_its_own_variance():
    table = pool(by_hand("value", [[1, 1 - Z, 1 + 3 * Z], [3, 3 - Z, 3 + 3 * Z]]))
    # (1 + 1/m) B is 3, and W is 1 below and 9 above. So r = 3 / 5, and df = (1 + 1/r)².
    critical = t.ppf(0.975, (8 / 3) ** 2)
    assert first_row(table) == approx([2, 2 - critical * 2, 2 + critical * 12**0.5])


def test_an_unbounded_side_stays_so_and_leaves_the_other_finite():
    table = pool(by_hand("threshold", [[1, 1 - Z, np.inf], [3, 3 - Z, 5]]))
    assert first_row(table) == approx([2, 2 - t.ppf(0.975, (4 / 3) ** 2) * 2, np.inf])


@pytest.mark.parametrize("best", [1, 1 - 1e-12])
def test_a_share_at_or_next_to_one_is_pooled_as_it_is(best):
    table = pool(by_hand("sensitivity", [[best, 0.9, 1], [0.98, 0.88, 0.98]]))
    between, within = 1.5 * 0.0002, (0.1 / Z) ** 2
    critical = t.ppf(0.975, (1 + within / 2 / between) ** 2)
    assert first_row(table) == approx([0.99, 0.99 - critical * (within + between) ** 0.5, 1])


def test_an_infinite_ratio_does_not_swamp_the_others():
    table = pool(by_hand("lr_positive", [[np.inf, 4, np.inf], [19, 4, 99]]))
    assert table["lr_positive"].item() == approx(39)  # the odds of the mean of 1 and 0.95
    assert 1 < table["lr_positive_lower"].item() < 4
    assert table["lr_positive_upper"].item() == np.inf


def test_a_row_that_one_table_lacks_has_no_result():
    tables = by_hand("auc", [[0.7, 0.6, 0.8], [np.nan] * 3], note=["", "No result."])
    with pytest.warns(rocreg.RocregWarning, match="auc is missing or infinite in some"):
        table = pool(tables)
    assert table["note"].item() == "No result."
    assert table.drop(columns="note").isna().all(axis=None)


def test_the_required_rate_is_as_uncertain_as_its_threshold():
    ends = norm.cdf(1 + np.array([0, -0.1, 0.1]) * Z)
    rate = dict(zip(["specificity", "specificity_lower", "specificity_upper"], ends, strict=True))
    tables = by_hand("threshold", [[1, 1 - Z, 1 + Z], [2, 2 - Z, 2 + Z]])
    tables = [table.assign(**rate) for table in tables]
    tables[1]["specificity_lower"] += 1e-12
    reach = t.ppf(0.975, (1 + 1 / 0.75) ** 2) * 0.1 * 1.75**0.5  # the threshold has r = 0.75
    expected = norm.cdf([1, 1 - reach, 1 + reach])
    assert pool(tables)[list(rate)].iloc[0].tolist() == approx(expected)


def test_a_curve_does_not_fall_where_the_scale_changes():
    curves = [
        [[0.99, 0.9, 0.999], [1, 0.95, 1], [0.1, 0.05, 0.2]],
        [[0.7, 0.6, 0.8], [0.71, 0.6, 0.8], [0.1, 0.05, 0.2]],
    ]
    table = pool(by_hand("tpf", curves, fpf=[[0.5, 0.6, 0.5]] * 2))
    first_point = norm.cdf(norm.ppf([0.99, 0.7]).mean())  # this is above the next one's 0.855
    assert table["tpf"].tolist() == approx([first_point, first_point, 0.1])
    assert (table.filter(like="tpf").diff().iloc[1] >= 0).all()


def test_intervals_keep_to_what_is_possible():
    benefits = [[0.22, 0.2, 0.26], [0.29, 0.25, 0.3]]
    settings = {"risk": [0.125] * 2, "net_benefit_all": [0.2] * 2}  # the prevalence is 0.3
    assert first_row(pool(by_hand("net_benefit", benefits, **settings))) == approx(
        [0.255, 0.2, 0.3]
    )
    tables = [res.centiles(AT, 1) for res, _ in imputed()]
    tables[0][["value", "value_upper"]] += 5
    pooled = rocreg.pool(tables)
    assert (pooled["value_lower"] > 0).all()
    logs = np.log([table["value"] for table in tables])
    assert pooled["value"].to_numpy() == approx(np.exp(logs.mean(axis=0)))


shares = st.lists(st.sampled_from([0, 1e-9, 0.02, 0.3, 0.5, 0.8, 0.999, 1]), min_size=3, max_size=3)


@given(
    st.lists(shares.map(sorted), min_size=2, max_size=5), st.sampled_from(["ppv", "lr_negative"])
)
def test_any_intervals_give_an_interval_whatever_their_order(ends, name):
    results = np.array(ends)[:, [1, 0, 2]]
    if name == "lr_negative":
        results = np.divide(results, 1 - results, np.full(results.shape, np.inf), where=results < 1)
    table = pool(by_hand(name, results))
    estimate, lower, upper, information = table.iloc[0]
    assert 0 <= lower <= estimate <= upper <= (1 if name == "ppv" else np.inf)
    assert results[:, 0].min() * (1 - 1e-9) <= estimate <= results[:, 0].max() * (1 + 1e-9)
    assert not (information < 0 or information > 1)
    assert_frame_equal(pool(by_hand(name, results[::-1])), table)


def evaluated(data, threshold=8, **options):
    return rocreg.evaluate(threshold, data, marker="psa", disease="gleason7", **options)


def screened(data):
    return rocreg.screen(["psa", "other"], "~ age", data, disease="gleason7", confidence_level=0.9)


TABLES = {
    "mean": lambda res, _: res.mean(AT),
    "auc": lambda res, _: res.auc(),
    "roc": lambda res, _: res.roc(AT),
    "partial_auc": lambda res, _: res.partial_auc(AT, specificity=0.8),
    "youden": lambda res, _: res.youden(AT),
    "threshold": lambda res, _: res.threshold(AT, sensitivity=0.8),
    "accuracy": lambda res, _: res.accuracy(AT, threshold=8, prevalence=0.3),
    "optimal_threshold": lambda res, _: res.optimal_threshold(AT, prevalence=0.5),
    "net_benefit": lambda res, _: res.net_benefit(AT, [0.2, 0.4], prevalence=0.4),
    "grey_zone": lambda res, _: res.grey_zone(AT, specificity=0.8).filter(regex="^(age|rule_)"),
    "centiles": lambda res, _: res.centiles(AT),
    "contrast": lambda res, _: res.contrast(AT, {"age": 58}),
    "effects": lambda res, _: res.effects(),
    "coefficients": lambda res, _: res.coefficients(),
    "adjusted_auc": lambda res, _: res.adjusted_auc(by="age"),
    "adjusted_roc": lambda res, _: res.adjusted_roc(),
    "cross_validate": lambda res, _: res.cross_validate(n_folds=3, n_repeats=1, rng=1),
    "evaluate": lambda _, data: evaluated(data, confidence_level=0.9),
    "screen": lambda _, data: screened(data),
    "compare": lambda res, data: rocreg.compare(
        res,
        fitted(data, "other ~ age", transform=1),
        AT,
        n_resamples=50,
        confidence_level=0.9,
        rng=1,
    ),
}


@pytest.mark.filterwarnings("ignore::rocreg.ExtrapolationWarning")
@pytest.mark.parametrize("name", TABLES)
def test_every_table_pools_without_being_told_its_level(name):
    tables = [TABLES[name](*fit) for fit in imputed()]
    originals = [table.copy() for table in tables]
    table = rocreg.pool(iter(tables))
    assert list(table) == [*tables[0], "missing_information"]
    assert table.attrs["confidence_level"] == 0.9
    assert 0 < table["missing_information"].max() < 1
    for quantity in (column for column in table if f"{column}_lower" in table):
        assert table[quantity].between(table[f"{quantity}_lower"], table[f"{quantity}_upper"]).all()
    assert len(rocreg.format_table(table)) == len(table)
    for given_table, original in zip(tables, originals, strict=True):
        assert_frame_equal(given_table, original)
    unchanged = tables[0].assign(missing_information=0.0)
    assert_frame_equal(rocreg.pool([tables[0]] * 3), unchanged, check_exact=True)


def test_a_horizon_without_a_result_keeps_its_note():
    options = PBC_OUTCOME | {"horizon": 1825}
    res = rocreg.fit("bilirubin ~ 1", rocreg.datasets.load_pbc(), **options)
    with pytest.warns(rocreg.DataWarning):
        tables = [res.bootstrap(20, rng=seed).auc_over_time([50, 1825]) for seed in (1, 2)]
    table = rocreg.pool(tables)
    assert table["note"].tolist() == tables[0]["note"].tolist()
    assert table["auc"].tolist() == approx(tables[0]["auc"].tolist(), nan_ok=True)


def test_counts_are_means_and_clusters_set_the_degrees_of_freedom():
    tables = [evaluated(data.assign(site=data.index % 6), cluster="site") for _, data in imputed()]
    counts = [((data["psa"] >= 8) & (data["gleason7"] == 1)).sum() for _, data in imputed()]
    assert rocreg.pool(tables)["tp"].item() == approx(np.mean(counts))
    assert_frame_equal(rocreg.pool(tables), rocreg.pool(tables, degrees_of_freedom=5))


def test_qvalues_are_adjusted_anew_and_a_test_of_no_estimate_is_left_out():
    tables = [screened(data) for _, data in imputed()]
    table = rocreg.pool(tables)
    smaller, larger = table["pvalue"]
    assert table["qvalue"].tolist() == approx([min(2 * smaller, larger), larger])
    with pytest.raises(RocregError, match="all the screened markers"):
        rocreg.pool([table[:1] for table in tables])
    assert rocreg.pool([res.effects() for res, _ in imputed()])["pvalue"].isna().all()


def test_pooled_thresholds_can_be_evaluated():
    at = {"age": [40, 60, 80]}
    with pytest.warns(rocreg.ExtrapolationWarning):
        table = rocreg.pool([res.youden(at) for res, _ in imputed()])
    data = imputed()[0][1]
    is_positive = data["psa"] >= np.interp(data["age"], at["age"], table["threshold"])
    assert evaluated(data, table)[["tp", "fp"]].to_numpy().sum() == is_positive.sum()


def test_parquet_keeps_the_level_and_a_csv_file_needs_it_stated():
    tables = [res.auc(AT) for res, _ in imputed()]
    stored = [pd.read_parquet(io.BytesIO(table.to_parquet())) for table in tables]
    assert_frame_equal(rocreg.pool(stored), rocreg.pool(tables))
    stored = [pd.read_csv(io.StringIO(table.to_csv(index=False))) for table in tables]
    with pytest.raises(RocregError, match="State it, as in confidence_level"):
        rocreg.pool(stored)
    # The smaller group has 35 men, and its line has two coefficients.
    table = rocreg.pool(stored, confidence_level=0.9, degrees_of_freedom=33)
    assert_frame_equal(table, rocreg.pool(tables))


def older(data):
    return fitted(data.assign(age=data["age"] + 0.5))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (lambda res, _: res.auc(AT), "at least two tables"),
        (lambda res, _: [], "at least two tables"),
        (lambda res, _: [res, res], "has a ROCResults"),
        (lambda res, _: [res.prevalence(AT)] * 2, "no intervals"),
        (lambda res, _: [rocreg.format_table(res.auc(AT))] * 2, "format_table only afterwards"),
        (lambda res, _: [res.auc(AT), res.youden(AT)], "Only some of the tables have"),
        (lambda res, _: [res.auc(AT), res.auc()], "they have 2 and 21 rows"),
        (lambda res, _: [res.auc(AT), res.auc(AT).set_axis([1, 0])], "indexes differ"),
        (lambda res, data: [res.auc(), older(data).auc()], "differ in 'age'.*give at="),
        (lambda res, data: [res.effects(), older(data).effects()], "tables of contrast"),
        (lambda res, _: [res.accuracy(AT, threshold=c) for c in (8, 9)], "differ in 'threshold'"),
        (lambda res, _: [res.auc(AT), res.bootstrap(20, rng=1).auc(AT)], "0.9, 0.95"),
        (lambda res, _: [rocreg.pool([res.auc(AT)] * 2)] * 2, "pooled already"),
        (lambda res, _: [res.auc(AT, simultaneous=True)] * 2, "simultaneous band"),
        (lambda res, _: [res.check()] * 2, "check and validate"),
        (lambda res, data: [res.validate(data.query("45 < age < 70"))] * 2, "check and validate"),
        (lambda res, _: [res.grey_zone(AT, specificity=0.8)] * 2, "shares of grey_zone"),
        (lambda _, data: [fitted(data, "psa ~ s(age)").coefficients()] * 2, "rows shape a spline"),
        (lambda _, data: [fitted(data, "psa ~ center(age)").coefficients()] * 2, "centred term"),
        (
            lambda res, data: [res.coefficients(), fitted(data, transform=0.1).coefficients()],
            "different scales",
        ),
        (lambda res, _: [res.youden(AT).assign(threshold="mild")] * 2, "For a rating"),
    ],
)
def test_a_refusal_names_its_cause(tables, message):
    with pytest.raises(RocregError, match=message):
        rocreg.pool(tables(*imputed()[0]))


def test_the_level_cannot_be_changed_by_pooling():
    with pytest.raises(RocregError, match="several confidence levels"):
        rocreg.pool([res.auc(AT) for res, _ in imputed()], confidence_level=0.95)


def test_a_detection_limit_that_only_some_tables_reach_is_kept():
    free, at_limit = by_hand("threshold", [[1.1, 0.9, 1.3], [0.9, 0.9, 1.2]])
    table = pool([free, at_limit.assign(detection_limits="[0.9, null]")])
    assert table["threshold"].item() == approx(1.0)
    assert table["detection_limits"].item() == "[0.9, null]"
