"""Running a kernel on a tableau: in slices, and recovering from rounding."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.solvers.simplex.careful import solve_carefully
from cens_sim.solvers.simplex.pivoting import DONE, PAUSED
from cens_sim.solvers.simplex.tableau import Tableau, new_tableau, refactorise

JITTERS = (1e-9, 1e-12, 1e-15)  # the finer ones are for noise that is tiny beside y
SLICE = 200_000_000  # work between returns to Python, where Ctrl-C is heard: about 0.05 s


@lru_cache(maxsize=32)
def _tie_breakers(n: int, seed: int) -> Floats:
    return np.random.default_rng(seed).uniform(-1, 1, n)


def jitter_for(kink: Floats, size: float = JITTERS[0], seed: int = 0) -> Floats:
    return size * (1 + np.abs(kink)) * _tie_breakers(len(kink), seed)


def run(kernel: Callable[..., int], t: Tableau, *args: object, until: float = math.inf) -> bool:
    """Call a kernel until it is done (True) or the work reaches `until` (False)."""
    failed_at = -1
    while t.state.work < until:
        outcome = kernel(t, *args, int(min(t.state.work + SLICE, until + 1)))
        if outcome == DONE:
            return True
        if outcome == PAUSED:
            continue
        t.state.pivots = 0
        if t.state.optima != failed_at and not t.state.outlying:
            failed_at = t.state.optima
            refactorise(t)
        else:
            t.state.unbounded, t.state.settled = not solve_carefully(t), True
    t.state.settled = False  # or the next programme would take this one's bound for its own
    return False


class Programme:
    """A tableau that stays warm from fit to fit. The caller sets its slopes."""

    def __init__(self, columns: Floats, kink: Floats, outlying: bool) -> None:
        self._kink, self._jitters = kink, iter(JITTERS[1:])
        self.tableau = new_tableau(columns, kink, jitter_for(kink))
        self.tableau.state.outlying = outlying

    def set_penalty(self, penalty: Floats) -> None:
        n = len(self._kink)
        self.tableau.lo[n:], self.tableau.hi[n:] = -penalty, penalty

    def restore_kinks(self) -> None:
        """Undo the moves of a search."""
        t = self.tableau
        if t.state.kinks_moved:
            t.kink[:], t.state.kinks_moved = self._kink, False
            refactorise(t)

    def refine_jitter(self) -> bool:
        """Move to the next finer jitter, if there is one."""
        size = next(self._jitters, None)
        if size is not None:
            self.tableau.jitter[:] = jitter_for(self._kink, size)
            refactorise(self.tableau)
        return size is not None
