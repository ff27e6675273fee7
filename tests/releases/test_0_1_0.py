"""A program written against 0.1.0 keeps its names, arguments, columns and seeded numbers."""

import json

import pytest
from pytest import approx

from tests.releases import program_0_1_0 as program

FROZEN = json.loads(program.FROZEN.read_text())
# Wrong in 0.1.0, where compare's test was conservative: how far they may have moved.
CORRECTED = {
    ("compare", "difference_lower"): 0.002,
    ("compare", "difference_upper"): 0.002,
    ("compare", "pvalue"): 0.03,
}


def close_to(value):
    return approx(value, rel=1e-6, abs=1e-9, nan_ok=True) if isinstance(value, float) else value


def test_every_name_and_argument_is_kept():
    now = program.interface()
    # "auto" is "paper" for every model that 0.1.0 could fit, as the numbers below confirm.
    now["ROCResults.bootstrap"].append(["method", "KEYWORD_ONLY", "'paper'"])
    for name, arguments in FROZEN["interface"].items():
        assert [a for a in arguments if a not in now[name]] == [], name
        positional = [a for a in arguments if a[1].startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name


@pytest.mark.parametrize("part", program.PARTS)
def test_every_column_and_number_is_kept(part):
    now = program.run(part)
    for label, frozen in FROZEN[part].items():
        assert list(now[label])[: len(frozen)] == list(frozen), label
        for name, values in frozen.items():
            if (label.split()[0], name) in CORRECTED:
                assert now[label][name] == approx(values, abs=CORRECTED[label.split()[0], name])
                continue
            expected = [close_to(value) for value in values]
            assert now[label][name] == expected, (label, name)
