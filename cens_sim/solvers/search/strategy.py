"""How the budget is spent after the local fit: on a proof, or on better points."""

from cens_sim.model.arrays import Floats
from cens_sim.solvers.result import DEFAULT_BUDGET, Fit
from cens_sim.solvers.search.descent import Descent
from cens_sim.solvers.search.exploration import explore
from cens_sim.solvers.search.rows import lower_bound, new_tree, search_rows
from cens_sim.solvers.simplex.programme import run

FIRST_ATTEMPT = 0.05  # the share of the budget in which most proofs finish
EXPLORATION = 0.6  # the share after which the search for better points yields to a last attempt


def fit_globally(descent: Descent, lams: Floats, budget: float) -> Fit:
    t, powell, programme = descent.tableau, descent.powell, descent.programme
    start, bound = t.state.work, 0.0
    for until in (start + FIRST_ATTEMPT * min(budget, DEFAULT_BUDGET), start + budget):
        while True:
            programme.restore_kinks()
            tree, snapshots = new_tree(t, powell, descent.scaled.fit_intercept)
            finished = run(search_rows, t, powell, tree, snapshots, until=until)
            bound = max(bound, lower_bound(tree, finished))
            fit = descent.scaled.report(powell.best_coef, lams, bound, t.state.work, "budget")
            if fit.status == "optimal" or not finished or not programme.refine_jitter():
                break
        if fit.status == "optimal" or finished or until == start + budget:
            break
        explore(descent, until=start + EXPLORATION * budget)
    return fit
