"""What cross-validation needs for a quantile regression: a grid of λ, and a held-out loss."""

from collections.abc import Callable

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.model.arrays import Floats
from cens_sim.model.loss import powell_loss
from cens_sim.model.response import Response

Score = Callable[[Data, Estimate], Floats]  # the loss of each held-out row

STEPS = 25  # values of λ in the grid


def quantile_grid(data: Data) -> Floats:
    """Return a decreasing grid of λ for cross-validating a lasso quantile regression.

    It is evenly spaced in log λ. The first value makes every coefficient zero. The last is about a
    twentieth of the standard error of a coefficient's score, so it hardly penalises at all.
    """
    weights = data.response.weights / data.response.weights.sum()
    centre = np.einsum("i,ij", weights, data.X) if data.fit_intercept else 0.0
    spread = np.einsum("i,ij", weights, np.abs(data.X - centre)).max(initial=0.0) or 1.0
    steepest = 2 * max(data.quantile, 1 - data.quantile)
    noise = np.sqrt(4 * data.quantile * (1 - data.quantile) / data.response.copies.sum())
    return spread * np.geomspace(steepest, 0.05 * noise, STEPS)


def quantile_scorer(data: Data) -> Score:
    """Return a function that gives Powell's censored quantile loss in each held-out row.

    If the uncensored rows' limits are unknown, the loss is averaged over their Kaplan–Meier
    distribution, as by Honoré, Khan and Powell. That takes the limits as independent of the
    predictors, which only the choice of λ relies on.
    """
    if data.response.limits_known or data.response.censored_on_both_sides:
        return lambda rows, fit: powell_loss(rows.response, fit.latent(rows.X), data.quantile)
    mirror = not data.response.faces_right
    quantile = 1 - data.quantile if mirror else data.quantile
    times, reaching, area = _limit_distribution(
        data.response.mirrored() if mirror else data.response
    )

    def area_to(time: Floats) -> Floats:
        return np.interp(time, times, area) + reaching[-1] * np.maximum(time - times[-1], 0)

    def score(rows: Data, fit: Estimate) -> Floats:
        response, latent = rows.response, fit.latent(rows.X)
        if mirror:
            response, latent = response.mirrored(), -latent
        y = response.values
        # E[min(latent, limit) − y | limit ≥ y], where the latent value is above a measurement.
        over = (area_to(np.maximum(latent, y)) - area_to(y)) / reaching[times.searchsorted(y)]
        under = np.maximum(y - latent, 0)
        return 2 * (quantile * under + (1 - quantile) * over * response.measured)

    return score


def _limit_distribution(response: Response) -> tuple[Floats, Floats, Floats]:
    """Return Kaplan and Meier's estimate of the distribution of right-censoring limits.

    Its parts are the distinct values; P(limit ≥ each), and then P(limit > the last); and the area
    under that curve from the first value to each.
    """
    times, place = np.unique(response.values, return_inverse=True)
    censored = np.bincount(place, response.weights * response.censored)
    later = np.bincount(place, response.weights)[:0:-1].cumsum()[::-1]
    at_risk = censored + np.append(later, 0.0)  # a measurement precedes a limit that equals it
    hazard = np.divide(censored, at_risk, out=np.zeros(len(times)), where=censored > 0)
    reaching = np.append(1.0, np.cumprod(1 - hazard))
    return times, reaching, np.append(0.0, np.cumsum(reaching[1:-1] * np.diff(times)))
