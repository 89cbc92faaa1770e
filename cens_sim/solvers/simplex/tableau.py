"""The convex programme that every solver here reduces to, and a vertex of it.

    minimise  Σ_i ρ_i(x_i·β − kink_i) + Σ_j λ_j |β_j|

Each of these n + p *terms* is piecewise linear in its argument, with slope `lo` below zero and
`hi` above. Terms 0 … n−1 are the rows, and term n + j is column j, with slopes ∓λ_j.

At a vertex p terms are *pinned* at zero and n are *free*. Releasing one pinned term moves β along
an *edge*, and the tableau lists how fast each free term changes along each edge. Only the edges of
pinned rows and of a few promising columns are held: all other columns wait at zero.
"""

from typing import Any, NamedTuple

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.solvers.compiled.jit import scalars, step, with_width
from cens_sim.solvers.compiled.vectors import (
    LANES,
    add_combination,
    add_multiple,
    aligned_empty,
    assign,
    copy,
    fma,
    greatest,
    load,
    magnitude,
    maximum,
    padded,
    splat,
    store,
    totals,
    where,
)

FLAT = 1e-11  # of the largest slope in play: an edge that descends more slowly is level
SPARE_EDGES = 32  # for pinned columns
PIVOT_OVERHEAD = 1500  # the work of a pivot's bookkeeping, in tableau cells
ROW_OVERHEAD = 8  # and that of its line search, for each row

_new_state = scalars(
    edges=np.int64,  # how many edges are held
    work=np.int64,  # tableau cells touched so far: the unit of every budget
    pivots=np.int64,  # since the last certified optimum
    optima=np.int64,  # certified so far
    dual_scale=np.float64,  # the largest slope of a free term
    largest_dual=np.float64,
    bound=np.float64,  # the certified lower bound at the last optimum
    slack=np.float64,  # the error that x_j·d already has, where X was itself computed
    outlying=np.bool_,  # whether a few cells, or a shift, drown the rest of some column of X
    settled=np.bool_,  # whether the careful simplex has done the next optimisation already
    unbounded=np.bool_,  # whether it found the objective to fall without end
    kinks_moved=np.bool_,
)


class Tableau(NamedTuple):
    """The linear programme, the simplex method's present vertex, and its workspace.

    The n rows are padded to whole vectors with empty ones. A *slot* is a place for a free term.
    """

    # The programme
    columns: Floats  # (p, n) Xᵀ, with columns of about unit length
    kink: Floats  # (n,)
    jitter: Floats  # (n,) tiny shifts of the kinks, which break ties while pivoting
    lo: Floats  # (n + p,) by term
    hi: Floats  # (n + p,) by term
    # The vertex
    edges: Floats  # (capacity, n) by edge and slot
    pinned: Ints  # (capacity,) the term that each edge releases
    free: Ints  # (n,) the term in each slot
    value: Floats  # (n,) its argument
    # What follows from those two
    slot_lo: Floats  # (n,) lo, by slot
    slot_hi: Floats  # (n,) hi, by slot
    slope: Floats  # (n,) by slot: lo or hi, after the sign of the value
    rate: Floats  # (capacity,) the slope of the free terms' sum along each edge
    length: Floats  # (capacity,) each edge's squared length
    edge_lo: Floats  # (capacity,) lo, of the term that each edge releases
    edge_hi: Floats  # (capacity,) and hi
    # Results and workspace
    dual: Floats  # (n,) by row
    excess: Floats  # (p,) |x_j·dual| − λ_j
    held: Flags  # (p,) whether a column is free or has an edge
    coef: Floats  # (p,)
    fitted: Floats  # (n,) by row
    scratch: Floats  # (2, n)
    indices: Ints  # (n,)
    visits: Ints  # (p,)
    merit: Floats  # (p,) of an edge or a column, for choosing among them
    state: Any


def new_tableau(columns: Floats, kink: Floats, jitter: Floats) -> Tableau:
    """Return the simplex tableau of an ℓ1-penalised quantile regression, at β = 0.

    `columns` is Xᵀ, `kink` is y, and `jitter` holds tiny shifts of y that break ties. The caller
    must then set `lo` and `hi`, the left and right derivatives of each loss and penalty at zero.
    """
    p, n = columns.shape
    capacity = min(p, n + SPARE_EDGES)
    vectors = aligned_empty(capacity + 8, n)
    value, slot_lo, slot_hi, slope, dual, fitted = vectors[capacity : capacity + 6]
    value[:] = -(kink + jitter)
    by_edge = np.zeros((4, padded(capacity)))
    return Tableau(
        columns=columns,
        kink=kink.copy(),
        jitter=jitter,
        lo=np.zeros(n + p),
        hi=np.zeros(n + p),
        edges=vectors[:capacity],
        pinned=np.empty(capacity, np.int64),
        free=np.arange(n, dtype=np.int64),
        value=value,
        slot_lo=slot_lo,
        slot_hi=slot_hi,
        slope=slope,
        rate=by_edge[0],
        length=by_edge[1],
        edge_lo=by_edge[2],
        edge_hi=by_edge[3],
        dual=dual,
        excess=np.zeros(p),
        held=np.zeros(p, np.bool_),
        coef=np.empty(p),
        fitted=fitted,
        scratch=vectors[capacity + 6 :],
        indices=np.empty(n, np.int64),
        visits=np.empty(p, np.int64),
        merit=np.zeros(padded(p)),
        state=_new_state(),
    )


@step
def narrow(t: Any, whole: Tableau, n: int) -> None:
    """Make `t` a simplex tableau of n rows at β = 0, reusing the memory of the larger `whole`.

    The caller must then fill in its data.
    """
    t.columns, t.edges = with_width(whole.columns, n), with_width(whole.edges, n)
    t.kink, t.jitter, t.dual = whole.kink[:n], whole.jitter[:n], whole.dual[:n]
    t.lo, t.hi = whole.lo[: n + len(t.coef)], whole.hi[: n + len(t.coef)]
    t.free, t.value, t.slope = whole.free[:n], whole.value[:n], whole.slope[:n]
    t.slot_lo, t.slot_hi, t.fitted = whole.slot_lo[:n], whole.slot_hi[:n], whole.fitted[:n]
    t.scratch, t.indices = with_width(whole.scratch, n), whole.indices[:n]
    for slot in range(n):
        t.free[slot] = slot
    t.state.edges = t.state.pivots = 0


def refactorise(t: Tableau, largest_entry: float = 1e14) -> None:
    """Recompute the simplex tableau from the data, to remove the rounding errors of past pivots.

    If the basis is singular, or its inverse has an entry of `largest_entry` or more, the simplex
    method restarts from β = 0.
    """
    n = len(t.kink)
    rows = np.flatnonzero(np.bincount(t.free, minlength=n)[:n] == 0)
    coef_slots = np.flatnonzero(t.free >= n)
    active = t.columns[t.free[coef_slots] - n]  # (k, n)
    try:
        inverse = np.linalg.inv(active[:, rows])  # row z is the change of β_A along z's edge
    except np.linalg.LinAlgError:
        inverse = np.full((len(rows), len(rows)), np.inf)
    if not np.all(np.abs(inverse) < largest_entry):  # rounding let a dependent column in
        return_to_origin(t)
        return
    row_slots = np.flatnonzero(t.free < n)
    edges = t.edges[: len(rows)]
    edges[:, coef_slots] = inverse
    edges[:, row_slots] = inverse @ active[:, t.free[row_slots]]
    kink = t.kink + t.jitter
    t.value[:] = kink[rows] @ edges
    t.value[row_slots] -= kink[t.free[row_slots]]
    t.pinned[: len(rows)] = rows
    t.state.edges = len(rows)
    t.state.work += len(rows) ** 2 * n


def return_to_origin(t: Tableau) -> None:
    """Reset the simplex method to its starting solution, β = 0."""
    t.free[:] = np.arange(len(t.kink))
    t.value[:] = -(t.kink + t.jitter)
    t.state.edges = 0


@step
def _choose_slopes(t: Tableau) -> None:
    """Store the derivative of each non-zero residual's loss and non-zero coefficient's penalty.

    Each is one of two constants, according to the sign of that residual or coefficient.
    """
    largest = splat(0.0)
    for i in range(0, len(t.value), LANES):
        slope = where(load(t.value, i) < 0.0, load(t.slot_lo, i), load(t.slot_hi, i))
        store(t.slope, i, slope)
        largest = maximum(largest, magnitude(slope))
    t.state.dual_scale = greatest(largest)


@step
def read_slopes(t: Tableau) -> None:
    """Refresh the simplex tableau's copies of the derivatives of the losses and penalties.

    Call it after changing `t.lo` or `t.hi`, which hold those derivatives below and above zero.
    """
    for slot in range(len(t.free)):
        t.slot_lo[slot], t.slot_hi[slot] = t.lo[t.free[slot]], t.hi[t.free[slot]]
    _choose_slopes(t)
    t.state.work += 3 * len(t.free)


@step
def shear_and_measure(t: Tableau, edge: int, factor: float, along: Floats) -> None:
    """Do a row operation on the simplex tableau: add factor·along to its row number `edge`.

    Each row describes a direction in which β can move. The objective's derivative in that
    direction, and the row's squared length, are recomputed for choosing the next pivot.
    """
    entries = t.edges[edge]
    rate = length = splat(0.0)
    for i in range(0, len(entries), LANES):
        entry = fma(factor, load(along, i), load(entries, i))
        store(entries, i, entry)
        rate = fma(entry, load(t.slope, i), rate)
        length = fma(entry, entry, length)
    t.rate[edge], t.length[edge] = totals(rate, length)


@step
def measure_edges(t: Tableau, first: int) -> None:
    """Recompute what the simplex method needs to choose its next direction of β.

    For each direction from number `first` on, that is the objective's derivative along it and its
    squared length.
    """
    for edge in range(first, t.state.edges):
        shear_and_measure(t, edge, 0.0, t.slope)
        t.edge_lo[edge], t.edge_hi[edge] = t.lo[t.pinned[edge]], t.hi[t.pinned[edge]]
    t.state.work += (t.state.edges - first) * len(t.free)


@step
def _exchange(t: Tableau, edge: int, slot: int, distance: float) -> None:
    """Begin a simplex pivot: move β by `distance` in direction number `edge`, and swap variables.

    The residual or coefficient at position `slot` reaches zero and leaves the basis. The one that
    the move makes non-zero takes its place. The caller must finish the Gauss–Jordan elimination.
    """
    along = t.edges[edge]
    add_multiple(t.value, distance, along)
    t.value[slot] = distance
    t.free[slot], t.pinned[edge] = t.pinned[edge], t.free[slot]
    reciprocal = 1 / along[slot]
    for i in range(0, len(along), LANES):
        store(along, i, reciprocal * load(along, i))
    along[slot] = reciprocal


@step
def pin_row(t: Tableau, edge: int, slot: int) -> None:
    """Move β until one more observation is fitted exactly, while building a simplex start.

    β moves in direction number `edge`, which must be the last in the tableau, and `slot` is the
    position of the observation's residual. It is quicker than a full pivot, because it does not
    update the objective's derivatives.
    """
    _exchange(t, edge, slot, -t.value[slot] / t.edges[edge, slot])
    factors, along = t.scratch[0], t.edges[edge]
    for other in range(edge):  # in a loop of its own, or each load would wait for this store
        factors[other], t.edges[other, slot] = -t.edges[other, slot], 0.0
    for other in range(edge):
        add_multiple(t.edges[other], factors[other], along)
    t.state.work += edge * len(t.free) // 2


@step
def pivot(t: Tableau, edge: int, slot: int, distance: float) -> None:
    """Do one pivot of the simplex method, and update the tableau in place.

    β moves by `distance` in direction number `edge`. That brings the residual or coefficient at
    position `slot` to zero, and it leaves the basis.
    """
    along, n = t.edges[edge], len(t.free)
    _exchange(t, edge, slot, distance)
    t.slot_lo[slot], t.edge_lo[edge] = t.edge_lo[edge], t.slot_lo[slot]
    t.slot_hi[slot], t.edge_hi[edge] = t.edge_hi[edge], t.slot_hi[slot]
    _choose_slopes(t)

    count, factors, reciprocal = t.state.edges, t.merit, along[slot]
    for other in range(count):
        factors[other], t.edges[other, slot] = -t.edges[other, slot], 0.0
    factors[edge], along[slot] = 0.0, reciprocal
    # Sweep to and fro, so that each sweep starts on the edges that are still in the cache.
    for k in range(count):
        other = k if t.state.pivots % 2 else count - 1 - k
        shear_and_measure(t, other, factors[other], along)
    t.state.pivots += 1
    t.state.work += PIVOT_OVERHEAD + (t.state.edges + ROW_OVERHEAD) * n


@step
def hold_column(t: Tableau, column: int) -> None:
    """Add a predictor whose coefficient is zero to the simplex tableau, as a candidate to enter.

    The tableau gains the direction in which that coefficient grows while the others adjust, so that
    the observations that are fitted exactly stay so.
    """
    n, x = len(t.free), t.columns[column]
    new = t.edges[t.state.edges]
    for slot in range(n):
        new[slot] = x[t.free[slot]] if t.free[slot] < n else 0.0
    factors, count = t.scratch[0], 0
    for edge in range(t.state.edges):
        if t.pinned[edge] < n and x[t.pinned[edge]] != 0:
            factors[count], t.indices[count] = -x[t.pinned[edge]], edge
            count += 1
    add_combination(new, factors, t.edges, t.indices[:count])
    t.pinned[t.state.edges] = n + column
    t.state.edges += 1
    t.state.work += t.state.edges * n // 2


@step
def drop_edge(t: Tableau, edge: int) -> None:
    """Remove from the simplex tableau a candidate predictor whose coefficient is zero.

    `edge` is the number of its row in the tableau. The last row takes its place.
    """
    last = t.state.edges - 1
    assign(t.edges[edge], t.edges[last])
    t.pinned[edge], t.rate[edge], t.length[edge] = t.pinned[last], t.rate[last], t.length[last]
    t.edge_lo[edge], t.edge_hi[edge] = t.edge_lo[last], t.edge_hi[last]
    t.state.edges = last


@step
def move_kink(t: Tableau, row: int, kink: float) -> None:
    """Change one row's response in the linear programme to `kink`, and update the solution.

    If the row is fitted exactly, β moves so that it stays so.
    """
    shift, t.kink[row] = kink - t.kink[row], kink
    if shift == 0:
        return
    t.state.kinks_moved = True
    for slot in range(len(t.free)):
        if t.free[slot] == row:
            t.value[slot] -= shift
    for edge in range(t.state.edges):
        if t.pinned[edge] == row:
            add_multiple(t.value, shift, t.edges[edge])


class Snapshots(NamedTuple):
    """Numbered copies of the simplex tableau, to which branch and bound can return."""

    vectors: Floats  # (places, 1 + capacity, n) the values, then the edges
    terms: Ints  # (places, 1 + n + capacity) how many edges, the free terms, then the pinned ones


def new_snapshots(t: Tableau, places: int) -> Snapshots:
    capacity, n = t.edges.shape
    terms = np.empty((places, 1 + n + capacity), np.int64)
    return Snapshots(aligned_empty(places, 1 + capacity, n), terms)


@step
def save(t: Tableau, snapshots: Snapshots, place: int) -> None:
    """Save the simplex method's present solution and tableau, as snapshot number `place`."""
    n, terms = len(t.free), snapshots.terms[place]
    terms[0] = t.state.edges
    copy(terms[1 : 1 + n], t.free)
    copy(terms[1 + n :], t.pinned)
    assign(snapshots.vectors[place, 0], t.value)
    for edge in range(t.state.edges):
        assign(snapshots.vectors[place, 1 + edge], t.edges[edge])
    t.state.work += t.state.edges * n


@step
def restore(t: Tableau, snapshots: Snapshots, place: int) -> None:
    """Return the simplex method to snapshot number `place`. y must be as it was when saved."""
    n, terms = len(t.free), snapshots.terms[place]
    t.state.edges = terms[0]
    copy(t.free, terms[1:])
    copy(t.pinned, terms[1 + n :])
    assign(t.value, snapshots.vectors[place, 0])
    for edge in range(t.state.edges):
        assign(t.edges[edge], snapshots.vectors[place, 1 + edge])
    t.state.work += t.state.edges * n
