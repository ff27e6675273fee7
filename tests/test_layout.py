"""Imports run against the flow from the table to the plots, and each folder keeps its secrets."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from rocreg._distributions.error_kinds import KINDS
from rocreg._regression import ESTIMATORS
from tests.helpers import ROOT

PACKAGE = ROOT / "rocreg"
FLOW = [
    "_errors",
    "_support",
    "_data",
    "_formula",
    "_regression",
    "_survival",
    "_cohort",
    "_marker",
    "_distributions",
    "_measures",
    "_models",
    "_resampling",
    "_analysis",
    "_diagnostics",
    "_inference",
    "_screening",
    "_combining",
    "_report",
    "_storage",
    "_plots",
    "_api",
    "simulation",
    "datasets",
]
OF_ERRORS = "_distributions", "_storage"
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def nodes(folder, kind):
    for module, tree in TREES.items():
        if module.startswith(f"rocreg.{folder}."):
            yield from (node for node in ast.walk(tree) if isinstance(node, kind))


def imports_of(tree):
    """The package's own modules, wherever in the file they are imported."""
    found = set()
    for node in ast.walk(tree):
        for name in node.names if isinstance(node, ast.ImportFrom) else ():
            inner = f"{node.module}.{name.name}"
            options = (inner, f"{inner}.__init__", node.module, f"{node.module}.__init__")
            found.add(next((own for own in options if own in TREES), None))
    return found - {None}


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


def test_no_modules_import_each_other():
    imports = {module: imports_of(tree) for module, tree in TREES.items()}
    assert len(list(TopologicalSorter(imports).static_order())) == len(TREES)  # a cycle raises


def test_no_two_classes_have_one_name():
    classes = Counter(
        node.name.lstrip("_")
        for tree in TREES.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in classes.items() if count > 1] == []


def test_only_the_lines_that_build_a_model_know_which_it_is():
    importers = {
        (module.removeprefix("rocreg."), imported.split(".")[2])
        for module, tree in TREES.items()
        for imported in imports_of(tree)
        if imported.count(".") > 2 and imported.startswith("rocreg._models.")
        if module.split(".")[:3] != imported.split(".")[:3]
    }
    # A saved model says which it is, and each has a module that writes and reads it.
    assert {own for own in importers if not own[0].startswith("_storage.")} == {
        ("_models.families", "location_scale"),
        ("_models.families", "transformation"),
        ("_analysis.rank_model", "rank"),
        ("_analysis.rank_placer", "rank"),
        ("_screening.batches", "rank"),
        ("_screening.tied", "rank"),
    }


@pytest.mark.parametrize("folder", [name for name in FLOW[1:] if name != "_regression"])
def test_only_the_regressions_know_a_method_by_name(folder):
    assert not compared_constants(folder) & set(ESTIMATORS)


@pytest.mark.parametrize("folder", [name for name in FLOW[1:] if name not in OF_ERRORS])
def test_only_the_distributions_know_a_kind_of_errors(folder):
    assert compared_constants(folder) & set(KINDS) == (
        {"varying"} if folder == "_models" else set()
    )
    tested = {
        part.id
        for call in nodes(folder, ast.Call)
        if getattr(call.func, "id", "") == "isinstance"
        for part in ast.walk(call.args[1])
        if isinstance(part, ast.Name)
    }
    classes = {node.name for node in nodes("_distributions", ast.ClassDef)}
    assert not tested & classes


@pytest.mark.parametrize("folder", ["_measures", "_report.tables", "_inference"])
def test_no_measure_or_table_handles_errors_or_detection_limits(folder):
    names = {node.attr for node in nodes(folder, ast.Attribute)}
    assert "errors" not in names
    names |= {node.id for node in nodes(folder, ast.Name)}
    assert not names & {"limits", "model_limits", "is_censored", "tied_shares", "sides"}
    assert not names & {"NO_LIMITS", "sides_of", "Normal", "Empirical", "Smooth", "Censored"}
