"""The estimator of intervals.yaml."""

from statistics import NormalDist

import numpy as np


def least_squares(X, y, c, lam, level):
    design = np.column_stack([np.ones(len(y)), X])
    inverse = np.linalg.inv(design.T @ design)
    estimate = inverse @ design.T @ y
    variance = np.sum((y - design @ estimate) ** 2) / (len(y) - len(estimate))
    margin = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance * np.diag(inverse))
    return {
        "coef": estimate[1:],
        "intercept": estimate[0],
        "low": estimate - margin,  # the intercept's first
        "high": estimate + margin,
    }
