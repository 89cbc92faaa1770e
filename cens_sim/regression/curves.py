"""The fitted distribution of the response, beside an estimate of it that assumes no model.

That estimate is Kaplan and Meier's if all the censored rows are on one side, and otherwise
Turnbull's, of which theirs is a special case.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cens_sim.model.arrays import Floats, Ints
from cens_sim.model.likelihood import Latent
from cens_sim.model.response import Response
from cens_sim.solvers.result import SolverError

GRID = 200  # points of a fitted curve
MOST_ROWS = 2000  # over which it is averaged; more are represented by so many
TOLERANCE, MOST_ROUNDS = 1e-7, 5000  # of Turnbull's estimate; the first bounds its mean loss's gap


class Masses(NamedTuple):
    """A distribution with some mass in each of several ordered intervals, or at points.

    The data do not say where within an interval its mass lies.
    """

    left: Floats
    right: Floats
    mass: Floats

    def cumulative(self) -> tuple[Floats, Floats]:
        """Return the corners of the distribution function: its values at each interval's ends."""
        values = np.column_stack([self.left, self.right]).ravel()
        chances = np.append(0.0, self.mass.cumsum()).repeat(2)[1:-1]
        return values[np.isfinite(values)], chances[np.isfinite(values)]


class GroupCurves(NamedTuple):
    """Two estimates of P(latent response ≤ value) in one group of rows, on the fitted scale."""

    label: str
    values: Floats
    nonparametric: Floats
    grid: Floats
    fitted: Floats


def group_curves(label: str, law: Latent, response: Response, rows: Ints) -> GroupCurves:
    """Return both curves of these rows. The fitted one is the mean of the rows' distributions."""
    bounds = np.append(response.low, response.high)  # of all groups, as one may be wholly censored
    grid = np.linspace(bounds[np.isfinite(bounds)].min(), bounds[np.isfinite(bounds)].max(), GRID)

    response = response.rows(rows)
    shares = response.weights / response.weights.sum()
    if len(rows) > MOST_ROWS:  # rows at evenly spaced quantiles of the centre stand for them all
        order = law.centre[rows].argsort()
        places = shares[order].cumsum().searchsorted((np.arange(MOST_ROWS) + 0.5) / MOST_ROWS)
        rows, shares = rows[order[places]], np.full(MOST_ROWS, 1 / MOST_ROWS)
    sigma = np.broadcast_to(law.sigma, law.centre.shape)[rows]
    z = replace(law, centre=law.centre[rows], sigma=sigma).standardised(grid[:, None])
    fitted = law.distribution.cdf(z) @ shares
    return GroupCurves(label, *nonparametric(response).cumulative(), grid, fitted)


def is_one_sided(response: Response) -> bool:
    return not (response.interval.any() or response.censored_on_both_sides)


def nonparametric(response: Response) -> Masses:
    """Return the nonparametric maximum-likelihood estimate of the response's distribution."""
    if not is_one_sided(response) or np.ptp(response.weights):  # SciPy's takes no weights
        return turnbull(response)
    if response.below.any():
        left, right, mass = nonparametric(response.mirrored())
        return Masses(-right[::-1], -left[::-1], mass[::-1])
    from scipy import stats

    censored = stats.CensoredData.right_censored(response.values, response.above)
    curve = stats.ecdf(censored).cdf
    times, mass = curve.quantiles, np.diff(curve.probabilities, prepend=0.0, append=1.0)
    parts = np.append(times, times[-1]), np.append(times, np.inf), mass
    return Masses(*(part[mass > 0] for part in parts))


def turnbull(response: Response) -> Masses:
    """Return Turnbull's estimate, by Wellner and Zhan's alternation of EM and isotonic steps."""
    from scipy.optimize import isotonic_regression

    left, right, first, after = _innermost_intervals(response)
    shares, size = response.weights / response.weights.sum(), len(left) + 1

    def log_likelihood(F: Floats) -> float:
        chances = F[after] - F[first]
        return float(shares @ np.log(chances)) if chances.min() > 0 else -np.inf

    def at_ends(terms: Floats) -> Floats:
        return np.array([np.bincount(ends, terms, size) for ends in (first, after)], float)

    F = np.linspace(0, 1, size)  # the distribution function between the intervals
    for _ in range(MOST_ROUNDS):
        starting, ending = at_ends(shares / (F[after] - F[first]))
        by_mass = (starting - ending).cumsum()[:-1]  # at the maximum, none is above 1
        if by_mass.max() < 1 + TOLERANCE:
            mass = np.diff(F)
            return Masses(left[mass > 0], right[mass > 0], mass[mass > 0])
        F = np.append(0.0, (np.diff(F) * by_mass).cumsum())
        F /= F[-1]

        chances = F[after] - F[first]
        starting, ending = at_ends(shares / chances)
        curvature = at_ends(shares / chances**2).sum(axis=0)[1:-1]
        newton = F[1:-1] + (ending - starting)[1:-1] / curvature
        target = np.r_[0.0, isotonic_regression(newton, weights=curvature).x.clip(0, 1), 1.0]
        trials, before = (F + step * (target - F) for step in (1, 0.5, 0.1)), log_likelihood(F)
        F = next((trial for trial in trials if log_likelihood(trial) >= before), F)
    raise SolverError("Turnbull's estimate of the distribution did not converge")


def _innermost_intervals(response: Response) -> tuple[Floats, Floats, Ints, Ints]:
    """Return the intervals that can hold mass: those from a row's low end to the next high end.

    The results are their left and right ends, and for each row the first of them that it covers and
    the one after its last. A censored row does not include its low end, nor a limit above it.
    """
    values, ranks = np.unique([response.low, response.high], return_inverse=True)
    low, high = 3 * ranks.reshape(2, -1) + 1  # this leaves a place just below and above each value
    low, high = low + response.censored, high - response.below
    lows, highs = np.unique(low), np.unique(high)
    next_high = highs[highs.searchsorted(lows)]
    is_innermost = np.append(next_high[:-1] != next_high[1:], True)
    left, right = lows[is_innermost], next_high[is_innermost]
    first, after = left.searchsorted(low), right.searchsorted(high, side="right")
    return values[left // 3], values[right // 3], first, after
