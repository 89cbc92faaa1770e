"""The local Powell fit: descents from up to two starts, to a point that no small step improves.

The first start fits every measured row. Under heavy censoring it collapses onto the limit, so a
second start fits only the rows that are likely to be measured, after Chernozhukov and Hong (2002).
An *open term* is the part of the loss that belongs to a measured row and one of its limits.

A descent can stall where rows lie exactly on their limit, so its end is then tested. Near any point
the objective changes along a direction d at the rate

    gradient·d + Σ_g bend_g·(x_g·d)₊ + Σ_{β_j = 0} λ_j |d_j|

where g runs over the distinct rows x_g that are fitted exactly on a corner of their loss. A
censored row on its limit bends the objective upward, and a measured one bends it downward. The
point is a local minimum if and only if this rate is never negative.

Call the downward bends the *gain* of a direction, and the rest its *cost*, which is convex. For one
set of downward bends, a linear programme finds the direction of least cost for a unit of gain. With
few such bends every set is tried, and the test is exact. With many the question is NP-hard. Each
set is then replaced by the one that its direction lifts, which never lowers gain over cost, as in
the inverse power method.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from cens_sim.model.arrays import Flags, Floats, Ints, inner
from cens_sim.solvers.compiled.vectors import aligned_empty, padded
from cens_sim.solvers.search.descent import Descent, descend, new_powell
from cens_sim.solvers.simplex.programme import Programme, run
from cens_sim.solvers.simplex.tableau import refactorise
from cens_sim.solvers.units import group_equal_rows

TREND_COLUMNS = 8  # that the second start may use, beside those that the first fit uses
STEPS = 0.25 ** np.arange(16)  # tried along a direction; 1 moves some fit by a typical response
ON_CORNER = 1e-9  # a fitted value this close to a limit, or to its y, is taken to be on it
FALLING = 1e-9  # of the sizes summed in a rate: a slighter fall may be rounding
FEW_BENDS = 6  # every set of this many downward bends is tried
SPARE_COLUMNS = 32  # a direction may use this many columns whose coefficients are now zero
DEAREST = 1e3  # a direction that costs more than this for a unit of gain is of no interest
FURTHEST = 1e4  # stops a direction that has a negative cost from growing without end
SINGLES, SINGLES_IF_PENALISED = 24, 6  # bends tried alone; one row seldom pays for a penalty
SLOW_PROGRESS = 0.8  # a start is dropped when a round leaves this share of its cost over gain
MOST_WORK = 5e7  # after which no further set is begun


def fit_locally(descent: Descent) -> None:
    """Find a local minimum of Powell's objective, and store it in `descent` as the best fit."""
    descent.run()
    can_show_a_trend = len(descent.powell.open) > TREND_COLUMNS
    if can_show_a_trend and _gives_up_most_rows(descent):
        descent.run(_unlikely_terms(descent))
    while any(_descend_along(descent, direction) for direction in _falling_directions(descent)):
        pass


def _gives_up_most_rows(descent: Descent) -> bool:
    """Return whether the best fit so far puts most uncensored rows on or beyond their limit."""
    scaled, powell = descent.scaled, descent.powell
    limit = powell.limit[powell.open]
    lost = powell.open[powell.best_fitted[powell.open] <= limit + ON_CORNER * (1 + np.abs(limit))]
    measured = scaled.weights[scaled.response.measured].sum()
    return bool(2 * scaled.weights[scaled.terms.row[lost]].sum() > measured)


def _unlikely_terms(descent: Descent) -> Flags:
    """Mark the uncensored rows whose conditional quantile is probably beyond their limit.

    That is judged from a linear fit of the censoring indicator.
    """
    scaled, rows = descent.scaled, descent.scaled.terms.row[descent.powell.open]
    response, quantile, trend = scaled.response, scaled.quantile, _censoring_trend(descent)
    votes_for_above_floor = np.isfinite(response.lower) * (quantile - response.below)
    votes_for_below_cap = np.isfinite(response.upper) * (1 - quantile - response.above)
    above_floor = _best_upper_part(trend, scaled.weights * votes_for_above_floor)
    below_cap = _best_upper_part(-trend, scaled.weights * votes_for_below_cap)
    is_floor = scaled.terms.sign[descent.powell.open] > 0
    return ~np.where(is_floor, above_floor[rows], below_cap[rows])


def _censoring_trend(descent: Descent) -> Floats:
    """Return a score for each row that is low where rows tend to be left-censored.

    It is the least-squares fit of each row's side (−1, 0 or 1) on the predictors and the limits.
    """
    scaled, response, weights = descent.scaled, descent.scaled.response, descent.scaled.weights
    side = 1.0 * response.above - response.below
    side -= np.average(side, weights=weights)
    p, pull = scaled.X.shape[1], np.zeros(len(scaled.x_scale))
    pull[:p] = np.einsum("i,ij", weights * side, scaled.X) * scaled.x_scale[:p]
    columns = _promising_columns(descent, pull, TREND_COLUMNS)
    limits = [np.nan_to_num(c, posinf=0, neginf=0) for c in (response.lower, response.upper)]
    X = np.column_stack([scaled.X[:, columns[columns < p]], *limits])
    X -= X[0]  # so that a constant column is exactly zero
    X /= np.abs(X).max(axis=0, initial=1e-300)
    X -= np.average(X, axis=0, weights=weights)
    weighted = X.T * weights
    return inner(X, np.linalg.lstsq(weighted @ X, weighted @ side, rcond=1e-12)[0])


def _best_upper_part(trend: Floats, votes: Floats) -> Flags:
    """Mark the rows whose score `trend` is at or above a threshold.

    The threshold maximises the sum of the marked rows' `votes`, which may be positive or negative.
    """
    _, rank = np.unique(-trend, return_inverse=True)
    return rank <= np.bincount(rank, votes).cumsum().argmax()


def _descend_along(descent: Descent, direction: Floats) -> bool:
    """Step from the best fit along a downhill direction, and minimise locally from there.

    Return whether Powell's objective fell.
    """
    powell, before = descent.powell, descent.powell.best.objective
    change = descent.loss.fitted(direction)
    for length in STEPS / (np.abs(change).max() or 1.0):
        coef, fitted = powell.best_coef + length * direction, powell.best_fitted + length * change
        if descent.objective(coef, fitted) < before:
            descent.run_from(coef, fitted)
            break
    return bool(powell.best.objective < before)


def _falling_directions(descent: Descent) -> Iterator[Floats]:
    """Yield directions of β in which Powell's objective falls from the best fit so far."""
    if not _terms_on_limit(descent).any():
        return  # the objective is convex near this point, and the descent has minimised it
    rate = _Rate(descent)
    for direction in rate.falling_directions():
        whole = np.zeros(len(descent.powell.best_coef))
        whole[rate.columns] = direction
        yield whole


def _terms_on_limit(descent: Descent) -> Flags:
    """Mark the uncensored rows whose fitted value, at the best fit so far, equals their limit."""
    powell = descent.powell
    limit = powell.limit[powell.open]
    return np.abs(powell.best_fitted[powell.open] - limit) <= ON_CORNER * (1 + np.abs(limit))


def _promising_columns(descent: Descent, pull: Floats, spare: int) -> Ints:
    """Return the indices of the predictors that are worth trying in a step from the best fit.

    They are those with non-zero or unpenalised coefficients, and the `spare` others for which
    `pull`, such as the loss's gradient, is largest in size relative to their λ.
    """
    free = (descent.powell.best_coef != 0) | (descent.penalty == 0)
    merit = np.divide(np.abs(pull), descent.penalty, out=np.full(len(pull), np.inf), where=~free)
    return np.sort(np.argsort(-merit, kind="stable")[: free.sum() + spare])


def _one_sided_slopes(descent: Descent) -> tuple[Floats, Floats]:
    """Return the left and the right derivative of each row's loss, at the best fit so far."""
    powell, fitted = descent.powell, descent.powell.best_fitted
    margin = ON_CORNER * (1 + np.abs(fitted))
    below, above = (
        np.where(u > powell.y, powell.over, np.where(u > powell.limit, -powell.under, 0.0))
        for u in (fitted - margin, fitted + margin)
    )
    return below, above


class _Rate:
    """The objective's rate of change in any direction from the best point, and ways to lower it."""

    def __init__(self, descent: Descent) -> None:
        scaled, coef = descent.scaled, descent.powell.best_coef
        slopes, above = _one_sided_slopes(descent)
        tied = np.flatnonzero(above != slopes)
        bends, sign = (above - slopes)[tied], scaled.terms.sign[tied]
        self.columns = np.arange(len(coef))
        if len(coef) > SPARE_COLUMNS:
            likely = slopes.copy()  # half of the tied terms rise, and an intercept takes their mean
            likely[tied] += (bends - sign * np.mean(sign * bends)) / 2
            pull = np.einsum("ji,i", scaled.columns, likely)
            self.columns = _promising_columns(descent, pull, SPARE_COLUMNS)
        X = scaled.columns[self.columns]

        # Equal rows share one bend. It faces the way in which their measured terms leave the limit.
        rows = X[:, tied] * sign
        firsts, group = group_equal_rows(rows)
        facing = np.where(np.bincount(group, sign * np.minimum(bends, 0)) > 0, -1.0, 1.0)
        slopes[tied] += bends * (sign != facing[group])
        rows, bends = rows[:, firsts] * facing, np.bincount(group, bends).astype(float)

        penalty, coef = descent.penalty[self.columns], coef[self.columns]
        self._gradient = np.einsum("ji,i", X, slopes) + penalty * np.sign(coef)
        self._penalty = penalty * (coef == 0)
        self._rows, self._bends = rows, bends
        self._gains = -(rows * bends)[:, bends < 0]
        self._pose(rows[:, bends > 0], bends[bends > 0])

    def along(self, direction: Floats) -> float:
        """Return the derivative of Powell's objective in this direction of β, from the best fit.

        A small allowance for rounding is added, so that a negative result is a true descent.
        """
        parts = np.concatenate(
            [
                self._gradient * direction,
                self._penalty * np.abs(direction),
                self._bends * np.maximum(np.einsum("j,ji", direction, self._rows), 0),
            ]
        )
        return float(parts.sum() + FALLING * np.abs(parts).sum())

    def falling_directions(self) -> Iterator[Floats]:
        """Yield directions of β in which the objective's derivative is negative."""
        count = self._gains.shape[1]
        is_exact = count <= FEW_BENDS
        for choice in product([False, True] if is_exact else [False], repeat=count):
            if self.along(direction := self._cheapest(np.array(choice, bool))) < 0:
                yield direction
        if is_exact:
            return
        tried: set[bytes] = set()
        for lifted in self._first_sets():
            yield from self._refine(lifted, tried)
            if self._programme.tableau.state.work > MOST_WORK:
                return

    def _first_sets(self) -> Iterator[Flags]:
        """Yield sets of rows to try moving off their censoring limit, to escape a stalled fit.

        Each is a mask over the uncensored rows that are fitted exactly at their limit. First come
        all of them, then those on each side of a linear fit that separates them from the censored
        rows, and then single ones in order of leverage, as a row at the edge of the data is cheap
        to move.
        """
        count = self._gains.shape[1]
        yield np.ones(count, bool)
        scatter = np.einsum("ji,ki", self._rows, self._rows)
        concave = self._rows[:, self._bends < 0]
        whitened = np.linalg.pinv(scatter, hermitian=True) @ concave
        trend = np.einsum("j,ji", np.einsum("ji,i", self._rows, self._bends), whitened)
        yield from (trend < 0, trend > 0)
        order = np.argsort(-np.einsum("ji,ji->i", whitened, concave), kind="stable")
        # To lift one row alone takes a tilt and a shift, and its gain must pay for both.
        affordable = (2 * np.abs(self._gains.T) > self._penalty).sum(axis=1) >= 2
        singles = SINGLES_IF_PENALISED if self._penalty.any() else SINGLES
        for bend in order[affordable[order]][:singles]:
            yield np.arange(count) == bend

    def _refine(self, lifted: Flags, tried: set[bytes]) -> Iterator[Floats]:
        """Yield directions of β that lower Powell's objective by moving rows off their limit.

        `lifted` marks the uncensored rows to move first. It is then replaced by the rows that the
        best such direction does move, while that makes progress. Sets in `tried` are not repeated.
        """
        last_shortfall = np.inf
        while lifted.any() and lifted.tobytes() not in tried:
            tried.add(lifted.tobytes())
            direction = self._cheapest(lifted)
            gains = np.einsum("j,ji", direction, self._gains)
            lifted = gains > FALLING * np.abs(gains).max()
            if (rate := self.along(direction)) < 0:
                yield direction
            gain = gains[lifted].sum()
            if not gain or rate / gain > SLOW_PROGRESS * last_shortfall:
                return
            last_shortfall = rate / gain

    def _pose(self, rows: Floats, bends: Floats) -> None:
        """Build and store the linear programme that seeks a downhill direction d from a fit.

        It minimises the convex part of the objective's derivative along d, which is the gradient
        times d, plus the penalty, plus Σ bends·max(x·d, 0) over the vectors x in `rows`. A first
        row is left empty, for the constraint that will hold the fall in the concave part at 1.
        """
        n, size = padded(2 + len(bends)), np.abs(self._gradient).max()
        columns, (kink, over) = aligned_empty(len(rows), n), np.zeros((2, n))
        columns[:] = 0.0
        columns[:, 1], columns[:, 2 : 2 + len(bends)] = self._gradient / (size or 1.0), rows
        kink[:2], over[1], over[2 : 2 + len(bends)] = (1.0, -FURTHEST), size, bends
        self._programme = Programme(columns, kink, outlying=False)
        self._programme.set_penalty(self._penalty)
        self._programme.tableau.hi[:n] = over
        self._terms = new_powell(kink, np.full(n, -np.inf), np.zeros(n), over, len(rows))

    def _cheapest(self, lifted: Flags) -> Floats:
        """Return the best direction of β for moving the `lifted` rows off their censoring limit.

        It raises the rest of the objective least, for each unit by which it lowers those rows'
        loss.
        """
        t, gain = self._programme.tableau, self._gains[:, lifted].sum(axis=1)
        size = np.abs(gain).max()
        t.columns[:, 0], t.lo[0] = gain / (size or 1.0), -DEAREST * size
        refactorise(t)
        run(descend, t, self._terms)
        return t.coef.copy()
