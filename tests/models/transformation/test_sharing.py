"""The groups share the effects of s(a, b, ...). All the tables here are synthetic."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy.linalg import block_diag
from scipy.special import ndtr

from rocreg._errors import quietly
from rocreg._models.refits import Sampled
from rocreg._models.transformation.normal_prior import Evidence
from rocreg._models.transformation.one_step import OneStep
from rocreg._regression.basis import _with_settled_ties
from tests.helpers import fit_plain

FORMULA = "y ~ s(age, centre)"
TRUE_AUC = ndtr(1 / np.sqrt(2))
LOPSIDED = [(150, 120), (170, 90), (60, 140), (7, 130)]  # each centre's controls and cases


def centres(sizes, shifts, seed=0):
    """A lognormal marker whose assay is shifted in each centre, and whose AUC is the same."""
    rng = np.random.default_rng(seed)
    cells = np.repeat(np.arange(2 * len(sizes)), np.ravel(sizes))
    centre, d, age = cells // 2, cells % 2, rng.uniform(40, 80, len(cells))
    z = age / 40 + np.take(shifts, centre) + d + rng.normal(size=len(d))
    return pd.DataFrame(
        {"y": np.exp(z / 2), "d": d, "age": age, "centre": centre.astype(str)}
    ).pipe(lambda table: table.assign(centre="c" + table["centre"]))


@pytest.fixture(scope="module")
def groups():
    return fit_plain(centres(LOPSIDED, [0, 0.2, -0.2, -1]), FORMULA)._analysis.groups


def to_both_groups(sharing):
    """The matrix that takes (own effects of each group, shared effects) to their coefficients."""
    to_groups = np.vstack(sharing.to_groups)
    return np.hstack([np.eye(len(to_groups)), to_groups])


def test_the_rounds_reach_the_maximum_of_the_joint_model(groups):
    maxima, sharing = [group.fit.maximum for group in groups], groups[0].sharing
    to_both = to_both_groups(sharing)
    information = block_diag(*(maximum.information for maximum in maxima))
    target = np.concatenate([maximum.evidence.target for maximum in maxima])
    precisions = np.r_[maxima[0].prior.precisions, maxima[1].prior.precisions, sharing.precisions]
    inverse = np.linalg.inv(to_both.T @ information @ to_both + np.diag(precisions))
    expected = to_both @ inverse @ to_both.T @ target
    errors = np.sqrt(np.diag(to_both @ inverse @ to_both.T))
    found = np.concatenate([maximum.values for maximum in maxima])
    assert (found - expected) / errors == approx(0, abs=0.1)


def test_resamples_take_the_newton_step_of_the_joint_model(groups):
    """Their covariance is that of θ* − θ = (T'HT + P)⁻¹ (T' × the rows' gradients + noise)."""
    fits, sharing = [group.fit for group in groups], groups[0].sharing
    sizes = [len(fit.weights) for fit in fits]
    sampled = [Sampled(np.arange(size), None, False) for size in sizes]
    joint = OneStep(fits, sharing, sampled, for_test=False)
    steps, shared = joint._groups, joint._shared
    once, n_noises = [np.ones((600, size)) for size in sizes], 0

    def each_in_turn(shape):
        nonlocal n_noises
        n_noises += shape[1]
        return np.eye(*shape, k=shape[1] - n_noises)

    rngs = [SimpleNamespace(standard_normal=each_in_turn)] * 2
    one_more = np.split(1 + np.eye(sum(sizes)), sizes[:1], axis=1)
    without_noise = [SimpleNamespace(standard_normal=np.zeros)] * 2
    resampled = [
        np.hstack(joint.values(once, rngs)),
        np.hstack(joint.values(one_more, without_noise)),
    ]
    moves = np.vstack(resampled) - np.concatenate([fit.maximum.values for fit in fits])

    to_both = to_both_groups(sharing)
    information = block_diag(*(fit.maximum.information for fit in fits))
    # All the rows together are over 850, so that the shared effects' κ is √(rows / 200).
    kappa = np.sqrt(sum(sizes) / 200)
    precisions = np.r_[steps[0].precisions, steps[1].precisions, shared._deviations**2 / kappa]
    inverse = to_both @ np.linalg.inv(to_both.T @ information @ to_both + np.diag(precisions))
    gradients = block_diag(*(step._block_steps @ np.linalg.inv(step.inverse) for step in steps))
    own_noise = [np.vstack([np.diag(step._bias_noise), step._smoothness_noise]) for step in steps]
    noise = block_diag(*own_noise, np.diag(shared._deviations))
    expected = np.vstack([gradients @ to_both, noise]) @ inverse.T
    assert n_noises <= 600
    assert moves.T @ moves == approx(expected.T @ expected, abs=1e-6)


@given(st.integers(0, 1000))
@settings(max_examples=10, derandomize=True, deadline=None)
def test_integrating_a_part_out_adds_its_covariance_to_that_of_the_estimate(seed):
    rng = np.random.default_rng(seed)
    information, covariance = (np.cov(rng.normal(size=(4, 20))) for _ in range(2))
    estimate, mean = rng.normal(size=(2, 4))
    rest = Evidence(information, information @ estimate).on_the_rest(mean, covariance)
    assert np.linalg.inv(rest.information) == approx(np.linalg.inv(information) + covariance)
    assert np.linalg.solve(*rest) == approx(estimate - mean)


@pytest.mark.parametrize("direction", ["higher", "lower"])
@pytest.mark.parametrize("n_controls", [7, 0])
def test_a_shifted_centre_with_few_controls_has_the_auc_of_the_others(n_controls, direction):
    """Each group by itself would shrink the shift unequally, and give about 0.55."""
    aucs = []
    for seed in range(3):
        data = centres([*LOPSIDED[:3], (n_controls, 130)], [0, 0, 0, -1], seed)
        if direction == "lower":
            data["y"] = 1 / data["y"]
        res = fit_plain(data, FORMULA, direction=direction)
        aucs.append(res.auc({"age": 60, "centre": "c3"})["auc"].item())
    assert np.mean(aucs) == approx(TRUE_AUC, abs=0.05)


def test_a_shifted_centre_without_cases_never_gets_a_mirrored_auc():
    """If the difference took the controls' shift, the cases would be moved the other way."""
    for seed in range(6, 12):
        res = fit_plain(centres([*LOPSIDED[:3], (130, 0)], [0, 0, 0, 0.8], seed), FORMULA)
        assert res.auc({"age": 60, "centre": "c3"})["auc"].item() == approx(TRUE_AUC, abs=0.08)


@pytest.mark.parametrize("right_side", ["s(centre, age)", "s(age) + s(centre)"])
def test_the_groups_share_a_centre_however_their_formulas_are_written(right_side):
    data, at = centres(LOPSIDED, [0, 0, 0, -1]), {"age": 60, "centre": "c3"}
    found = fit_plain(data, FORMULA, formula_diseased=f"~ {right_side}").auc(at)["auc"].item()
    assert found == approx(TRUE_AUC, abs=0.05)


def test_a_centre_whose_auc_differs_keeps_it():
    data = centres([(300, 300)] * 4, [0, 0.5, -0.5, 0])
    data.loc[(data["centre"] == "c1") & (data["d"] == 1), "y"] *= np.exp(0.5)
    aucs = fit_plain(data, FORMULA).auc({"age": 60, "centre": ["c0", "c1"]})["auc"]
    assert aucs.tolist() == approx([TRUE_AUC, ndtr(np.sqrt(2))], abs=0.03)


@pytest.mark.parametrize("unit", [88.4, 1 / 18])
def test_a_centre_in_another_unit_gets_the_log_and_its_own_limit(unit):
    """The marker is symmetric, so its skewness alone would ask for no transform."""
    data = centres([(60, 30)] * 7 + [(3, 40)], np.zeros(8))
    data["y"] = 1 + 0.3 * np.log(data["y"])  # normal, with a standard deviation of 0.15
    data.loc[data["centre"].isin(["c0", "c7"]), "y"] *= unit
    res = fit_plain(data, FORMULA)
    limits = res.centiles({"age": 60, "centre": ["c0", "c1", "c7"]}, [97.5])["value"]
    assert res.transform == "log"
    assert limits.to_numpy() / [unit, 1, unit] == approx(1.225 + 1.96 * 0.15, rel=0.06)


def test_equally_large_levels_leave_nothing_to_rounding_error():
    """Another unit of age changes only the rounding. Other names change only the random noise."""
    data = centres([(30, 20)] * 9, np.linspace(-1, 1, 9))
    at = pd.DataFrame({"age": 60.0, "centre": data["centre"].unique()})

    def aucs(change):
        res = fit_plain(change(data), FORMULA).bootstrap(50, rng=1)
        return res.auc(change(at)).filter(like="auc")

    expected = aucs(lambda rows: rows)
    assert_frame_equal(aucs(lambda rows: rows.assign(age=rows["age"] * 1.1)), expected, atol=1e-6)
    names = dict(zip(at["centre"], "fbhaicged", strict=True))
    renamed = aucs(lambda rows: rows.assign(centre=rows["centre"].map(names)))
    assert renamed["auc"].to_numpy() == approx(expected["auc"], abs=1e-6)


def test_tied_eigenvectors_come_out_the_same_however_they_were_rotated():
    rng = np.random.default_rng(0)
    vectors, rotation = (np.linalg.qr(rng.normal(size=(k, k)))[0] for k in (5, 3))
    values = np.array([3, 2 + 1e-14, 2, 2 - 1e-14, 1])
    rotated = vectors @ block_diag(-1, rotation, 1)
    settled_values, settled = _with_settled_ties(values, vectors)
    assert _with_settled_ties(values, rotated)[1] == approx(settled)
    assert settled * settled_values @ settled.T == approx(vectors * values @ vectors.T)


def test_a_factor_with_other_levels_in_each_group_is_not_shared():
    """Used outside s() too, the factor has in each group only the levels that its rows have."""
    data = centres([(80, 80), (80, 80), (80, 0), (0, 80)], [0, 1, 0, 0])
    with quietly():
        res = fit_plain(data, "y ~ s(age, centre) + age:centre")
    assert all("centre" not in b.covariates for b in res._analysis.groups[0].sharing.blocks[:2])
    assert res.auc({"age": 60, "centre": "c1"})["auc"].item() == approx(TRUE_AUC, abs=0.08)
