"""Small seeded data sets for the estimators' tests, and a short way to fit them."""

from dataclasses import replace

import numpy as np

from cens_sim.estimators.estimate import Data
from cens_sim.estimators.fitting import estimate
from cens_sim.estimators.protocol import accepts
from cens_sim.estimators.registry import as_estimator
from cens_sim.model.response import Response


def linear(n=80, p=4, seed=0, lower=0.0, upper=np.inf, df=None, **traits):
    """y = 0.5 + 2·x1 − x2 + noise, censored."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    noise = rng.standard_t(df, n) if df else rng.standard_normal(n)
    response = Response.at_limits(0.5 + 2 * X[:, 0] - X[:, 1] + noise, lower, upper)
    return Data(X, response, **{"fit_intercept": True} | traits)


def tied(n=70, seed=0, upper=np.inf):
    """Whole numbers throughout, so that rows repeat and optima are not unique."""
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 3, (n, 4)).astype(float)
    latent = (2 * X[:, 0] - X[:, 1] + 1.5 * rng.standard_normal(n)).round()
    return Data(X, Response.at_limits(latent, 0.0, upper), fit_intercept=True)


def follow_up(n=200, seed=0):
    """t = 3 + x1 + noise, ended at random times that are seen only where they came first."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 2, (n, 3))
    time, end = 3 + X[:, 0] + 0.5 * rng.standard_normal(n), rng.uniform(2.5, 7, n)
    response = Response.at_limits(time, upper=np.where(end < time, end, np.inf))
    return Data(X, replace(response, limits_known=False), fit_intercept=True)


def with_response(data, **changes):
    return replace(data, response=replace(data.response, **changes))


def mirrored(data):
    return replace(data, response=data.response.mirrored(), quantile=1 - data.quantile)


def fit(name, data, lam=None, **keywords):
    """Keywords that are the estimator's options go to it, and the rest to `estimate`."""
    estimator = as_estimator(name)
    options = {key: keywords.pop(key) for key in list(keywords) if accepts(estimator, key)}
    if accepts(estimator, "budget"):
        options.setdefault("budget", 1e6)
    return estimate(
        estimator.with_options(**options), data, lam, **{"standardise": True} | keywords
    )


def terms(result):
    return np.append(result.intercept, result.coef)


def column(*values, weights=None, lower=-np.inf, upper=np.inf):
    weights = None if weights is None else np.array(weights, float)
    response = Response.at_limits(np.array(values, float), lower, upper, weights)
    return Data(np.ones((len(values), 1)), response)
