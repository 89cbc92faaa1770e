"""Estimators that assume Gaussian errors of one variance."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import Family, method
from cens_sim.model.arrays import Floats
from cens_sim.solvers.likelihood.spike_slab import inclusion_probabilities
from cens_sim.solvers.result import SolverError

if TYPE_CHECKING:
    from cens_sim.solvers.likelihood.tobit import TobitFit, TobitProblem

STEPS = 20
VANISHING = 1e-4  # a λ that changes little but gives the likelihood a maximum


def _problem(data: Data) -> "TobitProblem":
    from cens_sim.solvers.likelihood.tobit import (
        TobitProblem,  # other studies need not wait for SciPy
    )

    return TobitProblem(data.X, data.response.values, data.response.censored, data.fit_intercept)


def _unpenalised(data: Data, fit: "TobitFit") -> Estimate:
    """With no penalty, a point that looks optimal may be on its way to infinity."""
    from cens_sim.solvers.likelihood.tobit import unbounded_columns

    used = fit.coef.nonzero()[0]
    X = np.hstack([data.X[:, used], np.ones((len(data.response.values), int(data.fit_intercept)))])
    unbounded = (
        used[unbounded_columns(X, data.response.censored)[: len(used)]] if len(used) else used
    )
    estimate = _estimate(fit, 0.0, "local" if len(unbounded) else "optimal")
    if not len(unbounded):
        return estimate
    names = ", ".join(data.names[j] if data.names else f"x{j + 1}" for j in unbounded)
    warning = (
        f"censored rows can be told from the rest by {names}, so the likelihood has no maximum "
        "and those coefficients mean nothing. Leave them out, or use a penalty."
    )
    return replace(estimate, warnings=(warning,))


def _estimate(fit: "TobitFit", lam: float, status: str = "optimal") -> Estimate:
    return Estimate(
        fit.coef, status, fit.intercept, lam, fit.objective, sigma=fit.sigma, loglik=fit.loglik
    )


def _is_blank(data: Data) -> bool:
    """Whether β = 0 fits all uncensored rows, if there are any. The likelihood has no maximum."""
    uncensored = data.response.values[~data.response.censored]
    return not (len(uncensored) if data.fit_intercept else uncensored.any())


def _zero(data: Data) -> Estimate:
    return Estimate(np.zeros(data.X.shape[1]), "local")


def _grid(data: Data) -> Floats:
    """From the λ at which the first column enters."""
    (n, p), top = data.X.shape, 1.0
    if not _is_blank(data):
        problem = _problem(data)
        problem.fit(np.full(p, np.inf))
        top = problem.pulls().max() or top
    return top * np.geomspace(1, 0.2 / math.sqrt(n), STEPS)


def _path(data: Data, lams: Floats) -> list[Estimate]:
    """In a fold, a λ at which the likelihood has no maximum keeps the fit before it."""
    fits = [_zero(data)]
    try:
        problem = _problem(data)
        for lam in lams.tolist():
            fits.append(_estimate(problem.fit(np.full(data.X.shape[1], lam)), lam))
    except SolverError:
        fits += fits[-1:] * (len(lams) + 1 - len(fits))
    return fits[1:]


@method(
    "Tobit-lasso",
    "the ℓ1-penalised Gaussian censored likelihood, with λ by cross-validation",
    family=Family(_grid, _path),
    self_tuning=True,
)
def tobit_lasso(data: Data, lam: float) -> Estimate:
    if _is_blank(data):
        return _zero(data)
    fit = _problem(data).fit(np.full(data.X.shape[1], lam))
    return _estimate(fit, lam) if lam else _unpenalised(data, fit)


def _refit(data: Data, support: NDArray[np.bool_]) -> Estimate:
    """The ordinary Tobit on some columns, or its nearest stand-in where that has no maximum."""
    if _is_blank(data):
        return _zero(data)
    problem = _problem(data)
    try:
        return _unpenalised(data, problem.fit(np.where(support, 0.0, np.inf)))
    except SolverError:
        return _estimate(problem.fit(np.where(support, VANISHING, np.inf)), VANISHING, "local")


@method("Tobit-select", "a Tobit refit of the likeliest predictors", self_tuning=True)
def tobit_select(data: Data, _: None) -> Estimate:
    if _is_blank(data):
        return _zero(data)
    chances = inclusion_probabilities(
        data.X, data.response.values, data.response.censored, data.fit_intercept
    )
    return replace(_refit(data, chances > 0.5), status="local")


@method(
    "oracle",
    "Tobit on the true support: a floor that no real method can attain",
    self_tuning=True,
    needs_truth=True,
)
def oracle(data: Data, _: None) -> Estimate:
    assert data.true_support is not None
    return _refit(data, data.true_support)
