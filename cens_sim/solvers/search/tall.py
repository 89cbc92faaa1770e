"""The descent for many rows, after Portnoy and Koenker (1997).

Near the optimum, most terms are far from their kinks, and add up to one linear term. So the simplex
sees only a band of near terms and that sum. If no far term has changed sides at its solution, the
solution is the whole problem's. The sum never exceeds the far terms' loss, so the bound holds too.
"""

import math

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints
from cens_sim.solvers.compiled.vectors import aligned_empty, pad, padded
from cens_sim.solvers.search.descent import (
    TIE,
    Descent,
    choose_pieces,
    closing_level,
    descend,
    new_powell,
)
from cens_sim.solvers.search.smoothing import Loss, approach, smallest
from cens_sim.solvers.simplex.programme import run
from cens_sim.solvers.simplex.tableau import Tableau, new_tableau, refactorise
from cens_sim.solvers.units import Scaled

FEWEST_CELLS = 400_000  # with fewer, the plain simplex is as quick
ROWS_PER_COLUMN = 8
MANY_ROWS, MANY_USED = 2000, 20  # rows, and columns in use, from which a band pays along a path
MANY_COLUMNS = 50  # from which it pays to guess the band's first vertex
PASS_OVERHEAD = 60  # the whole-array arithmetic of a pass, in columns of X


def descent_for(scaled: Scaled) -> Descent:
    """Return the local minimiser of Powell's loss that is quickest for data of this shape.

    For many rows it is Portnoy and Koenker's, which pools the rows with large residuals into one.
    That is not used for a convex problem with outliers in X, where rounding in the pooled row would
    prevent a proof of optimality.
    """
    p, n = scaled.columns.shape
    tall = n * p >= FEWEST_CELLS and n >= ROWS_PER_COLUMN * p
    convex = not np.any((scaled.y > scaled.limit) & (scaled.limit > -np.inf)) if tall else True
    return TallDescent(scaled) if tall and not (scaled.outlying and convex) else Descent(scaled)


def next_descent(last: Descent) -> Descent:
    """Return the local minimiser that is quickest for the next λ of a path, given the last one.

    Wide data are tall in the columns that a sparse fit uses. Once those are many, each of the plain
    simplex method's pivots is dear, and pooling the rows saves more than its passes over X cost.
    """
    scaled, coef = last.scaled, last.powell.best_coef
    is_tall = scaled.count >= MANY_ROWS and not (scaled.outlying or isinstance(last, TallDescent))
    if is_tall and MANY_USED <= np.count_nonzero(coef) <= scaled.count / ROWS_PER_COLUMN:
        return TallDescent(scaled, coef)
    return last


class TallDescent(Descent):
    """A descent that gives the simplex method only the rows whose residuals are near zero."""

    def __init__(self, scaled: Scaled, start: Floats | None = None) -> None:
        super().__init__(scaled)
        p, n = scaled.columns.shape
        size = min(n, int((n * p) ** (2 / 3) / 2))
        sampled = np.sort(np.random.default_rng(0).choice(n, size, replace=False))
        self._sampled = sampled if 4 * size < n else np.arange(n)
        self._sample = self.loss.terms(sampled) if 4 * size < n else self.loss
        self._first_round = self._last_fit = np.zeros(p) if start is None else start

    def likely_columns(self) -> Flags:
        return (self.powell.best_coef != 0) | (len(self.powell.best_coef) <= MANY_COLUMNS)

    def run(self, given_up: Flags | None = None, until: float = math.inf) -> bool:
        return self.tableau.state.work < until and self._descend(self._start(given_up), until)

    def run_from(self, coef: Floats, fitted: Floats) -> None:
        self._descend(coef, math.inf)

    def _descend(self, coef: Floats, until: float) -> bool:
        """Minimise Powell's objective locally from `coef`, and keep the result if it is the best.

        Only rows with small residuals are treated exactly, and more are added until no other row's
        residual changes sign. Return False if the count of operations reaches `until` first.
        """
        powell, loss = self.powell, self.loss
        band = _band_size(len(loss.y), coef)
        coef, fitted, passes = approach(loss, self.penalty, coef, band)
        objective, band = self.objective(coef, fitted), _band_size(len(loss.y), coef)
        self._count(2 * passes)
        while True:
            if not (solved := self._solve_band(coef, fitted, band, until)):
                return False
            trial, moved, settled = solved
            lower = self.objective(trial, moved)
            band *= 2 if lower < objective else 4
            if settled or lower < objective:
                coef, fitted, objective = trial, moved, lower
            if settled:
                break
        powell.best.last = objective
        if objective < powell.best.objective * (1 - 1e-12):
            powell.best.objective, powell.best.level = (
                objective,
                closing_level(objective, len(fitted)),
            )
            powell.best_coef[:], powell.best_fitted[:], self._last_fit = coef, fitted, coef
        return True

    def _count(self, passes: float) -> None:
        """Add the cost of this many passes over X to the solver's count of operations."""
        p, n = self.loss.columns.shape
        self.tableau.state.work += int(passes * n * (2 * p + PASS_OVERHEAD))

    def _start(self, given_up: Flags | None) -> Floats:
        """Return starting coefficients: a rough fit to a sample of the rows, or the previous fit.

        `given_up` marks uncensored rows that are at first assumed to be fitted beyond their limit.
        """
        sample, n, is_convex = self._sample, len(self.loss.y), not len(self.powell.open)
        if is_convex and self._last_fit.any():
            return self._last_fit
        share, marked = len(sample.y) / n, np.zeros(n, bool)
        marked[self.powell.open] = False if given_up is None else given_up
        penalty, coef = share * self.penalty, self._first_round
        band = _band_size(len(sample.y), coef)
        if sample is not self.loss or not is_convex:
            coef, _, passes = approach(sample.convex(marked[self._sampled]), penalty, coef, band)
            self._count(4 * passes * share)
        if given_up is None:
            self._first_round = coef
        if is_convex:
            return coef
        starts = [approach(sample, penalty, coef, band)[0]]
        if given_up is None and self._last_fit.any():
            starts.append(self._last_fit)
        return min(starts, key=lambda start: self.objective(start, self.loss.fitted(start)))

    def _solve_band(
        self, coef: Floats, fitted: Floats, size: int, until: float
    ) -> tuple[Floats, Floats, bool] | None:
        """Minimise Powell's objective locally, treating only about `size` of the rows exactly.

        They are those whose `fitted` values are nearest their y or their limit. The other rows'
        losses are taken as linear. Return β, its fitted values, and whether that was true of them
        all; or None if the count of operations reaches `until` first.
        """
        whole, loss = self.tableau, self.loss
        to_kink = np.abs(fitted - loss.y)
        distance = np.minimum(to_kink, np.abs(fitted - loss.limit)) / loss.leverage
        tied = to_kink <= TIE * (1 + np.abs(loss.y))
        near = np.flatnonzero((distance <= smallest(distance, size)) | tied | (size >= len(fitted)))
        slopes = loss.slopes(fitted, fitted > loss.y)
        slopes[near] = 0.0

        t, band, stretch = self._pose(near, slopes)
        powell = new_powell(band.y, band.limit, band.under, band.over, len(coef))
        choose_pieces(t, powell, pad(fitted[near], 1)[powell.open] < band.limit[powell.open])
        if np.count_nonzero(coef) >= MANY_COLUMNS:
            _guess_vertex(t, coef, (to_kink / loss.leverage)[near])
        t.state.work, t.state.outlying = whole.state.work, whole.state.outlying
        finished = run(descend, t, powell, until=until)
        whole.state.work, whole.state.bound = t.state.work, t.state.bound
        self._count(3)
        if not finished:
            return None
        coef = stretch * powell.best_coef
        fitted = loss.fitted(coef)
        changed = loss.slopes(fitted, fitted > loss.y) != slopes
        changed[near] = False
        return coef, fitted, not changed.any()

    def _pose(self, near: Ints, slopes: Floats) -> tuple[Tableau, Loss, float]:
        """Build a small linear programme from the rows `near`, plus one row that pools the rest.

        The pooled rows' losses are taken as linear in their fitted values, with derivatives
        `slopes`. Return the simplex tableau, the small problem's loss, and the factor by which X
        was scaled.
        """
        loss, count = self.loss, len(near)
        stretch = 2.0 ** (math.log2(len(loss.y) / count) // 2)  # keeps columns near unit length
        gradient = stretch * (loss.columns @ slopes)
        weight = 2.0 ** math.ceil(math.log2(np.clip(np.abs(gradient).max(), 1, 256)))
        columns = aligned_empty(len(gradient), padded(count + 1))
        np.multiply(loss.columns.take(near, axis=1), stretch, out=columns[:, :count])
        columns[:, count], columns[:, count + 1 :] = gradient / weight, 0.0
        y, limit, under, over, jitter = (
            pad(vector[near], 1)
            for vector in (loss.y, loss.limit, loss.under, loss.over, self.tableau.jitter)
        )
        y[count], limit[count], over[count] = slopes @ loss.y / weight, -np.inf, weight
        t = new_tableau(columns, y, jitter)
        t.lo[len(y) :], t.hi[len(y) :] = -stretch * self.penalty, stretch * self.penalty
        return t, Loss(columns, y, limit, under, over), stretch


def _band_size(n: int, coef: Floats) -> int:
    """Return how many of n rows to treat exactly when the rest, with larger residuals, are pooled.

    It is k + √(nk), where k is about the number of non-zero coefficients.
    """
    k = max(int(np.count_nonzero(coef)), 4) if coef.any() else len(coef)
    return int(k + math.sqrt(n * k))


def _guess_vertex(t: Tableau, coef: Floats, distance: Floats) -> None:
    """Start the simplex method near the rough solution `coef`, and not at β = 0.

    The start uses the same predictors, and fits exactly as many rows: those with the least
    `distance` from the rough fit.
    """
    used = coef.nonzero()[0]
    t.free[np.argsort(distance, kind="stable")[: len(used)]] = len(t.kink) + used
    refactorise(t, largest_entry=1e7)
