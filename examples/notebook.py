"""A study as one would write it in a notebook. Edit a function, and only its fits are redone."""

import numpy as np
import pandas as pd

from cens_sim import censored_lasso, run_study


def thresholded(X, y, c, lam, keep):
    coef = censored_lasso(X, y, c, lam, local=True).coef
    return np.where(np.abs(coef) > keep * np.abs(coef).max(), coef, 0)


result = run_study(
    {
        "replicates": 20,
        "estimators": ["CL-local", {"function": thresholded, "vary": {"keep": [0.1, 0.3]}}],
        "metrics": [
            "false_discovery_rate",
            {"name": "worst", "function": lambda fit, data: np.abs(fit.coef - data.beta).max()},
        ],
        "n": 70,
        "p": 100,
        "s": 5,
        "snr": [8, 2],
        "coefficients": {"positions": "random"},
    },
    out="results/notebook",
)
print(result.table)

fits = pd.DataFrame(result.fits)
print(
    fits.groupby(["snr", "estimator"])["coef"].agg(lambda c: np.count_nonzero(np.stack(c)) / len(c))
)
