"""Each contender as a function from problems to (seconds, objective) for each problem.

A peer is timed on its solve alone, with its model already built. Ours is timed on the whole call.
"""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from ortools.linear_solver.python.model_builder_helper import ModelBuilderHelper, ModelSolverHelper
from scipy.optimize import linprog, milp
from scipy.sparse import csr_matrix

from benchmarks import reference
from benchmarks.timing import timed
from cens_sim import censored_lasso, lad_lasso
from cens_sim.model.response import Response
from cens_sim.solvers.search.descent import Descent
from cens_sim.solvers.units import Scaled

R_TIME_LIMIT = 120  # seconds


def _proved(seconds, fit):
    assert fit.status == "optimal"
    return seconds, fit.objective


def our_nl(problems):
    return [_proved(*timed(lad_lasso, X, y, lam)) for X, y, _, lam in problems]


def our_simplex(problems):
    """The solve alone, as the peers are timed: with the data checked and scaled beforehand."""
    results = []
    for X, y, _, lam in problems:
        descent, lams = (
            Descent(Scaled(X, Response.at_limits(y), 0.5, False)),
            np.full(len(X.T), lam),
        )
        descent.start_fit(lams)
        seconds, _ = timed(descent.run)
        bound = descent.tableau.state.bound
        fit = descent.scaled.report(descent.powell.best_coef, lams, bound, 0, "budget")
        results.append(_proved(seconds, fit))
    return results


def our_cl(problems):
    return [_proved(*timed(censored_lasso, *problem)) for problem in problems]


def highs(problems):
    results = []
    for X, y, _, lam in problems:
        model = reference.linear_programme(X, y, lam)
        seconds, result = timed(linprog, **model, method="highs-ds", options={"presolve": False})
        results.append((seconds, result.fun / len(y)))
    return results


def highs_milp(problems):
    results = []
    for X, y, c, lam in problems:
        seconds, result = timed(milp, **reference.big_m_model(X, y, c, lam))
        coef = np.subtract(*result.x[: 2 * X.shape[1]].reshape(2, -1))
        results.append((seconds, reference.objective(X, y, c, lam, coef)))
    return results


def glop(problems):
    """The dual simplex with no presolve."""
    results = []
    for X, y, _, lam in problems:
        programme, model = reference.linear_programme(X, y, lam), ModelBuilderHelper()
        cost, matrix = programme["c"], csr_matrix(programme["A_eq"])
        model.fill_model_from_sparse_data(0 * cost, np.full(len(cost), np.inf), cost, y, y, matrix)
        solver = ModelSolverHelper("glop")
        solver.set_solver_specific_parameters("use_dual_simplex:true use_preprocessing:false")
        results.append((timed(solver.solve, model)[0], solver.objective_value() / len(y)))
    return results


def quantreg(method, problems):
    """None if R does not finish in time."""
    X, _, _, lam = problems[0]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "problems")
        np.array([np.vstack([y, X.T]) for X, y, _, _ in problems]).tofile(file)
        script = Path(__file__).with_name("quantreg.R")
        command = ["Rscript", script, method, file, *map(str, [*X.shape, float(lam)])]
        try:
            output = subprocess.check_output(command, text=True, timeout=R_TIME_LIMIT)
        except subprocess.TimeoutExpired:
            return None
    return [tuple(map(float, line.split())) for line in output.splitlines()]


def from_quantreg(*methods):
    """R on the reference BLAS is several times slower than most of its users see, and no peer."""
    probe = ["Rscript", "-e", "library(quantreg); cat(extSoftVersion()['BLAS'])"]
    if shutil.which("Rscript") and b"openblas" in subprocess.run(probe, capture_output=True).stdout:
        return {f"rq.fit.{name}": partial(quantreg, name) for name in methods}
    print("R with quantreg and OpenBLAS is not installed, so it is left out.")
    return {}
