"""A folder written from Python by release fa45bc8 opens whole, and its fits are reused."""

import json
import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

from cens_sim import run_study
from cens_sim.studies.config.load import load_study
from tests.helpers import invoke, rows
from tests.studies.helpers import contents, forked_workers, no_pdfs  # noqa: F401

FIXTURE = Path(__file__).parent / "format2"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
same_bytecode = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="a callable is stored as the bytecode of Python 3.11"
)


@pytest.fixture(autouse=True)
def _copied(_in_a_folder_of_its_own):
    shutil.copytree(FIXTURE, ".", dirs_exist_ok=True)


@same_bytecode
def test_its_fits_are_reused_unless_their_method_has_been_revised():
    config = runpy.run_path("study.py")["CONFIG"]
    then = json.loads(Path("results/manifest.json").read_text("utf-8"))["config"]["estimators"]
    unrevised = {
        old["name"]
        for old, new in zip(then, load_study(config).estimators, strict=True)
        if old.get("revision", 0) == new.revision
    }
    assert {"NL", "RL", "ridge", "ours"} <= unrevised
    run_study(config, "results", jobs=1)
    for name in "replicates.csv", "timings.csv":  # a fit done again would take another time
        for old, new in zip(rows(FIXTURE / "results" / name), rows(f"results/{name}"), strict=True):
            assert old.items() <= new.items() or old["estimator"] not in unrevised


@pytest.mark.usefixtures("no_pdfs")
def test_its_report_is_written_and_the_store_is_unchanged():
    before = contents("results")["study.sqlite"]
    invoke("report", "results")
    assert "the first response is above 3" in Path("results/report.html").read_text("utf-8")
    assert contents("results")["study.sqlite"] == before


@same_bytecode
@pytest.mark.parametrize(("design", "estimator"), [(1, "ridge"), (3, "ridge"), (4, "ours")])
def test_a_fit_is_replayed_with_the_functions_and_predictors_that_it_holds(design, estimator):
    Path("study.py").unlink()
    Path("x.csv").unlink()
    place = {"design": str(design), "replicate": "3", "estimator": estimator}
    (stored,) = (row for row in rows("results/replicates.csv") if place.items() <= row.items())
    result = invoke("replay", "results", *(f"--{key}={value}" for key, value in place.items()))
    assert "changed" not in result.stderr
    shown = re.search("largest_error: (.*)", result.stdout)[1]
    assert float(shown) == pytest.approx(float(stored["largest_error"]))


@same_bytecode
def test_the_next_releases_fits_are_replayed_and_gain_scores_without_refitting():
    shutil.rmtree("results")
    shutil.copytree(FIXTURE.with_name("format2_tracked"), ".", dirs_exist_ok=True)
    before = {name: rows(f"results/{name}.csv") for name in ("replicates", "timings")}
    shown = invoke("replay", "results", "--design=1", "--replicate=1", "--estimator=LeastSquares")
    error = float(re.search("largest_error: (.*)", shown.stdout)[1])
    assert error == pytest.approx(float(before["replicates"][1]["largest_error"]))
    run_study(runpy.run_path("study.py")["CONFIG"], "results", jobs=1)
    assert rows("results/timings.csv") == before["timings"]
    for old, new in zip(before["replicates"], rows("results/replicates.csv"), strict=True):
        assert float(new["x1.width"]) == pytest.approx(float(old["x1.width"]))
        assert new["x1.truth"] == "1.5"
