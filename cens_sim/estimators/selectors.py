"""The estimators that choose their own predictors, with no λ to tune."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cens_sim.estimators import descriptions, identification
from cens_sim.estimators.adaptive import reweighted_fit
from cens_sim.estimators.bayesian import centred_columns, likely_columns, sample_posterior
from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.preparation import Units
from cens_sim.estimators.protocol import Estimator, Traits
from cens_sim.estimators.quantile import LocalPowell, PengHuang, QuantileLasso
from cens_sim.estimators.tobit import Likelihood
from cens_sim.model.arrays import Flags, inner

DEGREES = (1.0, 1.5, 2.5, 4.0, 8.0, 30.0)  # of freedom, that t errors may have
KEPT = 0.25  # the inclusion probability above which t-select keeps a column


class AdaptivePowell(LocalPowell):
    name = "adaptive-CL"
    description = descriptions.ADAPTIVE_POWELL
    traits = replace(LocalPowell.traits, selects=True)
    takes_lam = False

    def fit(self, data: Data, lam: float) -> Estimate:
        return reweighted_fit(data, self.solver(data))


class TSelect(Estimator):
    name = "t-select"
    description = descriptions.T_SELECT
    traits = Traits(revision=1, selects=True, thread_safe=True, one_shape=True)

    def fit(self, data: Data, lam: float) -> Estimate:
        if data.is_blank:
            return Estimate(np.zeros(data.X.shape[1]))
        posterior, warnings = sample_posterior(data, DEGREES)
        X, centre = centred_columns(data)
        kept = likely_columns(data, posterior, KEPT)
        # The kept columns get the coefficients whose fit is nearest to the posterior mean's.
        coef, intercept = np.where(kept, posterior.coef, 0.0), 0.0
        coef[kept] += np.linalg.lstsq(X[:, kept], inner(X, posterior.coef - coef), rcond=1e-8)[0]
        if data.fit_intercept:
            from scipy.special import stdtrit

            noise_quantile = posterior.scale @ stdtrit(DEGREES, data.quantile)
            intercept = float(posterior.level + noise_quantile - (centre * coef).sum())
        noise = float(posterior.scale.sum()), DEGREES[posterior.degrees.argmax()]
        return Estimate(
            coef, "local", intercept, t_noise=noise, inclusion=posterior.inclusion
        ).warning(*warnings)

    def refit(self, data: Data) -> QuantileLasso:
        """Return the estimator whose unpenalised fit the confidence intervals are centred on.

        It is Powell's, or Peng and Huang's if some rows' censoring limits are unknown.
        """
        return LocalPowell() if data.response.limits_known else PengHuang()

    def controls(self, data: Data, fit: Estimate) -> Callable[[int], Flags]:
        return self.refit(data).controls(data, fit)

    def review(self, data: Data, fit: Estimate, units: Units) -> Estimate:
        return fit.warning(*identification.separation(data, fit))


class TobitSelect(Likelihood):
    """The columns are selected under normal errors, and refitted under the chosen distribution."""

    name = "Tobit-select"
    description = descriptions.TOBIT_SELECT
    traits = replace(Likelihood.traits, revision=1, selects=True, takes_intervals=False)

    def fit(self, data: Data, lam: float) -> Estimate:
        if data.is_blank:
            return Estimate(np.zeros(data.X.shape[1]))
        posterior, warnings = sample_posterior(data, ())
        fit = self.fit_support(data, likely_columns(data, posterior, 0.5))
        return replace(fit, status="local", inclusion=posterior.inclusion).warning(*warnings)
