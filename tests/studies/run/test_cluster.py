"""A real scheduler and real workers, on loopback."""

import json
import socket
from pathlib import Path

import psutil
import pytest

from tests.helpers import SMALL, invoke, outputs, rows, wait_until
from tests.studies.helpers import assert_all_end, forked_workers, started, write_bad  # noqa: F401

pytest.importorskip("distributed")

SLOW = """
import os, pathlib, time
def fit(X, y, c, lam):
    pathlib.Path(f"busy-{os.getppid()}").touch()
    if os.path.exists("slow"):  # so that a process can be killed in the middle of the run
        time.sleep(0.05)
    return X[0]
"""
STUDY = SMALL + "replicates: 30\nestimators: [CL, {name: mine, function: mine.py:fit}]"


def is_busy(worker):
    """Whether it has begun a fit. On Windows a launcher stands between each pair of processes."""
    family = [worker, *psutil.Process(worker.pid).children(recursive=True)]
    return any(Path(f"node/busy-{process.pid}").exists() for process in family)


@pytest.fixture
def cluster(start, tmp_path, monkeypatch):
    """Two workers, in a folder that holds none of the study's files."""
    (tmp_path / "node").mkdir()
    monkeypatch.chdir("node")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")  # to a dead worker
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    file = tmp_path / "scheduler.json"
    scheduler = start("scheduler", *local, "--port", 0, "--scheduler-file", file, module="dask")
    wait_until(lambda: file.exists() and file.read_text("utf-8").endswith("}"))
    address = json.loads(file.read_text("utf-8"))["address"]
    workers = [
        start("worker", address, *local, "--nthreads", 1, "--no-nanny", module="dask")
        for _ in range(2)
    ]
    monkeypatch.chdir(tmp_path)
    return address, scheduler, workers


def test_a_cluster_survives_bad_fits_and_a_lost_worker_but_not_a_lost_scheduler(
    cluster, write, start
):
    """One test, because a cluster takes seconds to start."""
    address, scheduler, workers = cluster

    def same_bytes_here(config, status):
        invoke("run", config, "--jobs", 1, "--out", "local", status=status)
        return outputs("dask") == outputs("local")

    on_dask = "--scheduler", address, "--out", "dask"
    in_stages = write(SMALL + "estimators: [NL, RL]\nreplicates: 100\nprecision: 0.1")
    invoke("run", in_stages, *on_dask)
    assert same_bytes_here(in_stages, 0)
    assert 30 < int(rows("dask/summary.csv")[0]["replicates"]) < 100

    plugin, slow = write(SLOW, "mine.py"), write("", "node/slow")
    process = start("run", write(STUDY), *on_dask)
    wait_until(lambda: is_busy(workers[0]))
    plugin.unlink()
    workers[0].kill()
    slow.unlink()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert not list(Path().glob("busy-*"))
    write(SLOW, "mine.py")
    assert same_bytes_here("study.yaml", 0)

    for fault in "time.sleep(600)", "os._exit(1)":
        config = write_bad(write, fault, "timeout: 1")
        invoke("run", config, *on_dask, status=1)
        assert len(rows("dask/failures.csv")) == 1
        assert same_bytes_here(config, 1)
    assert_all_end(started("node"))

    write(SLOW, "mine.py")
    slow.touch()
    for marker in Path("node").glob("busy-*"):
        marker.unlink()
    process = start("run", write(STUDY), "--replicates", 5000, *on_dask)
    wait_until(lambda: is_busy(workers[1]))
    workers[1].kill()
    warning = next(line for line in process.stderr if "has no workers" in line)
    assert "has no workers, so the run is waiting" in warning
    assert f"`dask worker {address} " in warning
    scheduler.kill()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 1
    assert "the same command carries on" in errors
    assert "Traceback" not in errors, errors


def test_no_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr("cens_sim.studies.run.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert "cannot connect" in invoke("run", "smoke", "--scheduler", address, status=2).stderr


def test_any_difference_in_our_code_is_another_installation(monkeypatch):
    from cens_sim.studies.run import cluster

    def installation(revision):
        Path("copy/metrics.py").write_text(f"revision = {revision}")
        return cluster._installation.__wrapped__()

    Path("copy").mkdir()
    monkeypatch.setattr(cluster, "__file__", "copy/studies/run/cluster.py")
    assert installation(1) == installation(1) != installation(2)
