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
from cens_sim.solvers.compiled.jit import scalars, step
from cens_sim.solvers.compiled.lanes import (
    LANES,
    add_combination,
    add_multiple,
    aligned_empty,
    copy,
    fma,
    load,
    splat,
    store,
    totals,
)

SPARE_EDGES = 32  # for pinned columns
PIVOT_OVERHEAD = 1500  # the work of a pivot's bookkeeping, in tableau cells
ROW_OVERHEAD = 40  # and that of its line search, for each row

_new_state = scalars(
    edges=np.int64,  # how many edges are held
    work=np.int64,  # tableau cells touched so far: the unit of every budget
    pivots=np.int64,  # since the last certified optimum
    optima=np.int64,  # certified so far
    dual_scale=np.float64,  # the largest slope of a free term
    bound=np.float64,  # the certified lower bound at the last optimum
)


class Tableau(NamedTuple):
    """n is padded to whole vectors with empty rows. A *slot* is a place for a free term."""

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
    slope: Floats  # (n,) by slot: lo or hi, after the sign of the value
    jump: Floats  # (n,) by slot: hi − lo
    rate: Floats  # (capacity,) the slope of the free terms' sum along each edge
    length: Floats  # (capacity,) each edge's squared length
    # Results and workspace
    dual: Floats  # (n,) by row
    excess: Floats  # (p,) |x_j·dual| − λ_j
    held: Flags  # (p,) whether a column is free or has an edge
    coef: Floats  # (p,)
    fitted: Floats  # (n,) by row
    scratch: Floats  # (2, n)
    indices: Ints  # (n,)
    candidates: Ints  # (p,)
    state: Any


class Snapshots(NamedTuple):
    """Vertices put aside, to return to without pivoting."""

    edges: Floats
    pinned: Ints
    free: Ints
    value: Floats
    edge_count: Ints


def new_tableau(columns: Floats, kink: Floats, jitter: Floats) -> Tableau:
    """The vertex β = 0. The caller sets the slopes."""
    p, n = columns.shape
    capacity = min(p, n + SPARE_EDGES)
    vectors = aligned_empty(capacity + 7, n)
    value, slope, jump, dual, fitted = vectors[capacity : capacity + 5]
    value[:] = -(kink + jitter)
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
        slope=slope,
        jump=jump,
        rate=np.empty(capacity),
        length=np.empty(capacity),
        dual=dual,
        excess=np.empty(p),
        held=np.zeros(p, np.bool_),
        coef=np.empty(p),
        fitted=fitted,
        scratch=vectors[capacity + 5 :],
        indices=np.empty(n, np.int64),
        candidates=np.empty(p, np.int64),
        state=_new_state(),
    )


def new_snapshots(t: Tableau, count: int) -> Snapshots:
    capacity, n = t.edges.shape
    return Snapshots(
        edges=aligned_empty(count, capacity, n),
        pinned=np.empty((count, capacity), np.int64),
        free=np.empty((count, n), np.int64),
        value=np.empty((count, n)),
        edge_count=np.empty(count, np.int64),
    )


def refactorise(t: Tableau) -> None:
    """Recompute the vertex from the data, wiping out the rounding that pivots have gathered."""
    n = len(t.kink)
    pinned = t.pinned[: t.state.edges]
    rows = pinned[pinned < n]
    coef_slots = np.flatnonzero(t.free >= n)
    active = t.columns[t.free[coef_slots] - n]  # (k, n)
    try:
        inverse = np.linalg.inv(active[:, rows])  # row z is the change of β_A along z's edge
    except np.linalg.LinAlgError:
        inverse = np.full((len(rows), len(rows)), np.inf)
    if not np.all(np.abs(inverse) < 1e14):  # rounding let a dependent column in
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
    t.free[:] = np.arange(len(t.kink))
    t.value[:] = -(t.kink + t.jitter)
    t.state.edges = 0


@step
def read_slopes(t: Tableau) -> None:
    """Give each slot the slope on its side of the kink."""
    largest = 0.0
    for slot in range(len(t.free)):
        lo, hi = t.lo[t.free[slot]], t.hi[t.free[slot]]
        t.slope[slot] = hi if t.value[slot] >= 0 else lo
        t.jump[slot] = hi - lo
        largest = max(largest, abs(t.slope[slot]))
    t.state.dual_scale = largest


@step
def shear_and_measure(t: Tableau, edge: int, factor: float, along: Floats) -> None:
    """Add factor·along to an edge, and take its rate and length in the same pass over memory."""
    entries, factors = t.edges[edge], splat(factor)
    rate = length = splat(0.0)
    for i in range(0, len(entries), LANES):
        entry = fma(factors, load(along, i), load(entries, i))
        store(entries, i, entry)
        rate = fma(entry, load(t.slope, i), rate)
        length = fma(entry, entry, length)
    t.rate[edge], t.length[edge] = totals(rate, length)


@step
def measure_edges(t: Tableau, first: int) -> None:
    for edge in range(first, t.state.edges):
        shear_and_measure(t, edge, 0.0, t.slope)
    t.state.work += (t.state.edges - first) * len(t.free)


@step
def pivot(t: Tableau, edge: int, slot: int, distance: float) -> None:
    """Move along an edge until the term in `slot` is zero, and swap it with the released term."""
    along, n = t.edges[edge], len(t.free)
    add_multiple(t.value, distance, along)
    t.value[slot] = distance
    t.free[slot], t.pinned[edge] = t.pinned[edge], t.free[slot]
    read_slopes(t)

    # Gauss-Jordan exchange: rescale this edge, then clear the slot from every other.
    reciprocal = 1 / along[slot]
    along[slot] = 1.0
    for i in range(n):
        along[i] *= reciprocal
    for other in range(t.state.edges):
        t.rate[other] = 0.0  # borrowed to hold the factor
        if other != edge:
            t.rate[other], t.edges[other, slot] = -t.edges[other, slot], 0.0
    for other in range(t.state.edges):
        shear_and_measure(t, other, t.rate[other], along)
    t.state.pivots += 1
    t.state.work += PIVOT_OVERHEAD + (t.state.edges + ROW_OVERHEAD) * n


@step
def hold_column(t: Tableau, column: int) -> None:
    """Add a waiting column's edge: its direct effect, less what keeps the pinned rows at zero."""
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
    """Send a pinned column back to wait."""
    last = t.state.edges - 1
    copy(t.edges[edge], t.edges[last])
    t.pinned[edge], t.rate[edge], t.length[edge] = t.pinned[last], t.rate[last], t.length[last]
    t.state.edges = last


@step
def move_kink(t: Tableau, row: int, kink: float) -> None:
    """Shift a row's kink. A pinned row drags the vertex along with it."""
    shift, t.kink[row] = kink - t.kink[row], kink
    if shift == 0:
        return
    for slot in range(len(t.free)):
        if t.free[slot] == row:
            t.value[slot] -= shift
    for edge in range(t.state.edges):
        if t.pinned[edge] == row:
            add_multiple(t.value, shift, t.edges[edge])


@step
def save(t: Tableau, snapshots: Snapshots, place: int) -> None:
    snapshots.edge_count[place] = t.state.edges
    for edge in range(t.state.edges):
        copy(snapshots.edges[place, edge], t.edges[edge])
    copy(snapshots.pinned[place], t.pinned)
    copy(snapshots.free[place], t.free)
    copy(snapshots.value[place], t.value)
    t.state.work += t.state.edges * len(t.free)


@step
def restore(t: Tableau, snapshots: Snapshots, place: int) -> None:
    """Return to a saved vertex. The kinks must be where they were then."""
    t.state.edges = snapshots.edge_count[place]
    for edge in range(t.state.edges):
        copy(t.edges[edge], snapshots.edges[place, edge])
    copy(t.pinned, snapshots.pinned[place])
    copy(t.free, snapshots.free[place])
    copy(t.value, snapshots.value[place])
    t.state.work += t.state.edges * len(t.free)
