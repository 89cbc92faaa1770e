"""Branch and bound over the direction of β, which proves Powell's optimum for few columns.

The tree grows with the number of columns and hardly with the rows. Its roots are the orthants, and
each node is a cone that `cones` bounds from below and cuts in two. The lowest bound goes first.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats, Ints
from cens_sim.solvers.compiled.jit import by_reference, kernel, outline, scalars, step
from cens_sim.solvers.compiled.vectors import LANES, aligned_empty, copy, padded
from cens_sim.solvers.search.cones import (
    ON_FACE,
    OWN_ROWS,
    ConeTerms,
    choose_cut,
    enter_cone,
    measure_error,
    point_on_edge,
    pose,
)
from cens_sim.solvers.search.coordinates import Coordinates
from cens_sim.solvers.search.descent import Descent
from cens_sim.solvers.simplex.pivoting import DONE, optimise
from cens_sim.solvers.simplex.programme import SLICE, jitter_for
from cens_sim.solvers.simplex.tableau import Tableau, hold_column, narrow, new_tableau

QUEUE_BYTES = 256 << 20  # past this the search goes depth first
DEEPEST = 1000  # and then this deep at most
NODE_OVERHEAD = 10_000  # in units of work
CACHED = 0.5  # of the usual work for a cell: a cone's tableau is small enough to stay in the cache
STALLED = 1e-4  # of the way to closing: a cut that gains less has not helped
SOLVED = 5e-9  # a relative gap within a cone that only the jitter leaves
NEVER = 2**62

_new_counts = scalars(waiting=np.int64, used=np.int64)
_new_state = scalars(
    level=np.float64,  # a cone with a bound this high is closed
    closed=np.float64,  # the least bound of any closed cone
    record=np.float64,  # the least objective seen
    steep=np.float64,  # see `pose`
)


class Queue(NamedTuple):
    """A heap of cones of directions. Each is stored in a numbered place, with its lower bound."""

    generators: Floats  # (capacity, m, m) by place
    bound: Floats  # (capacity,) by place
    key: Floats  # (capacity,) in heap order
    place: Ints  # (capacity,) in heap order; from `waiting` to `used`, the places free again
    state: Any


class Search(NamedTuple):
    """The cone of directions that is being searched, its solution, and the best point seen."""

    generators: Floats  # (m, m) of the cone in hand, one to a row
    mu: Floats  # (m,) its solution
    blame: Floats  # (n,)
    normals: Floats  # (m, m) workspace
    z: Floats  # (m,) the point that set the record
    state: Any


class DirectionSearch:
    """A branch and bound over the direction of β, which can be paused and carried on.

    Each better point that it finds starts a local descent.
    """

    def __init__(self, descent: Descent, coordinates: Coordinates) -> None:
        self._descent, self._coordinates = descent, coordinates
        terms, best = coordinates.terms, descent.powell.best.objective
        m, n = terms.A.shape
        self.dimensions = m
        most = np.zeros(padded(2 * n + OWN_ROWS + 2))
        self._storage = new_tableau(aligned_empty(m, len(most)), most, jitter_for(most))
        self._storage.state.slack = ON_FACE * (terms.under + terms.over) @ terms.length

        self._queue = queue = _new_queue(m, QUEUE_BYTES // (8 * (m * m + 3)))
        roots = [s for s in itertools.product((1, -1), repeat=m) if s[-1] > 0 or not terms.height]
        queue.state.waiting = queue.state.used = count = len(roots)
        queue.generators[:count], queue.place[:count] = list(map(np.diag, roots)), range(count)
        queue.key[:count] = queue.bound[:count] = 0.0

        state = _new_state()
        state.closed = state.record = best  # any fit that the search leaves out costs more
        state.steep = 4 * (best + (terms.under + terms.over) @ np.abs(terms.kink))
        generators, normals = np.empty((2, m, m))
        self._search = Search(generators, np.empty(m), np.empty(n), normals, np.empty(m), state)

    @property
    def arguments(self) -> tuple[Tableau, ConeTerms, Queue, Search]:
        return self._storage, self._coordinates.terms, self._queue, self._search

    def run(self, until: float) -> bool:
        """Carry on the branch and bound for Powell's global minimum, keeping any better fit.

        Return True if the search is complete, or False if the operation count reaches `until`
        first.
        """
        descent, state = self._descent, self._search.state
        t, powell, own = descent.tableau, descent.powell, self._storage.state
        while self._queue.state.waiting and t.state.work < until:
            state.level, own.work = powell.best.level, 0
            state.record = min(state.record, powell.best.objective)
            allowed = min(SLICE, (until - t.state.work) / CACHED + 1)
            improved = search_directions(*self.arguments, int(allowed))
            t.state.work += math.ceil(CACHED * own.work)
            if improved:
                coef = self._coordinates.coefficients(self._search.z)
                descent.run((np.einsum("j,ji", coef, t.columns) < powell.limit)[powell.open])
        return not self._queue.state.waiting

    @property
    def lower_bound(self) -> float:
        """The lower bound on Powell's objective that the search has proved so far."""
        waiting = self._queue.bound[self._queue.place[: self._queue.state.waiting]]
        return float(waiting.min(initial=self._search.state.closed))


@step
def _read_point(t: Tableau, terms: ConeTerms, search: Search) -> None:
    """Copy the solution of the linear programme `t` to `search.mu`, mending its rounding errors.

    The solution is a set of weights that combine some given vectors into a candidate β. Negative
    weights become zero, and any constraint on their scale is restored.
    """
    mu, n, height = search.mu, len(t.free), 0.0
    for j in range(len(mu)):
        mu[j] = 0.0
    for slot in range(n):
        if t.free[slot] >= n:
            mu[t.free[slot] - n] = max(t.value[slot], 0.0)
    for j in range(len(mu)):
        height += mu[j] * search.generators[j, -1]
    for j in range(len(mu) if terms.height else 0):
        mu[j] *= terms.height / height


@step
def _split(queue: Queue, generators: Floats, p: int, q: int, point: Floats, bound: float) -> None:
    """Split a region of branch and bound in two, and queue both parts with the lower bound given.

    The region is all non-negative combinations of the vectors `generators`. `point` lies between
    vectors p and q, and replaces p in one part and q in the other.
    """
    crowded = queue.state.waiting > len(queue.key) - DEEPEST
    for replaced in (p, q):
        child = queue.generators[_push(queue, -queue.state.waiting if crowded else bound, bound)]
        for j in range(len(child)):
            copy(child[j], point if j == replaced else generators[j])


@outline
def _bound_cone(t: Tableau, whole: Tableau, terms: ConeTerms, search: Search) -> float:
    """Return a lower bound on Powell's objective over the region of β that is being searched.

    The region is all non-negative combinations of `search.generators`. The bound is the minimum of
    a linear programme, built in `t` in the memory of `whole`. It is −∞ if that cannot be solved.
    """
    m, n = terms.A.shape
    rows = enter_cone(terms, search.generators) + 2  # `pose` writes two ahead
    narrow(t, whole, -(-rows // LANES) * LANES)
    pose(t, terms, search.generators, search.state.steep)
    for j in range(m):
        hold_column(t, j)
    t.state.work += NODE_OVERHEAD + (m * m + 12) * n + 8 * m * rows
    return t.state.bound if optimise(t, NEVER) == DONE else -np.inf


@kernel
def search_directions(
    storage: Tableau, problem: ConeTerms, cones: Queue, workspace: Search, pause_at: int
) -> bool:
    """Seek Powell's global minimum by branch and bound, splitting the space of β by direction.

    `cones` holds the regions that are left to search. Return True as soon as a better point is
    found, which is stored in `workspace`. Return False if no region is left, or if the count of
    operations reaches `pause_at`.
    """
    t, whole = by_reference(storage), by_reference(storage)
    terms, queue, search = by_reference(problem), by_reference(cones), by_reference(workspace)
    (m, n), state, generators = terms.A.shape, search.state, search.generators
    while queue.state.waiting and t.state.work < pause_at:
        place = _pop(queue)
        bound = inherited = queue.bound[place]
        if inherited < state.level:
            for j in range(m):
                copy(generators[j], queue.generators[place, j])
            bound = max(inherited, _bound_cone(t, whole, terms, search))
        if bound >= state.level:
            state.closed = min(state.closed, bound)
            continue

        _read_point(t, terms, search)
        objective, culprit = measure_error(terms, search.mu, search.blame)
        stalled = inherited > 0 and bound - inherited < STALLED * (state.level - inherited)
        p, q, cut = choose_cut(
            terms, generators, search.mu, search.blame, culprit if stalled else -1
        )
        t.state.work += m * m * n // 2
        solved = objective - bound < SOLVED * objective
        if p < 0 or solved or queue.state.waiting + 2 > len(queue.key):
            state.closed = min(state.closed, bound)
        else:
            point_on_edge(terms, generators, p, q, cut, search.normals)
            _split(queue, generators, p, q, search.normals[-1], bound)
        if objective < state.record * (1 - SOLVED):
            state.record = objective
            for k in range(m):
                search.z[k] = 0.0
                for j in range(m):
                    search.z[k] += search.mu[j] * generators[j, k]
            return True
    return False


def _new_queue(m: int, capacity: int) -> Queue:
    """Return an empty priority queue for the regions that branch and bound has yet to search.

    It has room for `capacity` regions, each of which is described by m vectors of length m.
    """
    bound, key = np.empty((2, capacity))
    return Queue(
        np.empty((capacity, m, m)), bound, key, np.empty(capacity, np.int64), _new_counts()
    )


@step
def _push(queue: Queue, key: float, bound: float) -> int:
    """Queue a region for branch and bound to search, with a lower bound on the objective in it.

    The lowest `key` is served first. Return the index in `queue.generators` at which the caller
    must store the vectors that describe the region.
    """
    i = queue.state.waiting
    place = queue.place[i] if i < queue.state.used else i
    queue.state.waiting, queue.state.used = i + 1, max(queue.state.used, i + 1)
    while i > 0 and key < queue.key[(i - 1) // 2]:
        parent = (i - 1) // 2
        queue.key[i], queue.place[i], i = queue.key[parent], queue.place[parent], parent
    queue.key[i], queue.place[i], queue.bound[place] = key, place, bound
    return place


@step
def _pop(queue: Queue) -> int:
    """Remove the entry with the lowest key from the priority queue, and return its storage index.

    The data at that index stay valid until the next entry is added.
    """
    size = queue.state.waiting = queue.state.waiting - 1
    first, key, place, i = queue.place[0], queue.key[size], queue.place[size], 0
    while 2 * i + 1 < size:
        child = 2 * i + 1
        if child + 1 < size and queue.key[child + 1] < queue.key[child]:
            child += 1
        if key <= queue.key[child]:
            break
        queue.key[i], queue.place[i], i = queue.key[child], queue.place[child], child
    queue.key[i], queue.place[i] = key, place
    queue.place[size] = first
    return first
