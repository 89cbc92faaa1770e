"""Estimators that select columns by their posterior probability."""

from dataclasses import replace

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import Resampling, method
from cens_sim.estimators.preparation import facing_left
from cens_sim.estimators.quantile import POWELL_REFIT
from cens_sim.estimators.tobit import TOBIT_REFIT, fit_support, is_blank, zero_fit
from cens_sim.estimators.workers import Workers
from cens_sim.model.arrays import Flags, Floats, inner
from cens_sim.solvers.likelihood.spike_slab import Posterior, SpikeSlab

CHAINS = 4
DEGREES = (1.0, 1.5, 2.5, 4.0, 8.0, 30.0)  # of freedom, that t errors may have
DISAGREEMENT = 0.5  # between two chains' inclusion probabilities
KEPT = 0.25  # the inclusion probability above which t-select keeps a column


@method(
    "Tobit-select",
    "a Tobit refit of the likeliest predictors",
    self_tuning=True,
    selects=True,
    samples=True,
    gaussian=True,
    refit=TOBIT_REFIT,
)
def tobit_select(data: Data, _: None, workers: Workers) -> Estimate:
    if is_blank(data):
        return zero_fit(data)
    posterior, warnings = sample_posterior(data, (), workers)
    fit = fit_support(data, posterior.inclusion > 0.5)
    return replace(fit, status="local", inclusion=posterior.inclusion).warning(*warnings)


@method(
    "t-select",
    "a Bayesian fit of the likely predictors, with t errors",
    self_tuning=True,
    selects=True,
    samples=True,
    refit=POWELL_REFIT,
    options=Resampling,
)
def t_select(data: Data, _: None, workers: Workers) -> Estimate:
    if is_blank(data):
        return zero_fit(data)
    posterior, warnings = sample_posterior(data, DEGREES, workers)
    centre = np.average(data.X, axis=0, weights=data.response.weights) * float(data.fit_intercept)
    coef, intercept = _project(data, centre, posterior.coef, posterior.inclusion > KEPT), 0.0
    if data.fit_intercept:
        from scipy.special import stdtrit

        noise_quantile = posterior.scale @ stdtrit(DEGREES, data.quantile)
        intercept = float(posterior.level + noise_quantile - (centre * coef).sum())
    noise = float(posterior.scale.sum()), DEGREES[posterior.degrees.argmax()]
    return Estimate(
        coef, "local", intercept, t_noise=noise, inclusion=posterior.inclusion, warnings=warnings
    )


def _project(data: Data, centre: Floats, coef: Floats, kept: Flags) -> Floats:
    """The coefficients on the kept columns whose fitted values are nearest to those of `coef`."""
    X = (data.X - centre) * np.sqrt(data.response.weights)[:, None]
    projected = np.where(kept, coef, 0.0)
    projected[kept] += np.linalg.lstsq(X[:, kept], inner(X, coef - projected), rcond=1e-8)[0]
    return projected


def sample_posterior(
    data: Data, degrees: tuple[float, ...], workers: Workers
) -> tuple[Posterior, tuple[str, ...]]:
    """The mean over the chains, and a warning if they disagree."""
    left = facing_left(data)  # so that a response and its mirror image get the same draws
    sign, response = 1.0 if left is data else -1.0, left.response
    # The errors are symmetric, so another quantile than the median needs an intercept.
    sampler = SpikeSlab(data.X, response, data.fit_intercept or data.quantile != 0.5, degrees)
    sweeps = CHAINS * (sampler.burn_in + sampler.sweeps)
    chains = workers.map("Sampling", sweeps, sampler.run, range(CHAINS))
    parts = zip(*(vars(chain).values() for chain in chains), strict=True)
    mean = Posterior(*(np.mean(part, axis=0) for part in parts))
    mean = replace(mean, coef=sign * mean.coef, level=sign * mean.level)

    disputed = np.ptp([chain.inclusion for chain in chains], axis=0) > DISAGREEMENT
    if not disputed.any():
        return mean, ()
    warning = (
        f"the chains disagree on whether to include {data.list_names(disputed.nonzero()[0])}: "
        "several sets of predictors fit, and the inclusion probabilities are unreliable"
    )
    return mean, (warning,)
