import pytest
from scipy import stats

import rocreg
from rocreg.simulation import Population, Scenario


def test_skewed_residuals_are_noted_and_the_log_cures_them(men):
    raw, logged = (
        rocreg.fit(f"{m} ~ age", men, disease="gleason7").summary() for m in ("psa", "log(psa)")
    )
    assert any("skewed" in note for note in raw.notes)
    assert not logged.notes


@pytest.mark.parametrize(("errors", "noted"), [(stats.t(3), True), (stats.norm, False)])
def test_a_heavy_tail_is_noted_and_far_outliers_are_not(errors, noted):
    own = Scenario("own", Population(0, 1, errors), Population(2, 1, errors), {})
    res = rocreg.fit("y ~ 1", own.sample(1000, 1000, contamination=0.05, rng=1), disease="disease")
    assert any("heavy-tailed" in note for note in res.summary().notes) == noted
