"""These tests cover what the summary says, as text, HTML and LaTeX."""

import re
from xml.etree import ElementTree

import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import rocreg
from rocreg._errors import quietly
from tests.helpers import AGES, fit_paper, fit_plain, mann_whitney, plain_table


def test_the_summary_states_the_papers_analysis(paper):
    res = paper.bootstrap(50, method="paper", confidence_level=0.9, rng=1)
    summary = res.summary(AGES)
    # The figures are those of reference/huber.json.
    facts = [
        "gleason7 = 1",
        "higher",
        "97 used",
        "90% bootstrap percentile",
        "50 resamples",
        "124.29",
        "350.27",
        "0.962",
        "0.829",
        "0.820",
    ]
    for text in (str(summary), summary.as_html(), summary.as_latex().replace("\\%", "%")):
        assert [fact for fact in facts if fact not in text] == []
    assert_frame_equal(summary.tables["accuracy"].iloc[:, :4], res.auc(AGES))
    assert summary.tables["groups"].loc["Outliers down-weighted"].tolist() == [2, 5]
    assert repr(res) == str(res.summary()) and res._repr_html_() == res.summary().as_html()


def test_the_summary_states_the_default_analysis(res):
    res = res.bootstrap(50, confidence_level=0.9, rng=1)
    summary, aucs = res.summary(AGES), res.auc(AGES)
    facts = ["gleason7 = 1", "higher", "97 used", "90%", "50 resamples", "Recorded as", "Transform"]
    facts += [f"{auc:.3f}" for auc in aucs["auc"]]
    for text in (str(summary), summary.as_html(), summary.as_latex().replace("\\%", "%")):
        assert [fact for fact in facts if fact not in text] == []
    assert_frame_equal(summary.tables["accuracy"].iloc[:, :4], aucs)


def test_names_stay_text(adults):
    name, level = "<b>a_1 $x^$ 5% βω", r"[<i>&\#]"
    adults = adults.rename(columns={"bmi": name}).replace("Male", level)
    res = rocreg.fit(f'Q("{name}") ~ sex', adults, disease="diabetes")
    shown = ElementTree.fromstring(res.summary().as_html())
    assert name in "".join(shown.itertext()) and level in "".join(shown.itertext())
    latex = res.summary().as_latex()
    assert r"\textless{}b\textgreater{}a\_1 \$x\textasciicircum{}\$ 5\% $\beta$$\omega$" in latex
    assert not re.search(r"(?<!\\)[_#]", latex)
    res.plot().canvas.draw()  # fails if matplotlib reads $x^$ as mathematics


def test_groups_without_overlap_still_print(men):
    res = rocreg.fit(
        "psa ~ age", men.assign(age=men["age"] + 100 * men["gleason7"]), disease="gleason7"
    )
    assert "share no values of 'age'" in " ".join(res.summary().notes)
    with pytest.raises(rocreg.RocregError, match="share no values"):
        res.auc()


def test_without_covariates_the_pooled_table_is_the_accuracy(men):
    tables = rocreg.fit("psa ~ 1", men, disease="gleason7").summary().tables
    assert_frame_equal(tables["pooled"], tables["accuracy"])


@pytest.mark.parametrize("errors", ["varying", "empirical"])
@pytest.mark.parametrize("right", ["1", "age"])
def test_the_pooled_auc_is_labelled_and_has_the_ordinary_one_beside_it(men, right, errors):
    summary = rocreg.fit(f"psa ~ {right}", men, disease="gleason7", errors=errors).summary()
    pooled, ordinary = summary.tables["pooled"].iloc[0], mann_whitney(men, "psa", "gleason7")
    assert pooled["ordinary_auc"] == approx(ordinary)
    if errors == "empirical":
        assert pooled["auc"] == approx(0.8200862, abs=1e-5)
    kinds = "outliers down-weighted" + (", smoothed" if errors == "varying" else "")
    numbers = f"{pooled['auc']:.3f} +{ordinary:.3f}"
    assert re.search(rf"\({kinds}\)\n-+\n +AUC +Ordinary AUC.*\n{numbers}", str(summary))


@pytest.mark.filterwarnings("ignore::rocreg.DataWarning")
def test_results_print_and_draw_when_the_pooled_model_fails():
    data = plain_table(200).assign(y=lambda t: t["y"] + t["age"] / 20)
    data["y"] = data["y"].clip(lower=data.groupby("d")["y"].transform("quantile", 0.48))
    res = fit_paper(data, method="mm").bootstrap(200, method="calibrated", rng=1)
    assert any("pooled accuracy has no intervals" in note for note in res.summary().notes)
    assert res.summary().tables["pooled"]["ordinary_auc"].item() == approx(mann_whitney(data))
    assert res.plot().axes


def test_the_summary_is_computed_once(res):
    assert res.summary() is res.summary() and res.summary(AGES) is not res.summary()


def test_the_answer_comes_before_the_model(men):
    with quietly():  # the paper's errors always get a note
        res = rocreg.fit("psa ~ s(age)", men, disease="gleason7", errors="empirical")
        summary = res.bootstrap(20, rng=1).summary()
    titles = [
        "35 nondiseased, 62 diseased",
        "Accuracy",
        "Effects",
        "Note:",
        "Huber",
        "Coefficients",
    ]
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        places = list(map(text.index, titles))
        assert places == sorted(places)


def test_a_threshold_that_prints_as_the_detection_limit_is_explained(plain):
    data = plain.assign(y=plain["e"] + 3 * plain["d"])
    res = fit_plain(data, "y ~ 1", errors="normal", detection_limits=(1.8, None))
    assert any("shown as 1.8 lies just inside" in note for note in res.summary().notes)


def test_a_long_rating_is_given_by_its_range(plain):
    data = plain.assign(y=(2 * plain["y"] + 4).round().clip(0, 8))
    model = fit_plain(data, "y ~ 1").summary().tables["model"]
    assert model.loc["Recorded as"].item() == "a rating: 9 values from 0 to 8"


LONG = "a covariate with a name as long as a whole question in a survey might well be, and longer"


@pytest.mark.parametrize(
    "formula",
    ["bmi ~ s(age, sex)", f"bmi ~ age + sex + hdl + lead + cadmium + mercury + Q('{LONG}')"],
    ids=["two", "many"],
)
def test_the_text_keeps_to_88_characters_and_loses_no_number(formula):
    adults = rocreg.datasets.load_nhanes_markers()[::4].rename(columns={"hba1c": LONG})
    summary = rocreg.fit(formula, adults, disease="diabetes").bootstrap(30, rng=1).summary()
    text = summary.as_text()
    assert max(map(len, text.splitlines())) <= 88
    for row in summary.tables["accuracy"].itertuples():
        assert f"({row.auc_lower:.3f}, {row.auc_upper:.3f})" in text
        assert f"{row.sensitivity:.3f}" in text and f"{row.specificity:.3f}" in text
