"""A table of text keeps to the width of a page."""

from rocreg._report.text_columns import WIDTH, lines_of_table


def test_an_interval_goes_under_its_estimate_although_a_level_has_brackets():
    level = "moderate (grade 2)"
    interval = "(mild (grade 1), severe (grade 3))"
    lines = lines_of_table(None, [["50", *[f"{level} {interval}"] * 2]], n_labels=1)
    assert max(map(len, lines)) <= WIDTH
    assert [line.count(level) for line in lines] == [2, 0]
    assert [line.count(interval) for line in lines] == [0, 2]
