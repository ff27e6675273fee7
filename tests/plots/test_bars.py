"""Three or more curves get bars in place of bands, and the overview's regressions share an axis."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection, PolyCollection
from pytest import approx

import rocreg


@pytest.fixture(scope="module")
def res():
    men = rocreg.datasets.load_prostate()
    return rocreg.fit("psa ~ s(age)", men, disease="gleason7").bootstrap(100, rng=1)


def test_three_roc_curves_have_bars_that_are_their_tables_intervals(res):
    ages = [59, 63, 67]
    ax = res.plot_roc({"age": ages})
    assert all(isinstance(bars, LineCollection) for bars in ax.collections)
    places = []
    for age, bars in zip(ages, ax.collections, strict=True):
        ends = np.array(bars.get_segments())  # (bars, lower and upper, x and y)
        table = res.roc({"age": age}, fpf=ends[:, 0, 0])
        # The band of a whole curve is widened where it would fall.
        assert ends[:, :, 1] == approx(table[["tpf_lower", "tpf_upper"]].to_numpy(), abs=0.02)
        places += ends[:, 0, 0].tolist()
    assert len(set(places)) == 12


def test_two_curves_keep_their_bands(res):
    bands = res.plot_roc({"age": [59, 67]}).collections
    assert [isinstance(band, PolyCollection) for band in bands] == [True, True]


def test_three_decision_curves_have_bars(res):
    ax = res.plot_net_benefit({"age": [59, 63, 67]}, prevalence=0.5)
    assert [len(bars.get_segments()) for bars in ax.collections] == [4, 4, 4]


def test_the_overviews_regressions_have_one_axis_that_holds_both_groups(res):
    nondiseased, diseased = res.plot().axes[1:3]
    low, high = nondiseased.get_xlim()
    assert diseased.get_xlim() == (low, high) and low < 41 and high > 79
