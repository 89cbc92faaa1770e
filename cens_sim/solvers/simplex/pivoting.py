"""The long-step simplex method of Barrodale and Roberts, with steepest edges and a working set."""

import numpy as np

from cens_sim.model.arrays import Floats, Ints
from cens_sim.solvers.compiled.jit import step
from cens_sim.solvers.simplex.certificate import dual_bound, price_columns, read_duals, refine_duals
from cens_sim.solvers.simplex.tableau import (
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

# Tolerances, relative to the largest slope in play.
FLAT = 1e-11  # an edge that descends more slowly is level
WORTH_HOLDING = 1e-10  # a waiting column's excess above this earns it an edge
DUAL_TOLERANCE = 1e-9  # no certificate has an excess above this

SMALLEST_PIVOT = 1e-11


@step
def steepest_edge(t: Tableau) -> int:
    """The edge that descends fastest for its length, or −1 if none descends."""
    best, best_square, best_length = -1, 0.0, 1.0
    flat = FLAT * t.state.dual_scale
    for edge in range(t.state.edges):
        term, length = t.pinned[edge], t.length[edge] + 1e-30
        descent = max(-t.rate[edge] - t.hi[term], t.rate[edge] + t.lo[term])
        square = descent * descent if descent > flat else 0.0
        if square * best_length > best_square * length:
            best, best_square, best_length = edge, square, length
    return best


@step
def weighted_select(keys: Floats, weights: Floats, labels: Ints, count: int, need: float) -> int:
    """The label at which weights, summed in order of key, reach `need`; −1 if they never do.

    Quickselect, in place and without unpredictable branches.
    """
    found = -1
    while count > 0:
        middle = count // 2
        split, label = keys[middle], labels[middle]
        reached = 0.0
        for i in range(count):
            reached += weights[i] * (keys[i] <= split)
        side = 1.0
        if reached >= need:
            found, side = label, -1.0
        else:
            need -= reached
        kept = 0
        for i in range(count):
            key = keys[i]
            keys[kept], weights[kept], labels[kept] = key, weights[i], labels[i]
            kept += side * (key - split) > 0
        count = kept
    return found


@step
def line_search(t: Tableau, edge: int) -> tuple[int, float]:
    """Walk down an edge, past kinks, until it turns upward. Returns that slot and the distance."""
    term, along = t.pinned[edge], t.edges[edge]
    direction, descent = 1.0, -t.rate[edge] - t.hi[term]
    if descent <= 0:
        direction, descent = -1.0, t.rate[edge] + t.lo[term]
    distances, bends, count = t.scratch[0], t.scratch[1], 0
    for slot in range(len(along)):
        speed = direction * along[slot]
        distances[count] = -t.value[slot] / speed
        bends[count] = t.jump[slot] * abs(speed)
        t.indices[count] = slot
        closing = (t.value[slot] >= 0) == (speed < 0)
        count += closing & (abs(speed) > SMALLEST_PIVOT) & (t.jump[slot] > 0)
    need = descent * (1 - FLAT) - 0.5 * FLAT * t.state.dual_scale
    slot = weighted_select(distances, bends, t.indices, count, need)
    # Never a distance of zero: its sign records which side the released term is on.
    return slot, direction * max(abs(t.value[slot] / along[slot]), 1e-300)


@step
def mark_held_columns(t: Tableau) -> float:
    """Fill `held`, and return the largest excess among those columns."""
    n, worst = len(t.free), 0.0
    for column in range(len(t.held)):
        t.held[column] = False
    for terms in (t.free, t.pinned[: t.state.edges]):
        for term in terms:
            if term >= n:
                t.held[term - n] = True
                worst = max(worst, t.excess[term - n])
    return worst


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
def hold_best(t: Tableau, count: int, wanted: int) -> None:
    """Give edges to the `wanted` of the first `count` candidates with the largest excess."""
    for remaining in range(count, count - wanted, -1):
        best, largest = 0, -np.inf
        for i in range(remaining):
            if t.excess[t.candidates[i]] > largest:
                best, largest = i, t.excess[t.candidates[i]]
        hold_column(t, t.candidates[best])
        t.candidates[best] = t.candidates[remaining - 1]


@step
def admit_columns(t: Tableau) -> int:
    """Bring in the waiting columns that most want to enter. Returns how many."""
    count = 0
    for column in range(len(t.held)):
        if t.excess[column] > WORTH_HOLDING * t.state.dual_scale and not t.held[column]:
            t.candidates[count] = column
            count += 1
    newcomers = min(count, SPARE_EDGES // 2)
    if newcomers > 0:
        make_room(t, newcomers)
        hold_best(t, count, newcomers)
        measure_edges(t, t.state.edges - newcomers)
    return newcomers


@step
def optimise(t: Tableau, pause_at: int) -> int:
    """Pivot to the optimum for the present slopes, and certify it in `state.bound`."""
    p, n = t.columns.shape
    read_slopes(t)
    measure_edges(t, 0)
    while t.state.pivots < 1000 + 50 * (n + p):  # far beyond any honest run
        if t.state.work >= pause_at:
            return PAUSED
        edge = steepest_edge(t)
        if edge >= 0:
            slot, distance = line_search(t, edge)
            if slot < 0:  # the objective is bounded below, so this descent is rounding
                return UNSTABLE
            pivot(t, edge, slot, distance)
            continue
        read_duals(t)
        refine_duals(t)
        price_columns(t)
        if mark_held_columns(t) > DUAL_TOLERANCE * t.state.dual_scale:
            return UNSTABLE
        t.state.pivots += 1
        if admit_columns(t) == 0:
            t.state.bound = dual_bound(t)
            if not np.isfinite(t.state.bound):
                return UNSTABLE
            t.state.pivots = 0
            t.state.optima += 1
            return DONE
    return UNSTABLE
