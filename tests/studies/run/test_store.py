"""A run loses no stored fit, and reuses none that is out of date."""

import errno
import json
import os
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cens_sim import run_study
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import environment
from cens_sim.studies.run import batch
from cens_sim.studies.run.results import read_results
from cens_sim.studies.run.runner import OUTPUTS, Execution, complete_study
from cens_sim.studies.run.store import Record, TermScore, locked_store
from cens_sim.studies.simulation import sample
from tests.helpers import SMALL, execute, invoke, outputs, posix_only, rows
from tests.studies.helpers import contents, forked_workers, needs_fork, to_do  # noqa: F401


def test_only_what_is_new_is_computed_and_nothing_is_destroyed(write, monkeypatch):
    calls, fit = [], batch.fit_to_record
    monkeypatch.setattr(batch, "fit_to_record", lambda *args: calls.append(1) or fit(*args))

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
    assert new_fits(track=["x1"]) == 0
    assert new_fits("tracked", track=["x1"]) == 3
    assert outputs("out") == outputs("tracked")
    assert new_fits() == 0
    assert outputs("out") == first


@posix_only
def test_a_full_disk_loses_nothing_and_leaves_old_files_whole(write):
    import resource

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    config = write(SMALL + "replicates: 220\nestimators: [NL, RL]")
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


def test_a_revised_method_is_fitted_again(monkeypatch):
    invoke("run", "smoke", "--jobs", 1)
    monkeypatch.setattr(ESTIMATORS["NL"], "traits", replace(ESTIMATORS["NL"].traits, revision=7))
    assert to_do("smoke") == 20


def test_intervals_added_to_a_finished_study_are_those_of_a_fresh_one(write):
    text = SMALL.replace("20", "60") + "replicates: 2\nestimators: [Tobit]\n"
    widths = []
    for more in "", "track: x1", *(f"track: [x2, x1]\nintervals: {level}" for level in (0.5, 0.9)):
        invoke("run", write(text + more), "--jobs", 1, "--out", "out")
        widths.append(rows("out/replicates.csv")[0].get("x1.width"))
    invoke("run", "study.yaml", "--jobs", 1, "--out", "fresh")
    assert outputs("out") == outputs("fresh")
    # With so few rows the critical values are Student's, whose ratio is above the normal's.
    assert 1 <= float(widths[3]) / float(widths[2]) / (1.644854 / 0.674490) < 1.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["smoke", "--seed", 9], "seed 1 there and 9 here"),
        (["smoke", "--replicates", 2], "replicates 5 there and 2 here"),
        (["table1", "--dry-run"], "other designs"),
    ],
)
def test_results_without_a_store_give_way_only_to_the_same_config(arguments, message):
    invoke("run", "smoke", "--jobs", 1, "--out", "out")
    Path("out/study.sqlite").unlink()
    before = contents("out")
    errors = invoke("run", *arguments, "--out", "out", status=2).stderr
    assert message in errors
    assert "--out" in errors
    assert contents("out") == before
    invoke("run", "smoke", "--jobs", 1, "--out", "out")
    invoke("run", *arguments, "--jobs", 1, "--out", "out")


def test_a_store_that_lacks_the_committed_fits_does_not_excuse_their_loss():
    invoke("run", "smoke", "--jobs", 1, "--out", "out")
    invoke("run", "smoke", "--jobs", 1, "--replicates", 1, "--out", "begun")
    Path("begun/study.sqlite").replace("out/study.sqlite")
    invoke("run", "smoke", "--seed", 2, "--out", "out", status=2)


@pytest.mark.parametrize("name", ["manifest.json", "summary.csv"])
def test_another_programs_files_are_not_overwritten(write, name):
    path = write("{}", name)
    assert name in invoke("run", "smoke", "--out", ".", status=2).stderr
    assert path.read_text("utf-8") == "{}"


def test_the_committed_table_is_of_the_shipped_config():
    committed = Path(__file__).parents[3] / "results/table1/manifest.json"
    Path("manifest.json").write_bytes(committed.read_bytes())
    assert to_do("table1", "--out", ".") == 2160


@pytest.mark.parametrize("first_changed", [1, 2])
def test_old_fits_are_never_scored_on_new_data(write, monkeypatch, first_changed):
    invoke("run", write(SMALL + "replicates: 2\nestimators: NL"), "--jobs", 1, "--out", "out")
    before, stream = outputs("out"), sample._stream

    def changed(seed, design, purpose, number):
        return stream(seed + (number >= first_changed), design, purpose, number)

    monkeypatch.setattr(sample, "_stream", changed)
    again = write(SMALL + "replicates: 2\nestimators: NL\nmetrics: selected"), "--jobs", 1
    assert "other data" in invoke("run", *again, "--out", "out", status=2).stderr
    assert outputs("out") == before
    invoke("run", *again, "--out", "out", "--refit", "nl")


def test_a_fingerprint_passes_over_rounding_but_no_real_change():
    drawn = sample.draw_sample(load_study("table1").designs[0], 0, 1)
    assert abs(replace(drawn, X=drawn.X * (1 + 2e-16)).fingerprint - drawn.fingerprint) < 1e-12
    one_cell = drawn.X.copy()
    one_cell[33, 77] += 1e-3
    for X in drawn.X[::-1], drawn.X[:, ::-1], 2 * drawn.X, one_cell:
        assert abs(replace(drawn, X=X).fingerprint - drawn.fingerprint) > sample.SAME_DATA


def test_a_rerun_keeps_the_versions_that_the_fits_were_made_with(write, monkeypatch):
    def run(text):
        invoke("run", write(SMALL + text), "--jobs", 1, "--out", "out")
        manifest = json.loads(Path("out/manifest.json").read_text("utf-8"))
        return [
            one["versions"]["numpy"] for one in (manifest, *manifest.get("also_fitted_with", ()))
        ]

    (first,) = run("replicates: 1")
    monkeypatch.setitem(environment()["versions"], "numpy", "99")
    assert run("replicates: 1\nmetrics: selected") == [first]
    assert run("replicates: 2") == [first, "99"]
    assert run("replicates: 2\nseed: 4") == ["99"]


@pytest.mark.parametrize("error", [EOFError("Ran out of input"), ImportError("no scipy")])
@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=needs_fork)])
def test_a_broken_installation_stops_the_run_and_stores_nothing(monkeypatch, error, jobs):
    def estimate(*arguments, **keywords):
        raise error

    monkeypatch.setattr(batch, "estimate", estimate)
    errors = invoke("run", "smoke", "--jobs", jobs, "--out", "out", status=2).stderr
    assert f"cannot run here, so the study is stopped: {type(error).__name__}" in errors
    assert contents("out") == {}


@posix_only
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_still_admits_one_run(monkeypatch, number):
    def unsupported(*arguments):
        raise OSError(number, "no locks")

    monkeypatch.setattr("fcntl.flock", unsupported)
    monkeypatch.setattr("fcntl.lockf", unsupported)
    monkeypatch.setattr("cens_sim.studies.run.runner.compile_kernels", lambda say: None)
    monkeypatch.setattr("cens_sim.studies.run.store.LOCK_SECONDS", 0)
    with locked_store(Path("a b?")):
        assert "study.lock.held" in invoke("run", "smoke", "--out", "a b?", status=2).stderr
    invoke("run", "smoke", "--jobs", 1, "--out", "a b?")
    Path("a b?/study.lock").unlink()
    with closing(sqlite3.connect("a b?/study.sqlite")) as other:
        other.execute("BEGIN EXCLUSIVE")  # so that SQLite can get no lock, if it should try
        assert to_do("smoke", "--out", "a b?") == 0


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE environments SET description = '{'",
        "UPDATE environments SET description = replace(description, '3.', '4.')",
        "DELETE FROM environments",
        "UPDATE fits SET environment = 'other' WHERE replicate = 2",
    ],
)
def test_damaged_package_versions_are_refused(write, damage):
    invoke("run", write(SMALL + "replicates: 2\nestimators: [NL]"), "--jobs", 1, "--out", "out")
    with closing(sqlite3.connect("out/study.sqlite")) as store, store:
        store.execute(damage)
    before = contents("out")
    assert "is damaged" in invoke("run", "study.yaml", "--out", "out", status=2).stderr
    assert contents("out") == before


def test_a_refit_that_is_cut_short_does_not_bar_the_folder():
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    invoke("run", "smoke", "--jobs", 1, "--out", "out")
    with pytest.raises(KeyboardInterrupt), locked_store(Path("out")) as store:
        complete_study(load_study("smoke"), store, Execution(1, progress=interrupt, refit=("NL",)))
    assert to_do("smoke", "--out", "out") == 19
    assert to_do("smoke", "--seed", 2, "--out", "out") == 80


def test_a_new_metric_is_not_announced_as_new_fits(write):
    invoke("run", write(SMALL + "replicates: 2"), "--jobs", 1)
    said = invoke("run", write(SMALL + "replicates: 3\nmetrics: selected"), "--jobs", 1).stderr
    assert "6 of 9 fits are stored already.\n6 of them will be scored" in said


def test_an_output_that_is_open_elsewhere_is_named_and_nothing_is_mixed(monkeypatch):
    def replace_as_windows_does(source, target, real=os.replace):
        if Path(target).name == "summary.csv":
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        real(source, target)

    invoke("run", "smoke", "--jobs", 1, "--out", "out", "--replicates", 2)
    before, longer = outputs("out"), ("smoke", "--jobs", 1, "--out", "out", "--replicates", 3)
    with open("out/summary.csv", "rb"), monkeypatch.context() as patch:
        if os.name != "nt":
            patch.setattr(os, "replace", replace_as_windows_does)
        errors = invoke("run", *longer, status=2).stderr
    assert all(words in errors for words in ("summary.csv: ", "close it", "No fit is lost"))
    assert outputs("out") == before
    assert to_do(*longer) == 0
    invoke("run", *longer)
    assert rows("out/summary.csv")[0]["replicates"] == "3"
    assert set(contents("out")) - {"study.sqlite"} <= set(OUTPUTS)


def test_a_term_stored_with_three_numbers_gains_the_rest_with_no_refit(write, monkeypatch):
    config = write(
        "{n: 60, p: 3, s: 1, snr: 4, estimators: Tobit, track: [x1, x3], intervals: 0.9}"
    )
    study, score = load_study(config, replicates=4), TermScore.of
    fresh = run_study(config, replicates=4, jobs=1).fits
    with locked_store(Path("out")) as store:
        with monkeypatch.context() as released:
            released.setattr(TermScore, "of", lambda *arguments: score(*arguments)[:3])
            complete_study(study, store, Execution(1))
        assert np.isnan(next(read_results(study, store)).ses["x1"]).all()
        monkeypatch.setattr(batch, "fit_to_record", None)
        complete_study(study, store, Execution(1))
        results = next(read_results(study, store))
    for replicate, fit in enumerate(fresh):
        for term in study.track:
            for name, arrays in ("se", results.ses), ("low_error", results.low_errors):
                assert arrays[term][0, replicate] == fit[f"{term}.{name}"]
    assert results.rejected["x1"].all()
    assert (results.rejected["x3"] == 1 - results.covered["x3"]).all()  # its truth is 0


def test_an_estimate_comes_back_from_its_record_with_every_part_in_its_own_type():
    def shown(fit):
        return re.sub(r"np\.float64\((.*?)\)", r"\1", repr(fit))

    study = load_study({"n": 40, "p": 2, "s": 1, "snr": 2, "intercept": 0, "estimators": ["Tobit"]})
    drawn = sample.draw_sample(study.designs[0], 0, 1)
    fit = batch.fit_sample(study.estimators[0], drawn, 0.9, ("x1",))
    fit = replace(fit, notes=("a note",), extras={"steps": 2.0})
    record = Record.of(fit, drawn)
    again = record._replace(details=json.loads(json.dumps(record.details))).estimate(2)
    assert shown(again) == shown(fit)
    assert again.intervals.p == pytest.approx(fit.intervals.p)
