import joblib
import pytest
from pandas.testing import assert_frame_equal

from rocreg import simulation
from rocreg._support import parallel
from tests.helpers import AGES


def test_the_bar_shows_on_long_work_only(res, capsys, monkeypatch):
    monkeypatch.setattr(parallel, "SILENT_SECONDS", 60)
    res.bootstrap(2000, rng=1).auc(AGES)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(parallel, "SILENT_SECONDS", 0)
    res.bootstrap(2000, rng=1, progress=False).auc(AGES)
    assert capsys.readouterr().err == ""
    res.bootstrap(2000, rng=1)
    assert "Bootstrap: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "config", [{"prefer": "processes"}, {"backend": "multiprocessing"}, {"backend": "threading"}]
)
def test_joblibs_settings_change_no_number(res, config):
    def work(n_jobs):
        study = simulation.run("I", n_datasets=26, sizes=(20, 20), rng=1, n_jobs=n_jobs)
        return res.bootstrap(2000, rng=1, n_jobs=n_jobs).auc(AGES), study

    with joblib.parallel_config(**config):
        found = work(2)
    for table, expected in zip(found, work(1), strict=True):
        assert_frame_equal(table, expected)
