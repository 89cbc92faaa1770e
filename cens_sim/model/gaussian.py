"""A latent response that is normal, with standard deviation `sigma`, and then censored.

`latent` is its `quantile`: by default the median, which is also its mean.
"""

import math

import numpy as np

from cens_sim.model.arrays import Floats
from cens_sim.model.response import Limit, Response, clip

# SciPy's special functions are imported where they are used: most studies never need them.


def normal_quantile(probability: float) -> float:
    from statistics import NormalDist

    return NormalDist().inv_cdf(probability)


def log_likelihood(
    response: Response, latent: Floats, sigma: float, quantile: float = 0.5
) -> Floats:
    """Each row's, before weighting."""
    from scipy.special import log_ndtr

    z = _score(response.values, latent, sigma, quantile)
    result = -z * z / 2 - math.log(sigma * math.sqrt(2 * math.pi))
    result[response.below] = log_ndtr(z[response.below])
    result[response.above] = log_ndtr(-z[response.above])
    return result


def censoring_chance(
    lower: Limit, upper: Limit, latent: Floats, sigma: float, quantile: float = 0.5
) -> Floats:
    """The probability that a row is censored, on either side."""
    from scipy.special import ndtr

    below, above = (_score(limit, latent, sigma, quantile) for limit in (lower, upper))
    return ndtr(below) + ndtr(-above)


def expected_response(
    lower: Limit, upper: Limit, latent: Floats, sigma: float, quantile: float = 0.5
) -> Floats:
    """E[y], where a censored row counts as its limit."""
    below, above = (_score(limit, latent, sigma, quantile) for limit in (lower, upper))
    mean = latent - sigma * normal_quantile(quantile)
    return clip(mean, lower, upper) + sigma * (_overshoot(below) - _overshoot(above))


def marginal_factor(
    response: Response, latent: Floats, sigma: float, quantile: float = 0.5
) -> float:
    """A coefficient times this is its predictor's average marginal effect on E[y]."""
    chance = censoring_chance(response.lower, response.upper, latent, sigma, quantile)
    return float(np.average(1 - chance, weights=response.weights))


def _score(values: Limit, latent: Floats, sigma: float, quantile: float) -> Floats:
    """How many standard deviations the values are above the mean."""
    return (values - latent) / sigma + normal_quantile(quantile)


def _overshoot(z: Floats) -> Floats:
    """E(Z − |z|)₊ for a standard normal Z."""
    from scipy.special import ndtr

    distance = np.minimum(np.abs(z), 40.0)  # beyond this it underflows
    return np.exp(-(distance**2) / 2) / math.sqrt(2 * math.pi) - distance * ndtr(-distance)
