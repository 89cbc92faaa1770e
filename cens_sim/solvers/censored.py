"""The ℓ1-penalised Powell estimator: descend, then prove or improve as far as the budget allows."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from cens_sim.model.arrays import Floats
from cens_sim.solvers import checks
from cens_sim.solvers.result import DEFAULT_BUDGET, Fit, SolverError
from cens_sim.solvers.search.descent import choose_pieces, descend, new_powell
from cens_sim.solvers.search.exploration import explore
from cens_sim.solvers.search.rows import lower_bound, new_tree, restore_kinks, search
from cens_sim.solvers.simplex.programme import Programme

FIRST_ATTEMPT = 0.05  # the share of the budget in which most proofs finish
EXPLORATION = 0.6  # the share after which the search for better points yields to a last attempt


def censored_lasso(
    X: ArrayLike,
    y: ArrayLike,
    c: ArrayLike,
    lam: float,
    *,
    fit_intercept: bool = False,
    penalty_weights: ArrayLike | None = None,
    budget: float = DEFAULT_BUDGET,
    local: bool = False,
) -> Fit:
    """Minimise mean|y − max(c, b + Xβ)| + lam·Σ_j w_j |β_j|, which is not convex, globally.

    The status is `optimal` when the minimum is proved to a relative gap of 1e-7. If the budget runs
    out first, it is `budget`: the fit is then the best point found, never worse than the local one,
    and `lower_bound` is still valid.

    Args:
        X: Predictors, of shape (n, p). They are not standardised.
        y: Responses, of shape (n,). A row with y = c is censored.
        c: The left-censoring limit: one number, or one for each row.
        lam: The penalty beside the mean loss, 0 or more.
        fit_intercept: Whether to fit an unpenalised b. Otherwise b = 0.
        penalty_weights: w, of shape (p,); all 1 by default. A weight of 0 frees a coefficient.
        budget: The work allowed after the local fit, in tableau cells, so that results repeat.
            The default is roughly half a second; `math.inf` searches until the proof is complete.
        local: Stop at the local fit, with status `local` and the trivial lower bound 0.

    Raises:
        ValueError: An argument is not finite, has the wrong shape or sign, or y is below c.
        SolverError: X is so ill-conditioned that no solution can be certified.
    """
    return censored_lasso_path(
        X,
        y,
        c,
        [checks.check_amount("lam", lam)],
        fit_intercept=fit_intercept,
        penalty_weights=penalty_weights,
        budget=budget,
        local=local,
    )[0]


def censored_lasso_path(
    X: ArrayLike,
    y: ArrayLike,
    c: ArrayLike,
    lams: ArrayLike,
    *,
    fit_intercept: bool = False,
    penalty_weights: ArrayLike | None = None,
    budget: float = DEFAULT_BUDGET,
    local: bool = False,
) -> list[Fit]:
    """`censored_lasso` at each of `lams`, warm-started from the last. Each has its own budget."""
    X, response = checks.check_data(X, y)
    limits = checks.check_limits(c, response, y)
    weights = checks.check_weights(penalty_weights, X.shape[1])
    budget = checks.check_budget(budget)
    problem = CensoredProblem(X, response, limits, fit_intercept)
    return [
        problem.fit(lam * weights, None if local else budget) for lam in checks.check_path(lams)
    ]


class CensoredProblem:
    """Checked data, ready to be fitted at one penalty after another."""

    def __init__(self, X: Floats, y: Floats, limits: Floats, fit_intercept: bool) -> None:
        self.limits = limits
        self.programme = programme = Programme(X, y, fit_intercept)
        scaled_limits = programme.to_kernel_units(limits)
        self.powell = new_powell(programme.tableau, programme.response, scaled_limits)

    def fit(self, penalty: Floats, budget: float | None) -> Fit:
        """Fit with a λ for each column. With no budget, stop at the local fit."""
        programme, powell = self.programme, self.powell
        programme.set_penalty(penalty)
        powell.best.objective = np.inf
        choose_pieces(programme.tableau, powell, given_up=False)
        programme.run(descend, powell)
        if budget is None:
            return programme.report(powell.best_coef, 0.0, self.limits, unproved="local")

        start = programme.tableau.state.work
        end = start + budget
        first_end = start + FIRST_ATTEMPT * min(budget, DEFAULT_BUDGET)
        bound = 0.0
        for until in (first_end, end):
            fit, bound = self._prove(bound, until)
            if fit.status == "optimal" or until == end:
                break
            with suppress(SolverError):  # the best point stands whatever became of a trial
                explore(programme, powell, until=start + EXPLORATION * budget)
        return fit

    def _prove(self, bound: float, until: float) -> tuple[Fit, float]:
        """Search from the root. Returns the best fit, and the better of two lower bounds."""
        programme, powell, t = self.programme, self.powell, self.programme.tableau
        while True:
            tree, finished = new_tree(programme, powell), False
            with suppress(SolverError):  # a node that cannot be solved stays open
                finished = programme.run(search, powell, tree, until=until)
            bound = max(bound, lower_bound(tree, finished))
            restore_kinks(t, powell)
            fit = programme.report(powell.best_coef, bound, self.limits, unproved="budget")
            if fit.status == "optimal" or not finished or not programme.refine_jitter():
                return fit, bound
