"""Estimators that select columns by their posterior probability."""

from dataclasses import replace

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import method
from cens_sim.estimators.tobit import is_blank, refit, zero_fit
from cens_sim.solvers.likelihood.spike_slab import inclusion_probabilities


@method(
    "Tobit-select",
    "a Tobit refit of the likeliest predictors",
    self_tuning=True,
    selects=True,
    gaussian=True,
)
def tobit_select(data: Data, _: None) -> Estimate:
    if is_blank(data):
        return zero_fit(data)
    response = data.response.mirrored() if data.response.side == "right" else data.response
    counts = response.weights.astype(int)
    rows = np.arange(len(counts)).repeat(counts)
    X, y, censored = data.X[rows], response.values[rows], response.below[rows]
    chances = inclusion_probabilities(X, y, censored, data.fit_intercept)
    return replace(refit(data, chances > 0.5), status="local", inclusion=chances)
