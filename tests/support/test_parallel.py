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
