"""The bootstrap draws what it says, refits it rightly, and explains what it cannot do."""

import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy import stats

import rocreg
from rocreg._errors import quietly
from rocreg._models.transformation.one_step import OneStep
from rocreg._regression.linear import Linear
from rocreg._resampling import resamples as resampling
from rocreg._resampling.intervals import Calibrated, Percentile
from rocreg._resampling.ratio_intervals import ratio_bounds
from rocreg.simulation import SCENARIOS, replicate
from tests.helpers import AGES, brute_auc, fit_paper, fit_plain, mann_whitney, plain_table
from tests.resampling.kinds import BOOTSTRAPS

X = {"x": [0.2, 0.5, 0.8]}
# The methods that fit a resample, under the default errors and under the paper's.
REFITS = [(OneStep, "values"), (Linear, "refit")]


def fit(data, formula="y ~ bs(x, df=3)", **options):
    """Fit a table that has the columns of the simulation's scenarios."""
    return rocreg.fit(formula, data, disease="disease", **options)


@pytest.mark.parametrize("method", ["paper", "calibrated", "case"])
def test_each_resample_is_statsmodels_fit_of_the_same_draw(synthetic, method):
    res = fit(synthetic, errors="empirical").bootstrap(
        40, method=method, confidence_level=0.8, rng=1
    )
    resamples, fitted = res._analysis.bootstrap.resamples, []
    for place, (group, draw) in enumerate(zip(resamples.groups, resamples.draw(0), strict=True)):
        x = patsy.dmatrix("bs(x, df=3)", group.sample.covariates)
        at = np.asarray(patsy.build_design_matrices([x.design_info], {"x": [0.5]})[0])[0]
        states = resamples.states(place)
        distributions = []
        params = np.column_stack(list(group.regression.estimator.parameters(states).values()))
        for b, y in enumerate(draw.marker):
            rows = np.arange(len(y)).repeat(
                1 if draw.counts is None else draw.counts[b].astype(int)
            )
            rlm = sm.RLM(y[rows], np.asarray(x)[rows]).fit(conv="coefs", tol=1e-10, maxiter=500)
            assert x @ params[b] == approx(x @ rlm.params, abs=1e-3)
            assert states[b, -1] == approx(rlm.scale, rel=1e-4)
            weights = np.where(np.abs(rlm.sresid) > 3, rlm.weights, 1)
            distributions.append((at @ rlm.params + rlm.resid, weights / weights.sum()))
        fitted.append(distributions)
    aucs = [brute_auc(*controls, *cases) for controls, cases in zip(*fitted, strict=True)]
    row = res.auc({"x": 0.5}).iloc[0]
    reach = stats.t.ppf(0.9, 96) * stats.norm.ppf(aucs).std(ddof=1)
    expected = stats.norm.cdf(stats.norm.ppf(row["auc"]) + np.array([-reach, reach]))
    if method == "paper":
        expected = np.quantile(aucs, [0.1, 0.9])
    assert [row["auc_lower"], row["auc_upper"]] == approx(expected, abs=2e-4)


@pytest.mark.parametrize("method", ["paper", "calibrated"])
def test_residuals_are_drawn_with_the_stated_probabilities(synthetic, method):
    resamples = (
        fit(synthetic, errors="empirical")
        .bootstrap(400, method=method, rng=1)
        ._analysis.bootstrap.resamples
    )
    group = resamples.groups[0]
    drawn = group.regression.standardised(group.regression.state, resamples.draw(0)[0].marker)
    weights = group.weights if method == "paper" else np.ones(200)
    assert np.mean(drawn > 5) == approx(np.average(group.residuals > 5, weights=weights), rel=0.12)


@pytest.mark.parametrize(("errors", "method"), BOOTSTRAPS)
def test_one_seed_gives_one_answer_for_any_workers_or_storage(adults, errors, method, monkeypatch):
    res = rocreg.fit("bmi ~ age", adults, disease="diabetes", errors=errors)
    kept = res.bootstrap(80, method=method, rng=5)
    monkeypatch.setattr(resampling, "_KEPT_VALUES", 0)
    redrawn = res.bootstrap(80, method=method, rng=np.random.default_rng(5), n_jobs=2)
    other = res.bootstrap(80, method=method, rng=6)
    for refit in REFITS:  # later tables must not refit
        monkeypatch.setattr(*refit, None)
    assert_frame_equal(kept.youden(AGES), redrawn.youden(AGES), check_exact=True)
    assert_frame_equal(kept.adjusted_auc(), redrawn.adjusted_auc(), check_exact=True)
    assert_frame_equal(kept.auc({"age": 55}), redrawn.auc(AGES).iloc[:1])
    assert not kept.auc(AGES).equals(other.auc(AGES))


@pytest.mark.parametrize("errors", ["varying", "empirical"])
def test_memory_does_not_grow_with_the_resamples(errors):
    res = fit(SCENARIOS["I"].sample(20_000, 10_000, rng=1), errors=errors)
    tracemalloc.start()
    res.bootstrap(300, rng=1, progress=False).auc(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * 30_000 * 8 / 3


@pytest.mark.parametrize(("model", "method"), [("res", "auto"), ("paper", "paper")])
def test_an_interruption_leaves_the_results_usable(model, method, request, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    res = request.getfixturevalue(model)
    boot = res.bootstrap(50, method=method, rng=1)
    expected = res.bootstrap(50, method=method, rng=1).test_covariate_effect()
    with monkeypatch.context() as patch:
        for refit in REFITS:
            patch.setattr(*refit, interrupt)
        for work in (res.bootstrap, boot.test_covariate_effect, boot.summary):
            with pytest.raises(KeyboardInterrupt):
                work()
    assert boot.test_covariate_effect() == expected
    assert "auc_lower" not in res.auc(AGES)


def test_failed_resamples_are_counted_and_reported(synthetic):
    synthetic["site"] = np.where(synthetic.index.isin([3, 4, 250, 251]), "rare", "common")
    res = fit(synthetic, "y ~ x + site", method="ols")
    with pytest.warns(rocreg.ConvergenceWarning, match="of 200 resamples") as caught:
        boot = res.bootstrap(200, method="case", rng=1)
    resamples = boot._analysis.bootstrap.resamples
    rare = [g.sample.covariates["site"].eq("rare").to_numpy() for g in resamples.groups]
    absent = [
        draw.counts[:, rows].sum(axis=1) == 0
        for draw, rows in zip(resamples.draw(0), rare, strict=True)
    ]
    expected = (absent[0] | absent[1]).sum()
    assert str(caught[0].message).startswith(f"{expected} of") and caught[0].filename == __file__
    assert f"{expected} failed" in str(boot)
    assert boot.auc().notna().all(axis=None)


def separated(data):
    """Drop the outliers, and move every case far above every control."""
    return data[~data["outlier"]].assign(y=lambda d: d["y"] + 100 * d["disease"])


def test_the_papers_interval_without_width_is_warned_of(synthetic):
    res = fit(separated(synthetic), errors="empirical")
    with pytest.warns(rocreg.RocregWarning, match="calibrated"):
        assert res.bootstrap(50, method="paper", rng=1).auc(X)["auc_lower"].eq(1).all()


# Under the default errors, Wilson's bound has the rows divided by the mean's four coefficients.
@pytest.mark.parametrize(("errors", "least"), [("varying", 0.85), ("empirical", 0.9)])
def test_complete_separation_has_an_interval_with_width(synthetic, errors, least):
    boot = fit(separated(synthetic), errors=errors).bootstrap(50, rng=1)
    for table, name in (
        (boot.auc(X), "auc"),
        (boot.youden(X), "youden"),
        (boot.youden(X), "sensitivity"),
    ):
        assert table[[name, f"{name}_upper"]].eq(1).all(axis=None)
        assert table[f"{name}_lower"].between(least, 0.999).all()
    accuracy = boot.accuracy(X, threshold=50, prevalence=0.2)
    assert accuracy.notna().all(axis=None) and accuracy["lr_positive_lower"].between(10, 1000).all()
    assert boot.test_covariate_effect().pvalue == 1


def test_a_ratios_interval_is_fiellers_for_symmetric_inputs():
    top, bottom = np.array([[0.8], [0.7], [0.9]]), np.array([[0.3], [0.25], [0.35]])
    expected = np.sort(np.roots([0.3**2 - 0.05**2, -2 * 0.8 * 0.3, 0.8**2 - 0.1**2]))
    assert np.ravel(ratio_bounds(tuple(top), tuple(bottom))) == approx(expected)


def test_a_pvalue_agrees_with_its_interval():
    rule, resamples = Calibrated(0.95, 12), np.array([[-1.0], [0], [1]])
    assert rule.pvalue(rule.bounds(np.zeros(1), resamples)[1], resamples).item() == approx(0.05)


def test_calibrated_intervals_cover():
    truth = SCENARIOS["I"].true_auc(X)["auc"]

    def covers(data, rng):
        table = fit(data, errors="empirical").bootstrap(100, method="calibrated", rng=rng).auc(X)
        return truth.between(table["auc_lower"], table["auc_upper"])

    assert 0.91 < np.mean(replicate(covers, "I", contamination=0.05, n_datasets=120, rng=1)) < 0.99


@pytest.mark.parametrize("method", ["huber", "ols"])
def test_copies_of_a_patient_add_no_precision(synthetic, method):
    once = fit(synthetic, method=method).bootstrap(600, method="case", rng=1)
    copies = fit(pd.concat([synthetic.assign(patient=synthetic.index)] * 4), method=method)
    widths = [
        np.diff(r.mean(X)[["diseased_lower", "diseased_upper"]]).mean()
        for r in (
            once,
            copies.bootstrap(600, cluster="patient", rng=1),
            copies.bootstrap(600, method="case", rng=1),
        )
    ]
    assert widths[1:] == approx([widths[0], widths[0] / 2], rel=0.12)


def test_a_patient_in_both_groups_is_drawn_whole(synthetic):
    patient = synthetic.index.to_numpy() % 60
    boot = fit(synthetic.assign(patient=patient), "y ~ x").bootstrap(20, cluster="patient", rng=1)
    resamples = boot._analysis.bootstrap.resamples
    counts = np.hstack([draw.counts for draw in resamples.draw(0)])
    rows = np.concatenate([group.sample.positions for group in resamples.groups])
    by_patient = pd.DataFrame(counts.T).groupby(patient[rows])
    assert by_patient.nunique().eq(1).all(axis=None) and by_patient.first().sum().eq(60).all()
    assert "clusters of patient" in str(boot)


def test_adjusted_intervals_include_the_diseased_covariates(synthetic):
    # The diseased lie far above the others, or far below, as x decides. Only its sampling matters.
    synthetic["x"] = (synthetic.index % 2).astype(float)
    synthetic["y"] = synthetic["y"] * ~synthetic["outlier"] + synthetic["disease"] * (
        200 * synthetic["x"] - 100
    )
    row = fit(synthetic, "y ~ x").bootstrap(1000, rng=1).adjusted_auc().iloc[0]
    assert [row["auc_lower"], row["auc_upper"]] == approx([0.4, 0.6], abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"n_resamples": 1},
        {"n_resamples": 10.5},
        {"n_resamples": 10**9},
        {"method": "bca"},
        {"confidence_level": 95},
        {"rng": "seed"},
        {"n_jobs": 0},
        {"cluster": "patient"},
        {"cluster": "gleason7"},
        {"cluster": "gaps"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(men, options):
    res = rocreg.fit(
        "psa ~ 1", men.assign(gaps=men["age"].mask(men.index == 4)), disease="gleason7"
    )
    with pytest.raises(rocreg.RocregError, match=next(iter(options))):
        res.bootstrap(**options)


def test_a_resample_fails_if_one_levels_scale_collapses(synthetic):
    synthetic["site"] = np.where(
        synthetic.index.isin([1, 2, 3, 4, *range(200, 250)]), "rare", "common"
    )
    res = fit(synthetic, "y ~ site", scale_formula="~ site", method="ols")
    with pytest.warns(rocreg.ConvergenceWarning) as caught:
        resamples = res.bootstrap(100, method="case", rng=1)._analysis.bootstrap.resamples
    rare = resamples.groups[0].sample.covariates["site"].eq("rare").to_numpy()
    n_different = (resamples.draw(0)[0].counts[:, rare] > 0).sum(axis=1)
    assert resamples.succeeded.tolist() == (n_different > 1).tolist()
    assert caught[0].filename == __file__


def test_without_an_intercept_rows_are_drawn(plain):
    res = fit_plain(plain, "I(y + 10) ~ 0 + age", method="ols")
    row = res.bootstrap(600, rng=1).mean({"age": 45}).iloc[0]
    rows = plain.query("d == 1")
    expected = 45 * sm.OLS(rows["y"] + 10, rows["age"]).fit(cov_type="HC0").conf_int().iloc[0]
    assert [row["diseased_lower"], row["diseased_upper"]] == approx(expected.tolist(), abs=0.02)
    assert "resamples of patients" in str(res.bootstrap(20, rng=1))


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "case"),
        ({"errors": "empirical"}, "calibrated"),
        ({"method": "ols"}, "calibrated"),
        ({"errors": "empirical", "formula": "y ~ s(age)"}, "case"),
    ],
    ids=str,
)
def test_the_automatic_method_is_the_one_whose_intervals_cover(plain, options, method):
    res = fit_plain(plain, **options)
    automatic, named = res.bootstrap(20, rng=1), res.bootstrap(20, method=method, rng=1)
    assert_frame_equal(automatic.auc(AGES), named.auc(AGES), check_exact=True)


@pytest.mark.parametrize(
    ("options", "design", "reason"),
    [
        ({}, {}, "add errors='empirical' to fit"),
        ({"errors": "empirical"}, {"cluster": "patient"}, "fit without cluster"),
        ({"errors": "empirical"}, {"strata": "site"}, "fit without cluster and strata"),
        ({"errors": "empirical", "weights": "age"}, {}, "weight belongs to its row"),
        ({"method": "ols", "formula": "I(y + 10) ~ 0 + age"}, {}, "keep the intercept"),
    ],
    ids=str,
)
def test_no_method_is_swapped_in_silence(plain, options, design, reason):
    res = fit_plain(plain.assign(patient=plain.index // 4, site=plain["noise"] > 0), **options)
    with pytest.raises(rocreg.RocregError, match=reason):
        res.bootstrap(20, method="paper", **design)
    with pytest.warns(rocreg.RocregWarning, match=f"{reason}.*Whole rows were drawn"):
        swapped = res.bootstrap(20, method="calibrated", rng=1, **design)
    assert_frame_equal(swapped.auc(AGES), res.bootstrap(20, rng=1, **design).auc(AGES))


@pytest.mark.filterwarnings("ignore::rocreg.ConvergenceWarning", "ignore:.*cannot be trusted")
def test_three_cases_are_named_with_what_works(plain):
    few = plain.query("d == 0 or index < 6")
    with pytest.raises(rocreg.RocregError, match=r"diseased group has only 3 rows.*method='ols'"):
        fit_paper(few, "y ~ 1").bootstrap(200, rng=1)
    row = fit_plain(few, "y ~ 1", method="ols").bootstrap(method="calibrated", rng=1).auc().iloc[0]
    assert row["auc"] == approx(mann_whitney(few))
    assert row["auc_lower"] < stats.norm.cdf(2**-0.5) < row["auc_upper"]


@pytest.mark.parametrize(("errors", "method"), BOOTSTRAPS)
@pytest.mark.filterwarnings("ignore::rocreg.ExtrapolationWarning")
def test_a_band_never_falls_in_whatever_order_it_is_asked_for(errors, method):
    res = fit_plain(plain_table(200), errors=errors).bootstrap(200, method=method, rng=1)
    fpf = np.random.default_rng(0).permutation(101) / 100
    for table in (res.roc({"age": 55}, fpf), res.adjusted_roc(fpf)):
        assert (table.sort_values("fpf").filter(like="tpf").diff().dropna() >= 0).all(axis=None)


def test_a_percentile_interval_holds_an_estimate_that_rests_on_an_outlier():
    data = plain_table(4000).assign(y=lambda t: t["y"].mask(t.index == 0, 400))
    row = (
        fit_paper(data, "y ~ 1")
        .bootstrap(100, method="paper", rng=1)
        .accuracy(threshold=4.2)
        .iloc[0]
    )
    assert row["specificity_lower"] <= row["specificity"] < row["specificity_upper"] == 1


@pytest.mark.parametrize("strata", [None, "site"])
def test_degrees_of_freedom_count_a_groups_own_clusters(strata):
    data = plain_table(1040).assign(patient=lambda t: t.index // 10)
    data = data.assign(d=data["patient"] < 4, site=data["patient"] % 2)
    with quietly() as messages:
        res = fit_plain(data, "y ~ 1").bootstrap(20, cluster="patient", strata=strata, rng=1)
    assert "only 4 clusters" in messages[0] and res._analysis.bootstrap.calibrated.df == 3


def test_clusters_without_a_used_row_add_no_degrees_of_freedom():
    """R's survey::degf counts the clusters and the strata that hold a weight above zero."""
    data = plain_table(1200).assign(psu=lambda t: t.index // 20, site=lambda t: t.index // 120)
    data["w"] = 1.0 * ((data["psu"] % 6 < 3) & (data["site"] < 5))
    res = fit_plain(data, weights="w").bootstrap(20, cluster="psu", strata="site", rng=1)
    assert "Rao-Wu, 10 df" in str(res)


def test_a_percentile_interval_does_not_depend_on_an_infinite_column_beside_it():
    resamples = np.column_stack([np.arange(50.0), np.r_[np.arange(49.0), np.inf]])
    lower, upper = Percentile(0.9).bounds(np.array([25.0, 25.0]), resamples)
    assert lower == approx([0.05 * 49, 2])
    assert upper == approx([0.95 * 49, 47])
