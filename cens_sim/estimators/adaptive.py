"""The adaptive lasso: rounds of weighted quantile lassos that spare the large coefficients."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from cens_sim.estimators.dependence import design_effects, has_design_effects
from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.scoring import quantile_scorer
from cens_sim.model.arrays import Floats
from cens_sim.model.penalties import TransformedL1
from cens_sim.solvers.result import NotIdentifiedError

Solver = Callable[[Floats], Estimate]  # fits with a λ for each column, starting from its last fit

# The adaptive lasso's penalties, as multiples of the largest score that an irrelevant column gets.
START, END = 0.1, 1.1
RISE = np.geomspace(0.25, END, 6).tolist()
SECOND_RISE = np.geomspace(0.5, END, 4).tolist()
SECOND_RISES = 2
SHUT_OUT = 100.0  # times a column's size: a λ that no score reaches

LEAST_KNEE = 1.2  # a little under the largest coefficient that chance gives
WILD = 10.0  # times the median: the most that one row adds to a sum of errors
# On pure noise, m times the fall in the log of the loss is seldom over this many times the log of
# the number of models. With fewer measured rows than these, many true signals would fall short too,
# so the bar is lowered in proportion.
CHANCE_FALL, ROWS_TO_JUDGE = 1.7, 50
MOST_WORK = 2e7  # rows times the square of the number of irrelevant columns that a round lets in


def reweighted_fit(data: Data, solve: Solver, least_knee: float = 0.0) -> Estimate:
    """Return an adaptive lasso: the last of some fits that spare the large coefficients found.

    Each round is a lasso with weights 1/(1 + |β_j|/a)², the tangent of the concave penalty
    a·|β|/(a + |β|), which levels off past the knee a. Raising λ by degrees lets true predictors
    grow before the weak ones are shut out. The knee is a share of the largest coefficient.

    That coefficient may be pure noise, so `least_knee` sets a floor, in units of the mean absolute
    error times sqrt(2·log p / m) for m measured rows. The choice of control variables needs none:
    there a true predictor that is missed does more harm than an irrelevant one that is kept.
    """
    unit, lowest = _noise_gradient(data), _lowest_level(data)
    chance = least_knee * unit * data.response.weights.sum() / _measured_rows(data)

    def first_fit() -> Estimate:
        """Peng and Huang's loss may have no minimum under a light penalty."""
        for level in (lowest, *(level for level in RISE[:-1] if level > lowest)):
            with suppress(NotIdentifiedError):
                return solve(np.full(data.X.shape[1], level * unit))
        return solve(np.full(data.X.shape[1], END * unit))

    def reweight(fit: Estimate, levels: list[float], largest_knee: float) -> Estimate:
        for level in levels:
            if broad := _broad_knee(data, fit):
                spreads = np.sqrt(_design_effects(data, fit))
                knees = np.maximum(min(broad, largest_knee), chance * _noise(data, fit) * spreads)
                slopes = TransformedL1(1.0).slopes(max(level, lowest), np.abs(fit.coef) / knees)
                with suppress(NotIdentifiedError):
                    fit = solve(unit * spreads * slopes)
        return fit

    fit = reweight(first_fit(), RISE, math.inf)
    # A sparse fit measures the noise honestly. Where that is small, small coefficients count too.
    for _ in range(SECOND_RISES):
        if not 0 < (noise := _noise(data, fit)) < _broad_knee(data, fit):
            break
        last, fit = fit, reweight(fit, SECOND_RISE, noise)
        if np.array_equal(last.coef != 0, fit.coef != 0):
            break
    return replace(fit, lam=END * unit)


def selected_fit(data: Data, solver: Callable[[Data], Solver]) -> Estimate:
    """Return the adaptive lasso, refitted with less shrinkage and without its weak columns.

    The weakest column goes until it pays for itself, and until the fit as a whole is better than
    the best that so many columns would give to pure noise.
    """
    solve, optional = solver(data), data.penalised
    fit = reweighted_fit(data, solve, LEAST_KNEE)
    if not (broad := _broad_knee(data, fit)):
        return fit
    weights, judge = data.response.weights, _Judge(data, solver)
    sizes = np.sqrt(np.einsum("i,ij,ij->j", weights / weights.sum(), data.X, data.X))
    knee = min(broad, _noise(data, fit) or broad)
    penalty = TransformedL1(knee).slopes(END * _noise_gradient(data), np.abs(fit.coef))

    best = fit
    with suppress(NotIdentifiedError):
        best = solve(np.where(fit.coef, penalty, SHUT_OUT * sizes))
        while (kept := optional & (best.coef != 0)).any():
            strengths = np.square(best.coef * sizes) / _design_effects(data, best)
            kept[weakest := int(np.where(kept, strengths, np.inf).argmin())] = False
            rival = solve(np.where(kept, penalty, SHUT_OUT * sizes))
            if judge.pays(weakest, best, rival) and judge.beats_noise(best):
                break
            best = rival
    return replace(best, lam=fit.lam)


class _Judge:
    """Says whether the fall in the quantile loss that some columns bring is more than chance."""

    def __init__(self, data: Data, solver: Callable[[Data], Solver]) -> None:
        self.data, self.score = data, quantile_scorer(data)
        self.rows, self.p = _measured_rows(data), int(data.penalised.sum())
        fixed = data.columns((~data.penalised).nonzero()[0])
        self.null = self.score(fixed, solver(fixed)(np.zeros(fixed.X.shape[1])))  # each row's loss

    def pays(self, column: int, fit: Estimate, without: Estimate) -> bool:
        """Return whether a column saves more loss than the extended BIC's price for it.

        That is d·log(p·m/d) for m measured rows and a design effect d, in units of τ(1 − τ)/f,
        where f is the errors' density at the quantile. Their median size stands in for 1/(4f).
        """
        data, effect = self.data, _design_effects(self.data, without)[column]
        error = math.sqrt(_median_error(data, fit) * _median_error(data, without))
        unit = 4 * data.quantile * (1 - data.quantile) * error
        saved = data.response.weights @ (self.score(data, without) - self.score(data, fit))
        return bool(saved >= unit * effect * math.log(self.p * max(self.rows / effect, 2)))

    def beats_noise(self, fit: Estimate) -> bool:
        """Return whether the log of the loss falls by more than the number of such models explains.

        Among many columns, a set of useless ones can fit so closely that each seems to pay.
        """
        data, size = self.data, int(np.count_nonzero(fit.coef[self.data.penalised]))
        losses = np.minimum([self.null, self.score(data, fit)], _cut_off(data, self.null))
        before, after = losses @ data.response.weights
        fall = CHANCE_FALL * math.log(math.comb(self.p, size)) / max(self.rows, ROWS_TO_JUDGE)
        return bool(after <= before * math.exp(-fall))


def _measured_rows(data: Data) -> float:
    return float(data.response.weights @ data.response.measured) or 1.0


def _noise_gradient(data: Data) -> float:
    """Return about the largest score that any of p irrelevant predictors gets by chance.

    The score is the gradient of the mean quantile loss. A lasso with this λ keeps most such
    predictors out, so it serves as the unit for the adaptive lasso's penalties.
    """
    # About as many rows as are measured add noise to the gradient, whatever the errors are.
    variance = 4 * data.quantile * (1 - data.quantile) * _measured_rows(data)
    return _largest_z(data) * math.sqrt(variance) / float(data.response.weights.sum())


def _largest_z(data: Data) -> float:
    return math.sqrt(2 * math.log(max(data.X.shape[1], 2)))


def _lowest_level(data: Data) -> float:
    """Return the first round's penalty: START, unless that would let in too many columns."""
    n, p = data.X.shape
    if (most := math.sqrt(MOST_WORK / n)) >= min(n, p):
        return START
    return max(START, NormalDist().inv_cdf(1 - most / p / 2) / _largest_z(data))


def _broad_knee(data: Data, fit: Estimate) -> float:
    return float(np.abs(fit.coef[data.penalised]).max(initial=0) / 4)


def _residuals(data: Data, fit: Estimate) -> Floats:
    """Return the recorded values less the fitted ones, with zero for what is only rounding."""
    fitted = data.response.clip(fit.latent(data.X))
    residuals = data.response.values - fitted
    return residuals * (np.abs(residuals) > 1e-10 * np.abs(fitted).max())


def _cut_off(data: Data, losses: Floats) -> float:
    """Return the value at which these are cut off, so that a few wild ones do not swamp a sum."""
    positive = np.sort(losses[data.response.measured & (losses > 0)])
    return WILD * float(positive[len(positive) // 2]) if len(positive) else 0.0


def _noise(data: Data, fit: Estimate) -> float:
    """Return the mean absolute error, with allowance for overfitting and for wild values."""
    errors = np.abs(_residuals(data, fit))
    total = data.response.weights @ np.minimum(errors, _cut_off(data, errors))
    return float(total / max(_measured_rows(data) - np.count_nonzero(fit.coef), 1))


def _median_error(data: Data, fit: Estimate) -> float:
    response = data.response
    errors, weights = np.abs(_residuals(data, fit)), response.weights * response.measured
    order = errors.argsort()
    return float(errors[order[weights[order].cumsum().searchsorted(weights.sum() / 2)]])


def _design_effects(data: Data, fit: Estimate) -> Floats:
    """Return each column's design effect, where a row's score is the sign of its residual."""
    if not has_design_effects(data.response):
        return np.ones(len(fit.coef))
    signs = np.sign(_residuals(data, fit))
    signs -= np.average(signs, weights=data.response.weights)
    return design_effects(data.X, signs, data.response, int(np.count_nonzero(fit.coef)) + 1)
