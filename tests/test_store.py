"""Nothing lost, nothing stale."""

import os
import resource
import signal
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from cens_sim.config.load import load_study
from cens_sim.study import work
from tests.helpers import SMALL, execute, invoke, outputs, wait_until

# Once there is a file named `trap`, the 6th call of a worker springs it.
TRAPPED = """
import os, pathlib, time
calls = 0
def fit(X, y, c, lam):
    global calls
    calls += 1
    trap = pathlib.Path("trap")
    if calls == 6 and trap.exists():
        pathlib.Path("sprung").touch()
        os._exit(1) if trap.read_text() == "die" else time.sleep(600)
    time.sleep(0.06)
    return X[0]
"""
TRAPPED_STUDY = SMALL + "replicates: 16\nestimators: [CL, {name: mine, function: mine.py:fit}]"


def to_do(*args):
    return int(invoke("run", *args, "--dry-run").stdout.splitlines()[-1].split()[0])


def test_only_what_is_new_is_computed_and_nothing_is_destroyed(write, monkeypatch):
    calls, fit = [], work._fit
    monkeypatch.setattr(work, "_fit", lambda *args: calls.append(1) or fit(*args))

    def new_fits(out="out", **changes):
        keys = {
            "n": 20,
            "p": 10,
            "s": 2,
            "snr": [4],
            "replicates": 3,
            "estimators": ["CL"],
        } | changes
        config = write(str(keys))
        expected = to_do(config, "--out", out)
        calls.clear()
        invoke("run", config, "--out", out, "--jobs", 1)
        assert len(calls) == expected
        return expected

    assert new_fits() == 3
    first = outputs("out")
    assert new_fits(replicates=5) == 2
    assert new_fits(estimators=["NL", "CL"]) == 3
    assert new_fits(snr=[1, 4]) == 3
    assert new_fits(snr=[4, 1]) == 0
    assert new_fits(seed=9) == 3
    assert new_fits(penalty={"constant": 7, "loss": "sum"}) == 3
    assert new_fits(censoring={"sd": 1}) == 3
    assert new_fits(estimators=[{"name": "CL", "options": {"budget": 10}}]) == 3
    assert new_fits(metrics=["excess_risk"]) == 0
    assert new_fits("fresh", metrics=["excess_risk"]) == 3
    assert outputs("out") == outputs("fresh")
    assert new_fits() == 0
    assert outputs("out") == first


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_run_carries_on_to_the_same_bytes(write, start, sent, status):
    write(TRAPPED, "mine.py")
    config, trap = write(TRAPPED_STUDY), write("hang", "trap")
    process = start("run", config, "--jobs", 2)
    wait_until(lambda: Path("sprung").exists() and to_do(config) < 32)
    assert "in use" in invoke("run", config, status=2).stderr
    (os.killpg if sent == signal.SIGINT else os.kill)(process.pid, sent)
    errors = process.communicate(timeout=60)[1]  # returns only when the workers have gone too
    assert process.returncode == status
    assert "Traceback" not in errors
    assert 0 < to_do(config) < 32
    invoke("report", "results/study")
    assert "This study is partial" in Path("results/study/report.html").read_text()

    trap.unlink()
    invoke("run", config, "--jobs", 1)
    invoke("run", config, "--jobs", 1, "--out", "unbroken")
    assert outputs("results/study") == outputs("unbroken")


def test_dead_workers_are_replaced(write):
    write(TRAPPED, "mine.py")
    config, trap = write(TRAPPED_STUDY), write("die", "trap")
    assert "a worker died" in execute("run", config, "--jobs", 2).stderr
    trap.unlink()
    invoke("run", config, "--jobs", 1, "--out", "unbroken")
    assert outputs("results/study") == outputs("unbroken")


def test_workers_that_always_die_end_the_run(write):
    write("import os\ndef fit(X, y, c, lam): os._exit(1)", "mine.py")
    assert (
        "CL, mine in design 1, replicate 1"
        in execute("run", write(TRAPPED_STUDY), "--jobs", 2, status=1).stderr
    )


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds workers through /proc")
def test_forked_workers_survive_a_death_and_stop_on_ctrl_c(write, start):
    process = start("run", write(SMALL + "replicates: 100000"), "--jobs", 2)
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")

    def workers():
        commands = {pid: Path(f"/proc/{pid}/cmdline") for pid in children.read_text().split()}
        return {
            int(pid)
            for pid, file in commands.items()
            if file.exists() and b"study.yaml" in file.read_bytes()
        }

    wait_until(
        lambda: len(workers()) == 2 and Path("results/study/study.sqlite").stat().st_size > 50_000
    )
    first = workers()
    os.kill(min(first), signal.SIGKILL)
    wait_until(lambda: len(workers() - first) == 2)
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Starting new workers" in errors


def test_a_full_disk_loses_nothing_and_leaves_old_files_whole(write):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    config = write(SMALL + "replicates: 150")
    invoke("run", config, "--replicates", 2, "--jobs", 1)
    before = outputs("results/study")
    for name in ("study.sqlite", "replicates.csv"):
        errors = execute("run", config, "--jobs", 2, preexec_fn=limit_file_size, status=2).stderr
        assert name in errors
        assert outputs("results/study") == before
        invoke("run", config, "--jobs", 1)
        before = outputs("results/study")
    invoke("run", config, "--jobs", 1, "--out", "unbroken")
    assert outputs("unbroken") == before


def _from_the_future(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 99")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b"not a database" * 100), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-5000]), "damaged"),
        (
            lambda path: path.write_bytes(path.read_bytes().replace(b"optimal", b"optimel", 9)),
            "damaged",
        ),
        (_from_the_future, "newer"),
    ],
)
def test_a_damaged_or_newer_store_is_left_untouched(spoil, message):
    invoke("run", "smoke", "--jobs", 1, "--out", "out")
    spoil(store := Path("out/study.sqlite"))
    before = store.read_bytes(), outputs("out")
    assert message in invoke("run", "smoke", "--replicates", 9, "--out", "out", status=2).stderr
    assert message in invoke("report", "out", status=2).stderr
    assert (store.read_bytes(), outputs("out")) == before


def test_store_keys_are_pinned():
    """If they drifted, users' stored fits would be computed again."""
    study = replace(load_study("table1"), results_version=1)
    assert study.series(study.designs[16])[0].hex() == "91bb2b67fc5776138c45207c4d1444ab"
