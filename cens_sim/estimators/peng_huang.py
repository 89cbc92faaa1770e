"""Peng and Huang's censored quantile regression, which needs only the censored rows' limits."""

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.method import Family, Refit, Resampling, Score, Solver, method
from cens_sim.estimators.quantile import LABEL, grid, powell_scorer
from cens_sim.model.arrays import Floats
from cens_sim.model.response import Response
from cens_sim.solvers.result import SolverError


def _solver(data: Data) -> Solver:
    from cens_sim.solvers.peng_huang import PengHuangProblem

    response = data.response
    if response.below.any() and response.above.any():
        raise SolverError(
            "Peng-Huang takes censoring on one side only, and these data have it on both; "
            "use CL or a Tobit method"
        )
    problem = PengHuangProblem(data.X, response, data.quantile, data.fit_intercept)
    return lambda penalty: Estimate.of(problem.fit(penalty), float(penalty.max()))


def _scorer(data: Data) -> Score:
    """Powell's loss, averaged over the limit that a measured row may have had.

    This is the loss of Honoré, Khan and Powell. It takes the limits as independent of the
    predictors, which only the choice of λ relies on.
    """
    if data.response.limits_known:
        return powell_scorer(data)
    mirror = bool(data.response.below.any())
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
    """Kaplan and Meier's estimate for right-censoring limits.

    Returns the distinct values; P(limit ≥ each), and then P(limit > the last); and the area under
    that curve from the first value to each.
    """
    times, place = np.unique(response.values, return_inverse=True)
    censored = np.bincount(place, response.weights * response.censored)
    later = np.bincount(place, response.weights)[:0:-1].cumsum()[::-1]
    at_risk = censored + np.append(later, 0.0)  # a measurement precedes a limit that equals it
    hazard = np.divide(censored, at_risk, out=np.zeros(len(times)), where=censored > 0)
    reaching = np.append(1.0, np.cumprod(1 - hazard))
    return times, reaching, np.append(0.0, np.cumsum(reaching[1:-1] * np.diff(times)))


REFIT = Refit(
    "Peng–Huang fit",
    _solver,
    "Assumes that every quantile from the uncensored end up to this one is linear, and that the "
    "limits are independent of the response, given the predictors.",
)


@method(
    "Peng-Huang",
    "censored quantile regression that needs only the censored rows' limits",
    family=Family(grid, _solver, _scorer, LABEL),
    refit=REFIT,
    options=Resampling,
)
def peng_huang(data: Data, lam: float) -> Estimate:
    return _solver(data)(np.full(data.X.shape[1], lam))
