import ast
import inspect
import pickle
import re
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

import rocreg
from tests.helpers import ROOT

TUTORIAL, GUIDE = ROOT / "docs" / "tutorial.md", sorted((ROOT / "docs" / "guide").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES += [*GUIDE, *sorted((ROOT / "docs" / "method").glob("*.md"))]
# With its interval, as release 0.4.0 gave it for the README's formula and seed.
PAPERS_AUC_AT_57 = [0.9187, 0.7961, 0.9948]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {}
    exec("\n".join(examples(page)), variables)
    assert variables["rocreg"] is rocreg


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    def leads_somewhere(path, anchor):
        target = page.parent / path if path else page
        if not (anchor and target.exists()):
            return target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
        return anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]

    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not leads_somewhere(*link)] == []


def test_the_readme_shows_its_examples_own_output(capsys):
    exec(examples(PAGES[0])[0], {})
    assert f"```text\n{capsys.readouterr().out}```" in PAGES[0].read_text(encoding="utf-8")


def test_the_readme_shows_the_papers_call_with_the_numbers_of_0_4_0():
    variables = {}
    exec("\n".join(examples(PAGES[0])), variables)
    table = variables["paper"].auc({"age": 57})[["auc", "auc_lower", "auc_upper"]]
    assert table.iloc[0].tolist() == pytest.approx(PAPERS_AUC_AT_57, abs=1e-3)


@pytest.mark.parametrize("page", [PAGES[0], TUTORIAL, *GUIDE], ids=lambda page: page.name)
def test_each_page_fits_the_default_model(page):
    calls = [
        node
        for node in ast.walk(ast.parse("\n".join(examples(page))))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "rocreg.fit"
    ]
    options = [{keyword.arg for keyword in call.keywords} for call in calls]
    assert any(names.isdisjoint({"errors", "transform", "method"}) for names in options)
    assert not re.search(r"""errors["']?[=:] ?["']varying""", "".join(examples(page)))


def test_every_public_function_and_method_has_an_example():
    owners = [rocreg, rocreg.datasets, rocreg.ROCResults, rocreg.GroupFit, rocreg.Summary]
    owners += [rocreg.Model, rocreg.Reference, rocreg.simulation, rocreg.simulation.Scenario]
    members = [item for owner in owners for item in inspect.getmembers(owner, inspect.isfunction)]
    assert [name for name, f in members if name[0] != "_" and ">>>" not in f.__doc__] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    names = [*rocreg.__all__, *rocreg.simulation.__all__, *rocreg.datasets.__all__]
    assert [name for name in names if not re.search(rf"\.{name}\b", text)] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_the_notebooks_run_and_are_stored_with_their_figures(path):
    def n_figures(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(path, as_version=4)
    stored = n_figures(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    assert n_figures(notebook) == stored > 0


def test_the_demo_prints_a_summary_and_saves_a_figure(tmp_path):
    printed = subprocess.check_output([sys.executable, "-m", "rocreg"], cwd=tmp_path, text=True)
    assert "1000 resamples, 0 failed" in printed
    assert (tmp_path / "rocreg-overview.png").read_bytes().startswith(b"\x89PNG")


def test_the_guide_says_that_a_pickle_holds_the_whole_table(plain):
    res = rocreg.fit("y ~ age", plain.assign(name="SYNTHETIC"), disease="d")
    assert b"SYNTHETIC" in pickle.dumps(res)
    assert "holds the whole table" in " ".join(
        (ROOT / "docs/guide/publishing.md").read_text().split()
    )
