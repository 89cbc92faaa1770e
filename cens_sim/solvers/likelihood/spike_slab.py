"""The posterior of a censored linear model with a spike-and-slab prior, by Gibbs sampling.

    latent_i = x_i·β + N(0, σ²/ω_i),   β_j = 0 with probability 1 − π, and otherwise N(0, τ²)

Errors are normal if every ω_i is 1, and Student's t with ν degrees of freedom if ω_i is
Gamma(ν/2, ν/2). π, τ, σ and ν are sampled too, and so is the latent response of each censored row.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cens_sim.messages import Message
from cens_sim.model.arrays import Flags, Floats
from cens_sim.model.response import Response
from cens_sim.solvers.compiled.jit import kernel, scalars, step
from cens_sim.solvers.compiled.vectors import (
    LANES,
    add_multiple,
    aligned_empty,
    dot,
    fma,
    load,
    padded,
    splat,
    store,
    total,
    totals,
)
from cens_sim.solvers.result import SolverError

# The priors, for y and columns of unit size. That of ν is uniform on the values it is given.
# σ² ~ InverseGamma(1, b / 2), and b is gamma with this mean and shape. A fixed b would hold σ at a
# share of y's size, and so hide every other effect behind a huge one.
NOISE_PRIOR, NOISE_SHAPE = 0.01, 3.0
T_NOISE_PRIOR = 0.1  # firmer, or t errors would fit most rows exactly and call the rest outliers
SLAB_PRIOR = 0.2  # τ² ~ InverseGamma(1, SLAB_PRIOR / 2)
SPARSITY_PRIOR = 0.1  # π ~ Beta(1, 1 + SPARSITY_PRIOR·p)
# Coefficients are drawn as if τ/σ were in this range. A narrower slab would pass pure noise as many
# tiny effects, and a wider one would let one huge effect make all ordinary ones look unlikely.
SLAB_RANGE = (0.7, 10.0)
FLAT = 1e-6  # the prior precision of a coefficient that is always in the model
EXACT = 1e-16  # is added to b, so that σ stays above rounding error where there is no noise
FARTHEST = 1e6  # times y's size: a value that is further from its centre is moved in to there

WEAK = 2.0  # standard errors: a column whose estimate is smaller is seldom included

SWEEPS, T_SWEEPS = 4000, 2200  # in each chain, with normal and t errors, unless WORK allows fewer
FEWEST_SWEEPS = 200
WORK = 4e8  # cells of X visited in each chain
SLICE = 1e8  # and between returns to Python, where Ctrl-C is heard
MOST_CELLS = 2e8  # that weights may add to a sweep
NORMAL_MAD = 0.6745  # the median of |Z|

# Taylor's coefficients for sin(x)/x in powers of x², highest first. Exact to rounding up to π/2.
SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(10)))

new_state = scalars(
    random=np.uint64,
    variance=np.float64,  # σ²
    slab=np.float64,  # τ²
    log_odds=np.float64,  # of π
    weak_odds=np.float64,  # those odds, times the likelihood ratio of an estimate of size WEAK
)


class Observed(NamedTuple):
    """The scaled data, which all chains share. n is the number of rows, padded."""

    columns: Floats  # (p, n) of unit mean square; the last is the intercept, if there is one
    optional: Flags  # (p,) the columns that may be left out
    y: Floats  # (rows,) of unit size; where the latent values start
    low: Floats  # (rows,) the bounds on each latent value, which are equal if it was measured
    high: Floats
    weights: Floats  # (rows,) at most 1
    total_weight: float
    degrees: Floats  # the values of ν; none for normal errors
    log_constants: Floats  # of the t density, at each
    slab_range: tuple[float, float]  # of τ/σ


class Chain(NamedTuple):
    """The present state of one Markov chain."""

    latent: Floats  # (rows,)
    residual: Floats  # (n,) latent − Xβ
    precision: Floats  # (n,) each row's weight times its ω
    weighted: Floats  # (n,) precision·residual
    coef: Floats  # (p,)
    chances: Floats  # of each ν
    state: Any


class Sums(NamedTuple):
    """Running sums over a chain's sweeps, from which the posterior means follow.

    Each adds an expectation given the rest of the state, which varies less than a draw does.
    """

    inclusion: Floats  # (p,) β_j ≠ 0
    coef: Floats  # (p,)
    degrees: Floats  # ν is each of its values
    scale: Floats  # σ where it is, and otherwise 0; for normal errors, σ alone


@dataclass(frozen=True, eq=False)
class Posterior:
    """One chain's posterior means, in the data's units."""

    inclusion: Floats  # (p,) P(β_j ≠ 0)
    coef: Floats  # (p,)
    level: float  # the latent response at the columns' means; 0 with no intercept
    degrees: Floats  # the probability of each number of degrees of freedom
    scale: Floats  # the mean of σ given each, times that probability; their sum is its mean


class SpikeSlab:
    """A sampler for one data set. Errors are t with one of `degrees` of freedom, or else normal.

    Only the `optional` columns have the spike-and-slab prior, and the others have a flat one.

    A row of weight w is copied ⌈w⌉ times, and the copies share its weight. That is exact for whole
    weights. For others the latent values are drawn as for a whole row and then weighted, which
    approximates the posterior.
    """

    def __init__(
        self,
        X: Floats,
        response: Response,
        fit_intercept: bool,
        degrees: Sequence[float],
        optional: Flags,
    ) -> None:
        self.p, counts = X.shape[1], np.ceil(response.weights)
        if (counts.sum() - 2 * len(X)) * (self.p + 100) > MOST_CELLS:
            raise SolverError(
                Message(
                    "the weights stand for {total:,.0f} rows, too many to sample; use Tobit-lasso.",
                    remedy=Message("If they are a survey's, use {option.sampling_weights}."),
                    total=counts.sum(),
                )
            )
        copied = np.arange(len(X)).repeat(counts.astype(int))
        X, response, rows = X[copied], response.rows(copied), len(copied)
        weights = response.weights / counts[copied]

        robust = bool(degrees) or bool(response.interval.any())  # one interval may be very wide
        self.y_centre, self.y_size = _centre_and_size(
            *_typical_values(response, weights), fit_intercept, robust
        )
        start = np.where(response.interval, self.y_centre, response.values)
        bounds = (np.array([response.low, response.high]) - self.y_centre) / self.y_size
        low, high = np.where(np.isinf(bounds), bounds, bounds.clip(-FARTHEST, FARTHEST))
        if fit_intercept:
            X = np.column_stack([X - np.average(X, axis=0, weights=weights), np.ones(rows)])
        sizes = np.sqrt(np.average(np.square(X), axis=0, weights=weights))
        self.x_size = np.where(sizes, sizes, np.inf)
        columns = aligned_empty(X.shape[1], padded(rows))
        columns[:, :rows], columns[:, rows:] = X.T / self.x_size[:, None], 0.0
        self.data = Observed(
            columns,
            np.append(optional, np.zeros(int(fit_intercept), bool)),
            ((start - self.y_centre) / self.y_size).clip(-FARTHEST, FARTHEST).clip(low, high),
            low,
            high,
            weights,
            float(weights.sum()),
            np.array(degrees, float),
            np.array([_log_t_constant(df) for df in degrees], float),
            SLAB_RANGE,
        )
        cost = rows * (self.p + 100)  # of a sweep; a row's draws cost about 100 cells
        self.sweeps = int(np.clip(WORK / cost, FEWEST_SWEEPS, T_SWEEPS if degrees else SWEEPS))
        self.burn_in, self._at_once = self.sweeps // 4, max(1, int(SLICE / cost))
        self._chains: dict[int, Chain] = {}

    def run(self, seed: int, advance: Callable[[int], None] = lambda _: None) -> Posterior:
        """Run one Gibbs chain, and return its posterior means.

        `advance` is called with each batch's number of iterations. A second call with the same seed
        carries that chain on, and takes its past as burn-in.
        """
        if seed not in self._chains:
            self._chains[seed] = self._new_chain(seed)
            self._sweep(self._chains[seed], self.burn_in, advance)
        sums, p = self._sweep(self._chains[seed], self.sweeps, advance), self.p
        inclusion, coef, degrees, scale = (part / self.sweeps for part in sums)
        coef *= self.y_size / self.x_size
        level = float(self.y_centre + coef[p:].sum())
        return Posterior(inclusion[:p], coef[:p], level, degrees, self.y_size * scale)

    def _new_chain(self, seed: int) -> Chain:
        data, state = self.data, new_state()
        state.random, state.variance, state.slab = seed, 1.0, 1.0
        state.log_odds = -math.log(self.p)
        terms, n = data.columns.shape
        residual, precision, weighted = np.zeros((3, n))
        residual[: len(data.y)], precision[: len(data.y)] = data.y, data.weights
        coef, chances = np.zeros(terms), np.zeros(len(data.degrees))
        return Chain(data.y.copy(), residual, precision, weighted, coef, chances, state)

    def _sweep(self, chain: Chain, length: int, advance: Callable[[int], None]) -> Sums:
        """Run `length` more Gibbs iterations, and return their sums for the posterior means."""
        terms, tails = len(chain.coef), len(chain.chances)
        sums = Sums(np.zeros(terms), np.zeros(terms), np.zeros(tails), np.zeros(max(tails, 1)))
        for done in range(0, length, self._at_once):
            times = min(self._at_once, length - done)
            sweep(self.data, chain, sums, times)
            advance(times)
        return sums


def _typical_values(response: Response, weights: Floats) -> tuple[Floats, Floats]:
    """Return the measurements and both ends of each interval, with their weights.

    A limit far from those says nothing of their centre or their size, so it is a last resort.
    """
    if not response.bounded.any():
        return response.values, weights
    bounded, interval = response.bounded, response.interval
    shares = np.where(interval, weights / 2, weights)
    ends = np.append(response.low[bounded], response.high[interval])
    return ends, np.append(shares[bounded], shares[interval])


def _centre_and_size(
    y: Floats, weights: Floats, fit_intercept: bool, robust: bool
) -> tuple[float, float]:
    """Return the centre of y and its spread: by medians if `robust`, and otherwise by means."""

    def median(values: Floats) -> float:
        return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))

    centre = 0.0
    if fit_intercept:
        centre = median(y) if robust else float(np.average(y, weights=weights))
    size = median(np.abs(y - centre)) / NORMAL_MAD if robust else 0.0
    return centre, size or math.sqrt(np.average(np.square(y - centre), weights=weights)) or 1.0


def _log_t_constant(df: float) -> float:
    """Return the logarithm of the t density's normalising constant."""
    return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df * math.pi) / 2


@kernel
def sweep(data: Observed, chain: Chain, sums: Sums, times: int) -> None:
    """Run `times` iterations of the Gibbs sampler, adding to the running `sums` in each."""
    for _ in range(times):
        if len(data.degrees):  # first, so that an outlier never has its full weight
            _draw_tails(data, chain, sums)
        else:
            sums.scale[0] += math.sqrt(chain.state.variance)
        _draw_coefficients(data, chain, sums)
        _draw_latent(data, chain)
        _draw_scales(data, chain)


@step
def _weighted_square(column: Floats, weights: Floats) -> float:
    sums = splat(0.0)
    for i in range(0, len(column), LANES):
        sums = fma(fma(load(column, i), load(column, i), splat(0.0)), load(weights, i), sums)
    return total(sums)


@step
def _weigh_residuals(chain: Chain) -> None:
    for i in range(0, len(chain.residual), LANES):
        store(chain.weighted, i, load(chain.precision, i) * load(chain.residual, i))


@step
def _square_and_product(column: Floats, chain: Chain) -> tuple[float, float]:
    """Return Σ precision·x² and Σ precision·x·residual for one column, in one pass."""
    squares = products = splat(0.0)
    for i in range(0, len(column), LANES):
        x = load(column, i)
        squares = fma(x * x, load(chain.precision, i), squares)
        products = fma(x, load(chain.weighted, i), products)
    return totals(squares, products)


@step
def _t_misfit(data: Observed, residual: Floats, inverse: float) -> float:
    """Return Σ weight·log(1 + inverse·residual²), the varying part of the t log-likelihood.

    Rows of weight 1 are multiplied together first, which saves logarithms.
    """
    misfit, product = 0.0, 1.0
    for row in range(len(data.y)):
        term = 1 + residual[row] * residual[row] * inverse
        if data.weights[row] != 1:
            misfit += data.weights[row] * math.log(term)
        elif (product := product * term) > 1e200:
            misfit, product = misfit + math.log(product), 1.0
    return misfit + math.log(product)


@step
def _draw_if_included(
    state: Any, sums: Sums, j: int, pull: float, precision: float, slab: float
) -> float:
    """Draw β_j from its conditional distribution under a spike-and-slab prior, and return it.

    It is zero, or else normal with this precision and a mean of pull / precision. Its chance of
    being non-zero, and its mean, are added to `sums`. To save time on weak predictors, that chance
    is computed only if the uniform draw is below a cheap upper bound on it. The sums are then
    weighted by the inverse of that bound, which keeps them unbiased.
    """
    draw, spread = uniform(state), slab * precision
    is_weak = pull * pull < WEAK**2 * precision
    if is_weak and draw * draw * spread > state.weak_odds**2:
        return 0.0
    ceiling = min(state.weak_odds / math.sqrt(spread), 1.0) if is_weak else 1.0
    mean = pull / precision
    chance = 1 / (1 + math.sqrt(spread) * math.exp(-state.log_odds - pull * mean / 2))
    sums.inclusion[j] += chance / ceiling
    sums.coef[j] += chance / ceiling * mean
    return mean + normal(state) / math.sqrt(precision) if draw < chance else 0.0


@step
def _draw_coefficients(data: Observed, chain: Chain, sums: Sums) -> None:
    """Draw each β_j from its full conditional distribution: one step of the Gibbs sampler."""
    state, square = chain.state, data.total_weight
    noise_precision, (least, most) = 1 / state.variance, data.slab_range
    uncapped, widest = max(state.slab, least**2 * state.variance), most**2 * state.variance
    state.weak_odds = math.exp(state.log_odds + WEAK**2 / 2)
    _weigh_residuals(chain)
    for j in range(len(chain.coef)):
        column, old = data.columns[j], chain.coef[j]
        if len(data.degrees):
            square, product = _square_and_product(column, chain)
        else:
            product = dot(column, chain.weighted)
        pull = (product + square * old) * noise_precision
        if data.optional[j]:
            slab = min(uncapped, max(widest, old * old))  # the cap never shrinks a huge effect
            new = _draw_if_included(state, sums, j, pull, square * noise_precision + 1 / slab, slab)
        else:
            precision = square * noise_precision + FLAT
            sums.inclusion[j] += 1
            sums.coef[j] += pull / precision
            new = pull / precision + normal(state) / math.sqrt(precision)
        if new != old:
            chain.coef[j] = new
            add_multiple(chain.residual, old - new, column)
            _weigh_residuals(chain)


@step
def _draw_latent(data: Observed, chain: Chain) -> None:
    """Draw the latent response of each censored row from its truncated normal distribution."""
    for row in range(len(data.y)):
        low, high = data.low[row], data.high[row]
        if low != high:
            spread = math.sqrt(chain.state.variance * data.weights[row] / chain.precision[row])
            fitted = chain.latent[row] - chain.residual[row]
            z = normal_between(chain.state, (low - fitted) / spread, (high - fitted) / spread)
            chain.residual[row] = spread * z
            chain.latent[row] = fitted + chain.residual[row]


@step
def _draw_tails(data: Observed, chain: Chain, sums: Sums) -> None:
    """Draw the t errors' degrees of freedom ν, and then each row's precision ω given ν."""
    state, chances, largest, everything = chain.state, chain.chances, -math.inf, 0.0
    for k in range(len(chances)):
        misfit = _t_misfit(data, chain.residual, 1 / (data.degrees[k] * state.variance))
        chances[k] = data.total_weight * data.log_constants[k] - (data.degrees[k] + 1) / 2 * misfit
        largest = max(largest, chances[k])
    for k in range(len(chances)):
        chances[k] = math.exp(chances[k] - largest)
        everything += chances[k]
    left, df = uniform(state) * everything, data.degrees[0]
    for k in range(len(chances)):
        if left > 0:
            df = data.degrees[k]
        left -= chances[k]
        sums.degrees[k] += chances[k] / everything
        sums.scale[k] += chances[k] / everything * math.sqrt(state.variance)
    for row in range(len(data.y)):
        rate = (df + chain.residual[row] ** 2 / state.variance) / 2
        chain.precision[row] = data.weights[row] * gamma(state, (df + 1) / 2) / rate


@step
def _draw_scales(data: Observed, chain: Chain) -> None:
    """Draw the noise variance σ², the slab variance τ² and the prior chance of inclusion π."""
    state, p, size, squares = chain.state, 0, 0, 0.0
    for j in range(len(chain.coef)):
        if data.optional[j]:
            p += 1
            size += chain.coef[j] != 0
            squares += chain.coef[j] ** 2
    rate = NOISE_SHAPE / (T_NOISE_PRIOR if len(data.degrees) else NOISE_PRIOR)
    b = gamma(state, NOISE_SHAPE + 1) / (rate + 0.5 / state.variance) + EXACT
    misfit = _weighted_square(chain.residual, chain.precision) + b
    state.variance = misfit / 2 / gamma(state, data.total_weight / 2 + 1)
    state.slab = (squares + SLAB_PRIOR) / 2 / gamma(state, size / 2 + 1)
    excluded = p - size + SPARSITY_PRIOR * p
    state.log_odds = math.log(gamma(state, size + 1.0) / gamma(state, excluded + 1))


# Random numbers, from a state that each chain carries.


@step
def uniform(state: Any) -> float:
    """Draw from (0, 1) by SplitMix64. Numba's own generator is shared with the caller's code."""
    state.random += np.uint64(0x9E3779B97F4A7C15)
    z = state.random
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@step
def _cosine_of_turns(turns: float) -> float:
    """Return cos(2π·turns) for turns in [0, 1], by a series that is faster than `math.cos`."""
    angle, series = 2 * math.pi * (abs(turns - 0.5) - 0.25), 0.0
    for coefficient in SINE_SERIES:
        series = series * (angle * angle) + coefficient
    return angle * series


@step
def normal(state: Any) -> float:
    """Draw from the standard normal distribution, by the method of Box and Muller."""
    return math.sqrt(-2 * math.log(uniform(state))) * _cosine_of_turns(uniform(state))


@step
def normal_above(state: Any, floor: float) -> float:
    """Draw a standard normal truncated to lie above `floor`, by Robert's rejection method."""
    rate = (floor + math.sqrt(floor**2 + 4)) / 2
    while True:
        if floor < 0:
            z = normal(state)
            if z > floor:
                return z
        else:
            z = floor - math.log(uniform(state)) / rate
            if not math.log(uniform(state)) > -((z - rate) ** 2) / 2:
                return z


@step
def normal_between(state: Any, low: float, high: float) -> float:
    """Draw a standard normal truncated to an interval, one of whose ends may be infinite.

    Where the density varies little over the interval, uniform draws are thinned to it. Elsewhere
    most draws from the tail beyond the nearer end fall inside. Either way, over half are accepted.
    """
    sign = 1.0
    if low + high < 0:
        sign, low, high = -1.0, -high, -low
    mode = max(low, 0.0)
    while (high - mode) * (high + mode) < 2:
        z = low + (high - low) * uniform(state)
        if 2 * math.log(uniform(state)) < (mode - z) * (mode + z):
            return sign * z
    while True:
        z = normal_above(state, low)
        if not z > high:
            return sign * z


@step
def gamma(state: Any, shape: float) -> float:
    """Draw from a gamma distribution of shape 1 or more, by Marsaglia and Tsang's method."""
    d = shape - 1 / 3
    while True:
        z = normal(state)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0:
            u = uniform(state)  # their squeeze accepts most draws with no logarithm
            if u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d * (1 - v + math.log(v)):
                return d * v
