"""A real scheduler and real workers, on loopback."""

import json
import os
import signal
import socket
from pathlib import Path

import pytest

from tests.helpers import SMALL, invoke, outputs, wait_until

pytest.importorskip("distributed")

SLOW = """
import os, pathlib, time
def fit(X, y, c, lam):
    pathlib.Path(f"busy-{os.getppid()}").touch()
    time.sleep(0.05)
    return X[0]
"""
STUDY = SMALL + "replicates: 30\nestimators: [CL, Tobit-lasso, {name: mine, function: mine.py:fit}]"


@pytest.fixture
def cluster(start, tmp_path, monkeypatch):
    """Two workers, in a folder that holds none of the study's files."""
    (tmp_path / "node").mkdir()
    monkeypatch.chdir("node")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")  # to a dead worker
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    file = tmp_path / "scheduler.json"
    scheduler = start("scheduler", *local, "--port", 0, "--scheduler-file", file, module="dask")
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    workers = [
        start("worker", address, *local, "--nthreads", 1, "--no-nanny", module="dask")
        for _ in range(2)
    ]
    monkeypatch.chdir(tmp_path)
    return address, scheduler, workers


def test_a_worker_killed_midway_changes_no_byte(cluster, write, start):
    address, _, workers = cluster
    plugin = write(SLOW, "mine.py")
    process = start("run", write(STUDY), "--scheduler", address, "--out", "dask")
    wait_until(Path(f"node/busy-{workers[0].pid}").exists)
    plugin.unlink()
    workers[0].kill()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert not list(Path().glob("busy-*"))
    write(SLOW, "mine.py")
    invoke("run", "study.yaml", "--jobs", 1, "--out", "local")
    assert outputs("dask") == outputs("local")


def test_a_scheduler_that_goes_away_ends_the_run(cluster, write, start):
    address, scheduler, _ = cluster
    write(SLOW, "mine.py")
    process = start("run", write(STUDY), "--replicates", 5000, "--scheduler", address)
    wait_until(lambda: list(Path("node").glob("busy-*")))
    os.kill(scheduler.pid, signal.SIGKILL)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "the same command carries on" in errors
    assert "Traceback" not in errors, errors


def test_no_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr("cens_sim.study.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert "cannot connect" in invoke("run", "smoke", "--scheduler", address, status=2).stderr
