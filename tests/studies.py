"""Shared by the tests that run studies."""

import sys
from pathlib import Path

import pytest

from tests.helpers import invoke

BASE = {"n": 20, "p": 4, "s": 2, "snr": 4, "replicates": 3}


@pytest.fixture(autouse=True)
def forked_workers(monkeypatch):
    """pytest-xdist's idle thread would make each worker start afresh, at a second apiece."""
    monkeypatch.setattr("cens_sim.study.worker.active_count", lambda: 1)
    monkeypatch.setattr("cens_sim.study.worker.is_only_thread", lambda: True)


def to_do(*args):
    return int(invoke("run", *args, "--dry-run").stdout.splitlines()[-1].split()[0])


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] not in "ZX"
    except OSError:
        return False


def contents(folder):
    files = (path for path in Path(folder).iterdir() if path.is_file())
    return {path.name: path.read_bytes() for path in files if path.name != "study.lock"}


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")
