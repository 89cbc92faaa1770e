"""A crash start: a guess at the optimal vertex, from which the simplex has few pivots left.

The guess comes from the alternating direction method of multipliers, with one sweep of coordinate
descent for each step in β. Nothing here needs to be exact: a poor guess costs only pivots.
"""

import numpy as np

from cens_sim.solvers.compiled.jit import outline, step
from cens_sim.solvers.compiled.vectors import (
    LANES,
    add_multiple,
    dot,
    first_greatest,
    fma,
    load,
    magnitude,
    maximum,
    minimum,
    splat,
    store,
    total,
    totals,
)
from cens_sim.solvers.simplex.pivoting import hold_best
from cens_sim.solvers.simplex.tableau import Tableau, drop_edge, hold_column, pin_row

STIFFNESS = 0.12  # of the rows' mean change of slope: the weight of the augmented Lagrangian
FEWEST_SWEEPS, SWEEPS_PER_COLUMN, MOST_SWEEPS = 4, 0.45, 60
# A column at zero is visited in every sweep if it is within NEAR of entering, as a share of its
# penalty; in every third if it is within FAR; and otherwise in every twelfth.
NEAR, FAR = 0.15, 0.4
SMALLEST_PIVOT = 0.01  # of a typical cell
RUNNERS_UP = 8
VISIT_OVERHEAD = 40  # in units of work


@step
def _step_duals(t: Tableau, stiffness: float) -> None:
    """Update the dual variables in the alternating direction method of multipliers (ADMM).

    `stiffness` is the weight of its augmented Lagrangian. The working residuals for the next update
    of β are set too. `t.fitted` receives each dual's distance from the middle of its feasible range
    before clipping, which is small for the rows that are likely to be fitted exactly.
    """
    force, rest = t.scratch[0], t.scratch[1]  # their sum is Xβ − kink
    for i in range(0, len(force), LANES):
        lo, hi, old = load(t.lo, i), load(t.hi, i), load(t.dual, i)
        residual = load(force, i) + load(rest, i)
        wanted = old + stiffness * residual
        dual = minimum(maximum(wanted, lo), hi)
        extrapolated = (1 / stiffness) * (2.0 * dual - old)
        store(t.dual, i, dual)
        store(force, i, extrapolated)
        store(rest, i, residual - extrapolated)
        store(t.fitted, i, magnitude(wanted - 0.5 * (lo + hi)))
    t.state.work += 4 * len(force)


@step
def _shrink(t: Tableau, column: int, gradient: float, threshold: float) -> float:
    """Soft-threshold one coefficient, as in coordinate descent for the lasso. Return its change.

    The margin by which it cleared the threshold, negative if it did not, is stored in `t.merit`.
    """
    old, square_norm = t.coef[column], t.excess[column]
    pull = square_norm * old - gradient
    new = (1 / square_norm) * (pull - min(max(pull, -threshold), threshold))
    t.coef[column], t.merit[column] = new, abs(pull) - threshold
    return new - old


@step
def _sweep_columns(t: Tableau, stiffness: float, within: float) -> int:
    """Do one sweep of lasso coordinate descent, and return how many coefficients are not zero.

    The penalties are divided by `stiffness`. To save time, a zero coefficient is skipped if its
    gradient last fell short of its penalty by more than the fraction `within`.
    """
    p, n = t.columns.shape
    force, penalty, per_stiffness = t.scratch[0], t.hi[n:], 1 / stiffness
    count = selected = 0
    for column in range(p):  # written without branches, which would be unpredictable
        t.visits[count] = column
        count += not t.merit[column] < -within * per_stiffness * penalty[column]
    # Each step must wait for the one before, so a pass over the rows does all that it can: it makes
    # the last two columns' steps, and finds the next two columns' gradients.
    a = b = t.columns[0]
    step_a = step_b = 0.0
    for k in range(0, count, 2):
        first, second = t.visits[k], t.visits[min(k + 1, count - 1)]
        last_a, last_b, a, b = a, b, t.columns[first], t.columns[second]
        along_a = along_b = overlap = splat(0.0)
        for i in range(0, n, LANES):
            moved = fma(step_a, load(last_a, i), fma(step_b, load(last_b, i), load(force, i)))
            store(force, i, moved)
            along_a = fma(load(a, i), moved, along_a)
            along_b = fma(load(b, i), moved, along_b)
            overlap = fma(load(a, i), load(b, i), overlap)
        gradient_a, gradient_b = totals(along_a, along_b)
        step_a = _shrink(t, first, gradient_a, per_stiffness * penalty[first])
        gradient_b += step_a * total(overlap)
        step_b = _shrink(t, second, gradient_b, per_stiffness * penalty[second])
        selected += (t.coef[first] != 0) + (t.coef[second] != 0) * (second > first)
    add_multiple(force, step_b, b)
    add_multiple(force, step_a, a)
    t.state.work += 4 * p + count * VISIT_OVERHEAD + (count + selected) * n // 2
    return selected


@step
def _select(t: Tableau) -> int:
    """Fit the ℓ1-penalised quantile regression roughly, to guess which predictors it selects.

    It uses the alternating direction method of multipliers, and leaves β in `t.coef`. Return how
    many coefficients are not zero.
    """
    p, n = t.columns.shape
    bends, rows = 0.0, 0
    for row in range(n):
        t.scratch[0, row], t.scratch[1, row], t.dual[row] = 0.0, -t.kink[row], 0.0
        bends, rows = bends + t.hi[row] - t.lo[row], rows + (t.hi[row] > t.lo[row])
    for column in range(p):
        t.coef[column] = t.merit[column] = 0.0
        t.excess[column] = dot(t.columns[column], t.columns[column]) + 1e-300
    stiffness, sweep, selected = STIFFNESS * bends / rows, 0, 0
    while True:
        _step_duals(t, stiffness)
        if sweep >= min(FEWEST_SWEEPS + SWEEPS_PER_COLUMN * selected, MOST_SWEEPS):
            return selected
        within = NEAR if sweep % 3 else FAR if sweep % 12 else np.inf
        selected, sweep = _sweep_columns(t, stiffness, within), sweep + 1


@outline
def guess_vertex(t: Tableau) -> None:
    """Move the simplex method from β = 0 to a vertex near the optimum, found by a rough fit.

    For each column that the rough fit selects, one row with a small residual is fitted exactly.
    """
    (p, n), nearness, score = t.columns.shape, t.fitted, t.scratch[1]
    selected = _select(t)
    for row in range(n):  # a dual inside its box belongs to a row on its kink
        outside = (2 * t.fitted[row] / (t.hi[row] - t.lo[row])) ** 2
        nearness[row] = 1 / (1 + outside * outside)
    for _ in range(min(selected, n)):
        column, edge = first_greatest(t.merit, p, 0.0), t.state.edges
        if column < 0:
            break
        hold_column(t, column)
        t.merit[column], along = -np.inf, t.edges[edge]
        for i in range(0, n, LANES):
            store(score, i, magnitude(load(along, i)) * load(nearness, i))
        slot = first_greatest(score, n, 0.0)
        if slot >= 0 and abs(along[slot]) * np.sqrt(n) > SMALLEST_PIVOT:
            nearness[slot] = 0.0
            pin_row(t, edge, slot)
        else:
            drop_edge(t, edge)
    hold_best(t, min(RUNNERS_UP, len(t.pinned) - t.state.edges))
