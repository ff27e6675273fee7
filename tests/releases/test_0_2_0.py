"""A program written against 0.2.0 keeps its names, arguments, columns and seeded numbers."""

import json
import re

import pytest

from tests.releases import freezing
from tests.releases import program_0_2_0 as program

FROZEN = json.loads(program.FROZEN.read_text())

# What was wrong in 0.2.0, as (part, table, pattern of columns). The changelog lists each kind, and
# other tests hold the right values.
CORRECTED = [
    # A value's ratio disagreed with those of `accuracy`, and a far percentile with the rows.
    (".*", "score", "likelihood_ratio|probability|ratio_held"),
    # A threshold was offered where no test does better: in the fit, a resample or a fold.
    ("prostate (smooth|spread)", "optimal_threshold", ".*_(lower|upper)"),
    ("nhanes mercury", "optimal_threshold", ".*"),
    ("prostate spread", "cross_validate", "sensitivity"),
]


def is_corrected(*names):
    return any(all(map(re.fullmatch, patterns, names)) for patterns in CORRECTED)


def test_every_name_and_argument_is_kept():
    freezing.assert_arguments_kept(FROZEN["interface"], freezing.interface())


@pytest.mark.parametrize("part", program.PARTS)
def test_every_column_and_number_is_kept(part):
    frozen, now = FROZEN[part], freezing.run(program.PARTS[part])
    changed = freezing.changed_columns(frozen, now)
    assert [names for names in changed if not is_corrected(part, *names)] == []
