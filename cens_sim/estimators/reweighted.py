"""adaptive-CL: CL reweighted, so that large coefficients escape the shrinkage.

Each round is a local CL fit with weights 1/(1 + |β_j|/a)², the tangent of the concave penalty
a·|β|/(a + |β|), which levels off past the knee a. Raising λ by degrees lets true predictors grow
before the weak ones are shut out.
"""

import math
from dataclasses import replace

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import Resampling, Solver, method
from cens_sim.estimators.quantile import POWELL_REFIT, powell_solver

# Penalties, in units of the largest gradient that pure noise gives a coefficient.
START = 0.1
RISE = np.geomspace(0.25, 1.1, 6).tolist()
SECOND_RISE = np.geomspace(0.5, 1.1, 4).tolist()
SECOND_RISES = 2


@method(
    "adaptive-CL",
    "CL, reweighted to spare large coefficients",
    self_tuning=True,
    refit=POWELL_REFIT,
    selects=True,
    needs_limits=True,
    options=Resampling,
)
def adaptive(data: Data, _: None) -> Estimate:
    return reweighted_fit(data, powell_solver(data))


def reweighted_fit(data: Data, solve: Solver) -> Estimate:
    """The rounds of adaptive-CL, with any quantile loss."""
    response, p = data.response, data.X.shape[1]
    measured = float(response.weights[response.measured].sum())
    # About as many rows as are measured add noise to the gradient, whatever the errors are.
    variance = 4 * data.quantile * (1 - data.quantile) * (measured or 1.0)
    unit = math.sqrt(2 * variance * math.log(max(p, 2))) / float(response.weights.sum())

    def reweight(fit: Estimate, levels: list[float], largest_knee: float) -> Estimate:
        for level in levels:
            if fit.coef.any():
                knee = min(_broad_knee(fit), largest_knee)
                penalty = level * unit / (1 + np.abs(fit.coef) / knee) ** 2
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


def _broad_knee(fit: Estimate) -> float:
    return float(np.abs(fit.coef).max() / 4)
