"""A fit that hangs or crashes costs only itself, and no process outlives a run."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from cens_sim import run_study
from cens_sim.errors import WorkersLostError
from cens_sim.studies.config.load import load_study
from cens_sim.studies.run import batch, workers
from cens_sim.studies.run.batch import Batch, Step, Task
from cens_sim.studies.run.plan import Plan
from cens_sim.studies.run.store import Store
from cens_sim.studies.run.workers import Pool
from tests.helpers import SMALL, invoke, outputs, posix_only, rows, wait_until
from tests.studies.helpers import (
    BAD_STUDY,
    BASE,
    assert_all_end,
    forked_workers,  # noqa: F401
    is_running,
    needs_fork,
    started,
    to_do,
    write_bad,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

HANG = "re.match('(a*)*b', 'a' * 99)"  # which holds the interpreter's lock
SEGFAULT = "signal.signal(11, signal.SIG_DFL); ctypes.string_at(0)"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (HANG, "timed out after 1 s"),
        ("os._exit(0)", "its process died: exit status 0"),
        pytest.param(SEGFAULT, "signal SIGSEGV", marks=posix_only),
        pytest.param("os.kill(os.getpid(), 9)", "killed by SIGKILL", marks=posix_only),
    ],
)
def test_a_hang_or_a_crash_costs_one_fit_with_any_jobs(write, fault, message):
    config = write_bad(write, fault, "timeout: 1")
    for jobs in 1, 2:
        result = invoke("run", config, "--jobs", jobs, "--out", jobs, status=1)
        assert "a worker died" not in result.stderr
    (failure,) = rows("1/failures.csv")
    assert (failure["replicate"], failure["estimator"]) == ("3", "mine")
    assert message in failure["message"]
    assert outputs("1") == outputs("2")
    assert_all_end(started())


def test_a_dead_worker_is_replaced_by_a_fresh_one_while_threads_wait_on_others(write, monkeypatch):
    config = write_bad(write, "os._exit(0)")
    invoke("run", config, "--jobs", 1, "--out", 1, status=1)
    threads = threading.active_count()
    monkeypatch.setattr(workers, "active_count", lambda: 1 + threading.active_count() - threads)
    invoke("run", config, "--jobs", 2, "--out", 2, status=1)
    assert outputs("1") == outputs("2")
    assert_all_end(started())


def test_a_longer_timeout_runs_again_what_ran_out_of_time(write):
    invoke("run", write_bad(write, "time.sleep(600)", "timeout: 0.5"), "--jobs", 1, status=1)
    limits = "timeout: 0.5", "timeout: 0.1", "timeout: 9", ""
    assert [to_do(write(BAD_STUDY + limit)) for limit in limits] == [0, 0, 1, 1]


def test_a_built_in_fit_has_a_time_limit_too():
    """Only the endless search runs under the limit, so a busy machine cannot change the outcome."""
    hard = BASE | {"n": 300, "p": 40, "replicates": 1, "penalty": {"value": 1e-3}}
    endless = {"name": "CL", "options": {"budget": float("inf")}}
    run_study(hard | {"estimators": ["NL"]}, jobs=1)
    result = run_study(hard | {"estimators": [endless, "NL"], "timeout": 0.2}, jobs=1)
    assert [fit["status"] for fit in result.fits] == ["failed", "optimal"]
    assert "timed out after 0.2 s" in result.fits[0]["message"]


def test_a_crash_in_the_middle_of_a_batch_is_traced_to_its_fit(write):
    """With no timeout, a worker says nothing of its steps until the batch has killed one."""
    study = load_study(write_bad(write, "os._exit(5)"))
    with Store.open(Path("none")) as store:
        tasks = tuple(task for one in Plan(study, store).batches() for task in one.tasks)
    with closing(Pool()) as pool:
        finished = pool.run(Batch.of(study, study.designs[0], tasks))
    assert [fit[:2] for fit in finished.fits] == [(task.series, task.replicate) for task in tasks]
    assert [i for i, fit in enumerate(finished.fits) if fit.record.status == "failed"] == [7]
    assert finished.deaths == 0


def test_a_worker_killed_from_outside_changes_no_result(write):
    once = "os.path.exists('killed') or (open('killed', 'w'), os.kill(os.getpid(), 9))"
    assert "a worker died" in invoke("run", write_bad(write, once), "--out", "broken").stderr
    assert "a worker died" not in invoke("run", "study.yaml", "--out", "unbroken").stderr
    assert outputs("broken") == outputs("unbroken")
    assert_all_end(started())


def test_a_metric_that_kills_its_process_costs_only_its_value():
    def deadly(fit, data):
        return os._exit(7) if fit.status == "local" else 1

    config = BASE | {"estimators": ["CL-local", "NL"], "metrics": [deadly, "selected"]}
    with pytest.warns(UserWarning, match="the metric deadly has no value.*exit status 7"):
        result = run_study(config, jobs=1)
    assert [row["replicates"] for row in result.summary] == [0, 3, 3, 3]


def test_a_generator_that_kills_its_process_stops_the_study():
    def deadly(rng, n, parent=os.getpid()):  # noqa: B008
        return {"X": [1], "y": [1], "c": 0, "beta": 1} if os.getpid() == parent else os._exit(3)

    with pytest.raises(WorkersLostError, match="keep dying in deadly, at replicate 1"):
        run_study({"n": 1, "generator": deadly}, jobs=1)


@pytest.mark.parametrize("how", [pytest.param("Ctrl-C", marks=posix_only), "kill"])
def test_a_stopped_run_leaves_no_process_and_carries_on_to_the_same_bytes(write, start, how):
    config, trap = write_bad(write, f"os.path.exists('trap') and {HANG}"), write("", "trap")
    process = start("run", config, "--jobs", 2)
    wait_until(lambda: len(started()) == 2 and to_do(config) < 12)
    assert "in use" in invoke("run", config, status=2).stderr
    if how == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.kill()
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == (130 if how == "Ctrl-C" else 1 if os.name == "nt" else -9)
    assert "Traceback" not in errors
    assert_all_end(started())
    assert 0 < to_do(config) < 12

    trap.unlink()
    invoke("run", config, "--jobs", 1)
    invoke("run", config, "--jobs", 1, "--out", "unbroken")
    assert outputs("results/study") == outputs("unbroken")


def test_workers_run_on_while_results_wait_and_end_when_the_rest_are_abandoned(write):
    study, noted = load_study(write_bad(write, HANG)), []
    with Store.open(Path("none")) as store:
        batches = list(Plan(study, store).batches())
    with closing(Pool(2)) as pool, closing(pool.run_all(iter(batches), noted.append)) as results:
        next(results)
        wait_until(lambda: len(noted) == 3 and len(started()) == 2)
        hung = min(started(), key=lambda pid: len(psutil.Process(pid).parents()))
    assert not is_running(hung)
    assert_all_end(started())


@needs_fork
def test_a_killed_worker_of_built_in_fits_is_replaced(write, monkeypatch):
    def fit(*arguments, real=batch.fit_to_record):
        if arguments[1].replicate == 3 and not Path("killed").exists():
            Path("killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return real(*arguments)

    monkeypatch.setattr(batch, "fit_to_record", fit)
    assert "a worker died" in invoke("run", "smoke", "--jobs", 2, "--out", "broken").stderr
    invoke("run", "smoke", "--jobs", 1, "--out", "unbroken")
    assert outputs("broken") == outputs("unbroken")


@needs_fork
def test_a_thread_that_python_does_not_know_of_rules_out_a_fork():
    script = """
import ctypes, pathlib, cens_sim
def is_copy(X, y, c, lam):
    return [b"pthread_create" in pathlib.Path("/proc/self/cmdline").read_bytes()]
def run(out):
    config = {"n": 5, "p": 1, "s": 1, "snr": 1, "replicates": 1, "estimators": [is_copy]}
    print(cens_sim.run_study(config, out, jobs=1).fits[0]["coef"])
run("alone")
libc = ctypes.CDLL(None)
libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)
run("threaded")
"""
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"[1.]", b"[0.]"]


@pytest.mark.parametrize(
    ("metric", "after_a_fit"),
    [("estimation_l1", []), ("excess_risk", ["other"]), ("test_mse", ["other"])],
)
def test_a_fits_time_limit_ends_before_a_metric_that_simulates_rows(metric, after_a_fit):
    study = load_study(BASE | {"estimators": ["NL"], "metrics": [metric], "test_rows": 5})
    tasks = tuple(Task(replicate, b"", study.estimators[0]) for replicate in (1, 2))
    steps = Batch.of(study, study.designs[0], tasks).steps()
    kinds = [step.kind for step in steps if isinstance(step, Step)]
    assert kinds == ["draw", "fit", *after_a_fit, "fit", *after_a_fit]


def test_replicates_that_are_drawn_together_get_the_fits_that_they_would_alone():
    def noisy(X, y, c, lam):
        return X[0] + np.random.random()  # noqa: NPY002

    def results(tasks):
        fits = Batch.of(study, study.designs[0], tasks).run_here().fits
        return [(fit.replicate, fit.record.coef, fit.record.scores) for fit in fits]

    study = load_study(BASE | {"n": 1000, "estimators": [noisy, "NL"]})  # in groups of two
    tasks = tuple(Task(r, b"", estimator) for r in (1, 2, 5) for estimator in study.estimators)
    assert results(tasks) == [result for task in tasks for result in results((task,))]


def test_the_time_spent_compiling_does_not_count_towards_a_timeout(write):
    compiles = """
        import time
        from numba.core.compiler_lock import global_compiler_lock

        def fit(X, y, c, lam):
            with global_compiler_lock:
                with global_compiler_lock:
                    pass
                time.sleep(1.5)
            return X[0]
    """
    write(compiles, "mine.py")
    config = write(SMALL + "replicates: 1\nestimators: [mine.py:fit]\ntimeout: 1")
    invoke("run", config, "--out", "out", "--jobs", 1)
    assert "failed" not in [row["status"] for row in rows("out/replicates.csv")]
