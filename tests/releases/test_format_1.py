"""Files of the first format open whole, and give the answers that they gave when written."""

import json

import jsonschema
import pandas as pd
import pytest
from pytest import approx

import rocreg
from rocreg._errors import quietly
from tests.helpers import SCHEMA, reference
from tests.releases import freezing, saved_models

FOLDER = saved_models.HERE / "format_1"
FROZEN = json.loads((FOLDER / "answers.json").read_text())


@pytest.mark.parametrize("name", saved_models.MODELS)
def test_a_file_keeps_its_answers_and_follows_the_schema(name):
    path = FOLDER / f"{name}.json"
    jsonschema.validate(json.loads(path.read_text()), SCHEMA)
    now = saved_models.answers(rocreg.load(path), name)
    assert list(freezing.changed_columns(FROZEN[name], now)) == []


@pytest.mark.parametrize("name", saved_models.MODELS)
def test_the_manuals_reader_in_r_gives_the_same_percentiles(name):
    people = pd.DataFrame(reference("percentiles")[f"{name}.json"])
    with quietly():
        found = rocreg.load(FOLDER / f"{name}.json").score(people)
    assert found["percentile"].tolist() == approx(people["percentile"].tolist(), abs=1e-6)
