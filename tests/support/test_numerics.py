"""Our quick forms of Φ and of an inverse are held against SciPy's and NumPy's."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import ndtr

from rocreg._support.matrices import symmetric_inverse
from rocreg._support.normal import normal_cdf


def test_the_quick_normal_cdf_is_scipys_in_the_middle_and_far_into_the_tail():
    z = np.random.default_rng(1).uniform(-36, 10, 200_000)
    assert np.abs(normal_cdf(z) - ndtr(z)).max() < 2e-15
    assert np.abs(normal_cdf(z) / ndtr(z) - 1).max() < 1e-8


def test_the_quick_normal_cdf_ends_at_0_and_1_and_keeps_a_nan():
    ends = normal_cdf(np.array([-np.inf, -50, 0, 50, np.inf, np.nan]))
    np.testing.assert_array_equal(ends, [0, 0, 0.5, 1, 1, np.nan])


@given(st.integers(1, 400), st.integers(0, 1000))
@settings(max_examples=10, derandomize=True, deadline=None)
def test_the_inverse_by_halves_is_numpys_whatever_the_penalties(size, seed):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(size, size // 2 + 1))  # too few, so the penalties must do the rest
    matrix = columns @ columns.T + np.diag(10.0 ** rng.uniform(-3, 8, size))
    expected = np.linalg.inv(matrix)
    units = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert np.abs((symmetric_inverse(matrix) - expected) / units).max() == approx(0, abs=1e-8)
