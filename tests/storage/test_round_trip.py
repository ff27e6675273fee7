"""A saved model gives the answers of its fit, and holds none of its rows."""

import json
import pickle

import jsonschema
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import rocreg
from rocreg._errors import quietly
from tests.helpers import SCHEMA, fit_plain, interacting_table, plain_table
from tests.storage.same_answers import answers, assert_same_answers, reloaded

VARYING = {"transform": "auto", "errors": "varying"}
GRADES = pd.CategoricalDtype(["none", "mild", "severe"], ordered=True)
MARKERS = {
    "skewed": lambda t: np.exp(t["y"] / 2),
    "rounded": lambda t: (2 * t["y"]).round() + 9,
    "zeros": lambda t: t["y"].clip(lower=0).round(2),
    "probability": lambda t: 1 / (1 + np.exp(-2 * t["y"])),
    "left tail": lambda t: 100 - np.exp(-t["y"]),
    "words": lambda t: pd.cut(t["y"], [-99, 0, 1.2, 99], labels=GRADES.categories).astype(GRADES),
}
AT = {"age": [50, 70], "sex": "F"}


def people(n=240, seed=0):
    t = plain_table(n, seed)
    return t.assign(y=t["y"] + (t["age"] - 60) / 40, sex=np.where(t["noise"] > 0, "F", "M"))


@pytest.mark.parametrize(
    ("marker", "formula", "options"),
    [(marker, "y ~ s(age, sex)", VARYING) for marker in MARKERS]
    + [(marker, "y ~ bs(age, df=3) + sex", {}) for marker in list(MARKERS)[:-1]]
    + [("rounded", right, {"method": "ols"}) for right in ("y ~ 1", "y ~ sex")],
    ids=str,
)
def test_awkward_markers_keep_their_answers(marker, formula, options, tmp_path):
    data, others = (t.assign(y=MARKERS[marker]) for t in (people(), people(seed=1)))
    with quietly():
        res = fit_plain(data, formula, **options).bootstrap(60, rng=1)
    model = reloaded(res, tmp_path)
    assert_same_answers(answers(model, AT, others), answers(res, AT, others))


@pytest.mark.parametrize("options", [{}, {"errors": "smooth"}, {"errors": "normal"}, VARYING])
def test_tests_bands_and_the_schema(options, tmp_path):
    res = fit_plain(people(), "y ~ s(age) + sex" if options else "y ~ age + sex", **options)
    res = res.bootstrap(20, rng=1)
    model = reloaded(res, tmp_path)
    for table in (lambda m: m.auc(AT, simultaneous=True), lambda m: m.contrast(AT, m.grid())):
        assert_frame_equal(table(model), table(res), atol=0.005)
    jsonschema.validate(json.loads((tmp_path / "model.json").read_text()), SCHEMA)


@pytest.mark.parametrize("method", ["paper", "case"])
def test_a_large_groups_resamples_are_thinned_within_the_tolerance(method, tmp_path):
    res = fit_plain(people(5000), "y ~ age + sex").bootstrap(100, method=method, rng=1)
    model = reloaded(res, tmp_path)
    for call in (
        lambda m: m.auc(AT),
        lambda m: m.roc(AT, [0.01, 0.1, 0.5]),
        lambda m: m.accuracy(AT, threshold=0.5).filter(regex="sens|spec"),
        lambda m: m.youden(AT).filter(like="youden"),
        lambda m: m.threshold(AT, specificity=0.9).filter(regex="sens|spec"),
    ):
        assert_frame_equal(call(model), call(res), atol=0.005, rtol=0)


@pytest.mark.parametrize(
    "formula",
    [
        "log(y + 9) ~ ns(age, df=3) * sex",
        "standardize(y) ~ center(age) + I(age**2 / 100) + C(sex, Sum)",
        "I(y - noise / 9) ~ np.minimum(age, 65) + I((age > 60) & (sex == 'F'))",
        "y ~ cr(age, df=3, constraints='center') + cc(noise, df=3, constraints='center')",
        "y ~ np.where(sex.isin(['F']), np.sqrt(age), 7) + C(np.digitize(age, [55, 70]))",
        "y ~ s(log(age), by=sex) + abs(noise)",
    ],
)
def test_terms_are_saved_as_data(formula, tmp_path):
    res, at = fit_plain(people(), formula), AT | {"noise": 0.3}
    others = people(seed=1)
    assert_same_answers(answers(reloaded(res, tmp_path), at, others), answers(res, at, others))


@pytest.mark.parametrize("formula", ["y ~ own(age)", "own(y) ~ age", "y ~ s(own(age), sex)"])
def test_a_users_function_is_refused_and_a_column_of_it_is_not(formula, tmp_path):
    def own(x):
        return np.arcsinh(x)

    path, data = tmp_path / "model.json", people()
    path.write_text("old")
    with pytest.raises(rocreg.RocregError, match=r"own\(.*Make the result a column"):
        rocreg.fit(formula, data, disease="d").save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    res = fit_plain(data.assign(z=own(data["age"])), "y ~ z")
    assert_frame_equal(reloaded(res, tmp_path).auc(), res.auc())


def test_the_kernel_method_needs_its_rows(plain, tmp_path):
    with pytest.raises(rocreg.RocregError, match="without its rows"):
        fit_plain(plain, method="kernel").save(tmp_path / "model.json")


def test_a_failed_write_leaves_the_old_file(plain, tmp_path, monkeypatch):
    def disk_is_full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "model.json").write_text("old")
    monkeypatch.setattr("os.fsync", disk_is_full)
    with pytest.raises(OSError, match=r"model\.json"):
        fit_plain(plain, errors="normal").save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("options", [{}, VARYING])
def test_the_file_has_no_identifier_and_only_the_ends_of_the_values(options, tmp_path):
    data = people().assign(chart=lambda t: "SYNTHETIC" + (t.index // 2).astype(str))
    data = data.set_axis("ROW" + data.index.astype(str))
    reloaded(fit_plain(data, **options).bootstrap(20, cluster="chart", rng=1), tmp_path)
    text = (tmp_path / "model.json").read_text()
    assert not any(word in text for word in ("SYNTHETIC", "ROW", "chart", "noise", "sex"))
    assert sum(repr(value) in text for value in data["y"]) <= 4
    assert sum(repr(value) in text for value in data["age"]) <= 12


def test_a_varying_model_of_two_covariates_is_small(tmp_path):
    res = fit_plain(interacting_table(20_000), "y ~ s(a, b)", **VARYING).bootstrap(1000, rng=1)
    res.save(tmp_path / "model.json")
    assert (tmp_path / "model.json").stat().st_size < 3.5e6


def test_column_names_stay_text(plain, tmp_path):
    name = "open('ran', 'w')\"), Q(\""
    data = plain.rename(columns={"age": name}).assign(years=1 + plain.index % 7)
    res = fit_plain(data, f"y ~ Q({name!r})", time="years", horizon=4)
    model = reloaded(res, tmp_path)
    with quietly():
        assert model.validate(data)["counted"].notna().all() and name in model.auc()


def test_a_level_of_one_patient_is_pointed_out(plain, tmp_path):
    with pytest.warns(rocreg.DataWarning, match=r"site = B \(1\).*tells their marker"):
        data = plain.assign(site=np.where(plain.index < 2, "B", "A"))
        fit_plain(data, "y ~ site", method="ols", errors="normal").save(tmp_path / "model.json")


def test_a_small_studys_warning_travels(plain, tmp_path):
    reloaded(fit_plain(plain[(plain["d"] == 0) | (plain.index < 16)]), tmp_path)
    with pytest.warns(rocreg.RocregWarning, match="only 8 rows"):
        assert "only 8 rows" in str(rocreg.load(tmp_path / "model.json"))


def test_a_loaded_model_saves_pickles_prints_and_plots(tmp_path):
    model = reloaded(fit_plain(people(), "y ~ s(age, sex)", **VARYING), tmp_path)
    model.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "model.json").read_bytes()
    assert pickle.loads(pickle.dumps(model)).auc().equals(model.auc())
    assert "s(age, sex)" in repr(model) and "<table" in model._repr_html_()
    with pytest.raises(rocreg.RocregError, match="saved without one"):
        model.contrast(AT, AT)
    for name in ("roc", "auc", "youden", "threshold", "centiles", "grey_zone"):
        assert getattr(model, f"plot_{name}")().lines
    assert model.plot_net_benefit(prevalence=0.2).lines and model.plot_centiles("sex").lines


@pytest.mark.parametrize("unit", [1, 88.4])
def test_residuals_are_said_to_tell_the_rows_and_varying_errors_do_not(men, unit, tmp_path):
    men, path = men.assign(psa=men["psa"] / unit), tmp_path / "a.json"
    with pytest.warns(rocreg.DataWarning, match="rows can be worked out.*errors='varying'"):
        rocreg.fit("log(psa) ~ age", men, disease="gleason7").save(path)
    rocreg.fit("log(psa) ~ age", men, disease="gleason7", errors="varying").save(path)
    assert '"masses"' not in path.read_text()
