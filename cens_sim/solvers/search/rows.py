"""Depth-first branch and bound over rows, which proves Powell's optimum when they are few.

The loss of a measured row is not convex, because it is flat below the row's limit. Such a row's
part of the loss is called an *open term*.

Each node is one convex programme. With u = x_i·β, an open term in it is

    undecided   a chord up to y_i, then its own slope: below the loss wherever the optimum can lie
                (see `new_tree`);
    kept        its quantile loss, which is the loss where u ≥ limit_i;
    given up    flat up to limit_i and then a steep wall, which is the loss where u ≤ limit_i.

The last two never lie below the loss, so a node with no undecided term in error is solved.
"""

from typing import Any, NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats, Ints
from cens_sim.solvers.compiled.jit import by_reference, kernel, outline, scalars, step
from cens_sim.solvers.compiled.vectors import assign, column_blocks
from cens_sim.solvers.search.descent import Descent, PowellArrays, choose_pieces, loss, offer
from cens_sim.solvers.simplex.certificate import read_solution
from cens_sim.solvers.simplex.pivoting import DONE, optimise
from cens_sim.solvers.simplex.programme import run
from cens_sim.solvers.simplex.tableau import (
    Snapshots,
    Tableau,
    move_kink,
    new_snapshots,
    restore,
    save,
)

UNDECIDED = 2**62  # in `decided_at`: deeper than any node
WALL = 2.0  # times a term's two slopes. From 1 up it is valid; a steeper one separates better
SNAPSHOT_BYTES = 32 << 20

_new_state = scalars(
    depth=np.int64,
    bound=np.float64,  # what the present node inherited
    closed=np.float64,  # the least bound of any closed node
)


class Tree(NamedTuple):
    """The path from the root of the search to its present node, and the branches left for later."""

    chord: Floats  # (n,) by term: its slope while undecided, as a share of `under`
    decided_at: Ints  # (n,) by term: the depth from which it is kept or given up
    branch_row: Ints  # by depth
    sibling_bound: Floats  # by depth: of the given-up child, or infinity once that is entered
    snapshot_depth: Ints  # whose vertex each place holds, in a ring of the deepest parents'
    state: Any


def _reaches(t: Tableau, powell: PowellArrays, intercept: bool) -> Floats:
    """Return how far below zero each row's fitted value can be at Powell's global minimum.

    The penalty there cannot exceed the best objective so far, so |x·β| ≤ best·max_j |x_j| / λ_j.
    Columns whose λ_j is so large that β_j can be left at zero are ignored. The result is infinite
    if a predictor is unpenalised.
    """
    n, p, best = len(powell.y), len(t.coef) - intercept, powell.best.objective
    steepest, sign, floor, reach = np.maximum(powell.under, powell.over), None, 0.0, np.zeros(n)
    if intercept:
        # Raising the intercept is free until some term k meets its limit, or a mirrored one its y,
        # and then u_k ≥ y_k − best/under too. Measure from that term: u_i = u_k + (x_i − x_k)·β.
        sign = np.sign(t.columns[p])
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.fmax(powell.limit, powell.y - best / powell.under)
        floors = [np.where(sign == s, own, -powell.y)[sign != 0].min() for s in (1, -1)]
        floor = np.where(sign > 0, *floors)
    for block in column_blocks(p, n):
        x, penalty = t.columns[block], t.hi[n:][block]
        size = np.abs(x)
        useful = penalty < np.einsum("ji,i", size, steepest)
        if np.any(useful & (penalty < 1e-100)):  # an unpenalised column reaches anywhere
            return np.full(n, np.inf)
        if sign is not None:
            x = x * sign
            cells = x[:, : np.count_nonzero(sign)]  # without the padding
            size = np.maximum(x - cells.min(axis=1)[:, None], cells.max(axis=1)[:, None] - x)
        size *= np.divide(best, penalty, out=np.zeros_like(penalty), where=useful)[:, None]
        np.maximum(reach, size.max(axis=0), out=reach)
    return reach - floor


def new_tree(t: Tableau, powell: PowellArrays, intercept: bool) -> tuple[Tree, Snapshots]:
    """Set up branch and bound over which uncensored rows are fitted below their censoring limit.

    Return the search tree at its root, and storage for the solutions to which it will backtrack. At
    the root, each row's loss is replaced by its convex envelope over its possible fitted values. A
    row that cannot be fitted below its limit at the optimum is fixed above it from the start.
    """
    rows, chord = powell.open, np.ones(len(powell.y))
    margin = powell.y[rows] - powell.limit[rows]
    span = np.maximum((powell.y + _reaches(t, powell, intercept))[rows], margin)
    chord[rows] = np.where(powell.under[rows] * margin < powell.best.objective, margin / span, 1.0)
    choose_pieces(t, powell)
    t.lo[: len(chord)] *= chord
    depths = len(rows) + 1
    places = max(1, min(depths, SNAPSHOT_BYTES // t.edges.nbytes))
    state = _new_state()
    state.closed = powell.best.objective  # any fit beyond a row's reach costs more than this
    tree = Tree(
        chord=chord,
        decided_at=np.where(chord < 1, UNDECIDED, 0),
        branch_row=np.empty(depths, np.int64),
        sibling_bound=np.empty(depths),
        snapshot_depth=np.full(places, -1, np.int64),
        state=state,
    )
    return tree, new_snapshots(t, places)


@step
def _close(powell: PowellArrays, tree: Tree, bound: float) -> bool:
    """Return whether branch and bound can discard a branch whose objective is at least `bound`.

    It can if that cannot beat the best fit so far. The least such bound is recorded in `tree`.
    """
    if bound < powell.best.level:
        return False
    tree.state.closed = min(tree.state.closed, bound)
    return True


@step
def _keep(t: Tableau, powell: PowellArrays, tree: Tree, row: int) -> None:
    """Assume that an uncensored row is fitted above its limit, in the search's present branch.

    The row then has the ordinary quantile loss in this branch-and-bound node and all below it.
    """
    t.lo[row], tree.decided_at[row] = -powell.under[row], tree.state.depth


@step
def _cost_of_giving_up(t: Tableau, powell: PowellArrays, tree: Tree, row: int) -> float:
    """Return a cost of assuming that this uncensored row is fitted below its censoring limit.

    It is an amount by which branch and bound's present lower bound on the objective is sure to
    rise.
    """
    margin, dual = powell.y[row] - powell.limit[row], t.dual[row]
    return margin * (powell.under[row] + (dual if dual >= 0 else dual / tree.chord[row]))


@step
def _estimate_objective(t: Tableau, powell: PowellArrays) -> float:
    """Return Powell's objective at the simplex method's present β, and store Xβ in `t.fitted`.

    Both are approximate, since they include the tiny shifts of y that break ties.
    """
    n, penalty = len(t.free), 0.0
    assign(t.fitted, t.kink)
    for slot in range(n):
        if t.free[slot] < n:
            t.fitted[t.free[slot]] += t.value[slot]
        else:
            penalty += t.slope[slot] * t.value[slot]
    return loss(powell, t.fitted) + penalty


@step
def _choose_row(t: Tableau, powell: PowellArrays, tree: Tree) -> int:
    """Choose the uncensored row on which branch and bound splits next, or return −1 if none.

    The split is on whether the row is fitted above or below its limit. Of the rows for which that
    is still open, it takes the largest positive residual, weighted by the row's loss at its limit.
    """
    chosen, largest = -1, 0.0
    for row in powell.open:
        if tree.decided_at[row] == UNDECIDED:
            price = powell.under[row] * (powell.y[row] - powell.limit[row])
            if (powell.y[row] - t.fitted[row]) * price > largest:
                chosen, largest = row, (powell.y[row] - t.fitted[row]) * price
    return chosen


@outline
def _branch(
    t: Tableau, powell: PowellArrays, tree: Tree, snapshots: Snapshots, row: int, bound: float
) -> None:
    """Split a branch-and-bound node on whether `row` is fitted above or below its limit.

    The search enters the first case, and saves the second for later. `bound` is the node's lower
    bound on Powell's objective.
    """
    depth = tree.state.depth
    tree.branch_row[depth] = row
    tree.sibling_bound[depth] = max(bound + _cost_of_giving_up(t, powell, tree, row), 0.0)
    if _close(powell, tree, tree.sibling_bound[depth]):
        tree.sibling_bound[depth] = np.inf
    else:
        place = depth % len(tree.snapshot_depth)
        save(t, snapshots, place)
        tree.snapshot_depth[place] = depth
    tree.state.depth, tree.state.bound = depth + 1, bound
    _keep(t, powell, tree, row)
    for other in powell.open:  # a row too costly to fit below its limit needs no branch
        if tree.decided_at[other] == UNDECIDED and _close(
            powell, tree, bound + _cost_of_giving_up(t, powell, tree, other)
        ):
            _keep(t, powell, tree, other)


@outline
def _backtrack(t: Tableau, powell: PowellArrays, tree: Tree, snapshots: Snapshots) -> bool:
    """Move branch and bound to its deepest unexplored node. Return False if there is none."""
    depth = tree.state.depth - 1
    while depth >= 0 and _close(powell, tree, tree.sibling_bound[depth]):
        depth -= 1
    if depth < 0:
        return False
    for row in powell.open:
        if depth < tree.decided_at[row] < UNDECIDED:
            t.lo[row], t.hi[row] = -tree.chord[row] * powell.under[row], powell.over[row]
            tree.decided_at[row] = UNDECIDED
            move_kink(t, row, powell.y[row])
    place = depth % len(tree.snapshot_depth)
    if tree.snapshot_depth[place] == depth:
        restore(t, snapshots, place)
    tree.state.depth, tree.state.bound = depth + 1, tree.sibling_bound[depth]
    tree.sibling_bound[depth], row = np.inf, tree.branch_row[depth]
    t.lo[row], t.hi[row] = 0.0, WALL * (powell.under[row] + powell.over[row])
    tree.decided_at[row] = depth + 1
    move_kink(t, row, powell.limit[row])
    return True


@kernel
def search_rows(
    tableau: Tableau, problem: PowellArrays, nodes: Tree, vertices: Snapshots, pause_at: int
) -> int:
    """Seek Powell's global minimum by branch and bound on which rows are fitted below their limit.

    The best fit is stored in `problem`. Return DONE when no branch is left; PAUSED if the count of
    operations reaches `pause_at`; or UNSTABLE if rounding stops the simplex method.
    """
    t, powell = by_reference(tableau), by_reference(problem)
    tree, snapshots = by_reference(nodes), by_reference(vertices)
    while True:
        outcome = optimise(t, pause_at)
        if outcome != DONE:
            return outcome
        bound = t.state.bound
        for row in powell.open:
            bound += powell.under[row] * (powell.y[row] - t.kink[row])  # if it is given up
        row = -1
        if not _close(powell, tree, bound):
            promising = _estimate_objective(t, powell) < powell.best.objective
            row = _choose_row(t, powell, tree)
            if promising or row < 0:
                read_solution(t)
                offer(powell, t.coef, t.fitted, t.hi[len(t.free) :])
            if row < 0:  # the node's programme is exact at its solution
                tree.state.closed = min(tree.state.closed, bound)
        if row >= 0 and not _close(powell, tree, bound):
            _branch(t, powell, tree, snapshots, row, bound)
        elif not _backtrack(t, powell, tree, snapshots):
            return DONE


class RowSearch:
    """A branch and bound over which measured rows are fitted below their limit.

    Each run starts again from the root, because a better point tightens every bound.
    """

    def __init__(self, descent: Descent) -> None:
        self._descent, self.lower_bound = descent, 0.0

    def run(self, until: float) -> bool:
        """Seek Powell's global minimum by branch and bound, and update `lower_bound` on it.

        Return True if the search is complete, or False if the operation count reaches `until`
        first.
        """
        t, powell = self._descent.tableau, self._descent.powell
        self._descent.programme.restore_kinks()
        tree, snapshots = new_tree(t, powell, self._descent.scaled.fit_intercept)
        finished = run(search_rows, t, powell, tree, snapshots, until=until)
        bound = tree.state.closed
        if not finished:  # nodes that are in hand or waiting count too
            waiting = tree.sibling_bound[: tree.state.depth]
            bound = waiting.min(initial=min(bound, tree.state.bound))
        self.lower_bound = max(self.lower_bound, float(bound))
        return finished
