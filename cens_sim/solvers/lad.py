"""The ℓ1-penalised least absolute deviations fit: one call of the simplex."""

import numpy as np
from numpy.typing import ArrayLike

from cens_sim.model.arrays import Floats
from cens_sim.solvers import checks
from cens_sim.solvers.compiled.jit import kernel
from cens_sim.solvers.result import Fit, SolverError
from cens_sim.solvers.simplex.certificate import read_solution
from cens_sim.solvers.simplex.pivoting import DONE, optimise
from cens_sim.solvers.simplex.programme import Programme
from cens_sim.solvers.simplex.tableau import Tableau


def lad_lasso(
    X: ArrayLike,
    y: ArrayLike,
    lam: float,
    *,
    fit_intercept: bool = False,
    penalty_weights: ArrayLike | None = None,
) -> Fit:
    """Minimise mean|y − b − Xβ| + lam·Σ_j w_j |β_j|, with a proof of optimality.

    Args:
        X: Predictors, of shape (n, p). They are not standardised.
        y: Responses, of shape (n,).
        lam: The penalty beside the mean loss, 0 or more.
        fit_intercept: Whether to fit an unpenalised b. Otherwise b = 0.
        penalty_weights: w, of shape (p,); all 1 by default. A weight of 0 frees a coefficient.

    Raises:
        ValueError: An argument is not finite, or has the wrong shape or sign.
        SolverError: X is so ill-conditioned that no solution can be certified.
    """
    lams = [checks.check_amount("lam", lam)]
    return lad_lasso_path(X, y, lams, fit_intercept=fit_intercept, penalty_weights=penalty_weights)[
        0
    ]


def lad_lasso_path(
    X: ArrayLike,
    y: ArrayLike,
    lams: ArrayLike,
    *,
    fit_intercept: bool = False,
    penalty_weights: ArrayLike | None = None,
) -> list[Fit]:
    """`lad_lasso` at each of `lams`, each fit starting from the last. Large to small is fastest."""
    X, y = checks.check_data(X, y)
    weights = checks.check_weights(penalty_weights, X.shape[1])
    programme = Programme(X, y, fit_intercept)
    return [_fit(programme, lam * weights) for lam in checks.check_path(lams)]


def _fit(programme: Programme, penalty: Floats) -> Fit:
    t, no_limits = programme.tableau, np.full(len(programme.y), -np.inf)
    programme.set_penalty(penalty)
    while True:
        programme.run(_solve)
        fit = programme.report(t.coef, t.state.bound, no_limits, unproved="budget")
        if fit.status == "optimal":
            return fit
        if not programme.refine_jitter():
            raise SolverError(f"rounding leaves a duality gap of {fit.gap:.1e}; rescale X and y")


@kernel
def _solve(t: Tableau, pause_at: int) -> int:
    outcome = optimise(t, pause_at)
    if outcome == DONE:
        read_solution(t)
    return outcome
