import rocreg


def test_a_rare_level_is_named(adults):
    adults.loc[adults.dropna().query("diabetes == 1").index[:2], "sex"] = "Other"
    notes = rocreg.fit("bmi ~ sex", adults, disease="diabetes").summary().notes
    assert any("diseased group very few rows have sex = Other (2)" in note for note in notes)
