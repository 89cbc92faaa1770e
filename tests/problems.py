"""Seeded problems: the paper's kind, and every awkward kind."""

from dataclasses import dataclass

import numpy as np

from cens_sim import censored_lasso, lad_lasso
from tests import reference

KINDS = [
    "constant limit",
    "integers",
    "binary predictors",
    "duplicate rows",
    "duplicate column",
    "negated column",
    "constant column",
    "zero column",
    "one column",
    "one row",
    "tall",
    "no noise",
    "none censored",
    "all censored",
    "no penalty",
    "tiny y",
    "huge y",
    "uneven columns",
    "intercept",
    "weights",
]
ENUMERABLE = 5  # uncensored rows
BUDGET = 3e8  # a tenth of the default, to keep the unprovable problems short


def paper_problem(n, p, s, snr, seed):
    """X, y, c and the table's λ on the mean loss."""
    rng = np.random.default_rng(seed)
    X, noise = rng.standard_normal((n, p)), rng.standard_normal(n)
    signal = X[:, :s] @ rng.choice([-1.0, 1.0], s)
    noise *= np.linalg.norm(np.maximum(signal, 0)) / snr / np.linalg.norm(noise)
    c = rng.normal(0, 2, n)
    return X, np.maximum(c, signal + noise), c, 8 * np.sqrt(np.log(p) / n) / n


def large_problem(n, p, s):
    return (*paper_problem(n, p, s, snr=8, seed=0)[:3], 0.5 * np.sqrt(np.log(p) / n))


@dataclass
class Problem:
    X: np.ndarray
    y: np.ndarray
    c: np.ndarray
    lam: float
    weights: np.ndarray
    intercept: bool


def awkward_problem(seed, kind=None):
    """A problem of the given kind, if any, with each other kind mixed in at random."""
    rng = np.random.default_rng(seed)
    kinds = {name for name in KINDS if rng.random() < (0.04 if "one " in name else 0.15)} | {kind}
    n, p = int(rng.integers(2, 17)), int(rng.integers(2, 20))
    if "tall" in kinds:
        n, p = int(rng.integers(40, 200)), int(rng.integers(2, 5))
    elif rng.random() < 0.1:  # wide enough for columns to wait outside the working set
        n, p = int(rng.integers(8, 30)), int(rng.integers(60, 120))
    n, p = 1 if "one row" in kinds else n, 1 if "one column" in kinds else p

    X, noise, c = rng.standard_normal((n, p)), rng.standard_normal(n), rng.normal(0, 2, n)
    if "integers" in kinds:
        X, noise, c = X.round(), noise.round(), c.round()
    if "binary predictors" in kinds:
        X = 1.0 * (rng.random((n, p)) < rng.uniform(0.05, 0.6))
    for name in sorted(
        kinds & {"duplicate column", "negated column", "constant column", "zero column"}
    ):
        column = {"duplicate": X[:, 0], "negated": -X[:, 0], "constant": 3.0, "zero": 0.0}
        X[:, rng.integers(p)] = column[name.split()[0]]
    latent = X[:, :3] @ rng.choice([-1.0, 1.0], min(p, 3)) + noise * ("no noise" not in kinds)
    if "constant limit" in kinds:
        c = np.zeros(n)
    if "none censored" in kinds:
        c = np.full(n, latent.min() - 1)
    y = c.copy() if "all censored" in kinds else np.maximum(c, latent)
    if "duplicate rows" in kinds:
        rows = rng.integers(max(1, n // 2), size=n)
        X, y, c = X[rows], y[rows], c[rows]
    if "uneven columns" in kinds:
        X = X * 10.0 ** rng.choice([-3, 0, 3] if rng.random() < 0.5 else [0, 6], p)
    scale = 1e-9 if "tiny y" in kinds else 1e9 if "huge y" in kinds else 1.0
    # A multiple of 1/n makes ties among the duals of integer data.
    lam = rng.integers(1, 4) / n if rng.random() < 0.3 else 10 ** rng.uniform(-3, 0)
    weights = rng.choice([0.0, 0.5, 1.0, 4.0], p) if "weights" in kinds else np.ones(p)
    lam = 0.0 if "no penalty" in kinds else float(lam)
    return Problem(X, y * scale, c * scale, lam, weights, "intercept" in kinds)


def check_against_highs(problem):
    """Assert that both solvers' answers are right, and return the censored fit.

    With few uncensored rows CL is compared with enumeration. With more, its bound must not exceed
    the objective at any point that HiGHS finds for the convex pieces, its own choice among them.
    """
    X, y, c, lam = problem.X, problem.y, problem.c, problem.lam
    options = {"fit_intercept": problem.intercept, "penalty_weights": problem.weights}
    design, penalty = X, lam * problem.weights
    if problem.intercept:
        design, penalty = np.column_stack([X, np.ones(len(y))]), np.append(penalty, 0.0)
    rounding = 1e-11 * np.abs(y).mean() + 1e-300

    def check(fit, limit, best):
        actual = reference.objective(X, y, limit, lam * problem.weights, fit.coef, fit.intercept)
        assert abs(fit.objective - actual) <= 1e-9 * actual + rounding
        assert fit.lower_bound <= best * (1 + 1e-9) + rounding
        if fit.status == "optimal":
            assert actual <= best * (1 + 1e-7) + rounding

    fit = lad_lasso(X, y, lam, **options)
    assert fit.status == "optimal"
    coef = reference.highs_lad(design, y, penalty)
    check(fit, -np.inf, reference.objective(design, y, -np.inf, penalty, coef))

    fit = censored_lasso(X, y, c, lam, budget=BUDGET, **options)
    local = censored_lasso(X, y, c, lam, local=True, **options)
    assert fit.objective <= local.objective * (1 + 1e-12) + rounding
    if np.sum(y > c) <= ENUMERABLE:
        assert fit.status == "optimal"
        check(fit, c, reference.enumerate_censored(design, y, c, penalty))
        return fit
    for kink in (y, np.where(X @ fit.coef + fit.intercept < c, c, y)):
        coef = reference.highs_lad(design, kink, penalty, below=1.0 * (kink > c))
        check(fit, c, reference.objective(design, y, c, penalty, coef))
    return fit
