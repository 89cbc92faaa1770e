"""Powell's loss as a choice of convex pieces, and the local method that alternates between them.

With u = x_i·β, a censored row costs max(0, u − c_i), which is convex. An uncensored row costs the
smaller of |y_i − u| (it is *kept*) and y_i − c_i + 2·max(0, u − y_i) (it is *given up*).
"""

from typing import Any, NamedTuple

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.solvers.compiled.jit import kernel, scalars, step
from cens_sim.solvers.compiled.lanes import copy
from cens_sim.solvers.simplex.certificate import read_solution
from cens_sim.solvers.simplex.pivoting import DONE, optimise
from cens_sim.solvers.simplex.tableau import Tableau

TIE = 1e-11  # a fitted value this close to its limit is on it

_new_best = scalars(
    objective=np.float64,  # at the best point
    last=np.float64,  # at the last round of the present descent
)


class Powell(NamedTuple):
    """The censored problem in the kernels' units, and the best point found so far."""

    y: Floats  # (n,)
    limit: Floats  # (n,)
    uncensored: Ints  # the rows with y > limit
    best_coef: Floats  # (p,)
    best_fitted: Floats  # (n,)
    best: Any


def new_powell(t: Tableau, y: Floats, limit: Floats) -> Powell:
    uncensored = np.flatnonzero(y > limit).astype(np.int64, copy=False)
    t.lo[: len(y)][y <= limit] = 0.0
    return Powell(y, limit, uncensored, np.zeros(len(t.coef)), np.zeros(len(y)), _new_best())


def choose_pieces(t: Tableau, powell: Powell, given_up: Flags | bool) -> None:
    """Give up the marked uncensored rows and keep the others, to start a descent."""
    powell.best.last = np.inf
    t.lo[powell.uncensored] = np.where(given_up, 0.0, -1.0)
    t.hi[powell.uncensored] = np.where(given_up, 2.0, 1.0)


@step
def loss(t: Tableau, powell: Powell) -> float:
    """Powell's loss at `t.fitted`."""
    total = 0.0
    for row in range(len(powell.y)):
        total += abs(powell.y[row] - max(powell.limit[row], t.fitted[row]))
    return total


@step
def offer_vertex(t: Tableau, powell: Powell) -> float:
    """The exact objective at the vertex, which is remembered if it is the best yet."""
    read_solution(t)
    n, objective = len(t.free), loss(t, powell)
    for term in t.free:
        if term >= n:
            objective += t.hi[term] * abs(t.coef[term - n])
    if objective < powell.best.objective * (1 - 1e-12):
        powell.best.objective = objective
        copy(powell.best_coef, t.coef)
        copy(powell.best_fitted, t.fitted)
    return objective


@kernel
def descend(t: Tableau, powell: Powell, pause_at: int) -> int:
    """Solve, give up exactly the rows fitted below their limit, and repeat until none changes.

    The chosen pieces lie above the loss and touch it at the last solution, so each round descends.
    """
    while True:
        outcome = optimise(t, pause_at)
        if outcome != DONE:
            return outcome
        previous, powell.best.last = powell.best.last, offer_vertex(t, powell)
        changed = False
        for row in powell.uncensored:
            limit = powell.limit[row]
            lo = 0.0 if t.fitted[row] < limit - TIE * (1 + abs(limit)) else -1.0
            changed |= lo != t.lo[row]
            t.lo[row], t.hi[row] = lo, lo + 2
        if not changed or powell.best.last > previous:  # only rounding makes a round ascend
            return DONE
