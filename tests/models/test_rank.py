"""The regression on ranks says when it has not converged."""

import pytest

import rocreg
from tests.helpers import fit_plain


@pytest.fixture
def rating(plain, monkeypatch):
    monkeypatch.setattr("rocreg._models.rank.model._MOST_STEPS", 1)
    return plain.assign(y=(plain.y + plain.age / 4).round(), age=plain.age.round())


def test_the_adjusted_auc_warns_of_its_fit_and_of_its_resamples(rating):
    res = fit_plain(rating).bootstrap(20, rng=1)
    with pytest.warns(rocreg.ConvergenceWarning, match="regression on ranks") as caught:
        res.adjusted_auc()
    assert ["of the resamples" in str(own.message) for own in caught] == [False, True]


def test_a_screen_skips_the_marker(rating):
    found = rocreg.screen(["y", "noise"], "~ age", rating, disease="d")
    assert "did not converge" in found["skipped"][0] and found["auc"].isna().tolist() == [
        True,
        False,
    ]
