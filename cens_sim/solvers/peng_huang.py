"""Peng and Huang's (2008) quantile regression, which needs no limit for a measured row.

For right-censoring, go up a grid of τ. At each step, add Δτ/(1 − τ) to the cumulative hazard a_i of
every row that is still at risk, and minimise

    Σ_all a_i·(y_i − x_i·β) + Σ_measured (x_i·β − y_i)₊

A row is at risk while it is above the fit. A measured row that is exactly on the fit has partly
failed, by the share that its dual variable gives, as in Huang (2010). That keeps tied responses
from biasing the fit. Only slopes change between steps, so each starts from the last one's vertex.

With no penalty and a coefficient for each group of equal rows, the grid can be made infinitely
fine: the hazards then follow from each group's Kaplan–Meier curve, and the fit is its quantile.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats, Ints
from cens_sim.model.response import Response
from cens_sim.solvers.compiled.jit import by_reference, kernel, scalars
from cens_sim.solvers.compiled.vectors import pad
from cens_sim.solvers.result import Fit, NotIdentifiedError, Status, mirrored
from cens_sim.solvers.search.descent import TIE, Descent
from cens_sim.solvers.simplex.certificate import read_solution
from cens_sim.solvers.simplex.pivoting import DONE, optimise
from cens_sim.solvers.simplex.programme import run
from cens_sim.solvers.simplex.tableau import Tableau
from cens_sim.solvers.units import GAP, Scaled, group_equal_rows

FINEST_STEP, COARSEST_STEP = 0.001, 0.01  # of τ
SHORT_OF_QUANTILE = 1e-9  # where a curve is flat at exactly τ, this picks the start of the flat

_new_state = scalars(step=np.int64)


class Steps(NamedTuple):
    """The grid of τ, and the rows' hazards at the step that has been reached."""

    rises: Floats  # (steps,) Δτ/(1 − τ)
    noise: Floats  # (steps,) the factor on λ
    penalty: Floats  # (p,)
    weights: Floats  # (n,)
    events: Floats  # (n,) the weights of the measured rows
    hazard: Floats  # (n,) a_i times the row's weight
    state: Any


@kernel
def accumulate_hazards(tableau: Tableau, grid: Steps, pause_at: int) -> int:
    """Build each row's cumulative hazard for Peng and Huang's censored quantile regression.

    It fits each quantile of the `grid` but the last, and after each fit adds hazard to the rows
    that are still at risk. It stops early at a quantile whose objective has no minimum. Return
    DONE; PAUSED if the count of operations reaches `pause_at`; or UNSTABLE if rounding stops the
    simplex method.
    """
    t, steps, n = by_reference(tableau), by_reference(grid), len(tableau.kink)
    while steps.state.step < len(steps.rises) - 1:
        for row in range(n):
            t.lo[row], t.hi[row] = -steps.hazard[row], steps.events[row] - steps.hazard[row]
        for column in range(len(steps.penalty)):
            t.hi[n + column] = steps.noise[steps.state.step] * steps.penalty[column]
            t.lo[n + column] = -t.hi[n + column]
        outcome = optimise(t, pause_at)
        if outcome != DONE or t.state.unbounded:
            return outcome
        read_solution(t)
        steps.state.step += 1
        for row in range(n):
            if steps.events[row] > 0:
                at_risk = t.hi[row] - t.dual[row]
            else:  # a row that is censored at the time of a failure outlasts it
                is_ahead = t.fitted[row] <= t.kink[row] + TIE * (1 + abs(t.kink[row]))
                at_risk = is_ahead * steps.weights[row]
            steps.hazard[row] += at_risk * steps.rises[steps.state.step]
    return DONE


def _saturated_groups(columns: Floats) -> Ints | None:
    """Return each row's group number if the model is saturated, and otherwise None.

    A group is the rows with equal predictors, and a saturated model can fit each group a value of
    its own. `columns` is Xᵀ.
    """
    firsts, group = group_equal_rows(columns)
    if len(firsts) > len(columns) or np.linalg.matrix_rank(columns[:, firsts]) < len(firsts):
        return None
    return group if np.array_equal(columns[:, firsts[group]], columns) else None


def _kaplan_meier(times: Floats, weights: Floats, events: Floats) -> tuple[Floats, Floats]:
    """Return the Kaplan–Meier distribution function, and the cumulative weight of the failures.

    Both start at 0, and then have a value for each distinct failure time. `events` is a row's
    weight if it failed, and 0 if it was censored.
    """
    _, place = np.unique(times, return_inverse=True)
    failing, at_risk = np.bincount(place, events), np.bincount(place, weights)[::-1].cumsum()[::-1]
    failing, at_risk = np.append(0, failing[failing > 0]), np.append(1, at_risk[failing > 0])
    return 1 - np.cumprod(1 - failing / at_risk), failing.cumsum()


class PengHuangProblem:
    """Peng and Huang's estimator on checked data, to be fitted at one penalty after another."""

    def __init__(
        self, X: Floats, response: Response, quantile: float = 0.5, fit_intercept: bool = False
    ) -> None:
        if response.below.any() and response.above.any():
            raise ValueError("Peng–Huang takes censoring on one side only, but there is both")
        self._mirrored = not response.faces_right
        if self._mirrored:
            response, quantile = response.mirrored(), 1 - quantile
        values = response.ignoring_limits()
        # Other quantiles than the one asked for differ from it by an intercept, at the least.
        self._earlier = self._last = Descent(Scaled(X, values, 0.5, fit_intercept=True))
        if not fit_intercept:
            self._last = Descent(Scaled(X, values, 0.5, fit_intercept=False))
        self._weights: Floats = 2 * pad(self._earlier.scaled.weights)  # as in 2·ρ_τ
        self._events = self._weights * pad(response.measured[response.weights > 0].astype(float))
        step = np.clip(0.5 / response.weights.sum() ** 0.7, FINEST_STEP, COARSEST_STEP)
        self._grid = np.linspace(0, quantile, 1 + math.ceil(quantile / step - 1e-9))

    def fit(self, lams: Floats) -> Fit:
        """Fit Peng and Huang's censored quantile regression, with a λ for each column.

        The method solves one linear programme at each τ of a grid that ends at the requested
        quantile. The objective and the status that are returned are those of the last programme. In
        the earlier ones λ is in proportion to sqrt(τ(1 − τ)), as is the noise in the gradient.

        Raises:
            NotIdentifiedError: The follow-up does not reach the quantile.
        """
        scaled, last = self._earlier.scaled, self._last
        group = None if lams.any() else _saturated_groups(scaled.columns[:, : scaled.count])
        self._earlier.tableau.state.work = 0
        hazard = self._hazards_on_grid(lams) if group is None else self._hazards_by_group(group)
        work = int(self._earlier.tableau.state.work)
        last.powell.under[:], last.powell.over[:] = hazard, self._events - hazard
        last.tableau.state.unbounded = False
        last.start_fit(lams)
        last.run()
        if last.tableau.state.unbounded:
            raise NotIdentifiedError(self._how_far(self._grid[-2]))
        return self._report(lams, hazard, work + last.tableau.state.work)

    def _hazards_on_grid(self, lams: Floats) -> Floats:
        """Return each row's weighted cumulative hazard at τ, from fits at lower quantiles."""
        rises, taus = np.diff(self._grid) / (1 - self._grid[:-1]), self._grid[1:]
        noise, hazard = np.sqrt(taus * (1 - taus)), rises[0] * self._weights
        penalty, t = self._earlier.scaled.penalty(lams), self._earlier.tableau
        steps = Steps(
            rises, noise / noise[-1], penalty, self._weights, self._events, hazard, _new_state()
        )
        t.state.unbounded = False
        run(accumulate_hazards, t, steps)
        if t.state.unbounded:
            raise NotIdentifiedError(self._how_far(self._grid[steps.state.step]))
        return hazard

    def _hazards_by_group(self, group: Ints) -> Floats:
        """Return each row's weighted cumulative hazard at τ, from its group's Kaplan–Meier curve.

        A group is the rows with equal predictors. Its hazards are made to add up to the weight of
        its failures up to the τ-quantile, since the fit depends only on that sum.
        """
        times, hazard = self._earlier.scaled.y, np.zeros(len(self._weights))
        quantile, reached = self._grid[-1] * (1 - SHORT_OF_QUANTILE), 1.0
        for rows in np.split(np.argsort(group), np.bincount(group).cumsum()[:-1]):
            weights = self._weights[rows]
            curve, failed = _kaplan_meier(times[rows], weights, self._events[rows])
            hazard[rows] = np.interp(quantile, curve, failed) * weights / weights.sum()
            reached = min(reached, curve[-1])
        if reached < quantile:
            raise NotIdentifiedError(self._how_far(reached))
        return hazard

    def _how_far(self, reached: float) -> str:
        """Return the message that the quantile is not identified, naming the last one that is."""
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
        """Return the Peng–Huang fit in the data's units, with its objective and its duality gap.

        A row's loss may be negative, so the gap is relative to the sum of the absolute losses.
        """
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
