"""The adaptive lasso: rounds of weighted lassos that spare the large coefficients found."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.model.arrays import Floats
from cens_sim.model.penalties import TransformedL1

Solver = Callable[[Floats], Estimate]  # fits with a λ for each column, starting from its last fit

# The adaptive lasso's penalties, as multiples of the largest score that an irrelevant column gets.
START = 0.1
RISE = np.geomspace(0.25, 1.1, 6).tolist()
SECOND_RISE = np.geomspace(0.5, 1.1, 4).tolist()
SECOND_RISES = 2


def reweighted_fit(data: Data, solve: Solver) -> Estimate:
    """Return an adaptive lasso: the last of some fits that spare the large coefficients found.

    Each round is a lasso with weights 1/(1 + |β_j|/a)², the tangent of the concave penalty
    a·|β|/(a + |β|), which levels off past the knee a. Raising λ by degrees lets true predictors
    grow before the weak ones are shut out.
    """
    response, p, unit = data.response, data.X.shape[1], _noise_gradient(data)
    measured = float(response.weights[response.measured].sum())

    def reweight(fit: Estimate, levels: list[float], largest_knee: float) -> Estimate:
        for level in levels:
            if fit.coef.any():
                knee = min(_broad_knee(fit), largest_knee)
                penalty = TransformedL1(knee).slopes(level * unit, np.abs(fit.coef))
                fit = replace(solve(penalty), lam=level * unit)
        return fit

    fit = reweight(solve(np.full(p, START * unit)), RISE, math.inf)
    # A sparse fit measures the noise honestly. Where that is small, small coefficients count too.
    for _ in range(SECOND_RISES):
        residuals = response.weights * np.abs(response.values - response.clip(fit.latent(data.X)))
        noise = residuals.sum() / max(measured - int(np.count_nonzero(fit.coef)), 1)
        if 1e-9 * _broad_knee(fit) < noise < _broad_knee(fit):
            fit = reweight(fit, SECOND_RISE, noise)
    return fit


def _noise_gradient(data: Data) -> float:
    """Return about the largest score that any of p irrelevant predictors gets by chance.

    The score is the gradient of the mean quantile loss. A lasso with this λ keeps most such
    predictors out, so it serves as the unit for the adaptive lasso's penalties.
    """
    weights = data.response.weights
    # About as many rows as are measured add noise to the gradient, whatever the errors are.
    measured = float(weights[data.response.measured].sum())
    variance = 4 * data.quantile * (1 - data.quantile) * (measured or 1.0)
    return math.sqrt(2 * variance * math.log(max(data.X.shape[1], 2))) / float(weights.sum())


def _broad_knee(fit: Estimate) -> float:
    return float(np.abs(fit.coef).max() / 4)
