"""The search for Powell's global minimum: random starts, and two kinds of branch and bound.

This file shares the budget among them, and makes the starts. A start is a set of measured rows to
*give up*, which is to take as fitted beyond their limit. The loss has an *open term* for each
measured row and limit.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from numpy.random import Generator

from cens_sim.model.arrays import Flags, Floats
from cens_sim.solvers.result import DEFAULT_BUDGET, Fit
from cens_sim.solvers.search.coordinates import MOST_COLUMNS, Coordinates
from cens_sim.solvers.search.descent import Descent
from cens_sim.solvers.search.directions import DirectionSearch
from cens_sim.solvers.search.rows import RowSearch
from cens_sim.solvers.units import GAP

FEW_ROWS = 24  # open terms: branching on so few is quick, whatever the columns
MOST_ROWS = 20_000  # and with more, a second attempt needs more than the default budget
FEW_DIMENSIONS = 6  # in which branching on directions usually finishes

# Shares of the budget
FIRST_ATTEMPT = 0.05  # most proofs by rows finish within it
LIKELY_PROOF = 0.9  # for directions in few dimensions
EXPLORATION = 0.6  # after which the search for better points yields to a last attempt

# The random starts
TRIAL_OVERHEAD = 200_000  # the Python side of one trial, in units of work
FLIPS = 24  # single flips tried after each improvement
PATIENCE = 6  # fruitless trials for each open term, before giving up
RESTARTS = 30  # at most
RESTART_SHARE = 0.4  # of the work

Starts = Iterator[Flags]  # sets of open terms to give up


def fit_globally(descent: Descent, lams: Floats, budget: float) -> Fit:
    """Search for the global minimum of Powell's objective, from the local fit in `descent`.

    Return the best fit that is found within `budget` operations. Its status is "optimal" if a lower
    bound proves it to be the minimum, and otherwise "budget".
    """
    t, powell = descent.tableau, descent.powell
    start, rows, directions = t.state.work, RowSearch(descent), None
    first_attempt = FIRST_ATTEMPT * min(budget, DEFAULT_BUDGET)

    def judge() -> Fit:
        bound = max(rows.lower_bound, _bound_of(directions))
        return descent.scaled.report(powell.best_coef, lams, bound, t.state.work, "budget")

    def prove_by_rows(until: float) -> tuple[Fit, bool]:
        while True:
            finished, fit = rows.run(until), judge()
            if fit.status == "optimal" or not finished or not descent.programme.refine_jitter():
                return fit, finished

    if budget and len(t.coef) <= MOST_COLUMNS and len(powell.open) > FEW_ROWS:
        directions = _direction_search(descent)
    if directions and directions.dimensions <= FEW_DIMENSIONS:
        directions.run(start + LIKELY_PROOF * budget)
        if (fit := judge()).status == "optimal":
            return fit
    fit, finished = prove_by_rows(min(t.state.work + first_attempt, start + budget))
    if finished or fit.status == "optimal" or not budget:
        return fit

    ends = _explore(descent, max(start + EXPLORATION * budget, t.state.work + budget / 25))
    directions = directions or _direction_search(descent)  # a penalty may leave few columns
    rows_lead = rows.lower_bound > max(powell.best.objective / 2, _bound_of(directions))
    if directions and not rows_lead:
        directions.run(start + budget)
    hopeless = len(powell.open) > MOST_ROWS and budget <= DEFAULT_BUDGET
    if (fit := judge()).status != "optimal" and t.state.work < start + budget and not hopeless:
        fit, _ = prove_by_rows(start + budget)
    if fit.status == "optimal" or not ends:
        return fit
    agreeing = sum(end <= powell.best.objective * (1 + GAP) for end in ends)
    return replace(fit, starts=(int(agreeing), len(ends)))


def _direction_search(descent: Descent) -> DirectionSearch | None:
    """Return a branch-and-bound search for Powell's global minimum, suited to few predictors.

    It splits the space of coefficients by the direction of β, which decides which rows are fitted
    as censored. Return None if the predictors are too many or too badly conditioned for it.
    """
    coordinates = Coordinates.of(descent)
    return DirectionSearch(descent, coordinates) if coordinates else None


def _bound_of(directions: DirectionSearch | None) -> float:
    return directions.lower_bound if directions else 0.0


def _explore(descent: Descent, until: float) -> list[float]:
    """Look for a lower minimum of Powell's objective by local searches from random starts.

    The first starts are near the best fit so far, and later ones are independent of it. Any better
    fit is stored in `descent`. The search is seeded, and stops when the count of operations reaches
    `until`. Return the objective that each independent start reached.
    """
    state, rng = descent.tableau.state, np.random.default_rng(0)
    if not len(descent.powell.open):
        return []
    near_until = state.work + (1 - RESTART_SHARE) * (until - state.work)
    _improve(descent, lambda: chain(_flips(descent), _kicks(descent, rng)), near_until)
    ends = []
    for _ in range(RESTARTS):
        with descent.afresh() as best:
            _, trend, tilt = _planes(descent, rng)
            height = trend + 2 * tilt()
            start = _lowest(height, int(len(height) * rng.random() ** 2))
            if not (
                descent.run(start, until) and _improve(descent, partial(_flips, descent), until)
            ):
                break
            ends.append(float(best.objective))
    return ends


def _improve(descent: Descent, neighbours: Callable[[], Starts], until: float) -> bool:
    """Run local searches from starts near the best fit so far, until none of them improves on it.

    `neighbours` yields those starts, and is called again after each improvement. Return True at the
    end, or False if the count of operations reaches `until` first.
    """
    best = descent.powell.best
    while True:
        record = best.objective
        for given_up in neighbours():
            descent.tableau.state.work += TRIAL_OVERHEAD
            if not descent.run(given_up, until):
                return False
            if best.objective < record:
                break
        else:
            return True


def _flips(descent: Descent) -> Starts:
    """Yield starts for a local search on Powell's objective, each one row away from the best fit.

    A start marks the uncensored rows that are assumed to be fitted beyond their censoring limit.
    Each changes the mark of one row, beginning with those that are fitted nearest their limits.
    """
    height = _heights(descent)
    for term in np.argsort(np.abs(height), kind="stable")[:FLIPS]:
        yield (height < 0) ^ (np.arange(len(height)) == term)


def _kicks(descent: Descent, rng: Generator) -> Starts:
    """Yield random starts for a local search on Powell's objective, to escape a local minimum.

    A start marks the uncensored rows that are assumed to be fitted beyond their censoring limit.
    Each may differ from the best fit so far in many rows at once.
    """
    height, trend, tilt = _planes(descent, rng)
    count, given_up = len(height), height < 0
    for _ in range(PATIENCE * count // 3):
        few = 1 + int(count ** (0.7 * rng.random()))
        yield given_up ^ _lowest(np.abs(height) * rng.exponential(size=count) ** 2, few)
        # Tilt the fitted plane, and give up the terms on its low side.
        tilted = tilt()
        share = np.clip(given_up.mean() + rng.normal(0, 0.25), 0, 1)
        yield _lowest(height + 2 * tilted, int(share * count))
        # Under heavy censoring the optimum may keep only a corner of the data.
        yield ~_lowest(-(trend + tilted), int(count ** rng.random()))


def _heights(descent: Descent) -> Floats:
    """Return each uncensored row's fitted value minus its limit, at the best fit so far."""
    powell = descent.powell
    return powell.best_fitted[powell.open] - powell.limit[powell.open]


def _planes(descent: Descent, rng: Generator) -> tuple[Floats, Floats, Callable[[], Floats]]:
    """Return three ways to rank the uncensored rows, from which a search makes random starts.

    They are the best fit's height above the censoring limit; a linear score that is low where rows
    tend to be censored; and a function that draws a random linear combination of the predictors.
    """
    t, powell, n = descent.tableau, descent.powell, descent.scaled.count
    columns = t.columns[np.flatnonzero(descent.likely_columns()), :n]
    censored = powell.y[:n] <= powell.limit[:n]
    covariance = np.einsum("ji,i", columns, censored.mean() - censored)
    columns = columns[:, powell.open]

    def tilt() -> Floats:
        return _unit(_combine(rng.standard_normal(len(columns)), columns)) * rng.random()

    return _unit(_heights(descent)), _unit(_combine(covariance, columns)), tilt


def _combine(factors: Floats, rows: Floats) -> Floats:
    """Return factors @ rows without BLAS, whose rounding varies with its thread count."""
    return np.einsum("j,ji", factors, rows)


def _lowest(values: Floats, count: int) -> Flags:
    """Mark the `count` smallest values."""
    marked = np.zeros(len(values), bool)
    marked[np.argsort(values, kind="stable")[:count]] = True
    return marked


def _unit(values: Floats) -> Floats:
    """Scale the values to a standard deviation of 1."""
    return values / (values.std() or 1.0)
