"""Peng and Huang's (2008) quantile regression, which needs no limit for a measured row.

For right-censoring, go up a grid of τ. At each step, add the rise in −log(1 − τ) to the hazard a_i
of every row that is still at risk, y_i ≥ x_i·β, and minimise

    Σ_all a_i·(y_i − x_i·β) + Σ_measured (x_i·β − y_i)₊

Only slopes change between steps, so each starts from the vertex of the last.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.model.response import Response
from cens_sim.solvers.compiled.jit import kernel, scalars
from cens_sim.solvers.compiled.reference import by_reference
from cens_sim.solvers.compiled.vectors import pad
from cens_sim.solvers.result import Fit, NotIdentifiedError, Status, mirrored
from cens_sim.solvers.search.descent import TIE, Descent
from cens_sim.solvers.simplex.certificate import read_solution
from cens_sim.solvers.simplex.pivoting import DONE, optimise
from cens_sim.solvers.simplex.programme import run
from cens_sim.solvers.simplex.tableau import Tableau
from cens_sim.solvers.units import GAP, Scaled

FINEST_STEP, COARSEST_STEP = 0.001, 0.01  # of τ

_new_state = scalars(step=np.int64)


class Ladder(NamedTuple):
    rises: Floats  # (steps,) in −log(1 − τ)
    noise: Floats  # (steps,) the factor on λ
    penalty: Floats  # (p,)
    weights: Floats  # (n,)
    events: Floats  # (n,) the weights of the measured rows
    hazard: Floats  # (n,) a_i for the step in hand, weighted
    state: Any


@kernel
def climb(tableau: Tableau, steps: Ladder, pause_at: int) -> int:
    """Take every step but the last, or stop at one that is unbounded."""
    t, ladder, n = by_reference(tableau), by_reference(steps), len(tableau.kink)
    while ladder.state.step < len(ladder.rises) - 1:
        for row in range(n):
            t.lo[row], t.hi[row] = -ladder.hazard[row], ladder.events[row] - ladder.hazard[row]
        for column in range(len(ladder.penalty)):
            t.hi[n + column] = ladder.noise[ladder.state.step] * ladder.penalty[column]
            t.lo[n + column] = -t.hi[n + column]
        outcome = optimise(t, pause_at)
        if outcome != DONE or t.state.unbounded:
            return outcome
        read_solution(t)
        ladder.state.step += 1
        for row in range(n):
            at_risk = t.fitted[row] <= t.kink[row] + TIE * (1 + abs(t.kink[row]))
            ladder.hazard[row] += at_risk * ladder.rises[ladder.state.step] * ladder.weights[row]
    return DONE


class PengHuangProblem:
    """Checked data, censored on one side, ready to be fitted at one penalty after another."""

    def __init__(
        self, X: Floats, response: Response, quantile: float = 0.5, fit_intercept: bool = False
    ) -> None:
        if response.below.any() and response.above.any():
            raise ValueError("Peng–Huang takes censoring on one side only, but there is both")
        self._mirrored = not response.above.any() and response.side != "right"
        if self._mirrored:
            response, quantile = response.mirrored(), 1 - quantile
        values = response.ignoring_limits()
        # Other quantiles than the one asked for differ from it by an intercept, at the least.
        self._climb = self._last = Descent(Scaled(X, values, 0.5, fit_intercept=True))
        if not fit_intercept:
            self._last = Descent(Scaled(X, values, 0.5, fit_intercept=False))
        self._weights: Floats = 2 * pad(self._climb.scaled.weights)  # as in 2·ρ_τ
        self._events = self._weights * pad(response.measured[response.weights > 0].astype(float))
        step = np.clip(0.5 / response.weights.sum() ** 0.7, FINEST_STEP, COARSEST_STEP)
        self._grid = np.linspace(0, quantile, 1 + math.ceil(quantile / step - 1e-9))

    def fit(self, lams: Floats) -> Fit:
        """Fit with a λ for each column. The objective and its proof are those of the last step.

        On the way there λ is scaled by sqrt(τ(1 − τ)), as is the noise in the loss's gradient.

        Raises:
            NotIdentifiedError: A step is unbounded.
        """
        rises, taus = np.diff(-np.log1p(-self._grid)), self._grid[1:]
        noise, hazard = np.sqrt(taus * (1 - taus)), rises[0] * self._weights
        penalty, t, last = self._climb.scaled.penalty(lams), self._climb.tableau, self._last
        ladder = Ladder(
            rises, noise / noise[-1], penalty, self._weights, self._events, hazard, _new_state()
        )
        t.state.work, t.state.unbounded, last.tableau.state.unbounded = 0, False, False
        run(climb, t, ladder)
        work = int(t.state.work)
        if not t.state.unbounded:
            last.powell.under[:], last.powell.over[:] = hazard, self._events - hazard
            last.start_fit(lams)
            last.run()
        if t.state.unbounded or last.tableau.state.unbounded:
            raise NotIdentifiedError(self._how_far(self._grid[ladder.state.step]))
        return self._report(lams, hazard, work + last.tableau.state.work)

    def _how_far(self, reached: float) -> str:
        asked, reached = (1 - tau if self._mirrored else tau for tau in (self._grid[-1], reached))
        if reached in (0, 1):
            return (
                f"the data do not identify the {asked:g} quantile, or any other: at some values of "
                "the predictors nearly every row is censored"
            )
        return (
            f"the data do not identify the {asked:g} quantile: so many rows are censored that they "
            f"reach only {'down' if self._mirrored else 'up'} to the {reached:.2f} quantile"
        )

    def _report(self, lams: Floats, hazard: Floats, work: int) -> Fit:
        """A censored row's loss may be negative, so the gap is relative to the losses' sizes."""
        scaled, n = self._last.scaled, self._last.scaled.count
        coef, intercept, residuals = scaled.residuals(self._last.powell.best_coef)
        losses = hazard[:n] * residuals + self._events[:n] * np.maximum(-residuals, 0)
        penalty = float((lams * np.abs(coef)).sum())
        objective = float(losses.sum()) / scaled.total_weight + penalty
        size = float(np.abs(losses).sum()) / scaled.total_weight + penalty
        bound = self._last.tableau.state.bound / scaled.y_scale / scaled.total_weight
        bound = min(float(bound), objective)
        gap = (objective - bound) / max(size, objective - bound, 1e-300)
        if gap > GAP and scaled.is_rounding(objective - bound, coef):
            gap = 0.0
        status: Status = "optimal" if gap <= GAP else "budget"
        fit = Fit(coef, intercept, objective, bound, gap, status, int(work))
        return mirrored(fit) if self._mirrored else fit
