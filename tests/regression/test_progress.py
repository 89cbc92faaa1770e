"""What a long fit shows while it runs."""

import io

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
