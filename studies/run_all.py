"""Make every stored result that is out of date: python studies/run_all.py [--list] [study ...]

A result is current if neither the package's code nor its script has changed since it was made.
data/made_from.json has a digest of those for each study, and is updated as soon as one ends. So an
interrupted run goes on with the study that it was at. Comments and docstrings do not count.
"""

import argparse
import ast
import hashlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
STUDIES, PACKAGE, RECORD = ROOT / "studies", ROOT / "rocreg", ROOT / "data" / "made_from.json"
PUBLISHED = ROOT / "data" / "published_raic.csv"  # the one input among the results
# No result depends on these parts of the package.
WITHOUT_EFFECT = "_plots", "_storage", "version.py", "_figures.py"


def code_of(path):
    """Its code in one layout, without comments or docstrings."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            node.body[0] = ast.Pass()
    return ast.unparse(tree)


def scripts_of(path):
    """A script, and those of the project that it imports, other than the package."""
    found = {path}
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and not node.module.startswith(PACKAGE.name):
            for folder in (path.parent, ROOT):
                if (other := folder / f"{node.module.replace('.', '/')}.py").exists():
                    found |= scripts_of(other)
    return found


def digest(paths, start=""):
    texts = (
        code_of(own) if own.suffix == ".py" else own.read_text("utf-8") for own in sorted(paths)
    )
    return hashlib.sha256("\n".join([start, *texts]).encode()).hexdigest()[:16]


def digests(studies=STUDIES, package=PACKAGE):
    """Today's, by study."""
    sources = [*package.rglob("*.py"), *package.rglob("*.csv")]
    parts = {own: own.relative_to(package).parts for own in sources}
    of_package = digest(
        [PUBLISHED, *(own for own in sources if set(parts[own]).isdisjoint(WITHOUT_EFFECT))]
    )
    return {
        own.stem: digest(scripts_of(own), of_package) for own in sorted(studies.glob("*_study.py"))
    }


def run_script(name):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, STUDIES)))}
    subprocess.run([sys.executable, STUDIES / f"{name}.py"], env=environment, check=True)


def out_of_date(wanted, record):
    made = json.loads(record.read_text()) if record.exists() else {}
    return [name for name, own in wanted.items() if made.get(name) != own]


def make(wanted, record=RECORD, run=run_script):
    """`wanted` has the digest of each study."""
    for name in out_of_date(wanted, record):
        start = time.perf_counter()
        run(name)
        made = json.loads(record.read_text()) if record.exists() else {}
        record.write_text(json.dumps(made | {name: wanted[name]}, indent=1, sort_keys=True) + "\n")
        print(f"{name}: {(time.perf_counter() - start) / 60:.0f} minutes", flush=True)


if __name__ == "__main__":
    parser, today = argparse.ArgumentParser(description=__doc__.splitlines()[0]), digests()
    parser.add_argument("--list", action="store_true", help="only name those that are out of date")
    parser.add_argument("study", nargs="*", help="by default, all")
    given = parser.parse_args()
    if unknown := set(given.study) - set(today):
        parser.error(f"{sorted(unknown)} are not among {list(today)}")
    chosen = {name: today[name] for name in given.study or today}
    print("\n".join(out_of_date(chosen, RECORD)) or "All are current.", flush=True)
    if not given.list:
        make(chosen)
