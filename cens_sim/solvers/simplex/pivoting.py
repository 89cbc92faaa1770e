"""The long-step simplex method of Barrodale and Roberts, with steepest edges and a working set.

The tableau holds an *edge*, or direction in which β can move, for each row that is fitted exactly
and for a few columns whose coefficients are zero. The other such columns *wait* outside it. A
column's *excess* is how far it is from its optimality condition.

Along an edge the objective is piecewise linear. Each corner, or *kink*, adds a *bend* to its slope,
and a long step passes kinks until the slope is no longer negative.
"""

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.solvers.compiled.jit import outline, step
from cens_sim.solvers.compiled.vectors import (
    LANES,
    any_lane,
    fill,
    first_greatest,
    fma,
    greatest,
    least,
    load,
    magnitude,
    maximum,
    minimum,
    splat,
    store,
    total,
    where,
)
from cens_sim.solvers.simplex.certificate import certify, price_columns, read_duals, refine_duals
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
CACHED_CELLS = 200_000  # a pass over more of X than this has to wait for memory
NEAR_ENTERING = 0.35  # a column whose |x_j·d| is within this share of λ_j is on the shortlist
SMALLEST_PIVOT = 1e-11  # a residual that moves more slowly along an edge is taken to stand still


@outline
def optimise(t: Tableau, pause_at: int) -> int:
    """Solve an ℓ1-penalised quantile regression in place, by the simplex method.

    A lower bound on the objective, from the dual solution, goes in `t.state.bound`. Return DONE;
    PAUSED if the count of operations reaches `pause_at`; or UNSTABLE if rounding errors stop it, or
    if the objective seems to have no minimum.
    """
    p, n = t.columns.shape
    # In a large problem, the columns near entering are settled before all are looked at again.
    within = shortlist = NEAR_ENTERING if p * n > CACHED_CELLS and p > n else np.inf
    read_slopes(t)
    measure_edges(t, 0)
    while not t.state.settled:
        if t.state.work >= pause_at:
            return PAUSED
        if t.state.pivots > 1000 + 50 * (n + p):  # so many that it must be cycling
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
        price_columns(t, within)
        t.state.pivots += 1
        if admit_columns(t) > 0:
            within = shortlist
        elif within < np.inf:
            within = np.inf
        elif certify(t):
            break
        else:
            return UNSTABLE
    t.state.settled, t.state.pivots = False, 0
    t.state.optima += 1
    return DONE


@step
def steepest_edge(t: Tableau) -> int:
    """Choose the simplex method's next move: the direction of β with the steepest descent.

    Return its index in the tableau, or −1 if the objective falls in none of them.
    """
    flat = FLAT * t.state.dual_scale
    for i in range(0, t.state.edges, LANES):
        rate = load(t.rate, i)
        descent = maximum(0.0 - rate - load(t.edge_hi, i), rate + load(t.edge_lo, i))
        steepness = descent * descent / (load(t.length, i) + 1e-30)
        store(t.merit, i, where(descent > flat, steepness, -1.0))
    return first_greatest(t.merit, t.state.edges, -1.0)


@step
def mark_held_columns(t: Tableau) -> None:
    """Set the flags `t.held` to show which predictors the simplex tableau now includes.

    For speed it includes only those with non-zero coefficients, and a few candidates to enter.
    """
    n = len(t.free)
    fill(t.held, False)
    for terms in (t.free, t.pinned[: t.state.edges]):
        for term in terms:
            if term >= n:
                t.held[term - n] = True


@step
def make_room(t: Tableau, newcomers: int) -> None:
    """Make room in the simplex tableau for `newcomers` more predictors as candidates to enter.

    It drops the present candidates, whose coefficients are zero, that are furthest from entering.
    """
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
    """Add the `wanted` most promising predictors to the simplex tableau, as candidates to enter.

    The caller scores them in `t.merit`, by how far the loss's gradient exceeds their penalty.
    """
    for _ in range(wanted):
        column = first_greatest(t.merit, len(t.held), -np.inf)
        if column >= 0:
            hold_column(t, column)
            t.merit[column] = -np.inf


@outline
def admit_columns(t: Tableau) -> int:
    """Add to the simplex tableau the predictors that most violate the lasso's KKT conditions.

    Return how many were added. It is 0 if no predictor outside the tableau would improve the fit.
    """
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


@step
def line_search(t: Tableau, edge: int) -> tuple[int, float]:
    """Minimise the piecewise-linear objective as β moves in the simplex direction number `edge`.

    Return the position of the residual or coefficient that becomes zero at the minimum (−1 if there
    is no minimum), and the signed length of the step. That step is a weighted quantile of the
    distances to the breakpoints, and is found by interpolation, with no sorting.
    """
    term, along = t.pinned[edge], t.edges[edge]
    direction, descent = 1.0, -t.rate[edge] - t.hi[term]
    if descent <= 0:
        direction, descent = -1.0, t.rate[edge] + t.lo[term]
    distances, bends = t.scratch[0], t.scratch[1]
    nearest, furthest, all_bends, moment = splat(np.inf), splat(0.0), splat(0.0), splat(0.0)
    for i in range(0, len(along), LANES):
        speed, value = direction * load(along, i), load(t.value, i)
        jump = load(t.slot_hi, i) - load(t.slot_lo, i)
        approach = where(value < 0.0, speed, 0.0 - speed)
        closing = (approach > SMALLEST_PIVOT) & (jump > 0.0)
        distance, bend = magnitude(value / speed), where(closing, jump * approach, 0.0)
        ahead, finite = where(closing, distance, np.inf), where(closing, distance, 0.0)
        store(distances, i, ahead)
        store(bends, i, bend)
        nearest, furthest = minimum(nearest, ahead), maximum(furthest, finite)
        all_bends, moment = all_bends + bend, fma(bend, finite, moment)

    need = descent * (1 - FLAT) - 0.5 * FLAT * t.state.dual_scale
    low, high, before_low, up_to_high = least(nearest), greatest(furthest), 0.0, total(all_bends)
    if not up_to_high >= need:
        return -1, 0.0
    # The bends add up about linearly in distance / (distance + typical).
    typical, passes = total(moment) / up_to_high, 0
    while low < high:
        passes += 1
        share = (need - before_low) / (up_to_high - before_low)
        at = low + (high - low) * share / (share + (1 - share) * (high + typical) / (low + typical))
        if passes % 4 == 0:  # in case they do not
            at = np.sqrt(low * high)
        reached, before, after = _split(distances, bends, at if low <= at < high else low)
        if reached >= need:
            high, up_to_high = before, reached
        else:
            low, before_low = after, reached
    t.state.work += passes * len(along) // 2
    # Never a distance of zero: its sign records which side the released term is on.
    return _sharpest_kink_at(distances, bends, high), direction * max(high, 1e-300)


@step
def _split(distances: Floats, bends: Floats, at: float) -> tuple[float, float, float]:
    """Return how much a piecewise-linear function's slope rises between 0 and `at`.

    It rises by `bends` at the breakpoints `distances`. Also return the last breakpoint up to `at`,
    and the first one beyond it.
    """
    reached, before, after = splat(0.0), splat(0.0), splat(np.inf)
    for i in range(0, len(distances), LANES):
        distance = load(distances, i)
        passed = distance <= at
        reached = reached + where(passed, load(bends, i), 0.0)
        before = maximum(before, where(passed, distance, 0.0))
        after = minimum(after, where(passed, np.inf, distance))
    return total(reached), greatest(before), least(after)


@step
def _sharpest_kink_at(distances: Floats, bends: Floats, distance: float) -> int:
    """Choose which residual or coefficient becomes zero, if several do at the same `distance`.

    It is the one at which the objective's slope changes most, by `bends`. Return its index in
    `distances`, or −1 if there is none.
    """
    found, sharpest = -1, 0.0
    for i in range(0, len(distances), LANES):
        if any_lane((load(distances, i) <= distance) & (load(distances, i) >= distance)):
            for slot in range(i, i + LANES):
                if distances[slot] == distance and bends[slot] > sharpest:
                    found, sharpest = slot, bends[slot]
    return found
