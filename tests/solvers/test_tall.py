"""The band of near rows gives the whole problem's answer."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import enumeration, reference
from benchmarks.problems import awkward_problem, tall_problem
from benchmarks.soundness import check_against_highs
from cens_sim import lad_lasso, lad_lasso_path
from cens_sim.model.response import Response
from cens_sim.solvers.censored import CensoredProblem
from cens_sim.solvers.search import tall


@pytest.fixture
def always_tall(monkeypatch):
    monkeypatch.setattr(tall, "FEWEST_CELLS", 0)
    monkeypatch.setattr(tall, "MANY_COLUMNS", 3)


@pytest.mark.usefixtures("always_tall")
@pytest.mark.parametrize("first", range(0, 40, 10))
def test_awkward_tall_problems_match_highs(first):
    for seed in range(first, first + 10):
        check_against_highs(awkward_problem(5000 + seed, "tall"))


@pytest.mark.usefixtures("always_tall")
@pytest.mark.parametrize("limits", ["constant", "each row", "two"])
@pytest.mark.parametrize("lam", [0, 0.05])
def test_the_local_fit_is_optimal_for_the_rows_that_it_keeps(limits, lam):
    problem = tall_problem(1500, 6, limits, seed=0, lam=lam, quantile=0.6)
    fit = problem.fit(local=True)
    latent = problem.design @ problem.coefficients(fit)
    below = (latent < problem.c - 1e-9) & (problem.y > problem.c)
    above = (latent > problem.upper + 1e-9) & (problem.y < problem.upper)
    assert fit.objective <= reference.best_with_limits_passed(problem, below, above) * (1 + 1e-4)
    truth = np.array([1, -1, 0.5, 0, 0, 0, 0.25])
    assert fit.objective < enumeration.objective(problem, truth)


@pytest.mark.parametrize("kind", ["normal", "ties and rare dummies", "sorted, with outliers"])
def test_a_tall_fit_equals_the_plain_one(monkeypatch, kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30_000, 15))
    y = X[:, 0] + rng.standard_normal(30_000)
    if kind.startswith("ties"):
        X, y = 1.0 * (np.linspace(0, 3.7, 15) < X), y.round()
    if kind.startswith("sorted"):
        y += rng.standard_cauchy(30_000)
        X, y = X[y.argsort()], np.sort(y)
    banded = lad_lasso_path(X, y, [0.1, 0.003, 0], 0.3, fit_intercept=True)
    monkeypatch.setattr(tall, "FEWEST_CELLS", np.inf)
    for lam, fit in zip([0.1, 0.003, 0], banded, strict=True):
        plain = lad_lasso(X, y, lam, 0.3, fit_intercept=True)
        assert (fit.status, fit.objective) == ("optimal", pytest.approx(plain.objective, rel=1e-10))


@pytest.mark.usefixtures("always_tall")
def test_a_bad_start_costs_only_time(monkeypatch):
    problem = replace(tall_problem(2000, 4, "constant", seed=0), c=-np.inf)
    expected = problem.fit_lad().objective
    monkeypatch.setattr(tall, "approach", lambda loss, _, coef, __: (coef, loss.fitted(coef), 1))
    fit = problem.fit_lad()
    assert (fit.status, fit.objective) == ("optimal", pytest.approx(expected, rel=1e-12))


@pytest.mark.parametrize("quantile", [0.5, 0.8])
def test_a_path_on_wide_data_takes_to_the_band_once_its_fits_are_large(monkeypatch, quantile):
    monkeypatch.setattr(tall, "MANY_ROWS", 400)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 100))
    y = X[:, :25].sum(axis=1) + rng.standard_normal(400)
    # With no row near the limit the loss is convex where it matters, so a local fit is the optimum.
    problem = CensoredProblem(X, Response.at_limits(y, -100.0), quantile, True)
    banded = []
    for lam in [0.5, 0.08, 0.04, 0.02]:
        fit = problem.fit(np.full(100, lam), None)
        banded.append(isinstance(problem._descent, tall.TallDescent))
        exact = lad_lasso(X, y, lam, quantile, fit_intercept=True)
        assert fit.objective == pytest.approx(exact.objective, rel=1e-9)
    assert banded == [False, False, True, True]
