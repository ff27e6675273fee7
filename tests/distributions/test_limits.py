"""Detection limits: every measure is that of the marker as recorded."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy import integrate, stats
from scipy.special import inv_boxcox

import rocreg
from rocreg._errors import quietly
from tests.helpers import fit_paper, fit_plain, mann_whitney, plain_table, reference

AT = {"age": [45, 75]}
ERRORS = [None, "empirical", "normal", "smooth"]  # None is the default model


def recorded_auc(gap, low):
    """For N(0, 1) against N(gap, 1), both cut off at `low`."""
    above = integrate.quad(lambda y: stats.norm.cdf(y) * stats.norm.pdf(y - gap), low, 12)[0]
    return above + stats.norm.cdf(low) * stats.norm.cdf(low - gap) / 2


@pytest.mark.parametrize("case", reference("designs")["tobit"], ids=["low", "both"])
def test_least_squares_with_normal_errors_is_rs_tobit(case):
    limits = np.log(0.28), case["high"] and np.log(case["high"])
    table = rocreg.datasets.load_nhanes_markers()
    res = rocreg.fit(
        "log(mercury) ~ age",
        table,
        disease="tuna",
        method="ols",
        errors="normal",
        detection_limits=limits,
    )
    for name in ("nondiseased", "diseased"):
        group, expected = getattr(res, name), case[name]
        assert [*group.params, group.scale] == approx(
            [*expected["params"], expected["scale"]], rel=1e-5
        )
        assert group.raic + 2 == approx(expected["aic"])
        assert (
            res.summary().tables["groups"].loc["Rows not measurable", name] == expected["censored"]
        )


@settings(max_examples=15)
@given(
    st.integers(0, 999),
    st.sampled_from([(0.5, None), (None, 0.5), (-0.4, 1.2)]),
    st.sampled_from(["higher", "lower"]),
)
def test_without_covariates_least_squares_is_the_empirical_curve_with_ties(seed, limits, direction):
    data = plain_table(120, seed).round({"y": 1})
    with quietly():
        res = fit_plain(data, "y ~ 1", method="ols", detection_limits=limits, direction=direction)
        expected = fit_plain(
            data.assign(y=data["y"].clip(*limits)), "y ~ 1", method="ols", direction=direction
        )
    assert res.auc()["auc"].item() == approx(
        expected.summary().tables["pooled"]["ordinary_auc"].item()
    )
    for table in (
        lambda r: r.roc(),
        lambda r: r.adjusted_roc(),
        lambda r: r.adjusted_auc(),
        lambda r: r.partial_auc(sensitivity=0.6),
        lambda r: r.youden().drop(columns="threshold" if direction == "lower" else []),
        lambda r: r.threshold(specificity=[0.1, 0.5, 0.99]).drop(columns="threshold"),
        lambda r: r.threshold(sensitivity=[0.1, 0.5, 0.99]).drop(columns="threshold"),
    ):
        with quietly():  # the marker is of no use in one of the directions
            found = table(res).drop(columns="detection_limits", errors="ignore")
            assert_frame_equal(found, table(expected), atol=1e-9)


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("method", ["huber", "mm", "ols"])
def test_the_auc_is_the_recorded_markers_despite_outliers(method, errors):
    data = plain_table(30_000).round({"age": 0}).assign(y=lambda t: t["y"] + (t["age"] - 60) / 30)
    data.loc[data.index % 40 < 2, "y"] += 0 if method == "ols" else 15
    res = fit_plain(data, method=method, errors=errors, detection_limits=(0.5, None))
    expected = [recorded_auc(1, low) for low in (1, 0)]
    assert res.auc(AT)["auc"].tolist() == approx(expected, abs=0.02)
    assert res.adjusted_auc()["auc"].item() == approx(recorded_auc(1, 0.5), abs=0.02)
    curve = res.adjusted_roc((np.arange(1000) + 0.5) / 1000)["tpf"]
    assert curve.mean() == approx(res.adjusted_auc()["auc"].item(), abs=1e-3)


def test_the_papers_refusal_of_a_pile_gives_remedies_that_mend_it():
    data = plain_table(6000).assign(y=lambda t: t["e"].where(t["e"] > 0.85, 0.85 / 2**0.5))
    with pytest.raises(rocreg.RocregError, match="detection_limits") as raised:
        fit_paper(data)
    limits = eval(re.search(r"detection_limits=(\(.*?\))", str(raised.value))[1])
    assert limits[0] == approx(0.85, abs=0.01)
    for res in (
        fit_paper(data, detection_limits=limits),
        fit_plain(data, detection_limits=limits),
        fit_plain(data),
    ):
        assert res.auc(AT)["auc"].tolist() == approx([0.5, 0.5], abs=0.02)


@pytest.mark.parametrize(
    ("left", "limits"), [("y", (0.5, 9)), ("log(y)", np.log([0.5, 9])), ("I(-y)", (-9, -0.5))]
)
def test_clipped_values_fill_values_and_text_give_one_result(plain, left, limits):
    y, options = np.exp(plain["y"]), {"direction": "lower" if "-" in left else "higher"}
    forms = [
        y.clip(0.5, 9),
        y.mask(y < 0.5, 0.5 / 2**0.5).mask(y > 9, 99),
        y.astype(object)
        .mask(y < 0.5, "<0.5")
        .mask(y < 0.3, "< 0.5")
        .mask(y < 0.2, "≤0.2")
        .mask(y > 9, ">9"),
    ]
    with quietly():
        expected, *others = (
            fit_plain(
                plain.assign(y=form), f"{left} ~ age", detection_limits=limits, **options
            ).youden(AT)
            for form in (y, *forms)
        )
    for table in others:
        assert_frame_equal(table, expected, check_exact=True)
    with pytest.raises(rocreg.RocregError, match="'y' holds the text") as raised:
        fit_plain(plain.assign(y=forms[2]), f"{left} ~ age")
    assert eval(re.search(r"detection_limits=(\(.*?\))", str(raised.value))[1]) == approx(limits)


@pytest.mark.parametrize("text", ["<0.9", ">0.1", ">5", "<20"])
def test_text_that_contradicts_the_limits_is_named(plain, text):
    data = plain.assign(y=np.exp(plain["y"]).astype(object).mask(plain.index == 3, text))
    with pytest.raises(rocreg.RocregError, match=f"'{text}', which contradicts"):
        fit_plain(data, detection_limits=(0.5, 9))


def test_limits_that_no_value_reaches_change_nothing(plain):
    a, b = (fit_plain(plain, detection_limits=x).bootstrap(20, rng=1) for x in ((-9, 9), None))
    assert str(a) == str(b)


@pytest.mark.filterwarnings("ignore:.* no test has that sensitivity")
@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("sign", [1, -1])
def test_no_threshold_falls_among_the_censored_values(plain, errors, sign):
    low, high = sorted([sign * 0.9, sign * 1.8])
    options = {
        "errors": errors,
        "direction": "higher" if sign > 0 else "lower",
        "transform": "auto",
    }
    res = fit_plain(plain.assign(y=sign * plain["y"]), detection_limits=(low, high), **options)
    res, rates = res.bootstrap(30, rng=1), ["sensitivity", "specificity"]
    for table in (
        res.youden(AT),
        res.threshold(AT, specificity=[0.3, 0.9]),
        res.threshold(AT, sensitivity=[0.05, 0.95]),
    ):
        shown = table.filter(like="threshold")
        assert ((shown >= low) & (shown <= high)).all(axis=None)
        with quietly():
            assert_frame_equal(res.accuracy(AT, threshold=table["threshold"])[rates], table[rates])
    with pytest.warns(rocreg.RocregWarning) as caught:
        res.accuracy(AT, threshold=0)
    assert "beyond a detection limit" in str(caught[0].message)


def test_the_papers_model_says_when_too_few_values_are_measured(plain):
    with pytest.raises(rocreg.RocregError, match=r"nondiseased group, only \d of the 300"):
        fit_paper(plain, detection_limits=(2.4, None))
    plain["site"] = np.where(plain["y"] < -0.5, "low", "other")
    with pytest.raises(rocreg.RocregError, match="all the rows of a factor level are censored"):
        fit_paper(plain, "y ~ site", detection_limits=(0, None))


def test_the_default_takes_a_group_with_few_measured_values(plain):
    limit = plain.query("d == 0")["y"].nlargest(6).iloc[-1]  # five lie above it
    auc = fit_plain(plain, detection_limits=(limit, None)).auc({"age": 60})["auc"].item()
    assert auc == approx(mann_whitney(plain.assign(y=plain["y"].clip(limit))), abs=0.02)


def test_a_level_whose_rows_are_all_censored_has_the_auc_of_ties(plain):
    data = plain.assign(y=plain["y"].clip(0), site=np.where(plain["y"] < -0.5, "low", "other"))
    auc = fit_plain(data, "y ~ site", detection_limits=(0, None)).auc()["auc"]
    assert auc.tolist() == approx([0.5, mann_whitney(data.query("site == 'other'"))], abs=0.01)


@pytest.mark.parametrize("options", [{}, {"errors": "smooth", "transform": "auto"}], ids=str)
@pytest.mark.parametrize(
    ("marker", "status", "limit"), [("mercury", "tuna", 0.28), ("cadmium", "smoker", 0.1)]
)
def test_real_markers_get_their_log_and_their_censored_rows_marked(marker, status, limit, options):
    table = rocreg.datasets.load_nhanes_markers().dropna(subset=[marker, status])
    res = rocreg.fit(
        f"{marker} ~ s(age)", table, disease=status, detection_limits=(limit, None), **options
    )
    assert res.transform in ("log", -0.25, 0.25)
    assert res.pooled().auc()["auc"].item() == approx(mann_whitney(table, marker, status), abs=0.01)
    marked = sum(
        len(line.get_xdata()) for line in res.plot_regression().lines if line.get_marker() == "|"
    )
    assert marked == (table[marker] <= limit).sum()


@pytest.mark.parametrize(("share", "size"), [(4, 50), (4, 8), (3, 20)])
@pytest.mark.parametrize("limit", [-3, -0.5])
@pytest.mark.parametrize("errors", [None, "empirical"])
def test_mm_keeps_its_breakdown_point(share, size, limit, errors):
    data = plain_table(3000)
    data["y"] += size * (data.index % (2 * share) == 0) * (limit < -1 or share > 3)
    res = fit_plain(data, method="mm", errors=errors, detection_limits=(limit, None))
    assert res.auc({"age": 60})["auc"].item() == approx(recorded_auc(1, limit), abs=0.025)


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("limits", [(0.5, None), (None, 1), (0, 1.5)])
@pytest.mark.parametrize(("prevalence", "sensitivity"), [(0.001, 0), (0.999, 1)])
def test_where_no_test_is_best_the_threshold_says_so(
    plain, errors, limits, prevalence, sensitivity
):
    res = fit_plain(
        plain.assign(y=plain["e"] + plain["d"] / 4), errors=errors, detection_limits=limits
    )
    with quietly():
        table = res.bootstrap(20, rng=1).optimal_threshold(AT, prevalence=prevalence)
    assert table["sensitivity"].tolist() == approx([sensitivity] * 2, abs=0.03)
    thresholds = table.filter(like="threshold").abs()
    assert thresholds["threshold"].max() < 12
    assert ((thresholds < 12) | np.isinf(thresholds)).all(axis=None)  # a far end is unbounded


@pytest.mark.parametrize("errors", [None, "smooth"])
def test_the_summary_explains_a_threshold_at_the_limit(plain, errors):
    res = fit_plain(plain, errors=errors, detection_limits=(1.2, None))
    assert res.youden(AT)["threshold"].tolist() == approx([1.2, 1.2], rel=1e-5)
    assert any("every measured value is positive" in note for note in res.summary().notes)


def test_the_papers_remedies_for_piles_at_both_ends_add_up(plain):
    data, limits = plain.assign(y=(plain["e"] + 2 * plain["d"]).clip(0.5, 1.9).round(1)), None
    for _ in range(2):
        with pytest.raises(rocreg.RocregError, match="detection_limits") as raised:
            fit_paper(data.assign(y=data["y"].where(data["y"] < 1.5, 1.5)), detection_limits=limits)
        limits = eval(re.search(r"detection_limits=(\(.*?\))", str(raised.value))[1])
    assert limits == (0.5, 1.5)
    auc = fit_paper(data, "y ~ 1", detection_limits=limits).auc()["auc"].item()
    assert auc == approx(mann_whitney(data.assign(y=data["y"].clip(*limits))), abs=0.005)


@pytest.mark.parametrize("text", ["<LOD", "ND", "<0,5", "not detected"])
def test_a_word_for_a_censored_value_gets_a_remedy_that_keeps_its_row(plain, text):
    y, limits = plain["y"].astype(object), (0.5, None)
    with pytest.raises(rocreg.RocregError, match=r"not missing.*as in '<0.1'"):
        fit_plain(plain.assign(y=y.mask(y < 0.5, text)), detection_limits=limits)
    mended = fit_plain(plain.assign(y=y.mask(y < 0.5, "<0.5")), detection_limits=limits)
    assert_frame_equal(mended.auc(AT), fit_plain(plain, detection_limits=limits).auc(AT))


def test_the_remedy_for_contradicting_text_keeps_the_other_limit(plain):
    data = plain.assign(y=np.exp(plain["y"]).astype(object).mask(plain.index == 3, "<0.9"))
    with pytest.raises(rocreg.RocregError, match=r"Pass detection_limits=\(0.9, 9\)"):
        fit_plain(data, detection_limits=(0.5, 9))


def test_figures_show_a_regression_below_the_limit_and_name_the_centiles_at_it(plain):
    res = fit_plain(plain, detection_limits=(0.5, None))
    assert res.plot_regression().get_ylim()[0] < res.nondiseased.predict().min() < 0.2
    assert [text.get_text() for text in res.plot_centiles().texts] == ["2.5–50", "90", "97.5"]


def test_a_limit_in_the_columns_unit_is_refused_and_both_remedies_agree():
    table, options = rocreg.datasets.load_nhanes_markers(), {"disease": "tuna"}
    with pytest.raises(rocreg.RocregError, match=r"0\.28 looks like a value of mercury"):
        rocreg.fit("log(mercury) ~ age", table, detection_limits=(0.28, None), **options)
    logged = rocreg.fit(
        "log(mercury) ~ age", table, detection_limits=(np.log(0.28), None), **options
    )
    with_transform = rocreg.fit(
        "mercury ~ age", table, detection_limits=(0.28, None), transform="log", **options
    )
    assert_frame_equal(logged.auc(AT), with_transform.auc(AT))


def test_an_extreme_threshold_can_be_asked_of_a_marker_with_text(plain):
    y, limits = np.exp(plain["y"]), (np.log(0.5), None)
    text, numbers = (
        fit_plain(plain.assign(y=form), "log(y) ~ age", detection_limits=limits)
        for form in (y.astype(object).mask(y < 0.5, "<0.5"), y.clip(0.5))
    )
    with quietly():
        assert_frame_equal(text.accuracy(AT, threshold=2.9), numbers.accuracy(AT, threshold=2.9))


@pytest.mark.parametrize("transform", ["auto", 0.5, -0.5])
@pytest.mark.parametrize("limits", [(11, None), (None, 14)])
@pytest.mark.parametrize("errors", [None, "empirical"])
def test_a_mean_past_a_limit_is_that_of_the_coefficients(transform, limits, errors):
    data = plain_table(2000).assign(y=lambda t: t["age"] / 4 - 3 + 3 * t["d"] + t["e"])
    res = fit_plain(data, errors=errors, transform=transform, detection_limits=limits)
    ages, params = np.array([42, 78]), res.nondiseased.params
    line = params["Intercept"] + params["age"] * ages
    expected = (
        line
        if res.transform is None
        else inv_boxcox(line, {"log": 0}.get(res.transform, res.transform))
    )
    assert res.mean({"age": ages})["nondiseased"].tolist() == approx(expected)
    assert res.nondiseased.predict({"age": ages}).tolist() == approx(expected)
