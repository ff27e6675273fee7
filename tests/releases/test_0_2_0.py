"""A program written against 0.2.0 keeps its names, arguments, columns and seeded numbers."""

import json

import pytest

from tests.releases import freezing
from tests.releases import program_0_2_0 as program

FROZEN = json.loads(program.FROZEN.read_text())


def test_every_name_and_argument_is_kept():
    freezing.assert_arguments_kept(FROZEN["interface"], freezing.interface())


@pytest.mark.parametrize("part", program.PARTS)
def test_every_column_and_number_is_kept(part):
    frozen, now = FROZEN[part], freezing.run(program.PARTS[part])
    assert list(freezing.changed_columns(frozen, now)) == []
