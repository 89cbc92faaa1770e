"""Each contender as a function from problems to (seconds, objective) for each problem.

A peer is timed on its solve alone, with its model already built. Ours is timed on the whole call.
"""

import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import linprog, milp
from sklearn.linear_model import QuantileRegressor

from cens_sim import censored_lasso, lad_lasso
from tests import reference

R_TIME_LIMIT = 120  # seconds


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def _proved(seconds, fit):
    assert fit.status == "optimal"
    return seconds, fit.objective


def our_nl(problems):
    return [_proved(*timed(lad_lasso, X, y, lam)) for X, y, _, lam in problems]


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


def scikit_learn(problems):
    results = []
    for X, y, _, lam in problems:
        seconds, model = timed(QuantileRegressor(alpha=lam / 2, fit_intercept=False).fit, X, y)
        results.append((seconds, reference.objective(X, y, -np.inf, lam, model.coef_)))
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


def nl_peers():
    peers = {"HiGHS dual simplex": highs, "QuantileRegressor": scikit_learn}
    probe = ["Rscript", "-e", "library(quantreg)"]
    if shutil.which("Rscript") and subprocess.run(probe, capture_output=True).returncode == 0:
        return peers | {f"rq.fit.{name}": partial(quantreg, name) for name in ("lasso", "br")}
    print("R with quantreg is not installed, so it is left out.")
    return peers
