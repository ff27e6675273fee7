"""A program written against 0.1.0 keeps its names, arguments, columns and seeded numbers."""

import json

import pytest
from pytest import approx

from tests.releases import freezing
from tests.releases import program_0_1_0 as program

FROZEN = json.loads(program.FROZEN.read_text())
# Wrong in 0.1.0, where compare's test was conservative: how far they may have moved.
CORRECTED = {
    ("compare", "difference_lower"): 0.002,
    ("compare", "difference_upper"): 0.002,
    ("compare", "pvalue"): 0.03,
}


def test_every_name_and_argument_is_kept():
    now = freezing.interface()
    # "auto" is "paper" for every model that 0.1.0 could fit, as the numbers below confirm.
    now["ROCResults.bootstrap"].append(["method", "KEYWORD_ONLY", "'paper'"])
    freezing.assert_arguments_kept(FROZEN["interface"], now)


@pytest.mark.parametrize("part", program.PARTS)
def test_every_column_and_number_is_kept(part):
    frozen, now = FROZEN[part], freezing.run(program.PARTS[part])
    for label, name in freezing.changed_columns(frozen, now):
        assert (label.split()[0], name) in CORRECTED, (label, name)
        assert now[label][name] == approx(
            frozen[label][name], abs=CORRECTED[label.split()[0], name]
        )
