"""A program written against 0.3.0 keeps its names, arguments, columns and seeded numbers."""

import json

import pytest

from tests.releases import freezing
from tests.releases import program_0_3_0 as program

FROZEN = json.loads(program.FROZEN.read_text())
PARTS = program.OF_THE_PAPERS_MODEL | program.VARYING


def test_every_name_and_argument_is_kept():
    freezing.assert_arguments_kept(FROZEN["interface"], freezing.interface())


@pytest.mark.parametrize("part", PARTS)
def test_every_column_and_number_is_kept(part):
    assert list(freezing.changed_columns(FROZEN[part], freezing.run(PARTS[part]))) == []
