"""A function in R is an estimator like one in Python."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest

from cens_sim import InputError, run_study
from cens_sim.estimators.adapters import r_estimator
from cens_sim.estimators.r import RCrashError, RError, RFunction, RWarning, stop_r
from tests.helpers import SMALL, invoke, rows
from tests.samples import fit, linear
from tests.studies.helpers import assert_all_end, forked_workers, needs_r, to_do  # noqa: F401

pytestmark = needs_r
DATA = np.arange(6.0).reshape(3, 2), np.zeros(3), np.zeros(3), 0.5


@pytest.fixture(scope="module", autouse=True)
def _r_is_stopped():
    yield
    stop_r()


@pytest.fixture
def in_r(write):
    def in_r(body, parameters="X, y, c, lam, ..."):
        return RFunction.read(write(f"f <- function({parameters}) {{{body}}}", "f.R"), "f", Path())

    return in_r


def test_numbers_and_options_go_there_and_back_unchanged(in_r):
    X = np.random.default_rng(1).standard_normal((4, 3)) * 10.0 ** np.arange(-300, 301, 300)
    y = np.array([5e-324, np.inf, -np.inf, np.nan])
    options = {"max.iter": 3, "text": 'λ "\\\n', "grid": [1, 2.5], "deep": {"on": True, "no": None}}
    found = in_r("list(X = X, y = y, lam = lam, more = list(...))")(X, y, y, 0.1 + 0.2, **options)
    np.testing.assert_array_equal(found["X"], X)
    np.testing.assert_array_equal(found["y"], y)
    assert found["lam"] == [0.1 + 0.2]
    assert found["more"] == options | {"max.iter": [3], "deep": {"on": [1], "no": None}}


def test_its_errors_warnings_and_prints_are_passed_on(in_r, capsys):
    function = in_r(
        "cat('no newline'); warning('careful'); inner <- function() stop('no'); inner()"
    )
    with pytest.warns(RWarning, match="careful"), pytest.raises(RError) as raised:
        function(*DATA)
    assert str(raised.value) == "no"
    calls = [note.partition(": ")[2] for note in raised.value.__notes__]
    assert calls == ["f(X, y, c, lam)", "inner()", 'stop("no")']
    assert capsys.readouterr() == ("", "no newline")


def test_r_may_die_once_but_not_twice(in_r):
    assert in_r("if (!file.exists('died')) {file.create('died'); quit()}; 1")(*DATA) == [1]
    with pytest.raises(RCrashError, match="exit status 3"):
        in_r("quit(status = 3)")(*DATA)


@pytest.mark.parametrize(
    ("parameters", "keywords", "fault"),
    [
        ("x, y, limit, lambda, max.iter", {"max.iter": 1}, None),
        ("X, y, ...", {"any": 1}, None),
        ("X, y, c", {}, "too many positional"),
        ("X, y, c, lam, keep", {}, "missing a required argument: 'keep'"),
        ("X, y, c, lam, keep = 1", {"kept": 1}, "unexpected keyword argument 'kept'"),
    ],
)
def test_a_call_is_checked_before_it_is_made(in_r, parameters, keywords, fault):
    function = in_r("7", parameters)
    if fault:
        with pytest.raises(TypeError, match=fault):
            function.check_call(4, keywords)
    else:
        function.check_call(4, keywords)
        assert function(*DATA, **keywords) == [7]


def test_it_fits_real_data_as_its_twin_in_python_does(write):
    write("ols <- function(X, y, c, lam) qr.solve(X, y)", "f.R")
    ours = fit(lambda X, y, c, lam: np.linalg.lstsq(X, y)[0], linear(), 0.0)
    assert fit(r_estimator("f.R:ols"), linear(), 0.0).coef == pytest.approx(ours.coef)
    with pytest.raises(InputError, match="defines no function 'lm'"):
        r_estimator("f.R:lm")


RIVAL = """
source("helper.R")
my.fit <- function(X, y, c, lam, seed) {
  drawn <- runif(1)
  set.seed(seed)
  warning("careful")
  extras <- c(pid = Sys.getpid(), drawn = drawn, again = runif(1))
  list(coef = matrix(helper(X)), lam = NA, extras = extras)
}
"""


def test_a_study_keeps_one_seeded_r_and_notices_an_edit(write, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path / "scratch"))
    scratch.mkdir()
    write(RIVAL, "rival.R")
    write("helper <- function(X) X[1, ] + 0 * lattice::do.breaks(0:1, 1)[1]", "helper.R")
    config = write(SMALL + "replicates: 3\nestimators: [rival.R:my.fit]")
    with pytest.warns(UserWarning, match="RWarning: careful"):
        fits = run_study(config, jobs=1).fits
    assert len({fit["extras.pid"] for fit in fits}) == 1
    assert len({fit["extras.drawn"] for fit in fits}) == 3
    assert all(fit["extras.drawn"] == fit["extras.again"] for fit in fits)
    assert {row["lambda"] for row in rows("results/study/replicates.csv")} == {""}
    manifest = json.loads(Path("results/study/manifest.json").read_text("utf-8"))
    assert {"R", "R:lattice"} <= manifest["versions"].keys()
    assert_all_end([int(fits[0]["extras.pid"])])
    assert not list(scratch.iterdir())
    write("helper <- function(X) X[2, ]", "helper.R")
    assert to_do(config) == 3


def test_a_hang_costs_one_fit_and_ends_that_r(write):
    hang = "if (!file.exists('pid')) {cat(Sys.getpid(), file = 'pid'); repeat {}}"
    write(f"f <- function(X, y, c, lam) {{{hang}; X[1, ]}}", "f.R")
    config = write(SMALL + "replicates: 2\ntimeout: 1\nestimators: [f.R:f]")
    invoke("run", config, "--jobs", 1, status=1)
    assert [row["status"] for row in rows("results/study/replicates.csv")] == ["failed", "local"]
    assert_all_end([int(Path("pid").read_text())])


def test_without_r_the_config_is_refused(write, monkeypatch):
    stop_r()
    monkeypatch.setenv("PATH", "")
    write("f <- function(X, y, c, lam) 1", "f.R")
    assert "Install R" in invoke("run", write(SMALL + "estimators: [f.R:f]"), status=2).stderr
    assert not Path("results").exists()
