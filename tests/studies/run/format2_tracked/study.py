"""The study that release 79da040 ran, on Python 3.11, to write results/. Never write it again."""

import numpy as np

from cens_sim import Estimate, Estimator


def bounded(X, y, c, lam, level, weights=None):
    coef = np.linalg.lstsq(X, y)[0]
    return {"coef": coef, "low": coef - level, "high": coef + level}


class LeastSquares(Estimator):
    def fit(self, data, lam):
        return Estimate(np.linalg.lstsq(data.X, data.response.values)[0])


def largest_error(fit, data):
    return abs(fit.coef - data.beta).max()


CONFIG = {
    "replicates": 2,
    "estimators": [bounded, {"function": LeastSquares, "options": {"resamples": 20}}],
    "metrics": ["test_mse", largest_error],
    "test_rows": 10,
    "track": ["x1"],
    "intervals": 0.9,
    "n": 40,
    "coefficients": {"values": [1.5, 0]},
    "noise": {"scale": 0.5},
}
