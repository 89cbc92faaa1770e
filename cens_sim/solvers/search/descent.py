"""A local descent on Powell's loss, which minimises one convex upper bound after another.

The loss is a sum of *terms*, one or two for each row. With u = x_i·β, the term of a censored row is
convex. That of a measured row with a limit is *open*: it is the smaller of two convex pieces. The
term is *kept* if its piece is the quantile loss, and *given up* if its piece is flat up to y_i, as
suits a row that is fitted beyond its limit. With no open terms the descent is one call of the
simplex method, which is how the convex fits use it.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.solvers.compiled.jit import by_reference, kernel, scalars, step
from cens_sim.solvers.compiled.vectors import LANES, assign, copy, fma, load, maximum, splat, total
from cens_sim.solvers.search.smoothing import Loss
from cens_sim.solvers.simplex.certificate import read_solution
from cens_sim.solvers.simplex.crash import guess_vertex
from cens_sim.solvers.simplex.pivoting import DONE, optimise
from cens_sim.solvers.simplex.programme import Programme, run
from cens_sim.solvers.simplex.tableau import Tableau
from cens_sim.solvers.units import Scaled

TIE = 1e-11  # a fitted value this close to its limit is on it
CLOSE_ENOUGH = 1e-8  # a node whose bound is this near the best objective is closed
PERFECT = 1e-14  # for each term: what rounding leaves of a perfect fit's objective
MOST_STALLS = 20  # rounds of a descent that gain nothing: beyond them it is going in circles

_new_best = scalars(
    objective=np.float64,  # at the best point
    level=np.float64,  # a node with a bound this high holds nothing better
    last=np.float64,  # at the last round of the present descent
    stalls=np.int64,  # its rounds that gained nothing
)


class PowellArrays(NamedTuple):
    """Powell's loss as arrays with an entry for each term, and the best point found so far."""

    y: Floats  # (n,)
    limit: Floats  # (n,)
    under: Floats  # (n,)
    over: Floats  # (n,)
    open: Ints  # the terms with y > limit > −∞
    best_coef: Floats  # (p,)
    best_fitted: Floats  # (n,)
    best: Any


def new_powell(y: Floats, limit: Floats, under: Floats, over: Floats, p: int) -> PowellArrays:
    is_open = (y > limit) & (limit > -np.inf)
    best = _new_best()
    best.objective = np.inf
    return PowellArrays(
        y, limit, under, over, is_open.nonzero()[0], np.zeros(p), np.zeros(len(y)), best
    )


def choose_pieces(t: Tableau, powell: PowellArrays, given_up: Flags | None = None) -> None:
    """Load into the linear programme `t` a convex upper bound on Powell's loss.

    A local search starts by minimising it. The uncensored rows marked in `given_up` are assumed to
    be fitted beyond their censoring limit, where their loss is flat. The others have the ordinary
    quantile loss.
    """
    n, powell.best.last, powell.best.stalls = len(powell.y), np.inf, 0
    t.lo[:n], t.hi[:n] = -powell.under, powell.over
    if given_up is not None:
        rows = powell.open[given_up]
        t.lo[rows], t.hi[rows] = 0.0, powell.under[rows] + powell.over[rows]


def closing_level(objective: float, terms: int) -> float:
    """Return the threshold for pruning in branch and bound, given the best objective so far.

    A branch whose lower bound reaches it cannot do better, except by a tolerance and by the
    rounding in a sum of `terms` losses.
    """
    return objective * (1 - CLOSE_ENOUGH) - PERFECT * terms


_closing_level = step(closing_level)


@step
def loss(powell: PowellArrays, fitted: Floats) -> float:
    """Return the sum of Powell's loss at these fitted values."""
    sums = splat(0.0)
    for i in range(0, len(fitted), LANES):
        residual = load(powell.y, i) - maximum(load(powell.limit, i), load(fitted, i))
        sums = fma(load(powell.under, i), maximum(residual, 0.0), sums)
        sums = fma(load(powell.over, i), maximum(0.0 - residual, 0.0), sums)
    return total(sums)


@step
def offer(powell: PowellArrays, coef: Floats, fitted: Floats, penalty: Floats) -> float:
    """Return Powell's objective at `coef`, and remember that point if it is the best so far."""
    objective = loss(powell, fitted)
    for column in range(len(coef)):
        objective += penalty[column] * abs(coef[column])
    if objective < powell.best.objective - 1e-12 * abs(objective):
        powell.best.objective = objective
        powell.best.level = _closing_level(objective, len(fitted))
        copy(powell.best_coef, coef)
        assign(powell.best_fitted, fitted)
    return objective


@kernel
def descend(tableau: Tableau, problem: PowellArrays, pause_at: int) -> int:
    """Minimise Powell's objective locally by iterated linear programming, and keep the best fit.

    Each round refits the quantile regression with a flat loss below y for the uncensored rows that
    were last fitted beyond their limit, until that set stays the same. The objective never rises.
    Return DONE; PAUSED if the count of operations reaches `pause_at`; or UNSTABLE if rounding stops
    the simplex method.
    """
    t, powell = by_reference(tableau), by_reference(problem)
    if t.state.edges == 0 and not t.state.settled:
        guess_vertex(t)
    while True:
        outcome = optimise(t, pause_at)
        if outcome != DONE:
            return outcome
        read_solution(t)
        previous = powell.best.last
        powell.best.last = offer(powell, t.coef, t.fitted, t.hi[len(t.free) :])
        changed = False
        for row in powell.open:
            limit, under = powell.limit[row], powell.under[row]
            flattening = under if t.fitted[row] < limit - TIE * (1 + abs(limit)) else 0.0
            changed |= flattening - under != t.lo[row]
            t.lo[row], t.hi[row] = flattening - under, flattening + powell.over[row]
        powell.best.stalls += not powell.best.last < previous
        # Only rounding makes a descent ascend or go in circles, or leaves a round unsolved.
        lost = powell.best.last > previous or powell.best.stalls > MOST_STALLS
        if not changed or lost or t.state.bound == -np.inf:
            return DONE


class Descent:
    """Local descents on one data set, which keep the best point and reuse the last vertex."""

    def __init__(self, scaled: Scaled) -> None:
        self.scaled = scaled
        self.programme = Programme(scaled.columns, scaled.y, scaled.outlying)
        self.tableau = self.programme.tableau
        terms = scaled.y, scaled.limit, scaled.under, scaled.over
        self.powell = new_powell(*terms, len(scaled.columns))

    @cached_property
    def loss(self) -> Loss:
        scaled = self.scaled
        return Loss(scaled.columns, scaled.y, scaled.limit, scaled.under, scaled.over)

    @property
    def penalty(self) -> Floats:
        return self.tableau.hi[len(self.scaled.y) :]

    def objective(self, coef: Floats, fitted: Floats) -> float:
        """Return Powell's penalised objective on the scaled data, given β and its fitted values."""
        return self.loss.total(fitted) + float(self.penalty @ np.abs(coef))

    def start_fit(self, lams: Floats) -> None:
        """Begin a new fit with a λ for each column: forget the best fit and the operations used."""
        self.programme.set_penalty(self.scaled.penalty(lams))
        self.powell.best.objective, self.tableau.state.work = np.inf, 0

    def run(self, given_up: Flags | None = None, until: float = math.inf) -> bool:
        """Minimise Powell's objective locally, and keep the result if it is the best so far.

        The search starts by assuming that the uncensored rows in `given_up` are fitted beyond their
        limit. Return True if it ends, or False if the count of operations reaches `until` first.
        """
        self.programme.restore_kinks()
        choose_pieces(self.tableau, self.powell, given_up)
        return run(descend, self.tableau, self.powell, until=until)

    def run_from(self, coef: Floats, fitted: Floats) -> None:
        """Minimise Powell's objective locally, starting from these coefficients."""
        self.run((fitted < self.powell.limit)[self.powell.open])

    def likely_columns(self) -> Flags:
        """Mark the predictors that the best fit selects, and those that it nearly selects."""
        return self.tableau.held | (self.powell.best_coef != 0)

    @contextmanager
    def afresh(self) -> Iterator[Any]:
        """Forget the best fit so far inside a `with` block, for an independent restart.

        Yield the record of the restart's own best objective. Afterwards the better fit is kept.
        """
        powell, best = self.powell, self.powell.best
        before = best.objective, best.level, powell.best_coef.copy(), powell.best_fitted.copy()
        best.objective = np.inf
        try:
            yield best
        finally:
            if not best.objective < before[0] * (1 - 1e-12):
                best.objective, best.level, powell.best_coef[:], powell.best_fitted[:] = before
