import io

from hierlasso._support.progress import progress_bar
from tests.helpers import fit


def test_the_bar_shows_only_when_asked_or_on_a_terminal(frame, capsys, monkeypatch):
    fit("y ~ .", frame)
    assert capsys.readouterr() == ("", "")
    fit("y ~ .", frame, progress=True)
    assert "Searching" in capsys.readouterr().err
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    with progress_bar("auto", "Searching", " rounds") as bar:
        assert not bar.disable
        assert bar.delay > 0
