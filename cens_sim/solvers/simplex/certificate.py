"""What a vertex proves, computed from the data rather than from the tableau.

Take any d with lo_i ≤ d_i ≤ hi_i and |x_j·d| ≤ λ_j. Then ρ_i(r) ≥ d_i·r for every r, so for every β

    Σ ρ_i(x_i·β − kink_i) + Σ λ_j |β_j|  ≥  (Xᵀd)·β + Σ λ_j |β_j| − d·kink  ≥  −d·kink.

The tableau only proposes d. Neither its rounding nor the jitter can make the bound wrong.
"""

from cens_sim.solvers.compiled.jit import step
from cens_sim.solvers.compiled.lanes import add_multiple, dot
from cens_sim.solvers.simplex.tableau import Tableau

DRIFT = 1e-13  # duals that miss their equations by more than this are refined
NEGLIGIBLE = 1e-13  # beside the largest coefficient or a typical kink, this is rounding


@step
def read_duals(t: Tableau) -> None:
    """A free row's dual is its slope. A pinned row's balances the rate along its edge."""
    n = len(t.free)
    for slot in range(n):
        if t.free[slot] < n:
            t.dual[t.free[slot]] = t.slope[slot]
    for edge in range(t.state.edges):
        if t.pinned[edge] < n:
            t.dual[t.pinned[edge]] = -t.rate[edge]


@step
def refine_duals(t: Tableau) -> None:
    """Iterative refinement of x_j·d = −λ_j·sign β_j on the free columns; then clip d to its box."""
    n, miss = len(t.free), t.scratch[0]
    for _ in range(3):
        worst = 0.0
        for slot in range(n):
            miss[slot] = 0.0
            if t.free[slot] >= n:
                miss[slot] = dot(t.columns[t.free[slot] - n], t.dual) + t.slope[slot]
                worst = max(worst, abs(miss[slot]))
        if worst <= DRIFT * t.state.dual_scale:
            break
        for edge in range(t.state.edges):
            if t.pinned[edge] < n:
                t.dual[t.pinned[edge]] -= dot(t.edges[edge], miss)
    for row in range(n):
        t.dual[row] = min(max(t.dual[row], t.lo[row]), t.hi[row])


@step
def price_columns(t: Tableau) -> None:
    """How far each column's dual condition is from holding: positive where it fails."""
    p, n = t.columns.shape
    for column in range(p):
        t.excess[column] = abs(dot(t.columns[column], t.dual)) - t.hi[n + column]
    t.state.work += p * n // 2 + 8 * p


@step
def dual_bound(t: Tableau) -> float:
    """−d·kink, less what the last digits of excess are worth at this vertex."""
    n = len(t.free)
    bound = -dot(t.dual, t.kink)
    for slot in range(n):
        if t.free[slot] >= n:
            bound -= max(t.excess[t.free[slot] - n], 0.0) * abs(t.value[slot])
    return bound


@step
def _multiply_out(t: Tableau) -> None:
    n = len(t.free)
    for row in range(n):
        t.fitted[row] = 0.0
    for term in t.free:
        if term >= n:
            add_multiple(t.fitted, t.coef[term - n], t.columns[term - n])


@step
def read_solution(t: Tableau) -> None:
    """Set `coef` and `fitted` to the vertex without its jitter, by iterative refinement."""
    n, correction = len(t.free), t.scratch[0]
    for column in range(len(t.coef)):
        t.coef[column] = 0.0
    for slot in range(n):
        if t.free[slot] >= n:
            t.coef[t.free[slot] - n] = t.value[slot]
    largest = 1.0
    for _ in range(2):
        _multiply_out(t)
        for slot in range(n):
            correction[slot] = 0.0
        for edge in range(t.state.edges):
            row = t.pinned[edge]
            if row < n:
                add_multiple(correction, t.kink[row] - t.fitted[row], t.edges[edge])
        for slot in range(n):
            if t.free[slot] >= n:
                t.coef[t.free[slot] - n] += correction[slot]
                largest = max(largest, abs(t.coef[t.free[slot] - n]))
    # Where ties meet, a free coefficient can be zero. Let it be exactly zero.
    for term in t.free:
        if term >= n and abs(t.coef[term - n]) < NEGLIGIBLE * largest:
            t.coef[term - n] = 0.0
    _multiply_out(t)
    t.state.work += 3 * t.state.edges * n
