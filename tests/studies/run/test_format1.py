"""A folder written by release 0.1.0 opens whole."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from cens_sim.studies.config.load import load_study
from cens_sim.studies.run import store
from tests.helpers import invoke, rows
from tests.studies.helpers import contents, forked_workers, no_pdfs, to_do  # noqa: F401

FIXTURE = Path(__file__).parent / "format1"
RUN = "run", "study.yaml", "--out", "results", "--jobs", 1


@pytest.fixture(autouse=True)
def _copied(_in_a_folder_of_its_own):
    shutil.copytree(FIXTURE, ".", dirs_exist_ok=True)


def revised():
    return [one.name for one in load_study("study.yaml").estimators if one.revision]


def version():
    with closing(sqlite3.connect("results/study.sqlite")) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.parametrize("has_store", [True, False])
def test_every_fit_is_read_and_no_byte_changes(has_store):
    from cens_sim.studies.report.folder import read_folder

    if not has_store:
        Path("results/study.sqlite").unlink()
    before, results = contents("results"), read_folder(Path("results"))[1]
    for row in rows("results/replicates.csv"):
        one, replicate = results[int(row["design"]) - 1], int(row["replicate"]) - 1
        assert one.statuses(row["estimator"])[replicate] == row["status"]
        for name in one.columns:
            assert str(one.of(row["estimator"], name)[replicate]) == str(float(row[name] or "nan"))
    assert [failure.replicate for one in results for failure in one.failures] == [2, 3, 2]
    assert to_do("study.yaml", "--out", "results") == (6 * len(revised()) if has_store else 42)
    invoke("replay", "results", "--design", 2, "--replicate", 1, "--estimator", "RL")
    assert contents("results") == before


@pytest.mark.usefixtures("no_pdfs")
def test_its_report_is_written():
    before = Path("results/study.sqlite").read_bytes()
    invoke("report", "results")
    assert "the first response is above 1" in Path("results/report.html").read_text("utf-8")
    assert Path("results/study.sqlite").read_bytes() == before


def test_a_run_migrates_it_and_keeps_its_fits_and_their_versions(monkeypatch):
    now = {"versions": {"numpy": "99"}, "platform": "new"}
    monkeypatch.setattr("cens_sim.studies.run.batch.environment", lambda: now)
    then = json.loads(Path("results/manifest.json").read_text("utf-8"))
    invoke(*RUN, status=1)
    assert version() == 2
    pairs = zip(
        rows(FIXTURE / "results/replicates.csv"), rows("results/replicates.csv"), strict=True
    )
    for old, new in pairs:
        if old["estimator"] == "mine" and old["selected"]:
            old["selected"] = "2"  # its 1e-12s are no longer selections
        assert old == new or old["estimator"] in revised()
    manifest = json.loads(Path("results/manifest.json").read_text("utf-8"))
    assert (manifest["versions"], manifest["also_fitted_with"]) == (then["versions"], [now])
    assert to_do("study.yaml", "--out", "results") == 0


def test_a_migration_that_fails_midway_changes_nothing(monkeypatch):
    before = contents("results")
    monkeypatch.setitem(store._MIGRATIONS, 2, [*store._MIGRATIONS[2], "no such statement"])
    invoke(*RUN, status=2)
    assert contents("results") == before
    assert version() == 1


def test_other_data_are_noticed_without_a_fingerprint(monkeypatch):
    """X moves a little, which leaves the censored share as it was."""
    monkeypatch.setattr(
        "cens_sim.studies.simulation.distributions.NormalLaw._standard_draw",
        lambda self, rng, shape: rng.standard_normal(shape) * 1.0001,
    )
    before = contents("results")
    assert "was fitted to other data than design 1, replicate 1" in invoke(*RUN, status=2).stderr
    assert contents("results") == before
