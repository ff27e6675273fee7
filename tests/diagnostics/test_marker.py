import pytest
from pytest import approx

import rocreg
from tests.helpers import fit_plain, mann_whitney


@pytest.mark.parametrize(("sign", "end"), [(1, "lowest"), (-1, "highest")])
@pytest.mark.parametrize(
    ("method", "limit"), [("ols", 0.85), ("kernel", 0), ("huber", -0.8), ("mm", -1.3)]
)
def test_a_pile_at_either_end_is_named_with_a_remedy_that_is_right(plain, method, limit, sign, end):
    data = plain.assign(level=sign * plain["e"].clip(lower=limit))
    with pytest.warns(
        rocreg.DataWarning, match=f"{end} value of level.*'marker ~ 1' with method='ols'"
    ):
        res = fit_plain(data, "level ~ age", method=method)
    assert any("such a pile" in note for note in res.summary().notes)
    for _, band in data.groupby(data["age"] > 60):
        found = fit_plain(band, "level ~ 1", method="ols").auc()["auc"].item()
        assert found == approx(mann_whitney(band, "level")) and found == approx(0.5, abs=0.06)


def test_a_rounded_marker_has_no_pile(plain):
    (note,) = fit_plain(plain.round({"y": 0})).summary().notes
    assert "like a rating" in note and "errors='varying'" in note


def test_a_pile_counts_by_its_sampling_weight(plain):
    data = plain.assign(y=plain["e"].clip(-1.8), w=1 + 9 * (plain["e"] < -1.8))
    share = max(data.groupby("d")["w"].agg(lambda w: w[w > 1].sum() / w.sum()))
    with pytest.warns(rocreg.DataWarning, match=f"{share:.0%} of the .* rows, by weight, share"):
        fit_plain(data, weights="w", method="ols")
