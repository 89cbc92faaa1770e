"""How much clusters and sampling weights weaken the evidence for a predictor.

A column's design effect is the variance of its score, over what that would be if the rows were
independent and their weights were counts. A selector that ignores it is too sure by that factor.
"""

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.model.response import Response

CAUTION = 0.2  # the chance that the clusters' variance is above the bound that stands for it


def has_design_effects(response: Response) -> bool:
    """Return whether the rows have clusters, or sampling weights that are not all equal."""
    is_weighted = response.sampling_weights and np.ptp(response.weights) > 0
    return bool(is_weighted or response.clusters is not None)


def design_effects(X: Floats, scores: Floats, response: Response, fitted: int) -> Floats:
    """Return the design effect of each column's score Σ w·x·s, which is never taken as under 1.

    `scores` holds each row's s, from a model with `fitted` coefficients. The sandwich estimate of
    the variance holds under any dependence within clusters, but is often far too small if a few
    clusters carry the column. Moulton's holds there, but assumes one correlation for all pairs of
    rows. The larger of the two is taken.
    """
    if not has_design_effects(response):
        return np.ones(X.shape[1])
    weights = response.weights
    squares = (weights * scores**2)[:, None] * np.square(X)
    independent = squares.sum(axis=0) + 1e-300
    variance = weights @ squares if response.sampling_weights else independent
    if response.clusters is not None:
        from scipy.sparse import csr_array

        cluster = np.unique(response.clusters, return_inverse=True)[1]
        totals = csr_array((np.ones(len(X)), (cluster, np.arange(len(X)))))
        sums = totals @ ((weights * scores)[:, None] * X)
        sums -= totals @ squares * (sums.sum(axis=0) / independent)  # an effect is not noise
        if_alike = np.square(totals @ ((weights * np.abs(scores))[:, None] * X)).sum(axis=0)
        copies = np.ones(len(X)) if response.sampling_weights else weights
        parts = (totals @ (copies * scores**power) for power in range(3))
        moulton = variance + _correlation(*parts, fitted=fitted) * (if_alike - variance)
        variance = np.maximum(np.square(sums).sum(axis=0), moulton)
    return np.maximum(variance / independent, 1.0)


def _correlation(*moments: Floats, fitted: int) -> float:
    """Return an upper confidence bound on the correlation between two scores of one cluster.

    The `moments` are each cluster's size, sum of scores and sum of squared scores. All clusters
    count alike, as the fit follows a large one. Each coefficient may have absorbed one's mean.
    """
    from scipy.special import chdtri

    sizes, sums, squares = (moment[moments[0] > 1] for moment in moments)
    if len(sizes) <= fitted or not squares.any():
        return 1.0
    between = np.square(sums / sizes).sum() * len(sizes)
    between /= chdtri(len(sizes) - fitted, 1 - CAUTION)
    if_independent, if_alike = (squares / sizes**2).sum(), (squares / sizes).sum()
    return float(np.clip((between - if_independent) / (if_alike - if_independent), 0, 1))
