import pytest
from pytest import approx

import rocreg


def test_select_tries_every_combination_on_the_same_rows(adults):
    formulas = ["hba1c ~ age", "hba1c ~ bs(age, df=a) + bs(bmi, df=b)"]
    res = rocreg.fit(formulas, adults, disease="diabetes", select={"a": [3, 4], "b": [3, 5]})
    table, complete = res.selection, adults.dropna(subset=["hba1c", "bmi"])
    assert list(table)[:6] == ["group", "formula", "a", "b", "raic", "selected"]
    assert len(table) == 10 and table["a"].isna().sum() == 2
    for row in table.itertuples():
        alone = getattr(rocreg.fit(row.formula, complete, disease="diabetes"), row.group)
        assert row.raic == approx(alone.raic)
        assert row.selected == (row.raic == table.loc[table["group"] == row.group, "raic"].min())
        assert row.selected == (row.formula == getattr(res, row.group).formula)


def test_a_candidate_without_support_is_skipped_with_its_reason(men):
    res = rocreg.fit("psa ~ bs(age, df=k)", men, disease="gleason7", select={"k": [3, 40]})
    skipped = res.selection.query("k == 40")
    assert skipped["raic"].isna().all() and not skipped["selected"].any()
    assert skipped["skipped"].str.contains("distinct values").all()
    with pytest.raises(rocreg.RocregError, match="No candidate"):
        rocreg.fit("psa ~ bs(age, df=k)", men, disease="gleason7", select={"k": [39, 40]})
