"""Selecting columns by their posterior probability."""

import math
from dataclasses import replace

import numpy as np

from cens_sim.estimators.estimate import Data, Estimate
from cens_sim.estimators.preparation import facing_left
from cens_sim.messages import Message
from cens_sim.model.arrays import Flags, Floats, inner
from cens_sim.solvers.likelihood.spike_slab import Posterior, SpikeSlab
from cens_sim.solvers.result import SolverError

CHAINS = 4
DISAGREEMENT = 0.5  # between two chains' inclusion probabilities
NEAR_DUPLICATE = 0.8  # the correlation above which columns may stand in for one another


def sample_posterior(data: Data, degrees: tuple[float, ...]) -> tuple[Posterior, tuple[str, ...]]:
    """Return the posterior's means over several chains, and a warning if the chains disagree.

    The errors are t with one of these `degrees` of freedom, or normal if there are none.
    """
    if data.response.censored.all() and not np.ptp(data.response.values):
        place = "around the same value" if data.response.interval.any() else "at the same limit"
        raise SolverError(
            f"every row is censored {place}, so the data cannot show the errors' scale"
        )
    left = facing_left(data)  # so that a response and its mirror image get the same draws
    sign, response = 1.0 if left is data else -1.0, left.response
    if response.sampling_weights:  # they add up to Kish's effective number of rows
        weights = response.weights
        response = replace(response, weights=weights * (weights.sum() / np.square(weights).sum()))
    # The errors are symmetric, so another quantile than the median needs an intercept.
    has_level = data.fit_intercept or data.quantile != 0.5
    sampler = SpikeSlab(data.X, response, has_level, degrees, data.penalised)
    sweeps = CHAINS * (sampler.burn_in + sampler.sweeps)
    chains = data.workers.map("Sampling", sweeps, sampler.run, range(CHAINS))
    if _disputed(chains).any():  # running a chain again carries it on, to twice its length
        chains = data.workers.map("Sampling", CHAINS * sampler.sweeps, sampler.run, range(CHAINS))
    parts = zip(*(vars(chain).values() for chain in chains), strict=True)
    mean = Posterior(*(np.mean(part, axis=0) for part in parts))
    mean = replace(mean, coef=sign * mean.coef, level=sign * mean.level)

    if not (disputed := _disputed(chains).nonzero()[0].tolist()):
        return mean, ()
    warning = Message(
        "the chains disagree on whether to include {names}: several sets of predictors fit, and "
        "the inclusion probabilities are unreliable",
        code="chains-disagree",
        terms=map(data.name, disputed),
        names=data.list_names(disputed),
    )
    return mean, (warning,)


def _disputed(chains: list[Posterior]) -> Flags:
    return np.ptp([chain.inclusion for chain in chains], axis=0) > DISAGREEMENT


def likely_columns(data: Data, posterior: Posterior, threshold: float) -> Flags:
    """Return a mask of the predictors to select, from their posterior inclusion probabilities.

    Those over `threshold` are selected. Near-duplicate columns share one probability, so that none
    of them may pass, however sure it is that one belongs. One column of such a group is therefore
    added if the group's probabilities sum to over a half, and if it explains a clear part of the
    posterior mean's fitted values that the selected columns do not.
    """
    kept, (X, _) = posterior.inclusion > threshold, _centred(data)
    fitted, variance = inner(X, posterior.coef), posterior.scale.sum() ** 2
    # The extended BIC's price for one more column, as a fall in the sum of squares.
    price = variance * math.log(max(data.response.weights.sum(), 2) * len(kept) ** 2)
    sizes = np.einsum("ij,ij->j", X, X)

    def group_is_likely(column: int) -> bool:
        alike = np.square(X[:, column] @ X) > NEAR_DUPLICATE**2 * sizes[column] * sizes
        return bool(posterior.inclusion[alike & ~kept].sum() > 0.5)

    while True:
        basis = np.linalg.qr(X[:, kept])[0]
        unexplained = fitted - basis @ (fitted @ basis)
        new_sizes = sizes - np.square(basis.T @ X).sum(axis=0)
        gains = np.square(unexplained @ X) / np.where(new_sizes > 1e-8 * sizes, new_sizes, np.inf)
        worthwhile = np.count_nonzero(gains > max(price, 1e-10 * fitted @ fitted))
        best = next(filter(group_is_likely, np.argsort(-gains)[:worthwhile]), None)
        if best is None:
            return kept
        kept[best] = True


def projected_fit(
    data: Data, posterior: Posterior, kept: Flags, degrees: tuple[float, ...]
) -> Estimate:
    """Return the fit of the `kept` columns that is nearest to the posterior mean's."""
    from scipy.special import stdtrit

    X, centre = _centred(data)
    coef, intercept = np.where(kept, posterior.coef, 0.0), 0.0
    coef[kept] += np.linalg.lstsq(X[:, kept], inner(X, posterior.coef - coef), rcond=1e-8)[0]
    if data.fit_intercept:
        noise_quantile = posterior.scale @ stdtrit(degrees, data.quantile)
        intercept = float(posterior.level + noise_quantile - (centre * coef).sum())
    noise = float(posterior.scale.sum()), degrees[posterior.degrees.argmax()]
    return Estimate(coef, "local", intercept, t_noise=noise, inclusion=posterior.inclusion)


def _centred(data: Data) -> tuple[Floats, Floats]:
    """Return the columns, centred if there is an intercept and then weighted; and their centres."""
    weights = data.response.weights
    centre = np.average(data.X, axis=0, weights=weights) * float(data.fit_intercept)
    return (data.X - centre) * np.sqrt(weights)[:, None], centre
