"""Between a caller's data and the kernels: scaling, running in slices, recovering from rounding."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.solvers.compiled.lanes import aligned_empty, padded
from cens_sim.solvers.result import Fit, SolverError, Status
from cens_sim.solvers.simplex.pivoting import DONE, UNSTABLE
from cens_sim.solvers.simplex.screening import hold_likely_columns
from cens_sim.solvers.simplex.tableau import new_tableau, refactorise, return_to_origin
from cens_sim.solvers.simplex.units import load_columns, mean_loss, read_only

GAP = 1e-7  # the relative gap that `optimal` stands for
ROUNDING = 1e-13  # of an objective, relative to the numbers that are summed in it
JITTERS = (1e-9, 1e-12, 1e-15)  # the finer ones are for noise that is tiny beside y
SLICE = 200_000_000  # work between returns to Python, where Ctrl-C is heard: about 0.05 s
RECOVERIES = 6  # in a row, before giving up
HUGE = 1e100  # stands in for overflow


@lru_cache(maxsize=32)
def _tie_breakers(n: int, seed: int) -> Floats:
    return np.random.default_rng(seed).uniform(-1, 1, n)


def _middle(values: Floats) -> Floats:
    """A median that is one of the values, so that subtracting it keeps ties and zeros exact."""
    return np.partition(values, len(values) // 2, axis=0)[len(values) // 2]


class Programme:
    """One data set in the kernels' units, with a tableau that stays warm from fit to fit.

    Scales are powers of two, so the kernels certify the caller's own numbers. An intercept is an
    unpenalised last column, and with one the data are centred. Every row starts with slopes ∓1.
    """

    def __init__(self, X: Floats, y: Floats, fit_intercept: bool) -> None:
        self.X, self.y, self.fit_intercept = read_only(X), read_only(y), fit_intercept
        n, p = X.shape
        self.x_centre, self.y_centre = np.zeros(p), 0.0
        if fit_intercept:
            self.x_centre, self.y_centre = _middle(X), float(_middle(y))
            X = np.hstack([X - self.x_centre, np.ones((n, 1))])

        columns, self.x_scale = aligned_empty(X.shape[1], padded(n)), np.empty(X.shape[1])
        load_columns(read_only(X), columns, self.x_scale)

        sizes = np.abs(y[y != self.y_centre] - self.y_centre)
        self._typical, exponent = math.frexp(_middle(sizes) if len(sizes) else 1.0)
        self.y_scale = math.ldexp(1.0, -exponent)
        self.response = self.to_kernel_units(y)

        self._jitter_size, self._seed = JITTERS[0], 0
        self.tableau = new_tableau(columns, self.response, self._jitter())
        self.tableau.lo[:n], self.tableau.hi[:n] = -1.0, 1.0
        self.penalty = self.tableau.hi[padded(n) :]

    def to_kernel_units(self, responses: Floats) -> Floats:
        scaled = np.zeros(padded(len(responses)))
        centred = np.maximum(responses - self.y_centre, -HUGE / self.y_scale)
        scaled[: len(responses)] = centred * self.y_scale
        return scaled

    def _jitter(self) -> Floats:
        size = self._jitter_size * (self._typical + np.abs(self.response))
        return size * _tie_breakers(len(size), self._seed)

    def set_penalty(self, penalty: Floats) -> None:
        """Set λ_j for each of the caller's columns, on the mean loss, and start counting work."""
        n, p = self.X.shape
        self.mean_penalty = penalty
        self.penalty[:p] = np.minimum(n * penalty * self.x_scale[:p], HUGE)
        self.tableau.lo[padded(n) :] = -self.penalty
        self.tableau.state.work = 0

    def refine_jitter(self) -> bool:
        """Move to the next finer jitter, if there is one."""
        finer = [size for size in JITTERS if size < self._jitter_size]
        if finer:
            self._jitter_size = finer[0]
            self._recover()
        return bool(finer)

    def _recover(self) -> None:
        self._seed += 1
        self.tableau.jitter[:] = self._jitter()
        self.tableau.state.pivots = 0
        refactorise(self.tableau)

    def run(self, kernel: Callable[..., int], *args: object, until: float = math.inf) -> bool:
        """Call a kernel until it is done (True) or the work reaches `until` (False)."""
        t, failures = self.tableau, 0
        if t.state.edges == 0:
            hold_likely_columns(t, np.empty(len(t.coef)))
        while t.state.work < until:
            optima = t.state.optima
            outcome = kernel(t, *args, int(min(t.state.work + SLICE, until + 1)))
            if outcome == DONE:
                return True
            if t.state.optima > optima:
                failures = 0
            if outcome == UNSTABLE:
                failures += 1
                if failures > RECOVERIES:
                    raise SolverError(
                        "the columns of X are too close to linear dependence for a fit to be "
                        "certified; drop some, or use a larger penalty"
                    )
                if failures % 3 == 0:
                    return_to_origin(t)
                self._recover()
        return False

    def report(self, scaled: Floats, bound: float, limits: Floats, unproved: Status) -> Fit:
        """Judge a solution and a lower bound from the kernels on the caller's own data."""
        n, p = self.X.shape
        unscaled = scaled * self.x_scale / self.y_scale + 0.0  # adding zero turns −0.0 into 0.0
        coef, intercept = unscaled[:p], 0.0
        if self.fit_intercept:
            intercept = float(unscaled[p] + self.y_centre - (self.x_centre * coef).sum())
        loss, size = mean_loss(
            self.X, self.y, read_only(limits), coef, coef.nonzero()[0], intercept
        )
        objective = loss + float((self.mean_penalty * np.abs(coef)).sum())
        if not math.isfinite(objective):
            raise SolverError("the objective overflows; rescale X and y")

        lower_bound = min(max(bound / self.y_scale / n, 0.0), objective)
        gap = objective - lower_bound
        gap = gap / objective if gap > ROUNDING * size else 0.0
        status: Status = "optimal" if gap <= GAP and unproved != "local" else unproved
        work = int(self.tableau.state.work)
        return Fit(coef, intercept, objective, float(lower_bound), float(gap), status, work)
