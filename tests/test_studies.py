"""The command that reruns the studies."""

import pytest

from studies import run_all


def test_a_run_resumes_and_skips_what_is_current(tmp_path):
    record, ran = tmp_path / "made_from.json", []

    def run(name):
        ran.append(name)
        if ran == ["a", "b"]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_all.make({"a": "1", "b": "1"}, record, run)
    run_all.make({"a": "1", "b": "1"}, record, run)
    run_all.make({"a": "2", "b": "1"}, record, run)
    assert ran == ["a", "b", "b", "a"]


def test_code_outdates_a_result_and_a_comment_does_not(tmp_path):
    (package := tmp_path / "package").mkdir()
    files = {"a_study.py": "from tools import x", "b_study.py": "", "tools.py": "x = 1"}

    def digests(changes):
        for name, text in (files | {"package/fit.py": '"""A."""\ny = 1'} | changes).items():
            (tmp_path / name).write_text(text)
        return run_all.digests(tmp_path, package)

    def outdated_by(changes):
        return [name for name, own in digests(changes).items() if own != digests({})[name]]

    assert outdated_by({"package/fit.py": '"""B."""\ny = 1  # one'}) == []
    assert outdated_by({"tools.py": "x = 2"}) == ["a_study"]
    assert outdated_by({"package/fit.py": "y = 2"}) == ["a_study", "b_study"]
