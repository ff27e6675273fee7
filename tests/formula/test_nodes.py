"""A design's nodes give the matrix that patsy gives."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from rocreg._data.table import Table
from rocreg._formula.design import Design
from rocreg._formula.terms import Reader
from rocreg._formula.translation import ByPatsy

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": RNG.uniform(1, 9, 60), "z": RNG.normal(size=60)})
ROWS = ROWS.assign(g=pd.Categorical([*"abc"] * 20), h=pd.Categorical([*"uv"] * 30))
TERMS = [
    "x", "g", "C(g, Treatment('b'))", "C(h, Helmert)", "bs(x, df=5)", "bs(x, degree=0, df=2)",
    "cr(z, df=4)", "cc(z, df=3)", "standardize(z, ddof=1)", "center(np.log(x))",
    "I(x // 2 - z % 1)", "I(-x**2 / 3)", "I(g != 'a')", "I(~(z > 0) | (x <= 3))",
    "np.clip(z, -1, 1)", "x.round()",
]  # fmt: skip


def design_of(text):
    return Design(Reader(Table(ROWS), {}).right(text), ROWS)


@given(st.lists(st.sampled_from(TERMS), min_size=3, max_size=3), st.sampled_from("+*:"))
def test_terms_and_their_interactions_are_translated(terms, joint):
    design = design_of(text := f"{terms[0]} + {terms[1]} {joint} {terms[2]}")
    info, others = patsy.dmatrix(text, ROWS).design_info, ROWS.assign(z=2 * ROWS["z"])[::3]
    assert not isinstance(design.outline.columns.of[0], ByPatsy)
    assert design.at(others) == approx(patsy.build_design_matrices([info], others)[0], abs=1e-10)


@pytest.mark.parametrize("text", ["I((x > 3) + (z > 0))", "np.digitize(x, [6, 3])"])
def test_what_python_means_otherwise_stays_with_patsy(text):
    assert design_of(text).matrix() == approx(patsy.dmatrix(text, ROWS))
