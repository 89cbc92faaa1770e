"""The ℓ1-penalised Powell estimator: a local fit, and then a search for the global minimum."""

from numpy.typing import ArrayLike

from cens_sim.model.arrays import Floats
from cens_sim.model.response import Response
from cens_sim.solvers import checks
from cens_sim.solvers.result import DEFAULT_BUDGET, Fit
from cens_sim.solvers.search.local import fit_locally
from cens_sim.solvers.search.strategy import fit_globally
from cens_sim.solvers.search.tall import descent_for, next_descent
from cens_sim.solvers.units import Scaled


def censored_lasso(
    X: ArrayLike,
    y: ArrayLike,
    c: ArrayLike | None,
    lam: float,
    upper: ArrayLike | None = None,
    quantile: float = 0.5,
    sample_weight: ArrayLike | None = None,
    *,
    fit_intercept: bool = False,
    penalty_weights: ArrayLike | None = None,
    budget: float = DEFAULT_BUDGET,
    local: bool = False,
) -> Fit:
    """Minimise mean 2·ρ_τ(y − clip(b + Xβ, c, upper)) + lam·Σ_j w_j |β_j| globally.

    At the median and with no upper limit, the loss is the paper's mean|y − max(c, b + Xβ)|. It is
    not convex. The status is `optimal` when the minimum is proved to a relative gap of 1e-7. If the
    budget or the precision runs out first, it is `budget`: the fit is then the best point found,
    never worse than the local one, and `lower_bound` is still valid.

    Args:
        X: Predictors, of shape (n, p). They are not standardised.
        y: Responses, of shape (n,). A row that equals a limit is censored.
        c: The lower limit: one number, or one for each row. None or −∞ is no limit.
        lam: The penalty added to the mean loss, 0 or more.
        upper: The upper limit, in the same forms. None or +∞ is no limit.
        quantile: τ, between 0 and 1.
        sample_weight: Of shape (n,), for a weighted mean. A row of weight 2 counts as two rows.
        fit_intercept: Whether to fit an unpenalised b. Otherwise b = 0.
        penalty_weights: w, of shape (p,); all 1 by default. A weight of 0 frees a coefficient.
        budget: The work allowed after the local fit, in tableau cells, so that results repeat.
            The default is roughly a second; `math.inf` searches until the proof is complete.
        local: Stop at the local fit, with status `local` and the trivial lower bound 0.

    Raises:
        ValueError: An argument is not finite, has the wrong shape or sign, or y is beyond a limit.
        SolverError: The objective overflows.
    """
    return censored_lasso_path(
        X,
        y,
        c,
        [checks.check_amount("lam", lam)],
        upper,
        quantile,
        sample_weight,
        fit_intercept=fit_intercept,
        penalty_weights=penalty_weights,
        budget=budget,
        local=local,
    )[0]


def censored_lasso_path(
    X: ArrayLike,
    y: ArrayLike,
    c: ArrayLike | None,
    lams: ArrayLike,
    upper: ArrayLike | None = None,
    quantile: float = 0.5,
    sample_weight: ArrayLike | None = None,
    *,
    fit_intercept: bool = False,
    penalty_weights: ArrayLike | None = None,
    budget: float = DEFAULT_BUDGET,
    local: bool = False,
) -> list[Fit]:
    """Fit `censored_lasso` at each of `lams`, reusing work. Each fit has its own budget."""
    X, values = checks.check_data(X, y)
    response = checks.check_response(values, y, c, upper, sample_weight)
    weights = checks.check_weights(penalty_weights, X.shape[1])
    budget = checks.check_budget(budget)
    problem = CensoredProblem(X, response, checks.check_quantile(quantile), fit_intercept)
    return [
        problem.fit(lam * weights, None if local else budget) for lam in checks.check_path(lams)
    ]


class CensoredProblem:
    """Powell's estimator on checked data, ready to be fitted at one penalty after another."""

    def __init__(
        self, X: Floats, response: Response, quantile: float = 0.5, fit_intercept: bool = False
    ) -> None:
        self._descent = descent_for(Scaled(X, response, quantile, fit_intercept))

    def fit(self, lams: Floats, budget: float | None) -> Fit:
        """Fit Powell's censored quantile regression, with an ℓ1 penalty λ for each column.

        `budget` is the number of operations allowed in the search for the global minimum. If it is
        None, stop at a local minimum.
        """
        descent = self._descent = next_descent(self._descent)
        descent.start_fit(lams)
        fit_locally(descent)
        if budget is not None:
            return fit_globally(descent, lams, budget)
        work = descent.tableau.state.work
        return descent.scaled.report(descent.powell.best_coef, lams, 0.0, work, "local")
