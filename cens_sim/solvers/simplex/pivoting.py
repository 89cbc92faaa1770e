"""The long-step simplex method of Barrodale and Roberts, with steepest edges and a working set."""

import numpy as np

from cens_sim.solvers.compiled.jit import outline, step
from cens_sim.solvers.compiled.lanes import LANES, load, maximum, store, where
from cens_sim.solvers.compiled.vectors import fill, first_greatest
from cens_sim.solvers.simplex.certificate import certify, price_columns, read_duals, refine_duals
from cens_sim.solvers.simplex.line_search import line_search
from cens_sim.solvers.simplex.tableau import (
    FLAT,
    SPARE_EDGES,
    Tableau,
    drop_edge,
    hold_column,
    measure_edges,
    pivot,
    read_slopes,
)

# How a kernel call ends. After the last two, the same call carries on where it stopped.
DONE, PAUSED, UNSTABLE = 0, 1, 2

WORTH_HOLDING = 1e-10  # of the largest slope in play: an excess that earns a column an edge


@step
def steepest_edge(t: Tableau) -> int:
    """The edge that descends fastest for its length, or −1 if none descends."""
    flat = FLAT * t.state.dual_scale
    for i in range(0, t.state.edges, LANES):
        rate = load(t.rate, i)
        descent = maximum(0.0 - rate - load(t.edge_hi, i), rate + load(t.edge_lo, i))
        steepness = descent * descent / (load(t.length, i) + 1e-30)
        store(t.merit, i, where(descent > flat, steepness, -1.0))
    return first_greatest(t.merit, t.state.edges, -1.0)


@step
def mark_held_columns(t: Tableau) -> None:
    n = len(t.free)
    fill(t.held, False)
    for terms in (t.free, t.pinned[: t.state.edges]):
        for term in terms:
            if term >= n:
                t.held[term - n] = True


@step
def make_room(t: Tableau, newcomers: int) -> None:
    """Drop the pinned columns that are furthest from entering, until the newcomers fit."""
    n = len(t.free)
    while True:
        spare, slackest, least = 0, -1, np.inf
        for edge in range(t.state.edges):
            if t.pinned[edge] >= n:
                spare += 1
                if t.excess[t.pinned[edge] - n] < least:
                    slackest, least = edge, t.excess[t.pinned[edge] - n]
        if spare + newcomers <= SPARE_EDGES:
            return
        drop_edge(t, slackest)


@step
def hold_best(t: Tableau, wanted: int) -> None:
    """Give edges to the columns of greatest merit."""
    for _ in range(wanted):
        column = first_greatest(t.merit, len(t.held), -np.inf)
        if column >= 0:
            hold_column(t, column)
            t.merit[column] = -np.inf


@outline
def admit_columns(t: Tableau) -> int:
    """Bring in the waiting columns that most want to enter. Returns how many."""
    mark_held_columns(t)
    count = 0
    for column in range(len(t.held)):
        wanting = (t.excess[column] > WORTH_HOLDING * t.state.dual_scale) & ~t.held[column]
        t.merit[column] = t.excess[column] if wanting else -np.inf
        count += wanting
    newcomers = min(count, SPARE_EDGES // 2)
    if newcomers > 0:
        make_room(t, newcomers)
        hold_best(t, newcomers)
        measure_edges(t, t.state.edges - newcomers)
    return newcomers


@outline
def optimise(t: Tableau, pause_at: int) -> int:
    """Pivot to the optimum for the present slopes, and certify it in `state.bound`."""
    p, n = t.columns.shape
    read_slopes(t)
    measure_edges(t, 0)
    while not t.state.settled:
        if t.state.work >= pause_at:
            return PAUSED
        if t.state.pivots > 1000 + 50 * (n + p):  # far beyond any honest run
            return UNSTABLE
        edge = steepest_edge(t)
        if edge >= 0:
            slot, distance = line_search(t, edge)
            if slot < 0:  # unbounded, or rounding makes it seem so
                return UNSTABLE
            pivot(t, edge, slot, distance)
            continue
        read_duals(t)
        refine_duals(t)
        price_columns(t)
        t.state.pivots += 1
        if admit_columns(t) == 0:
            if not certify(t):
                return UNSTABLE
            break
    t.state.settled, t.state.pivots = False, 0
    t.state.optima += 1
    return DONE
