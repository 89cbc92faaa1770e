"""Estimators that assume Gaussian errors of one variance.

Their x·β is the quantile that was asked for. With an intercept, only that depends on the quantile.
"""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import Family, Refit, Score, Solver, method
from cens_sim.estimators.preparation import copies
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.gaussian import log_likelihood
from cens_sim.solvers.result import SolverError

# The likelihood is imported where it is used: other studies need not wait for SciPy.
if TYPE_CHECKING:
    from cens_sim.solvers.likelihood.tobit import TobitFit, TobitProblem

STEPS = 20
FOLD_TOLERANCE = 1e-5  # on the optimality conditions; far finer than a held-out loss can tell
VANISHING = 1e-4  # a λ that changes little but gives the likelihood a maximum


def tobit_problem(data: Data) -> "TobitProblem":
    from cens_sim.solvers.likelihood.tobit import TobitProblem

    return TobitProblem(data.X, data.response, data.quantile, data.fit_intercept)


def _estimate(fit: "TobitFit", lam: float, status: str = "optimal") -> Estimate:
    return Estimate(
        fit.coef, status, fit.intercept, lam, fit.objective, sigma=fit.sigma, loglik=fit.loglik
    )


def _solver(data: Data, **accuracy: float) -> Solver:
    problem = tobit_problem(data)
    return lambda penalty: _estimate(problem.fit(penalty, **accuracy), float(penalty.max()))


TOBIT_REFIT = Refit(
    "Tobit fit",
    _solver,
    "Assumes normal noise of one variance. Under other noise Tobit is biased, and more rows make "
    "its intervals miss more often.",
)


def _why_unbounded(data: Data, fit: "TobitFit") -> str | None:
    """With no penalty, a point that looks optimal may be on its way to infinity."""
    from cens_sim.solvers.likelihood.information import unbounded_columns

    used = fit.coef.nonzero()[0]
    if not len(used):
        return None
    X = replace(data, X=data.X[:, used]).design_matrix()
    unbounded = used[unbounded_columns(X, data.response)[: len(used)]]
    if not len(unbounded):
        return None
    return (
        f"censored rows can be told from the rest by {data.list_names(unbounded)}, so the "
        "likelihood has no maximum and those coefficients mean nothing. Leave them out, or use a "
        "penalty."
    )


def _unpenalised(data: Data, fit: "TobitFit") -> Estimate:
    reason = _why_unbounded(data, fit)
    return _estimate(fit, 0.0, "local").warning(reason) if reason else _estimate(fit, 0.0)


def is_blank(data: Data) -> bool:
    """Whether β = 0 fits all measured rows, if there are any. The likelihood has no maximum."""
    measured = data.response.values[data.response.measured]
    return not (len(measured) if data.fit_intercept else measured.any())


def zero_fit(data: Data) -> Estimate:
    return Estimate(np.zeros(data.X.shape[1]), "local")


@method(
    "Tobit",
    "the Gaussian censored likelihood, with no penalty",
    self_tuning=True,
    gaussian=True,
    refit=TOBIT_REFIT,
)
def tobit(data: Data, _: None) -> Estimate:
    from cens_sim.solvers.likelihood.information import dependent_columns

    X, p = data.design_matrix(), data.X.shape[1]
    if len(X) < X.shape[1]:
        raise SolverError(
            f"Tobit cannot fit {X.shape[1]:,} coefficients to {len(X):,} distinct rows; "
            "use Tobit-lasso or t-select"
        )
    if len(dependent := dependent_columns(X)[:p].nonzero()[0]):
        fault = (
            "are collinear: leave one out" if len(dependent) > 1 else "is constant: leave it out"
        )
        raise SolverError(
            f"Tobit has no single best fit, because {data.list_names(dependent)} {fault}, "
            "or use Tobit-lasso"
        )
    fit = tobit_problem(data).fit(np.zeros(p))
    if reason := _why_unbounded(data, fit):
        raise SolverError(reason)
    return _estimate(fit, 0.0)


def _grid(data: Data) -> Floats:
    """From the λ at which the first column enters."""
    top = 1.0
    if not is_blank(data):
        problem = tobit_problem(data)
        problem.fit(np.full(data.X.shape[1], np.inf))
        top = problem.entry_penalties().max() or top
    return top * np.geomspace(1, 0.2 / math.sqrt(copies(data.response.weights).sum()), STEPS)


def _scorer(data: Data) -> Score:
    def score(rows: Data, fit: Estimate) -> Floats:
        assert fit.sigma is not None
        return -log_likelihood(rows.response, fit.latent(rows.X), fit.sigma, data.quantile)

    return score


@method(
    "Tobit-lasso",
    "the ℓ1-penalised Gaussian censored likelihood, with λ by cross-validation",
    family=Family(
        _grid,
        partial(_solver, tolerance=FOLD_TOLERANCE),
        _scorer,
        "Held-out negative log-likelihood",
    ),
    self_tuning=True,
    gaussian=True,
    refit=TOBIT_REFIT,
    revision=1,
)
def tobit_lasso(data: Data, lam: float) -> Estimate:
    if is_blank(data):
        return zero_fit(data)
    fit = tobit_problem(data).fit(np.full(data.X.shape[1], lam))
    return _estimate(fit, lam) if lam else _unpenalised(data, fit)


def fit_support(data: Data, support: Flags) -> Estimate:
    """The ordinary Tobit on some columns, or its nearest stand-in where that has no maximum."""
    if is_blank(data):
        return zero_fit(data)
    problem = tobit_problem(data)
    try:
        return _unpenalised(data, problem.fit(np.where(support, 0.0, np.inf)))
    except SolverError:
        return _estimate(problem.fit(np.where(support, VANISHING, np.inf)), VANISHING, "local")


@method(
    "oracle",
    "Tobit on the true support, which no real method knows",
    self_tuning=True,
    selects=True,
    gaussian=True,
    refit=TOBIT_REFIT,
    needs_truth=True,
)
def oracle(data: Data, _: None) -> Estimate:
    assert data.true_support is not None
    return fit_support(data, data.true_support)
