"""Figures at a journal's column width, judged from the extents of what is drawn."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from pytest import approx
from scipy import stats

import rocreg
from rocreg._errors import quietly
from rocreg._plots import canvas
from tests.helpers import fit_plain

COLUMN = (3.5, 3.2)  # inches
VARYING = {"transform": "auto", "errors": "varying"}
CALLS = [
    *((name, {}) for name in dir(rocreg.ROCResults) if "plot_" in name and "benefit" not in name),
    ("plot_net_benefit", {"prevalence": 0.2}),
    ("plot_threshold", {"specificity": 0.9}),
    ("plot_threshold", {"prevalence": 0.2}),
    ("plot_centiles", {"by": "sex"}),
    ("plot_auc", {"x": "sex"}),
    ("plot_auc", {"simultaneous": True}),
]


@pytest.fixture(scope="module")
def fits():
    adults, pbc = rocreg.datasets.load_nhanes(), rocreg.datasets.load_pbc()
    outcome = {"disease": "outcome", "case": "death", "time": "days", "censored": "censored"}
    found = {
        "hba1c": rocreg.fit("hba1c ~ s(age) + sex", adults, disease="diabetes", **VARYING),
        "pbc": rocreg.fit("bilirubin ~ s(age) + sex", pbc, horizon=1825, **outcome, **VARYING),
    }
    return {name: res.bootstrap(40, rng=1) for name, res in found.items()}


def texts_of(ax):
    """All that is drawn: ticks beyond the limits are not."""
    found = [ax.xaxis.label, ax.yaxis.label, ax.title, ax._left_title, ax._right_title, *ax.texts]
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        found += [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
    if legend := ax.get_legend():
        found += [*legend.get_texts(), legend.get_title()]
    return [text for text in found if text.get_visible() and text.get_text()]


def assert_legible(figure):
    figure.canvas.draw()
    page = figure.bbox.padded(0.5)
    # An annotation's own extent would take in its pointer.
    boxes = [(t.get_text(), Text.get_window_extent(t)) for ax in figure.axes for t in texts_of(ax)]
    assert [text for text, box in boxes if page.count_contains(box.corners()) < 4] == []
    pairs = itertools.combinations(boxes, 2)
    assert [(a, b) for (a, one), (b, other) in pairs if one.padded(-0.5).overlaps(other)] == []
    for legend in filter(None, (ax.get_legend() for ax in figure.axes)):
        assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)
    assert all(ax.bbox.height > 1.2 * figure.dpi for ax in figure.axes)


@pytest.mark.parametrize("model", ["hba1c", "pbc"])
@pytest.mark.parametrize(("name", "options"), CALLS, ids=str)
def test_no_text_is_clipped_or_covered_in_a_column(fits, model, name, options):
    figure, ax = plt.subplots(figsize=COLUMN, layout="constrained")
    with quietly():
        getattr(fits[model], name)(ax=ax, **options)
    assert_legible(figure)


@pytest.mark.parametrize("model", ["hba1c", "pbc"])
def test_nor_in_the_overview(fits, model):
    assert_legible(fits[model].plot())


def test_nor_in_a_screen_or_a_comparison():
    adults = rocreg.datasets.load_nhanes_markers()
    markers = ["hba1c", "bmi", "hdl", "lead", "cadmium", "mercury"]
    table = rocreg.screen(markers, "~ age", adults, disease="diabetes", transform="log")
    fits = [rocreg.fit(f"{m} ~ age + sex", adults, disease="diabetes") for m in markers[:2]]
    compared = rocreg.compare(*fits, n_resamples=20, rng=1)
    for plot, rows in ((rocreg.plot_screen, table), (rocreg.plot_comparison, compared)):
        assert_legible(plot(rows, ax=plt.subplots(figsize=COLUMN, layout="constrained")[1]).figure)


def test_nor_with_long_names_and_large_numbers(plain):
    name = "platelets in each microlitre of blood"
    data = plain.assign(**{name: 2e5 * np.exp(plain["y"] / 3)}, age=plain["age"] * 5000)
    for transform in (None, "log"):
        assert_legible(fit_plain(data, f'Q("{name}") ~ age', transform=transform).plot())


@pytest.mark.parametrize("name", ["plot_regression", "plot_centiles", "plot_auc"])
@pytest.mark.parametrize("tight", [False, True])
def test_a_figure_without_a_layout_engine_keeps_its_legend(fits, name, tight):
    figure, ax = plt.subplots(figsize=COLUMN)
    getattr(fits["pbc"], name)(ax=ax)
    if tight:
        figure.tight_layout()
    assert_legible(figure)


@pytest.mark.parametrize("model", ["hba1c", "pbc"])
def test_the_centiles_fill_their_panel(fits, model):
    ax = fits[model].plot_centiles(ax=plt.subplots()[1])
    curves = np.vstack([line.get_xydata() for line in ax.lines if line.get_linestyle() != "None"])
    assert np.ptp((ax.transData - ax.transAxes).transform(curves)[:, 1]) > 0.5


def test_the_histogram_of_a_rounded_transformed_marker_has_no_false_spikes():
    normal = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    data = pd.DataFrame(
        {"y": np.exp(np.r_[normal, normal + 1] / 2).round(1), "d": [0] * 4000 + [1] * 4000}
    )
    bars = fit_plain(data, "y ~ 1", transform="log").plot_histograms().containers[1]
    edges = np.log([[bar.get_x(), bar.get_x() + bar.get_width()] for bar in bars])
    expected = 100 * np.diff(stats.norm.cdf(edges, 0.5, 0.5))[:, 0]
    assert [bar.get_height() for bar in bars] == approx(expected, abs=0.3)


def test_sexes_and_groups_differ_without_colour(fits):
    lines = fits["pbc"].plot_regression().lines
    means = [line for line in lines if line.get_linestyle() != "None"]
    assert len({line._unscaled_dash_pattern.__repr__() for line in means}) == 4
    rows = [line for line in lines if line not in means]
    assert len({(line.get_marker(), line.get_markerfacecolor() == "none") for line in rows}) == 4
    for pair in (canvas.GROUP_COLOURS.values(), *canvas.GROUP_SHADES.values()):
        greys = np.array(list(map(to_rgb, pair))) @ [0.299, 0.587, 0.114]
        assert np.ptp(greys) > 0.2


def test_a_ragged_band_is_evened_and_holds_the_intervals(fits):
    ax = fits["pbc"].plot_threshold(specificity=0.9)
    exact = fits["pbc"].threshold({"age": ax.lines[1].get_xdata(), "sex": "m"}, specificity=0.9)
    band = pd.DataFrame(ax.collections[1].get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
    drawn, ends = np.log(band.to_numpy()), np.log(exact.filter(like="threshold_").to_numpy())
    assert ((drawn - ends) * [-1, 1] > -1e-9).all()
    assert np.abs(np.diff(drawn, 2, axis=0)).sum() < np.abs(np.diff(ends, 2, axis=0)).sum() / 3


@given(st.lists(st.floats(-100, 100) | st.just(np.nan), min_size=1, max_size=90))
def test_an_evened_edge_is_nowhere_lower(edge):
    even = canvas.evened(np.array(edge))
    assert (np.isnan(even) == np.isnan(edge)).all() and not (even < np.array(edge) - 1e-9).any()


def test_a_grid_without_a_layout_engine_keeps_its_cells(fits):
    figure, panels = plt.subplots(2, 2, figsize=(8, 7))
    for ax in panels.flat:
        fits["pbc"].plot_auc(ax=ax)
    assert_legible(figure)
    assert [ax.get_subplotspec().is_last_row() for ax in panels[:, 0]] == [False, True]


def test_many_levels_in_both_groups_leave_room_for_the_panel(plain):
    res = fit_plain(plain.assign(site=list("aabbccddeeff") * 50), "y ~ age + site")
    figure, ax = plt.subplots(figsize=COLUMN, layout="constrained")
    res.plot_regression(ax=ax)
    assert_legible(figure)


def test_zeros_under_a_transform_stay_on_the_axis(plain):
    counts = np.random.default_rng(1).poisson(2 * np.exp(plain["y"] / 1.3))
    with quietly():
        res = fit_plain(plain.assign(y=counts), transform="auto", errors="varying")
    assert res.transform is not None and counts.min() == 0
    low, high = res.plot_centiles().get_ylim()
    assert -2 < low <= 0 and high < 2 * counts.max()
    assert sum(bar.get_height() for bar in res.plot_histograms().containers[0]) == approx(100)


def test_a_histogram_takes_matplotlibs_keywords(res):
    assert res.plot_histograms(ec="k").patches[-1].get_edgecolor()[:3] == (0, 0, 0)
    assert res.plot_histograms(color="k").patches[-1].get_edgecolor()[:3] == (0, 0, 0)
    assert res.plot_histograms(cumulative=True).patches[-1].get_height() == approx(1)
    first, second = res.plot_histograms(bins=7).containers
    assert [bar.get_x() for bar in first] == [bar.get_x() for bar in second]
