"""adaptive-CL: CL reweighted, so that large coefficients escape the shrinkage.

Each round is a local CL fit with weights 1/(1 + |β_j|/τ)², the tangent of the concave penalty
τ·|β|/(τ + |β|). Raising λ by degrees lets true predictors grow before the weak ones are shut out.
"""

import math

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import method
from cens_sim.solvers.censored import CensoredProblem

# Penalties, in units of the largest pull that pure noise exerts on a coefficient.
START = 0.1
RISE = np.geomspace(0.25, 1.1, 6).tolist()
SECOND_RISE = np.geomspace(0.5, 1.1, 4).tolist()
SECOND_LOOKS = 2


@method("adaptive-CL", "CL, reweighted to spare large coefficients", self_tuning=True)
def adaptive(data: Data, _: None) -> Estimate:
    (n, p), uncensored = data.X.shape, int(np.count_nonzero(~data.response.censored))
    # About as many rows as are uncensored add ±x_ij/n to the gradient, whatever the noise.
    unit = math.sqrt(2 * max(uncensored, 1) * math.log(max(p, 2))) / n
    problem = CensoredProblem(data.X, data.response.values, data.response.lower, data.fit_intercept)

    def reweight(fit: Estimate, levels: list[float], largest_tau: float) -> Estimate:
        for level in levels:
            if fit.coef.any():
                tau = min(_broad_tau(fit), largest_tau)
                penalty = level * unit / (1 + np.abs(fit.coef) / tau) ** 2
                fit = Estimate.of(problem.fit(penalty, None), level * unit)
        return fit

    start = Estimate.of(problem.fit(np.full(p, START * unit), None), START * unit)
    fit = reweight(start, RISE, math.inf)
    # A sparse fit measures the noise honestly. Where that is small, small coefficients count too.
    for _look in range(SECOND_LOOKS):
        residuals = np.abs(
            data.response.values - np.maximum(data.response.lower, fit.latent(data.X))
        )
        noise = residuals.sum() / max(uncensored - int(np.count_nonzero(fit.coef)), 1)
        if 1e-9 * _broad_tau(fit) < noise < _broad_tau(fit):
            fit = reweight(fit, SECOND_RISE, noise)
    return fit


def _broad_tau(fit: Estimate) -> float:
    return float(np.abs(fit.coef).max() / 4)
