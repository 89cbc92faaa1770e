"""The likelihood of a censored row, and the fitted distribution of its latent response.

A measured row adds log f(z) − log σ to the log-likelihood, and any other row adds
log(F(z_high) − F(z_low)). Both are written here as functions of two numbers: z, the standardised
measurement, limit or middle of the interval; and u = −log σ, which sets the interval's width in z.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from cens_sim.model.arrays import Flags, Floats, Ints, own_stream
from cens_sim.model.distributions import Distribution, NegativeLog
from cens_sim.model.response import Limit, Response, clip

NODES, NODE_WEIGHTS = (part[:, None] for part in np.polynomial.legendre.leggauss(5))
NARROW = 0.1  # the change of log f over half an interval, below which five nodes are exact
FAR = 1e100  # stands in for an infinite z, so that no tail needs a case for it


class RowLoss(NamedTuple):
    """Minus each row's log-likelihood, and its first and second derivatives in z and u."""

    value: Floats
    z: Floats
    zz: Floats
    u: Floats
    uu: Floats
    zu: Floats


class RowLikelihood:
    """The likelihood of each row of a response, as a function of its z and u."""

    def __init__(self, distribution: Distribution, response: Response) -> None:
        self.distribution = distribution
        self._in_u = -response.measured.astype(float)  # only a density has the factor 1/σ
        kinds = (
            (response.measured, distribution.density),
            (response.below, distribution.lower_tail),
            (response.above, distribution.upper_tail),
        )
        self._kinds = [(_index(rows), term) for rows, term in kinds if rows.any()]
        self._intervals = response.interval.nonzero()[0]
        self._half_widths = (response.high[self._intervals] - response.low[self._intervals]) / 2

    def __call__(self, z: Floats, u: Floats | float) -> RowLoss:
        parts = np.zeros((6, len(z)))
        loss = RowLoss(*parts)
        for rows, term in self._kinds:
            loss.value[rows], loss.z[rows], loss.zz[rows] = term(z[rows])
        loss.value[:] += self._in_u * u
        loss.u[:] = self._in_u
        if len(rows := self._intervals):
            half_widths = self._half_widths * np.exp(np.broadcast_to(u, z.shape)[rows])
            parts[:, rows] = self._between(z[rows], half_widths)
        return loss

    def _between(self, z: Floats, half_width: Floats) -> Floats:
        """Return −log P(z − half_width < Z < z + half_width), for the interval-censored rows.

        The six rows of the result are that value and its first and second derivatives in z and in
        the log of 1/σ. A wide interval is the difference of two tails, on the side where those are
        small. In a narrow one that difference would cancel, so the density is integrated instead.
        """
        law, parts = self.distribution, np.empty((6, len(z)))
        middle = law.density(z)
        narrow = half_width * (np.abs(middle.slope) + np.sqrt(np.abs(middle.curvature))) < NARROW
        ends = np.array([[1.0], [-1.0]])
        for rows, term, nodes, weights in (
            (narrow, law.density, NODES, NODE_WEIGHTS),
            (~narrow & (z <= 0), law.lower_tail, ends, ends),
            (~narrow & ~(z <= 0), law.upper_tail, -ends, ends),
        ):
            if rows.any():
                parts[:, rows] = _negative_log_sum(term, z[rows], nodes * half_width[rows], weights)
        loss = RowLoss(*parts)
        loss.value[narrow] -= np.log(half_width[narrow])  # the quadrature's factor of width
        loss.u[narrow] -= 1
        return parts


def _index(rows: Flags) -> Ints | slice:
    """Return an index to these rows: a slice, which copies nothing, if they are all together."""
    found = rows.nonzero()[0]
    return slice(found[0], found[-1] + 1) if found[-1] - found[0] < len(found) else found


def _negative_log_sum(
    term: Callable[[Floats], NegativeLog], z: Floats, offsets: Floats, weights: Floats
) -> RowLoss:
    """Return −log Σ_k weight_k·exp(−term(z + offset_k)), with its first two derivatives.

    `term` is a negative log density or tail probability, so the sum is an interval's probability.
    The derivatives are in z and in u = −log σ, and the offsets are proportional to exp(u).
    """
    value, slope, curvature = term(z + offsets)
    least = value.min(axis=0)
    shares = weights * np.exp(least - value)
    total = np.maximum(shares.sum(axis=0), 1e-300)
    shares /= total

    def mean(values: Floats) -> Floats:
        return (shares * values).sum(axis=0)

    in_z, in_u = mean(slope), mean(offsets * slope)
    about_z, about_u = slope - in_z, offsets * slope - in_u
    return RowLoss(
        least - np.log(total),
        in_z,
        mean(curvature - about_z**2),
        in_u,
        mean(offsets**2 * curvature - about_u**2) + in_u,
        mean(offsets * curvature - about_z * about_u),
    )


@dataclass(frozen=True, eq=False)
class Latent:
    """Latent values whose `quantile` is at `centre`, with errors of scale `sigma`.

    `centre` has an entry for each row, and `sigma` is one number or has one for each row too.
    """

    distribution: Distribution
    centre: Floats
    sigma: Floats | float
    quantile: float = 0.5

    @cached_property
    def location(self) -> Floats:
        """The latent value at which the standardised error is zero."""
        return self.centre - self.sigma * self.distribution.quantile(self.quantile)

    def standardised(self, values: Limit) -> Floats:
        return np.clip((values - self.location) / self.sigma, -FAR, FAR)

    def row_loss(self, response: Response) -> RowLoss:
        likelihood = RowLikelihood(self.distribution, response)
        return likelihood(self.standardised(response.values), -np.log(self.sigma))

    def log_likelihood(self, response: Response) -> Floats:
        """Return each row's log-likelihood, before weighting."""
        with np.errstate(over="ignore", invalid="ignore"):  # in a far row's unused derivatives
            return -self.row_loss(response).value

    def quantile_at(self, probability: float) -> Floats:
        return self.location + self.sigma * self.distribution.quantile(probability)

    def censoring_chance(self, lower: Limit, upper: Limit) -> Floats:
        """Return the probability that each row is censored, on either side."""
        law, chance = self.distribution, np.zeros(len(self.centre))
        for limit, tail in ((lower, law.lower_tail), (upper, law.upper_tail)):
            if not np.isinf(limit).all():
                chance += np.exp(-tail(self.standardised(limit)).value) * ~np.isinf(limit)
        return chance

    def expected_response(self, lower: Limit = -np.inf, upper: Limit = np.inf) -> Floats:
        """Return E[y], where a censored row counts as its limit. It is NaN if Z has no mean."""
        law = self.distribution
        expected = clip(self.location + self.sigma * law.mean, lower, upper)
        for limit, sign in ((lower, 1), (upper, -1)):
            if not np.isinf(limit).all():
                overshoot = law.overshoot(self.standardised(limit)) * ~np.isinf(limit)
                expected += sign * self.sigma * overshoot
        return expected

    def expected_exp(self) -> Floats:
        """Return E[exp(latent)]: after a log, the mean in the response's own units. It may be ∞."""
        sigma = np.broadcast_to(self.sigma, self.centre.shape).astype(float)
        with np.errstate(over="ignore"):
            return np.exp(self.location + self.distribution.log_mgf(sigma))

    def residuals(self, response: Response, seed: int = 0) -> Floats:
        """Return randomised quantile residuals, which are standard normal if the model is right.

        A measured row's is Φ⁻¹(F(z)). A censored row's is drawn from between those of its bounds.
        """
        law, draw = self.distribution, own_stream(seed).uniform(1e-12, 1, len(response))
        low, high = self.standardised(response.low), self.standardised(response.high)
        log_below, log_above = (
            np.logaddexp(np.log1p(-draw) - tail(low).value, np.log(draw) - tail(high).value)
            for tail in (law.lower_tail, law.upper_tail)
        )
        # Each side is computed from its own tail, where the other would round to 1.
        return np.sign(log_below - log_above) * -ndtri_exp(np.minimum(log_below, log_above))
