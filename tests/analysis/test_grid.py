import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import rocreg
from tests.helpers import fit_plain


def test_grids_stay_where_both_groups_have_rows(adults):
    res = rocreg.fit("hba1c ~ age + sex + bmi", adults, disease="diabetes")
    used = adults.dropna(subset=["hba1c", "bmi"])
    grid = res.grid(age=[40, 60], sex=["Male", "Female"])
    assert grid.to_numpy().tolist() == [
        [a, s, used["bmi"].median()] for a in (40, 60) for s in ("Male", "Female")
    ]
    assert res.grid()["sex"].item() == used["sex"].mode().item()
    table = res.auc()
    assert table["age"].min() == used.query("diabetes == 1")["age"].quantile(0.05)
    assert set(table["sex"]) == {"Female", "Male"}


def test_at_is_read_as_pandas_would(res, men):
    expected = res.auc({"age": [60, 65]})
    for at in (
        pd.DataFrame({"age": [60, 65], "other": 1}),
        {"age": range(60, 70, 5)},
        pd.Series([60, 65], name="age"),
    ):
        assert_frame_equal(res.auc(at), expected)
    assert res.auc({"age": "60"})["auc"].item() == approx(expected["auc"][0])
    assert res.auc(men.loc[[30, 20]]).index.tolist() == [30, 20]
    with pytest.warns(rocreg.RocregWarning, match="'sex', which the model does not use"):
        assert list(res.auc({"age": 60, "sex": "Male"})) == ["age", "auc"]


@pytest.mark.parametrize("values", [[0] * 8 + [0.5, 0.5, 1], [0, 0, 1, 1, 1, 2, 2, 3, 4]])
def test_grids_keep_to_the_values_of_a_grade(plain, values):
    res = fit_plain(plain.assign(grade=np.resize(values, 600)), "y ~ grade")
    assert set(res.auc()["grade"]) == set(values)
    shown = res.summary().tables["accuracy"]["grade"]
    assert len(shown) == 3 and {*shown, *res.grid()["grade"]} <= set(values)
