"""Imports run against the flow from the table to the plots, and methods have no names outside."""

import ast

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "rocreg"
FLOW = [
    "_errors",
    "_support",
    "_input",
    "_estimators",
    "_distributions",
    "_measures",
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
    compared = {
        part.value
        for node in nodes(folder, ast.Compare)
        for part in ast.walk(node)
        if isinstance(part, ast.Constant)
    }
    assert not compared & {"huber", "ols", "mm", "kernel"}
