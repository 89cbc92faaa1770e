"""Iterated local search: better points for Powell's objective when a proof is out of reach."""

from collections.abc import Iterator

import numpy as np

from cens_sim.model.arrays import Flags, Floats
from cens_sim.solvers.search.descent import Descent

TRIAL_OVERHEAD = 200_000  # the Python side of one trial, in units of work
FLIPS = 24  # single flips tried after each improvement
PATIENCE = 6  # fruitless trials for each uncensored row, before giving up


def explore(descent: Descent, until: float) -> None:
    """Descend from starts near the best point and far from it. The draws are seeded."""
    best, rng = descent.powell.best, np.random.default_rng(0)
    while True:
        record = best.objective
        for given_up in _starts(descent, rng):
            descent.tableau.state.work += TRIAL_OVERHEAD
            if not descent.run(given_up, until):
                return
            if best.objective < record:
                break
        else:
            return


def _starts(descent: Descent, rng: np.random.Generator) -> Iterator[Flags]:
    """Sets of open terms to give up: single flips, then random kicks and restarts in turn."""
    t, powell, n = descent.tableau, descent.powell, descent.scaled.count
    rows = powell.open
    if not len(rows):
        return
    fitted, limit = powell.best_fitted[rows], powell.limit[rows]
    given_up = fitted < limit
    # Rows fitted near their limit are the cheapest to move across it.
    distance = np.abs(fitted - limit)
    for row in np.argsort(distance, kind="stable")[:FLIPS]:
        yield given_up ^ (np.arange(len(rows)) == row)

    columns = t.columns[np.flatnonzero(t.held | (powell.best_coef != 0)), :n]
    censored = powell.y[:n] <= powell.limit[:n]
    covariance = (columns * (censored.mean() - censored)).sum(axis=1)
    columns = columns[:, rows]
    height = _unit(fitted - limit)
    trend = _unit(_combine(covariance, columns))  # rises towards the uncensored rows
    for _ in range(PATIENCE * len(rows) // 3):
        few = 1 + int(len(rows) ** (0.7 * rng.random()))
        yield given_up ^ _lowest(distance * rng.exponential(size=len(rows)) ** 2, few)
        # Tilt the fitted plane, and give up the rows on its low side.
        tilt = _unit(_combine(rng.standard_normal(len(columns)), columns)) * rng.random()
        share = np.clip(given_up.mean() + rng.normal(0, 0.25), 0, 1)
        yield _lowest(height + 2 * tilt, int(share * len(rows)))
        # Under heavy censoring the optimum may keep only a corner of the data.
        yield ~_lowest(-(trend + tilt), int(len(rows) ** rng.random()))


def _combine(factors: Floats, rows: Floats) -> Floats:
    """factors @ rows without BLAS, whose rounding varies with its thread count."""
    return (factors[:, None] * rows).sum(axis=0)


def _lowest(values: Floats, count: int) -> Flags:
    marked = np.zeros(len(values), bool)
    marked[np.argsort(values, kind="stable")[:count]] = True
    return marked


def _unit(values: Floats) -> Floats:
    return values / (values.std() or 1.0)
