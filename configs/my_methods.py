"""An example of an estimator of your own; own_estimator.yaml names it."""

import numpy as np

from cens_sim import censored_lasso


def relaxed(X: np.ndarray, y: np.ndarray, c: np.ndarray, lam: float, keep: float) -> np.ndarray:
    """Fit CL, then refit with no penalty the coefficients above `keep` times the largest."""
    coef = censored_lasso(X, y, c, lam).coef
    large = np.abs(coef) > keep * np.abs(coef).max()
    coef[~large] = 0.0
    if large.any():
        coef[large] = censored_lasso(X[:, large], y, c, 0.0, local=True).coef
    return coef
