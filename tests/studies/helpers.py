"""Shared by the tests that run studies."""

import shutil
import sys
from pathlib import Path

import psutil
import pytest

from cens_sim.studies.run import store
from tests.helpers import SMALL, invoke, rows, wait_until

BASE = {"n": 20, "p": 4, "s": 2, "snr": 4, "replicates": 3}


@pytest.fixture(autouse=True)
def forked_workers(monkeypatch):
    """pytest-xdist's idle thread would make each worker start afresh, at a second apiece."""
    monkeypatch.setattr("cens_sim.studies.run.workers.active_count", lambda: 1)
    monkeypatch.setattr("cens_sim.studies.run.workers.is_only_thread", lambda: True)


@pytest.fixture(autouse=True)
def unsynced_store(monkeypatch):
    """To wait for the disk after each batch guards only against a power cut, and is slow."""
    connect = store._Database._connect

    def connect_unsynced(database):
        connection = connect(database)
        connection.execute("PRAGMA synchronous = OFF")
        return connection

    monkeypatch.setattr(store._Database, "_connect", connect_unsynced)


@pytest.fixture
def no_pdfs(monkeypatch):
    """Render each figure once, as PNG. A test in test_report.py renders the PDFs too."""
    from cens_sim.render.figures import save

    def save_png(figure, path):
        if path.suffix == ".png":
            save(figure, path)

    monkeypatch.setattr("cens_sim.render.figures.save", save_png)


def to_do(*args):
    return int(invoke("run", *args, "--dry-run").stdout.splitlines()[-1].split()[0])


def is_running(pid):
    try:
        return psutil.Process(pid).status() not in (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)
    except psutil.NoSuchProcess:
        return False


def contents(folder):
    files = (path for path in Path(folder).iterdir() if path.is_file())
    return {path.name: path.read_bytes() for path in files if path.name != "study.lock"}


needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")

BAD = """
import ctypes, os, pathlib, re, signal, subprocess, sys, time
def fit(X, y, c, lam):
    if y[0] == {y0!r}:
        child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
        pathlib.Path(f"pid-{{child.pid}}").touch()
        pathlib.Path(f"pid-{{os.getpid()}}").touch()
        {fault}
    return X[0]
"""
BAD_STUDY = SMALL + "replicates: 4\nestimators: [NL, {name: mine, function: mine.py:fit}, RL]\n"


def write_bad(write, fault, more=""):
    """A study whose function misbehaves in replicate 3."""
    invoke("data", write(SMALL), "--design", 1, "--replicate", 3, "--out", "data")
    write(BAD.format(y0=float(rows("data/data.csv")[0]["y"]), fault=fault), "mine.py")
    return write(BAD_STUDY + more)


def started(folder="."):
    return [int(path.name[4:]) for path in Path(folder).glob("pid-*")]


def assert_all_end(pids):
    assert pids
    wait_until(lambda: not any(map(is_running, pids)), 10)
