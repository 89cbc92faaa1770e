"""Depth-first branch and bound over the uncensored rows, which proves Powell's global optimum.

Each node is one convex programme. With u = x_i·β, an uncensored row in it is

    undecided   a chord of slope −chord_i up to y_i, then slope 1: below the loss wherever
                the optimum can lie (see `new_tree`);
    kept        |y_i − u|, which is the loss where u ≥ c_i;
    given up    y_i − c_i + WALL·max(0, u − c_i), which is the loss where u ≤ c_i.

The last two never lie below the loss, so a node with no undecided row in error is solved.
"""

from typing import Any, NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats, Ints
from cens_sim.solvers.compiled.jit import kernel, scalars, step
from cens_sim.solvers.search.descent import Powell, loss, offer_vertex
from cens_sim.solvers.simplex.pivoting import DONE, optimise
from cens_sim.solvers.simplex.programme import Programme
from cens_sim.solvers.simplex.tableau import (
    Snapshots,
    Tableau,
    move_kink,
    new_snapshots,
    restore,
    save,
)

UNDECIDED = 2**62  # in `decided_at`: deeper than any node
WALL = 4.0  # any slope of 1 or more is valid; a steeper one separates the branches better
CLOSE_ENOUGH = 1e-8  # a node whose bound is this near the best objective is closed
SNAPSHOT_BYTES = 32 << 20

_new_state = scalars(
    depth=np.int64,
    bound=np.float64,  # what the present node inherited
    closed=np.float64,  # the least bound of any closed node
    slack=np.float64,  # the rounding in an objective
)


class Tree(NamedTuple):
    chord: Floats  # (n,) by row, in [0, 1]
    decided_at: Ints  # (n,) by row: the depth from which it is kept or given up
    branch_row: Ints  # by depth
    sibling_bound: Floats  # by depth: of the given-up child, or infinity once that is entered
    snapshots: Snapshots  # a ring of the deepest parents' vertices
    snapshot_depth: Ints  # whose vertex each place holds
    state: Any


def reaches(programme: Programme, powell: Powell) -> Floats:
    """For each row, a number that −u_i does not exceed at some global optimum.

    There Σ λ_j |β_j| ≤ best, so |x·β| ≤ best·max_j |x_j| / λ_j. The loss is 1-Lipschitz in u, so a
    column with λ_j ≥ ‖x_j‖₁ can be left at zero and adds no reach.
    """
    (n, p), best = programme.X.shape, powell.best.objective
    x, penalty = programme.tableau.columns[:p], programme.penalty[:p]
    size, floor = np.abs(x), 0.0
    useful = penalty < size.sum(axis=1)
    if np.any(useful & (penalty < 1e-100)):  # an unpenalised column reaches anywhere
        return np.full(len(powell.y), np.inf)
    if programme.fit_intercept:
        # Raising the intercept is free until some row k meets its limit, and then u_k ≥ y_k − best
        # too. Measure from that row: u_i = u_k + (x_i − x_k)·β.
        floor = np.maximum(powell.limit, powell.y - best)[:n].min()
        size = np.maximum(x - x[:, :n].min(axis=1)[:, None], x[:, :n].max(axis=1)[:, None] - x)
    size *= np.divide(best, penalty, out=np.zeros_like(penalty), where=useful)[:, None]
    return size.max(axis=0) - floor


def new_tree(programme: Programme, powell: Powell) -> Tree:
    """The root. Within a row's reach, the loss's convex envelope is the chord from
    (−reach_i, y_i − c_i) to (y_i, 0). A row whose chord has slope 1 is kept from the start.
    """
    t, margin = programme.tableau, powell.y - powell.limit
    chord = margin / np.maximum(powell.y + reaches(programme, powell), np.maximum(margin, 1e-300))
    depths = len(powell.uncensored) + 1
    places = max(1, min(depths, SNAPSHOT_BYTES // t.edges.nbytes))
    state = _new_state()
    state.closed, state.slack = np.inf, 1e-14 * np.abs(powell.y).sum()
    t.lo[powell.uncensored], t.hi[powell.uncensored] = -chord[powell.uncensored], 1.0
    return Tree(
        chord=chord,
        decided_at=np.where(chord < 1, UNDECIDED, 0),
        branch_row=np.empty(depths, np.int64),
        sibling_bound=np.empty(depths),
        snapshots=new_snapshots(t, places),
        snapshot_depth=np.full(places, -1, np.int64),
        state=state,
    )


def lower_bound(tree: Tree, finished: bool) -> float:
    """The least bound over the nodes that are closed, in hand or waiting."""
    if finished:
        return float(tree.state.closed)
    waiting = tree.sibling_bound[: tree.state.depth]
    return float(waiting.min(initial=min(tree.state.closed, tree.state.bound)))


@step
def _close(powell: Powell, tree: Tree, bound: float) -> bool:
    """Close a node, if its bound shows that it holds nothing better."""
    if bound < powell.best.objective * (1 - CLOSE_ENOUGH) - tree.state.slack:
        return False
    tree.state.closed = min(tree.state.closed, bound)
    return True


@step
def _keep(t: Tableau, tree: Tree, row: int) -> None:
    t.lo[row], t.hi[row], tree.decided_at[row] = -1.0, 1.0, tree.state.depth


@step
def _give_up(t: Tableau, powell: Powell, tree: Tree, row: int) -> None:
    t.lo[row], t.hi[row], tree.decided_at[row] = 0.0, WALL, tree.state.depth
    move_kink(t, row, powell.limit[row])


@step
def _cost_of_giving_up(t: Tableau, powell: Powell, tree: Tree, row: int) -> float:
    """How far the present duals' bound rises when an undecided row is given up."""
    margin, dual = powell.y[row] - powell.limit[row], t.dual[row]
    return margin * (1 + (dual if dual >= 0 else dual / tree.chord[row]))


@step
def _estimate_objective(t: Tableau, powell: Powell) -> float:
    """Read `fitted` and the objective off the tableau, to within the jitter."""
    n, penalty = len(t.free), 0.0
    for row in range(n):
        t.fitted[row] = t.kink[row]
    for slot in range(n):
        if t.free[slot] < n:
            t.fitted[t.free[slot]] += t.value[slot]
        else:
            penalty += t.slope[slot] * t.value[slot]
    return loss(t, powell) + penalty


@step
def _choose_row(t: Tableau, powell: Powell, tree: Tree) -> int:
    """The undecided row that is furthest below y_i and dearest to give up, or −1."""
    chosen, largest = -1, 0.0
    for row in powell.uncensored:
        if tree.decided_at[row] == UNDECIDED:
            score = (powell.y[row] - t.fitted[row]) * (powell.y[row] - powell.limit[row])
            if score > largest:
                chosen, largest = row, score
    return chosen


@step
def _branch(t: Tableau, powell: Powell, tree: Tree, row: int, bound: float) -> None:
    """Go down to the child that keeps `row`, leaving the other child for later."""
    depth = tree.state.depth
    tree.branch_row[depth] = row
    tree.sibling_bound[depth] = bound + _cost_of_giving_up(t, powell, tree, row)
    if _close(powell, tree, tree.sibling_bound[depth]):
        tree.sibling_bound[depth] = np.inf
    else:
        place = depth % len(tree.snapshot_depth)
        save(t, tree.snapshots, place)
        tree.snapshot_depth[place] = depth
    tree.state.depth, tree.state.bound = depth + 1, bound
    _keep(t, tree, row)
    for other in powell.uncensored:  # rows too dear to give up need no branch of their own
        if tree.decided_at[other] == UNDECIDED and _close(
            powell, tree, bound + _cost_of_giving_up(t, powell, tree, other)
        ):
            _keep(t, tree, other)


@step
def _backtrack(t: Tableau, powell: Powell, tree: Tree) -> bool:
    """Go to the deepest waiting child. False if there is none."""
    depth = tree.state.depth - 1
    while depth >= 0 and _close(powell, tree, tree.sibling_bound[depth]):
        depth -= 1
    if depth < 0:
        return False
    for row in powell.uncensored:
        if depth < tree.decided_at[row] < UNDECIDED:
            t.lo[row], t.hi[row], tree.decided_at[row] = -tree.chord[row], 1.0, UNDECIDED
            move_kink(t, row, powell.y[row])
    place = depth % len(tree.snapshot_depth)
    if tree.snapshot_depth[place] == depth:
        restore(t, tree.snapshots, place)
    tree.state.depth, tree.state.bound = depth + 1, tree.sibling_bound[depth]
    tree.sibling_bound[depth] = np.inf
    _give_up(t, powell, tree, tree.branch_row[depth])
    return True


@kernel
def search(t: Tableau, powell: Powell, tree: Tree, pause_at: int) -> int:
    """Visit nodes until none is left."""
    while True:
        outcome = optimise(t, pause_at)
        if outcome != DONE:
            return outcome
        bound = t.state.bound
        for row in powell.uncensored:
            bound += powell.y[row] - t.kink[row]  # y − c for each row given up
        row = -1
        if not _close(powell, tree, bound):
            if _estimate_objective(t, powell) < powell.best.objective:
                offer_vertex(t, powell)
            row = _choose_row(t, powell, tree)
            if row < 0:  # the node's programme is exact at its solution
                offer_vertex(t, powell)
                tree.state.closed = min(tree.state.closed, bound)
        if row >= 0 and not _close(powell, tree, bound):
            _branch(t, powell, tree, row, bound)
        elif not _backtrack(t, powell, tree):
            return DONE


@kernel
def restore_kinks(t: Tableau, powell: Powell) -> None:
    """Undo what a search did to the programme, but for the slopes."""
    for row in powell.uncensored:
        move_kink(t, row, powell.y[row])
