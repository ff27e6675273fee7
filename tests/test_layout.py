"""Imports run against the flow from the table to the plots, and each folder keeps its secrets."""

import ast

import pytest

from rocreg._distributions.kinds import KINDS
from rocreg._estimators import ESTIMATORS
from tests.helpers import ROOT

PACKAGE = ROOT / "rocreg"
FLOW = [
    "_errors",
    "_support",
    "_input",
    "_estimators",
    "_distributions",
    "_measures",
    "_varying",
    "_groups",
    "_resampling",
    "_analysis",
    "_diagnostics",
    "_tables",
    "_screening",
    "_summary",
    "_plots",
    "_api",
    "simulation",
    "datasets",
]


def nodes(folder, kind):
    for path in (PACKAGE / folder).glob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        yield from (node for node in ast.walk(tree) if isinstance(node, kind))


def compared_constants(folder):
    parts = (part for node in nodes(folder, ast.Compare) for part in ast.walk(node))
    return {part.value for part in parts if isinstance(part, ast.Constant)}


def test_every_folder_has_its_place_in_the_flow():
    assert {path.stem for path in PACKAGE.glob("[!.]*") if "__" not in path.name} == {*FLOW, "py"}


@pytest.mark.parametrize("folder", FLOW[1:])
def test_a_folder_imports_only_those_before_it(folder):
    imported = {
        f"{node.module}.{name.name}".split(".")[1]
        for node in nodes(folder, ast.ImportFrom)
        for name in node.names
        if node.module.startswith("rocreg")
    }
    assert imported <= set(FLOW[: FLOW.index(folder) + 1])


@pytest.mark.parametrize("folder", [name for name in FLOW[1:] if name != "_estimators"])
def test_only_the_estimators_know_a_method_by_name(folder):
    assert not compared_constants(folder) & set(ESTIMATORS)


@pytest.mark.parametrize("folder", [name for name in FLOW[1:] if name != "_distributions"])
def test_only_the_distributions_know_a_kind_of_errors(folder):
    assert not compared_constants(folder) & set(KINDS)
    tested = {
        part.id
        for call in nodes(folder, ast.Call)
        if getattr(call.func, "id", "") == "isinstance"
        for part in ast.walk(call.args[1])
        if isinstance(part, ast.Name)
    }
    classes = {node.name for node in nodes("_distributions", ast.ClassDef)}
    if folder == "_varying":  # it fits the marker's recording, which is no kind of errors
        tested -= {"Levels", "Piles"}
    assert not tested & classes


@pytest.mark.parametrize("folder", ["_measures", "_tables"])
def test_no_measure_or_table_handles_errors_or_detection_limits(folder):
    names = {node.attr for node in nodes(folder, ast.Attribute)}
    names |= {node.id for node in nodes(folder, ast.Name)}
    assert not names & {"errors", "limits", "model_limits", "is_censored", "tied_shares", "sides"}
    assert not names & {"NO_LIMITS", "sides_of", "Normal", "Empirical", "Smooth", "Censored"}
