"""The adaptive lasso: rounds of weighted quantile lassos that spare the large coefficients."""

import math
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from cens_sim.estimators.dependence import design_effects, has_design_effects
from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.scoring import quantile_scorer
from cens_sim.model.arrays import Floats
from cens_sim.model.penalties import TransformedL1

Solver = Callable[[Floats], Estimate]  # fits with a λ for each column, starting from its last fit

# The adaptive lasso's penalties, as multiples of the largest score that an irrelevant column gets.
START, END = 0.1, 1.1
RISE = np.geomspace(0.25, END, 6).tolist()
SECOND_RISE = np.geomspace(0.5, END, 4).tolist()
SECOND_RISES = 2
SHUT_OUT = 100.0  # times a column's size: a λ that no score reaches

LEAST_KNEE = 1.2  # times the mean absolute error and sqrt(2·log p / m), for m measured rows
WILD = 10.0  # times the median: the most that one error adds to that mean
MOST_WORK = 1e8  # rows times the square of the number of irrelevant columns that a round lets in


def reweighted_fit(data: Data, solve: Solver) -> Estimate:
    """Return an adaptive lasso: the last of some fits that spare the large coefficients found.

    Each round is a lasso with weights 1/(1 + |β_j|/a)², the tangent of the concave penalty
    a·|β|/(a + |β|), which levels off past the knee a. Raising λ by degrees lets true predictors
    grow before the weak ones are shut out. The knee is a share of the largest coefficient, but
    never much under the size that chance gives one, or else pure noise would be spared too.
    """
    unit, lowest = _noise_gradient(data), _lowest_level(data)
    chance = LEAST_KNEE * unit * data.response.weights.sum() / _measured_rows(data)

    def reweight(fit: Estimate, levels: list[float], largest_knee: float) -> Estimate:
        for level in levels:
            if broad := _broad_knee(data, fit):
                spreads = np.sqrt(_design_effects(data, fit))
                knees = np.maximum(min(broad, largest_knee), chance * _noise(data, fit) * spreads)
                slopes = TransformedL1(1.0).slopes(max(level, lowest), np.abs(fit.coef) / knees)
                fit = solve(unit * spreads * slopes)
        return fit

    fit = reweight(solve(np.full(data.X.shape[1], lowest * unit)), RISE, math.inf)
    # A sparse fit measures the noise honestly. Where that is small, small coefficients count too.
    for _ in range(SECOND_RISES):
        if not 0 < (noise := _noise(data, fit)) < _broad_knee(data, fit):
            break
        last, fit = fit, reweight(fit, SECOND_RISE, noise)
        if np.array_equal(last.coef != 0, fit.coef != 0):
            break
    return replace(fit, lam=END * unit)


def pruned_fit(data: Data, solve: Solver, fit: Estimate) -> Estimate:
    """Refit the columns of an adaptive lasso with less shrinkage, and drop any that are too weak.

    The weakest goes for as long as the loss that it saves is under the extended BIC's price. That
    is d·log(p·m/d) for m measured rows and a design effect d, in units of τ(1 − τ)/f, where f is
    the errors' density at the quantile. The median absolute error stands in for 1/(4f).
    """
    if not (broad := _broad_knee(data, fit)):
        return fit
    weights, optional, score = data.response.weights, data.penalised, quantile_scorer(data)
    sizes = np.sqrt(np.einsum("i,ij,ij->j", weights / weights.sum(), data.X, data.X))
    knee = min(broad, _noise(data, fit) or broad)
    penalty = TransformedL1(knee).slopes(END * _noise_gradient(data), np.abs(fit.coef))

    best = solve(np.where(fit.coef, penalty, SHUT_OUT * sizes))
    while (kept := optional & (best.coef != 0)).any():
        strengths = np.square(best.coef * sizes) / _design_effects(data, best)
        kept[weakest := np.where(kept, strengths, np.inf).argmin()] = False
        rival = solve(np.where(kept, penalty, SHUT_OUT * sizes))
        error = math.sqrt(_median_error(data, best) * _median_error(data, rival))
        effect = _design_effects(data, rival)[weakest]
        price = effect * math.log(max(_measured_rows(data) / effect, 2) * optional.sum())
        saved = weights @ (score(data, rival) - score(data, best))
        if saved >= price * 4 * data.quantile * (1 - data.quantile) * error:
            break
        best = rival
    return replace(best, lam=fit.lam)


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


def _noise(data: Data, fit: Estimate) -> float:
    """Return the mean absolute error, with allowance for overfitting and for wild values."""
    errors = np.abs(_residuals(data, fit))
    if not len(missed := np.sort(errors[errors > 0])):
        return 0.0
    total = data.response.weights @ np.minimum(errors, WILD * missed[len(missed) // 2])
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
