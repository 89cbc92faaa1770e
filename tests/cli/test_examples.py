"""`init` and `example` write files that work, and overwrite nothing."""

import json
import shlex
from pathlib import Path

import pytest

from tests.helpers import invoke
from tests.studies.helpers import needs_r


def test_init_writes_a_config_that_runs_and_overwrites_nothing():
    invoke("init")
    assert "360 of 360 fits still to do" in invoke("run", "study.yaml", "--dry-run").stdout
    assert not Path("results").exists()
    assert "exists already" in invoke("init", status=2).stderr


def test_the_examples_are_listed_and_nothing_is_written():
    listing = invoke("example").stdout
    assert all(f"\n{name} " in f"\n{listing}" for name in ("intervals", "notebook", "wells"))
    assert "README" not in listing
    assert not list(Path().iterdir())
    assert "did you mean 'wells'?" in invoke("example", "well", status=2).stderr


@pytest.mark.parametrize("name", ["intervals", pytest.param("quantreg", marks=needs_r), "survival"])
def test_a_study_is_copied_with_every_file_that_it_needs(name):
    command = shlex.split(invoke("example", name).stderr.partition("Try: cens-sim")[2])
    assert "fits still to do" in invoke(*command, "--dry-run").stdout


def test_the_wells_give_back_the_model_that_generated_them():
    invoke("example", "wells")
    arguments = ["--response", "lead", "--log", "--method", "Tobit", "--json"]
    fit = json.loads(invoke("fit", "wells.csv", *arguments).stdout)
    assert (fit["rows"], fit["warnings"]) == (120, [])
    assert fit["sigma"] == pytest.approx(0.6, abs=0.15)  # three standard errors
    assert fit["coefficients"]["depth"] == pytest.approx(-0.02, abs=0.012)


def test_an_edited_copy_is_never_overwritten():
    invoke("example", "survival")
    invoke("example", "survival.yaml")  # the same files again do no harm
    Path("survival.py").unlink()
    Path("survival.yaml").write_bytes(b"mine")
    assert "survival.yaml exists already" in invoke("example", "survival", status=2).stderr
    assert [(path.name, path.read_bytes()) for path in Path().iterdir()] == [
        ("survival.yaml", b"mine")
    ]
