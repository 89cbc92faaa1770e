"""What the quantile methods share: a solver for each loss, a grid of λ, and a held-out loss."""

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import Family, Score, Solver
from cens_sim.estimators.preparation import copies
from cens_sim.model.arrays import Floats
from cens_sim.model.loss import powell_loss
from cens_sim.solvers.censored import CensoredProblem
from cens_sim.solvers.lad import LadProblem

STEPS = 25


def powell_solver(data: Data, budget: float | None = None) -> Solver:
    """With no budget, the fits are local."""
    problem = CensoredProblem(data.X, data.response, data.quantile, data.fit_intercept)
    return lambda penalty: Estimate.of(problem.fit(penalty, budget), float(penalty.max()))


def lad_solver(data: Data) -> Solver:
    problem = LadProblem(data.X, data.response, data.quantile, data.fit_intercept)
    return lambda penalty: Estimate.of(problem.fit(penalty), float(penalty.max()))


def restricted_solver(data: Data) -> Solver:
    """With no measured row only the penalty is left, and its minimiser is zero."""
    if data.response.censored.all():
        return lambda penalty: Estimate(
            np.zeros(len(penalty)), "optimal", lam=float(penalty.max()), objective=0.0, gap=0.0
        )
    return lad_solver(data.rows(data.response.measured))


def grid(data: Data) -> Floats:
    """From a λ at which zero must be optimal, to far below the noise in the loss's gradient."""
    weights = data.response.weights
    centre = np.average(data.X, axis=0, weights=weights) if data.fit_intercept else 0.0
    spread = np.average(np.abs(data.X - centre), axis=0, weights=weights).max() or 1.0
    steepest = 2 * max(data.quantile, 1 - data.quantile)
    noise = np.sqrt(4 * data.quantile * (1 - data.quantile) / copies(weights).sum())
    return spread * np.geomspace(steepest, 0.05 * noise, STEPS)


def powell_scorer(data: Data) -> Score:
    return lambda rows, fit: powell_loss(rows.response, fit.latent(rows.X), data.quantile)


LABEL = "Held-out quantile loss"
POWELL = Family(grid, powell_solver, powell_scorer, LABEL)
NAIVE = Family(grid, lad_solver, powell_scorer, LABEL)
RESTRICTED = Family(grid, restricted_solver, powell_scorer, LABEL)
