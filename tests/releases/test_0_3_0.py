"""A program written against 0.3.0 keeps its names, arguments and columns.

The paper's model keeps its seeded numbers too. A better fit or interval may move those of
errors="varying", within their standard errors. So that they never move by accident, today's are
frozen as well. After a change that is meant to move them: python -m tests.releases.test_0_3_0
"""

import json

import numpy as np
import pytest
from pytest import approx

import rocreg
from tests.releases import freezing
from tests.releases import program_0_3_0 as program

FROZEN, TODAYS = json.loads(program.FROZEN.read_text()), program.FROZEN.with_name("varying.json")

# For these, transform="auto" now takes a scale with a name. The coefficients are on that scale, and
# the regression function is a centre on it, so they may move further. So may the thresholds of
# `check`, which lie among the rows that are no outliers on that scale.
RESCALED = {f"varying {name}" for name in ("HDL", "Mercury", "Lead", "Bilirubin", "zeros", "spike")}
# A value's ratio disagreed with those of `accuracy`.
CORRECTED = {("score", name) for name in ("likelihood_ratio", "probability", "ratio_held")}


def without_pairs(now, frozen):
    """`check` now ends with the rows of pairs of covariates, and adjusts its p-values for them."""
    table = now.get("check", {"covariate": []})
    if n_pairs := sum("×" in name for name in table["covariate"]):
        kept = {name: column[:-n_pairs] for name, column in table.items()}
        return now | {"check": kept | {"pvalue": frozen["check"]["pvalue"]}}
    return now


def test_every_name_and_argument_is_kept():
    freezing.assert_arguments_kept(FROZEN["interface"], freezing.interface())


@pytest.mark.parametrize("part", program.OF_THE_PAPERS_MODEL)
def test_the_papers_model_keeps_every_column_and_number(part):
    now = freezing.run(program.OF_THE_PAPERS_MODEL[part])
    changed = freezing.changed_columns(FROZEN[part], without_pairs(now, FROZEN[part]))
    assert set(changed) <= CORRECTED


@pytest.mark.parametrize("part", program.VARYING)
def test_varying_errors_are_todays_and_within_a_standard_error_of_the_releases(part):
    now, ratios = freezing.run(program.VARYING[part]), []
    assert list(freezing.changed_columns(json.loads(TODAYS.read_text())[part], now)) == []
    now = without_pairs(now, FROZEN[part])
    for label, table in FROZEN[part].items():
        assert list(now[label])[: len(table)] == list(table), label
        if part in RESCALED and label in ("coefficients", "mean", "check"):
            continue
        for name in (name for name in table if table.get(f"{name}_lower")):
            (before, *ends), (after, *new_ends) = (
                np.array([own[name + end] for end in ("", "_lower", "_upper")])
                for own in (table, now[label])
            )
            widths = np.ptp(ends, axis=0) + 1e-9
            assert (np.abs(after - before) <= widths / 3.92).all(), (label, name)
            ratios += list((np.ptp(new_ends, axis=0) + 1e-9) / widths)
    assert np.median(ratios) == approx(1, abs=0.15 if "PSA" in part else 0.1)  # it has few rows


if __name__ == "__main__":
    freezing.freeze(rocreg.__version__, program.VARYING, TODAYS, with_interface=False)
