"""Each study in examples/ runs, and shows what it is there to show."""

import runpy
import shutil
import subprocess
from pathlib import Path

import pytest

from cens_sim import run_study
from tests.studies.helpers import forked_workers  # noqa: F401

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, replicates):
    result = run_study(EXAMPLES / f"{name}.yaml", replicates=replicates, jobs=1)
    assert result.failed == 0
    return result


def values(result, design, term, metric):
    wanted = {"design": design, "term": term, "metric": metric}.items()
    return {row["estimator"]: row["value"] for row in result.coefficients if wanted <= row.items()}


def test_trial():
    result = run("trial", 8)
    bias = values(result, 2, "x1", "bias")
    assert bias["NL"] < -0.3 < -abs(bias["Tobit-t"])
    errors = {
        row["estimator"]: row["mean"] for row in result.summary if row["metric"] == "test_mae"
    }
    assert errors["Tobit-t"] < errors["NL"]


@pytest.mark.filterwarnings("error:a few extreme fits")  # its errors are normal
def test_survival():
    result = run("survival", 10)
    bias = values(result, 1, "x1", "bias")
    assert bias["NL"] < bias["CL-local"]
    assert abs(bias["Tobit"]) < 0.15
    assert all(0.5 < fit["concordance"] < 0.8 for fit in result.fits)


def test_intervals():
    coverage = values(run("intervals", 20), 2, "x1", "coverage")
    assert coverage["OLS"] == 0
    assert coverage["Tobit"] >= 0.8


def test_notebook():
    fits = runpy.run_path(str(EXAMPLES / "notebook.py"))["fits"]
    rates = fits.groupby("estimator")["false_discovery_rate"].mean()
    assert rates["thresholded (keep=0.3)"] < rates["thresholded (keep=0.1)"] < rates["CL-local"]


def test_quantreg():
    find = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'quantreg')))"]
    if not shutil.which("Rscript") or subprocess.run(find, capture_output=True).returncode:
        pytest.skip("needs R with quantreg")
    ours, theirs, weighted = run("quantreg", 1).fits
    assert theirs["coef"] == pytest.approx(ours["coef"], abs=0.1)
    assert weighted["coef"] == pytest.approx([1, -0.5], abs=3 * weighted["x1.se"])
    assert weighted["extras.largest_weight"] > 1
    assert theirs["intercept"] == pytest.approx(ours["intercept"], abs=0.1)
