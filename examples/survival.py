"""The generator and the metric of survival.yaml."""

import numpy as np


def draw(rng, n, follow_up):
    """A Weibull accelerated failure time model, whose median is linear in treatment and age."""
    treated, age = rng.integers(2, size=n), rng.standard_normal(n)
    X, beta = np.column_stack([treated, age]), np.array([0.5, -0.3])
    noise = 0.5 * np.log(rng.exponential(size=n) / np.log(2))
    c = follow_up - 0.3 * treated + rng.uniform(-0.5, 0.5, n)
    y = np.minimum(1 + X @ beta + noise, c)
    return {"X": X, "y": y, "c": c, "beta": beta, "intercept": 1, "side": "right"}


def concordance(fit, data):
    """Harrell's C: of the pairs whose order is known, the share that the fit orders rightly."""
    predicted = data.X @ fit.coef
    known = (data.y[:, None] < data.y) & ~data.censored[:, None]
    return np.mean((np.sign(predicted - predicted[:, None])[known] + 1) / 2)
