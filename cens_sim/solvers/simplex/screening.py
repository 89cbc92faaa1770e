"""A guess at the support, so that the simplex does not pivot through columns it will discard."""

import numpy as np

from cens_sim.solvers.compiled.jit import outline
from cens_sim.solvers.compiled.vectors import add_multiple, dot
from cens_sim.solvers.simplex.pivoting import hold_best
from cens_sim.solvers.simplex.tableau import Tableau

SWEEPS = 12
COOLING = 0.75  # of the threshold, in each sweep
CAUTION = 1.3  # a column too many costs more than a column too few
FAR = 0.3  # of the threshold: a column this far short of it is looked at in every third sweep
RUNNERS_UP = 8


@outline
def hold_likely_columns(t: Tableau) -> None:
    """Fill an empty working set from a few sweeps of coordinate descent on the square-root lasso.

    Its dual, residual / σ, resembles ours, so the same λ selects much the same columns.
    A poor guess costs pivots and nothing else.
    """
    p, n = t.columns.shape
    shortfall, forgiven, square_norm = t.scratch[0], t.scratch[1], t.excess
    rows = 0
    for row in range(n):
        shortfall[row], forgiven[row] = t.kink[row], 0.0
        rows += t.hi[row] > t.lo[row]
    for column in range(p):
        t.coef[column], square_norm[column] = 0.0, dot(t.columns[column], t.columns[column])
    sigma = 0.0  # starts where nothing is selected, and falls slowly enough for descent to follow
    for column in range(p):
        if t.hi[n + column] > 0:
            sigma = max(sigma, abs(dot(t.columns[column], shortfall)) / t.hi[n + column])
    sigma /= 2
    for sweep in range(SWEEPS):
        for row in range(n):
            if t.lo[row] == 0:  # a censored row costs nothing below its kink
                whole = shortfall[row] + forgiven[row]
                shortfall[row], forgiven[row] = min(whole, 0.0), max(whole, 0.0)
        sigma = max(COOLING * sigma, CAUTION * np.sqrt(dot(shortfall, shortfall) / rows))
        for column in range(p):
            if sweep % 3 and t.merit[column] < -FAR * sigma * t.hi[n + column]:
                continue
            x, old = t.columns[column], t.coef[column]
            pull = dot(x, shortfall) + square_norm[column] * old
            t.merit[column] = abs(pull) - sigma * t.hi[n + column]
            if t.merit[column] > 0 or old != 0:
                t.coef[column] = np.sign(pull) * max(t.merit[column], 0.0) / square_norm[column]
                add_multiple(shortfall, old - t.coef[column], x)
    selected = 0
    for column in range(p):
        selected += t.coef[column] != 0
    hold_best(t, min(min(selected, n) + RUNNERS_UP, len(t.pinned)))
    t.state.work += SWEEPS * p * n
