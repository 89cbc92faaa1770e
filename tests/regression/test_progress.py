"""What a long fit shows while it runs."""

import io
from types import SimpleNamespace

from cens_sim import progress
from tests.helpers import wait_until


def test_a_long_stage_is_shown(monkeypatch):
    monkeypatch.setattr(progress, "QUIET", 0.01)
    monkeypatch.setattr(progress, "LINE_EVERY", 0.01)
    monkeypatch.setattr("sys.stderr", shown := io.StringIO())
    with progress.Ticker().during("Reading") as ticker:
        wait_until(lambda: "Reading (" in shown.getvalue())
        ticker("Bootstrap", 250, 1000)
        wait_until(lambda: "Bootstrap: 25% (" in shown.getvalue())


def test_the_time_left_goes_by_the_pace_so_far(monkeypatch):
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=iter([100, 700]).__next__))
    monkeypatch.setattr("sys.stderr", shown := io.StringIO())
    with progress.Progress() as show:
        show(0, 100)
        show(25, 100)
    assert "25/100 fits, about 30 min left." in shown.getvalue()
