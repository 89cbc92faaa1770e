"""What the quantile methods share: a solver for each loss, a grid of λ, and a held-out loss."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import Family, Refit, Score, Solver
from cens_sim.estimators.preparation import copies, facing_left
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.loss import powell_loss
from cens_sim.solvers.censored import CensoredProblem
from cens_sim.solvers.lad import LadProblem
from cens_sim.solvers.result import Fit

STEPS = 25


def powell_solver(data: Data, budget: float | None = None) -> Solver:
    """With no budget, the fits are local."""
    left = facing_left(data)
    problem = CensoredProblem(left.X, left.response, left.quantile, left.fit_intercept)
    return _solver(partial(problem.fit, budget=budget), mirrored=left is not data)


def lad_solver(data: Data) -> Solver:
    left = facing_left(data)
    problem = LadProblem(left.X, left.response.ignoring_limits(), left.quantile, left.fit_intercept)
    return _solver(problem.fit, mirrored=left is not data)


def _solver(fit: Callable[[Floats], Fit], mirrored: bool) -> Solver:
    """Solving from one side makes a response and its mirror image break ties alike."""

    def solve(penalty: Floats) -> Estimate:
        found = Estimate.of(fit(penalty), float(penalty.max()))
        if mirrored:
            return replace(found, coef=0.0 - found.coef, intercept=0.0 - found.intercept)
        return found

    return solve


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


def _within_limits(data: Data, fit: Estimate) -> Flags:
    """Powell's loss learns nothing from where, at or past a limit, a fitted value lies."""
    response, latent = data.response, fit.latent(data.X)
    rounding = 1e-9 * np.ptp(latent) + 1e-14 * np.abs(latent)
    return (latent > response.lower + rounding) & (latent < response.upper - rounding)


POWELL_REFIT = Refit(
    "local Powell fit",
    powell_solver,
    "Assumes that the quantile of the latent response is linear. The estimates are those of the "
    "local fit, which is what is resampled, and may differ from the global one.",
    _within_limits,
    "fitted within the limits",
)
NAIVE_REFIT = Refit(
    "quantile fit with censoring ignored",
    lad_solver,
    "NL ignores the censoring. These intervals do not allow for the bias that this causes.",
    lambda data, _: np.ones(len(data.X), bool),
    "in the data",
)
RESTRICTED_REFIT = Refit(
    "quantile fit to the uncensored rows",
    restricted_solver,
    "RL drops the censored rows. These intervals do not allow for the bias that this causes.",
)

LABEL = "Held-out quantile loss"
POWELL = Family(grid, powell_solver, powell_scorer, LABEL)
NAIVE = Family(grid, lad_solver, powell_scorer, LABEL)
RESTRICTED = Family(grid, restricted_solver, powell_scorer, LABEL)
