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
# The first folder is from 0.4.0. Later releases round what would show a patient, and add members.
FROZEN = {
    folder.name: json.loads((folder / "answers.json").read_text())
    for folder in [FOLDER, *sorted(saved_models.HERE.glob("release_*"))]
}


@pytest.mark.parametrize(("folder", "name"), [(of, name) for of in FROZEN for name in FROZEN[of]])
def test_a_file_keeps_its_answers_and_follows_the_schema(folder, name):
    path = saved_models.HERE / folder / f"{name}.json"
    jsonschema.validate(json.loads(path.read_text()), SCHEMA)
    now = saved_models.answers(rocreg.load(path), name)
    assert list(freezing.changed_columns(FROZEN[folder][name], now)) == []


@pytest.mark.parametrize("name", saved_models.MODELS)
def test_the_manuals_reader_in_r_gives_the_same_percentiles(name):
    people = pd.DataFrame(reference("percentiles")[f"{name}.json"])
    with quietly():
        found = rocreg.load(FOLDER / f"{name}.json").score(people)
    assert found["percentile"].tolist() == approx(people["percentile"].tolist(), abs=1e-6)
